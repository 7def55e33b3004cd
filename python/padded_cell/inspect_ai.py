"""A sandbox for Inspect: `Task(sandbox="padded-cell")`, or `sandbox=("padded-cell", "rexec.toml")`."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeVar, overload

from anyio import CancelScope, Lock, get_cancelled_exc_class, sleep, to_thread
from inspect_ai.util import (
    ExecResult,
    OutputLimitExceededError,
    SandboxEnvironment,
    SandboxEnvironmentLimits,
    SandboxUserUnsupportedError,
    sandboxenv,
)

from ._native import Cell
from ._pool import Pool
from ._shell import DEFAULT_CONFIG, Shell, explanation

__all__ = ["CellEnvironment"]

T = TypeVar("T")
_PAUSE = 0.05
# By config, so that a task's samples share one engine.
_pools: dict[str | None, Pool] = {}
_pools_lock = threading.Lock()


def _new_cell(config: str | None) -> Cell:
    with _pools_lock:
        if config not in _pools:
            _pools[config] = Pool(config or DEFAULT_CONFIG, ready=0)
        pool = _pools[config]
    return pool.cell()


@sandboxenv(name="padded-cell")  # type: ignore[untyped-decorator, unused-ignore]
class CellEnvironment(SandboxEnvironment):  # type: ignore[misc, unused-ignore]
    """Each sample has a cell of its own, whose working folder is `/tmp`."""

    def __init__(self, cell: Cell) -> None:
        super().__init__()
        self._shell, self._turn = Shell(cell), Lock()

    @classmethod
    async def sample_init(cls, task_name: str, config: Any, metadata: dict[str, str]) -> dict[str, Any]:
        if not isinstance(config, str | None):
            raise TypeError("the config of a padded-cell sandbox is the path of a rexec.toml")
        return {"default": cls(await to_thread.run_sync(_new_cell, config))}

    @classmethod
    async def sample_cleanup(
        cls, task_name: str, config: Any, environments: dict[str, Any], interrupted: bool
    ) -> None:
        for environment in environments.values():
            environment.as_type(cls)._shell.cell.close()

    @classmethod
    async def task_cleanup(cls, task_name: str, config: Any, cleanup: bool) -> None:
        with _pools_lock:
            # Cells that are in use live on, and the last of them takes the engine along.
            _pools.pop(config, None)

    async def _wait_for(self, user: str | None, work: Callable[[], T]) -> T:
        if user not in (None, "cell", str(os.getuid())):
            raise SandboxUserUnsupportedError(f"a cell has one user, and cannot act as {user!r}")
        async with self._turn:
            try:
                result: T = await to_thread.run_sync(work, abandon_on_cancel=True)
            except get_cancelled_exc_class():
                await self._stop()
                raise
        return result

    async def _stop(self) -> None:
        """A sample that has run out of time is still scored, in the same cell."""
        with CancelScope(shield=True):
            await sleep(_PAUSE)
            while self._shell.is_busy() and self._shell.cell.is_alive():
                self._shell.cell.interrupt()
                await sleep(_PAUSE)

    async def exec(
        self,
        cmd: list[str],
        input: str | bytes | None = None,
        cwd: str | None = None,
        env: dict[str, str] | None = None,
        user: str | None = None,
        timeout: int | None = None,
        timeout_retry: bool = True,
        concurrency: bool = True,
    ) -> ExecResult[str]:
        run = partial(self._shell.run, cmd, stdin=input, cwd=cwd, env=env, timeout=timeout)
        outcome = await self._wait_for(user, run)
        if outcome.limit == "wall":
            raise TimeoutError(f"{cmd[0]} ran out of time")
        if outcome.error and outcome.error.type == "PermissionError":
            raise PermissionError(outcome.error.message)
        most = SandboxEnvironmentLimits.MAX_EXEC_OUTPUT_SIZE
        if outcome.limit == "output" or max(len(outcome.stdout), len(outcome.stderr)) > most:
            raise OutputLimitExceededError(
                SandboxEnvironmentLimits.MAX_EXEC_OUTPUT_SIZE_STR, outcome.stdout[:most]
            )
        stderr = outcome.stderr + explanation(outcome) + self._shell.take_notices()
        return ExecResult(outcome.status == "ok", outcome.exit_code, outcome.stdout, stderr)

    async def write_file(self, file: str, contents: str | bytes, *, user: str | None = None) -> None:
        content = contents.encode() if isinstance(contents, str) else contents
        await self._wait_for(user, partial(self._shell.write, file, content))

    @overload
    async def read_file(self, file: str, text: Literal[True] = True, *, user: str | None = None) -> str: ...
    @overload
    async def read_file(self, file: str, text: Literal[False], *, user: str | None = None) -> bytes: ...
    async def read_file(self, file: str, text: bool = True, *, user: str | None = None) -> str | bytes:
        most = SandboxEnvironmentLimits.MAX_READ_FILE_SIZE
        content = await self._wait_for(user, partial(self._shell.read, file, most + 1))
        if len(content) > most:
            raise OutputLimitExceededError(SandboxEnvironmentLimits.MAX_READ_FILE_SIZE_STR, None)
        return content.decode() if text else content
