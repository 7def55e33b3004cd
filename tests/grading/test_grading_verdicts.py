"""The verdict, message and time of each test."""

import pytest
from grading_support import ENGINES, grade, verdicts
from padded_cell import Pool

on_both = pytest.mark.parametrize("engine", ENGINES)

UNRULY = """
import os, signal, time
calls = []
def fine():
    calls.append(1)
    return len(calls)
def spin():
    while True: pass
def sleep():
    time.sleep(60)
def hoard():
    return len([b"x" * (n << 20) for n in range(40)])
def shout():
    while True: print("x" * 1000)
def die():
    os.kill(os.getpid(), signal.SIGKILL)
def endless():
    while True:
        yield sum(range(100_000))
"""
LIMITS = {"cpu": "1s", "wall": "4s", "memory": "128MiB", "output": "10kB"}


@on_both
def test_each_limit_fails_one_test(engine):
    calls = ["spin()", "sleep()", "hoard()", "shout()", "die()", "list(endless())"]
    tests = "from solution import *\n" + "".join(
        f"def test_{n}():\n    try: {call}\n    except BaseException: pass\n"
        f"def test_after_{n}(): assert fine()\n"
        for n, call in enumerate(calls)
    )
    result = grade(UNRULY, tests, engine=engine, limits=LIMITS)
    assert verdicts(result)[1::2] == ["passed"] * 6
    endings = [(test["verdict"], test["limit"]) for test in result["tests"][::2]]
    assert endings[1:5] == [("limit", "wall"), ("limit", "memory"), ("limit", "output"), ("crashed", None)]
    assert {endings[0], endings[5]} <= {("limit", "cpu"), ("limit", "wall")}
    assert (result["verdict"], result["status"], result["limit"]) == ("limit", "limit", endings[0][1])
    assert result["tests"][2]["message"] == "the solution passed its `wall` limit"
    assert len(result["stdout"]) == 10_000


@on_both
def test_statements_keep_their_state_across_a_limit(engine):
    tests = "from solution import *\nassert fine() == 1\nassert die()\nassert fine() == 2\nassert fine() == 9"
    result = grade(UNRULY, tests, engine=engine)
    assert verdicts(result) == ["passed", "crashed", "passed", "failed"]
    assert result["tests"][3]["name"] == "line 5: assert fine() == 9"
    assert result["tests"][3]["message"] == "assert 3 == 9 (tests line 5: assert fine() == 9)"


@pytest.mark.parametrize("opening", ["import unittest", "import unittest, pytest"])
def test_unittests_verdicts_with_either_runner(opening):
    tests = f"""{opening}
import solution
class A(unittest.TestCase):
    @classmethod
    def setUpClass(cls): cls.first = solution.fine()
    def test_1(self): solution.die()
    def test_2(self): self.assertEqual(self.first, 1)
    def test_3(self): self.assertEqual(solution.fine(), 0)
    def test_4(self): solution.missing
    @unittest.skip("later")
    def test_5(self): pass
    @unittest.expectedFailure
    def test_6(self): self.fail()
    def test_7(self):
        for n in range(3):
            with self.subTest(n=n): self.assertNotEqual(n, 1)
class B(unittest.TestCase):
    @classmethod
    def setUpClass(cls): 1 / 0
    def test_1(self): pass
    def test_2(self): pass
class C(unittest.TestCase):
    def test_1(self): pass
unittest.main()
"""
    result = grade(UNRULY, tests)
    expected = "crashed passed failed error skipped skipped failed error error passed"
    assert verdicts(result) == expected.split()
    assert [test["name"] for test in result["tests"]][6:8] == ["A.test_7", "B.test_1"]
    assert "ZeroDivisionError" in result["tests"][8]["message"]


def test_pytests_verdicts():
    tests = """
import pytest, solution
@pytest.mark.parametrize("name", ["fine", "die", "missing"])
def test_call(name): getattr(solution, name)()
def test_raises():
    with pytest.raises(ValueError): solution.fine()
def test_fixture(nothing): pass
@pytest.mark.xfail
def test_known(): assert False
async def test_async(): assert False
def test_returns(): return False
"""
    result = grade(UNRULY, tests)
    assert verdicts(result) == "passed crashed error failed error skipped failed failed".split()
    assert result["tests"][1]["name"] == "test_call[die]" and result["stdout"] == ""


