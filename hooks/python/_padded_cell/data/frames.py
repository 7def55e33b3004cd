"""pandas' frames, series, indexes, arrays and scalars."""

from __future__ import annotations

from .arrays import state_of as numpy_state
from .arrays import vector
from .standard import zone_from
from .states import Unsupported, check, exact, fields_of, int64, parts_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .states import Builders, Data

_MAX_RANGE = 1 << 28
_NULLABLE: dict[str, type] = {
    **{f"{sign}Int{bits}": int for sign in ("", "U") for bits in (8, 16, 32, 64)},
    **{"Float32": float, "Float64": float, "boolean": bool, "string": str, "str": str},
}


def state_of(obj: Any) -> Data:
    import pandas  # type: ignore[import-untyped, unused-ignore]

    if obj is pandas.NaT or obj is pandas.NA:
        return "pandas.NaT" if obj is pandas.NaT else "pandas.NA", None
    if isinstance(obj, pandas.Timestamp):
        zone = None if obj.tz is None else _zone_state(obj.tz, obj.to_pydatetime(warn=False))
        return "pandas.Timestamp", (obj.isoformat(), obj.asm8, zone)
    if isinstance(obj, pandas.Timedelta):
        return "pandas.Timedelta", (obj.isoformat(), obj.asm8)
    if isinstance(obj, pandas.Period):
        return "pandas.Period", (str(obj), obj.ordinal, obj.freqstr)
    if isinstance(obj, pandas.Interval):
        return "pandas.Interval", (str(obj), obj.left, obj.right, obj.closed)
    if isinstance(obj, pandas.DataFrame):
        arrays = [_values(column) for _, column in obj.items()]
        fields = {"columns": _labels(obj.columns), "index": _labels(obj.index), "arrays": arrays}
        return "pandas.DataFrame", fields | _attrs(obj)
    if isinstance(obj, pandas.Series):
        fields = {"name": obj.name, "index": _labels(obj.index), "array": _values(obj)}
        return "pandas.Series", fields | _attrs(obj)
    if isinstance(obj, pandas.Index):
        return _index_state(obj)
    if isinstance(obj, pandas.api.extensions.ExtensionArray):
        return _array_state(obj)
    raise Unsupported


def _attrs(table: Any) -> dict[str, Any]:
    return {"attrs": table.attrs} if table.attrs else {}


def _with_attrs(build: Callable[[object], Any]) -> Callable[[object], object]:
    def build_table(state: object) -> object:
        fields = dict(exact(state, dict))
        attrs = exact(fields.pop("attrs", {}), dict)
        table = build(fields)
        table.attrs = attrs
        return table

    return build_table


def _zone_state(zone: Any, moment: Any = None) -> str | int:
    key = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if isinstance(key, str):
        return key
    offset = zone.utcoffset(moment)
    if offset is None:
        raise Unsupported
    return int(offset.total_seconds())


def _labels(index: Any) -> Any:
    """The index, once it is known to cross: a frame with a handle for a part could not be rebuilt."""
    _index_state(index)
    return index


def _values(holder: Any) -> Any:
    """The array behind an index or a series, once it is known to cross."""
    import numpy

    dtype = holder.dtype
    if isinstance(dtype, numpy.dtype):
        numpy_state(numpy.empty(0, dtype))
        return holder.to_numpy()
    _array_state(holder.array[:0])
    return holder.array


def _index_state(index: Any) -> Data:
    import pandas

    if isinstance(index, pandas.RangeIndex):
        bounds = {"start": index.start, "stop": index.stop, "step": index.step}
        if len(index) > _MAX_RANGE:
            raise Unsupported
        return "pandas.RangeIndex", (bounds, index.name, bytes(len(index)))
    if isinstance(index, pandas.MultiIndex):
        fields = {"levels": [_values(level) for level in index.levels], "codes": list(index.codes)}
        return "pandas.MultiIndex", (fields, list(index.names))
    # The other side infers the frequency, and would take a week of business days for plain days.
    is_of_times = isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex) and index.freq is not None
    has_frequency = (
        is_of_times and type(index)(type(index)(index, freq=None), freq="infer").freq == index.freq
    )
    return "pandas.Index", (_values(index), index.name, has_frequency)


