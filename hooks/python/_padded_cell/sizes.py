"""Tells that a value is too large to send without the time and memory that encoding it would take."""

from __future__ import annotations

from .wire import MAX_DEPTH, to_data

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Each has three characters at least.
_WORDS = {float, bool, type(None)}
# The shortest item of a JSON array is a digit and a comma.
_LEAST_FOR_ITEM = 2


def may_fit(value: object, room: int) -> bool:
    """False if its JSON is sure to be longer than `room`."""
    try:
        return _room_after([value], room) >= 0
    except Exception:
        # One of the program's own methods has failed, and the supervisor measures the value anyway.
        return True


def _room_after(level: list[object], room: int) -> int:
    """It takes one level of the value at a time, which keeps most of the work in built-in functions."""
    for _ in range(MAX_DEPTH):
        kinds, below = set(map(type, level)), list[object]()
        for kind in kinds:
            group: list[Any] = level if len(kinds) == 1 else [one for one in level if type(one) is kind]
            if kind in _WORDS:
                room -= 2 * len(group)
            elif kind is int:
                room -= max(sum(map(int.bit_length, group)) // 4 - len(group), 0)
            elif issubclass(kind, (str, bytes, bytearray)):
                room -= sum(map(len, group))
            elif issubclass(kind, (list, tuple, set, frozenset, dict)):
                room -= _LEAST_FOR_ITEM * sum(map(len, group))
                for one in group if room >= 0 else ():
                    below += one
                    if isinstance(one, dict):
                        below += one.values()
            elif str(kind.__module__).partition(".")[0] in ("numpy", "pandas") and hasattr(kind, "size"):
                room -= _LEAST_FOR_ITEM * sum(one.size for one in group if type(one.size) is int)
                for one in group if room >= 0 else ():
                    below += _objects_in(one)
        if room < 0 or not below:
            break
        level = below
    return room


def _objects_in(array: Any) -> list[object]:
    """A buffer of numbers has been counted already, but a column of text can have any size."""
    is_frame = hasattr(array, "columns")
    kinds = {
        getattr(one, "kind", "") for one in (array.dtypes if is_frame else [getattr(array, "dtype", "")])
    }
    data = to_data(array) if "O" in kinds else None
    return [data[1]] if data else []
