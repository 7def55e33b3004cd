"""Sees a host function's coroutine to its end, on the thread that is waiting for the cell."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Finisher = Callable[[Coroutine[Any, Any, Any]], Any]


class _Thread(threading.local):
    # Set on the thread of an AsyncCell, whose coroutines belong on its caller's loop.
    finisher: Finisher | None = None


this_thread = _Thread()


async def _wait_for(awaitable: Awaitable[Any]) -> Any:
    return await awaitable


def finish(awaitable: Any) -> Any:
    coroutine = awaitable if asyncio.iscoroutine(awaitable) else _wait_for(awaitable)
    if this_thread.finisher is not None:
        return this_thread.finisher(coroutine)
    if asyncio._get_running_loop() is None:
        return asyncio.run(coroutine)
    # This thread's loop is held up by the call into the cell, as in a notebook.
    with ThreadPoolExecutor(1) as helper:
        return helper.submit(asyncio.run, coroutine).result()
