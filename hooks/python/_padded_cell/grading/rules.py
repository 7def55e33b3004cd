"""What the tests do not take the solution's word for.

An object of the solution's is never shown a value of the tests' by an operator that compares.
"""

from __future__ import annotations

from .. import wire
from . import names, standins
from .names import package_of
from .standins import COMPARISONS, IMMUTABLE, forward, is_stand_in

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "__eq__": lambda a, b: a == b,
    "__ne__": lambda a, b: a != b,
    "__lt__": lambda a, b: a < b,
    "__le__": lambda a, b: a <= b,
    "__gt__": lambda a, b: a > b,
    "__ge__": lambda a, b: a >= b,
}
# Tests compare with these too, as in `abs(result - expected) < 1e-9`.
_REVEALING = [
    f"__{form}{name}__" for name in ("sub", "truediv", "xor", "and", "or") for form in ("", "r", "i")
]
_STEPS = ("__next__", "next", "send", "throw")
_DATA = ("builtins", "collections", "datetime", "decimal", "fractions", "pathlib", "uuid", "numpy", "pandas")
_SHAPES = ("list", "dict", "set", "deque", "function", "generator", "method", "module", "code")
_COPIED = ("ndarray", "generic", "dtype", "NDFrame", "Index", "ExtensionArray")
_OUT_OF_STEP = (
    "a container changed while both cells held too many items to compare after every call, so the other cell "
    "saw the change late"
)

# What may explain a failure of the current test.
notes: dict[str, None] = {}
# The classes whose objects have crossed only as stand-ins in this test.
stood_in_for: dict[str, None] = {}
# Why the current test might pass here and fail in one process.
doubts: dict[str, None] = {}
is_out_of_step = False
# The ids of stand-ins: for classes that the tests have named as such, for objects that the tests have made of
# those, for such objects that no function has returned since, and for methods that may raise `StopIteration`.
_classes: set[int] = set()
_made: set[int] = set()
_unreturned: set[int] = set()
_steps: set[int] = set()
# Set by `reach`. It is shown the arguments of each call.
before_calling: Callable[[tuple[object, ...]], None] = NotImplemented


def install() -> None:
    standins.may_pass_for = _may_pass_for
    standins.guards.update(dict.fromkeys(standins.ARITHMETIC, _calculate))
    standins.guards.update(dict.fromkeys(COMPARISONS, _compare))
    standins.guards.update(
        getattr=_get, __call__=_call, __contains__=_contains, __exit__=_exit, __aexit__=_exit
    )


def start_test() -> None:
    global is_out_of_step
    is_out_of_step = False
    notes.clear()
    stood_in_for.clear()


def note_stand_in(kind: type) -> None:
    if kind.__name__ not in (*_SHAPES, "object") and not issubclass(kind, BaseException):
        stood_in_for[kind.__name__[:50]] = None


def note_doubt(what: str) -> None:
    doubts[what] = None


def note_out_of_step() -> None:
    global is_out_of_step
    is_out_of_step, notes[_OUT_OF_STEP] = True, None


def forget(key: int) -> None:
    for ids in (_made, _unreturned, _steps):
        ids.discard(key)


def note_returned(stand_in: object) -> None:
    _unreturned.discard(id(stand_in))


def may_stop(target: object, name: object) -> bool:
    """Elsewhere a `StopIteration` would quietly cut short a test's `all(map(...))`."""
    return name == "__next__" or name == "__call__" and id(target) in _steps


def may_be(kind: type) -> bool:
    """Whether the solution may hand the tests a class of their own, which they might call."""
    is_harmless = (
        package_of(kind) in _DATA[:-2] or issubclass(kind, BaseException) or hasattr(kind, "__members__")
    )
    return is_harmless and package_of(kind) not in names.FRAMEWORKS


