"""Values between a smolagents agent or its tools, and its code in a cell."""

from __future__ import annotations

import dataclasses
import uuid
from collections import deque
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from smolagents import AgentImage  # type: ignore[import-untyped, unused-ignore]

from . import _copies, _errors
from ._bastion import Bastion
from ._copies import Copy
from ._data.images import image_from
from ._native import BastionClass, Cell, Handle, type_name

_COPIED = (type(None), int, float, complex, str, bytes, bytearray, set, frozenset, Handle, BastionClass)


def changed(value: Any, change: Callable[[Any], Any]) -> Any:
    """The value with `change` applied to all that its lists, tuples and dicts hold."""
    if isinstance(value, dict):
        return {key: changed(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [changed(item, change) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return change(value)


class Crossing:
    def __init__(self, current_cell: Callable[[], Cell]) -> None:
        self._cell = current_cell
        self._kept: dict[BastionClass, object] = {}
        # The models that are being copied. One that holds itself is a token the second time.
        self._copying: set[int] = set()
        # The names of the classes whose instances have been copied.
        self._models: set[str] = set()

    def outgoing(self, value: Any) -> Any:
        if isinstance(value, _COPIED) or callable(value):
            return value
        if isinstance(value, PurePath):
            return Copy("copy.path text", (str(value),))
        if isinstance(value, deque):
            return deque(changed(list(value), self.outgoing), value.maxlen)
        if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return Copy("copy.fields", (changed(fields, self.outgoing),))
        if _copies.is_a(value, "PIL.Image", "Image"):
            return Copy(
                "copy.kept", (value.to_raw() if isinstance(value, AgentImage) else value, self._token(value))
            )
        if id(value) not in self._copying:
            self._copying.add(id(value))
            try:
                copy = _copies.to_member(value, self._field) or _copies.to_record(value, self._field)
            finally:
                self._copying.remove(id(value))
            if copy is not None:
                self._models.add(type(value).__name__)
                return Copy("copy.kept", (Copy(*copy), self._token(value)))
            if _copies.to_copy(value) is not None:
                return value
        return self._token(value)

    def _field(self, _name: str, value: object) -> object:
        """A function in a model is not lent with it."""
        return changed(value, lambda part: self._token(part) if callable(part) else self.outgoing(part))

    def _token(self, value: object) -> BastionClass:
        """The code can pass it to a tool or give it as the answer. An unchanged copy goes back as one."""
        token = Bastion(None, lambda _: False, f"{type(value).__name__} {len(self._kept) + 1}")
        self._kept[token] = value
        return token

    def incoming(self, value: Any) -> Any:
        name = type_name(value) if isinstance(value, Handle) else ""
        if name in self._models:
            # The code has changed it. The host's class could make a live path of any text, so it stays data.
            return changed(self._cell().copy_out(value), self._original)
        if name == "UUID":
            return uuid.UUID(str(self._cell().copy_out(value)))
        if name == "Image" or name.endswith("ImageFile"):
            state = self._cell().copy_out(value)
            return image_from(state) if isinstance(state, dict) and "pixels" in state else value
        return self._original(value)

    def _original(self, value: Any) -> Any:
        return self._kept.get(value, value) if isinstance(value, BastionClass) else value

    def shown(self, value: Any) -> Any:
        """The agent's memory outlives the cell, so it gets an object's text in place of a handle."""
        if not isinstance(value := self.incoming(value), Handle):
            return value
        try:
            text = self._cell().get_attr(value, "__str__")()
        except (_errors.Error, ValueError):
            text = None
        return text if isinstance(text, str) else repr(value)