@on_both
def test_limits_and_times_are_for_each_test(engine):
    code = "from time import process_time as t\ndef work():\n    end = t() + 0.4\n    while t() < end: pass"
    tests = (
        "import solution\n"
        + "assert not solution.work()\n" * 3
        + "assert not (solution.work(), solution.work())"
    )
    result = grade(code, tests, engine=engine, limits={"cpu": "700ms"})
    assert verdicts(result) == ["passed"] * 3 + ["limit"]
    assert all(400 <= test["usage"]["cpu_ms"] for test in result["tests"])
    assert result["usage"]["cpu_ms"] >= sum(test["usage"]["cpu_ms"] for test in result["tests"])


def test_the_tests_own_limit_fails_one_test():
    tests = "import solution\ndef test_a():\n    while True: pass\ndef test_b(): assert solution.x == 1"
    result = grade("x = 1", tests, "--set", "limits.cpu=500ms")
    assert verdicts(result) == ["limit", "passed"]
    assert result["tests"][0]["message"] == "the tests' cell passed its `cpu` limit"


@on_both
@pytest.mark.parametrize(
    "code, verdict, cause",
    [
        ("def f(:", "error", "SyntaxError"),
        ("input()", "error", "EOFError"),
        ("while 1: pass", "limit", "`cpu`"),
    ],
)
def test_a_module_that_cannot_be_imported_fails_every_test(engine, code, verdict, cause):
    tests = "from solution import f\nassert f()\ndef test_a(): pass\nclass TestB:\n    def test_c(self): pass"
    result = grade(code, tests, engine=engine, limits={"cpu": "500ms"})
    assert [test["name"] for test in result["tests"]] == ["line 2: assert f()", "test_a", "TestB.test_c"]
    assert all(test["verdict"] == verdict and cause in test["message"] for test in result["tests"])


@pytest.mark.parametrize(
    "tests, cause",
    [
        ("assert (", "tests: SyntaxError"),
        ("", "tests: has no test"),
        ("import solution\ndef check(f):\n    assert f()", "tests: has no test"),
        ("import nothing, solution\nassert solution", "tests: ModuleNotFoundError"),
        ("def test_a(capsys): pass", "tests: fixtures and set-up functions need pytest"),
        ("for n in range(10_001): globals()[f'test_{n}'] = lambda: None", "more than 10000 tests"),
    ],
)
def test_tests_that_cannot_run_blame_no_solution(tests, cause):
    result = grade("", tests, "--set", "ok_path=[]")
    assert result["invalid"] and cause in result["error"]["message"]


@pytest.mark.parametrize(
    "tests, expected",
    [
        ("def test_a():\n    yield", ["error"]),
        ("assert True\nsolution.missing", ["passed", "error"]),
        ("import os\ndef test_a(): os._exit(0)\ndef test_b(): pass", ["error", "passed"]),
        ("import sys\nassert True\nsys.exit(0)", ["passed", "passed"]),
        ("def test_a(): pass\ntest_a()\nif __name__ == '__main__':\n    test_a()", ["passed"]),
    ],
)
def test_odd_tests(tests, expected):
    assert verdicts(grade("", f"import solution\n{tests}")) == expected


def test_skipping_everything_is_no_pass():
    assert grade("", "import unittest\ndef test_a(): raise unittest.SkipTest")["verdict"] == "skipped"


@on_both
def test_the_solution_has_the_jobs_input_and_the_tests_folder(engine):
    code = "import sys\ndef save():\n    print('saving'); open('out', 'w').write(input() + sys.argv[1])"
    tests = "import solution\nsolution.save()\nassert solution.open('out').read() == 'ab'\nassert open('out')"
    result = grade(code, tests, engine=engine, stdin="a", args=["b"])
    assert verdicts(result) == ["passed", "passed"] and result["stdout"] == "saving\n"


