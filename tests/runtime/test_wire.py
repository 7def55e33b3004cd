"""The cell's codec and the states of data, unconfined."""

import collections
import copy
import datetime as dt
import enum
import random
import struct
import subprocess
import sys
import tracemalloc
import warnings
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

RUNTIME = Path(__file__).parents[2] / "hooks" / "python"
sys.path.insert(0, str(RUNTIME))

from _padded_cell import wire  # noqa: E402
from _padded_cell.data import from_data, to_data  # noqa: E402

Proxy = collections.namedtuple("Proxy", "id name is_function")
PARIS = ZoneInfo("Europe/Paris")


class Refs:
    def __init__(self):
        self.objects = []

    def hold(self, obj):
        self.objects.append(obj)
        return len(self.objects) - 1

    def held(self, id):
        return self.objects[id]

    def bastion(self, id, name, is_function):
        return Proxy(id, name, is_function)

    def loan_of(self, obj):
        return obj.id if type(obj) is Proxy else None


def encode(value):
    return b"".join(wire.encode(value, Refs()))


def cross(value):
    return wire.decode(encode(value), Refs())


def blob(content):
    return struct.pack("<I", len(content)) + content


def as_handle(value):
    """The type name and repr with which the value crosses."""
    refs = Refs()
    data = b"".join(wire.encode(value, refs))
    assert data[:9] == b"h" + bytes(8) and refs.objects[0] is value
    end = 13 + struct.unpack_from("<I", data, 9)[0]
    # The hash and the traits come last.
    assert data[end:-10] == blob(data[end + 4 : -10])
    return data[13:end].decode(), data[end + 4 : -10].decode()


def nest(value, depth):
    for _ in range(depth):
        value = [value]
    return value


def test_the_bytes_are_those_that_the_supervisor_is_tested_with():
    value = (None, True, False, -2, 2**64, 0.5, 1j, "é", "\ud800", b"\xff", [1], {2}, frozenset(), {"k": ()})
    value += ([7] * 8, [0.5] * 8, dt.date(2024, 2, 29))
    sample = bytes.fromhex((RUNTIME.parents[1] / "supervisor/src/ground/value/sample.hex").read_text())
    assert encode(value) == sample
    assert wire.decode(sample, Refs()) == value


PLAIN = [
    *(None, True, False, 0, -1, 2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 2**71, -(2**71), 7**2000),
    *(-0.0, float("nan"), float("-inf"), 1 - 2j, "", "\0é😀", "\udc80\ud83d\ude00", b"", "é" * 70_000),
    *([], (), {}, set(), frozenset({1}), {(1, 2): {None: [b"x"]}}, [b"x" * 70_000, 1, b"y" * 70_000]),
    *(list(range(-5, 20_000)), [0.5] * 9, [1] * 9 + [True], [1] * 9 + [1.0], [1] * 9 + [2**63], (1,) * 9),
    *(dt.date.min, dt.datetime.max, dt.time(1, 2, 3, 4, dt.timezone.utc), dt.time(1, tzinfo=PARIS, fold=1)),
    dt.datetime(2024, 10, 27, 2, 30, tzinfo=PARIS, fold=1),
    dt.datetime(2024, 1, 1, tzinfo=dt.timezone(-dt.timedelta(hours=3, minutes=30))),
    *(dt.timedelta.min, dt.timedelta.max, dt.timedelta(microseconds=-1), dt.timedelta(0)),
    *(Decimal("1.10"), Decimal("-sNaN7"), Decimal("1e999999"), Fraction(-1, 3), {dt.date.max: Decimal(1)}),
    *(np.datetime64("2024-02-29"), np.timedelta64(3, "ms"), pd.NaT, pd.NA, pd.Timedelta(1, "ns")),
    *(pd.Timestamp("2024-01-01 00:00:00.000000001"), pd.Timestamp("2024-07-01", tz="Europe/Paris")),
    *(pd.Period("2024Q1"), pd.Interval(0, 1.5, "left"), pd.RangeIndex(9, -9, -2, name="n")),
]


