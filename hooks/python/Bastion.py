"""Wraps an object so that a subcell can call some of its methods, and reach nothing else.

The wall is the one between the two processes. Code in the same cell as the object can get round a bastion.
"""

from __future__ import annotations

from _padded_cell.nested.guests import BastionClass, is_public, method_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

__all__ = ["Bastion", "BastionClass"]


def Bastion(
    object: object,
    filter: Callable[[str], object] = is_public,
    name: str | None = None,
    bastionclass: Callable[[Callable[[str], Any], str], Any] = BastionClass,
) -> Any:
    """A bastion with those methods of `object` whose names pass `filter`."""
    label = repr(object) if name is None else name
    return bastionclass(lambda attribute: method_of(object, attribute, filter, label), label)
