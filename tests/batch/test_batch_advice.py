"""What `batch` and `serve` say when imports take most of the time."""

import json
import os
import select
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

SUPERVISOR = Path(
    os.environ.get("PADDED_CELL_TEST_SUPERVISOR", Path(__file__).parents[2] / "target/debug/supervisor")
).absolute()
SLOW = "import time; time.sleep(0.4)"


@pytest.fixture
def command(tmp_path):
    (tmp_path / "lib/pack").mkdir(parents=True)
    modules = {"slow": "import inner", "inner": SLOW, "pack/__init__": "", "pack/part": SLOW, "quick": ""}
    for name, source in {**modules, "broken": SLOW + "; 1 / 0"}.items():
        (tmp_path / f"lib/{name}.py").write_text(source)

    def make(*arguments, settings=""):
        (tmp_path / "rexec.toml").write_text(f"ok_path = ['lib']\n{settings}")
        return [SUPERVISOR, *arguments, "--python", sys.executable, "--config", tmp_path / "rexec.toml"]

    return make


def advice(command, job, settings="", engine="cpython", count=4):
    lines = (json.dumps(job) + "\n") * count
    arguments = command("batch", "-", "--engine", engine, settings=settings)
    said = subprocess.run(arguments, input=lines, capture_output=True, text=True, check=True).stderr
    assert f"{count} results" in said
    return said.partition("set ")[2].strip()


@pytest.mark.parametrize("engine", ["cpython", "rustpython"])
def test_the_setting_names_the_outermost_imports_and_mends_it(command, engine):
    job = {"code": "import slow\nfrom pack import part"}
    setting = advice(command, job, engine=engine)
    assert setting.replace('"pack", ', "") == 'preload = ["...", "pack.part", "slow"]'
    assert advice(command, job, setting, engine) == ""


@pytest.mark.parametrize("engine", ["cpython", "rustpython"])
def test_it_names_a_standard_module(command, engine):
    setting = advice(command, {"code": "import asyncio"}, engine=engine, count=40)
    assert setting == 'preload = ["...", "asyncio"]'


def test_it_keeps_what_is_preloaded(command):
    assert advice(command, {"code": "import slow"}, "preload = ['quick']") == 'preload = ["quick", "slow"]'


@pytest.mark.parametrize(
    "job",
    [
        {"code": "1 + 1"},
        {"code": "import slow, time; time.sleep(1.5)"},
        {"code": "import broken"},
        {"code": "import own", "files": {"own.py": SLOW}},
    ],
    ids=["no import", "more work than imports", "an import that fails", "the job's own module"],
)
def test_it_is_silent_where_preload_would_not_help(command, job):
    assert advice(command, job) == ""


def test_serve_logs_it(command):
    with subprocess.Popen(command("serve", "--listen", "0"), stderr=subprocess.PIPE, text=True) as server:
        try:
            url = server.stderr.readline().split()[-1] + "/v1/run"
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for _ in range(4):
                body, kind = b'{"code": "import slow"}', {"Content-Type": "application/json"}
                assert json.load(opener.open(urllib.request.Request(url, body, kind)))["status"] == "ok"
            assert select.select([server.stderr], [], [], 60)[0]
            assert server.stderr.readline().endswith('set preload = ["...", "slow"]\n')
        finally:
            server.terminate()
