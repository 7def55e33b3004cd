"""The classic interface of Python's `rexec` module."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from types import CodeType, ModuleType
from typing import IO, TYPE_CHECKING, Any

from ._errors import CellError
from ._native import Cell, Handle
from ._outcome import Output
from ._rexec_hooks import Gate, RHooks, lend_file

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["C_EXTENSION", "PY_COMPILED", "PY_SOURCE", "RExec", "RHooks"]

# These were in the `imp` module.
PY_SOURCE, PY_COMPILED, C_EXTENSION = 1, 2, 3
_FILE_TYPES: dict[object, str] = {PY_SOURCE: "source", PY_COMPILED: "compiled", C_EXTENSION: "extension"}
_LISTS = ("ok_path", "ok_builtin_modules", "ok_posix_names", "ok_sys_names", "nok_builtin_names")

Code = str | CodeType | Handle
Module = Handle | ModuleType | str
Path = str | os.PathLike[str]


def _name_of(module: Module) -> str:
    return module if isinstance(module, str) else str(module.__name__)


class RExec:
    """A restricted environment: one cell on the `classic` profile.

    A subclass changes the policy by setting the lists below, and by overriding `r_open`, `r_import`,
    `r_reload`, `r_unload`, `r_program` or `r_connect`. Keyword arguments are further keys of `rexec.toml`.
    """

    ok_path: Sequence[Path] = ()
    ok_builtin_modules: tuple[str, ...] = tuple(
        "_md5 _operator _sha1 _sre _string _struct array audioop binascii cmath errno marshal math select "
        "time".split()
    )
    ok_posix_names: tuple[str, ...] = tuple(
        "error fstat getcwd getegid geteuid getgid getpid getppid getuid listdir lstat readlink stat times "
        "uname".split()
    )
    ok_sys_names: tuple[str, ...] = ("copyright", "exit", "maxsize", "platform", "ps1", "ps2", "version")
    ok_file_types: tuple[int | str, ...] = (C_EXTENSION, PY_SOURCE)
    nok_builtin_names: tuple[str, ...] = ("open", "reload", "__import__")

    def __init__(self, hooks: RHooks | None = None, verbose: bool | int = False, **settings: Any) -> None:
        self.hooks, self.verbose = RHooks() if hooks is None else hooks, verbose
        types = [_FILE_TYPES.get(kind, kind) for kind in self.ok_file_types]
        lists = {key: getattr(self, key) for key in _LISTS}
        settings = {"profile": "classic", "ok_file_types": types, **lists, **settings}
        self._gate = Gate(self, RExec)
        if type(self.hooks) is not RHooks:
            settings["ok_path"] = self._gate.take_over_path(self.hooks, settings)
        self._cell = Cell(**settings)
        self._prefix = "r_"
        self._gate.install(self._cell)
        if verbose:
            self._cell._on_verdict(print)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cell.close()
        self._gate.close()

    def take_output(self) -> Output:
        """What the `r_` methods have printed."""
        return self._cell.take_output()

    def add_module(self, name: str) -> Handle:
        """A module in the cell, made empty if there is none. Setting an attribute on it exposes the value."""
        return self._cell.add_module(name)

    def r_program(self, path: str, args: list[str]) -> None:
        """Called before a program on `ok_programs` starts. An override refuses it by raising."""

    def r_connect(self, host: str, port: int) -> None:
        """Called before a connection to a host on `ok_hosts` is made. An override refuses it by raising."""

    def r_eval(self, code: Code) -> Any:
        return self._do("eval", code)

    def r_exec(self, code: Code) -> None:
        self._do("exec", code)

    def r_execfile(self, filename: Path) -> None:
        self._do("execfile", filename)

    def r_import(self, modulename: str, globals: Any = None, locals: Any = None, fromlist: Any = None) -> Any:
        """As with `__import__`, a dotted name gives its top package unless there is a `fromlist`."""
        if self._gate.is_asking():
            return self._gate.allow_import(modulename)
        module = self._do_decided("import", modulename)
        for name in fromlist or ():
            if name != "*" and not hasattr(module, name):
                with contextlib.suppress(ModuleNotFoundError):
                    self._do("import", f"{modulename}.{name}")
        return module if fromlist or "." not in modulename else self._do("import", modulename.split(".")[0])

    def r_reload(self, module: Module) -> Any:
        if self._gate.is_asking():
            return module
        return self._do_decided("reload", _name_of(module))

    def r_unload(self, module: Module) -> None:
        if not self._gate.is_asking():
            self._do_decided("unload", _name_of(module))

    def r_open(self, filename: Path, mode: str = "r", bufsize: int = -1) -> IO[Any] | Any:
        """Opens a file that the policy grants."""
        return (self._gate.twin or self._cell).r_open(filename, mode, bufsize)

    def s_eval(self, code: Code) -> Any:
        return self._shown(self.r_eval, code)

    def s_exec(self, code: Code) -> None:
        self._shown(self.r_exec, code)

    def s_execfile(self, filename: Path) -> None:
        self._shown(self.r_execfile, filename)

    def s_import(self, modulename: str, globals: Any = None, locals: Any = None, fromlist: Any = None) -> Any:
        return self._shown(self.r_import, modulename, globals, locals, fromlist)

    def s_reload(self, module: Module) -> Any:
        return self._shown(self.r_reload, module)

    def s_unload(self, module: Module) -> None:
        self._shown(self.r_unload, module)

    def _within(self, state: AbstractContextManager[None], work: Callable[..., Any], *args: object) -> Any:
        """Keeps the cell's turn throughout, so that no other thread's call sees the state."""

        def turn() -> Any:
            with state:
                return work(*args)

        return self._cell._in_one_turn(turn)

    def _shown(self, method: Callable[..., Any], *args: object) -> Any:
        if (sys.stdin, sys.stdout, sys.stderr) == (sys.__stdin__, sys.__stdout__, sys.__stderr__):
            return self._within(self._real_streams(), method, *args)
        return self._cell._with_output_aside(lambda: self._within(self._replaced_streams(), method, *args))

    def _do_decided(self, verb: str, name: str) -> Any:
        return self._within(self._gate.decided(verb, name), self._do, verb, name)

    def _do(self, verb: str, subject: object) -> Any:
        try:
            return self._cell._in_one_turn(lambda: getattr(self._cell, self._prefix + verb)(subject))
        except CellError as error:
            if error.exit_code is None:
                raise
            # The manual lets restricted code exit the host, which is to guard against that.
            raise SystemExit(error.message if error.traceback else error.exit_code) from None

    @contextlib.contextmanager
    def _real_streams(self) -> Iterator[None]:
        outer, self._prefix = self._prefix, "s_"
        try:
            yield
        finally:
            self._prefix = outer

    @contextlib.contextmanager
    def _replaced_streams(self) -> Iterator[None]:
        """For a host that has put objects of its own in place of its streams, as a notebook does."""
        cell_sys = self._cell.add_module("sys")
        cell_stdin, cell_sys.stdin = cell_sys.stdin, lend_file(_Input(self._cell), "stdin")
        try:
            yield
        finally:
            _pass_on(self._cell)
            if self._cell.is_alive():
                cell_sys.stdin = cell_stdin


def _pass_on(cell: Cell) -> None:
    for stream, text in zip((sys.stdout, sys.stderr), cell.take_output(), strict=True):
        if stream is not None:
            stream.write(text)


class _Input:
    """The host's `sys.stdin`, read only after the prompt has been shown."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell

    def read(self, size: int = -1) -> str:
        _pass_on(self._cell)
        return sys.stdin.read(size)

    def readline(self, size: int = -1) -> str:
        _pass_on(self._cell)
        return sys.stdin.readline(size)

    def readlines(self) -> list[str]:
        return list(iter(self.readline, ""))
