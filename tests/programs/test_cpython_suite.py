"""CPython's own tests fare in a cell as they do outside. The CPython under test needs its `test` package."""

import json
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RUNNER = HERE / "scripts/cpython_tests.py"
CONFIG = "[limits]\nprocesses = 8\ncpu = '5m'\nwall = '10m'"
WITH_PROGRAMS = "ok_programs = ['python', '/usr/bin', '/bin']\n[limits]\ncpu = '5m'\nwall = '10m'"


def pattern(exceptions):
    lines = (HERE / exceptions).read_text().splitlines()
    words = [word for line in lines if not line.startswith(("#", "[")) for word in line.split()]
    return r"\.(" + "|".join(word.replace(".", r"\.").replace("*", ".*") for word in words) + r")(\.|$)"


LEFT_OUT = pattern("cpython_exceptions.txt")
# The fewest tests of each module that pass, in any version.
MODULES = {
    "test_csv": 100,
    "test_filecmp": 8,
    "test_fileinput": 50,
    "test_fileio": 90,
    "test_glob": 12,
    "test_gzip": 50,
    "test_mmap": 30,
    "test_os": 180,
    "test_pathlib": 300,
    "test_posixpath": 60,
    "test_shutil": 110,
    "test_sqlite3": 300,
    "test_tempfile": 85,
    "test_zipfile": 240,
}


def verdicts(done):
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return json.loads(done.stdout)


@pytest.mark.parametrize("module", MODULES)
def test_a_module_fares_as_it_does_outside(module, supervisor, python, tmp_path):
    inside = verdicts(supervisor(RUNNER, module, LEFT_OUT, config=CONFIG, python=python))
    others = {name: verdict for name, verdict in inside.items() if verdict[0] != "passed"}
    assert len(inside) - len(others) >= MODULES[module]
    if others:
        # Only what did not pass inside needs to be compared.
        command = [python, RUNNER, module, LEFT_OUT, *others]
        environment = {
            "HOME": tmp_path,
            "TMPDIR": tmp_path,
            "LANG": "C.UTF-8",
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        outside = verdicts(
            subprocess.run(
                command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, capture_output=True
            )
        )
        worse = {
            name: verdict for name, verdict in others.items() if outside.get(name, [""])[0] != verdict[0]
        }
        assert worse == {}


@pytest.mark.parametrize(("module", "fewest"), [("test_subprocess", 260), ("test_json", 150)])
def test_a_module_that_starts_programs_passes(module, fewest, supervisor, python):
    left_out = pattern("cpython_exceptions_with_programs.txt")
    inside = verdicts(supervisor(RUNNER, module, left_out, config=WITH_PROGRAMS, python=python))
    assert {name: why for name, (verdict, why) in inside.items() if verdict == "failed"} == {}
    assert sum(verdict == "passed" for verdict, _ in inside.values()) >= fewest
