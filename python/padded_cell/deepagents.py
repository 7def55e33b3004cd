"""A sandbox for deepagents: `create_deep_agent(backend=CellSandbox())`."""

from __future__ import annotations

import functools
import inspect
import os
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from deepagents.backends.protocol import ExecuteResponse, FileDownloadResponse, FileUploadResponse
from deepagents.backends.sandbox import BaseSandbox

from ._native import Cell
from ._shell import DEFAULT_CONFIG, Shell, explanation

if TYPE_CHECKING:
    from collections.abc import Callable

    from typing_extensions import Self

__all__ = ["CellSandbox"]

_WORDS: dict[type, str] = {
    FileNotFoundError: "file_not_found",
    PermissionError: "permission_denied",
    IsADirectoryError: "is_directory",
    NotADirectoryError: "invalid_path",
    FileExistsError: "invalid_path",
    ValueError: "invalid_path",
}
# deepagents builds these tools on `execute`, and parses what that gives. A notice waits for the model's own
# command.
_PARSING = ("ls", "read", "write", "edit", "delete", "grep", "glob")
_is_parsed = ContextVar("is_parsed", default=False)


def _word(error: Exception) -> Any:
    return next((word for kind, word in _WORDS.items() if isinstance(error, kind)), str(error))


def _absolute(path: str) -> str:
    if not path.startswith("/"):
        raise ValueError(path)
    return path


class CellSandbox(BaseSandbox):  # type: ignore[misc, unused-ignore]
    """One cell, whose working folder is `/tmp`. It takes the settings of `Cell`, and needs `bash`."""

    def __init__(self, config: str | os.PathLike[str] | None = None, **settings: Any) -> None:
        self._shell = Shell(Cell(config or DEFAULT_CONFIG, **settings))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._shell.cell.close()

    @property
    def id(self) -> str:
        return f"padded-cell-{self._shell.cell.id}"

    def execute(self, command: str, *, timeout: int | None = None) -> ExecuteResponse:
        # One pipe keeps the two streams in order. Without a line break, the lines keep their numbers.
        outcome = self._shell.run(["bash", "-c", f"exec 2>&1; {command}"], timeout=timeout or None)
        output = outcome.stdout + outcome.stderr + explanation(outcome)
        if not _is_parsed.get() and (notices := self._shell.take_notices()):
            output += "\n" * (output[-1:] not in "\n") + notices
        return ExecuteResponse(output, outcome.exit_code, outcome.limit == "output")

    def upload_files(self, files: list[tuple[str, bytes]]) -> list[FileUploadResponse]:
        return [self._upload(path, content) for path, content in files]

    def download_files(self, paths: list[str]) -> list[FileDownloadResponse]:
        return [self._download(path) for path in paths]

    def _upload(self, path: str, content: bytes) -> FileUploadResponse:
        try:
            self._shell.write(_absolute(path), content)
        except (OSError, ValueError) as error:
            return FileUploadResponse(path, _word(error))
        return FileUploadResponse(path, None)

    def _download(self, path: str) -> FileDownloadResponse:
        try:
            return FileDownloadResponse(path, self._shell.read(_absolute(path)), None)
        except (OSError, ValueError) as error:
            return FileDownloadResponse(path, None, _word(error))


def _without_notices(tool: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: object, **named: object) -> object:
        token = _is_parsed.set(True)
        try:
            return tool(*args, **named)
        finally:
            _is_parsed.reset(token)

    async def call_async(*args: object, **named: object) -> object:
        token = _is_parsed.set(True)
        try:
            return await tool(*args, **named)
        finally:
            _is_parsed.reset(token)

    return functools.wraps(tool)(call_async if inspect.iscoroutinefunction(tool) else call)


for _name in (*_PARSING, *(f"a{name}" for name in _PARSING)):
    if hasattr(BaseSandbox, _name):
        setattr(CellSandbox, _name, _without_notices(getattr(BaseSandbox, _name)))
