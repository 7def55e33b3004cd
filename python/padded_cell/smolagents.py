"""Runs the code of a smolagents `CodeAgent` in a cell, while its tools stay on the host."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from smolagents.local_python_executor import (  # type: ignore[import-untyped, unused-ignore]
    DEFAULT_MAX_LEN_OUTPUT,
    CodeOutput,
    InterpreterError,
    PythonExecutor,
)
from smolagents.utils import truncate_content  # type: ignore[import-untyped, unused-ignore]

from . import _errors
from ._agent_values import Crossing, changed
from ._native import Cell
from ._outcome import Outcome
from ._pool import Pool

__all__ = ["Executor"]

_LOST = "the cell's earlier threads and processes"
_INTERRUPTED = "It was interrupted, and the variables are as it left them."
_UNDONE = "The variables are as they were before this step."
_RESTARTED = "The interpreter was restarted, so the variables of earlier steps are gone. The files are kept."
_ENDED = "The interpreter has ended, so the variables and files of earlier steps are gone."


def _logs(outcome: Outcome, code: str) -> str:
    texts = [display.get("text/plain", "") for display in outcome.displays]
    if outcome.value is not None and not code.rstrip().endswith(";"):
        # The last value reaches the model apart, and only figures can follow it.
        last = [at for at, text in enumerate(texts) if not str(text).startswith("<Figure size")][-1:]
        texts = [text for at, text in enumerate(texts) if at not in last]
    notices = "".join(f"[{one.why}]\n" for one in outcome.refused if one.is_notice)
    return outcome.stdout + "".join(f"{text}\n" for text in texts) + outcome.stderr + notices


class Executor(PythonExecutor):  # type: ignore[misc, unused-ignore]
    """For `CodeAgent(executor=Executor())`. It takes the settings of `Cell`, or a `pool` to take cells from.

    `outcome` is that of the latest step, with the files, figures and displays that it made.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | None = None,
        *,
        pool: Pool | None = None,
        max_print_outputs_length: int | None = None,
        **settings: Any,
    ) -> None:
        if pool is not None and (config is not None or settings):
            raise TypeError("a pool has its own settings, so give one or the other")
        self._new_cell: Callable[[], Cell] = pool.cell if pool else lambda: Cell(config, **settings)
        self._cell = self._new_cell()
        # What the agent has sent, for the cell that follows one which has ended.
        self._exposed: dict[str, object] = {}
        self._crossing = Crossing(lambda: self._cell)
        self._answers: list[Any] = []
        # smolagents looks here for what a failed step had printed.
        self.state = {"_print_outputs": ""}
        self.outcome: Outcome | None = None
        self.max_print_outputs_length = max_print_outputs_length
        self._agents_length: int | None = None
        self._was_stuck = False

    def send_tools(self, tools: Mapping[str, Callable[..., Any]]) -> None:
        self._expose({name: self._proxy(name, tool) for name, tool in tools.items()})

    def send_variables(self, variables: Mapping[str, Any]) -> None:
        # An agent calls this as each run begins. It passes no settings to an executor that it was given.
        agent = sys._getframe(1).f_locals.get("self")
        if getattr(agent, "python_executor", None) is self:
            self._agents_length = getattr(agent, "max_print_outputs_length", None)
        self._expose(changed(dict(variables), self._crossing.outgoing))

    def __call__(self, code_action: str) -> CodeOutput:
        self._answers, self.state["_print_outputs"] = [], ""
        outcome = self.outcome = self._living_cell().run(code_action, notebook=True, recover=True)
        # The model cannot ask for a restart, which a library needs whose threads were lost in a recovery.
        may_have_waited = outcome.undone or outcome.limit is None
        is_stuck = may_have_waited and any(one.what == _LOST for one in outcome.refused)
        if restarts := is_stuck and self._was_stuck:
            self._cell.restart()
        self._was_stuck = is_stuck and not restarts
        if restarts or outcome.restarted:
            self._expose(dict(self._exposed))
        lengths = (self.max_print_outputs_length, self._agents_length, DEFAULT_MAX_LEN_OUTPUT)
        logs = truncate_content(
            _logs(outcome, code_action), next(length for length in lengths if length is not None)
        )
        self.state["_print_outputs"] = logs
        if self._answers:
            return CodeOutput(output=self._answers[0], logs=logs, is_final_answer=True)
        if outcome.status != "ok" or outcome.recovered or not self._cell.is_alive():
            raise InterpreterError(self._explain(outcome, restarts))
        return CodeOutput(
            output=changed(outcome.value, self._crossing.shown), logs=logs, is_final_answer=False
        )

    def cleanup(self) -> None:
        """Closes the cell. A later run gets a new one."""
        self._cell.close()
        self._exposed.clear()
        self._crossing = Crossing(lambda: self._cell)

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
            change = self._crossing.shown if name == "final_answer" else self._crossing.incoming
            args, kwargs = changed((args, kwargs), change)
            result = tool(*args, **kwargs)
            if name != "final_answer":
                return changed(result, self._crossing.outgoing)
            self._answers.append(result)
            # In the cell it is no Exception, so that `except Exception` lets it end the step.
            raise _errors.rebuild("FinalAnswer", "", "", ["BaseException"], None)

        call.__name__ = name
        return call

    def _explain(self, outcome: Outcome, has_restarted: bool) -> str:
        error, lines = outcome.error, ["Code execution failed."]
        if error is not None:
            lines.append(error.traceback.rstrip() or f"{error.type}: {error.message}")
        if outcome.limit is not None:
            lines.append(f"The code passed its `{outcome.limit}` limit.")
        elif error is None:
            lines.append(f"The interpreter exited with status {outcome.exit_code}.")
        lines += [f"Refused: {one.what}: {one.why}" for one in outcome.refused if not one.is_notice][:5]
        if not self._cell.is_alive():
            lines.append(_ENDED)
        elif has_restarted or outcome.restarted:
            lines.append(_RESTARTED)
        elif outcome.recovered:
            lines.append(_UNDONE if outcome.undone else _INTERRUPTED)
        return "\n".join(lines)
