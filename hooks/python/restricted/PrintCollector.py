"""The usual `_print_`: keeps what restricted code prints, for it to read as `printed`."""

from collections.abc import Callable
from typing import Any


class PrintCollector:
    def __init__(self, _getattr_: Callable[[Any, str], Any] | None = None) -> None:
        self.txt: list[str] = []
        self._getattr_ = _getattr_

    def write(self, text: str) -> None:
        self.txt.append(text)

    def flush(self) -> None:
        """Lets `print(..., flush=True)` work."""

    def __call__(self) -> str:
        return "".join(self.txt)

    def _call_print(self, *objects: object, file: Any = None, **options: Any) -> None:
        if file is not None:
            # Printing to a file calls its `write`, so the guard has a say.
            (self._getattr_ or getattr)(file, "write")
        print(*objects, file=self if file is None else file, **options)
