"""Calls to the host that the cell awaits. `cell/awaiting.rs` is the other end."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from itertools import count
from typing import Any

from ..library import policy
from ..talk import bastions
from ..talk.channel import CALL, SOCKET, START, TAKE

_numbers = count()
_waiting: dict[int, asyncio.Future[None]] = {}
# For each loop that has calls. While the host has no room for one, the rest wait here in order.
_queues: dict[asyncio.AbstractEventLoop, asyncio.Lock] = {}


async def call(loan: bastions.Loan, request: tuple[object, ...]) -> Any:
    if policy.is_subcell:
        return bastions.ask_host(CALL, loan.id, request)
    loop, ticket = asyncio.get_running_loop(), bastions.references.epoch + next(_numbers)
    ended = _waiting[ticket] = loop.create_future()
    if loop not in _queues:
        _queues[loop] = asyncio.Lock()
        loop.add_reader(SOCKET, bastions.hear_news)
    try:
        async with _queues[loop]:
            while not ended.done() and not bastions.ask_host(START, loan.id, (ticket, request)):
                await asyncio.sleep(0.01)
        await ended
    except BaseException:
        # This cancels it, or drops its result.
        with suppress(Exception):
            bastions.ask_host(TAKE, 0, ticket)
        raise
    finally:
        _waiting.pop(ticket, None)
        if loop in _queues and not any(other.get_loop() is loop for other in list(_waiting.values())):
            del _queues[loop]
            loop.remove_reader(SOCKET)
    return bastions.ask_host(TAKE, 0, ticket)


def note_ended(tickets: list[int]) -> None:
    """On whichever thread has read the news."""
    for ended in filter(None, map(_waiting.get, tickets)):
        # Its loop may be closed.
        with suppress(RuntimeError):
            ended.get_loop().call_soon_threadsafe(_wake, ended)


def _wake(ended: asyncio.Future[None]) -> None:
    if not ended.done():
        ended.set_result(None)


def mend_after_copy() -> None:
    for ended in _waiting.values():
        if not ended.done() and not ended.get_loop().is_closed():
            ended.set_exception(RuntimeError("the call to the host was lost when the cell was copied"))
    _waiting.clear()
    _queues.clear()
