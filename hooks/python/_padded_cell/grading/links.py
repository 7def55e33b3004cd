"""Containers of which both cells have a copy, so that a change on one side reaches the other."""

from __future__ import annotations

import sys
from _operator import is_

from .. import wire
from ..talk.bastions import references
from . import patches, states

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Looking for changes takes time in proportion to the containers' weight. Each test has an allowance for that,
# to which each message adds a little. Without enough of it, only the newest containers are looked at.
_FOR_A_TEST = 20_000_000 if sys.implementation.name == "cpython" else 2_000_000
_FOR_A_MESSAGE = 20_000
_WEIGHT_OF_ONE = 50
_MAX_COMPARED = 20
_BUILT_IN: dict[type, str] = {list: "list", dict: "dict", set: "set", bytearray: "bytearray"}
_OF_COLLECTIONS = ("deque", "Counter", "OrderedDict", "defaultdict")
_MAPPINGS = ("dict", *_OF_COLLECTIONS[1:])
# The kind of NumPy's arrays and pandas' frames and series.
ARRAY = "array"


class Link:
    __slots__ = ("container", "kind", "looked_at", "number", "seen", "weight")

    def __init__(self, number: int, kind: str, container: Any) -> None:
        self.number, self.kind, self.container = number, kind, container
        # What the other side has.
        self.seen: list[Any] = []
        self.weight, self.looked_at = 0, rounds
        by_number[number] = by_id[id(container)] = self

    def read(self) -> list[Any]:
        if self.kind in _MAPPINGS:
            return [*self.container, *self.container.values()]
        if self.kind == ARRAY:
            return [b"".join(wire.encode(patches.lifted(states.flatten, self.container, id), references))]
        return [bytes(self.container)] if self.kind == "bytearray" else list(self.container)

    def is_as_seen(self, items: list[Any]) -> bool:
        if self.kind in (ARRAY, "bytearray"):
            return items == self.seen
        # By identity, since `==` would run the items' own code.
        return len(items) == len(self.seen) and all(map(is_, items, self.seen))

    def fill(self, items: list[Any]) -> None:
        container = self.container
        if self.kind == ARRAY:
            patches.lifted(_fill_array, container, items[0])
        elif self.kind == "list" or self.kind == "bytearray":
            container[:] = items if self.kind == "list" else items[0]
        elif self.kind in _MAPPINGS:
            container.clear()
            for key, value in zip(items, items[len(items) // 2 :], strict=False):
                container[key] = value
        else:
            container.clear()
            (container.update if self.kind == "set" else container.extend)(items)
        self.remember(self.read())

    def remember(self, items: list[Any]) -> None:
        global _weight
        is_packed = self.kind in (ARRAY, "bytearray") and items
        weight = _WEIGHT_OF_ONE + (len(items[0]) // 8 if is_packed else len(items))
        _weight += weight - self.weight
        self.seen, self.weight, self.looked_at = items, weight, rounds

    def is_abandoned(self) -> bool:
        # This link has one reference, and the argument another.
        return sys.getrefcount(self.container) <= 2

    def cut(self) -> None:
        global _weight
        _weight -= self.weight
        del by_number[self.number], by_id[id(self.container)]
        self.container, self.seen = None, []


by_number: dict[int, Link] = {}
by_id: dict[int, Link] = {}
# How many times this cell has looked for changes.
rounds = 0
_weight = 0
_allowance = _FOR_A_TEST


def kind_of(value: object) -> str | None:
    kind = type(value)
    if kind in _BUILT_IN:
        return _BUILT_IN[kind]
    name = kind.__name__
    is_library = name in _OF_COLLECTIONS and getattr(sys.modules.get("collections"), name, None) is kind
    return name if is_library else None


def is_array(value: object) -> bool:
    return any(base.__name__ in ("ndarray", "NDFrame") for base in type(value).__mro__)


def is_view(array: Any) -> bool:
    """Whether it shares memory with one of the latest arrays to have crossed. Their copies share none."""
    if type(array).__name__ != "ndarray" or array.base is None:
        return False
    latest = [
        link.container for _, link in zip(range(_MAX_COMPARED), reversed(by_number.values()), strict=False)
    ]
    overlap = sys.modules["numpy"].may_share_memory
    return any(type(other) is type(array) and overlap(array, other) for other in latest)


def seed_of(kind: str, container: Any) -> object:
    """What an empty container is made from."""
    if kind == "deque":
        return container.maxlen
    return container.default_factory if kind == "defaultdict" else None


def make(kind: str, seed: Any) -> object:
    if kind == ARRAY and is_array(seed):
        return seed
    if kind in _OF_COLLECTIONS:
        import collections

        arguments = {"deque": ((), seed), "defaultdict": (seed,)}.get(kind, ())
        return getattr(collections, kind)(*arguments)
    return {name: built_in for built_in, name in _BUILT_IN.items()}[kind]()


def _fill_array(array: Any, new: Any) -> None:
    if hasattr(type(array), "_update_inplace"):
        array._update_inplace(new)
    else:
        if array.shape != new.shape:
            array.resize(new.shape, refcheck=False)
        array[...] = new


def renew_allowance() -> None:
    global _allowance
    _allowance = max(_FOR_A_TEST, _weight)


def can_afford_all() -> bool:
    """If so, the weight is taken from the allowance."""
    global _allowance
    _allowance += _FOR_A_MESSAGE
    if _weight > _allowance:
        return False
    _allowance -= _weight
    return True


def start_round(takes_all: bool) -> list[Link]:
    """The links to look at, the newest first."""
    global rounds
    rounds += 1
    if takes_all:
        return list(reversed(by_number.values()))
    newest, room = [], _FOR_A_MESSAGE
    for link in reversed(by_number.values()):
        if room < _WEIGHT_OF_ONE:
            break
        if link.weight <= room:
            newest.append(link)
        room -= link.weight if link.weight <= room else _WEIGHT_OF_ONE
    return newest
