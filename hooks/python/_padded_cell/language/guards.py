"""The default guards: what guarded code calls at run time, where a name is not known beforehand."""

import builtins
import sys
from collections.abc import Callable
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

from . import names
from .formats import refusal_of_template, split_field

Function = Callable[..., Any]

_modules = sys.modules
_SHARED = (ModuleType, type, FunctionType)


def _refuse(why: str | None) -> None:
    if why:
        raise AttributeError(names.with_key(why))


def _text(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"attribute name must be string, not '{type(name).__name__}'")
    # A subclass of str could show the check one name and the lookup another.
    return "".join((name, ""))


def guarded_getattr(target: object, name: str, /, *default: object) -> Any:
    name = _text(name)
    _refuse(names.refusal_of_read(name))
    value = getattr(target, name, *default)
    return vetted(value) if name in names.WATCHED_ATTRIBUTES else value


def guarded_hasattr(target: object, name: str, /) -> bool:
    name = _text(name)
    if name not in names.SPECIAL_METHODS:
        _refuse(names.refusal_of_read(name))
    return hasattr(target, name)


def guarded_setattr(target: object, name: str, value: object, /) -> None:
    name = _text(name)
    _refuse(names.refusal_of_attribute(name))
    setattr(writable(target), name, value)


def guarded_delattr(target: object, name: str, /) -> None:
    name = _text(name)
    _refuse(names.refusal_of_attribute(name))
    delattr(writable(target), name)


def writable(target: object) -> object:
    """`target`, unless it is a library's module, or a class or function that one exports."""
    if isinstance(target, _SHARED):
        module = target if isinstance(target, ModuleType) else _modules.get(target.__module__)
        namespace = getattr(module, "__dict__", {})
        theirs = namespace.get("__builtins__")
        if not (isinstance(theirs, dict) and "_write_" in theirs):
            name = getattr(target, "__name__", "")
            if module is target or namespace.get(name) is target:
                _refuse(f'"{name}" belongs to a library, so its attributes are read-only.')
    return target


class View:
    """Stands before a watched attribute: `x.format` is compiled as `View(x).format`."""

    __slots__ = ("target",)

    def __init__(self, target: object) -> None:
        object.__setattr__(self, "target", target)

    def __getattribute__(self, name: str) -> Any:
        return guarded_getattr(object.__getattribute__(self, "target"), name)

    def __setattr__(self, name: str, value: object) -> None:
        guarded_setattr(object.__getattribute__(self, "target"), name, value)

    def __delattr__(self, name: str) -> None:
        guarded_delattr(object.__getattribute__(self, "target"), name)


def check_pattern(cls: object, positional: int, keywords: tuple[str, ...]) -> bool:
    """Checks the attributes that a class pattern is about to read. Always false, so matching goes on."""
    listed = getattr(cls, "__match_args__", ())
    for name in (*(listed[:positional] if type(listed) is tuple else ()), *keywords):
        if type(name) is str:
            _refuse(names.refusal_of_read(name))
            if name in names.WATCHED_ATTRIBUTES and not _is_record(cls, name):
                _refuse(f'This class pattern may not read "{name}".')
    return False


def _is_record(cls: Any, name: str) -> bool:
    """Whether `name` is plain data on whatever matches `cls`."""
    if type(cls) is not type or cls is object or issubclass(cls, (ModuleType, super, type)):
        return False
    return not callable(getattr(cls, name, None))


def _refusing(name: str) -> Function:
    def refused(*args: object, **kwargs: object) -> NoReturn:
        raise NameError(names.with_key(names.refusal_of_builtin(name)))

    return refused


def _attrgetter(*paths: str) -> Function:
    if not paths:
        raise TypeError("attrgetter expected 1 argument, got 0")
    chains = [_text(path).split(".") for path in paths]
    for chain in chains:
        for name in chain:
            _refuse(names.refusal_of_read(name))

    def follow(target: object, chain: list[str]) -> object:
        for name in chain:
            target = guarded_getattr(target, name)
        return target

    if len(chains) == 1:
        return lambda target: follow(target, chains[0])
    return lambda target: tuple(follow(target, chain) for chain in chains)


