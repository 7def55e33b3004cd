"""Loading a package again after it has been edited."""

import os
import py_compile
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from padded_cell import Bastion, Cell, CellError, RExec

PLUGIN = {
    "__init__.py": "from .api import handle",
    "api.py": "from .deep.words import WORD\ndef handle(): return WORD",
    "deep/__init__.py": "",
    "deep/words.py": "WORD = 'old'",
    "extra.py": "from .deep import words\nLOUD = words.WORD.upper()",
    "space/part.py": "N = 1",
}
LOADED = "sorted(name for name in __import__('sys').modules if name.startswith('plug'))"


@pytest.fixture
def edit(tmp_path):
    def edit(files):
        for name, source in files.items():
            path = tmp_path / "plug" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink() if source is None else path.write_text(source)

    edit(PLUGIN)
    return edit


@pytest.fixture(params=["cpython", "rustpython"])
def cell(request, supervisor, tmp_path, edit):
    engine = {"engine": "rustpython", "worker": supervisor} if request.param == "rustpython" else {}
    with Cell(ok_path=[tmp_path], limits={"cpu": "120s", "wall": "300s"}, **engine) as cell:
        yield cell


def test_unload_takes_the_submodules_and_nothing_else(cell, edit, tmp_path):
    (tmp_path / "plugged.py").write_text("")
    old = cell.r_import("plug")
    cell.r_exec("import plugged, plug.extra, plug.space.part")
    cell.expose_module("plug.host", Bastion([]))
    edit({"deep/words.py": "WORD = 'new'", "fresh/part.py": "N = 2"})
    cell.r_unload("plug")
    assert cell.r_eval(LOADED) == ["plug.host", "plugged"]
    assert (cell.r_import("plug").handle(), cell.r_import("plug.extra").LOUD) == ("new", "NEW")
    assert (cell.r_import("plug.fresh.part").N, old.handle()) == (2, "old")


def test_unload_of_a_subpackage_takes_it_off_its_parent(cell, edit):
    plug = cell.r_import("plug")
    edit({"deep/words.py": "WORD = 'new'"})
    cell.r_unload("plug.deep")
    assert cell.r_eval(LOADED) == ["plug", "plug.api"] and not hasattr(plug, "deep")
    cell.r_exec("from plug import deep; from plug.deep import words")
    assert cell.r_eval("deep.words.WORD") == "new"


def test_reload_runs_each_submodule_once_in_its_own_object(cell, edit):
    plug, extra, part = map(cell.r_import, ("plug", "plug.extra", "plug.space.part"))
    extra.setting = 5
    edit({"deep/words.py": "print('run'); WORD = 'new'", "space/part.py": "N = 2"})
    assert cell.r_reload("plug") == plug
    assert (plug.handle(), extra.LOUD, extra.setting, part.N) == ("new", "NEW", 5, 2)
    assert (plug.extra, plug.space.part, cell.take_output().stdout) == (extra, part, "run\n")


def test_reload_follows_files_that_come_go_and_move(cell, edit):
    plug, api, _ = map(cell.r_import, ("plug", "plug.api", "plug.extra"))
    edit({"extra.py": None, "api.py": None, "api/__init__.py": "from .inner import handle"})
    edit({"api/inner.py": "def handle(): return 'moved'"})
    cell.r_reload("plug")
    assert (plug.handle(), api.handle(), hasattr(plug, "extra")) == ("moved", "moved", False)
    assert cell.get_attr(api, "__file__").endswith("api/__init__.py")


def test_reload_renews_what_a_lazy_package_has_kept(cell, edit):
    lazy = "def __getattr__(name):\n if name != 'handle': raise AttributeError(name)\n"
    edit({"__init__.py": lazy + " global handle\n from .api import handle\n return handle"})
    edit({"api.py": "def handle(): return 1"})
    plug = cell.r_import("plug")
    assert plug.handle() == 1
    edit({"api.py": "def handle(): return 2"})
    cell.r_reload("plug")
    assert plug.handle() == 2


@pytest.mark.parametrize("broken", ["__init__.py", "api.py", "extra.py"])
def test_a_failed_reload_keeps_all_of_the_old_code(cell, edit, broken):
    plug, extra = cell.r_import("plug"), cell.r_import("plug.extra")
    before = cell.r_eval(LOADED)
    edit({"deep/words.py": "from .. import added\nWORD = 'new'", "added.py": ""})
    edit({broken: PLUGIN[broken] + "\nhalf = 1 / 0"})
    pytest.raises(ZeroDivisionError, cell.r_reload, "plug")
    assert (plug.handle(), extra.LOUD, plug.deep.words.WORD) == ("old", "OLD", "old")
    assert cell.r_eval(LOADED) == before and not hasattr(plug, "added")
    edit({broken: PLUGIN[broken]})
    cell.r_reload("plug")
    assert (plug.handle(), extra.LOUD) == ("new", "NEW")


