"""Runs applets in their origin's cell. It keeps folders' modules apart; the hooks do the refusing."""

from __future__ import annotations

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from types import ModuleType
    from typing import Any

    # `turns.rs` says what these are.
    Progress = tuple[list[tuple[int, bool]], int | None]

# An applet is a module of this package, so it may be named like one of the standard library's.
PACKAGE = "applet"
REMOTES_AT = "/opt/ok_path/"
# The seconds for which an applet's tasks may follow each other before the user's events have a turn.
SLICE = 0.01
# The seconds that cancelled tasks have for their `finally` blocks.
LAST_WAIT = 1
# The flags of a generator's code, plain or async.
YIELDS = 0x20 | 0x200


def _plain(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


class Loader:
    def __init__(self) -> None:
        # Taken now, so that a policy which hides them is noticed before any page is shown.
        self.modules, self.chdir = sys.modules, os.chdir
        self.library = [entry for entry in sys.path if not entry.startswith(REMOTES_AT)]
        self.folder = ""
        self.parked: dict[str, dict[str, ModuleType]] = {}

    def enter(self, path: bytes) -> None:
        """Makes this the folder that `import` and `open` look in."""
        folder = os.fsdecode(path)
        self.chdir(folder)
        if self.folder:
            self.parked[self.folder] = self._take_modules()
        self.folder = folder
        self.modules.update(self.parked.pop(folder, {}))
        sys.path[:] = self.library if folder in self.library else [*self.library, folder]
        if folder.startswith(REMOTES_AT):
            # Python's own finder would try to list the folder, and that refusal would be in the applet's log.
            getattr(sys, "path_importer_cache", {})[folder] = None

    def forget(self) -> None:
        """Makes the folder's modules be read again."""
        self._take_modules()

    def _take_modules(self) -> dict[str, ModuleType]:
        def is_own(module: object) -> bool:
            names = getattr(module, "__dict__", {})
            places = [names.get("__file__")] if names.get("__file__") else names.get("__path__", ())
            return any(f"{place}/".startswith(f"{self.folder}/") for place in places)

        own = [name for name, module in list(self.modules.items()) if is_own(module)]
        return {name: self.modules.pop(name) for name in own}

    def start(self, name: str, master: object, params: dict[str, str]) -> Run:
        if PACKAGE not in self.modules:
            package = self.modules[PACKAGE] = type(sys)(PACKAGE)
            package.__path__ = [self.folder]
        __import__(f"{PACKAGE}.{name}")
        members = vars(self.modules[f"{PACKAGE}.{name}"])
        classes = [v for k, v in members.items() if _plain(k) == _plain(name) and isinstance(v, type)]
        if not classes:
            raise ImportError(f"{name}.py has no class named {name!r}, in any letter case")
        return Run(lambda: classes[-1](master, **params))


class Run:
    """A running applet. Its coroutines are tasks on a loop of its own, which runs only in its turns."""

    def __init__(self, make: Callable[[], object]) -> None:
        self.loop: Any = None
        self.tasks: dict[Any, int] = {}
        self.ended: list[tuple[int, bool]] = []
        self.error: BaseException | None = None
        self.applet = self._guarded(make)

    def call(self, key: int, function: Callable[..., Any], args: tuple[object, ...]) -> Progress:
        # A timer leaves out the ticks that come while its last one is unfinished.
        if not key or key not in self.tasks.values():
            self._guarded(lambda: self._begin(key, function, args))
        return self.step()

    def step(self) -> Progress:
        pause = self._guarded(self._run_tasks) if self.loop else None
        ended, self.ended = self.ended, []
        return ended, pause

    def clean_up(self) -> None:
        try:
            if hasattr(self.applet, "__cleanup__"):
                self._guarded(self._clean_up)
        except Exception as error:
            print(f"__cleanup__ raised {error!r}")
        self._close_loop()

    def _clean_up(self) -> None:
        if _is_awaitable(result := _called(self.applet.__cleanup__, ())):
            self._enter_loop().run_until_complete(result)

    def _guarded(self, work: Callable[[], Any]) -> Any:
        """Runs the applet's code. If that raises, the applet stops, and so must its tasks."""
        # Plain code finds the loop with `ensure_future`. No other applet should pay for importing asyncio.
        if "asyncio" in sys.modules:
            self._enter_loop()
        try:
            result = work()
        except BaseException:
            self._close_loop()
            raise
        if self.loop is None and "asyncio" in sys.modules:
            from contextlib import suppress

            # The code has only now imported asyncio, which may have made a loop for its tasks.
            with suppress(RuntimeError):
                self.loop = sys.modules["asyncio"].get_event_loop()
        return result

    def _enter_loop(self) -> Any:
        import asyncio

        if self.loop is None or self.loop.is_closed():
            self.loop = asyncio.new_event_loop()
        asyncio.set_event_loop(self.loop)
        return self.loop

    def _close_loop(self) -> None:
        if self.loop and not self.loop.is_closed() and not self.loop.is_running():
            import asyncio

            if tasks := [task for task in asyncio.all_tasks(self.loop) if task.cancel()]:
                self.loop.run_until_complete(asyncio.wait(tasks, timeout=LAST_WAIT))
            self.loop.close()

    def _begin(self, key: int, function: Callable[..., Any], args: tuple[object, ...]) -> None:
        if _is_awaitable(result := _called(function, args)):
            self.tasks[self._enter_loop().create_task(self._finish(result))] = key
        else:
            self.ended.append((key, result is not False))

    async def _finish(self, awaitable: Awaitable[object]) -> bool:
        try:
            return await awaitable is not False
        except Exception as error:
            # It is raised outside the loop, so that the traceback has none of asyncio's frames.
            self.error = self.error or error
            return False

    def _run_tasks(self) -> int | None:
        import asyncio

        loop, end = self.loop, self.loop.time() + SLICE
        # The applet may have handed the loop to a thread of its own.
        if loop.is_running():
            return None
        while True:
            loop.stop()
            loop.run_forever()
            if self.error:
                raise self.error
            # asyncio has no public way to ask what a loop has left to do.
            if not loop._ready or loop.time() >= end:
                break
        for task in [task for task in self.tasks if task.done()]:
            self.ended.append((self.tasks.pop(task), not task.cancelled() and task.result()))
        if loop._ready:
            return 0
        if loop._scheduled:
            return int(1000 * min(max(loop._scheduled[0].when() - loop.time(), 0), 1)) + 1
        return 1000 if asyncio.all_tasks(loop) else None


def _called(function: Callable[..., Any], args: tuple[object, ...]) -> Any:
    if getattr(getattr(function, "__code__", None), "co_flags", 0) & YIELDS:
        raise TypeError(f"the callback {function.__name__} has a `yield`, so calling it would run none of it")
    return function(*args)


def _is_awaitable(result: object) -> bool:
    return hasattr(type(result), "__await__")
