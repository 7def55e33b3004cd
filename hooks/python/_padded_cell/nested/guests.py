"""What a subcell can reach of an object that its parent has given it. All of this runs in the parent."""

from __future__ import annotations

from ..talk import bastions
from .proxies import Proxy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class BastionClass:
    """Has whatever `getfunc` gives for an attribute's name."""

    __module__ = "Bastion"

    def __init__(self, getfunc: Callable[[str], Any], name: str) -> None:
        self._get_, self._name_ = getfunc, name

    def __repr__(self) -> str:
        return f"<Bastion for {self._name_}>"

    def __getattr__(self, name: str) -> Any:
        # `copy` and `pickle` look things up on an instance that has yet to be filled in.
        if name == "_get_":
            raise AttributeError(name)
        return self._get_(name)


def is_public(name: str) -> bool:
    return not name.startswith("_")


# Not every callable: a class, or an object that happens to have `__call__`, is data.
_METHODS = (type(is_public), type(BastionClass(str, "").__repr__), type(len), type("".join), Proxy)


def method_of(target: object, name: str, filter: Callable[[str], object], label: str) -> Any:
    if filter(name) and isinstance(method := getattr(target, name, None), _METHODS):
        return method
    raise AttributeError(f"<Bastion for {label}> has no method {name[:200]!r}")


def attribute(target: Any, name: str) -> Any:
    """Never a plain `getattr`, which would find a bastion's own insides."""
    if name == "__call__" and callable(target):
        return target
    if isinstance(target, BastionClass):
        if is_public(name) and isinstance(getattr(type(target), name, None), _METHODS):
            return getattr(target, name)
        return type(target).__getattr__(target, name)
    if isinstance(target, bastions.Bastion):
        return type(target).__getattr__(target, name)
    return method_of(target, name, is_public, type(target).__name__)
