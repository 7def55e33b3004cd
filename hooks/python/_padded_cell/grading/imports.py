"""How the tests import the solution's modules."""

from __future__ import annotations

import builtins
import sys
from _frozen_importlib import ModuleSpec
from itertools import takewhile

from ..library import importer
from . import names, peer, rules, standins
from .peer import modules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import ModuleType
    from typing import Any
else:
    ModuleType = type(sys)

# Set by `suite`. It is called before the tests get a library that their source does not import.
before_library: Callable[[], None] = lambda: None  # noqa: E731
_tests: dict[str, Any] = {}
# By a name that `import *` has given the tests: the module that it came from.
_starred: dict[str, object] = {}
# The names of the packages that `add_submodules` has seen to.
_completed: set[str] = set()


class TestsModule(ModuleType):
    """Tests that were written to follow the solution in one file patch its globals as their own."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in _starred:
            setattr(_starred[name], name, value)
        vars(self)[name] = value


def install(tests: dict[str, Any], paths: list[str], is_apart: bool) -> None:
    global _tests
    _tests = tests
    for path in paths:
        if path.endswith((".py", ".pyc", ".so")):
            first = next(part for part in path.removeprefix("/tmp/").split("/") if part not in ("", "."))
            modules.add(first.partition(".")[0])
    modules.difference_update(names.FRAMEWORKS)
    if is_apart:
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
        _adopt(empty.__name__, peer.ask("import", empty.__name__))


def _adopt(name: str, module: object) -> None:
    if not standins.is_stand_in(module):
        raise ImportError(f"{name} is not a module", name=name)
    # Python's own imports act on these.
    standins.fixed[id(module)] = {"__name__": name, "__spec__": None, "__path__": [], "__loader__": None}
    sys.modules[name] = module  # type: ignore[assignment]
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
    wanted = {key for key in mentioned if key not in _tests or standins.is_stand_in(_tests[key])}
    if name == "solution" and name not in sys.modules and _First in sys.meta_path:
        # Most tests start this way, and Python's machinery would take longer than the rest of a short one.
        module, found = peer.ask("import all", name, tuple(wanted))
        _adopt(name, module)
    elif standins.is_stand_in(module := importer.import_module(name)):
        found = peer.ask("star", module, tuple(wanted))
    else:
        public = getattr(module, "__all__", [key for key in vars(module) if key[:1] != "_"])
        _tests.update({key: getattr(module, key) for key in public})
        _starred.update(dict.fromkeys(public if name in modules else (), module))
        return
    for key, value, is_defined, library in found:
        if type(key) is not str or key not in wanted or key[:2] == "__":
            continue
        if key not in vars(builtins):
            rules.note_named(key, value)
            _tests[key], _starred[key] = _own_library(key, library) or value, module
        elif is_defined and is_read(key):
            raise ImportError(
                f"{name} defines `{key}`, which would replace the built-in that the tests use; if it is "
                f"meant to, the tests must say `from {name} import {key}`"
            )


def add_submodules(source: str) -> None:
    """Tests say `matplotlib.axes` after `import matplotlib`, and count on the solution to have loaded it."""
    for alias, module in list(_tests.items()):
        if type(module) is not ModuleType or "__path__" not in vars(module) or alias in _completed:
            continue
        _completed.add(alias)
        words = {"".join(takewhile(_is_of_name, rest)) for rest in source.split(f"{alias}.")[1:]}
        for word in [word for word in words if word[:1].isalpha() and word not in vars(module)]:
            try:
                importer.import_module(f"{module.__name__}.{word}")
            except ImportError:
                continue


def _is_of_name(letter: str) -> bool:
    return letter.isalnum() or letter == "_"


def is_solutions(value: object) -> bool:
    """What the tests have from the solution is no test, whatever its name."""
    return standins.is_stand_in(value) or callable(value) and getattr(value, "__module__", None) == "solution"


def _own_library(key: str, name: object) -> object:
    """The tests' own copy of a library that the solution has imported, and may have changed.

    The solution must not choose just any module for a name, so the name has to be short for it, as `np` is.
    """
    if type(name) is not str or name.partition(".")[0] in (*modules, *names.FRAMEWORKS):
        return None
    letters = iter(name)
    if "._" in f".{name}" or not all(letter in letters for letter in key):
        return None
    before_library()
    try:
        return importer.import_module(name)
    except ImportError:
        return None