def _array_state(array: Any) -> Data:
    import pandas

    dtype = array.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        fields = {"categories": _values(array.categories), "codes": array.codes}
        return "pandas.Categorical", (fields, bool(array.ordered))
    if isinstance(dtype, pandas.DatetimeTZDtype):
        return "pandas.DatetimeArray", (array.tz_convert(None).to_numpy(), _zone_state(dtype.tz))
    if isinstance(dtype, pandas.PeriodDtype):
        texts = [None if period is pandas.NaT else str(period) for period in array]
        return "pandas.PeriodArray", (texts, array.asi8, array.freqstr)
    if isinstance(dtype, pandas.IntervalDtype):
        ends = {"left": _values(array.left), "right": _values(array.right)}
        return "pandas.IntervalArray", (ends, array.closed)
    if dtype.name in _NULLABLE:
        items = array.to_numpy(object, na_value=None).tolist()
        # A column of text keeps NumPy's strings as they are.
        if _NULLABLE[dtype.name] is str and not set(map(type, items)) <= {str, type(None)}:
            items = [None if item is None else str.__str__(item) for item in items]
        return "pandas.array", (items, dtype.name)
    if isinstance(array, pandas.arrays.NumpyExtensionArray | pandas.arrays.DatetimeArray):
        return numpy_state(array.to_numpy())
    raise Unsupported


def _column(value: Any) -> Any:
    import pandas

    return value if isinstance(value, pandas.api.extensions.ExtensionArray) else vector(value, "biufcMmOS")


def _as_index(value: object, name: object = None) -> Any:
    import pandas

    array = _column(value)
    return pandas.Index(array, dtype=array.dtype, name=name, tupleize_cols=False)


def _as_keys(value: object) -> Any:
    """An index whose labels pandas will compare. Two arrays as labels could broadcast to any size."""
    index = _as_index(value)
    if index.dtype == object:
        hash(tuple(index))
    return index


def _axis(value: Any) -> Any:
    import pandas

    check(isinstance(value, pandas.Index), "expected an index")
    return value


def _as_series(value: object, index: Any, name: object = None) -> Any:
    import pandas

    array = _column(value)
    # Checked here, because pandas would repeat a single item along the whole index.
    check(len(array) == len(index), "an array does not fit its index")
    return pandas.Series(array, index=index, dtype=array.dtype, name=name, copy=False)


def _frame(state: object) -> object:
    import pandas

    columns, index, arrays = fields_of(state, "columns", "index", "arrays")
    check(len(_axis(columns)) == len(exact(arrays, list)), "the arrays do not fit the columns")
    rows = pandas.RangeIndex(len(_axis(index)))
    frame = pandas.DataFrame({at: _as_series(array, rows) for at, array in enumerate(arrays)}, index=rows)
    frame.columns, frame.index = columns, index
    return frame


def _series(state: object) -> object:
    name, index, array = fields_of(state, "name", "index", "array")
    return _as_series(array, _axis(index), name)


def _index(state: object) -> object:
    import pandas

    array, name, has_frequency = parts_of(state, object, object, bool)
    index = _as_index(array, name)
    # Inferred, because pandas checks a stated frequency by generating dates.
    if has_frequency and isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        return type(index)(index, freq="infer")
    return index


def _range_index(state: object) -> object:
    import pandas

    # A byte pays for each label, or three numbers could make an index that fills the memory on first use.
    bounds, name, ballast = parts_of(state, dict, object, bytes)
    index = pandas.RangeIndex(*map(int64, fields_of(bounds, "start", "stop", "step")), name=name)
    check(len(index) == len(ballast), "the range does not fit its length")
    return index


