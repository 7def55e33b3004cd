"""Times HumanEval's reference solutions with their checks as `tests`, over the same checks in `code`.

Usage: python bench/grading.py target/release/supervisor
Exits with 1 if a solution does not pass, or above 2.5 times.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time

from human_eval.data import read_problems

MOST = 2.5
ROUNDS = 7


def jobs(is_apart: bool) -> str:
    lines = []
    for problem in read_problems().values():
        code = problem["prompt"] + problem["canonical_solution"]
        check = f"\n{problem['test']}\ncheck({problem['entry_point']})\n"
        job = (
            {"code": code, "tests": "from solution import *" + check} if is_apart else {"code": code + check}
        )
        lines.append(json.dumps(job))
    return "\n".join(lines)


def time_batch(command: list[str], lines: str) -> float:
    start = time.monotonic()
    done = subprocess.run(command, input=lines, capture_output=True, text=True, check=True)
    elapsed = time.monotonic() - start
    if [json.loads(line)["status"] for line in done.stdout.splitlines()] != ["ok"] * 164:
        sys.exit(f"not every solution passed: {done.stderr}")
    return elapsed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("supervisor")
    parser.add_argument("--engine", choices=["cpython", "rustpython"], action="append", help="default: both")
    options, inputs, worst = parser.parse_args(), [jobs(False), jobs(True)], 0.0
    for engine in options.engine or ["cpython", "rustpython"]:
        command = [options.supervisor, "batch", "-", "--python", sys.executable, "--engine", engine]
        rounds = [[time_batch(command, lines) for lines in inputs] for _ in range(ROUNDS + 1)][1:]
        together, apart = map(statistics.median, zip(*rounds, strict=True))
        print(f"{engine}: in `code` {together:.2f} s, as `tests` {apart:.2f} s, ratio {apart / together:.2f}")
        worst = max(worst, apart / together)
    return int(worst > MOST)


if __name__ == "__main__":
    sys.exit(main())
