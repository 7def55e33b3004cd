"""A subcell's requests meet the overrides of every cell above it."""

import io
import os

import rexec
from helpers import raises

log = []


class Watchful(rexec.RExec):
    profile = "standard"

    def r_open(self, file, mode, bufsize):
        log.append((file, mode))
        if file == "/virtual":
            return io.StringIO("a\nb\n")
        if file == "/read-only":
            return open("/tmp/parents")
        if file == "/host":
            return open("/etc/passwd")
        if file == "/busy":
            return self.r_eval("1")
        if "secret" in file:
            raise ValueError("not that one")
        return super().r_open(file, mode)

    def r_import(self, name, globals, locals, fromlist):
        log.append(name)
        if name in ("json", "colorsys"):
            raise ImportError("not on my list")
        return rexec.RExec.r_import(self, name, globals, locals, fromlist)

    def r_reload(self, module):
        raise PermissionError(f"{module.__name__} stays")

    def r_unload(self, module):
        log.append(("unload", module))
        return super().r_unload(module)


with open("/tmp/parents", "w") as file:
    file.write("kept")
r = Watchful()
r.r_exec("import os, bisect\nwith open('own', 'w') as f: f.write('x')")
assert log == ["os", "bisect", ("/tmp/own", "w")], log
assert not os.path.exists("/tmp/own")
assert r.r_eval("list(open('/virtual')), open('/virtual').read(1)") == (["a\n", "b\n"], "a")
for code in ("open('secret')", "os.open('secret', os.O_CREAT | os.O_WRONLY)"):
    with raises(PermissionError):
        r.r_eval(code)
with raises(PermissionError, "not that one"):
    r.r_eval("open('/tmp/../tmp/secret')")
with raises(OSError, "waiting for it"):
    r.r_eval("open('/busy')")

# An override gives no more than the parent has.
with raises(FileNotFoundError, "[[files]]"):
    r.r_eval("open('/host')")
assert r.r_eval("os.read(os.open('/read-only', os.O_RDWR), 9)") == b"kept"
with raises(OSError):
    r.r_eval("os.write(os.open('/read-only', os.O_RDWR), b'lost')")

for code in ("import json", "import colorsys", "import importlib; importlib.import_module('colorsys')"):
    with raises(ImportError, "not on my list"):
        r.r_exec(code)
with raises(ImportError, "bisect stays"):
    r.r_exec("reload(bisect)")
del log[:]
r.r_exec("unload(bisect)")
r.r_import("heapq", {}, {}, [])
assert log == [("unload", "bisect"), "heapq"], log

# The cell in between has no overrides of its own, and then some that would allow anything.
r.r_exec("""
import rexec
class Lax(rexec.RExec):
    def r_open(self, file, mode): return open(file, mode)
    def r_import(self, name): return "x = 1" if name == "colorsys" else None
plain, lax = rexec.RExec(profile="standard"), Lax()
""")
for name in ("plain", "lax"):
    with raises(PermissionError, "not that one"):
        r.r_eval(f"""{name}.r_eval("open('secret', 'w')")""")
    with raises(ImportError, "not on my list"):
        r.r_eval(f"{name}.r_exec('import colorsys')")
assert r.r_eval("""lax.r_eval("open('/virtual').read()")""") == "a\nb\n"
# What the grandparent gives to the parent is outside the subcell's own policy.
with raises(FileNotFoundError):
    r.r_eval("""plain.r_eval("open('/virtual')")""")
assert r.r_eval("plain.r_import('math')").floor(2.5) == 2
