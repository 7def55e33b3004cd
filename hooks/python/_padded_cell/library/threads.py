"""Threads in a cell that lasts: a notebook's run waits for its own, and pools replace lost ones."""

from __future__ import annotations

import sys
from _weakref import ref

from . import policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# After this many seconds of waiting, a thread may be one that never ends.
_PATIENCE = 5
# A pool's threads last as long as the pool, so it is the work given to them that is waited for.
_futures: set[ref[Any]] = set()


def adopt_pools(module: Any) -> None:
    real, real_add_thread = module._WorkItem.__init__, module.ThreadPoolExecutor._adjust_thread_count

    def note(item: object, future: object, *rest: object) -> None:
        if policy.is_notebook:
            _futures.add(ref(future, _futures.discard))
        real(item, future, *rest)

    def add_thread(pool: Any) -> None:
        # A recovered or forked cell has lost the threads that the pool takes for idle.
        if pool._threads and not next(iter(pool._threads)).is_alive():
            pool._threads, pool._idle_semaphore = set(), module.threading.Semaphore(0)
            # They would also be the first to be woken.
            old, pool._work_queue = pool._work_queue, type(pool._work_queue)()
            while not old.empty():
                pool._work_queue.put(old.get_nowait())
        real_add_thread(pool)

    module._WorkItem.__init__, module.ThreadPoolExecutor._adjust_thread_count = note, add_thread


def _running() -> set[Any]:
    if (threading := sys.modules.get("threading")) is None:
        return set()
    of_pools = getattr(sys.modules.get("concurrent.futures.thread"), "_threads_queues", ())
    return {
        thread
        for thread in threading.enumerate()
        if not (thread.daemon or thread is threading.main_thread() or thread in of_pools)
        and not type(thread).__module__.startswith("concurrent.futures")
    }


def start_run() -> set[Any]:
    _futures.clear()
    return _running()


def wait_for_new(earlier: set[Any]) -> None:
    while True:
        if threads := _running() - earlier:
            (thread := threads.pop()).join(_PATIENCE)
            if thread.is_alive():
                print(
                    f"Waiting for {thread.name}. A thread with daemon=True is not waited for.",
                    file=sys.stderr,
                )
                thread.join()
        elif futures := [future for one in list(_futures) if (future := one()) and not future.done()]:
            sys.modules["concurrent.futures"].wait(futures)
        else:
            return
