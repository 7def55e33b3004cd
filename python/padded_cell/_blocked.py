"""Reads from the stacks of the host's threads whom each is waiting for."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from types import FrameType

# Stands for a thread that cannot be told, such as the one that will set an event or fill a queue.
SOMEONE = "some thread"


def _frames(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _is_in(frame: FrameType, module: str, *functions: str) -> bool:
    return frame.f_code.co_name in functions and frame.f_globals.get("__name__") == module


class Stacks:
    """All threads at one moment."""

    def __init__(self) -> None:
        self._tops = sys._current_frames()
        # This thread's newest frames hold this object, and the cycle would keep every thread's variables.
        self._tops[threading.get_ident()] = sys._getframe(2)

    def awaited_by(self, thread: int) -> tuple[int | str, bool] | None:
        """The thread that this one waits for, if any, and whether the wait has no timeout."""
        top = self._tops.get(thread)
        if top is None or not _is_in(top, "threading", "wait", "join", "_wait_for_tstate_lock"):
            return None
        for frame in _frames(top):
            if _is_in(frame, "threading", "join"):
                return frame.f_locals["self"].ident, frame.f_locals["timeout"] is None
            if _is_in(frame, "concurrent.futures._base", "result", "exception"):
                return self._worker_of(frame.f_locals["self"]), frame.f_locals["timeout"] is None
            if frame.f_globals.get("__name__") != "threading":
                break
        return SOMEONE, False

    def _worker_of(self, future: object) -> int | str:
        for thread, top in self._tops.items():
            for frame in _frames(top):
                if _is_in(frame, "concurrent.futures.thread", "run"):
                    if getattr(frame.f_locals.get("self"), "future", None) is future:
                        return thread
        return SOMEONE
