"""Dates, arrays and data frames as trees of plain values, with more of their types than a host is given."""

from __future__ import annotations

import sys

from .. import wire
from . import names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

ATOMS = frozenset((type(None), bool, int, float, complex, str, bytes))
_SHAPES: dict[str, Callable[[list[Any]], object]] = {"list": list, "tuple": tuple, "dict": dict}


def may_be_data(value: object) -> bool:
    return any(names.package_of(base) in wire.DATA_PACKAGES for base in type(value).__mro__[:-1])


def flatten(value: object, other: Callable[[Any], object]) -> tuple[str, str, object] | None:
    """`None` unless it is data. `other` stands for what in it is not, as in an array of objects."""
    return _flat_data(value, other, True)


def _flat_data(value: Any, other: Callable[[Any], object], is_item: bool) -> tuple[str, str, object] | None:
    data = wire.to_data(value)
    if data and not data[0] and is_item:
        # Inside a frame's state, a scalar is only a number.
        data = "numpy.generic", (value.tobytes(), value.dtype.str[1:], ())
    elif not data and type(value) is names.loaded("datetime", "timezone"):
        data = "timezone", value.__getinitargs__()
    elif not data and "numpy" in sys.modules:
        data = _of_numpy(sys.modules["numpy"], value)
    if not data:
        return None
    flat = "data", data[0], _flat(data[1], other, data[0] in ("numpy.ndarray", "masked"))
    # A host's copy has only the offset of such a zone, and only a frequency that can be inferred.
    if data[0] == "datetime.datetime" and names.package_of(type(value.tzinfo)) == "pytz":
        return "data", "pytz", ("tuple", [flat, value.tzinfo.zone])
    if data[0] == "pandas.Index" and value.dtype.kind in "Mm" and value.freq is not None:
        return "data", "frequency", ("tuple", [flat, value.freqstr])
    return flat


def _flat(part: Any, other: Callable[[Any], object], is_item: bool) -> object:
    kind = type(part)
    if kind in ATOMS:
        return part
    if kind is list or kind is tuple or kind is dict:
        items = list(part.items() if kind is dict else part)
        is_plain = ATOMS.issuperset(map(type, items))
        return kind.__name__, items if is_plain else [_flat(item, other, is_item) for item in items]
    return _flat_data(part, other, is_item) or ("other", other(part))


def _of_numpy(numpy: Any, value: Any) -> tuple[str, object] | None:
    kind = type(value)
    if kind is names.loaded("numpy.ma.core", "MaskedArray") and not value.dtype.names:
        return "masked", (numpy.asarray(value.data), numpy.asarray(value.mask), value.fill_value)
    if kind is numpy.matrix:
        return "matrix", numpy.asarray(value)
    if (kind is numpy.ndarray or kind is numpy.recarray) and value.dtype.names:
        fields = {name: numpy.asarray(value[name]) for name in value.dtype.names}
        return "records", (fields, value.ndim, kind is numpy.recarray)
    if issubclass(kind, numpy.dtype) and value.kind in "biufcO" and value.isnative:
        return "dtype", numpy.empty(0, value)
    return None


def rebuild(part: Any, other: Callable[[Any], object]) -> Any:
    if type(part) in ATOMS:
        return part
    if part[0] == "other":
        return other(part[1])
    if part[0] != "data":
        is_plain = ATOMS.issuperset(map(type, part[1]))
        return _SHAPES[part[0]](part[1] if is_plain else [rebuild(item, other) for item in part[1]])
    from ..data import from_data

    kind, state = part[1], rebuild(part[2], other)
    return _BUILDERS[kind](state) if kind in _BUILDERS else from_data(kind, state)


def _array(value: object) -> Any:
    if type(value) is not names.loaded("numpy", "ndarray"):
        raise TypeError("an array of this type cannot go to another cell")
    return value


def _masked(state: Any) -> object:
    data, mask, fill_value = state
    return names.imported("numpy.ma", "MaskedArray")(_array(data), _array(mask), fill_value=fill_value)


def _records(state: Any) -> object:
    (fields, dimensions, has_attributes), numpy = state, sys.modules["numpy"]
    layout = [(name, _array(field).dtype, field.shape[dimensions:]) for name, field in fields.items()]
    records = numpy.empty(fields[layout[0][0]].shape[:dimensions], layout)
    for name, field in fields.items():
        records[name] = field
    return records.view(numpy.recarray) if has_attributes else records


def _in_named_zone(state: Any) -> object:
    moment, key = state
    if type(moment) is not names.loaded("datetime", "datetime"):
        raise TypeError("only a moment has a zone")
    named = key and moment.astimezone(names.imported("pytz", "timezone")(key))
    return named if named and named.utcoffset() == moment.utcoffset() else moment


def _with_frequency(state: Any) -> object:
    index, frequency = state
    if not issubclass(type(index), names.loaded("pandas", "Index")):
        raise TypeError("only an index has a frequency")
    try:
        return type(index)(index, freq=frequency)
    except ValueError:
        # Its name leaves out a calendar's holidays.
        return index


_BUILDERS: dict[str, Callable[[Any], object]] = {
    "timezone": lambda arguments: names.imported("datetime", "timezone")(*arguments),
    "pytz": _in_named_zone,
    "frequency": _with_frequency,
    "masked": _masked,
    "matrix": lambda array: _array(array).view(sys.modules["numpy"].matrix),
    "records": _records,
    "dtype": lambda array: _array(array).dtype,
}


def pickled(value: object) -> bytes | None:
    """For a library's constant, such as a time zone or a pattern, which C code takes no stand-in for.

    Only the tests send these, since a pickle can run any code.
    """
    kind = type(value)
    is_constant = kind.__hash__ not in (None, object.__hash__)
    is_constant |= issubclass(kind, names.loaded("datetime", "tzinfo") or ())
    is_librarys = names.package_of(kind) not in ("builtins", *names.OWN_MODULES, *names.FRAMEWORKS)
    if not is_constant or not is_librarys or callable(value):
        return None
    try:
        import pickle

        content = pickle.dumps(value)
    except Exception:
        return None
    # The solution's cell could not find a class of the tests'.
    return None if b"tests" in content or b"__main__" in content else content
