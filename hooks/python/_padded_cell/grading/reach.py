"""What the solution may use of the tests' objects."""

from __future__ import annotations

import sys

from . import crossing, folder, names, peer, rules, standins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .outline import Outline

_LABELS = ("__name__", "__qualname__", "__doc__", "__module__", "__annotations__")
_OF_NAMED_TUPLES = ("_fields", "_asdict", "_replace", "_make")
_OF_CODE = ("co_name", "co_flags", "co_argcount", "co_posonlyargcount", "co_kwonlyargcount")
_HIDDEN_DEFAULTS = "the solution sees `...` for the defaults of a test's function, unless all are literals"

_tests: dict[str, Any] = {}
_outline: Outline = NotImplemented


def install(namespace: dict[str, Any], outline: Outline) -> None:
    global _tests, _outline
    _tests, _outline = namespace, outline
    rules.install()
    peer.install(is_tests=True)
    peer.operations.update(getattr=_get, setattr=_set, delattr=_delete, dir=_dir, signature=_signature)
    peer.check_target, rules.before_calling = _check_target, _hand_over_files


def _hand_over_files(arguments: tuple[object, ...]) -> None:
    if len(folder.given) > 1:
        frame: Any = sys._getframe(1)
        while frame and frame.f_globals is not _tests:
            frame = frame.f_back
        if frame and frame.f_lineno in _outline.lines_of_calls:
            folder.hand_over(arguments)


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
    mock = _mock_of(target)
    classes = target.__mro__ if isinstance(target, type) else type(target if mock is None else mock).__mro__
    is_record = name in ("mock", "method_calls") and mock is not None
    owners = [names.package_of(kind) for kind in classes if name in vars(kind)]
    if (
        is_format
        or is_record
        or any(owner in names.FRAMEWORKS for owner in owners[-1:])
        or name[:1] == "_"
        and name not in _OF_NAMED_TUPLES
    ):
        raise AttributeError(f"the solution cannot use {name!r} of a test's {type(target).__name__}")
    return name


def _get(target: object, name: str) -> Any:
    if name == "__dict__":
        public = {key: value for key, value in vars(target).items() if key[:1] != "_"}
        return public if _mock_of(target) is None else {}
    if name == "__code__" and hasattr(target, "__code__"):
        return _outside_of(target.__code__)
    is_plain = type(name) is str and (name in _LABELS or name in standins.SPECIALS)
    is_claim = name == "__class__" and _mock_of(target) is target
    if is_plain and name not in _LABELS and not hasattr(type(target), name):
        raise AttributeError(name)
    return getattr(target, name if is_plain or is_claim else _check(target, name))


def _mock_of(target: object) -> object:
    """The mock that it is, or that records its calls if `autospec` has made it."""
    found = vars(target).get("mock") if type(target) is type(_get) else target
    return found if issubclass(type(found), names.loaded("unittest.mock", "NonCallableMock") or ()) else None


def _outside_of(code: Any) -> object:
    """What `inspect` needs of a function's code. Its constants may be the expected values."""
    count = code.co_argcount + code.co_kwonlyargcount
    fields = {name: getattr(code, name) for name in _OF_CODE}
    return names.imported("types", "SimpleNamespace")(co_varnames=code.co_varnames[:count], **fields)


def _signature(target: Any) -> object:
    """A default such as `expected=expected` is how a function in a loop keeps a value."""
    *each, result = peer.signature(target)
    code = getattr(vars(target).get("__init__") if isinstance(target, type) else target, "__code__", None)
    if any(default for _, _, default, _ in each) and not _outline.has_plain_defaults(code):
        rules.notes[_HIDDEN_DEFAULTS] = None
        each = [(name, kind, default and (...,), hint) for name, kind, default, hint in each]
    return *each, result


def _check_change(target: object, name: str) -> str:
    if isinstance(target, type) or callable(getattr(type(target), _check(target, name), None)):
        raise AttributeError(f"the solution cannot replace {name!r} of a test's class")
    return name


def _set(target: object, name: str, value: object) -> None:
    _check_change(target, name)
    if _mock_of(target) is not None and standins.is_stand_in(value) and not isinstance(value, type):
        # In the place of a mock's method, it would answer for `assert_called`.
        rules.notes[f"a mock does not keep the solution's object as its `{name[:50]}`"] = None
    else:
        setattr(target, name, value)


def _delete(target: object, name: str) -> None:
    delattr(target, _check_change(target, name))


def _dir(target: object) -> list[str]:
    return [name for name in dir(target) if name[:1] != "_"]
