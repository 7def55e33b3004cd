"""Runs the jobs of `Pool.map` on a Ray cluster."""

from __future__ import annotations

import os
from collections import Counter, deque
from collections.abc import Generator, Iterable
from typing import Any

import ray
from ray.exceptions import ObjectLostError, RayActorError, RayTaskError

from . import _native
from ._errors import Error
from ._jobs import Job, Result, Schedule, Task
from ._pool import Pool

__all__ = ["map"]

# An actor has its next job at hand while its last result travels.
_TASKS_PER_ACTOR = 2
_MAX_LOSSES = 5


class _Worker:
    def start(self, settings: dict[str, Any]) -> None:
        self._batch = _native.Batch(Pool(**{"ready": 1, **settings}))

    def run(self, task: Task) -> str:
        return task.run(self._batch)


def map(
    jobs: Iterable[Job],
    config: str | os.PathLike[str] | None = None,
    *,
    actors: int | None = None,
    **settings: Any,
) -> Generator[Result, None, None]:
    """Yields one result for each job, in order. A job whose actor is lost runs again on another.

    By default each CPU of the cluster has an actor, which makes `Pool(config, **settings)` on its node.
    """
    if actors is not None and actors < 1:
        raise ValueError(f"actors must be at least 1, not {actors}")
    return _run(Schedule(jobs), actors, {"config": config and os.path.abspath(config), **settings})


def _run(schedule: Schedule, actors: int | None, settings: dict[str, Any]) -> Generator[Result, None, None]:
    if not ray.is_initialized():
        raise Error("call ray.init() first")
    crew = _Crew(schedule, settings)
    try:
        for _ in range(actors or max(1, int(ray.cluster_resources().get("CPU", 0)))):
            crew.hire()
        while True:
            crew.hand_out()
            if schedule.is_done():
                return
            crew.collect()
            yield from schedule.results()
    finally:
        crew.dismiss()


class _Crew:
    """Ray could restart an actor by itself, but its jobs would then wait for a node that may never come."""

    def __init__(self, schedule: Schedule, settings: dict[str, Any]) -> None:
        self._schedule, self._settings = schedule, settings
        self._class: Any = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(_Worker)
        self._actors: set[Any] = set()
        self._free: deque[Any] = deque()
        # Each call under way, with its actor and its task. A call to `start` has no task.
        self._calls: dict[Any, tuple[Any, Task | None]] = {}
        self._unplaced: deque[Task] = deque()
        self._losses: Counter[int] = Counter()
        self._failed_starts = 0

    def hire(self) -> None:
        actor = self._class.remote()
        self._actors.add(actor)
        self._calls[actor.start.remote(self._settings)] = actor, None

    def hand_out(self) -> None:
        while task := self._unplaced.popleft() if self._unplaced else self._schedule.next_task():
            if not self._free:
                return self._unplaced.appendleft(task)
            actor = self._free.popleft()
            self._calls[actor.run.remote(task)] = actor, task

    def collect(self) -> None:
        (call,), _ = ray.wait(list(self._calls))
        actor, task = self._calls.pop(call)
        try:
            result = ray.get(call)
        except RayTaskError as error:
            raise error.cause from error
        except (RayActorError, ObjectLostError) as error:
            return self._recover(actor, task, error)
        if task is None:
            self._failed_starts = 0
        else:
            self._schedule.finish(task, result)
            self._losses.pop(task.position, None)
        if actor in self._actors:
            self._free.extend([actor] * (1 if task else _TASKS_PER_ACTOR))

    def _recover(self, actor: Any, task: Task | None, error: Exception) -> None:
        if task is None:
            self._failed_starts += 1
            if self._failed_starts > _MAX_LOSSES * len(self._actors):
                raise Error("the actors keep dying as they start") from error
        else:
            self._losses[task.position] += 1
            if self._losses[task.position] >= _MAX_LOSSES:
                raise Error(f"line {task.line}: {_MAX_LOSSES} actors were lost with this job") from error
            self._unplaced.appendleft(task)
        if actor in self._actors:
            self._actors.remove(actor)
            self._free = deque(other for other in self._free if other is not actor)
            ray.kill(actor)
            self.hire()

    def dismiss(self) -> None:
        # After a shutdown, `ray.kill` would start a new cluster.
        if ray.is_initialized():
            for actor in self._actors:
                ray.kill(actor)
