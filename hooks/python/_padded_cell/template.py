"""A template's life: it starts, warms up, and then only forks and reaps."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import gc
import os
import posix
import sys

from . import RUNTIME, cell, commands, forks, programs, save_bundle
from .library import patches, randomness, streams
from .native import is_loaded, restrict_self
from .talk import errors
from .talk.bastions import references
from .talk.channel import RAISE, RETURN, SOCKET, SPAWN, frame, receive, send, subject_of
from .wire import decode, encode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_RULESET = 4
# The same on every architecture.
_LANDLOCK_RESTRICT_SELF = 446


def main() -> NoReturn:
    # The supervisor passed these as standard input and output.
    posix.dup2(0, SOCKET)
    posix.dup2(1, _RULESET)
    _replace_streams()
    _forget_preload()
    native = _Native()
    save_bundle()
    sys.dont_write_bytecode = True
    _answer(RETURN, _facts())
    try:
        order: Any = decode(receive()[2], references)
        settings, preload, is_for_many = order
        _warm(settings, preload, is_for_many, native)
    except BaseException as error:
        _answer(RAISE, errors.describe(error))
        posix._exit(1)
    _answer(RETURN, None)
    _fork_and_reap()
    _become_cell(native, is_for_many)


def _fork_and_reap() -> None:
    """Returns in each new cell. After a fork every page that this touches is copied, so it touches few."""
    spawn, read, fork = frame(SPAWN, 0, [b"N"])[0], posix.read, posix.fork
    while order := read(SOCKET, len(spawn)):
        try:
            if order == spawn:
                # The new cell's `setsid` is the answer.
                if not fork():
                    return
            elif order[-1:] == b"F":
                posix.waitpid(subject_of(order), 0)
            else:
                _answer(RETURN, _reap_group(subject_of(order)))
        except OSError as error:
            if order == spawn:
                _answer(RAISE, errors.describe(error))
    posix._exit(0)


def _answer(kind: int, value: object) -> None:
    send(frame(kind, 0, encode(value, references)))


def _replace_streams() -> None:
    """A stream remembers what kind of file it was made on, and in a cell that is a pipe."""
    complaints, null, (reader, writer) = posix.dup(2), posix.open("/dev/null", posix.O_RDONLY), posix.pipe()
    for source, target in ((null, 0), (writer, 1), (writer, 2)):
        posix.dup2(source, target)
    streams.install()
    posix.dup2(complaints, 1)
    posix.dup2(complaints, 2)
    for fd in (complaints, null, reader, writer):
        posix.close(fd)


def _forget_preload() -> None:
    """The supervisor added the runtime's own library to the end, for the loader alone."""
    others = os.environ.pop("LD_PRELOAD", "").rpartition(":")[0]
    if others:
        os.environ["LD_PRELOAD"] = others


class _Native:
    """The two calls that Python's library has no function for."""

    def __init__(self) -> None:
        if "_padded_cell_native" in sys.builtin_module_names:
            native = __import__("_padded_cell_native")
            self.restrict_self: Callable[[], int] = lambda: native.landlock_restrict_self(_RULESET)
            self.fill_heap: Callable[[], object] = native.fill_heap
            return
        # CPython's heap is small, and mostly not libc's.
        self.fill_heap = lambda: None
        if is_loaded:
            self.restrict_self = restrict_self
            return
        try:
            ctypes = __import__("_ctypes")
        except ImportError as error:
            sys.exit(f"this Python cannot import _ctypes, which a cell needs to confine itself: {error}")
        libc = ctypes.dlopen(None)
        syscall = ctypes.dlsym(libc, "syscall")
        self.restrict_self = lambda: ctypes.call_function(syscall, (_LANDLOCK_RESTRICT_SELF, _RULESET, 0))


def _facts() -> dict[str, object]:
    is_cpython = sys.implementation.name == "cpython"
    folders = [folder for folder in sys.path if folder != RUNTIME and os.path.isdir(folder)] * is_cpython
    sites = tuple(folder + "/" for folder in sys.modules["site"].getsitepackages()) if is_cpython else ()
    # A `.pth` file can name any folder of the host. Those are for `ok_path` to allow.
    packages = [folder for folder in folders if (folder + "/").startswith(sites)]
    library = os.path.dirname(os.__file__) if is_cpython else ""
    return {
        "version": ".".join(map(str, sys.version_info[:3])),
        "cache_tag": sys.implementation.cache_tag or "",
        "executable": sys.executable if is_cpython else "",
        "library": [folder for folder in folders if folder == library or folder.endswith("/lib-dynload")],
        "site_packages": packages,
        "shared_objects": [f"{sys.base_prefix}/lib", f"{sys.base_prefix}/lib64"] * is_cpython,
        "zones": [f"{sys.base_prefix}/share/zoneinfo"] * is_cpython,
        "extension_suffixes": sys.modules["_imp"].extension_suffixes() * is_cpython,
    }


def _warm(settings: dict[str, Any], preload: list[str], is_for_many: bool, native: _Native) -> None:
    for number in (_signal.SIGPIPE, _signal.SIGXFSZ):
        _signal.signal(number, _signal.SIG_IGN)
    _signal.signal(_signal.SIGCHLD, _signal.SIG_DFL)
    if is_for_many:
        # A job with tests takes two cells, and loading these would cost each more than its fork.
        from .grading import solution, suite  # noqa: F401
    commands.set_path(settings)
    commands.install()
    patches.apply(settings)
    cell.install()
    forks.install(settings["lists_programs"])
    randomness.preload(preload)
    commands.configure(settings)
    if is_for_many:
        # The compiler sets itself up on first use.
        programs.run(("code", "0", "<warm>", None, "return", None, False, False, None))
        cell.rehearse()
        gc.collect()
        native.fill_heap()
    # A collection would write to every object's header, and so copy the template into each cell.
    if hasattr(gc, "freeze"):
        gc.freeze()


def _become_cell(native: _Native, is_for_many: bool) -> NoReturn:
    try:
        # The supervisor answers this call only once it has given the process its own descriptors.
        posix.setsid()
        if native.restrict_self() != 0:
            posix.write(2, b"the cell could not add its Landlock layer\n")
            posix._exit(cell.BROKEN)
        posix.close(_RULESET)
        randomness.reseed()
        if is_for_many:
            cell.rehearse()
    except BaseException:
        posix._exit(cell.BROKEN)
    cell.serve()


def _reap_group(group: int) -> int | None:
    """Waits for all of a killed cell's processes, and gives the first one's status."""
    statuses = {}
    # A cell that was killed at birth has no group yet.
    for which in (group, -group):
        try:
            while True:
                pid, statuses[pid] = posix.waitpid(which, 0)
        except ChildProcessError:
            continue
    return statuses.get(group)