@pytest.mark.parametrize("unloads", [False, True])
def test_a_failed_import_leaves_no_old_submodule(cell, edit, unloads):
    edit({"deep/words.py": "WROD = 'typo'"})
    pytest.raises(ImportError, cell.r_import, "plug")
    edit({"deep/words.py": "WORD = 'mended'"})
    if unloads:
        cell.r_unload("plug")
    assert cell.r_import("plug").handle() == "mended"
    pytest.raises(ImportError, cell.r_import, "absent")
    pytest.raises(ImportError, cell.r_unload, "absent").match("not loaded")


@pytest.mark.parametrize("verb", ["r_reload", "r_unload"])
def test_a_traceback_shows_the_new_lines(cell, edit, verb):
    for word in ("one", "two"):
        edit({"api.py": f"def handle(): raise ValueError  # {word}"})
        if word == "two":
            getattr(cell, verb)("plug")
        assert f"# {word}" in pytest.raises(CellError, cell.r_import("plug").handle).value.traceback


def test_a_library_that_has_not_changed_is_not_run_twice(cell):
    cell.r_exec("import json; error = json.JSONDecodeError")
    cell.r_reload("json")
    assert cell.r_eval("error is json.JSONDecodeError")


@pytest.mark.parametrize("verb", ["r_reload", "r_unload"])
def test_the_hook_hears_of_each_submodule_and_can_keep_the_package_whole(edit, tmp_path, verb):
    seen, kept = [], {"plug.deep"}

    def override(self, module):
        seen.append(name := getattr(module, "__name__", module))
        if name in kept:
            raise ImportError("it stays")
        return getattr(RExec, verb)(self, module)

    with type("Watched", (RExec,), {verb: override})(ok_path=[tmp_path]) as r:
        r.r_import("plug")
        edit({"deep/words.py": "WORD = 'new'"})
        pytest.raises(ImportError, getattr(r, verb), "plug").match("it stays")
        assert r.r_import("plug.deep.words", fromlist=["WORD"]).WORD == "old"
        seen.clear()
        kept.clear()
        getattr(r, verb)("plug")
        assert seen == ["plug", "plug.api", "plug.deep", "plug.deep.words"]
        assert r.r_import("plug").handle() == "new"


@pytest.mark.parametrize("verb", ["r_reload", "r_unload"])
def test_an_installed_package_does_not_come_from_stale_bytecode(edit, tmp_path, verb):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    words = Path(shutil.move(tmp_path / "plug", packages)) / "deep" / "words.py"
    py_compile.compile(words, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    with Cell(python=tmp_path / "venv" / "bin" / "python") as cell:
        assert cell.r_import("plug").handle() == "old"
        before = words.stat()
        words.write_text("WORD = 'new'")
        os.utime(words, ns=(before.st_atime_ns, before.st_mtime_ns))
        getattr(cell, verb)("plug")
        assert cell.r_import("plug").handle() == "new"


@pytest.mark.parametrize("verb", ["r_reload", "r_unload"])
def test_real_packages_with_machine_code_still_work(verb):
    with Cell(limits={"cpu": "120s", "wall": "300s"}) as cell:
        cell.r_exec("import numpy, yaml")
        for name in ("numpy", "yaml"):
            getattr(cell, verb)(name)
        cell.r_exec("import numpy, yaml")
        assert cell.r_eval("int(numpy.arange(4).sum()), yaml.load('a: 1', yaml.CLoader)") == (6, {"a": 1})


@pytest.mark.parametrize("verb", ["r_reload", "r_unload"])
def test_machine_code_is_kept_and_a_change_to_it_is_an_error(edit, tmp_path, verb):
    original = next(Path(sysconfig.get_path("platlib"), "markupsafe").glob("_speedups.*.so"))
    extension = Path(shutil.copy(original, tmp_path / "plug"))
    edit({"__init__.py": "from . import _speedups as fast"})
    with Cell(ok_path=[tmp_path], ok_file_types=["source", "extension"]) as cell:
        fast = cell.r_import("plug").fast
        edit({"__init__.py": "from . import _speedups as fast\nfrom .api import handle"})
        getattr(cell, verb)("plug")
        assert cell.r_import("plug").fast == fast and cell.r_import("plug").handle() == "old"
        os.replace(shutil.copy(original, tmp_path), extension)
        with pytest.raises(ImportError, match="only a new cell"):
            getattr(cell, verb)("plug")
            cell.r_import("plug")
