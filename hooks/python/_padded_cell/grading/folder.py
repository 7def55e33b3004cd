"""The tests' view of `/tmp`, which the solution can write to at any time.

They see what it writes, except where that would let it choose what they expect. It is an error to read a
job's file that it has changed unasked, and a library that is being imported finds no settings there.
"""

from __future__ import annotations

import posix
import sys
from os import fsdecode
from posix import getcwd, stat
from posixpath import normpath

from ..library import files
from . import peer
from .standins import is_stand_in

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

HOME = "/tmp"
SOLUTION = f"{HOME}/solution.py"
# It is each cell's own, even where a grant has taken the place of `/var/tmp`.
_PRIVATE = "/dev/shm"
_MAX_WATCHED = 16
AS_GIVEN = (
    "the solution changed {}, which is one of the job's files; to test the change, pass its name in a call "
    "that is a statement of its own, or use `solution.open`"
)
_HELD_BACK = (
    "the solution changed {}, which the other side of the same comparison then reads; to test the change, "
    "make the call in a statement of its own"
)

# The job's files that the tests have neither written nor handed over, each with its number, or `None` for the
# code.
given: dict[str, int | None] = {}
# Whether the tests have read a file that the solution may have written, and the last module that they have
# read.
has_read_solutions = False
module_read: str | None = None

_open = files.open_descriptor
_libraries: tuple[str, ...] = ()
# The private copies of given files, and the descriptors that were opened on those with their inodes.
_copies: dict[str, str] = {}
_open_copies: dict[int, int] = {}
# The latest files that the tests wrote, each with its state when the present comparison began.
_written: dict[str, object] = {}
_is_comparing = False


def install(paths: list[str]) -> None:
    global _libraries
    sys.path[:] = [folder for folder in sys.path if folder not in ("", HOME)]
    # The engine may be installed beneath the host's `/tmp`.
    _libraries = tuple(f"{folder}/" for folder in sys.path)
    given.update({normpath(f"{HOME}/{path}" if path[:1] != "/" else path): n for n, path in enumerate(paths)})
    given.setdefault(SOLUTION, None)
    files.open_descriptor = _open_descriptor


def leave_off_path() -> None:
    """Tests that run with the solution keep the folder on `sys.path`."""
    if _libraries:
        sys.path[:] = [folder for folder in sys.path if not shared(folder)]


def shared(path: str | bytes) -> str | None:
    """The full path, if the solution can write there."""
    path = fsdecode(path)
    try:
        full = normpath("/" + (path if path[:1] == "/" else f"{getcwd()}/{path}").lstrip("/"))
    except OSError:
        return None
    return full if f"{full}/".startswith(f"{HOME}/") and not f"{full}/".startswith(_libraries) else None


def content(path: str) -> bytes:
    """Of one of `given`."""
    found: bytes = peer.say("code").encode() if given[path] is None else peer.say("file", given[path])
    return found


def hand_over(arguments: tuple[object, ...]) -> None:
    """The tests mean the solution to change the files that these name, and those in such a folder."""
    for argument in arguments:
        is_path = (
            type(argument) is str or type(argument).__name__ == "PosixPath" and not is_stand_in(argument)
        )
        if is_path and 0 < len(text := str(argument)) < 4096 and (path := shared(text)):
            for name in [name for name in given if f"{name}/".startswith(f"{path}/") and name != SOLUTION]:
                del given[name]


def _open_descriptor(path: str | bytes, mode: str, flags: int) -> int:
    global has_read_solutions, module_read
    if (full := shared(path)) is None:
        return _open(path, mode, flags)
    if flags & (posix.O_WRONLY | posix.O_RDWR):
        given.pop(full, None)
        _written[full] = None
        if len(_written) > _MAX_WATCHED:
            del _written[next(iter(_written))]
        has_read_solutions |= not flags & (posix.O_WRONLY | posix.O_TRUNC)
        return _open(path, mode, flags)
    if _is_importing():
        posix.close(_open(path, mode, flags))
        return _open("/dev/null", mode, flags)
    if full.endswith((".py", ".pyc")):
        module_read = full
    if full in given and (copy := _copy_of(full)):
        if not _is_same(full, copy):
            raise AssertionError(AS_GIVEN.format(full))
        # The solution could still change the file itself while the tests read.
        fd = _open(copy, mode, flags)
        _open_copies[fd] = posix.fstat(fd).st_ino
        return fd
    if _is_comparing and _written.get(full) not in (None, _state(full)):
        raise AssertionError(_HELD_BACK.format(full))
    has_read_solutions = True
    return _open(path, mode, flags)


def _is_importing() -> bool:
    frame: Any = sys._getframe(1)
    while frame and not (frame.f_code.co_name == "<module>" and frame.f_globals.get("__spec__")):
        frame = frame.f_back
    return frame is not None


def _copy_of(path: str) -> str | None:
    """`None` under a policy that lets neither cell write to its folders."""
    if path not in _copies:
        try:
            with open(copy := f"{_PRIVATE}/given-{len(_copies)}", "wb") as file:
                file.write(content(path))
        except PermissionError:
            return None
        _copies[path] = copy
    return _copies[path]


def _is_same(path: str, copy: str) -> bool:
    try:
        with open(_open(path, "rb", posix.O_RDONLY), "rb") as now, open(copy, "rb") as then:
            return now.read(stat(copy).st_size + 1) == then.read()
    except OSError:
        return False


def is_reading_only_given() -> bool:
    return not has_read_solutions and any(_inode(fd) == inode for fd, inode in _open_copies.items())


def _inode(fd: int) -> int | None:
    try:
        return posix.fstat(fd).st_ino
    except OSError:
        return None


def _state(path: str) -> object:
    try:
        found = stat(path)
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_ctime_ns


def start_comparison() -> None:
    for path in _written:
        _written[path] = _state(path)


def set_comparing(is_comparing: bool) -> None:
    """Whether the right side of a comparison is being worked out."""
    global _is_comparing
    _is_comparing = is_comparing
