"""Times sorting on both engines in one run, and prints RustPython's CPU time as a multiple of CPython's.

Usage: python3 bench/sort.py target/release/supervisor
Exits with 1 if sorting integers costs more than ten times CPython's time.
"""

import argparse
import json
import random
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

COUNT = 300_000
ROUNDS = 3
MOST = 10
BOUNDED = ("sorted(ints)", "ints.sort()")


def best_time(items: list[object], sort: Callable[..., object]) -> float:
    times = []
    for _ in range(ROUNDS):
        copy = items.copy()
        start = time.process_time()
        sort(copy)
        times.append(time.process_time() - start)
    return min(times)


def measure() -> dict[str, float]:
    """Runs in a cell, so start-up is not counted."""
    numbers = list(range(COUNT))
    random.Random(1).shuffle(numbers)
    return {
        "sorted(ints)": best_time([*numbers], sorted),
        "ints.sort()": best_time([*numbers], list.sort),
        "sorted(strs)": best_time([str(n) for n in numbers], sorted),
        "sorted(pairs)": best_time([(n % 1000, n) for n in numbers], sorted),
        "sorted(ints, key=abs)": best_time([*numbers], lambda items: sorted(items, key=abs)),
    }


def measure_in_cell(*command: str) -> dict[str, float]:
    code = f"__name__ = 'sort'\n{Path(__file__).read_text()}\nprint(json.dumps(measure()))"
    result = subprocess.run([*command, "-c", code], stdout=subprocess.PIPE)
    if result.returncode:
        sys.exit(f"{' '.join(command)} exited with {result.returncode}")
    times: dict[str, float] = json.loads(result.stdout)
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("supervisor", help="the path of the command")
    command = parser.parse_args().supervisor
    embedded = measure_in_cell(command)
    cpython = measure_in_cell(command, "--engine", "cpython")
    print(f"{f'{COUNT:,} shuffled items':24}{'rustpython':>12}{'cpython':>12}{'ratio':>8}")
    for case, seconds in embedded.items():
        print(f"{case:24}{seconds * 1e3:9.0f} ms{cpython[case] * 1e3:9.0f} ms{seconds / cpython[case]:8.1f}")
    return int(any(embedded[case] > MOST * cpython[case] for case in BOUNDED))


if __name__ == "__main__":
    sys.exit(main())
