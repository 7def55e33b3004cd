"""A cell as a machine with a shell and files, which is what agent frameworks ask of a sandbox."""

from __future__ import annotations

import posixpath
import threading
from pathlib import Path
from typing import Any

from ._errors import LimitError
from ._native import Cell
from ._outcome import Outcome

DEFAULT_CONFIG = Path(__file__).with_name("shell.toml")


class Shell:
    """Threads take turns at it. A command that passes a limit ends, and the files stay."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self._turn = cell, threading.Lock()
        self._notices: list[str] = []

    def run(self, argv: list[str], **options: Any) -> Outcome:
        with self._turn:
            return self._noting(self.cell.run_command(argv, recover=True, files=False, **options))

    def _noting(self, outcome: Outcome) -> Outcome:
        self._notices += (one.why for one in outcome.refused if one.is_notice)
        return outcome

    def take_notices(self) -> str:
        """What has happened in the background, for the next result that a model reads."""
        notices, self._notices = self._notices, []
        return _marked(notices)

    def is_busy(self) -> bool:
        return self._turn.locked()

    def read(self, path: str, most: int = -1) -> bytes:
        try:
            with self._turn, self.cell.r_open(path, "rb") as file:
                content: bytes = file.read(most)
        except OSError as error:
            error.filename = path
            raise
        return content

    def write(self, path: str, content: bytes) -> None:
        with self._turn:
            os = self.cell.r_import("os")
            os.makedirs(posixpath.dirname(path) or ".", exist_ok=True)
            try:
                self.cell.expose("upload", [path, content])
            except LimitError as error:
                self.cell.restart()
                self._notices.append("An upload did not fit in `memory`, and the background jobs were ended.")
                raise OSError(f"writing {path!r} passed the cell's `{error.limit}` limit") from None
            # Only a run can recover, if the file does not fit.
            code = "with open(upload[0], 'wb') as file: file.write(upload.pop())"
            outcome = self._noting(self.cell.run(code, recover=True))
            if outcome.limit:
                os.remove(path)
                raise OSError(f"writing {path!r} passed the cell's `{outcome.limit}` limit")
            if outcome.error:
                raise outcome.error


def explanation(outcome: Outcome) -> str:
    """What the supervisor knows of a failure, and the program's own output does not say."""
    if outcome.status == "ok":
        return ""
    refused = [f"refused {one.what}: {one.why}" for one in outcome.refused if not one.is_notice]
    lines = [str(outcome.error)] if outcome.error else refused[:5]
    if outcome.limit:
        lines.append(f"the command passed its `{outcome.limit}` limit")
    return _marked(lines)


def _marked(lines: list[str]) -> str:
    return "".join(f"padded-cell: {line}\n" for line in lines)
