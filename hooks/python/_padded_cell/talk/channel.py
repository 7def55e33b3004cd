"""Frames on the socket to the supervisor. `messages.rs` is the other end."""

from __future__ import annotations

from _io import FileIO
from _struct import Struct
from fcntl import ioctl
from posix import read, write

SOCKET = 3

RETURN, RAISE, RELEASE, CALL, GET_ATTR = range(5)
EVAL, EXEC, RUN, IMPORT, RELOAD, UNLOAD, ADD_MODULE, COMPILE, SET_ATTR = range(5, 14)
EXPOSE, CONFIGURE, FORK, CHECK, NEW_STDIN = range(14, 19)
WARM, SPAWN, REAP = range(19, 22)
KEEP, REVIVE, APPLY, READY, DISPLAY, START, TAKE, SAY, JOIN_STREAMS, SHUT_DOWN = range(22, 32)

# The length of the rest, the kind, the subject and the length of the payload.
_HEAD = Struct("<IIQQ")
_HEAD_SIZE = _HEAD.size
_pack_head = _HEAD.pack
_unpack_head = _HEAD.unpack_from
_SMALL = 16384
_FIONREAD = 0x541B
_MAX_PAYLOAD = (1 << 30) - _HEAD_SIZE

_inbox = b""


class Closed(BaseException):
    """The supervisor has gone."""


def frame(kind: int, subject: int, chunks: list[bytes]) -> list[bytes]:
    """The pieces to send, of which the first has the head."""
    size = len(chunks[0]) if len(chunks) == 1 else sum(map(len, chunks))
    if size > _MAX_PAYLOAD:
        raise ValueError("the value is larger than 1 GiB")
    chunks[0] = _pack_head(size + _HEAD_SIZE - 4, kind, subject, size) + chunks[0]
    return chunks


def subject_of(data: bytes) -> int:
    subject: int = _unpack_head(data)[2]
    return subject


def send(pieces: list[bytes]) -> None:
    for piece in pieces:
        sent = write(SOCKET, piece)
        while sent < len(piece):
            sent += write(SOCKET, memoryview(piece)[sent:])


def receive() -> tuple[int, int, bytes | memoryview]:
    """The next frame's kind, subject and payload."""
    global _inbox
    while len(_inbox) < _HEAD_SIZE:
        _inbox += _read()
    _, kind, subject, size = _unpack_head(_inbox)
    end = _HEAD_SIZE + size
    if end - len(_inbox) > _SMALL:
        return kind, subject, _receive_large(size)
    while len(_inbox) < end:
        _inbox += _read()
    payload, _inbox = _inbox[_HEAD_SIZE:end], _inbox[end:]
    return kind, subject, payload


def has_read_ahead() -> bool:
    """Whether a frame has begun that the socket will no longer show as readable."""
    return bool(_inbox)


def has_frame() -> bool:
    return bool(_inbox) or ioctl(SOCKET, _FIONREAD, bytes(4)) != bytes(4)


def _read() -> bytes:
    try:
        data = read(SOCKET, _SMALL)
    except OSError:
        raise Closed from None
    if not data:
        raise Closed
    return data


def _receive_large(size: int) -> memoryview:
    global _inbox
    try:
        payload, have = memoryview(bytearray(size)), len(_inbox) - _HEAD_SIZE
        payload[:have], _inbox = _inbox[_HEAD_SIZE:], b""
        socket = FileIO(SOCKET, closefd=False)
        while have < size:
            count = socket.readinto(payload[have:])
            if not count:
                raise Closed
            have += count
    except BaseException:
        # There is no finding the next frame from the middle of this one.
        raise Closed from None
    return payload
