"""The solution's cell: it imports the job's code when the tests do, and does what they ask."""

from __future__ import annotations

import sys

from ..library import importer, policy, sources
from . import peer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

_imported: set[str] = set()


def run(source: str, file: str | None) -> NoReturn:
    def import_module(name: str) -> object:
        # The tests ask again only if they want it run again.
        if name in _imported:
            sys.modules.pop(name, None)
        _imported.add(name)
        return _load(source, file or "solution.py") if name == "solution" else importer.import_module(name)

    peer.install(is_tests=False)
    peer.operations.update(getattr=_get, setattr=setattr, delattr=delattr, dir=dir, plain=_plain, star=_star)
    peer.operations["import"] = import_module
    peer.serve()


def _load(source: str, file: str) -> object:
    sources.remember(file, source)
    module = sys.modules["solution"] = type(sys)("solution")
    importer.exposed.add("solution")
    vars(module).update(__file__=file, __builtins__=policy.program_builtins)
    exec(policy.compile_program(source, file, "exec"), vars(module))
    return module


def _get(target: object, name: str) -> Any:
    """`solution.open` is the tests' way to this cell's files."""
    if name == "open" and target is sys.modules.get("solution") and name in policy.program_builtins:
        return getattr(target, name, policy.program_builtins[name])
    return getattr(target, name)


def _star(module: Any, wanted: tuple[str, ...]) -> tuple[tuple[str, object, bool], ...]:
    """Of those names, the ones that `import *` takes, and whether the module itself defines each."""
    public = getattr(module, "__all__", [name for name in vars(module) if name[:1] != "_"])
    found = [(name, getattr(module, name)) for name in public if name in wanted]
    return tuple(
        (name, value, callable(value) and getattr(value, "__module__", None) == module.__name__)
        for name, value in found
    )


def _plain(target: Any) -> object:
    """The contents of a container of the solution's own class."""
    from collections import UserList, UserString, abc, deque

    kinds: dict[Any, Any] = {list: list, UserList: list, abc.Mapping: dict, abc.Set: set, UserString: str}
    kinds.update({deque: deque, bytearray: bytearray})
    return next((plain(target) for kind, plain in kinds.items() if isinstance(target, kind)), None)
