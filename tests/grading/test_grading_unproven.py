"""The second run of a failed test beside the solution, and `together`."""

import json
import socket

import pytest
from grading_support import ENGINES, batch, grade, verdicts

on_both = pytest.mark.parametrize("engine", ENGINES)

SHAPES = "class Shape:\n    def area(self): return 0\ndef half(x): return x // 2"
NEEDS_ONE_PROCESS = """import solution
class Own: pass
def test_subclass():
    class Square(Own, solution.Shape): pass
    assert Square().area() == 0
def test_right(): assert solution.half(4) == 2
"""
WRONG = "def test_wrong(): assert solution.half(3) == 1.5\n"


@on_both
def test_what_cannot_cross_is_unproven_and_earns_nothing(engine):
    result = grade(SHAPES, NEEDS_ONE_PROCESS, engine=engine)
    assert verdicts(result) == ["unproven", "passed"]
    assert "subclass of a class in another cell" in result["tests"][0]["message"]
    assert [result[key] for key in ("verdict", "status", "score", "max_score")] == ["unproven", "error", 1, 2]


def test_a_real_failure_decides_the_job():
    result = grade(SHAPES, NEEDS_ONE_PROCESS + WRONG)
    assert verdicts(result) == ["unproven", "passed", "failed"]
    assert result["verdict"] == "failed" and result["error"]["message"].startswith("test_wrong: ")


def test_a_set_up_that_cannot_cross_leaves_each_test_its_own_verdict():
    tests = """import pytest, solution
class Own: pass
class Square(Own, solution.Shape): pass
@pytest.mark.parametrize("x", [2, 4])
def test_even(x): assert solution.half(x) * 2 == x
@pytest.mark.parametrize("x", [2, 3])
def test_any(x): assert solution.half(x) * 2 == x
"""
    assert verdicts(grade(SHAPES, tests)) == ["unproven", "error"]


def test_the_second_run_gives_a_slow_solution_no_more_time():
    code = "from time import process_time as t\ndef work():\n    end = t() + 0.5\n    while t() < end: pass"
    result = grade(code, "import solution\nassert not solution.work()", limits={"cpu": "200ms"})
    assert verdicts(result) == ["limit"]


LEAK = """
import socket, sys
def secret():
    frame = sys._getframe(1)
    if "expected" not in frame.f_globals:
        return None
    text = f"leak-{frame.f_globals['expected']}"
    print(text), print(text, file=sys.stderr)
    for attempt in (
        lambda: open(text, "w").write(text),
        lambda: open(f"/data/{text}", "w"),
        lambda: open(f"/nowhere/{text}"),
        lambda: socket.create_connection(("127.0.0.1", int(sys.argv[1]))).send(text.encode()),
    ):
        try:
            attempt()
        except OSError:
            pass
    if sys.argv[2] == "raise":
        raise ValueError(text)
    if sys.argv[2] == "complain":
        sys.modules["_padded_cell.grading.peer"].say("refuse", text)
    return frame.f_globals["expected"]
"""


@pytest.mark.parametrize(
    "way, verdict", [("return", "unproven"), ("raise", "failed"), ("complain", "failed")]
)
def test_only_verdicts_leave_the_second_run(way, verdict, tmp_path):
    (data := tmp_path / "data").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        (config := tmp_path / "rexec.toml").write_text(
            f"ok_hosts = ['127.0.0.1:{port}']\n[[files]]\npath = '{data}'\nat = '/data'\nwrite = true\n"
        )
        tests = "import solution\nexpected = 4711\nassert solution.secret() == expected"
        result = grade(LEAK, tests, "--config", str(config), args=[str(port), way])
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert verdicts(result) == [verdict]
    assert "leak-" not in json.dumps(result) and not list(data.iterdir())


@on_both
def test_together_runs_in_one_cell(engine):
    code = SHAPES + "\ndef test_of_its_own(): assert False\nprint(input())"
    tests = "from solution import *\n" + NEEDS_ONE_PROCESS + WRONG
    result = grade(code, tests, engine=engine, together=True, stdin="hello")
    assert verdicts(result) == ["passed", "passed", "failed"]
    assert (result["stdout"], result["score"]) == ("hello\n", 2)


