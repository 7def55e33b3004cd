"""These tests use `padded_cell` as it is installed: run `pip install .` first."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from padded_cell import Pool

ROOT = Path(__file__).parents[2]
SUPERVISOR = os.environ.get("PADDED_CELL_TEST_SUPERVISOR", ROOT / "target" / "debug" / "supervisor")
# On a loaded machine the defaults could end an honest call.
PATIENT = {"cpu": "120s", "wall": "300s"}


@pytest.fixture(scope="session")
def supervisor():
    return Path(SUPERVISOR).absolute()


@pytest.fixture(scope="session")
def pool():
    with Pool(limits=PATIENT) as pool:
        yield pool


@pytest.fixture(scope="session")
def embedded_pool(supervisor):
    with Pool(engine="rustpython", worker=supervisor, limits=PATIENT) as pool:
        yield pool


@pytest.fixture
def cell(pool):
    with pool.cell() as cell:
        yield cell


@pytest.fixture(params=["pool", "embedded_pool"])
def either_cell(request):
    with request.getfixturevalue(request.param).cell() as cell:
        yield cell


@pytest.fixture
def host(tmp_path):
    """Runs a host program, which must leave no scratch folder, and gives what it printed."""

    def run(source, stdin=""):
        scratch = tmp_path / "scratch"
        scratch.mkdir(exist_ok=True)
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(source)],
            input=stdin,
            capture_output=True,
            text=True,
            timeout=120,
            cwd=tmp_path,
            env={**os.environ, "TMPDIR": str(scratch)},
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert list(scratch.iterdir()) == []
        return done.stdout

    return run
