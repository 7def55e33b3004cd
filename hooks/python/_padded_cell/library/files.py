"""`open` through the gate, and the flushing of files that were left open."""

from __future__ import annotations

import _io
import _thread
import os
import posix
import sys
from _weakref import ref

from .. import native, wire
from ..talk import bastions, gate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_STREAMS = {
    b"/dev/stdin": 0,
    b"/dev/stdout": 1,
    b"/dev/stderr": 2,
    b"/dev/fd/0": 0,
    b"/dev/fd/1": 1,
    b"/dev/fd/2": 2,
}
# EIO, EFBIG, ENOSPC, ESTALE and EDQUOT. A reader that has closed its pipe has chosen to do without the rest.
_NOT_STORED = (5, 27, 28, 116, 122)
_real_open = _io.open
# Each file that was opened for writing, with its descriptor.
written: dict[ref[Any], int] = {}


class _IsObject(Exception):
    """A hook gave an object in place of a descriptor."""


class Open:
    """An instance, because a function would bind as a method where the built-in does not."""

    def __init__(self) -> None:
        self.__name__ = self.__qualname__ = "open"
        self.__module__, self.__doc__ = "io", _real_open.__doc__

    def __repr__(self) -> str:
        return "<built-in function open>"

    def __reduce__(self) -> str:
        return "open"

    def __call__(
        self,
        file: Any,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        closefd: bool = True,
        opener: Any = None,
    ) -> Any:
        try:
            through = opener or (lambda path, flags: open_descriptor(path, mode, flags))
            opened = _real_open(file, mode, buffering, encoding, errors, newline, closefd, through)
        except _IsObject as given:
            return bastions.as_file(wire.decode(given.args[0], bastions.references))
        except OSError as error:
            # RustPython names the descriptor that a folder was opened as.
            if isinstance(error.filename, int) and not isinstance(file, int):
                error.filename = os.fspath(file)
            # The built-in has no frames of its own to show.
            error.__traceback__ = None
            raise
        if "r" not in mode or "+" in mode:
            written[ref(opened, _forget)] = opened.fileno()
        return opened


def open_descriptor(path: str | bytes, mode: str, flags: int) -> int:
    """`grading/folder.py` puts its own in the place of this."""
    encoded = os.fsencode(path)
    if b"\0" in encoded:
        raise ValueError("embedded null byte")
    if encoded in _STREAMS:
        return posix.dup(_STREAMS[encoded])
    try:
        reply = gate.open_file(encoded, mode, flags)
    except gate.Refusal as refusal:
        errno, why = refusal.errno, refusal.why
    else:
        if reply.kind == gate.OBJECT:
            raise _IsObject(reply.data)
        return reply.fd
    raise OSError(errno, posix.strerror(errno) + (f" ({why})" if why else ""), path)


def _forget(file: ref[Any]) -> None:
    written.pop(file, None)


def _left_open() -> list[Any]:
    opened = [one for each in list(written) if (one := each()) is not None]
    return [sys.stdout, sys.stderr, *(one for one in opened if not may_be_locked(one))]


def may_be_locked(file: Any) -> bool:
    """A thread that waits on a pipe holds its file's lock. On RustPython even `fileno` needs it."""
    try:
        return _thread._count() > 0 and posix.fstat(written[ref(file)]).st_mode & 0o170000 != 0o100000
    except (OSError, KeyError):
        return False


def flush_all() -> None:
    """Raises the error of a file whose last bytes could not be stored."""
    try:
        finish_each(_left_open(), flush)
    finally:
        native.flush_c_files()


def flush_quietly() -> None:
    """For work that is not the program's. A file that fails keeps its bytes, and the next run reports it."""
    for file in _left_open():
        try_flush(file)
    native.flush_c_files()


def flush(file: Any) -> None:
    file.flush()


def try_flush(file: Any) -> None:
    try:
        file.flush()
    except Exception:
        return


def finish_each(open_files: list[Any], finish: Callable[[Any], None]) -> None:
    """Goes on past a failure, and then raises the first that has lost data. Each file is reported once."""
    losses = []
    for file in open_files:
        try:
            finish(file)
        except OSError as error:
            if error.errno in _NOT_STORED:
                _forget(ref(file))
                why = f"{error.strerror}, so the end of a file that was left open was not written"
                losses.append(OSError(error.errno, why, getattr(file, "name", None)))
        except Exception:
            # It is closed already, or was never a file.
            continue
    if losses:
        raise losses[0]
