"""The result of a run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ._errors import CellError

Status = Literal["ok", "error", "limit", "crashed"]


class Output(NamedTuple):
    """What a cell has printed."""

    stdout: str
    stderr: str


@dataclass(frozen=True, slots=True)
class Refused:
    what: str
    why: str

    @property
    def is_notice(self) -> bool:
        """Whether `why` tells what a session has lost. That is worth showing even if the run went well."""
        return self.what == "notice"


@dataclass(frozen=True, slots=True)
class OutputFile:
    """A file that a run made or changed. Its path is from the cell's `/tmp`."""

    path: str
    size: int
    content: bytes = field(repr=False)
    mode: int = 0o644
    """The nine permission bits."""
    path_bytes: bytes | None = None
    """The path itself, if it is not UTF-8. `path` is then a text that stands for it."""


@dataclass(frozen=True, slots=True)
class Usage:
    cpu_ms: float
    wall_ms: float
    peak_memory_bytes: int


@dataclass(frozen=True, slots=True)
class Outcome:
    """Has the same fields as the JSON of `supervisor --json`."""

    status: Status
    exit_code: int
    stdout: str
    stderr: str
    value: Any
    error: CellError | None
    limit: str | None
    refused: list[Refused]
    files: list[OutputFile]
    usage: Usage
    displays: list[dict[str, Any]] = field(default_factory=list, repr=False)
    recovered: bool = False
    background: str = ""
    undone: bool = False
    restarted: bool = False


def build(*fields: Any) -> Outcome:
    *plain, refused, files, usage, rest = fields
    plain += [Refused(*one) for one in refused], [OutputFile(*one) for one in files], Usage(*usage)
    plain += rest
    return Outcome(*plain)
