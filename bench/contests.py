"""Contests in starting cells and calling them."""

import json
import multiprocessing
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import peers
from human_eval.data import read_problems
from padded_cell import Pool
from pydantic_monty import Monty
from real_work import chart, files, prints, tables
from timing import OURS, Contest, Turn, batched, expect, timed

Contests = Callable[[ExitStack, str], Iterator[Contest]]


def _new_cell(pool: Pool) -> Callable[[], None]:
    def work() -> None:
        with pool.cell() as cell:
            expect(cell.r_eval("1+1"), 2)

    return work


def _new_session(monty: Monty) -> Callable[[], None]:
    def work() -> None:
        with monty.checkout() as session:
            expect(session.feed_run("1+1"), 2)

    return work


def cells(stack: ExitStack, supervisor: str) -> Iterator[Contest]:
    ours, embedded = (
        stack.enter_context(Pool()),
        stack.enter_context(Pool(engine="rustpython", worker=supervisor)),
    )
    fresh = batched(_new_session(stack.enter_context(Monty(max_checkouts_per_worker=1))), 100)
    contenders = {
        OURS: batched(_new_cell(ours), 400),
        "Monty, new process": fresh,
        "bubblewrap": batched(lambda: expect(peers.bubblewrap("print(1+1)"), "2\n"), 8),
        "sandlock": batched(lambda: expect(peers.with_sandlock("print(1+1)"), "2\n"), 8),
        "a bare fork": lambda: peers.bare_fork(200),
    }
    yield Contest("New cell, sustained", contenders, {"Monty, new process": 1 / 3, "bubblewrap": 1 / 12})
    contenders = {OURS: batched(_new_cell(embedded), 200), "Monty, new process": fresh}
    yield Contest("New cell on rustpython, sustained", contenders, {"Monty, new process": 1})
    reused = _new_session(stack.enter_context(Monty()))
    contenders = {OURS: timed(_new_cell(ours), 30, 0.005), "Monty, reused process": timed(reused, 30, 0.005)}
    yield Contest("New cell, one ready", contenders, {"Monty, reused process": 2})


def calls(stack: ExitStack, _: str) -> Iterator[Contest]:
    cell = stack.enter_context(stack.enter_context(Pool()).cell())
    session = stack.enter_context(stack.enter_context(Monty()).checkout(limits={"max_suspensions": 10**9}))
    contenders = {
        OURS: timed(lambda: cell.r_eval("1+1"), 1000),
        "Monty": timed(lambda: session.feed_run("1+1"), 1000),
    }
    yield Contest("A call into a cell", contenders, {"Monty": 1 / 1.5})

    loop, host = "sum([f(i) for i in range(200)])", {"f": lambda n: n + 1}
    cell.expose("f", host["f"])

    def per_call(run: Callable[[], object]) -> Turn:
        loops = timed(lambda: expect(run(), 20100), 5)
        return lambda: [seconds / 200 for seconds in loops()]

    contenders = {
        OURS: per_call(lambda: cell.r_eval(loop)),
        "Monty": per_call(lambda: session.feed_run(loop, external_lookup=host)),
    }
    yield Contest("A call to the host", contenders, {"Monty": 1})


def pandas(stack: ExitStack, _: str) -> Iterator[Contest]:
    warm, cold = stack.enter_context(Pool(preload=["pandas"])), stack.enter_context(Pool(preload=[]))

    def use_warm() -> None:
        with warm.cell() as cell:
            cell.r_exec("import pandas")

    def import_cold() -> list[float]:
        with cold.cell() as cell:
            return [float(cell.run(clocked).stdout)]

    clocked = "import time; began = time.perf_counter(); import pandas; print(time.perf_counter() - began)"
    unconfined = lambda: [float(peers.unconfined(clocked))]  # noqa: E731
    contenders = {
        OURS: batched(use_warm, 60),
        "a cold import": unconfined,
        "a bare fork": lambda: peers.bare_fork(30, "import pandas"),
    }
    yield Contest("New cell with pandas preloaded", contenders, {"a cold import": 1 / 60}, 5)
    contenders = {OURS: import_cold, "unconfined": unconfined}
    yield Contest("A cold import of pandas", contenders, {"unconfined": 1.15}, 30)


def human_eval(stack: ExitStack, supervisor: str) -> Iterator[Contest]:
    template = "{prompt}{canonical_solution}\n{test}\ncheck({entry_point})"
    programs = [template.format(**problem) for problem in read_problems().values()]
    jobs = "".join(json.dumps({"id": number, "code": code}) + "\n" for number, code in enumerate(programs))

    def batch() -> None:
        results = peers.command(
            supervisor, "batch", "--python", sys.executable, "--jobs", "1", "-", stdin=jobs
        )
        expect([json.loads(line)["status"] for line in results.splitlines()], ["ok"] * 164)

    contenders = {
        OURS: timed(batch),
        "bubblewrap": timed(lambda: [peers.bubblewrap(code) for code in programs]),
    }
    yield Contest("HumanEval, one job at a time", contenders, {"bubblewrap": 1 / 3.5}, 3)


