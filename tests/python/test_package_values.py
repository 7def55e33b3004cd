"""Values in both directions, and values that a cell has made up."""

import collections
import datetime
import enum
from decimal import Decimal
from fractions import Fraction

import numpy
import pandas
import pytest
from padded_cell import Handle, Pool

PLAIN = [
    *(None, True, 0, -(2**63), 2**63, -(7**900), 1.5, float("inf"), 1 + 2j, "é\0", "\ud800", b"\xff"),
    *([1, [2.0]], (), (1,), {1: {"a": None}, (1, 2): 3}, {1, "a"}, frozenset([frozenset()])),
    datetime.datetime(2024, 2, 29, 12, tzinfo=datetime.timezone.utc),
    *(
        datetime.date(1, 1, 1),
        datetime.time(1, 2),
        datetime.timedelta(-1, 5),
        Decimal("1.10"),
        Fraction(1, 3),
    ),
]


def test_values_come_back_as_they_went(either_cell):
    echo = either_cell.r_eval("lambda value: value")
    for value in PLAIN:
        back = echo(value)
        assert (type(back), back) == (type(value), value)


def test_large_values(cell):
    echo = cell.r_eval("lambda value: value")
    for value in (bytes(range(256)) * 20_000, list(range(200_000)), {str(n): n for n in range(50_000)}):
        assert echo(value) == value


def test_a_subclass_crosses_as_its_base(cell):
    ordered = collections.OrderedDict(a=1, b=2)
    ordered.move_to_end("a")
    point, colour = collections.namedtuple("Point", "x")(1), enum.IntEnum("Colour", "RED").RED
    cell.expose("values", [ordered, point, colour, bytearray(b"a"), numpy.int8(3), numpy.bool_(True)])
    assert cell.r_eval("repr(values)") == "[{'b': 2, 'a': 1}, (1,), 1, b'a', 3, True]"


def test_arrays_and_frames():
    frame = pandas.DataFrame(
        {"n": [1, 2], "when": pandas.date_range("2024-01-01", periods=2), "s": ["a", None]}
    )
    with Pool(preload=["pandas"], ready=0) as pool, pool.cell() as cell:
        cell.expose("frame", frame)
        cell.expose("array", numpy.arange(6).reshape(2, 3))
        pandas.testing.assert_frame_equal(cell.r_eval("frame.assign(n=frame.n * 2)"), frame.assign(n=[2, 4]))
        assert cell.r_eval("array.T").tolist() == [[0, 3], [1, 4], [2, 5]]


def test_what_cannot_be_copied_in(cell):
    with pytest.raises(TypeError, match=r"'object' cannot be copied.*Bastion"):
        cell.expose("x", [object()])
    (loop := []).append(loop)
    with pytest.raises(ValueError, match="contains itself"):
        cell.expose("x", loop)
    assert cell.r_eval("1") == 1


def test_a_handle(pool, either_cell):
    either_cell.r_exec("class Box:\n  _secret = 5\n  def add(self, a, *, b): return self.n + a + b")
    box = either_cell.r_eval("Box")()
    box.n = 1
    assert isinstance(box, Handle) and box.add(2, b=3) == 6 and not hasattr(box, "missing")
    assert either_cell.get_attr(box, "_secret") == 5
    assert either_cell.r_eval("lambda box: box.n")(box) == 1
    assert either_cell.r_import("math").floor(2.5) == 2
    with pytest.raises(ValueError, match="only in the cell that it came from"):
        pool.cell().expose("box", box)


def test_libraries_cannot_be_fooled_through_a_handle(cell):
    cell.r_exec(
        "class Bait:\n"
        "  __array_interface__ = {'shape': (0,), 'typestr': '|u1', 'data': b'', 'version': 3}\n"
        "  def _repr_html_(self): return '<b>'\n"
        "  def __repr__(self): return '\\x1b[2J'"
    )
    bait = cell.r_eval("Bait()")
    assert numpy.array(bait).dtype == object and not hasattr(bait, "_repr_html_")
    assert "\x1b" not in repr(bait)


def forge(cell, payload):
    """Has the cell answer its next call with the bytes that this expression gives."""
    cell.r_exec(
        "import struct, sys\n"
        "runtime = sys.modules['_padded_cell.cell']\n"
        "size = struct.Struct('<I').pack\n"
        "big = lambda key: b'I' + size(16) + key.to_bytes(16, 'little')\n"
        "ints = lambda keys, after=b'': b''.join(big(key) + after for key in keys)\n"
        f"payload, encode = {payload}, runtime.encode\n"
        "runtime.encode = lambda value, refs: [payload] if value == 'forged' else encode(value, refs)"
    )


COLLIDING = "range(0, 100_000 * (2**61 - 1), 2**61 - 1)"


@pytest.mark.parametrize(
    "payload, cause",
    [
        ("b'S' + size(1) + b'l' + size(0)", "unhashable"),
        ("b'd' + size(1) + b'd' + size(0) + b'N'", "unhashable"),
        (f"b'S' + size(100_000) + ints({COLLIDING})", "colliding"),
        (f"b'Z' + size(100_000) + ints({COLLIDING})", "colliding"),
        (f"b'd' + size(100_000) + ints({COLLIDING}, b'N')", "colliding"),
        (f"b'l' + size(300) + (b'S' + size(2000) + ints({COLLIDING}[:2000])) * 300", "colliding"),
        ("b'S' + size(1) + b'I' + size(9999) + b'1' * 9999", "too large an integer"),
        ("b'x' + size(6) + b'pickle' + b'N'", "no data is of the kind"),
        ("b'x' + size(15) + b'decimal.Decimal' + b'N'", "bad state"),
    ],
    ids=range(9),
)
def test_a_made_up_value_is_refused(cell, payload, cause):
    forge(cell, payload)
    with pytest.raises(ValueError, match=cause):
        cell.r_eval("'forged'")
    outcome = cell.run("'forged'")
    assert outcome.status == "error" and cause in outcome.error.message
