"""The tests' side of the talk: how they import the solution, and what it may use of their objects."""

from __future__ import annotations

import builtins
import sys
from _frozen_importlib import ModuleSpec

from ..library import importer
from . import crossing, names, peer, rules, standins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_LABELS = ("__name__", "__qualname__", "__doc__", "__module__", "__annotations__")
_OF_NAMED_TUPLES = ("_fields", "_asdict", "_replace", "_make")

# The solution's modules: its own, and those among the job's files.
modules = {"solution"}
_tests: dict[str, Any] = {}


def install(namespace: dict[str, Any], others: list[str]) -> None:
    global _tests
    _tests = namespace
    modules.update(name for name in others if name not in names.FRAMEWORKS)
    rules.install()
    peer.install(is_tests=True)
    peer.operations.update(getattr=_get, setattr=_set, delattr=_delete, dir=_dir)
    peer.check_target = _check_target
    sys.meta_path[:] = [_First, *sys.meta_path, _Last]


class _First:
    """Takes `solution` and all that is inside the solution's packages, which must never run here."""

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        is_its = name == "solution" or standins.is_stand_in(sys.modules.get(name.rpartition(".")[0]))
        return ModuleSpec(name, cls) if is_its else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(_: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(empty: Any) -> None:
        name = empty.__name__
        if not standins.is_stand_in(module := peer.ask("import", name)):
            raise ImportError(f"{name} is not a module", name=name)
        # Python's own imports act on these.
        standins.fixed[id(module)] = {"__name__": name, "__spec__": None, "__path__": [], "__loader__": None}
        sys.modules[name] = module
        importer.exposed.add(name)


class _Last(_First):
    """Takes the job's other modules, if the tests themselves ask and nothing else has that name."""

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        frame: Any = sys._getframe(1)
        while frame and str(frame.f_globals.get("__name__")).startswith(_MACHINERY):
            frame = frame.f_back
        is_its = name in modules and frame and frame.f_globals is _tests
        return ModuleSpec(name, cls) if is_its else None  # type: ignore[arg-type]


_MACHINERY = ("importlib", "_frozen_importlib", "_padded_cell", "pkgutil", "unittest.mock")


def import_all(name: str, mentioned: set[str], is_read: Callable[[str], bool]) -> None:
    """`from NAME import *`, which cannot replace what the tests have or bring in what they do not mention."""
    module = importer.import_module(name)
    if not standins.is_stand_in(module):
        public = getattr(module, "__all__", [key for key in vars(module) if key[:1] != "_"])
        _tests.update({key: getattr(module, key) for key in public})
        return
    wanted = {key for key in mentioned if key not in _tests or standins.is_stand_in(_tests[key])}
    for key, value, is_defined in peer.ask("star", module, tuple(wanted)):
        if type(key) is not str or key not in wanted or key[:2] == "__":
            continue
        if key not in vars(builtins):
            rules.note_named(key, value)
            _tests[key] = value
        elif is_defined and is_read(key):
            raise ImportError(
                f"{name} defines `{key}`, which would replace the built-in that the tests use; if it is "
                f"meant to, the tests must say `from {name} import {key}`"
            )


def _check_target(target: object) -> None:
    """An object's class is lent with it, and that of a file could open any other."""
    is_librarys = isinstance(target, type) and target.__module__ != _tests["__name__"]
    if is_librarys or id(target) not in crossing.lent:
        raise AttributeError("the solution can use only what the tests have given it")


def _check(target: object, name: object) -> str:
    """Refuses the names that lead on to the tests' code and variables, or to their framework."""
    if type(name) is not str:
        raise TypeError("an attribute's name must be a string")
    is_format = name in ("format", "format_map") and isinstance(target, str)
    classes = target.__mro__ if isinstance(target, type) else type(target).__mro__
    owners = [names.package_of(kind) for kind in classes if name in vars(kind)]
    if (
        is_format
        or any(owner in names.FRAMEWORKS for owner in owners[-1:])
        or name[:1] == "_"
        and name not in _OF_NAMED_TUPLES
    ):
        raise AttributeError(f"the solution cannot use {name!r} of a test's {type(target).__name__}")
    return name


def _get(target: object, name: str) -> Any:
    if name == "__dict__":
        return {key: value for key, value in vars(target).items() if key[:1] != "_"}
    return getattr(target, name if type(name) is str and name in _LABELS else _check(target, name))


def _check_change(target: object, name: str) -> str:
    if isinstance(target, type) or callable(getattr(type(target), _check(target, name), None)):
        raise AttributeError(f"the solution cannot replace {name!r} of a test's class")
    return name


def _set(target: object, name: str, value: object) -> None:
    setattr(target, _check_change(target, name), value)


def _delete(target: object, name: str) -> None:
    delattr(target, _check_change(target, name))


def _dir(target: object) -> list[str]:
    return [name for name in dir(target) if name[:1] != "_"]
