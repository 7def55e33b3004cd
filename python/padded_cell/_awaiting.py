"""Runs a host function's coroutine: to its end while the cell waits, or on the side while the cell awaits."""

from __future__ import annotations

import asyncio
import inspect
import os
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import ContextVar
from functools import cache
from typing import Any

from ._turns import cell_node, errand, needing

Finisher = Callable[[Coroutine[Any, Any, Any]], Any]


class _Thread(threading.local):
    # Set on the thread of an AsyncCell, whose coroutines belong on its caller's loop.
    finisher: Finisher | None = None
    loop: asyncio.AbstractEventLoop | None = None
    cell: object = None


this_thread = _Thread()
# In a coroutine that an AsyncCell awaits: a list of that cell, which is emptied when the coroutine ends.
awaited_by: ContextVar[list[object] | None] = ContextVar("awaited_by", default=None)


async def _wait_for(awaitable: Awaitable[Any], thread: int) -> Any:
    with errand(thread, asyncio.get_running_loop()):
        return await awaitable


def finish(awaitable: Any) -> Any:
    coroutine = _wait_for(awaitable, threading.get_ident())
    if this_thread.finisher is not None:
        try:
            # The loop may be held up before it can start the coroutine.
            with needing((threading.get_ident(), this_thread.loop)):
                return this_thread.finisher(coroutine)
        finally:
            # Python warns of a coroutine that was cancelled before its first step, unless it is closed.
            if inspect.iscoroutine(awaitable) and inspect.getcoroutinestate(awaitable) == "CORO_CREATED":
                awaitable.close()
    if asyncio._get_running_loop() is None:
        return asyncio.run(coroutine)
    # This thread's loop is held up by the call into the cell, as in a notebook.
    with ThreadPoolExecutor(1) as helper:
        return helper.submit(asyncio.run, coroutine).result()


@cache
def _shared_loop(_process: int) -> asyncio.AbstractEventLoop:
    """For plain cells, whose thread is busy waiting. A forked host has lost the thread, and gets another."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="padded-cell-loop", daemon=True).start()
    return loop


def start(result: Any, later: Any, cell_id: int) -> Callable[[], object]:
    """Gives `later` what comes of `result`. Returns a way to cancel it."""
    cells, loop = [this_thread.cell], this_thread.loop or _shared_loop(os.getpid())

    async def run() -> None:
        awaited_by.set(cells)
        try:
            with errand(cell_node(cell_id), loop):
                later.send(await result if inspect.isawaitable(result) else result)
        except asyncio.CancelledError:
            later.send(None, RuntimeError("the host function was cancelled"))
        except BaseException as error:
            later.send(None, error)
        finally:
            cells.clear()

    future, waiting = asyncio.run_coroutine_threadsafe(run(), loop), ExitStack()
    # The loop may be held up before it can start the coroutine.
    waiting.enter_context(needing((cell_node(cell_id), loop)))
    future.add_done_callback(lambda _: waiting.close())
    return future.cancel