@pytest.mark.parametrize("value", PLAIN, ids=lambda value: ascii(value)[:30])
def test_a_value_comes_back_the_same(value):
    for data in (encode(value), memoryview(bytearray(b"-" + encode(value)))[1:]):
        back = wire.decode(data, Refs())
        assert (type(back), repr(back)) == (type(value), repr(value))


def test_subclasses_and_numpy_numbers_cross_as_plain_values():
    ordered = collections.OrderedDict(a=1, b=2)
    ordered.move_to_end("a")
    for value, plain in [
        (collections.namedtuple("Point", "x y")(1, 2), (1, 2)),
        (collections.defaultdict(list), {}),
        (collections.Counter("aab"), {"a": 2, "b": 1}),
        (ordered, {"b": 2, "a": 1}),
        (enum.IntEnum("Level", {"OFF": 0}).OFF, 0),
        (enum.Enum("Colour", {"RED": "r"}, type=str).RED, "r"),
        (bytearray(b"ab"), b"ab"),
        (np.float64(-0.0), -0.0),
        (np.float32(0.5), 0.5),
        (np.uint64(2**64 - 1), 2**64 - 1),
        (np.bool_(False), False),
        (np.complex128(1j), 1j),
        (np.str_("a"), "a"),
    ]:
        assert repr(cross(value)) == repr(plain)


def test_large_bytes_are_not_copied():
    large = bytes(1 << 20)
    assert any(chunk is large for chunk in wire.encode(("name", [large]), Refs()))


def test_other_objects_cross_as_handles():
    class Broken:
        def __repr__(self):
            raise SystemExit

    class Long:
        def __repr__(self):
            return "\ud800" + "é" * 5000

    assert as_handle(range(3)) == ("range", "range(0, 3)")
    assert "Broken object at" in as_handle(Broken())[1]
    assert as_handle(Long())[1] == "\\ud800" + "é" * 991 + "..."
    sparse = pd.DataFrame({"a": pd.arrays.SparseArray([1])})
    others = [mock.Mock(spec=dict), np.ma.array([1]), np.zeros(1, "i4,i4"), np.add, np.ndarray, dt.date]
    others += [pd.RangeIndex(10**15), np.empty((10**9, 0))]
    for value in [*others, sparse, sparse.groupby("a"), PARIS, Fraction(1, 7**6000)]:
        assert as_handle(value)[0] == type(value).__name__


def test_references_arrive_by_id():
    refs, id = Refs(), struct.pack("<Q", 0)
    refs.hold(len)
    assert wire.decode(b"h" + id, refs) is len
    proxy = wire.decode(b"B" + id + blob(b"db") + b"\1", refs)
    assert proxy == Proxy(0, "db", True)
    assert encode(proxy) == b"B" + id


def test_a_repr_that_changes_its_container_does_not_break_the_message():
    class Meddler:
        def __repr__(self):
            items.clear()
            return "m"

    items = [Meddler(), None]
    traits = struct.pack("<qH", id(items[0]), 0)
    assert encode(items) == b"l\2\0\0\0h" + bytes(8) + blob(b"Meddler") + blob(b"m") + traits + b"N"


@pytest.mark.parametrize("innermost", [[], {}, [1] * 8, dt.date.min])
def test_depth_is_bounded_as_in_the_supervisor(innermost):
    assert cross(nest(innermost, 199)) == nest(innermost, 199)
    with pytest.raises(ValueError, match="nested more than 200 deep"):
        encode(nest(innermost, 200))


def test_a_cycle_is_refused():
    cycle = collections.defaultdict(list)
    cycle["self"].append(cycle)
    with pytest.raises(ValueError, match="contains itself"):
        encode(cycle)


def test_modules_load_only_when_a_value_needs_them():
    script = f"""
import sys, __future__
sys.path.insert(0, {str(RUNTIME)!r})
before = set(sys.modules)
from _padded_cell import wire
wire.decode(wire.encode([1, "a", {{2: 0.5}}], None)[0], None)
print(*sorted(set(sys.modules) - before))
from _padded_cell.data import from_data, to_data
from_data(*to_data(from_data("datetime.date", "2024-02-29")))
print(*sorted({{"numpy", "pandas", "decimal", "zoneinfo", "typing"}} & set(sys.modules)))
"""
    output = subprocess.check_output([sys.executable, "-ISB", "-c", script], text=True)
    assert output == "_padded_cell _padded_cell.native _padded_cell.wire _struct\n\n"


