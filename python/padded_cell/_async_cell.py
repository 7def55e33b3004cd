"""Cells for asyncio. Each waits on a thread of its own, so the loop never does."""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import os
import threading
import weakref
from collections.abc import Awaitable, Callable, Coroutine, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from types import CodeType
from typing import IO, Any, TypeVar

from ._awaiting import awaited_by, this_thread
from ._errors import BusyError, ClosedError
from ._native import BastionClass, Cell, Handle
from ._outcome import Outcome, Output
from ._turns import TICK_MILLISECONDS, Watch

T = TypeVar("T")
Path = str | os.PathLike[str]
Code = str | CodeType | Handle


@contextlib.contextmanager
def closed_if_abandoned(made: Future[Any]) -> Iterator[None]:
    """A thread goes on making a cell or a pool after the task that wanted it has been cancelled."""

    def close(made: Future[Any]) -> None:
        if not made.cancelled() and made.exception() is None:
            made.result().close()

    try:
        yield
    except BaseException:
        made.add_done_callback(close)
        raise


def _new_thread() -> ThreadPoolExecutor:
    """The thread starts when it is first given work."""
    return ThreadPoolExecutor(1, "padded-cell")


class _Inbox:
    """Takes the calls that a host coroutine makes back into its cell, whose thread is waiting for it."""

    def __init__(self) -> None:
        self.work: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self.is_open = True

    def submit(self, function: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except BaseException as error:
                    future.set_exception(error)

        self.work.put(work)
        return future

    def close(self) -> None:
        self.is_open = False
        self.work.put(None)


_inboxes: contextvars.ContextVar[tuple[tuple[AsyncCell, _Inbox], ...]] = contextvars.ContextVar(
    "inboxes", default=()
)

# The `id` of the cell on whose thread the current code runs, or was scheduled.
_origin: contextvars.ContextVar[int | None] = contextvars.ContextVar("origin", default=None)


async def _wait_for_start(call: Future[Any], result: asyncio.Future[Any], watch: Watch) -> None:
    """Withdraws a call that waits behind one which is waiting for it."""
    while not (call.running() or call.done()):
        try:
            watch.check()
        except BusyError:
            if call.cancel():
                raise
        await asyncio.wait([result], timeout=TICK_MILLISECONDS / 1000)


class AsyncCell:
    """`Cell` for asyncio. It starts when it is awaited, entered or first used.

    Calls from several tasks take turns. Cancelling one that is running closes the cell.
    """

    def __init__(self, config: Path | None = None, **settings: Any) -> None:
        self._thread = _new_thread()
        # It must not refer to this object, which has to end its cell and thread as soon as it is dropped.
        self._make: Callable[[AsyncCell], Awaitable[Cell]] = partial(
            AsyncCell._aside, make=partial(Cell, config, **settings)
        )
        self._cell: Cell | None = None
        self._opening = asyncio.Lock()
        self._is_closed = False
        self._coroutines: set[asyncio.Future[Any]] = set()
        self._last_caller: int | None = None

    async def _aside(self, make: Callable[[], Cell]) -> Cell:
        if self._is_closed:
            raise ClosedError("the cell is closed")
        try:
            with closed_if_abandoned(made := self._thread.submit(make)):
                return await asyncio.wrap_future(made)
        except BaseException:
            # Nobody closes a cell that never started, but another task may still start it.
            self._thread.shutdown(wait=False)
            self._thread = _new_thread()
            raise

    async def _open(self) -> Cell:
        if self._cell is None:
            async with self._opening:
                if self._cell is None and not self._is_closed:
                    self._adopt(await self._make(self))
        if self._cell is None or self._is_closed:
            self._stop()
            raise ClosedError("the cell is closed")
        return self._cell

    def _adopt(self, cell: Cell) -> None:
        self._cell = cell
        cell._set_async_cell(_Finder(self))

    async def __aenter__(self) -> AsyncCell:
        await self._open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def __await__(self) -> Generator[Any, None, AsyncCell]:
        return self.__aenter__().__await__()

    def _stop(self) -> None:
        self._is_closed = True
        if self._cell is not None:
            self._cell.close()
        for coroutine in self._coroutines:
            coroutine.cancel()
        self._thread.shutdown(wait=False)

    async def close(self) -> None:
        """Ends the cell. A call that is running raises `EndedError`."""
        self._stop()

    def _finish(self, loop: asyncio.AbstractEventLoop, coroutine: Coroutine[Any, Any, Any]) -> Any:
        """Runs a host coroutine on the caller's loop, and serves its calls into the cell meanwhile."""
        inbox, tasks = _Inbox(), []

        def start() -> None:
            _inboxes.set((*(pair for pair in _inboxes.get() if pair[1].is_open), (self, inbox)))
            tasks.append(task := loop.create_task(coroutine))
            self._coroutines.add(task)
            task.add_done_callback(self._coroutines.discard)
            task.add_done_callback(lambda _: inbox.close())
            if self._is_closed:
                task.cancel()

        loop.call_soon_threadsafe(start)
        while (work := inbox.work.get()) is not None:
            work()
        if tasks[0].cancelled():
            raise RuntimeError("the host function was cancelled")
        return tasks[0].result()

    async def call(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        """Calls a handle of this cell, or any function that uses its handles, on the cell's thread."""
        await self._open()
        if self in (awaited_by.get() or ()):
            raise BusyError(
                "a function that the cell awaits can call back only if the cell has passed it a handle"
            )
        loop, context = asyncio.get_running_loop(), contextvars.copy_context()
        caller = threading.get_ident()
        # A host function may be waiting for a call that it has scheduled, or that another thread makes.
        may_be_awaited = _origin.get() == id(self) or self._last_caller not in (None, caller)
        context.run(_origin.set, id(self))

        def work() -> T:
            self._last_caller = caller
            outer = this_thread.finisher, this_thread.loop, this_thread.cell
            this_thread.finisher, this_thread.loop, this_thread.cell = partial(self._finish, loop), loop, self
            try:
                return context.run(function, *args, **kwargs)
            finally:
                # An idle thread would otherwise keep this object, and so itself, for ever.
                this_thread.finisher, this_thread.loop, this_thread.cell = outer

        inboxes = [inbox for cell, inbox in _inboxes.get() if cell is self and inbox.is_open]
        future = inboxes[-1].submit(work) if inboxes else self._thread.submit(work)
        result = asyncio.wrap_future(future)
        try:
            if may_be_awaited and not inboxes and self._cell is not None:
                await _wait_for_start(future, result, Watch(self._cell._line(), caller))
            return await result
        except asyncio.CancelledError:
            result.cancel()
            if not future.cancel() and not future.done():
                self._stop()
            raise

    async def _use(self, method: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        return await self.call(method, await self._open(), *args, **kwargs)

    def is_alive(self) -> bool:
        return self._cell is not None and self._cell.is_alive()

    def interrupt(self) -> None:
        if self._cell is not None:
            self._cell.interrupt()

    async def restart(self) -> None:
        await self._use(Cell.restart)

    async def fork(self) -> AsyncCell:
        copy, made = AsyncCell(), Future[Cell]()
        with closed_if_abandoned(made):
            await self._use(lambda cell: made.set_result(cell.fork()))
        copy._adopt(made.result())
        return copy

    async def run(
        self,
        code: Code,
        *,
        stdin: str | bytes | None = None,
        args: Sequence[str] | None = None,
        name: str | None = None,
        notebook: bool = False,
        recover: bool = False,
    ) -> Outcome:
        return await self._use(
            Cell.run, code, stdin=stdin, args=args, name=name, notebook=notebook, recover=recover
        )

    async def run_command(
        self,
        argv: Sequence[Path],
        *,
        stdin: str | bytes | None = None,
        env: dict[str, str] | None = None,
        cwd: Path | None = None,
        timeout: float | None = None,
        recover: bool = False,
        files: bool = True,
    ) -> Outcome:
        return await self._use(
            Cell.run_command,
            argv,
            stdin=stdin,
            env=env,
            cwd=cwd,
            timeout=timeout,
            recover=recover,
            files=files,
        )

    async def expose(self, name: str, value: object) -> None:
        await self._use(Cell.expose, name, value)

    async def expose_module(self, name: str, bastion: BastionClass) -> None:
        await self._use(Cell.expose_module, name, bastion)

    async def r_eval(self, code: Code) -> Any:
        return await self._use(Cell.r_eval, code)

    async def r_exec(self, code: Code) -> None:
        await self._use(Cell.r_exec, code)

    async def r_execfile(self, filename: Path) -> None:
        await self._use(Cell.r_execfile, filename)

    async def r_import(self, module: str) -> Handle:
        return await self._use(Cell.r_import, module)

    async def r_reload(self, module: str) -> Handle:
        return await self._use(Cell.r_reload, module)

    async def r_unload(self, module: str) -> None:
        await self._use(Cell.r_unload, module)

    async def r_open(self, filename: Path, mode: str = "r", buffering: int = -1) -> IO[Any]:
        return await self._use(Cell.r_open, filename, mode, buffering)

    async def s_eval(self, code: Code) -> Any:
        return await self._use(Cell.s_eval, code)

    async def s_exec(self, code: Code) -> None:
        await self._use(Cell.s_exec, code)

    async def s_execfile(self, filename: Path) -> None:
        await self._use(Cell.s_execfile, filename)

    async def s_import(self, module: str) -> Handle:
        return await self._use(Cell.s_import, module)

    async def s_reload(self, module: str) -> Handle:
        return await self._use(Cell.s_reload, module)

    async def s_unload(self, module: str) -> None:
        await self._use(Cell.s_unload, module)

    async def add_module(self, name: str) -> Handle:
        return await self._use(Cell.add_module, name)

    async def get_attr(self, handle: Handle, name: str) -> Any:
        return await self._use(Cell.get_attr, handle, name)

    async def copy_out(self, value: object) -> Any:
        return await self._use(Cell.copy_out, value)

    async def put_file(self, path: Path, content: str | bytes, *, mode: int | None = None) -> None:
        await self._use(Cell.put_file, path, content, mode=mode)

    async def read_file(self, path: Path) -> bytes:
        return await self._use(Cell.read_file, path)

    async def take_output(self) -> Output:
        return await self._use(Cell.take_output)

    async def on_output(self, receiver: Callable[[str, str], object]) -> None:
        await self._use(Cell.on_output, receiver)

    async def lower_limits(self, **limits: Any) -> None:
        await self._use(Cell.lower_limits, **limits)


class _Successor(AsyncCell):
    """Awaits the handles of a cell that lives on in them alone."""

    async def _open(self) -> Any:
        if self._is_closed:
            raise ClosedError("the cell is closed")


class _Finder:
    """Gives a handle the object that awaits it, and does not keep that object alive."""

    def __init__(self, cell: AsyncCell) -> None:
        self._cell = weakref.ref(cell)

    def __call__(self) -> AsyncCell:
        cell = self._cell() or _Successor()
        self._cell = weakref.ref(cell)
        return cell
