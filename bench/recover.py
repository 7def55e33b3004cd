"""What `recover` adds to a call. usage: recover.py [PATH/TO/supervisor]

Without a pause, the freeing of one spare competes with the making of the next.
"""

import os
import statistics
import sys
import time
from itertools import chain

from padded_cell import Cell

ROUNDS, CALLS, PAUSE = 15, 10, 0.02
FILE = "open('data', 'wb').write(bytes(50_000_000))"
SESSIONS = {
    "Nothing": "",
    "100 MB in small objects, and a 50 MB file": f"held = [b'%1000d' % n for n in range(97_000)]; {FILE}",
    "100 MB in one object, and a 50 MB file": f"held = b'x' * 100_000_000; {FILE}",
    "400 MB in one object": "held = b'x' * 400_000_000",
}


def milliseconds(cell: Cell, recover: bool, pause: float) -> list[float]:
    times = []
    for _ in range(CALLS):
        if pause:
            time.sleep(pause)
        began = time.perf_counter()
        assert cell.run("1 + 1", recover=recover).value == 2
        times.append((time.perf_counter() - began) * 1000)
    return times


def added(cell: Cell, pause: float) -> str:
    rounds = [(milliseconds(cell, False, pause), milliseconds(cell, True, pause)) for _ in range(ROUNDS)]
    plain, kept = (statistics.median(chain(*side)) for side in zip(*rounds, strict=True))
    return f"{kept - plain:.1f} ({kept / plain:.0f})"


def bare_fork() -> float:
    """Of this process while it holds 100 MB, after a pause."""
    held, times = b"x" * 100_000_000, []
    for _ in range(ROUNDS * CALLS):
        time.sleep(PAUSE)
        began = time.perf_counter()
        child = os.fork() or os._exit(len(held) == 0)
        times.append((time.perf_counter() - began) * 1000)
        os.waitpid(child, 0)
    return statistics.median(times)


def main() -> None:
    engines = [{}, *({"engine": "rustpython", "worker": worker} for worker in sys.argv[1:])]
    print(f"A bare fork with 100 MB: {bare_fork():.1f} ms")
    print("| Engine | The cell holds | After a pause | With no pause |\n" + "| --- " * 4 + "|")
    for engine in engines:
        for name, code in SESSIONS.items():
            with Cell(None, modules=None, **engine) as cell:
                cell.r_exec(code)
                times = f"{added(cell, PAUSE)} | {added(cell, 0)}"
                # The figures count only if the spares were real.
                assert cell.run("import os; os._exit(1)", recover=True).recovered
            print(f"| `{engine.get('engine', 'cpython')}` | {name} | {times} |")


if __name__ == "__main__":
    main()