ARRAYS = [
    *(np.arange(6).astype(dtype).reshape(2, 3) for dtype in "? i1 u8 f2 f4 c16 U3 S2 M8[D] m8[ns]".split()),
    *(np.arange(24.0).reshape(2, 3, 4).T[::2], np.array(5), np.empty((0, 3)), np.array([], str)),
    *(np.array([[1], "a", None, Decimal(2)], object), np.array([None, None]).reshape(2, 1), np.array(None)),
]


@pytest.mark.parametrize("array", ARRAYS, ids=lambda array: f"{array.dtype}{array.shape}")
def test_an_array_comes_back_the_same_and_writable(array):
    back = cross(array)
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable


def test_a_big_endian_array_keeps_its_values():
    assert cross(np.array([1, 2], ">i4")).tolist() == [1, 2]


DAYS = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris", name="day")
FRAME = pd.DataFrame(
    {
        "int": [1, 2, 3],
        "float": [0.5, np.nan, 2],
        "text": ["a", None, "a"],
        "object": pd.Series(["a", "b", "c"], dtype=object),
        "mixed": [[1], Decimal(2), dt.date.min],
        "string": pd.array(["a", None, ""], "string"),
        "Int": pd.array([2**63 - 1, None, 0], "Int64"),
        "UInt": pd.array([2**64 - 1, None, 0], "UInt64"),
        "Float": pd.array([0.5, None, 1], "Float32"),
        "boolean": pd.array([True, None, False]),
        "category": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
        "bins": pd.cut([1, 5, 9], 2),
        "naive": pd.to_datetime(["2024-01-01", None, "1969-12-31"]),
        "zoned": DAYS,
        "utc": DAYS.tz_convert("UTC"),
        "gap": DAYS - DAYS[0],
        "month": pd.PeriodIndex(["2024-01", None, "2024-03"], freq="M"),
    }
)
TABLES = [
    *(FRAME, FRAME[:0], FRAME[[]], FRAME[["int", "int"]], FRAME[::-2], pd.DataFrame(), FRAME.set_index(DAYS)),
    *(FRAME.set_index(["text", "zoned"]), FRAME.set_index("category"), FRAME[["int", "float"]].describe().T),
    FRAME.groupby("text").agg({"int": ["min", "max"]}),
    *(FRAME["zoned"], FRAME["bins"].value_counts(), FRAME.set_index("month")["Int"], FRAME.iloc[0]),
    *(DAYS, FRAME.columns, pd.Index([(1, 2), (3, 4)], tupleize_cols=False), pd.interval_range(0, 3)),
    *(FRAME[name].array for name in ("text", "category", "Int")),
]


def test_a_table_keeps_its_attrs_and_gains_no_other_frequency():
    series = pd.Series(1, pd.bdate_range("2024-01-01", periods=5))
    series.attrs["unit"] = "mm"
    for back in cross(series), cross(series.to_frame()):
        assert (back.attrs, back.index.freq) == ({"unit": "mm"}, None)


@pytest.mark.parametrize("table", TABLES, ids=lambda table: type(table).__name__)
def test_a_table_comes_back_the_same(table):
    back = cross(table)
    if isinstance(table, pd.DataFrame):
        pd.testing.assert_frame_equal(back, table, check_exact=True)
    elif isinstance(table, pd.Series):
        pd.testing.assert_series_equal(back, table, check_exact=True)
    elif isinstance(table, pd.Index):
        pd.testing.assert_index_equal(back, table, exact=True)
    else:
        pd.testing.assert_extension_array_equal(back, table)


