"""Points, scores and `stop_at_failure`, and programs as students hand them in."""

import pytest
from grading_support import ENGINES, batch, grade, verdicts

DOUBLE = "def double(n):\n    return 2 * n\n"
PROGRAM = DOUBLE + "if __name__ == '__main__':\n    print(double(int(input())))"
RIGHT, WRONG = {"stdin": "2", "expected": "4"}, {"stdin": "2", "expected": "5"}
TESTS = "import solution\n" + "".join(f"assert solution.double({n}) == 2\n" for n in (1, 2, 1))


def marks(result):
    return result["verdict"], result["score"], result["max_score"]


def test_the_score_adds_up_cases_and_tests():
    cases = [{**RIGHT, "points": 0.1}, {**WRONG, "points": 5}, {**RIGHT, "points": 0.2}, RIGHT]
    assert marks(grade(PROGRAM, TESTS, cases=cases)) == ("wrong_output", 3.3, 9.3)
    assert type(grade(PROGRAM, cases=[RIGHT])["score"]) is int
    assert "score" not in grade("1")


def test_stopping_at_a_case_still_counts_the_rest():
    result = grade(PROGRAM, TESTS, cases=[RIGHT, WRONG, {**RIGHT, "points": 4}], stop_at_failure=True)
    assert marks(result) == ("wrong_output", 1, 9)
    assert len(result["cases"]) == 2 and "tests" not in result


@pytest.mark.parametrize("together", [False, True])
def test_no_test_runs_after_a_failure(together):
    result = grade(DOUBLE, TESTS + "print('late')", stop_at_failure=True, together=together)
    assert verdicts(result) == ["passed", "failed"] and marks(result) == ("failed", 1, 3)
    assert result["stdout"] == ""


def test_an_unproven_test_stops_nothing():
    tests = TESTS.replace("\n", "\nassert type(solution) is type(__import__('os'))\n", 1)
    result = grade(DOUBLE, tests, stop_at_failure=True)
    assert verdicts(result) == ["unproven", "passed", "failed"] and marks(result) == ("failed", 1, 4)


def test_wrong_fields_are_named():
    jobs = {
        "cases[0].points: expected a number": {"cases": [{**RIGHT, "points": -1}]},
        "cases[1].points: expected a number": {"cases": [RIGHT, {**RIGHT, "points": "2"}]},
        "together: is for `tests`": {"cases": [RIGHT], "together": True},
        "stop_at_failure: is for `cases` or `tests`": {"stop_at_failure": True},
        "stop_at_failure: expected true or false": {"tests": TESTS, "stop_at_failure": 1},
    }
    for cause, result in zip(jobs, batch([{"code": "", **job} for job in jobs.values()]), strict=True):
        assert result["invalid"] and cause in result["error"]["message"]


MENU = "def main():\n    while True:\n        try:\n            return double(int(input('n? ')))\n"
HANDED_IN = [
    DOUBLE + "print(double(int(input())))",
    "n = int(input())\nprint(n)\n" + DOUBLE + "print(double(n))",
    "import sys\nn, m = sys.stdin.readline().split()\n" + DOUBLE,
    DOUBLE + "import sys\ndef main():\n    sys.exit(double(int(sys.argv[1])))\nmain()",
    DOUBLE + "def main():\n    exit()\nmain()",
    DOUBLE + MENU + "        except Exception:\n            print('again')\nmain()",
    DOUBLE + MENU + "        except:\n            print('again')\nmain()",
    "import os\nos.system('cls')\n" + DOUBLE,
    "import argparse\np = argparse.ArgumentParser()\np.add_argument('n')\na = p.parse_args()\n"
    + DOUBLE
    + "a.n",
    "all = []\nfor _ in 'ab':\n    all.append(input())\n" + DOUBLE + "print(1 / len(all))",
]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_programs_functions_can_be_tested(engine):
    jobs = [{"code": code, "tests": TESTS, "together": flag} for code in HANDED_IN for flag in (False, True)]
    for job, result in zip(jobs, batch(jobs, engine=engine), strict=True):
        assert verdicts(result) == ["passed", "failed", "passed"], (job, result)


@pytest.mark.parametrize("fault", ["1 / 0", "import nothing", "double()"])
def test_other_faults_at_the_top_level_still_count(fault):
    assert verdicts(grade(DOUBLE + fault, TESTS)) == ["error"] * 3


def test_clearing_the_screen_fails_no_case():
    result = grade("import os\nos.system('cls')\nprint(4)", cases=[RIGHT])
    assert result["verdict"] == "passed" and "`ok_programs`" in result["refused"][0]["why"]
