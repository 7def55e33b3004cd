"""What the manual of `rexec` describes."""

import io
import os
import sys

import rexec
from helpers import printed, raises

r = rexec.RExec()
r.r_exec("import os\nx = 20")
assert r.r_eval("x + 22") == 42 and "x" not in globals()
assert r.r_eval("os.getpid()") != os.getpid()
assert r.r_eval("__name__") == "__main__"
r.r_exec(compile("y = [n * n for n in range(3)]", "given.py", "exec"))
assert r.r_eval(compile("y", "given.py", "eval")) == [0, 1, 4]
with raises(TypeError, "code must be"):
    r.r_exec(7)

for encoding in ("utf-8", "utf-8-sig", "utf-16"):
    with open("script.py", "w", encoding=encoding, newline="\r\n") as file:
        file.write(f"z = 'é {encoding}'\nprint(z)\n")
    assert printed(r.r_execfile, "script.py") == f"é {encoding}\n"

# Only the `s_` methods read the parent's input.
sys.stdin = io.StringIO("one\ntwo\nthree\nfour\n")
with raises(EOFError):
    r.r_eval("input()")
assert r.s_eval("input()") == "one"
with raises(EOFError):
    r.r_eval("input()")
assert printed(r.s_exec, "print(input('? '))") == "? two\n"
assert r.s_eval("list(__import__('sys').stdin)") == ["three\n", "four\n"]
assert printed(r.s_execfile, "script.py") == "é utf-16\n"

for import_, reload, unload in ((r.r_import, r.r_reload, r.r_unload), (r.s_import, r.s_reload, r.s_unload)):
    module = import_("colorsys")
    module.ONE_THIRD = "changed"
    assert import_("colorsys").ONE_THIRD == "changed"
    reload(module)
    assert module.ONE_THIRD == 1 / 3
    module.mark = 1
    unload(module)
    assert not hasattr(import_("colorsys"), "mark")

for code, expected in (
    ("import sys; sys.exit(3)", 3),
    ("raise SystemExit", None),
    ("exit = SystemExit('no'); raise exit", "no"),
):
    with raises(SystemExit) as seen:
        r.r_exec(code)
    assert seen[0].code == expected
assert r.r_eval("x") == 20

# The default lists.
assert rexec.RExec.nok_builtin_names == ("__import__", "open", "reload")
assert {"array", "math", "time", "_struct"} <= set(rexec.RExec.ok_builtin_modules)
assert "listdir" in r.ok_posix_names and "exit" in r.ok_sys_names
assert set(r.ok_file_types) == {"source", "extension"} and r.ok_path == ()
assert r.r_import("math").sqrt(9) == 3
with raises(ImportError, "ok_builtin_modules"):
    r.r_import("_socket")
with raises(AttributeError, "ok_posix_names"):
    r.r_eval("os.unlink")
with raises(AttributeError, "ok_sys_names"):
    r.r_eval("sys.modules")
with raises(PermissionError):
    r.r_exec("open('/tmp/note', 'w')")


class Changed(rexec.RExec):
    nok_builtin_names = rexec.RExec.nok_builtin_names + ("len",)
    ok_builtin_modules = rexec.RExec.ok_builtin_modules + ("zlib",)
    ok_posix_names = ("getpid",)
    ok_sys_names = rexec.RExec.ok_sys_names + ("byteorder",)
    ok_file_types = (3, 1)


changed = Changed()
changed.r_exec("import os, sys, zlib")
assert changed.r_eval("sys.byteorder") == sys.byteorder
with raises(NameError, "nok_builtin_names"):
    changed.r_eval("len('')")
with raises(AttributeError, "ok_posix_names"):
    changed.r_eval("os.getcwd()")
# Too late for an instance.
r.ok_builtin_modules += ("zlib",)
with raises(ImportError):
    r.r_import("zlib")


class ScratchWriter(rexec.RExec):
    def r_open(self, file, mode="r", buf=-1):
        if mode in ("w", "wb", "a", "ab"):
            if not file.startswith("/tmp/scratch/"):
                raise OSError("only the scratch folder is for writing")
        elif mode not in ("r", "rb"):
            raise OSError("that mode is not allowed")
        return open(file, mode, buf)


os.mkdir("/tmp/scratch")
writer = ScratchWriter()
writer.r_exec("with open('/tmp/scratch/a', 'w') as f: f.write('é'); f.fileno()")
writer.r_exec("with open('scratch/a', 'ab') as f: f.write(b'!')")
assert open("/tmp/scratch/a").read() == writer.r_eval("open('/tmp/scratch/a').read()") == "é!"
for path in ("/tmp/b", "/tmp/scratch/../b", "/etc/b"):
    with raises(OSError, "only the scratch folder"):
        writer.r_exec(f"open({path!r}, 'w')")
with raises(OSError, "that mode"):
    writer.r_exec("open('/tmp/scratch/a', 'r+')")
with raises(FileNotFoundError) as seen:
    writer.r_exec("open('/tmp/scratch/missing')")
assert seen[0].errno == 2 and str(seen[0]).count("No such file") == 1, seen
assert not os.path.exists("/tmp/b")
writer.close()


class Server(rexec.RHooks):
    """Modules come from somewhere other than the file system."""

    sources = {
        "applet": "import kit.parts\nsize = kit.parts.n",
        "kit": rexec.Package(""),
        "kit.parts": b"n = 1",
    }

    def r_import(self, name):
        return self.sources.get(name)


served = rexec.RExec(Server())
applet = served.r_import("applet")
assert applet.size == 1
Server.sources["applet"] = "size = 2"
served.r_reload(applet)
assert applet.size == 2
with raises(ModuleNotFoundError):
    served.r_exec("import absent")

assert "r_import 'math'" in printed(rexec.RExec(None, True).r_exec, "import math")
