"""The event loop of top-level `await` and of awaited handles. It runs only during one of those."""

from __future__ import annotations

import asyncio
import contextvars
import sys
from collections.abc import Awaitable
from inspect import CO_COROUTINE
from types import CodeType, FunctionType
from typing import Any

_loop: Any = None


def run_codes(codes: list[CodeType], namespace: dict[str, Any]) -> Any:
    async def run() -> Any:
        value = None
        for code in codes:
            if not code.co_flags & CO_COROUTINE:
                value = eval(code, namespace)
            elif sys.implementation.name == "cpython":
                value = await eval(code, namespace)
            else:
                value = await FunctionType(code, namespace)()
        return value

    return finish(run())


def finish(awaitable: Awaitable[Any]) -> Any:
    global _loop
    if asyncio._get_running_loop() is not None:
        raise RuntimeError("the host cannot await in a cell whose event loop is waiting for the host")
    if _loop is None or _loop.is_closed():
        _loop = asyncio.new_event_loop()
    asyncio.set_event_loop(_loop)
    contexts = []

    async def run() -> tuple[Any, BaseException | None]:
        # Raised by the caller, so that the traceback is without the loop's frames.
        try:
            return await awaitable, None
        except BaseException as error:
            return None, error
        finally:
            contexts.append(contextvars.copy_context())

    task = _loop.create_task(run())
    try:
        value, error = _loop.run_until_complete(task)
    except BaseException:
        # After an interrupt the code must not go on in a later call.
        if task.cancel():
            _loop.run_until_complete(task)
        raise
    finally:
        # The precision of `decimal` is such a variable, and a task has only a copy of them.
        for variable, setting in contexts[0].items() if contexts else ():
            variable.set(setting)
    if error is not None:
        raise error
    return value
