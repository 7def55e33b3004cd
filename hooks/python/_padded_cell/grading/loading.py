"""Runs a job's code as the module `solution`, even if it was written as a program that expects a user.

A statement at the top level that exits, or that fails for want of input, is passed over, and the rest still
run.
"""

from __future__ import annotations

import builtins
from _frozen_importlib import ModuleSpec

from ..library import figures, importer, policy, sources, streams
from . import outline, patches

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# A program that asks this often after its input has ended is in a loop that catches the error.
_MAX_READS_PAST_END = 5
_WAYS_IN = ("input(", "stdin", "argv", "open(0")
_CAUGHT = "padded_cell_caught"
_DEFINITIONS = ("FunctionDef", "AsyncFunctionDef", "ClassDef")

_source = _file = ""


class _NoInput(BaseException):
    pass


def install(source: str, file: str | None) -> None:
    global _source, _file
    _source, _file = source, file or "solution.py"
    figures.stay_open = True


class Finder:
    """For tests that run in the solution's cell."""

    def __init__(self, on_import: Callable[[], object]) -> None:
        self._on_import = on_import

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, origin=_file) if name == "solution" else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def get_code(self, _: str = "") -> Any:
        self._on_import()
        return code()

    def exec_module(self, module: Any) -> None:
        self._on_import()
        load(module)


def code() -> Any:
    sources.remember(_file, _source)
    return policy.compile_program(_source, _file, "exec")


def namespace(name: str) -> dict[str, object]:
    return {"__name__": name, "__file__": _file, "__builtins__": policy.program_builtins}


def load(module: Any) -> None:
    importer.exposed.add("solution")
    vars(module).update(namespace("solution"))
    sources.remember(_file, _source)
    source, real = _without_bare_handlers(_source), builtins.input
    whole, bounded = policy.compile_program(source, _file, "exec"), _BoundedInput(real)
    if "input" in source:
        policy.program_builtins[_CAUGHT] = bounded.caught
        patches.replace(builtins, "input", bounded)
    try:
        exec(whole, vars(module))
    except BaseException as error:
        _go_on(source, error, vars(module))
    finally:
        bounded.is_loading = False
        if builtins.input is bounded:
            patches.replace(builtins, "input", real)


def _go_on(source: str, error: BaseException, variables: dict[str, Any]) -> None:
    body = sources.parse(source, _file)
    entry: Any = error.__traceback__
    line = entry.tb_next.tb_lineno if entry.tb_next else 0
    failed = next((node for node in body if node.end_lineno >= line), None)
    if not any(type(node).__name__ in _DEFINITIONS for node in body) or not (
        _is_of_program(failed) and _is_for_want_of_user(error)
    ):
        raise error
    streams.complain(f"{type(error).__name__} at line {line} of the solution was passed over for the tests\n")
    future = outline.future_imports(body)
    for text in sources.statements(source, _file):
        if text.count("\n") - 1 > failed.end_lineno:  # type: ignore[union-attr]
            try:
                exec(policy.compile_program(future + text, _file, "exec"), variables)
            except BaseException as later:
                node = next(node for node in reversed(body) if node.end_lineno < text.count("\n"))
                # It may only lack what the first would have set.
                if not _is_of_program(node):
                    raise later from None


def _is_of_program(node: Any) -> bool:
    return node is not None and type(node).__name__ not in (*_DEFINITIONS, "Import", "ImportFrom")


def _is_for_want_of_user(error: BaseException) -> bool:
    if isinstance(error, (EOFError, SystemExit, _NoInput)):
        return True
    is_of_missing_values = isinstance(error, (ValueError, IndexError, NameError, StopIteration, TypeError))
    return is_of_missing_values and any(word in _source for word in _WAYS_IN)


class _BoundedInput:
    def __init__(self, real: Callable[..., str]) -> None:
        self.is_loading, self._real, self._reads_past_end = True, real, 0

    def __call__(self, *args: object) -> str:
        if not self.is_loading:
            # The module has kept it under another name.
            return builtins.input(*args)
        try:
            return self._real(*args)
        except EOFError:
            self._reads_past_end += 1
            if self._reads_past_end < _MAX_READS_PAST_END:
                raise
        raise _NoInput

    def caught(self) -> object:
        """What a bare `except` catches."""
        return Exception if self.is_loading and self._reads_past_end >= _MAX_READS_PAST_END else BaseException


def _without_bare_handlers(source: str) -> str:
    """A loop round one would otherwise ask for input for ever."""
    if "input" not in source or "except:" not in source.replace(" ", ""):
        return source
    lines = [line.encode() for line in sources.lines(source)]
    for top in sources.parse(source, _file):
        for node in outline.within(top):
            if type(node).__name__ == "ExceptHandler" and node.type is None:
                line, end = lines[node.lineno - 1], node.col_offset + len("except")
                lines[node.lineno - 1] = line[:end] + f" {_CAUGHT}()".encode() + line[end:]
    return b"".join(lines).decode()
