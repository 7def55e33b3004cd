"""Classes and functions that both cells have, and so can find by name."""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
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
)
_UNNAMED_BUILTINS = {
    "function": "FunctionType",
    "generator": "GeneratorType",
    "method": "MethodType",
    "module": "ModuleType",
    "NoneType": "NoneType",
}


def package_of(kind: type) -> str:
    return str(kind.__module__).partition(".")[0]


def loaded(module: str, name: str) -> Any:
    """`None` unless a module that is loaded has it. No code runs to find it."""
    if module == "builtins" and name in _UNNAMED_BUILTINS:
        module, name = "types", _UNNAMED_BUILTINS[name]
    found: Any = sys.modules.get(module)
    if type(found) is not type(sys) or module in OWN_MODULES:
        return None
    for part in name.split(".") if name else ():
        found = vars(found).get(part) if isinstance(found, (type, type(sys))) else None
    return found


def imported(module: str, name: str) -> Any:
    if module not in sys.modules and module not in OWN_MODULES:
        __import__(module)
    return loaded(module, name)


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
