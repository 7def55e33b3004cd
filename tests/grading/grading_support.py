"""Grades jobs with `supervisor batch`, and the same files in one process of plain Python."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
SUPERVISOR = os.environ.get("PADDED_CELL_TEST_SUPERVISOR", str(HERE.parents[1] / "target/debug/supervisor"))
ENGINES = ["cpython", "rustpython"]


def batch(jobs, *options, engine="cpython"):
    done = subprocess.run(
        [SUPERVISOR, "batch", "-", "--python", sys.executable, "--engine", engine, *options],
        input="\n".join(map(json.dumps, jobs)),
        capture_output=True,
        encoding="utf-8",
        timeout=900,
    )
    assert done.returncode in (0, 1), done.stderr
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(results) == len(jobs)
    return results


def grade(code, tests=None, *options, engine="cpython", **fields):
    return batch([{"code": code, "tests": tests, **fields}], *options, engine=engine)[0]


def verdicts(result):
    return [test["verdict"] for test in result["tests"]]


def read_jobs(name):
    """A job starts with `### NAME`, and each of its files with `--- PATH`."""
    jobs = {}
    for text in re.split(r"(?m)^### ", (HERE / name).read_text())[1:]:
        title, *parts = re.split(r"(?m)^--- (.*)\n", text)
        files = dict(zip(parts[::2], parts[1::2], strict=True))
        jobs[title.strip()] = {
            "code": files.pop("solution.py"),
            "tests": files.pop("tests.py"),
            "files": files,
        }
    return jobs


def passes_in_one_process(job, folder):
    for path, text in {**job["files"], "solution.py": job["code"], "tests.py": job["tests"]}.items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_text(text)
    runner = ["-m", "pytest", "-q"] if "def test_" in job["tests"] else []
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, *runner, "tests.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)
    return done.returncode == 0, done.stdout + done.stderr
