"""Classes and functions that both cells have, and so can find by name."""

from __future__ import annotations

import sys

from ..library.patches import AFTER_IMPORT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# A solution that could name something here could skip a test, or end the run.
FRAMEWORKS = ("unittest", "pytest", "_pytest", "pluggy", "_padded_cell")
OWN_MODULES = ("tests", "solution", "__main__")
# Code tells these apart with `is`.
CONSTANTS = (
    ("builtins", "NotImplemented"),
    ("builtins", "Ellipsis"),
    ("dataclasses", "MISSING"),
    ("dataclasses", "_FIELD"),
    ("numpy.ma.core", "masked"),
    ("numpy", "nan"),
)
_UNNAMED_BUILTINS = {
    "code": "CodeType",
    "function": "FunctionType",
    "generator": "GeneratorType",
    "method": "MethodType",
    "module": "ModuleType",
    "NoneType": "NoneType",
}
ABSENT = object()

# By the id of a module or a class and the name of an attribute: what was there before any patch.
originals: dict[tuple[int, str], object] = {}
# By the name of a module that is not loaded yet: what is to be done with it.
_waiting: dict[str, dict[object, Callable[[Any], object]]] = {}


def package_of(kind: type) -> str:
    return str(kind.__module__).partition(".")[0]


def loaded(module: str, name: str) -> Any:
    """`None` unless a module that is loaded has it. No code runs to find it, and no patch hides it."""
    if module == "builtins" and name in _UNNAMED_BUILTINS:
        module, name = "types", _UNNAMED_BUILTINS[name]
    found: Any = sys.modules.get(module)
    if type(found) is not type(sys) or module in OWN_MODULES:
        return None
    for part in name.split(".") if name else ():
        is_scope = issubclass(type(found), (type, type(sys)))
        found = originals.get((id(found), part), vars(found).get(part)) if is_scope else None
    return None if found is ABSENT else found


def imported(module: str, name: str) -> Any:
    if module not in sys.modules and module not in OWN_MODULES:
        __import__(module)
    return loaded(module, name)


def when_loaded(module: str, change: Callable[[Any], object], key: object = None) -> None:
    """Now, or as soon as the module has been imported. A change replaces an earlier one with its key."""

    def change_all(found: Any) -> None:
        if earlier:
            earlier(found)
        for each in _waiting.pop(module, {}).values():
            each(found)

    if module in sys.modules:
        change(sys.modules[module])
        return
    if module not in _waiting:
        earlier, AFTER_IMPORT[module] = AFTER_IMPORT.get(module), change_all
    waiting = _waiting.setdefault(module, {})
    waiting.pop(key, None)
    waiting[key or change] = change


def in_place_of(real: Any, new: Any) -> Any:
    """`functools.wraps`, which a cell has not loaded."""
    for name in ("__module__", "__name__", "__qualname__", "__doc__"):
        setattr(new, name, getattr(real, name, None) or getattr(new, name))
    new.__wrapped__ = real
    return new


def name_of(value: Any) -> tuple[str, str] | None:
    """For a module, or a function of a library."""
    if type(value) is type(sys):
        return value.__name__, ""
    if not callable(value):
        return None
    owner = getattr(value, "__objclass__", value)
    module, name = getattr(owner, "__module__", None), getattr(value, "__qualname__", None)
    is_found = type(module) is str and type(name) is str and loaded(module, name) is value
    return (str(module), str(name)) if is_found else None
