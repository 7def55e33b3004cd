"""Every kind of file call under a 1 ms timer. A call that was made twice would fail the second time."""

import importlib
import os
import signal
import sys
import tempfile

ticks = []
signal.signal(signal.SIGALRM, lambda *_: ticks.append(1))
signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
sys.path.insert(0, "/tmp")
# In newer Pythons its first call loads C extensions, which before Linux 5.19 can leave a spare descriptor.
importlib.invalidate_caches()
free = os.dup(0)
os.close(free)

for n in range(300):
    os.mkdir("folder")
    with open("folder/a", "x") as file:
        file.write("x = 1")
    assert os.path.exists("folder/a") and os.path.isdir("folder") and os.access("folder/a", os.R_OK)
    os.link("folder/a", "folder/b")
    os.symlink("a", "folder/c")
    assert os.readlink("folder/c") == "a" and os.stat("folder/c").st_nlink == 2
    os.chmod("folder/a", 0o600)
    os.utime("folder/a")
    os.chdir("folder")
    assert os.getcwd() == "/tmp/folder" and sorted(os.listdir()) == ["a", "b", "c"]
    os.chdir("..")
    os.rename("folder/b", f"module{n}.py")
    importlib.invalidate_caches()
    assert importlib.import_module(f"module{n}").x == 1
    assert os.umask(0o077) == 0o022 and os.umask(0o022) == 0o077
    fd, name = tempfile.mkstemp(dir="folder")
    os.close(fd)
    for path in ("folder/a", "folder/c", name, f"module{n}.py"):
        os.unlink(path)
    os.rmdir("folder")
    if n % 30 == 0:
        child = os.fork() or os._exit(5)
        assert os.waitpid(child, 0)[1] == 5 << 8

assert os.dup(0) == free, "a descriptor was given twice"
for name in ("decimal", "email.message", "argparse", "fractions", "logging", "xml.dom.minidom"):
    importlib.import_module(name)
signal.setitimer(signal.ITIMER_REAL, 0)
assert len(ticks) > 20
