"""A cell's objects as plain data, for `copy_out`."""

from __future__ import annotations

import sys

from ..data.images import state_of
from ..data.states import is_a

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def plain(value: Any) -> Any:
    if is_a(value, "enum", "Enum"):
        return plain(value.value)
    if (fields := _fields(value)) is not None or isinstance(value, dict):
        return {_key(key): plain(item) for key, item in (value if fields is None else fields).items()}
    if isinstance(value, (list, range)) or is_a(value, "collections", "deque"):
        return [plain(item) for item in value]
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if isinstance(value, (set, frozenset)):
        items = [plain(item) for item in value]
        kind = set if isinstance(value, set) else frozenset
        return kind(items) if all(map(_is_hashable, items)) else items
    if is_a(value, "uuid", "UUID") or is_a(value, "pathlib", "PurePath"):
        return str(value)
    if is_a(value, "PIL.Image", "Image"):
        return state_of(value)
    return value


def _fields(value: Any) -> dict[str, object] | None:
    kind = type(value)
    if hasattr(kind, "__dataclass_fields__"):
        names = [field.name for field in sys.modules["dataclasses"].fields(value)]
    elif hasattr(kind, "__attrs_attrs__"):
        names = [field.name for field in kind.__attrs_attrs__]
    elif is_a(value, "pydantic.main", "BaseModel"):
        dump: dict[str, object] = (value.model_dump if hasattr(kind, "model_dump") else value.dict)()
        return dump
    elif is_a(value, "types", "SimpleNamespace"):
        names = list(vars(value))
    else:
        return None
    return {name: getattr(value, name) for name in (*names, *getattr(value, "__extras__", ()))}


def _key(key: object) -> object:
    return changed if _is_hashable(changed := plain(key)) else key


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
