"""Finalises a program's objects on the embedded engine, whose own shutdown does that in a random order.

Each object comes before those that it holds, and otherwise the oldest comes first. Every variable stays in
place meanwhile.
"""

from __future__ import annotations

import _io
import _thread
import gc
import sys

from .ending import PLAIN_FILES, Generator, are_hidden, is_finished, made_objects
from .library import files, streams
from .library.loaders import UserLoader
from .talk import errors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_Function = type(lambda: None)
_BuiltIn: Any = type(len)
# Through these, everything holds everything.
_SHARED = (type, type(sys), _Function)
# They are held to the end, or dropping them would finalise them again.
_finalised: list[object] = []


def finalise(main: dict[str, Any]) -> None:
    """Raises the error of a file whose last bytes could not be stored."""
    frames = _frames_of_other_threads()
    # Under `python` too, a daemon thread in the program's own code keeps all of the program's objects alive.
    if any(
        frame.f_globals is main or type(frame.f_globals.get("__loader__")) is UserLoader for frame in frames
    ):
        return
    sys.stdin, sys.stdout, sys.stderr = sys.__stdin__, sys.__stdout__, sys.__stderr__
    seen = {id(main)}
    # What another thread holds lives on, and a file that it waits for cannot even be asked if it is closed.
    _owners_last([frame.f_locals for frame in frames], seen, _parts_of)
    # The engine lists the newest first. A file may be used through a variable, so files are finalised last.
    if are_hidden(made_objects()):
        gc.unfreeze()
    known: dict[int, bool] = {}
    wanted = {id(one): one for one in made_objects() if id(one) not in seen and _needs_finalising(one, known)}
    starts = sorted(wanted.values(), key=lambda one: not _is_file(one))
    _finalised.extend(
        one for one in reversed(_owners_last(starts, seen, _parts_and_buffer)) if id(one) in wanted
    )
    files.finish_each(_finalised, _finalise)
    files.flush_all()


def _frames_of_other_threads() -> list[Any]:
    frames = []
    for thread, innermost in sys._current_frames().items():
        frame: Any = innermost if thread != _thread.get_ident() else None
        while frame is not None:
            frames.append(frame)
            frame = frame.f_back
    return frames


def _is_file(one: object) -> bool:
    return issubclass(type(one), _io._IOBase)


def _finaliser_of(kind: type) -> Any:
    """Its `__del__`, if that is written in Python."""
    found = next((vars(base)["__del__"] for base in kind.__mro__ if "__del__" in vars(base)), None)
    return found if type(found) is _Function else None


def _needs_finalising(one: object, known: dict[int, bool]) -> bool:
    """`known` has the answer for each class so far, by its id."""
    kind = type(one)
    if id(kind) not in known:
        known[id(kind)] = kind is Generator or _is_file(one) or _finaliser_of(kind) is not None
    return known[id(kind)] and not gc.is_finalized(one) and not _is_left_alone(one)


def _is_left_alone(one: object) -> bool:
    is_locked = type(one) in PLAIN_FILES and files.may_be_locked(one)
    return type(one) is _io.BufferedReader or is_locked or is_finished(one)


def _owners_last(starts: list[Any], seen: set[int], parts_of: Callable[[Any], list[object]]) -> list[object]:
    """All that they lead to and that has not been seen, each after what it holds."""
    order: list[object] = []
    stack = [(None, iter(starts))]
    while stack:
        for one in stack[-1][1]:
            if id(one) not in seen and not issubclass(type(one), _SHARED):
                seen.add(id(one))
                stack.append((one, iter(parts_of(one))))
                break
        else:
            order.append(stack.pop()[0])
    return order


def _parts_of(one: Any) -> list[object]:
    if type(one) is Generator:
        return list(one.gi_frame.f_locals.values()) if one.gi_frame else []
    return [one.__self__] if type(one) is _BuiltIn else gc.get_referents(one)


def _parts_and_buffer(one: Any) -> list[object]:
    parts = _parts_of(one)
    for kind, name in (_io.TextIOWrapper, "buffer"), (_io.BufferedWriter, "raw"), (_io.BufferedRandom, "raw"):
        if issubclass(type(one), kind) and not _is_left_alone(one):
            parts.append(getattr(one, name, None))
    return parts


def _finalise(one: Any) -> None:
    finaliser = _finaliser_of(type(one))
    if _is_file(one) and not finaliser:
        # Closing a plain file could close a descriptor that another still needs.
        if type(one) in PLAIN_FILES:
            one.flush()
        elif type(one).__module__ != "_io":
            one.close()
        return
    try:
        (finaliser or Generator.close)(one)
    except BaseException as error:
        streams.complain(f"Exception ignored in {type(one).__name__}:\n{errors.describe(error)[2]}")
