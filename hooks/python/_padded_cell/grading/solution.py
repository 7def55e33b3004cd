"""The solution's cell: it imports the job's code when the tests do, and does what they ask."""

from __future__ import annotations

import io
import sys

from ..library import importer, policy
from . import loading, names, peer, subclasses

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_imported: set[str] = set()


def run(source: str, file: str | None) -> NoReturn:
    loading.install(source, file)
    peer.install(is_tests=False)
    peer.operations.update(_OPERATIONS)
    peer.serve()


def _import(name: str) -> object:
    # The tests ask again only if they want it run again.
    if name in _imported:
        sys.modules.pop(name, None)
    _imported.add(name)
    if name != "solution":
        return importer.import_module(name)
    module = sys.modules[name] = type(sys)(name)
    loading.load(module)
    return module


def _run(how: str, what: str, given: dict[str, object] | None, name: str | None) -> object:
    """One of `runpy`'s functions."""
    if what == "solution":
        exec(loading.code(), variables := {**(given or {}), **loading.namespace(name or what)})
    else:
        variables = names.imported("runpy", how)(what, given, name)
    return tuple(item for item in variables.items() if item[0][:2] != "__")


def _call_library(module: str, name: str, named: tuple[tuple[str, object], ...], *args: object) -> object:
    return names.imported(module, name)(*args, **dict(named))


def _unpickle(content: bytes, named: tuple[tuple[str, object], ...]) -> tuple[object, int]:
    return _call_library("pickle", "load", named, file := io.BytesIO(content)), file.tell()


def _place(target: Any) -> tuple[str | None, int]:
    import inspect

    return inspect.getsourcefile(inspect.unwrap(target)), inspect.getsourcelines(target)[1]


def _get(target: object, name: str) -> Any:
    """`solution.open` opens a file as this cell sees it."""
    if name == "open" and target is sys.modules.get("solution") and name in policy.program_builtins:
        return getattr(target, name, policy.program_builtins[name])
    return getattr(target, name)


def _star(module: Any, wanted: tuple[str, ...]) -> tuple[tuple[str, object, bool, str | None], ...]:
    """Of those names, the ones that `import *` takes: whether the module defines each, or what it imports."""
    public = getattr(module, "__all__", [name for name in vars(module) if name[:1] != "_"])
    found = [(name, getattr(module, name)) for name in public if name in wanted]
    return tuple(
        (
            name,
            value,
            callable(value) and getattr(value, "__module__", None) == module.__name__,
            value.__name__ if issubclass(type(value), type(sys)) else None,
        )
        for name, value in found
    )


def _plain(target: Any) -> object:
    """The contents of a container of the solution's own class."""
    from collections import UserList, UserString, abc, deque

    kinds: dict[Any, Any] = {list: list, UserList: list, abc.Mapping: dict, abc.Set: set, UserString: str}
    kinds.update({deque: deque, bytearray: bytearray})
    return next((plain(target) for kind, plain in kinds.items() if isinstance(target, kind)), None)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "getattr": _get,
    "setattr": setattr,
    "delattr": delattr,
    "dir": dir,
    "plain": _plain,
    "star": _star,
    "import": _import,
    "import all": lambda name, wanted: (module := _import(name), _star(module, wanted)),
    "run": _run,
    "library": _call_library,
    "unpickle": _unpickle,
    "place": _place,
    "subclass": subclasses.make,
    "super": super,
    "nothing": lambda: None,
}
