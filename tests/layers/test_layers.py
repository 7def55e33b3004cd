"""`scripts/layers.py` finds each way of writing an import that points up."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
TREE = "supervisor/src/reach/tree/open.rs"
TALK = "hooks/python/_padded_cell/talk/gate.py"


def check(tmp_path, file, line):
    for folder in ("supervisor/src", "cli/serve", "python/src", "hooks/python"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    file = tmp_path / file
    file.write_text(line + "\n" + (file.read_text() if file.exists() else ""))
    command = [sys.executable, CHECKOUT / "scripts/layers.py", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.returncode, result.stderr


@pytest.mark.parametrize(
    ("file", "line", "fault"),
    [
        (TREE, "use crate::gate::files;", "uses `gate`, which is above `reach`"),
        (TREE, "use crate::{ground::{sys, text}, tenant::{self, Fate}};", "uses `tenant`"),
        (TREE, "use crate::{ground::sys as calls, gate as door};", "uses `gate`"),
        (TREE, "fn f() { g(crate::cell::Cell::new(), 1) }", "uses `cell`"),
        (TREE, "use super::super::hooks::Hooks;", "uses `hooks`, which is above `tree`"),
        (TREE, "use crate::Refusal;", "takes `Refusal` from the top of supervisor/src"),
        (TREE, "use crate::*;", "takes `*` from the top"),
        ("supervisor/src/reach/mod.rs", "use super::gate;", "uses `gate`"),
        ("supervisor/src/ground/value/bastion.rs", "use crate::cell::Template;", "uses `cell`"),
        ("supervisor/src/ground/value/handle.rs", "use crate::cell::Cell;", "uses `cell`"),
        ("supervisor/src/network.rs", "", "give `network` a place"),
        ("cli/serve/run.rs", "use super::openapi;", "uses `openapi`"),
        ("python/src/seat.rs", "use crate::values::to_host;", "uses `values`"),
        (TALK, "def f():\n    from .. import cell", "uses `cell`, which is above `talk`"),
        (TALK, "from ..library.files import install", "uses `library`"),
        (TALK, "import _padded_cell.nested.subcells", "uses `nested`"),
    ],
)
def test_a_fault_is_named(tmp_path, file, line, fault):
    status, said = check(tmp_path, file, line)
    assert status == 1 and said.count("\n") == 1 and said.startswith(f"{file}: {fault}")


@pytest.mark.parametrize(
    "line", ["use crate::ground::jail;", "/// [`Cell`](crate::Cell)", 'const NAME: &str = "crate::gate";']
)
def test_comments_texts_and_lower_layers_pass(tmp_path, line):
    assert check(tmp_path, TREE, line) == (0, "")
