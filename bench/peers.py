"""Other ways to run a piece of Python, all on this interpreter."""

import os
import subprocess
import sys

import sandlock
from timing import expect

_SYSTEM = [path for path in ("/usr", "/lib", "/lib64", "/etc/ld.so.cache") if os.path.exists(path)]
_READABLE = [*_SYSTEM, sys.base_prefix, sys.prefix]


def command(*arguments: str, stdin: str = "") -> str:
    return subprocess.run(arguments, input=stdin, capture_output=True, text=True, check=True).stdout


def unconfined(code: str) -> str:
    return command(sys.executable, "-c", code)


def bubblewrap(code: str) -> str:
    binds = [word for path in _READABLE for word in ("--ro-bind", path, path)]
    walls = ["--unshare-all", "--die-with-parent", "--dev", "/dev", "--tmpfs", "/tmp"]
    return command("bwrap", *walls, *binds, sys.executable, "-c", code)


def with_sandlock(code: str) -> str:
    result = sandlock.Sandbox(fs_readable=_READABLE).run([sys.executable, "-c", code], timeout=30)
    expect(result.success, True)
    return str(result.stdout.decode())


_FORKING = """
import os, time
{setup}
began = time.perf_counter()
for _ in range({count}):
    if os.fork() == 0:
        os._exit(eval("1+1"))
    assert os.wait()[1] >> 8 == 2
print((time.perf_counter() - began) / {count})
"""


def bare_fork(count: int, setup: str = "") -> list[float]:
    """The floor: a warm interpreter forks, evaluates and exits, with no wall at all."""
    return [float(unconfined(_FORKING.format(count=count, setup=setup)))]
