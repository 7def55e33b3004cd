"""Copies of a cell: a fork that goes its own way, and a spare that waits to take the cell's place."""

from __future__ import annotations

import posix
import sys

from . import cell
from .commands import COMMANDS
from .library import randomness
from .talk.bastions import references
from .talk.channel import FORK, KEEP, REVIVE

# `fork.c` answers these, if the engine has loaded it.
_SPARE_NEXT, _LEAVE_CELL, _IS_LOADED = -0x50434C4C, -0x50434C4D, -0x50434C4E


def install(lists_programs: bool) -> None:
    if lists_programs and not posix.isatty(_IS_LOADED):
        raise RuntimeError("`ok_programs` needs an engine that is linked dynamically")
    COMMANDS[FORK] = lambda _: cell.fork_as_cell(_fork)
    COMMANDS[KEEP] = lambda _: cell.fork_as_cell(_keep)
    COMMANDS[REVIVE] = _revive


def _fork() -> bool:
    if not _make_orphan():
        return False
    try:
        randomness.reseed()
        references.objects.clear()
        _mend_awaiting()
    except BaseException:
        posix._exit(cell.BROKEN)
    return True


def _keep() -> bool:
    # `random` seeds itself anew after a fork, but its state is among the cell's variables.
    generator = getattr(sys.modules.get("random"), "_inst", None)
    state = generator and generator.getstate()
    is_spare = not _fork_quietly() if posix.isatty(_SPARE_NEXT) else _make_orphan()
    if is_spare and generator:
        generator.setstate(state)
    return is_spare


def _revive(_: None) -> None:
    references.next_epoch()
    _mend_awaiting()


def _mend_awaiting() -> None:
    for name in ("loop", "calls"):
        if module := sys.modules.get(f"{__package__}.awaiting.{name}"):
            module.mend_after_copy()


def _make_orphan() -> bool:
    """Forks a child for the template, with a group of its own. Says whether this process is that one."""
    if middle := _fork_quietly():
        posix.waitpid(middle, 0)
        return False
    try:
        if posix.fork():
            posix._exit(0)
        if not posix.isatty(_LEAVE_CELL):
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
