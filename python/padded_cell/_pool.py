"""The native pool, with `map`."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from ._jobs import Job, Result, Schedule, Task


class Pool(_native.Pool):
    """Hands out fresh cells, and makes and clears them in the background. Threads can share it.

    `config` names a `rexec.toml`, and keyword arguments are that file's keys. `ready` cells are kept waiting,
    and at most `max_cells` are in use at once. `modules` maps names to source that cells can import.
    """

    def map(self, jobs: Iterable[Job], *, workers: int | None = None) -> Generator[Result, None, None]:
        """Runs each job in a fresh cell, `workers` at a time, and yields the results in order.

        A job is a dict or a line of JSON, and a result a dict, with the fields of `supervisor batch`.
        Closing the generator ends the jobs that are running.
        """
        from ._jobs import Schedule, count_workers

        return _run(_native.Batch(self), Schedule(jobs), count_workers(workers))


def _run(batch: _native.Batch, schedule: Schedule, workers: int) -> Generator[Result, None, None]:
    from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

    threads = ThreadPoolExecutor(workers, "padded-cell-job")
    running: dict[Future[str], Task] = {}
    try:
        while not schedule.is_done():
            # Twice the workers, so that none waits for this thread between jobs.
            while len(running) < 2 * workers and (task := schedule.next_task()):
                running[threads.submit(task.run, batch)] = task
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                schedule.finish(running.pop(future), future.result())
            yield from schedule.results()
    finally:
        batch.stop()
        threads.shutdown(cancel_futures=True)
