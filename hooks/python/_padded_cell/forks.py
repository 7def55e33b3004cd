"""Copies of a cell: a fork that goes its own way, and a spare that waits to take the cell's place."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import _thread
import posix
import sys

from . import cell
from .commands import COMMANDS
from .library import files, loops, randomness, shelves
from .talk.bastions import references
from .talk.channel import FORK, KEEP, REVIVE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .library.stale import Replaced

# `fork.c` answers these, if the engine has loaded it.
_COPY_NEXT, _IS_LOADED = -0x50434C4C, -0x50434C4E


def install(lists_programs: bool) -> None:
    if lists_programs and not posix.isatty(_IS_LOADED):
        raise RuntimeError("`ok_programs` needs an engine that is linked dynamically")
    COMMANDS[FORK] = _fork
    COMMANDS[KEEP] = _keep
    COMMANDS[REVIVE] = _revive


def _if_loaded(name: str) -> Any:
    return sys.modules.get(f"{__package__}.{name}")


def _fork(_: None) -> None:
    if unfinished := _if_loaded("library.unfinished"):
        unfinished.check_waiting()
    cell.fork_as_cell(_copy)


def _copy() -> bool:
    """Says whether this process is the copy."""
    return not _fork_quietly() if posix.isatty(_COPY_NEXT) else _make_orphan()


def _keep(is_certain: bool) -> list[int] | None:
    """Makes a spare, and gives the descriptors of the files that are being written.

    Unless it `is_certain`, it does so only if a thread or a timer could end the cell between calls.
    """
    if not (is_certain or _thread._count() or _signal.getitimer(_signal.ITIMER_REAL)[0]):
        return None
    shelves.save_indexes()
    watched = []
    if files.written:
        from .library import unfinished

        watched = unfinished.watch()
    cell.fork_as_cell(_copy_as_spare)
    return watched


def _copy_as_spare() -> bool:
    # `random` seeds itself anew after a fork, but its state is among the cell's variables.
    generator = getattr(sys.modules.get("random"), "_inst", None)
    state = generator and generator.getstate()
    is_spare = _copy()
    if is_spare and generator:
        generator.setstate(state)
    return is_spare


def _revive(request: tuple[int, bool, list[Replaced], list[int]]) -> list[int]:
    """The first command to a copy. Gives the replaced descriptors whose files can still be written."""
    count, is_new_cell, replaced, closed = request
    references.start_epoch(count)
    if is_new_cell:
        randomness.reseed()
        references.objects.clear()
        shelves.close_shared()
    else:
        shelves.read_indexes()
    loops.mend_after_copy()
    if calls := _if_loaded("awaiting.calls"):
        calls.mend_after_copy()
    if unfinished := _if_loaded("library.unfinished"):
        unfinished.look_again(closed, is_new_cell)
    if not replaced:
        return []
    from .library import stale

    return stale.settle(replaced)


def _make_orphan() -> bool:
    """Forks a child for the template, with a group of its own. Says whether this process is that one."""
    if middle := _fork_quietly():
        posix.waitpid(middle, 0)
        return False
    try:
        if posix.fork():
            posix._exit(0)
        posix.setsid()
    except BaseException:
        posix._exit(cell.BROKEN)
    return True


def _fork_quietly() -> int:
    """Python warns that other threads are not copied, which the host has been told."""
    # `catch_warnings` would also make Python forget which warnings it has shown.
    filters = getattr(sys.modules.get("warnings"), "filters", [])
    filters.insert(0, quiet := ("ignore", None, Warning, None, 0))
    try:
        return posix.fork()
    finally:
        filters.remove(quiet)
