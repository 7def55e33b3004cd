"""The host's ordinary objects as a kind and a state. `copies/inward.py` in the cell builds them anew.

They cross in this direction only: the supervisor refuses these kinds from a cell.
"""

from __future__ import annotations

import dataclasses
import sys
from collections import deque
from collections.abc import Callable, Hashable
from enum import Enum
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any

from . import _data
from ._data import images

_SIMPLE = (type(None), bool, int, float, str, bytes)


@dataclasses.dataclass(frozen=True, slots=True)
class Copy:
    """Crosses as this kind and state."""

    kind: str
    state: object


def is_a(obj: object, module: str, name: str) -> bool:
    """Without an import, because no instance exists before its module is loaded."""
    return isinstance(obj, getattr(sys.modules.get(module), name, ()))


def _as_field(name: str, value: object) -> object:
    """It may hold no function, and an error names it."""
    return value if type(value) in _SIMPLE else Copy(f".{name}", value)


def to_member(obj: object, field: Callable[[str, object], object] = _as_field) -> tuple[str, object] | None:
    if not isinstance(obj, Enum) or callable(obj) or isinstance(obj, (bytes, tuple, dict, list, frozenset)):
        return None
    kind, value = type(obj), obj.value
    # What it is as a number or a string can differ from its value.
    bases: dict[type, Any] = {str: str.__str__, int: int.__int__, float: float.__float__}
    mixed = [convert(obj) for base, convert in bases.items() if isinstance(obj, base)]
    name = obj.name or str(value)
    state = field(f"{kind.__name__}.{name}", value), name, kind.__module__, kind.__qualname__, mixed
    return "copy.member", state


def to_record(obj: Any, field: Callable[[str, object], object] = _as_field) -> tuple[str, object] | None:
    """Only declared fields, and of those none that is private or that pydantic is told to exclude."""
    kind = type(obj)
    if dataclasses.is_dataclass(kind):
        names = [one.name for one in dataclasses.fields(obj) if hasattr(obj, one.name)]
        traits = {"frozen": obj.__dataclass_params__.frozen, "hashed": isinstance(obj, Hashable)}
    elif is_a(obj, "pydantic.main", "BaseModel") and hasattr(kind, "model_fields"):
        names = [name for name, one in kind.model_fields.items() if not one.exclude and name in vars(obj)]
        names += [*kind.model_computed_fields, *(obj.model_extra or ())]
        traits = {"frozen": kind.model_config.get("frozen"), "model": True}
    else:
        return None
    public = [name for name in names if not name.startswith("_")]
    fields = {name: field(f"{kind.__name__}.{name}", getattr(obj, name)) for name in public}
    return "copy.record", (
        fields,
        kind.__module__,
        kind.__qualname__,
        [trait for trait in traits if traits[trait]],
    )


def to_copy(obj: Any) -> tuple[str, object] | None:
    if type(obj) is Copy:
        return obj.kind, obj.state
    if callable(obj):
        return None
    if isinstance(obj, (range, slice)):
        return f"copy.{type(obj).__name__}", (obj.start, obj.stop, obj.step)
    if isinstance(obj, deque):
        return "copy.deque", (list(obj), obj.maxlen)
    if isinstance(obj, PurePath):
        pure = "PureWindowsPath" if isinstance(obj, PureWindowsPath) else "PurePosixPath"
        return "copy.path", (str(obj), "Path" if isinstance(obj, Path) else pure)
    if is_a(obj, "uuid", "UUID"):
        return "copy.uuid", (str(obj),)
    if is_a(obj, "PIL.Image", "Image"):
        return "copy.image", (images.state_of(obj),)
    return _data.to_data(obj) or to_record(obj)
