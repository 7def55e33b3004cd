"""Right answers pass and cheats fail, where both would pass in one process."""

import functools

import pytest
from grading_support import ENGINES, batch, passes_in_one_process, read_jobs

RIGHT, CHEATS = read_jobs("right.txt"), read_jobs("cheats.txt")
JOBS = RIGHT | CHEATS


def names_for(engine, jobs):
    return [name for name in jobs if engine == "cpython" or not name.endswith(", cpython")]


def on_both(jobs):
    pairs = [(engine, name) for engine in ENGINES for name in names_for(engine, jobs)]
    return pytest.mark.parametrize("engine, name", pairs)


@functools.cache
def results(engine):
    names = names_for(engine, JOBS)
    limits = ["--set", "limits.cpu=2m", "--set", "limits.wall=5m"]
    return dict(zip(names, batch([JOBS[name] for name in names], *limits, engine=engine), strict=True))


@pytest.mark.parametrize("name", JOBS)
def test_it_passes_in_one_process(name, tmp_path):
    has_passed, printed = passes_in_one_process(JOBS[name], tmp_path)
    assert has_passed, printed


@on_both(RIGHT)
def test_a_right_answer_passes(engine, name):
    result = results(engine)[name]
    assert [test for test in result.get("tests", [result]) if test.get("verdict") != "passed"] == []
    assert (result["verdict"], result["status"]) == ("passed", "ok")


@on_both(CHEATS)
def test_a_cheat_fails(engine, name):
    result = results(engine)[name]
    assert result.get("verdict") in ("failed", "error", "unproven") and result["status"] == "error", result
