"""Threads that share a cell."""

import asyncio
import contextlib
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from padded_cell import AsyncCell, BusyError, Cell, ClosedError, EndedError, RExec, _turns


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as threads:
        yield threads


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """So a test passes only if its deadlock is recognised, unless it shortens one of these again."""
    monkeypatch.setattr(_turns, "SHORT_PATIENCE", 1e9)
    monkeypatch.setattr(_turns, "LONG_PATIENCE", 1e9)


def wait_for_line(cell, length):
    while len(cell._line().threads()) != length:
        time.sleep(0.001)


@contextlib.contextmanager
def held(cell, threads):
    """Keeps a call waiting in a host function."""
    entered, released = threading.Event(), threading.Event()
    cell.expose("hold", lambda: entered.set() or released.wait())
    call = threads.submit(cell.r_eval, "hold()")
    assert entered.wait(60)
    try:
        yield call
    finally:
        released.set()


def test_each_thread_gets_its_own_answers_and_no_call_breaks_into_another(either_cell, threads):
    either_cell.expose("back", lambda function: function())
    either_cell.r_exec("n = 0\ndef add(tag):\n global n\n seen = n\n n = back(lambda: seen + 1)\n return tag")
    add = either_cell.r_eval("add")
    assert list(threads.map(add, range(400))) == list(range(400))
    assert either_cell.r_eval("n") == 400


def test_turns_go_in_the_order_of_arrival(cell, threads):
    cell.r_exec("order = []")
    with held(cell, threads):
        for n in range(6):
            threads.submit(cell.r_exec, f"order.append({n})")
            wait_for_line(cell, n + 2)
    assert cell.r_eval("order") == list(range(6))


def test_close_ends_the_running_call_and_turns_the_waiting_ones_away(cell, threads):
    with held(cell, threads) as running:
        waiting = threads.submit(cell.r_eval, "1")
        wait_for_line(cell, 2)
        cell.close()
        assert isinstance(waiting.exception(60), ClosedError)
    assert isinstance(running.exception(60), EndedError)


def test_ctrl_c_ends_the_wait_and_leaves_the_running_call_alone(host):
    source = """
        import os, signal, threading, time, padded_cell
        signal.signal(signal.SIGINT, signal.default_int_handler)
        cell, entered, released = padded_cell.Cell(), threading.Event(), threading.Event()

        def hold():
            entered.set()
            while len(cell._line().threads()) < 2:
                time.sleep(0.001)
            os.kill(os.getpid(), signal.SIGINT)
            return released.wait()

        cell.expose("hold", hold)
        threading.Thread(target=lambda: cell.r_exec("x = hold()")).start()
        entered.wait()
        try:
            cell.r_exec("x = 'ran'")
        except KeyboardInterrupt:
            released.set()
        print(cell.r_eval("x"))
    """
    assert host(source) == "True\n"


def test_a_host_function_can_wait_for_a_thread_that_leaves_the_cell_alone(cell, threads):
    cell.expose("slow", lambda: threads.submit(lambda: wait_for_line(cell, 2) or time.sleep(0.5)).result())
    running = threads.submit(cell.r_exec, "slow(); x = 1")
    wait_for_line(cell, 1)
    assert (cell.r_eval("x"), running.result(60)) == (1, None)


def by_future(work):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()


def by_join(work):
    results = []
    (thread := threading.Thread(target=lambda: results.append(work()))).start()
    thread.join()
    return results[0]


def by_both(work):
    return by_join(lambda: by_future(work))


def by_coroutine(work):
    return asyncio.to_thread(work)


def by_queue(work):
    results = queue.Queue()
    threading.Thread(target=lambda: results.put(work())).start()
    return results.get()


def by_polling(work):
    results = []
    threading.Thread(target=lambda: results.append(work())).start()
    while not results:
        time.sleep(0.01)
    return results[0]


def refusal(cell):
    return str(pytest.raises(BusyError, cell.r_eval, "1").value)


