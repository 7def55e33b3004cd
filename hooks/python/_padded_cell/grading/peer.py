"""The talk between the two cells. Each sends a request, and serves the other's until its answer comes."""

from __future__ import annotations

import _thread
import sys
from time import process_time

from ..talk import bastions
from ..talk.channel import SAY
from . import crossing, links, patches, rules, settings, standins
from .standins import SPECIALS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_RETURN, _RAISE = "return", "raise"

# The solution's modules: its own, and those among the job's files.
modules = {"solution"}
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
# In the tests' cell: whether a container may have changed unseen, and the seconds that the latest answer took
# to read.
_is_behind = False
_reading = 0.0
_clock: Callable[[], float] = float


def say(*words: object) -> Any:
    """To the host."""
    return bastions.ask_host(SAY, 0, words)


def install(is_tests: bool) -> None:
    global _clock
    crossing.is_tests, standins.ask = is_tests, ask
    if is_tests:
        _clock = process_time


def ask(operation: str, *args: object) -> Any:
    global _depth
    with _turn:
        before_asking()
        began = _clock()
        message = _pack((operation, _surroundings() if crossing.is_tests else None, *args))
        # The solution's cell reads a request and then looks it over again for changes. That is not its own
        # work.
        copying = 0.0 if _depth else 2 * (_clock() - began)
        _depth += 1
        try:
            while (heard := _exchange(message, copying))[0] not in (_RETURN, _RAISE):
                message, copying = _answer(heard, False), 0.0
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


def catch_up() -> None:
    """At the end of a test, finds any change that it has missed."""
    links.renew_allowance()
    if _is_behind:
        ask("nothing")


def _surroundings() -> object:
    changes, patched = settings.take_changes(), patches.current()
    return (tuple(changes), tuple(patched)) if changes or patched else None


def _pack(payload: tuple[object, ...]) -> object:
    global _is_behind
    if _unpacking:
        # While a message is being read, its containers are only partly filled.
        return crossing.pack(payload, [], False)
    is_thorough = links.can_afford_all() if crossing.is_tests else crossing.was_thorough
    _is_behind = not is_thorough
    return crossing.pack(payload, links.start_round(is_thorough), is_thorough)


def _exchange(message: object, copying: float = 0.0) -> list[Any]:
    global _unpacking, _reading
    answer = say("ask", message, (copying, _reading)) if crossing.is_tests else say("ask", message)
    began, loaded = _clock(), len(sys.modules)
    _unpacking += 1
    try:
        return crossing.unpack(answer, before_filling)
    finally:
        _unpacking -= 1
        # To write an answer takes about twice as long as to read it. An import here has cost the solution
        # nothing.
        _reading = 2 * (_clock() - began) * (len(sys.modules) == loaded)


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
        return _pack(payload)
    except Exception as error:
        return _pack((_RAISE, error))
    finally:
        # The other cell keeps an exception for good, which must not keep its frames' variables.
        if payload[0] == _RAISE and not crossing.is_tests:
            payload[1].__traceback__ = None  # type: ignore[attr-defined]


def _perform(operation: str, surroundings: Any, *args: object) -> Any:
    if crossing.is_tests:
        check_target(args[0])
    if crossing.is_tests or surroundings is None:
        return operations[operation](*args)
    for change in surroundings[0]:
        settings.adopt(*change)
    return patches.under(surroundings[1], lambda: operations[operation](*args))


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


def signature(target: Any) -> tuple[tuple[Any, ...], ...]:
    """Each parameter's name, kind, default and hint, and then the result's. What may be absent is a tuple."""
    import inspect

    try:
        found = inspect.signature(target)
    except (TypeError, ValueError):
        raise AttributeError("__signature__") from None

    def some(value: object) -> tuple[object, ...]:
        return () if value is found.empty else (value,)

    each = [(p.name, int(p.kind), some(p.default), some(p.annotation)) for p in found.parameters.values()]
    return *each, some(found.return_annotation)


def _copy(target: object, how: str) -> object:
    import copy

    return getattr(copy, how)(target)


operations.update(
    {
        "special": _special,
        "await": _await,
        "signature": signature,
        "is_array": lambda target: (
            hasattr(type(target), "__array__") or hasattr(type(target), "__array_interface__")
        ),
        "array": lambda target: __import__("numpy").array(target),
        "copy": lambda target: _copy(target, "copy"),
        "deepcopy": lambda target: _copy(target, "deepcopy"),
    }
)
