"""A job's `compare` and `args`, and a case's `name`."""

import pytest
from grading_support import ENGINES, grade

FACTORS = """
def check(input, expected, actual):
    a, b = map(int, actual.split())
    return a * b == int(input) and min(a, b) > 1, f"not like {expected}"
"""


def findings(code, cases, engine="cpython", **fields):
    result = grade(code, engine=engine, cases=cases, **fields)
    return [(case["verdict"], case.get("message")) for case in result["cases"]]


@pytest.mark.parametrize(
    "tolerance, expected",
    [
        (0.01, [True, True]),
        ({"absolute": 0.01}, [True, False]),
        ({"relative": 0.01}, [False, True]),
        (0, [False] * 2),
    ],
)
def test_a_tolerance_is_absolute_or_relative(tolerance, expected):
    cases = [{"stdin": "0.005", "expected": "0.001"}, {"stdin": "1001.0", "expected": "1000.0"}]
    found = findings("print(input())", cases, compare={"tolerance": tolerance})
    assert [verdict == "passed" for verdict, _ in found] == expected


@pytest.mark.parametrize("engine", ENGINES)
def test_a_checker_judges_in_a_cell_of_its_own(engine):
    cases = [{"args": [output], "stdin": "12", "expected": "2 6"} for output in ("3 4", "1 12", "twelve")]
    checker = FACTORS + "import os; assert os.listdir() == []"
    found = findings(
        "import sys; print(sys.argv[1])", cases, engine, compare={"checker": checker}, files={"a": ""}
    )
    assert found[:2] == [("passed", "not like 2 6"), ("wrong_output", "not like 2 6")]
    assert found[2][0] == "wrong_output" and "the checker failed on it: ValueError" in found[2][1]


@pytest.mark.parametrize("engine", ENGINES)
def test_prompts_can_be_left_out(engine):
    code, cases = "print(input('a? ') + input())", [{"name": "two\nlines", "stdin": "1\n2", "expected": "12"}]
    assert findings(code, cases, engine) == [("wrong_output", 'line 1: expected "12", found "a? 12"')]
    result = grade(code, engine=engine, cases=cases, compare={"ignore_prompts": True})
    assert (result["verdict"], result["stderr"], result["cases"][0]["name"]) == (
        "passed",
        "a? ",
        "two\nlines",
    )


def test_a_case_has_the_jobs_arguments_or_its_own():
    code, cases = (
        "import sys; print(*sys.argv)",
        [{"expected": "main.py é -x"}, {"args": [], "expected": "main.py"}],
    )
    assert grade(code, args=["é", "-x"], cases=cases)["verdict"] == "passed"
    assert grade(code, args=["a b"])["stdout"] == "main.py a b\n"


@pytest.mark.parametrize("printed, x, verdict", [(1, 1, "passed"), (0, 0, "wrong_output"), (1, 0, "failed")])
def test_cases_and_tests_go_together(printed, x, verdict):
    result = grade(
        f"print({printed}); x = {x}", "import solution\nassert solution.x", cases=[{"expected": "1"}]
    )
    assert (result["verdict"], len(result["cases"]), len(result["tests"])) == (verdict, 1, 1)


@pytest.mark.parametrize(
    "fields, cause",
    [
        (
            {"compare": {"tolerance": -1}},
            "compare.tolerance: expected a number that is not negative, found -1",
        ),
        ({"compare": {"tolerance": "1e-6"}}, "compare.tolerance: expected a number"),
        (
            {"compare": {"tolerance": {"abs": 1}}},
            "compare.tolerance.abs: unknown field; use absolute, relative",
        ),
        ({"compare": {"tolerance": 1, "checker": ""}}, "compare: can have only one of"),
        ({"compare": {"ignore_prompts": 1}}, "compare.ignore_prompts: expected true or false"),
        ({"compare": {}, "cases": None}, "compare: is for `cases`"),
        ({"compare": {"checker": "def check(:"}}, "compare.checker: SyntaxError"),
        ({"compare": {"checker": ""}}, "compare.checker: must define `check(input, expected, actual)`"),
        ({"compare": {"checker": "def check(a): pass"}}, "compare.checker: must define `check("),
        ({"compare": {"checker": "def check(*_): pass"}}, "must return True or False"),
        ({"args": [1]}, "args[0]: expected a string, found 1"),
    ],
)
def test_a_wrong_field_is_named(fields, cause):
    result = grade("", **{"cases": [{"expected": ""}], **fields})
    assert result["invalid"] and cause in result["error"]["message"]
