"""Runs a listed program for the host. `cell/command.rs` is the other end."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess

from .library import files
from .talk import gate


def run(
    argv: list[bytes], stdin: bytes | None, env: dict[bytes, bytes], cwd: bytes | None, timeout: float | None
) -> int | str:
    if not argv:
        raise ValueError("a command needs the name of a program")
    files.flush_quietly()
    given: list[int] = []
    try:
        # `DEVNULL` would be opened for writing too, which takes the supervisor longer.
        given.append(os.open(os.devnull, os.O_RDONLY))
        given.extend(map(gate.collect_stream, (1, 2)))
        child = subprocess.Popen(
            [*map(os.fsdecode, argv)],
            stdin=given[0] if stdin is None else subprocess.PIPE,
            stdout=given[1],
            stderr=given[2],
            env={**os.environ, **{os.fsdecode(name): os.fsdecode(env[name]) for name in env}}
            if env
            else None,
            cwd=None if cwd is None else os.fsdecode(cwd),
            start_new_session=True,
        )
    except gate.Refusal as refusal:
        raise OSError(refusal.errno, os.strerror(refusal.errno)) from None
    except OSError as error:
        raise error.with_traceback(None) from None
    finally:
        for fd in given:
            os.close(fd)
    with child:
        try:
            child.communicate(stdin, timeout)
        except subprocess.TimeoutExpired:
            return "timeout"
        finally:
            if child.returncode is None:
                _kill_session(child.pid)
    return child.returncode


def _kill_session(session: int) -> None:
    """Programs such as `timeout` make groups of their own."""
    groups = {session}
    os.killpg(session, signal.SIGKILL)
    for process in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(ProcessLookupError):
            if os.getsid(process) == session and (group := os.getpgid(process)) not in groups:
                groups.add(group)
                os.killpg(group, signal.SIGKILL)
