"""The classic interface, held to its manual."""

import gzip
import io
import weakref

import pytest
from padded_cell import Bastion, Pool, RExec, RHooks, rexec


def test_source_code_objects_and_files(tmp_path):
    (script := tmp_path / "script.py").write_text("z = y + 1\r\nprint('é')", "utf-8-sig")
    with RExec() as r:
        r.r_exec("x = 1")
        r.r_exec(compile("y = x + 1", "", "exec"))
        r.r_execfile(script)
        assert (r.r_eval(compile("z", "", "eval")), r.r_eval("__name__")) == (3, "__main__")
        assert r.take_output().stdout == "é\n"
        r.add_module("__main__").words = Bastion(["a", "a"])
        assert r.r_eval("words.count('a')") == 2


def test_the_defaults_are_the_classic_profile():
    keys = [key for key in vars(RExec) if "ok_" in key and key != "ok_file_types"]
    with (
        Pool(profile="classic") as own,
        Pool(profile="classic", **{k: getattr(RExec, k) for k in keys}) as ours,
    ):
        assert len(keys) == 5 and own.describe() == ours.describe()


@pytest.mark.parametrize(
    "code, error",
    [
        ("import socket", ImportError),
        ("import os; os.unlink", AttributeError),
        ("import sys; sys.modules", AttributeError),
        ("open('/tmp/file', 'w')", OSError),
    ],
)
def test_the_defaults_refuse(code, error):
    with RExec() as r, pytest.raises(error):
        r.r_exec(code)


def test_a_subclass_sets_the_lists(tmp_path):
    (tmp_path / "plug").mkdir()
    (tmp_path / "plug/__init__.py").write_text("")
    (tmp_path / "plug/in_.py").write_text("N = 1")

    class Own(RExec):
        ok_path = (*RExec.ok_path, tmp_path)
        ok_builtin_modules = tuple(name for name in RExec.ok_builtin_modules if name != "math")
        ok_sys_names = (*RExec.ok_sys_names, "byteorder")
        nok_builtin_names = (*RExec.nok_builtin_names, "eval")

    class NoSource(Own):
        ok_file_types = (rexec.C_EXTENSION,)

    with Own() as r:
        module = r.r_import("plug", {}, {}, ["in_"]).in_
        assert (module.N, r.r_import("plug.in_").__name__) == (1, "plug")
        (tmp_path / "plug/in_.py").write_text("N = 22")
        assert r.r_reload(module).N == module.N == 22
        r.r_unload(module)
        assert not hasattr(r.r_import("plug"), "in_")
        assert r.r_import("sys").byteorder
        pytest.raises(ImportError, r.r_import, "math")
        pytest.raises(NameError, r.r_eval, "eval")
    pytest.raises(ImportError, NoSource().r_import, "plug")


def test_system_exit_reaches_the_host():
    with RExec() as r:
        for code, status in [("import sys; sys.exit(3)", 3), ("raise SystemExit('why')", "why")]:
            assert pytest.raises(SystemExit, r.r_exec, code).value.code == status


def test_the_manuals_writer(tmp_path):
    (folder := tmp_path / "open").mkdir()

    class TmpWriterRExec(RExec):
        def r_open(self, file, mode="r", buf=-1):
            if mode in ("r", "rb"):
                pass
            elif mode in ("w", "wb", "a", "ab"):
                if not file.startswith(f"{folder}/"):
                    raise OSError("can't write outside the folder")
            else:
                raise OSError("Illegal open() mode")
            return open(file, mode, buf)

    with TmpWriterRExec() as r:
        r.r_exec(f"folder = {str(folder)!r}\nwith open(folder + '/f', 'w') as f: f.write('é')")
        r.r_exec("with open(folder + '/f', 'ab') as f: f.write(b'!')")
        assert r.r_eval("open(folder + '/f').read()") == (folder / "f").read_text("utf-8") == "é!"
        pytest.raises(OSError, r.r_eval, "open(folder + '/../escape', 'w')").match("can't write outside")
        pytest.raises(OSError, r.r_eval, "open(folder + '/f', 'r+')").match("Illegal")
        pytest.raises(FileNotFoundError, r.r_eval, "open(folder + '/missing')")
        assert r.r_import("json").dumps(1) == "1"
    assert not (tmp_path / "escape").exists()


