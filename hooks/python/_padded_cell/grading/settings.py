"""State of the whole process that the tests set: seeds, the working folder and the environment.

Each change goes to the solution once, with the next request. None comes back, or a solution could choose its
inputs.
"""

from __future__ import annotations

import os
import sys
from posix import getcwd

from . import names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    # A module, the path to a function in it, and that function's arguments.
    Call = tuple[Any, ...]

# The calls that would bring the solution's cell up to date, by what they set. The tests may draw more numbers
# after a seed, so each is worked out only when it is sent.
_pending: dict[object, Callable[[], Call]] = {}
_environment: dict[bytes, bytes] = vars(os.environ)["_data"]
_sent_environment = _environment


def install() -> None:
    global _sent_environment
    _sent_environment = dict(_environment)
    _follow(os, "chdir", lambda *_, **__: ("os", "chdir", getcwd()))
    _follow(os, "umask", lambda mask: ("os", "umask", mask))
    names.when_loaded("time", lambda time: _follow(time, "tzset", lambda: ("time", "tzset")))
    names.when_loaded("random", _follow_random)
    names.when_loaded("numpy.random", _follow_numpy)


def _note(key: object, call: Callable[[], Call]) -> None:
    # The latest change is made last.
    _pending.pop(key, None)
    _pending[key] = call


def _follow(module: Any, name: str, call: Callable[..., Call]) -> None:
    def follow(*args: object, **named: object) -> object:
        result = real(*args, **named)
        _note(follow, lambda: call(*args, **named))
        return result

    if hasattr(module, name):
        real = getattr(module, name)
        setattr(module, name, names.in_place_of(real, follow))


def _follow_random(random: Any) -> None:
    """Its own generator, and any that a library keeps among its globals and seeds for the tests."""

    def following(real: Any) -> Any:
        def follow(generator: Any, /, *args: object, **named: object) -> None:
            real(generator, *args, **named)
            scope = vars(random) if generator is random._inst else sys._getframe(1).f_globals
            name, module = (
                next((key for key in scope if scope[key] is generator), None),
                scope.get("__name__"),
            )
            if name and module not in names.OWN_MODULES:
                if _is_seed(*args, **named):
                    _note(generator, lambda: (module, f"{name}.setstate", generator.getstate()))
                else:
                    _note(generator, lambda: (module, f"{name}.seed"))

        return names.in_place_of(real, follow)

    for name in ("seed", "setstate"):
        setattr(random.Random, name, following(getattr(random.Random, name)))
        setattr(random, name, getattr(random._inst, name))


def _follow_numpy(random: Any) -> None:
    def call(*args: object, **named: object) -> Call:
        if not _is_seed(*args, **named):
            return "numpy.random", "seed"
        kind, words, *rest = get_state()
        return "numpy.random", "set_state", (kind, tuple(words.tolist()), *rest)

    get_state = random.get_state
    _follow(random, "seed", call)
    _follow(random, "set_state", call)


def _is_seed(*args: object, **named: object) -> bool:
    """Without one the tests want numbers that nobody can foresee."""
    return (*args, *named.values(), None)[0] is not None


def take_changes() -> list[Call]:
    calls: list[Call] = []
    if _environment is not _sent_environment and _environment != _sent_environment:
        # pytest's variables name the test and its parameters.
        now = {key: value for key, value in _environment.items() if not key.startswith(b"PYTEST_")}
        calls += [("os", "environb.pop", key, None) for key in _sent_environment.keys() - _environment.keys()]
        calls += [("os", "environb.__setitem__", *item) for item in now.items() - _sent_environment.items()]
        _sent_environment.clear()
        _sent_environment.update(_environment)
    while _pending:
        try:
            calls.append(_pending.pop(next(iter(_pending)))())
        except FileNotFoundError:
            # The tests have removed the folder that they are in.
            continue
    return calls


def adopt(module: str, path: str, *args: object) -> None:
    """In the solution's cell, which is not made to import a library that it may never use."""

    def call(found: Any) -> None:
        for name in path.split("."):
            found = getattr(found, name)
        found(*args)

    names.when_loaded(module, call, key=path)
