"""The standard streams.

They hold nothing back, so a cell that is killed has lost none of its output. A write goes on until all of it
is taken, also after a signal or on a descriptor that has been made non-blocking. What one `print` writes
leaves in one piece, so that the lines of threads and processes do not mix. On CPython, `native/streams.c`
does the writing.
"""

from __future__ import annotations

import _io
import builtins
import posix
import sys
from _thread import RLock, get_ident

from .. import native
from ..talk import bastions, gate
from . import policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_real_print = builtins.print
_PLAIN = {str, int, float, bool, type(None)}
# For each thread that is in `print`, the descriptors and the bytes that it has written there.
_lines: dict[int, list[tuple[int, bytes]]] = {}
_turns = {1: RLock(), 2: RLock()}
# While standard error is joined to standard output, a descriptor for its own pipe.
_own_stderr: list[int] = []


def _write_whole(fd: int, data: bytes | memoryview) -> None:
    with _turns[fd]:
        while data:
            try:
                count = posix.write(fd, data)
            except InterruptedError:
                continue
            except BlockingIOError:
                __import__("select").select((), (fd,), ())
            else:
                data = memoryview(data)[count:] if count < len(data) else b""


def _writer(fd: int) -> Callable[[Any], int]:
    def write(data: Any) -> int:
        if type(data) is not bytes:
            data = bytes(memoryview(data))
        line = _lines.get(get_ident())
        if line is None:
            _write_whole(fd, data)
        elif line and line[-1][0] == fd:
            line[-1] = fd, line[-1][1] + data
        else:
            line.append((fd, data))
        return len(data)

    return write


def _flush() -> None:
    line = _lines.get(get_ident())
    while line:
        _write_whole(*line.pop(0))


def _print(*objects: Any, **options: Any) -> None:
    if not options and type(sys.stdout) is _io.TextIOWrapper and _PLAIN.issuperset(map(type, objects)):
        # Making their text runs none of the program's code, so nothing can come between the parts.
        sys.stdout.write(" ".join(map(str, objects)) + "\n")
        return
    thread = get_ident()
    is_outermost = thread not in _lines
    try:
        if is_outermost:
            _lines[thread] = []
        _real_print(*objects, **options)
    finally:
        line = _lines.pop(thread, None) if is_outermost else _lines.get(thread)
        while line:
            _write_whole(*line.pop(0))


def _forget_writes() -> None:
    _lines.clear()
    _turns.update({1: RLock(), 2: RLock()})


def _take_over(raw: _io.FileIO, fd: int) -> None:
    def close() -> None:
        raw.flush()
        for name in own:
            vars(raw).pop(name, None)
        raw.close()

    own: dict[str, object] = {"write": _writer(fd), "flush": _flush, "close": close}
    if native.is_loaded:
        own.update(write=native.write_stdout if fd == 1 else native.write_stderr, flush=native.flush)
    for name, method in own.items():
        setattr(raw, name, method)


def _stream(fd: int, name: str) -> None:
    raw = _io.FileIO(fd, "w" if fd else "r", closefd=False)
    raw.name = f"<{name}>"
    if fd:
        _take_over(raw, fd)
    errors = "backslashreplace" if fd == 2 else "surrogateescape"
    buffer: Any = raw if fd else _io.BufferedReader(raw)
    stream: Any = _io.TextIOWrapper(buffer, "utf-8", errors, "\n", write_through=True)
    stream.mode = "w" if fd else "r"
    setattr(sys, name, stream)
    setattr(sys, f"__{name}__", stream)


def install() -> None:
    for fd, name in enumerate(("stdin", "stdout", "stderr")):
        _stream(fd, name)
    if native.is_loaded:
        vars(builtins)["print"] = native.gathering(_real_print, "builtins")
        return
    posix.register_at_fork(after_in_child=_forget_writes)
    if "_padded_cell_native" in sys.builtin_module_names:
        # A function of Python's would bind as a method, and show as another type.
        __import__("_padded_cell_native").replace_print(_print)


def complain(text: str) -> None:
    """Writes to standard error's descriptor, if the program has left it open."""
    try:
        _write_whole(2, text.encode())
    except OSError:
        return


def divert_prompts() -> None:
    """Has `input` write its prompt to standard error."""
    real = builtins.input

    def input(prompt: object = "", /) -> str:
        print(prompt, end="", file=sys.stderr)
        return real()

    for names in (vars(builtins), policy.program_builtins, policy.module_builtins):
        if "input" in names:
            names["input"] = input


def new_stdin(parents: object) -> None:
    if parents is not None:
        sys.stdin = bastions.as_file(parents)
        return
    fd = gate.collect_stream(0)
    if fd != 0:
        posix.dup2(fd, 0)
        posix.close(fd)
    _stream(0, "stdin")


def join(order: tuple[bool, int, int]) -> None:
    """Sends standard error down standard output's pipe, or ends that. A redirected stream is left alone."""
    is_wanted, stdout, stderr = order
    try:
        if is_wanted and (_inode(1), _inode(2)) == (stdout, stderr):
            _own_stderr.append(posix.dup(2))
            posix.dup2(1, 2)
        elif not is_wanted and _own_stderr and _inode(own := _own_stderr.pop()) == stderr:
            if _inode(2) == stdout:
                posix.dup2(own, 2)
            posix.close(own)
    except OSError:
        # The program has closed a stream, or has used up its descriptors.
        return


def _inode(fd: int) -> int:
    return posix.fstat(fd).st_ino