def _multi_index(state: object) -> object:
    import pandas

    fields, names = parts_of(state, dict, list)
    levels, codes = (exact(field, list) for field in fields_of(fields, "levels", "codes"))
    levels, codes = [_as_keys(level) for level in levels], [vector(code, "i") for code in codes]
    return pandas.MultiIndex(levels, codes, names=names, verify_integrity=True)


def _categorical(state: object) -> object:
    import pandas

    fields, is_ordered = parts_of(state, dict, bool)
    categories, codes = fields_of(fields, "categories", "codes")
    return pandas.Categorical.from_codes(vector(codes, "i"), _as_keys(categories), is_ordered)


def _zoned_array(state: object) -> object:
    import pandas

    moments, zone = parts_of(state, object, object)
    return pandas.array(vector(moments, "M")).tz_localize("UTC").tz_convert(zone_from(zone))


def _nullable_array(state: object) -> object:
    import pandas

    items, name = parts_of(state, list, str)
    check(name in _NULLABLE, f"the dtype {name[:50]!r} cannot cross")
    check(set(map(type, items)) <= {_NULLABLE[name], type(None)}, "an item does not fit the dtype")
    # Before pandas 3, "str" means numpy's text, whose every item is as wide as the widest.
    is_known = name != "str" or isinstance(pandas.api.types.pandas_dtype(name), pandas.StringDtype)
    return pandas.array(items, dtype=name if is_known else "string")


def _period_dtype(frequency: str) -> Any:
    import pandas

    check(len(frequency) <= 16, "not a frequency")
    dtype = pandas.PeriodDtype(frequency)
    check(dtype.freq.n > 0, "not a frequency")
    return dtype


def _period(state: object) -> object:
    import pandas

    _, ordinal, frequency = parts_of(state, str, int, str)
    return pandas.Period(ordinal=int64(ordinal), freq=_period_dtype(frequency).freq)


def _period_array(state: object) -> object:
    import pandas

    _, ordinals, frequency = parts_of(state, list, object, str)
    return pandas.arrays.PeriodArray(vector(ordinals, "i").astype("i8"), dtype=_period_dtype(frequency))


def _interval(state: object) -> object:
    import pandas

    _, left, right, closed = parts_of(state, str, object, object, str)
    ends = (exact(end, int, float, pandas.Timestamp, pandas.Timedelta) for end in (left, right))
    return pandas.Interval(*ends, closed)


def _interval_array(state: object) -> object:
    import pandas

    ends, closed = parts_of(state, dict, str)
    return pandas.arrays.IntervalArray.from_arrays(*map(_as_keys, fields_of(ends, "left", "right")), closed)


def _timestamp(state: object) -> object:
    import numpy
    import pandas

    _, moment, zone = parts_of(state, str, numpy.datetime64, object)
    stamp = pandas.Timestamp(moment)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone_from(zone))


def _pandas_timedelta(state: object) -> object:
    import numpy
    import pandas

    return pandas.Timedelta(parts_of(state, str, numpy.timedelta64)[1])


def _missing(name: str, state: object) -> object:
    import pandas

    exact(state, type(None))
    return getattr(pandas, name)


BUILDERS: Builders = {
    "pandas.array": _nullable_array,
    "pandas.Categorical": _categorical,
    "pandas.DataFrame": _with_attrs(_frame),
    "pandas.DatetimeArray": _zoned_array,
    "pandas.Index": _index,
    "pandas.Interval": _interval,
    "pandas.IntervalArray": _interval_array,
    "pandas.MultiIndex": _multi_index,
    "pandas.NA": lambda state: _missing("NA", state),
    "pandas.NaT": lambda state: _missing("NaT", state),
    "pandas.Period": _period,
    "pandas.PeriodArray": _period_array,
    "pandas.RangeIndex": _range_index,
    "pandas.Series": _with_attrs(_series),
    "pandas.Timedelta": _pandas_timedelta,
    "pandas.Timestamp": _timestamp,
}