@pytest.mark.parametrize(
    "policy", ["profile=classic", "language.restricted=true", 'language.ok_modules=["math"]']
)
def test_the_policy_holds_in_both_cells(policy):
    code = (
        "def add(a, b):\n    return [a + b]\ndef escape():\n    import socket\n    return open('/etc/passwd')"
    )
    tests = "import solution\nassert solution.add(1, 2) == [3]\nassert solution.escape()"
    assert verdicts(grade(code, tests, "--set", policy)) == ["passed", "error"]


@pytest.mark.parametrize(
    "words",
    [
        "('end', 'passed', None)",
        "('ask', None)",
        "('ask', (['return', ('named', 'os', '_exit')], [], [], [], [], [], True, False))",
        "('ask', (['return', ('yours', 1)], [], [], [], [], [], True, False))",
        "('ask', (['return', True], [], [(1, 'list', None)], [], [], [], True, False))",
        "('ask', (['return', object()], [], [], [], [], [], True, False))",
        "('ask', (['return', ('pickle', 1, b'I1\\n.')], [], [], [], [], [], True, False))",
        "('ask', (['import', None, 'os'], [], [], [], [], [], True, False))",
    ],
)
def test_a_solution_that_speaks_for_itself_fails(words):
    code = f"""
import sys
def f():
    bastions, channel = sys.modules['_padded_cell.talk.bastions'], sys.modules['_padded_cell.talk.channel']
    bastions.ask_host(channel.SAY, 0, {words})
    raise SystemExit
def g():
    return 1
"""
    result = grade(code, "import solution\nassert solution.f()")
    assert verdicts(result) in (["error"], ["unproven"]) and result["score"] == 0


def test_what_the_tests_let_go_of_is_freed():
    code = "class Big:\n    def __init__(self): self.data = b'x' * (20 << 20)\n"
    code += "def big(): return [b'y' * (5 << 20)]"
    tests = "import solution\nfor _ in range(30):\n    assert solution.Big() and solution.big()"
    assert verdicts(grade(code, tests, limits={"memory": "128MiB"})) == ["passed"]


def test_a_pool_of_one_cell_is_enough():
    job = {"code": "x = 1", "tests": "import solution\nassert solution.x == 1"}
    with Pool(max_cells=1) as pool:
        assert [result["verdict"] for result in pool.map([job] * 8, workers=4)] == ["passed"] * 8


def test_copying_is_not_charged_to_the_solution():
    tests = "import solution\nrows = [(n, n) for n in range(20_000)]\n"
    tests += "for _ in range(30): assert solution.size(rows)"
    assert verdicts(grade("def size(rows): return len(rows)", tests, limits={"cpu": "300ms"})) == ["passed"]


def test_a_change_that_was_seen_late_is_no_pass():
    code = "kept = []\ndef keep(items): kept.append(items)\ndef spoil(): kept[0].clear()\ndef idle(): pass"
    tests = """import solution
def test_it_is_left_alone():
    solution.keep(items := [0] * 100_000)
    for _ in range(30): solution.idle()
    solution.spoil()
    assert items
"""
    [test] = grade(code, tests, engine="rustpython")["tests"]
    assert test["verdict"] in ("failed", "error") and "saw the change late" in test["message"]


def test_the_room_of_files_that_the_tests_remove_comes_back():
    code = "def save():\n    with open('out', 'wb') as file: file.write(bytes(400_000))"
    tests = "import os, solution\n" + "assert not (solution.save() or os.remove('out'))\n" * 6
    assert verdicts(grade(code, tests, limits={"disk": "1MB"})) == ["passed"] * 6


@on_both
def test_damage_to_one_of_the_jobs_files_is_seen(engine):
    tests = "import solution\nsolution.count()\nassert open('rows.txt').read() == 'a b'"
    for mode, verdict in [("r", "passed"), ("w", "failed")]:
        code = f"def count(): open('rows.txt', {mode!r}).close()"
        assert verdicts(grade(code, tests, engine=engine, files={"rows.txt": "a b"})) == [verdict]
