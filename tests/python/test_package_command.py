"""The command that the wheel holds, and how it gets along with the one that cargo builds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import padded_cell
import pytest
from padded_cell import Cell

COMMAND = Path(sys.executable).with_name("supervisor")
ENGINE = "import sys; print(sys.implementation.name)"
PREFIX = "import sys; print(sys.prefix)"


def run(*command, path=(), **options):
    environment = {"PATH": os.pathsep.join(map(str, path)), **options.pop("env", {})}
    done = subprocess.run(
        command, env=environment, input="", capture_output=True, text=True, timeout=120, **options
    )
    return done.returncode, (done.stdout + done.stderr).strip()


def copy_to(prefix):
    (prefix / "bin").mkdir(parents=True)
    return shutil.copy(COMMAND, prefix / "bin")


@pytest.fixture
def other(tmp_path):
    """Another environment, which has no packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "other"], check=True)
    return tmp_path / "other"


@pytest.mark.parametrize("command", [[COMMAND], [sys.executable, "-m", "padded_cell"]])
def test_it_runs_on_its_own_environment_whatever_is_on_path(command, other):
    assert run(*command, "-c", PREFIX, path=[other / "bin"]) == (0, sys.prefix)
    assert run(*command, "-c", "import sys, pytest; sys.exit(int(sys.argv[1]))", "7") == (7, "")


def test_a_link_to_it_does_too(other):
    (other / "bin/supervisor").symlink_to(COMMAND)
    assert run(other / "bin/supervisor", "-c", PREFIX) == (0, sys.prefix)


def test_a_config_or_a_flag_names_another_python(other, tmp_path):
    (tmp_path / "rexec.toml").write_text('python = "other"')
    assert run(COMMAND, "--config", tmp_path / "rexec.toml", "-c", PREFIX) == (0, str(other))
    assert run(sys.executable, "-m", "padded_cell", "--python", other, "-c", PREFIX) == (0, str(other))


@pytest.mark.parametrize("site", ["site-packages", "dist-packages"])
def test_outside_a_virtual_environment_it_takes_the_python_that_has_the_package(site, other, tmp_path):
    name, command = "python{}.{}".format(*sys.version_info), copy_to(tmp_path / "local")
    for age, version in enumerate([name, "python3.99"]):
        main = tmp_path / "local/lib" / version / site / "padded_cell/__main__.py"
        main.parent.mkdir(parents=True)
        main.touch()
        os.utime(main, (0, 1000 - age))
    assert run(command, "-c", PREFIX, path=[other / "bin"]) == (0, str(other))
    (tmp_path / "local/bin" / name).symlink_to(os.path.realpath(sys.executable))
    assert run(command, "-c", PREFIX, path=[other / "bin"]) == (0, sys.base_prefix)


def test_the_module_runs_on_the_python_that_imported_it(other, tmp_path):
    shutil.copytree(Path(padded_cell.__file__).parent, tmp_path / "target/padded_cell")
    module, environment = [other / "bin/python", "-m", "padded_cell"], {"PYTHONPATH": tmp_path / "target"}
    status, said = run(*module, env=environment)
    assert status == 125 and "install padded-cell again" in said
    copy_to(tmp_path / "target")
    assert run(*module, "-c", PREFIX, env=environment) == (0, str(other))


def test_the_embedded_engine_is_found_behind_it(supervisor, tmp_path, monkeypatch):
    shim = tmp_path / "supervisor"
    shim.write_text("#!/bin/sh\n")
    shim.chmod(0o755)
    path = [tmp_path, COMMAND.parent, supervisor.parent]
    assert run(COMMAND, "--engine", "rustpython", "-c", ENGINE, path=path) == (0, "rustpython")
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, path)))
    for settings in ({}, {"worker": COMMAND}):
        with Cell(engine="rustpython", **settings) as cell:
            assert cell.run(ENGINE).stdout == "rustpython\n"


def test_without_the_embedded_engine_the_error_says_where_to_get_it():
    status, said = run(COMMAND, "--engine", "rustpython", "-c", "", path=[COMMAND.parent])
    assert status == 125 and "cargo install" in said and 'engine = "cpython"' in said
    status, said = run("padded-cell-engine", "boot.py", executable=COMMAND)
    assert status == 125 and "no embedded engine" in said
