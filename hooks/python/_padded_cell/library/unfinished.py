"""Files that were being written from start to end when a spare was made, such as archives.

If the lost process only added to one and never closed it, the spare can go on from where it was. The file
stays as that process left it until the program uses the old object. `cell/unfinished.rs` says which files
qualify.
"""

from __future__ import annotations

import _io
import os
import posix
from _weakref import ref

from ..talk import gate
from . import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any, NoReturn

_ESTALE = 116
_CHUNK = 1 << 20
# By descriptor, those that the program has not used since a recovery.
_waiting: dict[int, _Waiting] = {}


def buffered_files() -> Iterator[tuple[Any, Any]]:
    """Each open one that can write, with its raw file."""
    for each in list(files.written):
        try:
            if (file := each()) is not None and not files.may_be_locked(file):
                raw = getattr(file, "buffer", file).raw
                if not raw.closed:
                    yield file, raw
        except (AttributeError, ValueError):
            # It has no buffer, or has been detached from it.
            continue


def watch() -> list[int]:
    """For the next spare. The supervisor will hear when one of these descriptors is closed."""
    check_waiting()
    raws = [raw for _, raw in buffered_files()]
    for raw in raws:
        _report_closing(raw)
    return [raw.fileno() for raw in raws]


def _report_closing(raw: Any) -> None:
    def close() -> None:
        if not raw.closed:
            gate.closing(raw.fileno())
            _waiting.pop(raw.fileno(), None)
        vars(raw).pop("close", None)
        raw.close()

    raw.close = close


def shut(file: Any, raw: Any) -> None:
    """Closes a file without writing to it, and has its writes say why."""
    name = raw.name

    def refuse(*_: object) -> NoReturn:
        raise OSError(_ESTALE, "The file was opened before a recovery or a fork; open the file again", name)

    raw.close()
    if file is not None:
        file.write = file.writelines = refuse


def go_on_when_used(file: Any, raw: Any, path: bytes) -> bool:
    try:
        _waiting[raw.fileno()] = _Waiting(file, raw, path)
    except OSError:
        return False
    return True


def look_again(closed: list[int], is_fork: bool) -> None:
    """For a later copy. A lost process may have written or closed a file, and a fork may have its own."""
    for fd, waiting in list(_waiting.items()):
        if fd in closed or not waiting.follow(is_fork):
            waiting.give_up()


def check_waiting() -> None:
    for waiting in list(_waiting.values()):
        waiting.check()


def _marks(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_ctime_ns


class _Waiting:
    def __init__(self, file: Any, raw: Any, path: bytes) -> None:
        self.file, self.raw, self.path, self.size = ref(file), raw, path, raw.tell()
        self.marks, self.content = self._read()
        vars(raw).update(write=self._first("write"), truncate=self._first("truncate"), seek=self._seek)

    def _read(self) -> tuple[tuple[int, int, int], int]:
        """The file's marks, and a hash of the part that the program knows."""
        with _io.FileIO(self.path) as file:
            sizes = (min(_CHUNK, self.size - at) for at in range(0, self.size, _CHUNK))
            return _marks(posix.fstat(file.fileno())), hash(tuple(hash(file.read(size)) for size in sizes))

    def follow(self, is_fork: bool) -> bool:
        """Whether the file still begins as it did. A fork must have a copy, and a spare the same file."""
        inode = self.marks[0]
        try:
            self.marks, content = self._read()
        except OSError:
            return False
        return content == self.content and (self.marks[0] != inode) == is_fork

    def check(self) -> None:
        """Gives up on a file that something else has changed."""
        try:
            if _marks(posix.stat(self.path)) == self.marks:
                return
        except OSError:
            pass
        self.give_up()

    def give_up(self) -> None:
        self._stop_waiting()
        shut(self.file(), self.raw)

    def _stop_waiting(self) -> None:
        _waiting.pop(self.raw.fileno(), None)
        for name in ("write", "truncate", "seek"):
            del vars(self.raw)[name]

    def _go_on(self) -> None:
        self._stop_waiting()
        new = posix.open(self.path, posix.O_RDWR if self.raw.readable() else posix.O_WRONLY)
        try:
            if _marks(posix.fstat(new)) != self.marks:
                raise OSError(_ESTALE, "The file has changed since a recovery")
            posix.ftruncate(new, self.size)
            posix.lseek(new, self.raw.tell(), os.SEEK_SET)
            posix.dup2(new, self.raw.fileno(), False)
        finally:
            posix.close(new)

    def _first(self, name: str) -> Callable[..., object]:
        def call(*args: object) -> object:
            try:
                self._go_on()
            except OSError as error:
                shut(self.file(), self.raw)
                raise OSError(_ESTALE, f"{error.strerror}; open the file again", self.raw.name) from None
            return getattr(self.raw, name)(*args)

        return call

    def _seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset, whence = self.size + offset, os.SEEK_SET
        return _io.FileIO.seek(self.raw, offset, whence)
