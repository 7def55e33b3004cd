"""`open` through the gate, and the standard streams."""

from __future__ import annotations

import _io
import builtins
import os
import posix
import sys
from _weakref import ref

from .. import native, wire
from ..talk import bastions, gate
from . import policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_STREAMS = {
    b"/dev/stdin": 0,
    b"/dev/stdout": 1,
    b"/dev/stderr": 2,
    b"/dev/fd/0": 0,
    b"/dev/fd/1": 1,
    b"/dev/fd/2": 2,
}
_real_open = _io.open
_written: set[ref[Any]] = set()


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
            through = opener or (lambda path, flags: _open_descriptor(path, mode, flags))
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
            _written.add(ref(opened, _written.discard))
        return opened


def _open_descriptor(path: str | bytes, mode: str, flags: int) -> int:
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


def flush_all() -> None:
    for file in [sys.stdout, sys.stderr, *[opened() for opened in list(_written)]]:
        flush(file)


def flush(file: Any) -> None:
    try:
        file.flush()
    except Exception:
        return


def _stream(fd: int, name: str) -> None:
    raw = _io.FileIO(fd, "w" if fd else "r", closefd=False)
    raw.name = f"<{name}>"
    if fd == 1 and native.is_loaded:
        _add_buffer(raw)
    errors = "backslashreplace" if fd == 2 else "surrogateescape"
    # Python holds no output back, so that a cell that is killed has lost none of it.
    buffer: Any = raw if fd else _io.BufferedReader(raw)
    stream: Any = _io.TextIOWrapper(buffer, "utf-8", errors, "\n", write_through=True)
    stream.mode = "w" if fd else "r"
    setattr(sys, name, stream)
    setattr(sys, f"__{name}__", stream)


def _add_buffer(raw: _io.FileIO) -> None:
    """One that the supervisor can empty."""

    def close() -> None:
        native.flush()
        for name in own:
            vars(raw).pop(name, None)
        raw.close()

    own = {"write": native.buffered(raw.write), "flush": native.flush, "close": close}
    for name, method in own.items():
        setattr(raw, name, method)


def make_streams() -> None:
    for fd, name in enumerate(("stdin", "stdout", "stderr")):
        _stream(fd, name)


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
    gate.collect_stdin()
    _stream(0, "stdin")
