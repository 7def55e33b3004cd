"""Waits for a turn with a cell, and gives up if the call that has the cell is waiting for this one.

Who needs whom is a graph. Its nodes are threads, event loops, lines and errands. An errand is work of the
host's that a call waits for on another thread: an override of `RExec`, or a coroutine.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Hashable, Iterator
from contextvars import ContextVar

from ._blocked import SOMEONE, Stacks
from ._errors import BusyError
from ._native import Line

TICK_MILLISECONDS = 50
# How many seconds one host function may hold up the line while it waits for a thread that cannot be told.
SHORT_PATIENCE = 10.0
# The same whatever it is doing, unless `wall` is longer. It may be polling, or want a waiter's lock.
LONG_PATIENCE = 60.0

# Each value says that its first node cannot go on without its second.
_needs: dict[object, tuple[Hashable, Hashable]] = {}
os.register_at_fork(after_in_child=_needs.clear)
# The errands that the current code is part of. `asyncio.to_thread` carries them to its thread.
_errands: ContextVar[tuple[object, ...]] = ContextVar("errands", default=())


def cell_node(cell_id: int) -> str:
    return f"cell {cell_id}"


@contextlib.contextmanager
def needing(*pairs: tuple[Hashable, Hashable]) -> Iterator[None]:
    entries = {object(): pair for pair in pairs}
    try:
        _needs.update(entries)
        yield
    finally:
        for key in entries:
            _needs.pop(key, None)


@contextlib.contextmanager
def errand(client: Hashable, runner: Hashable) -> Iterator[None]:
    """Marks code that a cell or a thread waits for, and that a thread or an event loop runs."""
    node, outer = object(), _errands.get()
    _errands.set((*outer, node))
    try:
        with needing((client, node), (node, runner)):
            yield
    finally:
        _errands.set(outer)


def wait_in(line: Line) -> None:
    """Returns when it is this thread's turn. Signal handlers run between its short waits."""
    if line.wait(TICK_MILLISECONDS):
        return
    thread, asyncio = threading.get_ident(), sys.modules.get("asyncio.events")
    loop = asyncio and asyncio._get_running_loop()
    held_up = [*_errands.get(), *([loop] if loop else [])]
    watch = Watch(line, thread)
    with needing((thread, line), *((node, thread) for node in held_up)):
        while not line.wait(TICK_MILLISECONDS):
            watch.check()


class Watch:
    """Looks now and then at what holds up a line."""

    def __init__(self, line: Line, waiter: Hashable) -> None:
        self._line, self._waiter = line, waiter
        self._progress: object = None
        self._stalled_since = self._unblocked_at = self._next_look = time.monotonic()
        self._was_circular = False

    def check(self) -> None:
        """Raises `BusyError` if the waiter's turn will not come, or seems never to."""
        (turns, pulse), now = self._line.progress(), time.monotonic()
        cell = cell_node(self._line.cell_id)
        # The pulse goes on while the cell waits for an errand.
        progress = turns, [node for client, node in _needs.copy().values() if client == cell] or pulse
        if progress != self._progress or not self._line.threads():
            self._progress, self._was_circular = progress, False
            self._stalled_since = self._unblocked_at = self._next_look = now
            return
        if now < self._next_look:
            return
        # Reading the stacks takes the GIL from a slow host function, so it is done ever less often.
        stalled = now - self._stalled_since
        self._next_look = now + min(stalled / 4, 1)
        is_circular = self._waiter in _needed_by(self._line, with_timeouts=False)
        # Threads move while they are looked at, so one sighting proves nothing.
        if is_circular and self._was_circular:
            raise BusyError("the cell is in the middle of a call that is waiting for this one")
        self._was_circular = is_circular
        if _needed_by(self._line, with_timeouts=True).isdisjoint((SOMEONE, self._waiter)):
            self._unblocked_at = now
        if now - self._unblocked_at > SHORT_PATIENCE or stalled > max(LONG_PATIENCE, self._line.wall):
            raise BusyError(
                f"a host function has kept the cell for {stalled:.0f} s, and may be waiting for this call"
            )


def _needed_by(line: Line, with_timeouts: bool) -> set[Hashable]:
    """All that must go on before the present turn can end."""
    pairs, stacks = _needs.copy().values(), Stacks()
    found: set[Hashable] = set()
    left: list[Hashable] = [line]
    while left:
        node = left.pop()
        needed = [second for first, second in pairs if first == node]
        if isinstance(node, Line):
            needed += [*node.threads()[:1], cell_node(node.cell_id)]
        elif isinstance(node, int) and (wait := stacks.awaited_by(node)) and (wait[1] or with_timeouts):
            needed.append(wait[0])
        left += [other for other in needed if other not in found]
        found.update(needed)
    return found
