"""Lends an object's methods to a cell."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from types import BuiltinFunctionType, FunctionType, MethodType, MethodWrapperType
from typing import Any

from ._native import BastionClass

_METHODS = (MethodType, BuiltinFunctionType, FunctionType, MethodWrapperType)
_PROPERTIES = (property, cached_property)
# `inspect.CO_COROUTINE`, without the slow import.
_COROUTINE = 0x80
_MAX_WRAPPERS = 50


def _is_public(name: str) -> bool:
    return not name.startswith("_")


def is_async(function: Any) -> bool:
    """Whether it is an `async def`, also behind decorators, `partial` or `__call__`."""
    for _ in range(_MAX_WRAPPERS):
        if not isinstance(function, (*_METHODS, partial)) and "__wrapped__" not in getattr(
            function, "__dict__", ()
        ):
            function = type(function).__call__
        if getattr(getattr(function, "__code__", None), "co_flags", 0) & _COROUTINE:
            return True
        function = function.func if isinstance(function, partial) else getattr(function, "__wrapped__", None)
        if function is None:
            break
    return False


def Bastion(
    object: Any,
    filter: Callable[[str], Any] | None = None,
    name: str | None = None,
    bastionclass: type[BastionClass] = BastionClass,
) -> BastionClass:
    """Lets a cell call those methods of `object` whose names pass `filter`, and reach nothing else of it.

    The default filter denies names that begin with an underscore. The cell sees `name`, which is by default
    the name of the object's class.
    """
    passes = _is_public if filter is None else filter

    def get(attribute: str) -> Any:
        # A property is turned down unread, since reading it runs code.
        if passes(attribute) and not isinstance(getattr(type(object), attribute, None), _PROPERTIES):
            method = getattr(object, attribute)
            # Decorators such as `functools.cache` leave a wrapper in a function's place.
            if isinstance(method, _METHODS) or isinstance(getattr(method, "__wrapped__", None), _METHODS):
                return method
        raise AttributeError(attribute)

    return bastionclass(get, type(object).__name__ if name is None else name)
