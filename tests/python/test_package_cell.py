"""Calls into a cell, their errors, and settings."""

import pickle
import sys
import traceback
from datetime import timedelta

import padded_cell
import pytest
from padded_cell import Cell, CellError, ClosedError, EndedError, LimitError, PolicyError, Pool


def test_state_lasts_within_a_cell_and_no_further(pool):
    with pool.cell() as first, pool.cell() as second:
        first.r_exec("x = 20")
        assert first.r_eval("x + 22") == 42
        with pytest.raises(NameError):
            second.r_eval("x")
    assert not first.is_alive()
    with pytest.raises(ClosedError):
        first.r_eval("1")


def test_the_default_engine_is_the_callers_python(cell):
    assert cell.r_eval("__import__('sys').version") == sys.version


def test_the_embedded_engine_is_found_on_path(supervisor, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(OSError, match="`supervisor` that `cargo install` builds"):
        Cell(engine="rustpython")
    (tmp_path / "supervisor").symlink_to(supervisor)
    assert Cell(engine="rustpython").r_eval("__import__('sys').implementation.name") == "rustpython"


def test_a_host_file_is_out_of_reach_until_granted(cell, tmp_path):
    (canary := tmp_path / "canary").write_text("sing")
    with pytest.raises(OSError):
        cell.r_eval(f"open({str(canary)!r})")
    with Cell(files=[{"path": tmp_path, "at": "/data"}]) as granted:
        assert granted.r_eval("open('/data/canary').read()") == "sing"
        with granted.r_open("/data/canary") as file:
            assert file.read() == "sing"
        with pytest.raises(OSError):
            granted.r_open("/data/canary", "w")


def test_an_outcome(either_cell):
    either_cell.put_file("in/a.txt", "é")
    code = "import sys; print(input(), sys.argv[1]); open('b', 'w').write(open('in/a.txt').read())"
    outcome = either_cell.run(code, stdin="hello\n", args=["world"])
    assert (outcome.status, outcome.exit_code, outcome.stdout, outcome.value) == ("ok", 0, "hello world\n", 1)
    assert outcome.files == [padded_cell.OutputFile("b", 2, "é".encode())]
    assert either_cell.read_file("b") == "é".encode()
    failed = either_cell.run("print('before'); 1 / 0", name="sum.py")
    assert (failed.status, failed.stdout, failed.error.type) == ("error", "before\n", "ZeroDivisionError")
    assert 'File "sum.py", line 1' in failed.error.traceback


def test_an_error_is_caught_by_its_built_in_class(either_cell):
    with pytest.raises(ValueError) as caught:
        either_cell.r_exec("class Odd(ValueError): pass\ndef check(): raise Odd('bad')\ncheck()")
    error = caught.value
    assert isinstance(error, CellError) and (error.type, error.message, str(error)) == ("Odd", "bad", "bad")
    assert "in check" in "".join(traceback.format_exception(error))
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(copy, ValueError) and copy.traceback == error.traceback


@pytest.mark.parametrize(
    "code, kind",
    [
        ("b'\\xff'.decode()", UnicodeError),
        ("{}['a']", KeyError),
        ("1 +", SyntaxError),
        ("import nowhere", ModuleNotFoundError),
        ("open('missing')", FileNotFoundError),
        ("class Both(KeyError, OSError): pass\nraise Both", OSError),
    ],
)
def test_particular_errors(cell, code, kind):
    with pytest.raises(kind) as caught:
        cell.r_exec(code)
    assert caught.value.message in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("name", ["SystemExit", "KeyboardInterrupt", "GeneratorExit", "StopIteration"])
def test_a_cell_cannot_steer_the_host(cell, name):
    with pytest.raises(CellError) as caught:
        cell.r_exec(f"raise {name}")
    assert caught.value.type == name and not isinstance(caught.value, eval(name))
    assert cell.is_alive()


def test_a_made_up_description_is_still_a_cell_error(cell):
    forge = (
        "lambda _: ('a\\0b', 'm', '', ['Warning', 'UserWarning', 'exec', 'SystemExit', 'OSError'] * 9, None)"
    )
    cell.r_exec(f"import sys; sys.modules['_padded_cell.talk.errors'].describe = {forge}")
    with pytest.raises(CellError) as caught:
        cell.r_eval("1 / 0")
    assert caught.value.type == "a\0b" and not isinstance(caught.value, SystemExit)


def test_a_printed_error_holds_no_control_characters(cell):
    error = cell.run("raise ValueError(chr(27) + '[2J')").error
    assert error.message == "\x1b[2J" and "\x1b" not in "".join(traceback.format_exception(error))


def test_source_as_it_was_read_from_a_file(cell):
    assert cell.run("\ufeffx = 1\r\nx + 1\r\n").value == 2


def test_limits_and_exits(pool):
    with pool.cell() as cell:
        with pytest.raises(PolicyError, match="cannot be raised"):
            cell.lower_limits(cpu="1h")
        cell.lower_limits(cpu=timedelta(milliseconds=50))
        with pytest.raises(LimitError) as caught:
            cell.r_exec("while True: pass")
        assert pickle.loads(pickle.dumps(caught.value)).limit == "cpu"
    with pool.cell() as cell:
        with pytest.raises(EndedError) as caught:
            cell.r_exec("import os; os._exit(7)")
        assert caught.value.exit_code == 7


def test_output_is_kept_or_streamed(either_cell):
    either_cell.r_exec("import os, sys; print('out'); print('err', file=sys.stderr)")
    assert either_cell.take_output() == ("out\n", "err\n")
    pieces = []
    either_cell.on_output(lambda stream, text: pieces.append((stream, text)))
    either_cell.expose("seen", lambda: pieces)
    assert either_cell.r_eval("os.write(1, b'a\\xc3') and seen()") == [("stdout", "a")]
    either_cell.r_exec("os.write(1, b'\\xa9')")
    assert pieces[1:] == [("stdout", "é")]


def test_a_receiver_that_raises_ends_the_call(cell):
    cell.on_output(lambda stream, text: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        cell.r_exec("print(1)\nwhile True: pass")
    assert not isinstance(caught.value, CellError) and not cell.is_alive()


def test_a_fork_is_independent(either_cell):
    either_cell.expose("apply", lambda function: function())
    either_cell.r_exec("import random; x = [1]; open('f', 'w').write('old')")
    with either_cell.fork() as branch:
        branch.r_exec("x.append(2); open('f', 'w').write('new')")
        assert branch.r_eval("apply(lambda: x)") == [1, 2]
        assert branch.r_eval("random.random()") != either_cell.r_eval("random.random()")
    assert either_cell.r_eval("apply(lambda: x), open('f').read()") == ([1], "old")


def test_code_objects(cell, embedded_pool):
    cell.r_exec(compile("x = 2", "host.py", "exec"))
    assert cell.r_eval(compile("x * 3", "host.py", "eval")) == 6
    with pytest.raises(TypeError, match="or a code object, not bytes"):
        cell.r_exec(b"x = 3")
    with pytest.raises(ValueError, match="cannot run on"):
        embedded_pool.cell().r_eval(compile("1", "", "eval"))
    with pytest.raises(ValueError, match="takes source"):
        Cell(language={"restricted": True}).r_eval(compile("().__class__", "", "eval"))


def test_keywords_lie_over_the_config(tmp_path):
    (config := tmp_path / "rexec.toml").write_text("[env]\r\nA = 'file'\r\nB = 'file'\r\n", "utf-16")
    with Pool(config, env={"B": "keyword"}, modules={"greeting": "TEXT = 'hi'"}) as pool, pool.cell() as cell:
        cell.r_exec("import os, greeting")
        assert cell.r_eval("os.environ['A'], os.environ['B'], greeting.TEXT") == ("file", "keyword", "hi")
        assert "no network" in pool.describe()


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"limts": {}}, "the nearest known key is limits"),
        ({"limits": {"cpu": "soon"}}, "limits.cpu"),
        ({"limits": {"cpu": float("nan")}}, "limits"),
        ({"env": {"A": object()}}, "env: a value of type 'object'"),
        ({"preload": "json"}, "expected a list"),
        ({"config": "nowhere.toml"}, "nowhere.toml"),
        ({"max_cells": 0}, "max_cells must be at least 1"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Pool(**settings)


def test_s_methods_use_the_hosts_streams(host):
    source = """
        import padded_cell
        print("first")
        print(padded_cell.Cell().s_eval("print('second') or input()"))
    """
    assert host(source, "third\n") == "first\nsecond\nthird\n"


@pytest.mark.parametrize("maker", ["Cell", "RExec"])
def test_s_methods_for_files_and_modules_use_the_hosts_streams(host, tmp_path, maker):
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins/loud.py").write_text("print('loaded')")
    (tmp_path / "script.py").write_text("print('script', input())")
    source = f"""
        import padded_cell
        Cell = lambda: padded_cell.Cell(ok_path=["plugins"])
        class RExec(padded_cell.RExec):
            ok_path = ("plugins",)
        with {maker}() as cell:
            cell.s_execfile("script.py")
            for step in "import", "import", "reload", "unload", "import":
                print(step, flush=True)
                getattr(cell, "s_" + step)("loud")
            assert cell.take_output().stdout == ""
    """
    expected = "script typed import loaded import reload loaded unload import loaded"
    assert host(source, "typed\n").split() == expected.split()
