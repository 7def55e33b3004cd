"""`Pool.map`."""

import itertools
import json
import subprocess
import sys

import pytest
from padded_cell import Pool

JOBS = [
    {"id": "slow", "code": "import time; time.sleep(0.2); print(open('a').read())", "files": {"a": "text"}},
    {"id": 2, "code": "print(input() * 2)", "cases": [{"stdin": "a", "expected": "aa"}]},
    {"id": 3, "code": "print(input())", "cases": [{"stdin": "a", "expected": "aa"}]},
    {"id": 4, "code": "while True: pass", "limits": {"cpu": "50ms"}},
    {"id": 5, "cod": "1"},
    {"id": 6, "code": "1", "limits": {"cpu": "9h"}},
]


def test_results_come_in_order(pool):
    slow, right, wrong, endless, misspelt, greedy = pool.map(JOBS, workers=3)
    assert (slow["id"], slow["stdout"], right["verdict"]) == ("slow", "text\n", "passed")
    assert wrong["verdict"] != "passed" and endless["limit"] == "cpu"
    assert misspelt["invalid"] and misspelt["id"] == 5 and "line 5" in misspelt["error"]["message"]
    assert greedy["invalid"] and "cannot be raised" in greedy["error"]["message"]


def test_results_are_those_of_the_command(pool, supervisor, tmp_path):
    (path := tmp_path / "jobs.jsonl").write_text("\n".join(map(json.dumps, JOBS[:3] + JOBS[4:5])))
    command = [supervisor, "batch", "--engine", "cpython", "--python", sys.executable, path]
    lines = subprocess.run(command, capture_output=True, timeout=120).stdout.splitlines()
    with path.open() as file:
        for ours, theirs in zip(pool.map(file), map(json.loads, lines), strict=True):
            assert theirs.keys() - ours.keys() == {"v", "line", "digest", "config"}
            assert all(ours[key] == theirs[key] for key in ours.keys() - {"usage", "cases"})


def test_lines_and_jobs_that_are_not_json(pool):
    jobs = ['\ufeff{"code": "1"}\r\n', "\r\n", b"\xff", {"id": 7, "code": b"1"}, None, {"code": "'\ud800'"}]
    results = list(pool.map([*jobs, {"code": "2"}]))
    assert [result["value"] for result in results] == [1, None, None, None, None, 2]
    assert results[2]["id"] == 7 and results[2]["error"]["message"].startswith("line 4: ")
    with pytest.raises(TypeError, match="an iterable of jobs"):
        pool.map("jobs.jsonl")
    assert list(pool.map([])) == []


@pytest.mark.parametrize("encoding, end", [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_file_as_it_was_saved(pool, tmp_path, encoding, end):
    (path := tmp_path / "jobs.jsonl").write_bytes((('{"code": "\'é\'"}' + end * 2) * 2).encode(encoding))
    with path.open("rb") as file:
        assert [result["value"] for result in pool.map(file)] == ["é", "é"] and not file.closed


def test_a_fault_in_the_input_comes_after_the_earlier_results(pool):
    results = pool.map({"code": str(1 // n)} for n in (1, 1, 0))
    assert [next(results)["value"], next(results)["value"]] == [1, 1]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_endless_input_is_read_lazily_and_closing_ends_the_jobs():
    with Pool(max_cells=2, limits={"wall": 999}) as pool:
        results = pool.map(itertools.chain([{"code": "1"}], itertools.repeat({"code": "input"})), workers=2)
        assert next(results)["value"] == 1
        results.close()
        results = pool.map([{"code": "1"}, *[{"code": "import time; time.sleep(900)"}] * 5], workers=1)
        next(results)
        results.close()
        assert len([pool.cell(timeout=0), pool.cell(timeout=0)]) == 2
