"""Keeps what a signal handler raises out of the talk with the host, where it would lose a frame.

A handler can run between any two instructions, so no `try` is enough. It runs through `_dispatch` instead,
which holds its exception until the talk is over.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
from _thread import get_ident

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import CodeType, FrameType
    from typing import Any

_set, _get = _signal.signal, _signal.getsignal
_handlers: dict[int, Any] = {}
# The innermost of these functions on the stack decides whether an exception is held.
_holds: dict[CodeType, bool] = {}

# By thread, although handlers run on the main one alone.
held: dict[int, BaseException] = {}


def install(talkers: list[Callable[..., object]], program: Callable[..., object]) -> None:
    _holds.update({talker.__code__: True for talker in talkers})
    _holds[program.__code__] = False
    _signal.signal, _signal.getsignal = signal, getsignal
    signal(_signal.SIGINT, _interrupt)


def uninstall() -> None:
    """Gives the handlers to the interpreter, which drops them before it finalises what they lead to."""
    _signal.signal, _signal.getsignal = _set, _get
    for number, handler in _handlers.items():
        if _get(number) is _dispatch:
            _set(number, handler)
    _handlers.clear()
    held.clear()


def raise_held() -> None:
    if get_ident() in held:
        raise held.pop(get_ident())


def signal(number: int, handler: object, /) -> object:
    """Sets the action for a signal, and returns the one before."""
    before = getsignal(number)
    if not callable(handler):
        _set(number, handler)
        return before
    kept, _handlers[number] = _handlers.get(number), handler
    try:
        _set(number, _dispatch)
    except (OSError, ValueError):
        _handlers[number] = kept
        raise
    return before


def getsignal(number: int, /) -> object:
    """The present action for a signal."""
    handler = _get(number)
    return _handlers[number] if handler is _dispatch else handler


def _interrupt(*_: object) -> None:
    """With Python's own in place, `asyncio.run` would swap it for one that a busy task never notices."""
    raise KeyboardInterrupt


def _dispatch(number: int, frame: FrameType | None) -> None:
    try:
        _handlers[number](number, frame)
    except BaseException as error:
        while frame is not None and frame.f_code not in _holds:
            frame = frame.f_back
        if frame is None or not _holds[frame.f_code]:
            raise
        held[get_ident()] = error
