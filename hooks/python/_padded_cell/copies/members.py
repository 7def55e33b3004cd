"""Stand-ins for the host's enums. Each has only the members that the host has sent."""

from __future__ import annotations

from enum import Enum, EnumMeta
from typing import Any, NoReturn

_classes: dict[tuple[str, str, type], Any] = {}


class _Partial(EnumMeta):
    def __iter__(cls) -> NoReturn:
        raise TypeError(f"the cell has only those members of {cls.__name__} that the host has sent")

    __len__ = __reversed__ = __iter__  # type: ignore[assignment, unused-ignore]


def _identity(member: Enum) -> tuple[str, str, str]:
    return type(member).__module__, type(member).__qualname__, member._name_


def _equals(member: Enum, other: object) -> bool:
    """Also the real member, if the cell imports its module later."""
    return isinstance(other, Enum) and _identity(member) == _identity(other)


def _new_class(module: str, name: str, base: type) -> Any:
    kind: Any = _Partial("Enum", (Enum,), _Partial.__prepare__("Enum", (Enum,)))
    bases = (kind,) if base is object else (base, kind)
    kind = _Partial(short := name.rpartition(".")[2], bases, _Partial.__prepare__(short, bases))
    kind.__module__, kind.__qualname__ = module, name
    if base is object:
        kind.__eq__, kind.__hash__ = _equals, Enum.__hash__
    else:
        # It prints and pickles as the number or string that it is.
        bare = getattr(base, f"__{base.__name__}__")
        kind.__str__, kind.__hash__ = lambda member: str(bare(member)), base.__hash__
        kind.__repr__ = lambda member: repr(bare(member))
        kind.__reduce_ex__ = lambda member, _: (base, (bare(member),))
        kind.__format__ = lambda member, form: format(bare(member), form)
    return kind


def member_of(module: str, name: str, member: str, value: object, mixed: list[object]) -> object:
    base: Any = type(mixed[0]) if mixed else object
    if (key := (module, name, base)) not in _classes:
        _classes[key] = _new_class(*key)
    kind = _classes[key]
    if member not in kind._member_map_:
        new = base.__new__(kind, *mixed)
        new._name_, new._value_ = member, value
        if member not in ("name", "value"):
            setattr(kind, member, new)
        kind._member_map_[member] = new
    return kind._member_map_[member]
