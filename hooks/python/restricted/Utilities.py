"""Modules and small helpers that hosts commonly give to authors."""

import math
import random
import string
from collections.abc import Iterable
from typing import Any


class _StringModule:
    """`string` without `Formatter`, which reads attributes behind the guard's back."""

    def __getattr__(self, name: str) -> Any:
        if name == "Formatter":
            raise NotImplementedError("string.Formatter is not safe")
        if not hasattr(string, name):
            # Python's own error would carry the module, as its `obj`.
            raise AttributeError(f"module 'string' has no attribute {name!r}", name=name, obj=self)
        return getattr(string, name)


def same_type(arg1: object, *args: object) -> bool:
    """Whether all the arguments are of exactly one class."""
    return all(other.__class__ is arg1.__class__ for other in args)


def test(*args: Any) -> Any:
    """`test(condition, value, ..., default)`: the value after the first true condition."""
    for condition, value in zip(args[::2], args[1::2], strict=False):
        if condition:
            return value
    return args[-1] if len(args) % 2 else None


def _pair(item: Any) -> tuple[Any, Any]:
    return item if isinstance(item, tuple) and len(item) == 2 else (item, item)


def reorder(
    s: Iterable[Any], with_: Iterable[Any] | None = None, without: Iterable[Any] = ()
) -> list[tuple[Any, Any]]:
    """The (key, value) pairs of `s`, in the order of the keys in `with_`, less those in `without`."""
    left = dict(map(_pair, s))
    order = list(left) if with_ is None else [_pair(item)[0] for item in with_]
    for item in without:
        left.pop(_pair(item)[0], None)
    return [(key, left.pop(key)) for key in order if key in left]


utility_builtins: dict[str, Any] = {
    "string": _StringModule(),
    "math": math,
    "random": random,
    "whrandom": random,
    "set": set,
    "frozenset": frozenset,
    "same_type": same_type,
    "test": test,
    "reorder": reorder,
}