def test_r_open_returns_any_file_like_object(tmp_path):
    (tmp_path / "plain").write_text("granted")
    (tmp_path / "old").write_text("é", "latin-1")
    (tmp_path / "packed").write_bytes(gzip.compress(b"unpacked"))
    log = io.StringIO()

    class Virtual(RExec):
        def r_open(self, file, mode="r", buf=-1):
            files = {
                "/lines": lambda: io.StringIO("a\nb\n"),
                "/log": lambda: log,
                "/old": lambda: open(tmp_path / "old", encoding="latin-1"),
                "/packed": lambda: gzip.open(tmp_path / "packed"),
                "/alias": lambda: RExec.r_open(self, "/data/plain"),
                "/nothing": lambda: None,
            }
            return files[file]() if file in files else super().r_open(file, mode, buf)

    with Virtual(files=[{"path": tmp_path, "at": "/data"}]) as r:
        assert r.r_eval("list(open('/lines'))") == ["a\n", "b\n"]
        r.r_exec("print(1, file=open('/log', 'w'))")
        assert log.getvalue() == "1\n"
        read = r.r_eval("lambda *args: open(*args).read()")
        assert (read("/old"), read("/packed", "rb")) == ("é", b"unpacked")
        assert read("/alias") == read("/data/plain") == "granted"
        pytest.raises(OSError, read, "/nothing").match("must return a file")
        pytest.raises(OSError, read, str(tmp_path / "plain"))
        pytest.raises(AttributeError, r.r_eval, "open('/log').getvalue")


def test_overriding_import_reload_and_unload():
    seen = []

    class Watched(RExec):
        def r_import(self, name, globals=None, locals=None, fromlist=None):
            seen.append(name)
            if name == "time":
                raise ImportError("no clocks")
            if name == "made":
                return "N = 5"
            return super().r_import("math" if name == "maths" else name, globals, locals, fromlist)

        def r_reload(self, module):
            seen.append(f"reload {module.__name__}")
            return super().r_reload(module)

        def r_unload(self, module):
            raise ImportError(f"{module.__name__} stays")

    with Watched() as r:
        assert r.r_import("cmath").sqrt(4) == 2 and seen == ["cmath"]
        r.r_exec("import made, maths, textwrap; reload(made)")
        assert r.r_eval("made.N, maths.floor(1.5)") == (5, 1)
        assert "reload made" in seen and "re" not in seen
        pytest.raises(ImportError, r.r_exec, "import time").match("no clocks")
        pytest.raises(ImportError, r.r_exec, "import pwd").match("ok_builtin_modules")
        pytest.raises(ImportError, r.r_exec, "unload(made)").match("made stays")
    alive = weakref.ref(Watched())
    assert alive() is None


def test_hooks_stand_in_for_the_file_system(tmp_path):
    (tmp_path / "real.py").write_text("")
    files = {
        "server:/app/__init__.py": "from . import part",
        "server:/app/part.py": "# coding: latin-1\r\nTEXT = 'é'".encode("latin-1"),
        "server:/wide.py": "TEXT = 'ü'".encode("utf-16"),
    }

    class Remote(RHooks):
        def path_isdir(self, path):
            return any(name.startswith(path + "/") for name in files)

        def openfile(self, path, mode):
            if path not in files:
                raise FileNotFoundError(path)
            return (io.StringIO if isinstance(files[path], str) else io.BytesIO)(files[path])

    class Applets(RExec):
        ok_path = ("server:", tmp_path)

    with Applets(Remote()) as r:
        r.r_exec("import app, wide, math")
        assert r.r_eval("app.part.TEXT + wide.TEXT") == "éü"
        pytest.raises(ImportError, r.r_import, "real")


def test_s_methods_follow_replaced_streams(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("typed\n"))
    with RExec() as r:
        r.r_exec("print('kept')")
        assert r.s_eval("input('? ')") == "typed"
        pytest.raises(ZeroDivisionError, r.s_exec, "print('shown'); 1 / 0")
        assert (capsys.readouterr().out, r.take_output().stdout) == ("? shown\n", "kept\n")
        pytest.raises(EOFError, r.r_eval, "input()")


def test_s_methods_and_verbose_use_the_real_streams(host):
    source = """
        from padded_cell import RExec
        RExec().s_exec("print(input())")
        RExec(None, 1).r_import("cmath")
    """
    printed = host(source, "typed\n")
    assert printed.startswith("typed\n") and "import cmath: allowed" in printed
