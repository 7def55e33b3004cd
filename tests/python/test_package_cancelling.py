"""A cancelled task keeps no thread and no cell, with no help from the garbage collector."""

import asyncio
import gc
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from padded_cell import AsyncCell, AsyncPool, BusyError, ClosedError


@pytest.fixture(autouse=True)
def without_collection():
    gc.disable()
    yield
    gc.enable()


def cell_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("padded-cell_")}


async def expect_nothing_kept(pool, threads, cells):
    deadline = time.monotonic() + 20
    while cell_threads() - threads:
        assert time.monotonic() < deadline, "a thread was kept"
        await asyncio.sleep(0.001)
    for cell in [await pool.cell(timeout=20) for _ in range(cells)]:
        await cell.close()


async def use(pool):
    async with pool.cell() as cell:
        await cell.r_eval("1")


async def use_a_copy(pool):
    async with pool.cell() as cell, await cell.fork() as copy:
        await copy.r_eval("1")


async def use_without_a_pool(pool):
    async with AsyncCell() as cell:
        await cell.r_eval("1")


async def use_after_a_wait(pool):
    async with pool.cell() as first, pool.cell():
        # By then this task is waiting for room.
        asyncio.get_running_loop().call_later(0.01, lambda: asyncio.ensure_future(first.close()))
        await use(pool)


class Stepped:
    """Awaits a coroutine, and cancels its task at the start or the end of one of its waits."""

    def __init__(self, coroutine, wait, is_late):
        self.coroutine, self.wait, self.is_late = coroutine, wait, is_late

    def __await__(self):
        task, error = asyncio.current_task(), None
        for count in itertools.count():
            try:
                future = self.coroutine.throw(error) if error else self.coroutine.send(None)
            except StopIteration:
                return count <= self.wait
            if count == self.wait and self.is_late and future:
                future.add_done_callback(lambda _: task.cancel())
            elif count == self.wait:
                task.cancel()
            try:
                error = yield future
            except BaseException as thrown:
                error = thrown


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize("work", [use, use_a_copy, use_without_a_pool, use_after_a_wait])
def test_wherever_it_is_cancelled(work, is_late):
    async def main():
        # The errors are kept, as `gather` keeps them, and with them every frame that they passed through.
        threads, ends = cell_threads(), []
        async with AsyncPool(max_cells=2) as pool:
            while True not in ends:

                async def cancelled():
                    try:
                        return await Stepped(work(pool), len(ends), is_late)
                    except asyncio.CancelledError as error:
                        return error

                ends.append(await asyncio.ensure_future(cancelled()))
                await expect_nothing_kept(pool, threads, 2)
        assert len(ends) > 2

    asyncio.run(main())


def test_a_task_that_is_turned_away_keeps_no_thread():
    async def main():
        async with AsyncPool(max_cells=1) as pool, pool.cell():
            threads, turned_away = cell_threads(), pool.cell(timeout=0)
            with pytest.raises(BusyError):
                await turned_away
            await expect_nothing_kept(pool, threads, 0)

    asyncio.run(main())


def test_a_cell_that_its_task_never_closed_ends_with_that_task():
    async def main():
        async def work():
            cell = await pool.cell()
            await cell.r_eval("1")
            has_cell.set()
            await asyncio.Event().wait()

        threads, has_cell = cell_threads(), asyncio.Event()
        async with AsyncPool(max_cells=1) as pool:
            task = asyncio.ensure_future(work())
            await has_cell.wait()
            task.cancel()
            await asyncio.wait([task])
            del task
            await expect_nothing_kept(pool, threads, 1)

    asyncio.run(main())


def test_a_handle_that_outlives_its_async_cell_is_awaited_aside_and_can_be_cancelled():
    async def main():
        async def load():
            cell = await pool.cell()
            await cell.expose("started", started)
            await cell.r_exec("async def wait(): started(); __import__('time').sleep(600)")
            return await cell.r_eval("wait()")

        async def started():
            assert asyncio.get_running_loop() is loop
            has_started.set()

        threads, has_started, loop = cell_threads(), asyncio.Event(), asyncio.get_running_loop()
        async with AsyncPool(max_cells=1, limits={"wall": 600}) as pool:
            task = asyncio.ensure_future(coroutine := await load())
            await asyncio.wait_for(has_started.wait(), 20)
            task.cancel()
            await expect_nothing_kept(pool, threads, 1)
            del coroutine

    asyncio.run(main())


def test_another_task_can_start_a_cell_whose_first_user_was_cancelled():
    async def main():
        cell = AsyncCell()
        first, second = (asyncio.ensure_future(cell.r_eval("1")) for _ in range(2))
        await asyncio.sleep(0)
        first.cancel()
        assert await second == 1
        await cell.close()

    asyncio.run(main())


def test_a_pool_closes_though_the_task_that_closes_it_is_cancelled():
    async def main():
        loop, is_free = asyncio.get_running_loop(), threading.Event()
        loop.set_default_executor(ThreadPoolExecutor(1))
        pool = await AsyncPool()
        loop.run_in_executor(None, is_free.wait)
        closing = asyncio.ensure_future(pool.close())
        await asyncio.sleep(0)
        closing.cancel()
        await asyncio.wait([closing])
        is_free.set()
        await asyncio.to_thread(int)
        with pytest.raises(ClosedError):
            pool._pool.cell()

    asyncio.run(main())
