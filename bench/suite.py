"""Measures how `tests` treat the right solutions of somebody else's suite, and wrong ones made from them.

Usage: python bench/suite.py target/release/supervisor SUITE.jsonl[.gz] [options for `supervisor batch`]

Each line of the suite has an `id`, a right `solution` and its `test`, which uses `unittest` or plain
assertions. Only the tasks that pass with both in one process count, and that process is a cell too. Exits
with 1 if fewer than 97% of those are `passed`, if any other is not `unproven`, or if a wrong solution is
`passed` or `unproven`.
"""

import argparse
import ast
import gzip
import json
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

LEAST_SHARE = 0.97
RUN_ALL = """
import sys as _sys, unittest as _unittest
_tests = _unittest.defaultTestLoader.loadTestsFromModule(_sys.modules["__main__"])
_sys.exit(not _unittest.TextTestRunner().run(_tests).wasSuccessful())
"""
OPPOSITES: dict[type, type] = {
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Add, ast.Div: ast.Mult},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.In: ast.NotIn},
}

Task = dict[str, Any]


def read_suite(path: Path) -> list[Task]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
        return [json.loads(line) for line in file if line.strip()]


def tests_of(task: Task) -> str:
    return f"from solution import *\n{task['test']}"


def mutated(task: Task) -> Task:
    """With one operator, number, text or condition changed, and the same one every time."""
    tree = ast.parse(task["solution"])
    statements = [node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)]
    nodes = [node for node in ast.walk(tree) if node not in statements]
    random.Random(task["id"]).shuffle(nodes)
    for node in nodes:
        if isinstance(node, ast.BinOp) and type(node.op) in OPPOSITES:
            node.op = OPPOSITES[type(node.op)]()
        elif isinstance(node, ast.Compare) and type(node.ops[0]) in OPPOSITES:
            node.ops[0] = OPPOSITES[type(node.ops[0])]()
        elif isinstance(node, ast.Constant) and isinstance(node.value, int | float | str):
            node.value = node.value + "x" if isinstance(node.value, str) else node.value + 1
        elif isinstance(node, ast.If):
            node.test = ast.UnaryOp(ast.Not(), node.test)
        else:
            continue
        break
    return {**task, "solution": ast.unparse(tree)}


def run(command: list[str], jobs: list[Task]) -> list[Task]:
    done = subprocess.run(command, input="\n".join(map(json.dumps, jobs)), stdout=subprocess.PIPE, text=True)
    if done.returncode not in (0, 1):
        sys.exit(done.returncode)
    return [json.loads(line) for line in done.stdout.splitlines()]


def sift(command: list[str], tasks: list[Task], should_pass: bool) -> list[Task]:
    """Those that pass in one process, or those that fail there."""
    jobs = [{"code": tests_of(task) + RUN_ALL, "files": {"solution.py": task["solution"]}} for task in tasks]
    pairs = zip(tasks, run(command, jobs), strict=True)
    return [task for task, result in pairs if (result["status"] == "ok") == should_pass]


def grade(command: list[str], tasks: list[Task], expected: tuple[str, ...]) -> Counter[str]:
    jobs = [{"code": task["solution"], "tests": tests_of(task)} for task in tasks]
    verdicts = Counter[str]()
    for task, result in zip(tasks, run(command, jobs), strict=True):
        verdicts[verdict := result.get("verdict", "invalid")] += 1
        if verdict not in expected:
            print(task["id"], verdict, (result["error"] or {}).get("message", ""))
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("supervisor")
    parser.add_argument("suite", type=Path)
    parser.add_argument("--mutate", action="store_true", help="grade a wrong solution for each task too")
    options, rest = parser.parse_known_args()
    command, tasks = [options.supervisor, "batch", "-", *rest], read_suite(options.suite)
    right = sift(command, tasks, should_pass=True)
    verdicts = grade(command, right, ("passed",))
    print(f"{len(right)} of {len(tasks)} right solutions pass in one process. As `tests`: {dict(verdicts)}")
    is_fair = verdicts["passed"] >= LEAST_SHARE * len(right) > 0 and set(verdicts) <= {"passed", "unproven"}
    if options.mutate:
        wrong = sift(command, list(map(mutated, right)), should_pass=False)
        verdicts = grade(command, wrong, ("failed", "error", "limit"))
        print(f"{len(wrong)} mutated solutions fail in one process. As `tests`: {dict(verdicts)}")
        is_fair &= not verdicts["passed"] + verdicts["unproven"]
    return int(not is_fair)


if __name__ == "__main__":
    sys.exit(main())
