"""The talk between the two cells. Each sends a request, and serves the other's until its answer comes."""

from __future__ import annotations

import _thread
import builtins
import sys

from ..library import policy
from ..talk import bastions
from ..talk.channel import SAY
from . import crossing, links, rules, standins
from .standins import SPECIALS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_RETURN, _RAISE = "return", "raise"
# What tests put in the place of these holds for the solution too, during a call.
_SURROUNDINGS = (
    *((sys, name) for name in ("stdin", "stdout", "stderr")),
    *((builtins, name) for name in ("input", "print", "open")),
)
_TOO_HEAVY = (
    f"containers past {links.MAX_WEIGHT:,} items in all are copied only in the call that passes them, and "
    "one of those may have been changed later"
)

operations: dict[str, Callable[..., Any]] = {}
# These are set in the tests' cell.
check_target: Callable[[object], None] = NotImplemented
# Called with each link that the other cell has changed, just before.
before_filling: Callable[[links.Link], None] = lambda _: None  # noqa: E731
before_asking: Callable[[], None] = lambda: None  # noqa: E731

# Held from a request to its answer, so that threads take turns.
_turn = _thread.RLock()
_depth = 0
_unpacking = 0
_originals: list[object] = []


def say(*words: object) -> Any:
    """To the host."""
    return bastions.ask_host(SAY, 0, words)


def install(is_tests: bool) -> None:
    crossing.is_tests, standins.ask = is_tests, ask
    _originals[:] = [getattr(owner, name, None) for owner, name in _SURROUNDINGS]


def ask(operation: str, *args: object) -> Any:
    global _depth
    with _turn:
        before_asking()
        is_first = crossing.is_tests and not _depth
        replaced = _replaced() if crossing.is_tests else ()
        message = _pack((operation, replaced, *args), _cut_heavy() if is_first else [], is_first)
        _depth += 1
        try:
            while (heard := _exchange(message))[0] not in (_RETURN, _RAISE):
                message = _answer(heard, False)
        finally:
            _depth -= 1
    if heard[0] == _RETURN:
        return heard[1]
    if crossing.is_tests and isinstance(heard[1], StopIteration) and not rules.may_stop(*(*args, None)[:2]):
        raise RuntimeError("the solution raised StopIteration") from heard[1]
    raise heard.pop()


def serve() -> NoReturn:
    """The whole life of the solution's cell."""
    _turn.acquire()
    message = None
    while True:
        heard = _exchange(message)
        _turn.release()
        message = _answer(heard, True)


def _replaced() -> tuple[tuple[int, object], ...]:
    now = [getattr(owner, name, None) for owner, name in _SURROUNDINGS]
    return tuple((index, each) for index, each in enumerate(now) if each is not _originals[index])


def _cut_heavy() -> list[int]:
    heavy = list(links.too_heavy())
    if not all(link.is_abandoned() for link in heavy):
        rules.notes[_TOO_HEAVY] = None
    for link in heavy:
        link.cut()
    return [link.number for link in heavy]


def _pack(payload: tuple[object, ...], cut: list[int], is_outermost: bool) -> object:
    # While a message is being read, its containers are only partly filled.
    return crossing.pack(payload, not _unpacking and (is_outermost or not links.is_heavy()), cut)


def _exchange(message: object) -> list[Any]:
    global _unpacking
    answer = say("ask", message)
    _unpacking += 1
    try:
        return crossing.unpack(answer, before_filling)
    finally:
        _unpacking -= 1


def _answer(request: list[Any], is_outermost: bool) -> object:
    """Empties the request, so that containers which nothing else holds are seen to be abandoned."""
    payload: tuple[object, ...]
    try:
        payload = _RETURN, _perform(*request)
    except BaseException as error:
        payload = _RAISE, error
    request.clear()
    if is_outermost:
        _turn.acquire()
    try:
        return _pack(payload, [], is_outermost)
    except Exception as error:
        return _pack((_RAISE, error), [], is_outermost)
    finally:
        # The other cell keeps an exception for good, which must not keep its frames' variables.
        if payload[0] == _RAISE and not crossing.is_tests:
            payload[1].__traceback__ = None  # type: ignore[attr-defined]


def _perform(operation: str, replaced: tuple[tuple[int, object], ...], *args: object) -> Any:
    if crossing.is_tests:
        check_target(args[0])
        return operations[operation](*args)
    before = [(index, _replace(index, new)) for index, new in replaced]
    try:
        return operations[operation](*args)
    finally:
        for index, old in before:
            _replace(index, old)


def _replace(index: int, new: object) -> object:
    owner, name = _SURROUNDINGS[index]
    old = getattr(owner, name)
    setattr(owner, name, new)
    if owner is builtins and name in policy.program_builtins:
        policy.program_builtins[name] = policy.module_builtins[name] = new
    return old


def _special(target: Any, name: str, kwargs: tuple[tuple[str, object], ...], *args: object) -> Any:
    if type(name) is not str or name not in SPECIALS:
        raise TypeError("that is no special method")
    if name == "__call__":
        return target(*args, **dict(kwargs))
    if not isinstance(target, type):
        return getattr(target, name)(*args)
    whole: Any = target
    return whole[args[0]] if name == "__getitem__" else len(whole) if name == "__len__" else iter(whole)


def _await(awaitable: Any) -> Any:
    import asyncio

    from ..awaiting import loop

    if asyncio._get_running_loop() is None:
        return loop.finish(awaitable)
    # The loop is waiting for the other cell, so this can go only as far as it needs no loop.
    steps = awaitable.__await__()
    try:
        while next(steps) is None:
            pass
    except StopIteration as end:
        return end.value
    raise RuntimeError("a coroutine that the other cell awaits cannot wait while its own loop is running")


def _copy(target: object, how: str) -> object:
    import copy

    return getattr(copy, how)(target)


operations.update(
    {
        "special": _special,
        "await": _await,
        "copy": lambda target: _copy(target, "copy"),
        "deepcopy": lambda target: _copy(target, "deepcopy"),
    }
)
