"""Requests to the supervisor, from any thread or process. `messages.rs` is the other end."""

from __future__ import annotations

import posix
import sys
from _struct import pack, unpack_from
from fcntl import ioctl

from .channel import SOCKET

_GATE_IOCTL = 0x50434C4C
_ROOM_FOR_REPLY = 1024
# Room for a module's bytecode, for one thread at a time. RustPython's library is frozen, and has none.
_for_bytecode = [bytearray(512 << 10)] if sys.implementation.name == "cpython" else []

_OPEN, _IMPORT, _RELOAD, _UNLOAD, _NAME, _STREAM = range(6)
_PROGRAM, _UNSTARTED, _PRINT_PAGE, _IMPORTED, _UNREACHED, _CLOSING = range(6, 12)
GRANTED, _REFUSED, OBJECT, MODULE = range(4)
# Whose import it is, what the engine knows of the module, and how it is loaded.
LIBRARY, ON_OK_PATH, PROGRAM = range(3)
NOTHING, BUILTIN, FROZEN = range(3)
SOURCE, COMPILED, EXTENSION, SUPPLIED = range(4)


class Refusal(Exception):
    def __init__(self, errno: int, why: str) -> None:
        self.errno, self.why = errno, why


class Reply:
    __slots__ = ("content", "data", "fd", "kind", "rest")

    def __init__(self, buffer: bytearray, fd: int) -> None:
        self.kind, self.fd = unpack_from("<I", buffer, 4)[0], fd
        if self.kind != GRANTED:
            start = 12 if self.kind == _REFUSED else 8
            end = start + 8 + unpack_from("<Q", buffer, start)[0]
            self.data = bytes(buffer[start + 8 : end])
            self.rest = unpack_from("<II?", buffer, end) if self.kind == MODULE else ()
        if self.kind == _REFUSED:
            raise Refusal(unpack_from("<i", buffer, 8)[0], self.data.decode())
        if self.kind == MODULE:
            bytecode = memoryview(buffer)[end + 17 :][: unpack_from("<Q", buffer, end + 9)[0]]
            self.content = _read_and_close(fd) if self.rest[0] == SUPPLIED else bytes(bytecode)


def _read_and_close(fd: int) -> bytes:
    pieces = []
    try:
        while piece := posix.read(fd, 1 << 16):
            pieces.append(piece)
    finally:
        posix.close(fd)
    return b"".join(pieces)


def _sized(data: bytes) -> bytes:
    return pack("<Q", len(data)) + data


def _text(text: str) -> bytes:
    return _sized(text.encode("utf-8", "backslashreplace"))


def _ask(kind: int, fields: bytes, buffer: bytearray | None = None) -> Reply:
    buffer = buffer or bytearray(12 + len(fields) + _ROOM_FOR_REPLY)
    buffer[: 12 + len(fields)] = pack("<III", len(buffer), 4 + len(fields), kind) + fields
    try:
        fd = ioctl(SOCKET, _GATE_IOCTL, buffer, True)
    except OSError as error:
        if error.errno is None:
            raise
        raise Refusal(error.errno, "") from None
    return Reply(buffer, fd)


def open_file(path: bytes, mode: str, flags: int) -> Reply:
    # The supervisor refuses a path of this length, and reads no request much longer.
    return _ask(_OPEN, _sized(path[:4096]) + _text(mode) + pack("<i", flags))


def find_module(name: str, search: bytes, importer: int, known: int, reloading: bool) -> Reply:
    fields = _text(name[:1024]) + _sized(search[: 1 << 15]) + pack("<II?", importer, known, reloading)
    try:
        buffer = _for_bytecode.pop()
    except IndexError:
        return _ask(_IMPORT, fields)
    try:
        return _ask(_IMPORT, fields, buffer)
    finally:
        _for_bytecode.append(buffer)


def end_import(name: str) -> None:
    try:
        _ask(_IMPORTED, _text(name[:1024]))
    except Refusal:
        return


def reload(name: str) -> None:
    _ask(_RELOAD, _text(name))


def unload(name: str) -> None:
    _ask(_UNLOAD, _text(name))


def why_hidden(module: str, name: str) -> str:
    """Puts the use of a hidden name on the record, and gives the reason."""
    try:
        _ask(_NAME, _text(module) + _text(name[:200]))
    except Refusal as refusal:
        return refusal.why
    return "the policy hides it"


def why_unstarted(errno: int | None) -> str:
    """The supervisor's reason, if it has just refused a program with this errno."""
    try:
        _ask(_UNSTARTED, b"")
    except Refusal as refusal:
        return refusal.why * (refusal.errno == errno)
    return ""


def why_unreached(name: str, errno: int | None = None) -> str:
    """Why the supervisor has just refused this name, or with no name a connection with this errno."""
    try:
        _ask(_UNREACHED, _text(name[:1024]))
    except Refusal as refusal:
        return refusal.why * (errno in (None, refusal.errno))
    return ""


def closing(fd: int) -> None:
    try:
        _ask(_CLOSING, pack("<I", fd))
    except Refusal:
        return


def collect_stream(number: int) -> int:
    """A descriptor for what the host has laid out as that standard stream."""
    return _ask(_STREAM, pack("<B", number)).fd
