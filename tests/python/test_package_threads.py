"""Threads, signals, forks of the host and its exit."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from padded_cell import BusyError, CellError, ClosedError, EndedError, Pool


def test_threads_share_a_pool_and_wait_at_the_same_time(pool):
    barrier = threading.Barrier(4, timeout=60)

    def work(n):
        with pool.cell() as cell:
            cell.expose("meet", barrier.wait)
            return cell.r_eval(f"meet() * 0 + {n}")

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(40))) == list(range(40))


@pytest.mark.parametrize("stop, error", [("close", EndedError), ("interrupt", CellError)])
def test_another_thread_can_stop_a_cell(cell, stop, error):
    started = threading.Event()
    cell.expose("started", started.set)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(cell.r_exec, "started()\nwhile True: pass")
        assert started.wait(60)
        getattr(cell, stop)()
        assert isinstance(running.exception(60), error)


def test_a_host_function_can_close_its_cell(cell):
    cell.expose("close", cell.close)
    with pytest.raises(EndedError):
        cell.r_exec("close()")


def test_a_full_pool_holds_callers_back():
    with Pool(max_cells=1) as pool, ThreadPoolExecutor(1) as thread:
        first = pool.cell()
        with pytest.raises(BusyError):
            pool.cell(timeout=0.06)
        waiting = thread.submit(pool.cell)
        del first
        second = waiting.result(60)
        turned_away = thread.submit(pool.cell)
        pool.close()
        assert isinstance(turned_away.exception(60), ClosedError) and second.r_eval("1") == 1


@pytest.mark.parametrize(
    "wait",
    [
        "cell.r_exec('while True: pass')",
        "cell.r_exec('import time; time.sleep(99)')",
        "cell.r_exec('while True:\\n  try: nap(0.01)\\n  except BaseException: pass')",
        "pool.cell()",
        "list(pool.map([{'code': 'while True: pass'}] * 9)) if not cell.close() else None",
    ],
)
def test_ctrl_c(host, wait):
    source = f"""
        import os, signal, threading, time, padded_cell
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pool = padded_cell.Pool(max_cells=1, limits={{"cpu": 999, "wall": 999}})
        cell = pool.cell()
        cell.expose("nap", time.sleep)
        try:
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            {wait}
        except KeyboardInterrupt:
            print("interrupted", cell.is_alive())
    """
    assert host(source) == f"interrupted {wait == 'pool.cell()'}\n"


def test_a_forked_host_leaves_its_parents_cells_alone(host):
    source = """
        import os, sys, warnings, padded_cell
        warnings.simplefilter("ignore")
        pool = padded_cell.Pool()
        closed, dropped, kept = pool.cell(), pool.cell(), padded_cell.Cell()
        if not os.fork():
            for use in (pool.cell, lambda: kept.r_eval("1")):
                try:
                    use()
                except padded_cell.ClosedError:
                    print("refused")
            closed.close()
            del dropped, pool, use
            print(padded_cell.Cell().r_eval("'own'"))
            sys.exit()
        os.wait()
        print([cell.r_eval("open('f', 'w').write('x')") for cell in (closed, dropped, kept, pool.cell())])
    """
    assert host(source) == "refused\nrefused\nown\n[1, 1, 1, 1]\n"


def test_exit_closes_what_is_open(host):
    source = """
        import threading, padded_cell
        pool = padded_cell.Pool()
        cycle, busy, started = padded_cell.Cell(), pool.cell(), threading.Event()
        cycle.expose("own", cycle.r_eval)
        busy.expose("started", started.set)

        def spin():
            try:
                busy.r_exec("open('f', 'w'); started()\\nwhile True: pass")
            except padded_cell.EndedError:
                pass

        threading.Thread(target=spin, daemon=True).start()
        print(started.wait())
    """
    assert host(source) == "True\n"
