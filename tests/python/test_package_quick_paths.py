"""The cell's C code gives what its Python code does, and its other short cuts change no result."""

COMPARE = """
import random, sys
from _padded_cell import native, wire
assert native.is_loaded
class Text(str): pass
LEAVES = [None, True, False, 0, -1, 2**63 - 1, -2**63, 2**63, 0.5, -0.0, float("inf"), "", "é😀", "\\udc80",
          "k" * 70, "x" * 70_000, b"", b"\\0\\xff", 1j, frozenset([1]), Text("t"), bytearray(b"a")]

def key(): return random.choice([f"k{random.randrange(300)}", 1, None, (1, "a")])

def make(depth):
    count, kind = random.choice([0, 1, 3, 9]), random.randrange(7 if depth else 1)
    if kind == 1: return [make(depth - 1) for _ in range(count)]
    if kind == 2: return tuple(make(depth - 1) for _ in range(count))
    if kind == 3: return {key(): make(depth - 1) for _ in range(count)}
    numbers = [1, -5, 2**40] + [2**70, True, 1.5] * (count == 3)
    if kind == 4: return [random.choice(numbers) for _ in range(count * 3)]
    if kind == 5: return [random.random() for _ in range(count)]
    return random.choice(LEAVES)

class Refs:
    hold = staticmethod(lambda value: 1)
    loan_of = staticmethod(lambda value: None)

random.seed(5)
in_c = 0
for _ in range(3000):
    value = make(3)
    wire.encode_plain = lambda value, depth: None
    expected = b"".join(wire.encode(value, Refs))
    wire.encode_plain = native.encode_plain
    assert b"".join(wire.encode(value, Refs)) == expected, value
    in_c += native.encode_plain(value, 0) is not None
    assert repr(wire._read(expected, 0, 1, Refs)) == repr(wire._read_values(expected, 0, 1, Refs)), value
in_c
"""

LEAKS = """
import gc, sys
from _padded_cell import wire
value = [{"id": n * 1000, "name": f"n{n}", "more": (0.5, [None, 1j], b"x")} for n in range(20)]
data = b"".join(wire.encode(value, None))

def blocks_after(rounds):
    for _ in range(rounds):
        wire.encode(value, None), wire.decode(data, None)
        for end in range(0, len(data), 37):
            try: wire.decode(data[:end], None)
            except Exception: continue
            raise AssertionError(end)
    gc.collect()
    return sys.getallocatedblocks()

-blocks_after(5) + blocks_after(300)
"""


def test_both_write_and_read_the_same(cell):
    outcome = cell.run(COMPARE)
    assert outcome.status == "ok", outcome.stderr
    assert 1000 < outcome.value < 3000


def test_nothing_leaks_even_from_a_value_that_is_cut_short(cell):
    outcome = cell.run(LEAKS)
    assert outcome.status == "ok", outcome.stderr
    assert outcome.value < 100


FONTS = """
import io, logging, matplotlib, matplotlib.pyplot as plt
from matplotlib.font_manager import FontManager
logging.disable()
data = matplotlib.get_data_path()
own = sorted(repr(font) for font in FontManager().afmlist if font.fname.startswith(data))
matplotlib.rcParams["pdf.use14corefonts"] = True
plt.title("AVATAR")
plt.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
plt.close()
print(len(own) > 10, own, pdf.getvalue())
"""


def test_the_font_cache_and_the_metrics_are_pythons(cell, host):
    assert cell.run(FONTS).stdout == host(FONTS)
