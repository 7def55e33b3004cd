"""Sequence builtins that refuse the commonest ways to ask for too much by accident."""

from collections.abc import Iterable
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_RANGE_LIMIT = 1000


def limited_range(first: int, *rest: int) -> range:
    if len(rest) > 2:
        raise AttributeError("range() requires 1-3 int arguments")
    if rest[1:] == (0,):
        raise ValueError("zero step for range()")
    result = range(first, *rest)
    if (result.stop - result.start) // result.step >= _RANGE_LIMIT:
        raise ValueError(
            "To be created range() object would be to large, "
            f"in RestrictedPython we only allow {_RANGE_LIMIT} elements in a range."
        )
    return result


def limited_list(seq: Iterable[_Item]) -> list[_Item]:
    if isinstance(seq, str):
        raise TypeError("cannot convert string to list")
    return list(seq)


def limited_tuple(seq: Iterable[_Item]) -> tuple[_Item, ...]:
    if isinstance(seq, str):
        raise TypeError("cannot convert string to tuple")
    return tuple(seq)


limited_builtins: dict[str, Any] = {"range": limited_range, "list": limited_list, "tuple": limited_tuple}