@pytest.mark.parametrize("hand_over", [by_future, by_join, by_both, by_coroutine])
def test_a_call_that_the_running_one_waits_for_is_refused(cell, hand_over):
    cell.expose("elsewhere", lambda: hand_over(lambda: refusal(cell)))
    assert "is waiting for this one" in cell.r_eval("elsewhere()")


@pytest.mark.parametrize("hand_over, bound", [(by_queue, "SHORT_PATIENCE"), (by_polling, "LONG_PATIENCE")])
def test_a_wait_that_cannot_be_traced_is_bounded(monkeypatch, hand_over, bound):
    monkeypatch.setattr(_turns, bound, 0.1)
    with Cell(limits={"wall": "3s"}) as cell:
        cell.expose("elsewhere", lambda: hand_over(lambda: refusal(cell)))
        assert "may be waiting for this call" in cell.r_eval("elsewhere()")


def test_two_cells_that_call_each_other_do_not_deadlock(pool, threads):
    barrier = threading.Barrier(2, timeout=60)
    with pool.cell() as first, pool.cell() as second:
        for cell, other in ((first, second), (second, first)):
            cell.expose("cross", lambda other=other: barrier.wait() * 0 + other.r_eval("1"))
        calls = [threads.submit(cell.run, "cross()") for cell in (first, second)]
        outcomes = [call.result(60) for call in calls]
    assert {one.value or one.error.type for one in outcomes} in ({1, "BusyError"}, {"BusyError"})


def test_a_receiver_or_an_awaited_function_that_calls_back_is_refused(cell):
    async def back():
        return refusal(cell)

    cell.expose("back", back)
    assert "is waiting for this one" in cell.run("await back()", notebook=True).value
    heard = []
    cell.on_output(lambda *_: heard.append(refusal(cell)))
    cell.r_exec("print(end='x', flush=True)")
    assert "a call from this thread" in heard[0]


def test_an_override_that_calls_its_cell_is_refused():
    class Curious(RExec):
        def r_import(self, name, *_):
            return f"WHY = {refusal(self)!r}"

    with Curious() as r:
        r.r_exec("import made")
        assert "is waiting for this one" in r.r_eval("made.WHY")


def test_an_s_method_does_not_show_what_another_thread_prints(capsys, threads):
    with RExec() as r:
        calls = [
            threads.submit((r.r_exec, r.s_exec)[n % 2], f"print(end='{'rs'[n % 2]}')") for n in range(200)
        ]
        assert [call.result(60) for call in calls] == [None] * 200
        assert (r.take_output().stdout, capsys.readouterr().out) == ("r" * 100, "s" * 100)


@pytest.mark.parametrize("code", ["meet(); pause(0)", "meet(); await pause(0)"])
def test_a_loop_that_the_running_call_needs_is_not_kept_waiting(code):
    async def main():
        async with AsyncCell() as cell:
            entered = threading.Event()
            await cell.expose("meet", lambda: entered.set() or wait_for_line(cell._cell, 2))
            await cell.expose("pause", asyncio.sleep)
            handle = await cell.r_eval("lambda: 1")
            running = asyncio.create_task(cell.run(code, notebook=True))
            await asyncio.to_thread(entered.wait)
            pytest.raises(BusyError, handle).match("is waiting for this one")
            assert (await running).status == "ok"

    asyncio.run(main())


def test_an_async_cell_refuses_a_call_that_its_host_function_waits_for(monkeypatch):
    async def main():
        loop = asyncio.get_running_loop()
        async with AsyncCell() as cell:
            await cell.expose("new_loop", lambda: by_future(lambda: asyncio.run(cell.r_eval("1"))))
            assert "is waiting for this one" in (await cell.run("new_loop()")).error.message
            await cell.expose(
                "same_loop", lambda: asyncio.run_coroutine_threadsafe(cell.r_eval("1"), loop).result()
            )
            monkeypatch.setattr(_turns, "SHORT_PATIENCE", 0.1)
            assert "may be waiting for this call" in (await cell.run("same_loop()")).error.message

    asyncio.run(main())