def _may_pass_for(kind: type) -> bool:
    """Data crosses by copy, so an object that claims to be data is not."""
    if package_of(kind) in _DATA[-2:]:
        # pandas keeps its scalars in `_libs`.
        return not any(base.__name__ in _COPIED or "._libs." in base.__module__ for base in kind.__mro__)
    return kind.__name__ in _SHAPES if package_of(kind) in _DATA else package_of(kind) not in names.FRAMEWORKS


def note_named(name: str, value: object) -> None:
    if name[:1].isupper() and type(value) is standins.Class:
        _classes.add(id(value))
    elif name in _STEPS and is_stand_in(value):
        _steps.add(id(value))


def _get(target: object, name: str) -> Any:
    note_named(name, value := standins.ask("getattr", target, name))
    return value


def _note_made(value: object) -> Any:
    if is_stand_in(value):
        _made.add(id(value))
        _unreturned.add(id(value))
    return value


def _call(target: object, name: str, /, *args: object, **kwargs: object) -> Any:
    before_calling((*args, *kwargs.values()))
    result = forward(target, name, *args, **kwargs)
    return _note_made(result) if id(target) in _classes else result


def _unasked(target: object, name: str, other: object) -> str:
    return (
        f"the solution's {type(target).__name__} object is not shown a test's {type(other).__name__} through "
        f"{name}, which would let it claim any result; convert it first, or call .{name}(...) "
        "to take its word"
    )


def _refuse_if_undiscerning(target: object, name: str, verb: str) -> None:
    try:
        claim = forward(target, name, object())
        is_undiscerning = claim is not NotImplemented and bool(claim)
    except Exception:
        return
    if is_undiscerning:
        raise AssertionError(f"the solution's {type(target).__name__} object {verb} everything")


def _plain(target: object) -> object:
    """The data in an object, as the solution gives it without knowing what it will be compared with."""
    if issubclass(type(target), IMMUTABLE):
        return wire.base_value(target)
    return standins.ask("plain", target) if "__len__" in standins.specials[id(type(target))] else None


def _compare(target: object, name: str, other: object) -> Any:
    if is_stand_in(other):
        result = forward(target, name, other)
        if name == "__eq__" and result is not False and result is not NotImplemented:
            _refuse_if_undiscerning(target, name, "equals")
        return result
    if (plain := _plain(target)) is not None and not is_stand_in(plain):
        return COMPARE[name](plain, other)
    if other is not None:
        notes[_unasked(target, name, other)] = None
        if standins.specials[id(type(target))].get("__eq__"):
            note_doubt("its object's own comparison with a test's value")
    return NotImplemented


def _calculate(target: object, name: str, *others: object) -> Any:
    is_made = id(target) in _unreturned
    if name in _REVEALING and not is_made and not is_stand_in(others[0]):
        if (plain := _plain(target)) is None or is_stand_in(plain):
            raise TypeError(_unasked(target, name, others[0]))
        notes[_unasked(target, name, others[0])] = None
        return getattr(plain, name)(*others) if hasattr(plain, name) else NotImplemented
    result = forward(target, name, *others)
    return _note_made(result) if is_made else result


def _contains(target: Any, name: str, item: object) -> bool:
    if id(target) in _made or is_stand_in(item):
        if found := bool(forward(target, name, item)):
            _refuse_if_undiscerning(target, name, "contains")
        return found
    if (plain := _plain(target)) is not None and not is_stand_in(plain):
        return item in plain  # type: ignore[operator]
    if not standins.specials[id(type(target))].get("__iter__"):
        raise TypeError(_unasked(target, name, item))
    notes[_unasked(target, name, item)] = None
    return any(each is item or each == item for each in target)


def _exit(target: object, name: str, kind: object, error: object, _: object) -> Any:
    """A `with` block cannot swallow a test's failure, nor read it."""
    if error is None or isinstance(error, Exception) and not isinstance(error, AssertionError):
        return forward(target, name, kind, error, None)
    result = forward(target, name, AssertionError, AssertionError(), None)
    return _awaited_in_vain(result) if name == "__aexit__" else False


async def _awaited_in_vain(result: Any) -> bool:
    await result
    return False
