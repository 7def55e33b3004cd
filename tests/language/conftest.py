"""Runs the files in `scripts/` on an engine. Each reads one JSON value and prints one.

The engine is this interpreter, unless `PADDED_CELL_LANGUAGE_ENGINE` holds a command that runs a script.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RUNTIME = HERE.parents[1] / "hooks" / "python"


def _runner(command):
    def run(script, job):
        done = subprocess.run(
            [*command, str(HERE / "scripts" / script)],
            input=json.dumps(job),
            capture_output=True,
            text=True,
            timeout=900,
            env={**os.environ, "PYTHONPATH": str(RUNTIME), "PYTHONDONTWRITEBYTECODE": "1"},
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture(scope="session")
def on_engine():
    return _runner(shlex.split(os.environ.get("PADDED_CELL_LANGUAGE_ENGINE", "")) or [sys.executable])


@pytest.fixture(scope="session")
def beside_oracle():
    """This interpreter, which has RestrictedPython installed."""
    return _runner([sys.executable])
