from collections.abc import Callable
from typing import Any

_Event = tuple[str, int, int, tuple[Any, ...]]

def reader() -> tuple[Callable[[bytes, bool], None], Callable[[], _Event | None]]: ...
