"""Pools for asyncio."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from ._async_cell import AsyncCell, Path, closed_if_abandoned
from ._errors import BusyError, ClosedError
from ._jobs import Job, Result, Schedule, Task, count_workers
from ._native import Batch, Cell
from ._pool import Pool

# How long a thread waits for room in the pool before it looks whether it is still wanted.
_WAIT = 0.05


class AsyncPool:
    """`Pool` for asyncio. It starts when it is awaited, entered or first used."""

    def __init__(self, config: Path | None = None, **settings: Any) -> None:
        self._make = partial(Pool, config, **settings)
        self._pool: Pool | None = None
        self._is_closed = False
        self._opening = asyncio.Lock()
        # Tasks queue here for room in the pool, so that only the first holds a thread.
        self._queue = asyncio.Lock()

    async def _open(self) -> Pool:
        if self._pool is None:
            async with self._opening:
                if self._pool is None and not self._is_closed:
                    made = Future[Pool]()
                    with closed_if_abandoned(made):
                        await asyncio.to_thread(lambda: made.set_result(self._make()))
                    self._pool = made.result()
        if self._pool is None or self._is_closed:
            await self.close()
            raise ClosedError("the pool is closed")
        return self._pool

    async def __aenter__(self) -> AsyncPool:
        await self._open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __await__(self) -> Generator[Any, None, AsyncPool]:
        return self.__aenter__().__await__()

    async def close(self) -> None:
        """Ends the ready cells and turns waiting tasks away. Cells in use live until they are closed."""
        self._is_closed = True
        if self._pool is not None:
            # If this task is cancelled while the work waits for a thread, the work must still be done.
            await asyncio.shield(asyncio.get_running_loop().run_in_executor(None, self._pool.close))

    async def describe(self) -> str:
        return (await self._open()).describe()

    def cell(self, timeout: float | None = None) -> AsyncCell:
        """A fresh cell, for `async with` or `await`. `BusyError` follows `timeout` seconds without room."""
        cell = AsyncCell()
        cell._make = partial(self._take, timeout=timeout)
        return cell

    async def _take(self, cell: AsyncCell, timeout: float | None) -> Cell:
        pool, made = await self._open(), Future[Cell]()

        async def take(seconds: float) -> None:
            with contextlib.suppress(BusyError):
                made.set_result(await cell._aside(partial(pool.cell, seconds)))

        async def wait_in_turn() -> None:
            async with self._queue:
                while not made.done():
                    await take(_WAIT)

        start = time.monotonic()
        if not self._queue.locked():
            await take(0)
        if not made.done():
            with closed_if_abandoned(made), contextlib.suppress(asyncio.TimeoutError):
                left = None if timeout is None else timeout - (time.monotonic() - start)
                await asyncio.wait_for(wait_in_turn(), left)
        if not made.done():
            raise BusyError("all of the pool's cells are in use")
        return made.result()

    async def map(self, jobs: Iterable[Job], *, workers: int | None = None) -> AsyncGenerator[Result, None]:
        """Like `Pool.map`, for `async for`."""
        workers = count_workers(workers)
        batch, schedule = Batch(await self._open()), Schedule(jobs)
        threads = ThreadPoolExecutor(workers, "padded-cell-job")
        running: dict[asyncio.Future[str], Task] = {}
        try:
            while not schedule.is_done():
                while len(running) < 2 * workers and (task := schedule.next_task()):
                    running[asyncio.wrap_future(threads.submit(task.run, batch))] = task
                if running:
                    for future in (await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED))[0]:
                        schedule.finish(running.pop(future), future.result())
                for result in schedule.results():
                    yield result
        finally:
            for future in running:
                future.cancel()
            batch.stop()
            threads.shutdown(wait=False, cancel_futures=True)
