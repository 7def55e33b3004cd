"""The standard streams.

They hold nothing back, so a cell that is killed has lost none of its output. A write goes on until all of it
is taken, also after a signal or on a descriptor that has been made non-blocking. What one `print` writes
leaves in one piece, so that the lines of threads and processes do not mix. `native/streams.c` does that on
CPython, and the worker's `streams.rs` on the embedded engine. A CPython that cannot use the first has only
the whole writes.
"""

from __future__ import annotations

import _io
import builtins
import posix
import sys

from .. import native
from ..talk import bastions, gate
from . import policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# While standard error is joined to standard output, a descriptor for its own pipe.
_own_stderr: list[int] = []
_IS_EMBEDDED = "_padded_cell_native" in sys.builtin_module_names


def _write_whole(fd: int, data: Any) -> int:
    rest = whole = memoryview(data).cast("B")
    while rest:
        try:
            rest = rest[posix.write(fd, rest) :]
        except BlockingIOError:
            __import__("select").select((), (fd,), ())
    return len(whole)


def _take_over(raw: _io.FileIO, fd: int) -> None:
    def close() -> None:
        raw.flush()
        for name in own:
            vars(raw).pop(name, None)
        raw.close()

    own: dict[str, object] = {"write": lambda data: _write_whole(fd, data), "close": close}
    if native.is_loaded or _IS_EMBEDDED:
        engine: Any = __import__("_padded_cell_native") if _IS_EMBEDDED else native
        own.update(write=engine.write_stdout if fd == 1 else engine.write_stderr, flush=engine.flush)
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
        vars(builtins)["print"] = native.gathering(builtins.print, "builtins")
    elif _IS_EMBEDDED:
        __import__("_padded_cell_native").gather_prints()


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
