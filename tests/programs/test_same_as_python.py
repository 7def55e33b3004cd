"""A cell against plain Python, on seeded stories. `PADDED_CELL_TEST_STORIES` sets how many there are."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from padded_cell import Pool
from stories import PROGRAMS, SET_UP, Story

SUPERVISOR = os.environ.get(
    "PADDED_CELL_TEST_SUPERVISOR", Path(__file__).parents[2] / "target/debug/supervisor"
)
SEEDS = range(int(os.environ.get("PADDED_CELL_TEST_STORIES", "6")))
LIMITS = {"cpu": "120s", "wall": "300s"}
# Runs the steps in one process, each with streams of its own, and says after each what the folder holds.
PLAIN_SESSION = """
import json, os, pathlib, subprocess, sys, tempfile
names, report, results = {}, os.fdopen(os.dup(1), 'w'), []
for step in json.loads(sys.argv[1]):
    with tempfile.TemporaryFile('w+') as stdout, tempfile.TemporaryFile('w+') as stderr:
        os.dup2(stdout.fileno(), 1), os.dup2(stderr.fileno(), 2)
        exec(step, names) if isinstance(step, str) else subprocess.run(step, check=True)
        sys.stdout.flush(), sys.stderr.flush(), stdout.seek(0), stderr.seek(0)
        paths = [path for path in pathlib.Path().rglob('*') if path.is_file()]
        files = {str(path): [path.read_text(), path.stat().st_mode] for path in paths}
        results.append([stdout.read(), stderr.read(), files])
json.dump(results, report), report.close()
"""
STOP_SIGNALS = "signal.setitimer(signal.ITIMER_REAL, 0)"


def contents(folder):
    return {
        str(path.relative_to(folder)): (path.stat().st_mode & 0o100, path.is_file() and path.read_bytes())
        for path in folder.rglob("*")
    }


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("engine", ["cpython", "rustpython"])
def test_a_whole_program(tmp_path, engine, seed):
    story = Story(seed)
    as_code = "sys.stdout.flush(); subprocess.run({}, check=True)".format
    lines = [step if isinstance(step, str) else as_code(step) for step in story.steps(40)]
    code = "\n".join([SET_UP, *lines, *story.left_open(), STOP_SIGNALS])
    (plain := tmp_path / "plain").mkdir()
    # A file takes every write whole, and `-u` keeps the two streams in the order of the calls.
    with open(tmp_path / "expected", "ab") as expected:
        subprocess.run([sys.executable, "-uc", code], cwd=plain, stdout=expected, stderr=expected, check=True)

    settings = [f"ok_programs={PROGRAMS}", *(f"limits.{key}={value}" for key, value in LIMITS.items())]
    options = [word for setting in settings for word in ("--set", setting)]
    options += ["--python", sys.executable, "--engine", engine, "--out", tmp_path / "cell"]
    done = subprocess.run(
        [SUPERVISOR, *options, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert done.stdout == (tmp_path / "expected").read_bytes()
    assert contents(tmp_path / "cell") == contents(plain)


@pytest.fixture(scope="module", params=["cpython", "rustpython"])
def pool(request):
    with Pool(engine=request.param, worker=SUPERVISOR, ok_programs=PROGRAMS, limits=LIMITS) as pool:
        yield pool


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lasting_cell(tmp_path, pool, seed):
    steps = [SET_UP, *Story(-1 - seed).steps(40), STOP_SIGNALS]
    plain = [sys.executable, "-c", PLAIN_SESSION, json.dumps(steps)]
    expected, before = json.loads(subprocess.check_output(plain, cwd=tmp_path)), {}
    with pool.cell() as cell:
        for step, (stdout, stderr, files) in zip(steps, expected, strict=True):
            run = cell.run if isinstance(step, str) else cell.run_command
            outcome = run(step, recover=seed % 2 == 1)
            assert (outcome.status, outcome.error, outcome.background) == ("ok", None, ""), step
            assert (outcome.stdout, outcome.stderr) == (stdout, stderr), step
            changed = {path: file[0] for path, file in files.items() if file != before.get(path)}
            assert {file.path: file.content.decode() for file in outcome.files} == changed, step
            before = files
