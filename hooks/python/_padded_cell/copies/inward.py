"""The host's objects, built anew in the cell. `_copies.py` in the host makes their states.

If the cell has loaded the module that a class comes from, the copy is of the cell's own class of that name.
Otherwise it is of a stand-in, which has the data and nothing else.
"""

from __future__ import annotations

import sys
from _weakref import ref

from .outward import plain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# One for each of the host's classes, so that copies of equal objects are equal.
_stand_ins: dict[tuple[object, ...], Any] = {}


def rebuild(kind: str, state: Any, origins: dict[int, Callable[[], object]]) -> object:
    if kind != "copy.kept":
        return _BUILDERS[kind.removeprefix("copy.")](*state)
    copy, token = state
    key, before = id(copy), plain(copy)
    alive = ref(copy, lambda _: origins.pop(key, None))
    origins[key] = lambda: token if _is_same(plain(alive()), before) else alive()
    return copy


def _is_same(now: object, before: object) -> bool:
    try:
        return now == before
    except ValueError:
        # Arrays do not say, unless they are the very same.
        return False


def _loaded(module: str, name: str) -> Any:
    found: Any = None if module == "__main__" else sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found if isinstance(found, type) else None


def _record(fields: dict[str, object], module: str, name: str, traits: list[str]) -> object:
    own = _loaded(module, name)
    if "model" in traits and set(getattr(own, "model_fields", ["."])) <= set(fields):
        return own.model_construct(**fields)
    import dataclasses
    from keyword import iskeyword

    names = [key for key in fields if key.isidentifier() and not iskeyword(key)]
    if not dataclasses.is_dataclass(own) or [field.name for field in dataclasses.fields(own)] != [*fields]:
        if (key := (module, name, tuple(traits), *names)) not in _stand_ins:
            methods = {"model_dump": plain} if "model" in traits else {}
            options: dict[str, Any] = {"frozen": "frozen" in traits, "unsafe_hash": "hashed" in traits}
            stand_in = dataclasses.make_dataclass(
                name.rpartition(".")[2], names, namespace=methods, **options
            )
            stand_in.__module__ = module or "__main__"
            _stand_ins[key] = stand_in
        own = _stand_ins[key]
    record = object.__new__(own)
    for field, value in fields.items():
        object.__setattr__(record, field, value)
    if len(names) < len(fields):
        object.__setattr__(record, "__extras__", [field for field in fields if field not in names])
    return record


def _member(value: object, member: str, module: str, name: str, mixed: list[object]) -> object:
    """`mixed` holds the number or string that the member is, if it is one."""
    own = _loaded(module, name)
    if hasattr(own, "__members__") and member in own.__members__:
        return own[member]
    try:
        from .members import member_of
    except ImportError:
        # The policy leaves out what `enum` needs.
        if mixed:
            return mixed[0]
        raise
    return member_of(module, name, member, value, mixed)


def _uuid(text: str) -> object:
    from uuid import UUID

    return UUID(text)


def _path(text: str, kind: str) -> object:
    import pathlib

    return getattr(pathlib, kind)(text)


def _deque(items: list[object], most: int | None) -> object:
    from collections import deque

    return deque(items, most)


def _image(state: dict[str, Any]) -> object:
    from ..data.images import image_from

    try:
        return image_from(state)
    except ImportError:
        width, height = state["size"]
        return _record({**state, "width": width, "height": height}, "PIL.Image", "Image", ["frozen"])


class Fields(dict[str, object]):
    """A dataclass as smolagents' code gets it: a dict, whose keys are attributes too."""

    def __getattr__(self, name: str) -> object:
        if name not in self:
            raise AttributeError(f"the record has no field {name!r}")
        return self[name]

    def __setattr__(self, name: str, value: object) -> None:
        self[name] = value


class PathText(str):
    """A path as smolagents' code gets it: a string, which has a path's attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(_path(str(self), "Path"), name)

    def __truediv__(self, part: str) -> Any:
        return self.joinpath(part)


_BUILDERS: dict[str, Callable[..., object]] = {
    "record": _record,
    "member": _member,
    "uuid": _uuid,
    "path": _path,
    "range": range,
    "slice": slice,
    "deque": _deque,
    "image": _image,
    "fields": Fields,
    "path text": PathText,
}