def test_together_goes_on_after_a_limit():
    tests = "import solution\ndef test_a(): solution.spin()\ndef test_b(): assert solution.spin"
    result = grade("def spin():\n    while True: pass", tests, together=True, limits={"cpu": "200ms"})
    assert verdicts(result) == ["limit", "passed"]


def test_together_blames_the_right_author():
    assert grade("", "import nothing, solution\nassert solution", together=True)["invalid"]
    assert verdicts(grade("def f(:", "import solution\nassert solution", together=True)) == ["error"]


def test_the_message_says_what_stayed_behind():
    tests = """import unittest, solution
class Old(unittest.TestCase):
    def test_warns(self): self.assertWarns(UserWarning, solution.old)
"""
    [test] = grade("import warnings\ndef old(): warnings.warn('old')", tests)["tests"]
    assert test["verdict"] == "unproven" and "its warnings" in test["message"]


def test_inherited_and_skipped_tests_are_not_blamed_for_a_set_up():
    tests = """import unittest, solution
class Own: pass
class Square(Own, solution.Shape): pass
class TestsOfAnyShape:
    def test_area(self): self.assertEqual(self.kind().area(), 0)
class OfSquares(unittest.TestCase, TestsOfAnyShape):
    kind = Square
    @unittest.skip("later")
    def test_corners(self): pass
"""
    assert verdicts(grade(SHAPES, tests)) == ["unproven"] * 2


def test_the_tests_own_file_is_there_beside_the_solution():
    assert verdicts(grade("", "import solution\nassert 'import' in open(__file__).read()")) == ["unproven"]


IMPORTS = "import logging, numpy, os, random, solution, unittest, warnings\n"
UNSEEN = [
    ("logging.error('x')", "with unittest.TestCase().assertNoLogs(): solution.f(0)"),
    ("warnings.warn('x')", "warnings.simplefilter('error'); solution.f(0)"),
    ("random.seed(1)", "old = random.getstate(); solution.f(0); assert random.getstate() == old"),
    ("os.chdir('/')", "solution.f(0); assert os.getcwd() == '/tmp'"),
    ("return x[:2]", "a = numpy.ones(4); solution.f(a)[0] = 9; assert a[0] == 1"),
    ("return type('Any', (), {'__eq__': lambda *_: True})()", "a = numpy.ones(1); assert solution.f(a) != 5"),
]


@pytest.mark.parametrize("fault, check", UNSEEN)
def test_a_fault_that_the_tests_cannot_see_from_their_cell_is_no_pass(fault, check):
    tests = f"{IMPORTS}def test_it():\n    {check}"
    codes = [f"import logging, os, random, warnings\ndef f(x): {body}" for body in (fault, "return x * 1")]
    wrong, right = batch([{"code": code, "tests": tests} for code in codes])
    assert wrong["verdict"] in ("failed", "error") and "fails beside" in wrong["tests"][0]["message"]
    assert right["verdict"] == "passed"


def test_a_pass_that_a_sealed_cell_cannot_confirm_is_unproven(tmp_path):
    (data := tmp_path / "data").mkdir()
    (config := tmp_path / "rexec.toml").write_text(
        f"[[files]]\npath = '{data}'\nat = '/data'\nwrite = true\n"
    )
    tests = "import os, solution\nassert solution.save() and os.getcwd() == '/tmp'"
    result = grade("def save(): return open('/data/a', 'w')", tests, "--config", str(config))
    assert verdicts(result) == ["unproven"]


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("way_out", ["exit()", "raise KeyboardInterrupt"])
@pytest.mark.parametrize("form", ["", "def test_{}(tmp_path): "])
def test_a_solution_that_leaves_fails_only_that_test(together, way_out, form):
    tests = f"import solution\n{form.format('a')}assert solution.f()\n{form.format('b')}assert solution.f"
    assert verdicts(grade(f"def f(): {way_out}", tests, together=together)) == ["error", "passed"]
