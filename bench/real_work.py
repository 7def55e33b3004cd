"""Contests in what real programs do: they print, use files, pass tables and draw."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import pandas
from padded_cell import Pool
from timing import OURS, Contest, expect, timed

_PRINTS = "for n in range(300_000): print(n)"
_FILES = """
names = [f"file-{n}.txt" for n in range(2000)]
for name in names:
    with open(name, "w") as file:
        file.write(name * 20)
for name in names:
    with open(name) as file:
        assert file.read() == name * 20
for name in names:
    shutil.copy(name, name + ".copy")
for name in names:
    os.remove(name)
    os.remove(name + ".copy")
"""
_COMMITS = """
db = sqlite3.connect("bench.db")
db.execute("pragma synchronous = off")
db.execute("create table t (n, text)")
for n in range(1000):
    db.execute("insert into t values (?, ?)", (n, str(n)))
    db.commit()
assert db.execute("select count(*) from t").fetchone() == (1000,)
"""
_CLOCKED = """
import os, shutil, sqlite3, sys, time
began = time.perf_counter()
{}
sys.stdout.flush()
print(time.perf_counter() - began, file=sys.stderr)
"""
_CHART = """
import matplotlib.pyplot as plt
plt.plot([1, 4, 9])
plt.title("Squares")
plt.savefig("chart.png")
plt.close()
"""


def _plain(code: str) -> subprocess.CompletedProcess[bytes]:
    """In an empty folder beside the cells' own, and with the same numbers of threads."""
    environment = {
        "HOME": os.environ["HOME"],
        "MPLBACKEND": "Agg",
        "OPENBLAS_NUM_THREADS": "1",
        "LANG": "C.UTF-8",
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", code]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


def _clocked(pool: Pool, title: str, work: str, most: float) -> Contest:
    code = _CLOCKED.format(work)
    printed = _plain(code).stdout.decode()

    def ours() -> list[float]:
        with pool.cell() as cell:
            outcome = cell.run(code)
        expect((outcome.status, outcome.stdout), ("ok", printed))
        return [float(outcome.stderr)]

    contenders = {OURS: ours, "unconfined": lambda: [float(_plain(code).stderr)]}
    return Contest(title, contenders, {"unconfined": most}, 15)


def prints(stack: ExitStack, _: str) -> Iterator[Contest]:
    pool = stack.enter_context(Pool(limits={"output": "16MiB"}))
    yield _clocked(pool, "300,000 calls of `print`", _PRINTS, 1.5)


def files(stack: ExitStack, _: str) -> Iterator[Contest]:
    pool = stack.enter_context(Pool())
    yield _clocked(pool, "Writing, reading, copying and removing 2,000 files", _FILES, 3)
    yield _clocked(pool, "1,000 SQLite commits", _COMMITS, 3)


def tables(stack: ExitStack, _: str) -> Iterator[Contest]:
    pool = stack.enter_context(Pool(preload=["pandas"], limits={"memory": "2GiB"}))
    echo = stack.enter_context(pool.cell()).r_eval("lambda value: value")
    records = [{"id": n, "name": f"item {n}", "price": n / 4, "sold": n % 3 == 0} for n in range(100_000)]
    rows = range(10**6)
    frame = pandas.DataFrame(
        {"id": rows, "price": [n / 4 for n in rows], "name": [f"item {n}" for n in rows]}
    )
    expect((echo(records), echo(frame).equals(frame)), (records, True))

    def pickled(value: object) -> object:
        return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(value))))

    for title, value, most in (("100,000 small dicts", records, 2), ("A million rows with text", frame, 1.5)):
        contenders = {OURS: timed(partial(echo, value)), "pickling both ways": timed(partial(pickled, value))}
        yield Contest(f"{title}, there and back", contenders, {"pickling both ways": most})


def chart(stack: ExitStack, _: str) -> Iterator[Contest]:
    pool = stack.enter_context(Pool())

    def ours() -> None:
        with pool.cell() as cell:
            expect([file.path for file in cell.run(_CHART).files], ["chart.png"])

    contenders = {OURS: timed(ours), "unconfined, with a font cache": timed(lambda: _plain(_CHART))}
    yield Contest("A new cell draws a chart", contenders, {"unconfined, with a font cache": 1}, 20)