HUGE = pd.RangeIndex(10**8)
ONE = np.zeros(1, "i1")
CROSSED = np.fromiter([np.zeros((10_000, 1)), np.zeros((1, 10_000))], object)
BAD_KEYS = ["../UTC", "/UTC", "Europe/../UTC", "Europe", "", "No/Where", "zone.tab", "UTC\0", b"UTC"]
BAD_STATES = [
    ("os.system", "true"),
    ("", [1]),
    ("datetime.date", "2023-02-29"),
    ("datetime.timedelta", ("", 10**10, 0, 0)),
    *(("datetime.datetime", ("2024-01-01T00:00:00", key, 0)) for key in BAD_KEYS),
    ("decimal.Decimal", "one"),
    ("decimal.Decimal", (0, (1,), 0)),
    *(("fractions.Fraction", text) for text in ("1/0", "1e999999999/1", "1/" + "7" * 5000)),
    *(("numpy.ndarray", (bytes(8), dtype, (1,))) for dtype in ("O", "O8", "V8", "i4,i4", "M8[0s]", "T")),
    *(("numpy.ndarray", (b"", dtype, (10**8,))) for dtype in ("U0", "S0", "S00", "S", "i8")),
    *(("numpy.ndarray", (b"", "i8", shape)) for shape in ((10**9, 0), (-1,), (0,) * 99, (0.0,))),
    ("numpy.ndarray", (b"", "U99999999", (0,))),
    ("numpy.ndarray", ([None], "O", (10**8,))),
    ("numpy.ndarray", (b"\xff" * 4, "U1", (1,))),
    ("numpy.ndarray", (b"\2", "b1", (1,))),
    ("numpy.generic", ([None], "O", ())),
    ("pandas.Series", {"name": None, "index": HUGE, "array": ONE}),
    ("pandas.Series", {"name": None, "index": HUGE, "array": 0}),
    ("pandas.Series", {"name": None, "index": HUGE, "array": HUGE}),
    ("pandas.DataFrame", {"columns": pd.RangeIndex(1), "index": HUGE, "arrays": [ONE]}),
    ("pandas.DataFrame", {"columns": HUGE, "index": pd.RangeIndex(0), "arrays": []}),
    ("pandas.Index", (HUGE, None, False)),
    ("pandas.MultiIndex", ({"levels": [HUGE], "codes": [ONE]}, [None])),
    ("pandas.MultiIndex", ({"levels": [ONE], "codes": [ONE + 1]}, [None])),
    ("pandas.Categorical", ({"categories": HUGE, "codes": ONE}, False)),
    ("pandas.Categorical", ({"categories": ONE, "codes": ONE - 2}, False)),
    ("pandas.Categorical", ({"categories": CROSSED, "codes": ONE}, False)),
    ("pandas.MultiIndex", ({"levels": [CROSSED], "codes": [ONE]}, [None])),
    ("pandas.RangeIndex", ({"start": 0, "stop": 10**8, "step": 1}, None, b"")),
    ("pandas.array", ([HUGE], "string")),
    ("pandas.array", ([1], "Sparse[int]")),
    ("pandas.Period", ("", 0, "0D")),
]


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


@pytest.mark.parametrize(("kind", "state"), BAD_STATES, ids=[kind for kind, _ in BAD_STATES])
def test_a_bad_state_is_refused_without_growing(kind, state, little_memory):
    with pytest.raises(ValueError):
        from_data(kind, state)


def test_a_state_with_one_part_replaced_is_rebuilt_or_refused_without_growing(little_memory):
    rng = random.Random(1)
    strays = [None, -1, 0, 10**8, 2**70, "", "D", b"", [], (), {}, ONE, np.zeros((1, 1)), np.array(["a"])]
    strays += [HUGE, [HUGE], (HUGE,), pd.DataFrame(index=HUGE), np.fromiter([HUGE], object), DAYS.array]

    def replace_one(state):
        if type(state) not in (tuple, list, dict) or not state or rng.random() < 0.2:
            return rng.choice(strays)
        parts = copy.copy(state) if type(state) is dict else list(state)
        at = rng.choice(list(parts) if type(state) is dict else range(len(parts)))
        parts[at] = replace_one(parts[at])
        return type(state)(parts)

    columns = [FRAME[name].array for name in FRAME]
    sound = list(filter(None, map(to_data, [*PLAIN, *ARRAYS, *TABLES, *columns, TABLES[7].index])))
    refused = 0
    for kind, state in sound * 40:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                from_data(kind, replace_one(state))
        except ValueError as error:
            assert not isinstance(error.__cause__, MemoryError)
            refused += 1
    assert len(sound) * 20 < refused < len(sound) * 40
