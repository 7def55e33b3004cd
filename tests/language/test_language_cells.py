"""The same programs in real cells, through the command that `cargo build` makes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from language_corpus import programs, refusals, snippets

HERE = Path(__file__).parent
SUPERVISOR = os.environ.get(
    "PADDED_CELL_TEST_SUPERVISOR", HERE.parents[1] / "target" / "debug" / "supervisor"
)
ALLOWED = programs("allowed.txt")
FAILING = programs("failing.txt")


@pytest.fixture(scope="module", params=[["--engine", "rustpython"], ["--python", sys.executable]], ids=str)
def cell(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")

    def run(source, language="restricted = true", stdin=""):
        (folder / "rexec.toml").write_text(f"[language]\n{language}\n")
        (folder / "program.py").write_text(source, encoding="utf-8")
        command = [SUPERVISOR, *request.param, "--config", "rexec.toml", "--json", "program.py"]
        done = subprocess.run(command, cwd=folder, input=stdin, capture_output=True, text=True, timeout=120)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize("source", ALLOWED.values(), ids=ALLOWED)
def test_runs_as_in_an_unrestricted_cell(cell, source):
    outcome = cell(source)
    assert outcome["status"] == "ok", outcome
    assert outcome["stdout"] == cell(source, "")["stdout"] != ""


@pytest.mark.parametrize("source", FAILING.values(), ids=FAILING)
def test_a_traceback_has_the_same_frames(cell, source):
    def frames(outcome):
        return [line for line in outcome["error"]["traceback"].split("\n") if line.startswith("  File")]

    assert frames(cell(source)) == frames(cell(source, "")) != []


@pytest.mark.parametrize("case", refusals(), ids=lambda case: case.source)
def test_is_refused(cell, case):
    outcome = cell(case.source)
    assert outcome["status"] == "error"
    assert case.message in outcome["error"]["message"]


@pytest.mark.parametrize("restricted", ["true", "false"])
def test_ok_modules(cell, restricted):
    source = "import json\nprint(json.dumps([1]))\nimport math"
    outcome = cell(source, f"restricted = {restricted}\nok_modules = ['json']")
    assert (outcome["stdout"], outcome["error"]["type"]) == ("[1]\n", "ImportError")
    assert "ok_modules" in outcome["error"]["message"]


@pytest.mark.parametrize(("kind", "name"), [("program", "statements.txt"), ("interface", "interface.txt")])
def test_the_module_agrees_with_restrictedpython(cell, beside_oracle, kind, name):
    job = {"kind": kind, "sources": snippets(name)}
    script = (HERE / "scripts" / "observe.py").read_text()
    outcome = cell(script, "", json.dumps({"package": "restricted", **job}))
    assert outcome["status"] == "ok", outcome
    assert json.loads(outcome["stdout"]) == beside_oracle(
        "observe.py", {"package": "RestrictedPython", **job}
    )