def _methodcaller(name: str, /, *args: object, **kwargs: object) -> Function:
    _refuse(names.refusal_of_read(_text(name)))
    return lambda target: guarded_getattr(target, name)(*args, **kwargs)


def _checking_template(method: Function) -> Function:
    def checked(template: str, /, *args: object, **kwargs: object) -> Any:
        if isinstance(template, str):
            _refuse(refusal_of_template(template))
        return method(template, *args, **kwargs)

    return checked


def _get_field(formatter: Any, field_name: str, args: object, kwargs: object) -> tuple[object, int | str]:
    first, steps = split_field(field_name)
    value = formatter.get_value(first, args, kwargs)
    for is_attribute, step in steps:
        value = guarded_getattr(value, str(step)) if is_attribute else value[step]
    return value, first


def _vformat(formatter: Any, format_string: str, args: object, kwargs: object) -> Any:
    """Formats with the methods of `formatter`, which may be a subclass's, and a guarded `get_field`."""
    stand_in = _modules["string"].Formatter()
    for name in ("parse", "get_field", "convert_field", "format_field", "check_unused_args"):
        setattr(stand_in, name, guarded_getattr(formatter, name))
    return stand_in.vformat(format_string, args, kwargs)


def _formatter_format(formatter: Any, format_string: str, /, *args: object, **kwargs: object) -> Any:
    return guarded_getattr(formatter, "vformat")(format_string, args, kwargs)


def _user_string_format(text: Any, /, *args: object, **kwargs: object) -> Any:
    return guarded_getattr(text.data, "format")(*args, **kwargs)


def _user_string_format_map(text: Any, mapping: object) -> Any:
    return guarded_getattr(text.data, "format_map")(mapping)


BUILTINS: dict[str, Function] = {
    "getattr": guarded_getattr,
    "hasattr": guarded_hasattr,
    "setattr": guarded_setattr,
    "delattr": guarded_delattr,
    **{name: _refusing(name) for name in names.REFUSED_BUILTINS},
}

_STRING_METHODS = {name: _checking_template(getattr(str, name)) for name in ("format", "format_map")}

# Keyed by identity, so that no `__eq__` of the program's runs. Each row keeps its original alive.
_ORIGINALS: dict[int, tuple[object, Function]] = {
    id(vars(owner)[name]): (vars(owner)[name], guard)
    for owner, guards in ((builtins, BUILTINS), (str, _STRING_METHODS))
    for name, guard in guards.items()
    if name in vars(owner)
}

# Keyed by name, so that these modules need not be imported, or even allowed.
_LIBRARY: dict[tuple[str, str], Function] = {
    ("operator", "attrgetter"): _attrgetter,
    ("operator", "methodcaller"): _methodcaller,
    ("_operator", "attrgetter"): _attrgetter,
    ("_operator", "methodcaller"): _methodcaller,
    ("string", "Formatter.format"): _formatter_format,
    ("string", "Formatter.vformat"): _vformat,
    ("string", "Formatter.get_field"): _get_field,
    ("collections", "UserString.format"): _user_string_format,
    ("collections", "UserString.format_map"): _user_string_format_map,
}


def vetted(value: Any) -> Any:
    """`value`, or its guarded twin if it would read attributes by name or run text as code."""
    if known := _ORIGINALS.get(id(value)):
        return known[1]
    kind = type(value)
    if kind is MethodType:
        twin = vetted(value.__func__)
        return value if twin is value.__func__ else MethodType(twin, value.__self__)
    if kind is FunctionType or kind is type:
        return _LIBRARY.get((value.__module__, value.__qualname__), value)
    if isinstance(value, BuiltinFunctionType) and isinstance(value.__self__, str):
        if guard := _STRING_METHODS.get(value.__name__):
            return MethodType(guard, value.__self__)
    return value