_COMPUTATION = """
import time
def fib(n): return n if n < 2 else fib(n - 1) + fib(n - 2)
began = time.perf_counter()
fib(27), {str(n): n * n % 7 for n in range(200_000)}
print(time.perf_counter() - began)
"""


def computation(_: ExitStack, supervisor: str) -> Iterator[Contest]:
    def inside(*options: str) -> Turn:
        return lambda: [float(peers.command(supervisor, *options, "-c", _COMPUTATION))]

    ours = inside("--python", sys.executable)
    contenders = {OURS: ours, "unconfined": lambda: [float(peers.unconfined(_COMPUTATION))]}
    # On shared cores the median of 30 rounds strays by a tenth, which would hide a target of 3%.
    yield Contest("Pure computation", contenders, {"unconfined": 1.03}, 400)
    yield Contest("Pure computation on rustpython", {OURS: inside(), "a cell on cpython": ours}, rounds=3)


def _echo(connection: Connection) -> None:
    while (value := connection.recv()) is not None:
        connection.send(value)


def transfer(stack: ExitStack, _: str) -> Iterator[Contest]:
    near, far = multiprocessing.Pipe()
    multiprocessing.get_context("fork").Process(target=_echo, args=(far,), daemon=True).start()
    stack.callback(near.send, None)
    echo = stack.enter_context(stack.enter_context(Pool()).cell()).r_eval("lambda value: value")

    def piped(value: object) -> object:
        near.send(value)
        return near.recv()

    for title, value, most in (
        ("50 MB of bytes", b"x" * 50_000_000, 1.5),
        ("A million ints", [*range(10**6)], 4),
    ):
        expect(echo(value), value)
        contenders = {OURS: timed(partial(echo, value)), "multiprocessing.Pipe": timed(partial(piped, value))}
        yield Contest(f"{title}, there and back", contenders, {"multiprocessing.Pipe": most})


def start(stack: ExitStack, supervisor: str) -> Iterator[Contest]:
    ours = timed(lambda: peers.command(supervisor, "--python", sys.executable, "-c", "pass"), 5)
    contenders = {OURS: ours, "bubblewrap": timed(lambda: peers.bubblewrap("pass"), 5)}
    yield Contest("The command, cold", contenders, {"bubblewrap": 1.5})

    from_pip = str(Path(sys.executable).with_name("supervisor"))
    embedded = timed(lambda: peers.command(supervisor, "-c", "pass"), 5)
    contenders = {
        OURS: timed(lambda: peers.command(from_pip, "-c", "pass"), 5),
        "cargo's": ours,
        "cargo's on rustpython": embedded,
    }
    yield Contest("The command from pip, cold", contenders, {"cargo's": 1}, 30)

    empty = stack.enter_context(tempfile.NamedTemporaryFile(suffix=".py")).name
    bare = timed(lambda: subprocess.run(["padded-cell-engine", empty], executable=supervisor, check=True), 5)
    contenders = {OURS: embedded, "the engine alone": bare}
    yield Contest("The command on rustpython, cold", contenders, {"the engine alone": 1.5})


def idle(stack: ExitStack, supervisor: str) -> Iterator[Contest]:
    for engine in ("rustpython", "cpython"):
        pool = stack.enter_context(Pool(engine=engine, worker=supervisor))
        crowd = [pool.cell() for _ in range(1000)]
        expect({cell.r_eval("1+1") for cell in crowd}, {2})
        rollups = "".join(Path(f"/proc/{cell.id}/smaps_rollup").read_text() for cell in crowd)
        private = sum(map(int, re.findall(r"Private_\w+: +(\d+)", rollups))) / 1024 / len(crowd)
        print(f"Private memory of each of 1,000 idle cells on {engine}: {private:.2f} MiB", flush=True)
        for cell in crowd:
            cell.close()

    def among(count: int) -> list[float]:
        with ExitStack() as held:
            *_, cell = [held.enter_context(pool.cell()) for _ in range(count)]
            return timed(lambda: cell.r_eval("1+1"), 6000)()[2000:]

    contenders = {OURS: lambda: among(1000), "among 10": lambda: among(10)}
    yield Contest("A call among 1,000 idle cells", contenders, {"among 10": 1.05}, 4)


ALL: list[Contests] = [
    cells,
    calls,
    pandas,
    human_eval,
    computation,
    prints,
    files,
    chart,
    transfer,
    tables,
    start,
    idle,
]
