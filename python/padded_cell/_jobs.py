"""Jobs on their way to a pool, and their results in the order of the jobs."""

from __future__ import annotations

import codecs
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from . import _native
from ._support import plain

Job = Mapping[str, Any] | str | bytes
Result = dict[str, Any]

# No more jobs start while results of this size wait for an earlier one.
_MAX_WAITING = 16 << 20


class Task(NamedTuple):
    position: int
    line: int
    # The job as JSON, or the result of a job that has no such form.
    content: bytes | str

    def run(self, batch: _native.Batch) -> str:
        return batch.run(self.line, self.content) if isinstance(self.content, bytes) else self.content


def count_workers(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    return workers or len(os.sched_getaffinity(0))


def _lines(file: io.BufferedReader) -> Iterator[str]:
    """Reads a file as it was saved. Bad bytes in UTF-8 spoil only their own line."""
    is_utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = (
        io.TextIOWrapper(file, "utf-16") if is_utf16 else io.TextIOWrapper(file, "utf-8", "surrogateescape")
    )
    try:
        yield from iter(text.readline, "")
    finally:
        # The file is the caller's to close.
        if not file.closed:
            text.detach()


def _content(line: int, job: Job) -> bytes | str:
    try:
        text = job if isinstance(job, str | bytes) else json.dumps(job, default=plain, allow_nan=False)
        return (text.encode() if isinstance(text, str) else text).removeprefix(codecs.BOM_UTF8).strip()
    except (TypeError, ValueError, RecursionError) as error:
        id = job.get("id") if isinstance(job, Mapping) else None
        why = "it is not valid Unicode" if isinstance(error, UnicodeError) else str(error)
        return _native.invalid_job(line, json.dumps(id if isinstance(id, str | int) else None), why)


class Schedule:
    """Hands out tasks, takes their results in any order, and gives those back in the order of the jobs."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        if isinstance(jobs, str | bytes | Mapping):
            raise TypeError("expected an iterable of jobs, such as a list of dicts or an open file")
        if isinstance(jobs, io.BufferedReader):
            jobs = _lines(jobs)
        self._jobs: Iterator[tuple[int, Job]] | None = enumerate(jobs, 1)
        self._fault: Exception | None = None
        self._started = self._given = self._waiting_size = 0
        self._waiting: dict[int, str] = {}

    def next_task(self) -> Task | None:
        while self._jobs is not None and self._waiting_size < _MAX_WAITING:
            try:
                line, job = next(self._jobs)
            except Exception as error:
                # A fault in the input is raised after the results of the jobs before it.
                self._jobs, self._fault = None, None if isinstance(error, StopIteration) else error
                break
            if content := _content(line, job):
                self._started += 1
                return Task(self._started - 1, line, content)
        return None

    def finish(self, task: Task, result: str) -> None:
        self._waiting[task.position] = result
        self._waiting_size += len(result)

    def results(self) -> Iterator[Result]:
        while (result := self._waiting.pop(self._given, None)) is not None:
            self._given += 1
            self._waiting_size -= len(result)
            yield json.loads(result)

    def is_done(self) -> bool:
        is_done = self._jobs is None and self._given == self._started
        if is_done and self._fault is not None:
            raise self._fault
        return is_done
