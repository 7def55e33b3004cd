"""Ready-made guards, and the builtins that are safe to give to restricted code."""

import builtins
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from _padded_cell.language.names import FRAME_ATTRIBUTES, frame_attribute, private_attribute

_GetIter = Callable[[Any], Iterable[Any]]

_modules = sys.modules
_NO_DEFAULT = object()
_NO_ITEMS = "object does not support item or slice assignment"
_NO_ATTRIBUTES = "attribute-less object (assign or del)"

_SAFE_NAMES = """
    __build_class__ None False True Ellipsis
    abs bool callable chr complex divmod float hash hex id int isinstance issubclass len oct ord pow range
    repr round slice str

    ArithmeticError AssertionError AttributeError BaseException BufferError BytesWarning DeprecationWarning
    EOFError EnvironmentError Exception FloatingPointError FutureWarning GeneratorExit IOError ImportError
    ImportWarning IndentationError IndexError KeyError KeyboardInterrupt LookupError MemoryError NameError
    NotImplementedError OSError OverflowError PendingDeprecationWarning ReferenceError RuntimeError
    RuntimeWarning StopIteration SyntaxError SyntaxWarning SystemError SystemExit TabError TypeError
    UnboundLocalError UnicodeDecodeError UnicodeEncodeError UnicodeError UnicodeTranslateError
    UnicodeWarning UserWarning ValueError Warning ZeroDivisionError
""".split()


class _WriteWrapper:
    """Passes each write to the object's own `__guarded_*__` method, and refuses it if there is none."""

    def __init__(self, ob: object) -> None:
        vars(self)["ob"] = ob

    def _forward(self, method: str, refusal: str, *args: object) -> None:
        handler = getattr(vars(self)["ob"], method, None)
        if handler is None:
            raise TypeError(refusal)
        handler(*args)

    def __setitem__(self, key: object, value: object) -> None:
        self._forward("__guarded_setitem__", _NO_ITEMS, key, value)

    def __delitem__(self, key: object) -> None:
        self._forward("__guarded_delitem__", _NO_ITEMS, key)

    def __setattr__(self, name: str, value: object) -> None:
        self._forward("__guarded_setattr__", _NO_ATTRIBUTES, name, value)

    def __delattr__(self, name: str) -> None:
        self._forward("__guarded_delattr__", _NO_ATTRIBUTES, name)


def full_write_guard(ob: Any) -> Any:
    """A `_write_` that lets through plain lists and dicts, and objects that have `_guarded_writes`."""
    if type(ob) is list or type(ob) is dict or hasattr(ob, "_guarded_writes"):
        return ob
    return _WriteWrapper(ob)


def guarded_setattr(object: Any, name: str, value: Any) -> None:
    setattr(full_write_guard(object), name, value)


def guarded_delattr(object: Any, name: str) -> None:
    delattr(full_write_guard(object), name)


def _is_or_makes(target: object, kind: type) -> bool:
    return isinstance(target, kind) or (isinstance(target, type) and issubclass(target, kind))


def _refuse_formatting(target: object, name: str) -> None:
    """Format strings read attributes behind the guard's back."""
    if name in ("format", "format_map") and _is_or_makes(target, str):
        raise NotImplementedError("Using the format*() methods of `str` is not safe")
    if string := _modules.get("string"):
        if name == "Formatter" and target is string:
            raise NotImplementedError("string.Formatter is not safe")
        if name in ("format", "vformat", "get_field", "get_value") and _is_or_makes(target, string.Formatter):
            raise NotImplementedError("Using string.Formatter methods is not safe")


def safer_getattr(object: Any, name: str, default: Any = None, getattr: Callable[..., Any] = getattr) -> Any:
    """A `_getattr_` that refuses private names, frames and formatting. A missing name gives `default`."""
    if type(name) is not str:
        raise TypeError("type(name) must be str")
    _refuse_formatting(object, name)
    if name in FRAME_ATTRIBUTES:
        raise AttributeError(frame_attribute(name))
    if name.startswith("_"):
        raise AttributeError(private_attribute(name))
    return getattr(object, name) if default is _NO_DEFAULT else getattr(object, name, default)


def safer_getattr_raise(object: Any, name: str, default: Any = _NO_DEFAULT) -> Any:
    """`safer_getattr`, except that a missing name raises AttributeError."""
    return safer_getattr(object, name, default)


def guarded_unpack_sequence(it: Any, spec: dict[str, Any], _getiter_: _GetIter) -> list[Any]:
    """An `_unpack_sequence_`: passes `it`, and each nested sequence in `spec`, through `_getiter_`."""
    items = list(_getiter_(it))
    # With too few items the assignment itself raises the usual ValueError.
    if len(items) >= spec["min_len"]:
        for index, nested in spec["childs"]:
            items[index] = guarded_unpack_sequence(items[index], nested, _getiter_)
    return items


def guarded_iter_unpack_sequence(it: Any, spec: dict[str, Any], _getiter_: _GetIter) -> Iterator[list[Any]]:
    """An `_iter_unpack_sequence_`: the same for each item of a loop."""
    for item in _getiter_(it):
        yield guarded_unpack_sequence(item, spec, _getiter_)


safe_builtins: dict[str, Any] = {name: vars(builtins)[name] for name in _SAFE_NAMES if name in vars(builtins)}
safe_builtins.update(setattr=guarded_setattr, delattr=guarded_delattr, _getattr_=safer_getattr)
safe_globals: dict[str, Any] = {"__builtins__": safe_builtins}
