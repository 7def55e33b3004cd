import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def python():
    return os.environ.get("PADDED_CELL_TEST_PYTHON", sys.executable)


@pytest.fixture
def supervisor(tmp_path):
    """Runs the command on CPython, by default on the one that runs pytest and so has the packages."""

    def run(*arguments, config="", python=sys.executable, engine="cpython"):
        if isinstance(config, str):
            (tmp_path / "rexec.toml").write_text(config)
            config = tmp_path / "rexec.toml"
        command = os.environ.get("PADDED_CELL_TEST_SUPERVISOR", ROOT / "target/debug/supervisor")
        options = ["--config", config, "--engine", engine, "--python", python]
        return subprocess.run([command, *options, *arguments], stdin=subprocess.DEVNULL, capture_output=True)

    return run


@pytest.fixture
def outcome(supervisor):
    """The outcome of a run that must go well, with nothing refused and nothing on standard error."""

    def run(*arguments, **named):
        done = supervisor("--json", *arguments, **named)
        assert done.stderr == b""
        result = json.loads(done.stdout)
        assert (result["status"], result["error"], result["stderr"], result["refused"]) == (
            "ok",
            None,
            "",
            [],
        )
        return result

    return run
