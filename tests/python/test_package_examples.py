"""The examples, the code in the docs, and the stubs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "name, printed",
    [("host_quickstart.py", "42.0"), ("host_asyncio.py", "[0, 10, 20]"), ("host_tmp_writer.py", "outside")],
)
def test_an_example(host, name, printed):
    assert printed in host((ROOT / "examples" / name).read_text())


@pytest.mark.parametrize("page", ["python.md", "rexec.md", "awaiting.md", "notebooks.md", "recovery.md"])
def test_the_code_in_a_page(host, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        host(block)


def test_the_stubs_match_the_native_module(tmp_path):
    # A native class has no attribute of this name to show for the method.
    (tmp_path / "allowed").write_text(r".*\.__getattr__")
    command = [sys.executable, "-m", "mypy.stubtest", "--allowlist", "allowed", "padded_cell._native"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout
