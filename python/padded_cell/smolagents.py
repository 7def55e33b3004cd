"""Runs the code of a smolagents `CodeAgent` in a cell, while its tools stay on the host."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

from smolagents.local_python_executor import (  # type: ignore[import-untyped, unused-ignore]
    DEFAULT_MAX_LEN_OUTPUT,
    CodeOutput,
    InterpreterError,
    PythonExecutor,
)
from smolagents.utils import truncate_content  # type: ignore[import-untyped, unused-ignore]

from . import _data, _errors
from ._bastion import Bastion
from ._native import BastionClass, Cell, Handle
from ._outcome import Outcome
from ._pool import Pool

__all__ = ["Executor"]

_COPIED = (type(None), int, float, complex, str, bytes, bytearray, set, frozenset, Handle, BastionClass)
_RESTARTED = "The interpreter was restarted, so the variables and files of earlier steps are gone."


def _changed(value: Any, change: Callable[[Any], Any]) -> Any:
    """The value with `change` applied to all that its lists, tuples and dicts hold."""
    if isinstance(value, dict):
        return {key: _changed(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_changed(item, change) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return change(value)


class Executor(PythonExecutor):  # type: ignore[misc, unused-ignore]
    """For `CodeAgent(executor=Executor())`. It takes the settings of `Cell`, or a `pool` to take cells from.

    `outcome` is that of the latest step, with the files and figures that it made.
    """

    def __init__(
        self, config: str | os.PathLike[str] | None = None, *, pool: Pool | None = None, **settings: Any
    ) -> None:
        if pool is not None and (config is not None or settings):
            raise TypeError("a pool has its own settings, so give one or the other")
        self._new_cell: Callable[[], Cell] = pool.cell if pool else lambda: Cell(config, **settings)
        self._cell = self._new_cell()
        # What the agent has sent, for the cell that follows one which has ended.
        self._exposed: dict[str, object] = {}
        self._kept: dict[BastionClass, object] = {}
        self._answers: list[Any] = []
        # smolagents looks here for what a failed step had printed.
        self.state = {"_print_outputs": ""}
        self.outcome: Outcome | None = None

    def send_tools(self, tools: Mapping[str, Callable[..., Any]]) -> None:
        self._expose({name: self._proxy(name, tool) for name, tool in tools.items()})

    def send_variables(self, variables: Mapping[str, Any]) -> None:
        self._expose(_changed(dict(variables), self._outgoing))

    def __call__(self, code_action: str) -> CodeOutput:
        self._answers, self.state["_print_outputs"] = [], ""
        outcome = self.outcome = self._living_cell().run(code_action)
        logs = truncate_content(outcome.stdout + outcome.stderr, DEFAULT_MAX_LEN_OUTPUT)
        self.state["_print_outputs"] = logs
        if self._answers:
            return CodeOutput(output=self._answers[0], logs=logs, is_final_answer=True)
        if outcome.status != "ok" or not self._cell.is_alive():
            raise InterpreterError(self._explain(outcome))
        return CodeOutput(output=_changed(outcome.value, self._shown), logs=logs, is_final_answer=False)

    def cleanup(self) -> None:
        """Closes the cell. A later run gets a new one."""
        self._cell.close()
        self._exposed.clear()
        self._kept.clear()

    def _living_cell(self) -> Cell:
        if not self._cell.is_alive():
            self._cell.close()
            self._cell = self._new_cell()
            for name, value in self._exposed.items():
                self._cell.expose(name, value)
        return self._cell

    def _expose(self, values: Mapping[str, object]) -> None:
        cell = self._living_cell()
        for name, value in values.items():
            cell.expose(name, value)
            self._exposed[name] = value

    def _proxy(self, name: str, tool: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            args, kwargs = _changed((args, kwargs), self._shown if name == "final_answer" else self._incoming)
            result = tool(*args, **kwargs)
            if name != "final_answer":
                return _changed(result, self._outgoing)
            self._answers.append(result)
            # In the cell it is no Exception, so that `except Exception` lets it end the step.
            raise _errors.rebuild("FinalAnswer", "", "", ["BaseException"], None)

        call.__name__ = name
        return call

    def _outgoing(self, value: Any) -> Any:
        if isinstance(value, _COPIED) or callable(value) or _data.to_data(value) is not None:
            return value
        if isinstance(value, PurePath):
            return str(value)
        if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return _changed(fields, self._outgoing)
        # An image, say. The code can only pass it on, to another tool or as the answer.
        token = Bastion(None, lambda _: False, f"{type(value).__name__} {len(self._kept) + 1}")
        self._kept[token] = value
        return token

    def _incoming(self, value: Any) -> Any:
        return self._kept.get(value, value) if isinstance(value, BastionClass) else value

    def _shown(self, value: Any) -> Any:
        """The agent's memory outlives the cell, so it gets an object's text in place of a handle."""
        if not isinstance(value, Handle):
            return self._incoming(value)
        try:
            text = self._cell.get_attr(value, "__str__")()
        except (_errors.Error, ValueError):
            text = None
        return text if isinstance(text, str) else repr(value)

    def _explain(self, outcome: Outcome) -> str:
        error, lines = outcome.error, ["Code execution failed."]
        if error is not None:
            lines.append(error.traceback.rstrip() or f"{error.type}: {error.message}")
        if outcome.limit is not None:
            lines.append(f"The code passed its `{outcome.limit}` limit.")
        elif error is None:
            lines.append(f"The interpreter exited with status {outcome.exit_code}.")
        lines += (f"Refused: {refused.what}: {refused.why}" for refused in outcome.refused[:5])
        return "\n".join(lines if self._cell.is_alive() else [*lines, _RESTARTED])
