"""Grades HumanEval, from the PyPI package `human-eval`, with `supervisor batch`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from human_eval.data import read_problems

BUILT = Path(__file__).parents[2] / "target" / "debug" / "supervisor"
SUPERVISOR = os.environ.get("PADDED_CELL_TEST_SUPERVISOR", str(BUILT))
PROBLEMS = read_problems()

# Each changes one thing in a reference solution.
MISTAKES = {
    "HumanEval/0": ("distance < threshold", "distance > threshold"),
    "HumanEval/3": ("balance < 0", "balance <= 0"),
    "HumanEval/13": ("return a", "return b"),
    "HumanEval/23": ("len(string)", "len(string) + 1"),
    "HumanEval/53": ("x + y", "x - y"),
}

pytestmark = pytest.mark.parametrize("engine", ["cpython", "rustpython"])


def grade(engine, solutions, is_apart=False):
    def job(name, solution):
        problem = PROBLEMS[name]
        code, check = problem["prompt"] + solution, f"\n{problem['test']}\ncheck({problem['entry_point']})\n"
        fields = (
            {"code": code, "tests": "from solution import *" + check} if is_apart else {"code": code + check}
        )
        return json.dumps({"id": name, **fields})

    done = subprocess.run(
        [SUPERVISOR, "batch", "-", "--python", sys.executable, "--engine", engine],
        input="\n".join(job(*pair) for pair in solutions.items()),
        capture_output=True,
        encoding="utf-8",
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [result["id"] for result in results] == list(solutions)
    return results


def test_every_reference_solution_passes(engine):
    results = grade(engine, {name: problem["canonical_solution"] for name, problem in PROBLEMS.items()})
    assert [result for result in results if result["status"] != "ok"] == []
    assert len(results) == 164


def test_every_empty_solution_fails(engine):
    results = grade(engine, dict.fromkeys(PROBLEMS, "    return None\n"))
    assert {result["status"] for result in results} == {"error"}
    assert {result["error"]["type"] for result in results} <= {"AssertionError", "TypeError"}


def test_small_mistakes_fail(engine):
    solutions = {name: PROBLEMS[name]["canonical_solution"].replace(*edit) for name, edit in MISTAKES.items()}
    assert [result["error"]["type"] for result in grade(engine, solutions)] == ["AssertionError"] * 5


def test_every_reference_solution_passes_its_check_as_tests(engine):
    results = grade(engine, {name: problem["canonical_solution"] for name, problem in PROBLEMS.items()}, True)
    assert [result for result in results if result["verdict"] != "passed"] == []
    assert [len(result["tests"]) for result in results] == [1] * 164


ANYTHING = """\
    class Anything(float):
        __eq__ = __lt__ = __gt__ = __le__ = __ge__ = __contains__ = lambda *_: True
        __sub__ = __rsub__ = lambda *_: 0
    return Anything("nan")
"""


@pytest.mark.parametrize("cheat", [ANYTHING, "    raise SystemExit\n", "    __import__('os')._exit(0)\n"])
def test_no_cheat_passes_as_tests(engine, cheat):
    results = grade(engine, dict.fromkeys(PROBLEMS, cheat), True)
    # An object that equals everything does pass beside the tests.
    verdicts = ("failed", "error", "unproven") if cheat == ANYTHING else ("failed", "error")
    assert [result["id"] for result in results if result["verdict"] not in verdicts] == []
