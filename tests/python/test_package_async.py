"""The asyncio twins."""

import asyncio
import contextvars
import functools

import pytest
from padded_cell import AsyncCell, AsyncPool, BusyError, Cell, CellError, ClosedError


def on_a_loop(test):
    @functools.wraps(test)
    def run():
        asyncio.run(asyncio.wait_for(test(), 120))

    return run


def test_every_method_has_a_twin():
    assert {name for name in dir(Cell) if name[0] != "_"} - set(dir(AsyncCell)) == {"id"}


@on_a_loop
async def test_many_tasks_share_few_cells():
    async def work(n):
        async with pool.cell() as cell:
            await cell.expose("n", n)
            return (await cell.run("n * 2")).value

    async with AsyncPool(max_cells=3) as pool:
        assert await asyncio.gather(*map(work, range(50))) == list(range(0, 100, 2))
    with pytest.raises(ClosedError):
        await pool.cell()


@on_a_loop
async def test_calls_take_turns_and_errors_arrive():
    async with AsyncCell() as cell:
        await cell.r_exec("seen = []")
        await asyncio.gather(*(cell.r_exec(f"seen.append({n})") for n in range(20)))
        async with await cell.fork() as branch:
            assert await branch.r_eval("seen") == list(range(20))
        with pytest.raises(ValueError):
            await cell.r_eval("int('x')")
        with pytest.raises(CellError):
            await cell.r_eval("next(iter(()))")


@on_a_loop
async def test_an_async_function_runs_on_the_callers_loop_and_calls_back():
    loop, user, printed = asyncio.get_running_loop(), contextvars.ContextVar("user"), []

    async def apply(function, n):
        assert asyncio.get_running_loop() is loop and user.get() == "root"
        return await cell.call(function, n)

    async def receive(stream, text):
        printed.append(text)

    user.set("root")
    async with AsyncCell() as cell:
        await cell.expose("apply", apply)
        await cell.on_output(receive)
        await cell.r_exec("def total(n): return n + apply(total, n - 1) if n else print('end') or 0")
        assert await cell.r_eval("total(4)") == 10
        assert "".join(printed) == "end\n"
        with pytest.raises(ZeroDivisionError):
            await cell.r_eval("apply(lambda n: 1 / n, 0)")


@on_a_loop
async def test_cancelling_stops_the_cell_and_frees_its_place():
    started, was_cancelled = asyncio.Event(), asyncio.Event()

    async def start(waits):
        started.set()
        try:
            await asyncio.sleep(waits)
        except asyncio.CancelledError:
            was_cancelled.set()
            raise

    async with AsyncPool(max_cells=1, limits={"cpu": 999, "wall": 999}) as pool:
        for code in ("start(0)\nwhile True: pass", "start(999)"):
            started.clear()
            cell = await pool.cell()
            await cell.expose("start", start)
            running = asyncio.ensure_future(cell.r_exec(code))
            await started.wait()
            with pytest.raises(BusyError):
                await pool.cell(timeout=0.1)
            queued = asyncio.ensure_future(cell.r_eval("1"))
            await asyncio.sleep(0)
            queued.cancel()
            await asyncio.wait([queued])
            assert cell.is_alive()
            running.cancel()
            await asyncio.wait([running])
            assert running.cancelled() and not cell.is_alive()
        await was_cancelled.wait()
        async with pool.cell() as cell:
            assert await cell.r_eval("1") == 1


@on_a_loop
async def test_map():
    async with AsyncPool() as pool:
        jobs = ({"id": n, "code": f"{n} + 1"} for n in range(12))
        assert [(r["id"], r["value"]) async for r in pool.map(jobs)] == [(n, n + 1) for n in range(12)]
