"""Lends an object's methods to a cell."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from types import BuiltinFunctionType, FunctionType, MethodType, MethodWrapperType
from typing import Any

from ._native import BastionClass

_METHODS = (MethodType, BuiltinFunctionType, FunctionType, MethodWrapperType)
_PROPERTIES = (property, cached_property)


def _is_public(name: str) -> bool:
    return not name.startswith("_")


def Bastion(
    object: Any,
    filter: Callable[[str], Any] | None = None,
    name: str | None = None,
    bastionclass: type[BastionClass] = BastionClass,
) -> BastionClass:
    """Lets a cell call those methods of `object` whose names pass `filter`, and reach nothing else of it.

    The default filter denies names that begin with an underscore. The cell sees `name`, which is by default
    the object's repr.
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

    return bastionclass(get, repr(object) if name is None else name)
