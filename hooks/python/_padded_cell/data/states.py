"""What the kinds of data share: a test of an object's class, and checks on a state that raise ValueError."""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Data = tuple[str, object]
    Builders = dict[str, Callable[[object], object]]


class Unsupported(Exception):
    """Some part of the object has no state."""


def is_a(obj: object, module: str, name: str) -> bool:
    """Without an import, because no instance exists before its module is loaded."""
    return issubclass(type(obj), getattr(sys.modules.get(module), name, ()))


def check(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def exact(value: object, *types: type) -> Any:
    if type(value) not in types:
        raise ValueError(f"expected {types[0].__name__}, not {type(value).__name__}")
    return value


def parts_of(state: object, *types: type) -> tuple[Any, ...]:
    """A tuple with one item of each type, where `object` stands for any."""
    parts: tuple[Any, ...] = exact(state, tuple)
    check(len(parts) == len(types), f"expected {len(types)} parts")
    for part, kind in zip(parts, types, strict=True):
        if kind is not object:
            exact(part, kind)
    return parts


def fields_of(state: object, *names: str) -> list[Any]:
    fields = exact(state, dict)
    check(fields.keys() == set(names), f"expected the fields {', '.join(names)}")
    return [fields[name] for name in names]


def int64(value: object) -> int:
    number: int = exact(value, int)
    check(-(1 << 63) <= number < 1 << 63, "an integer does not fit 64 bits")
    return number
