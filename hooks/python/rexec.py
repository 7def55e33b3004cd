"""Runs code in a subcell: a process of its own, with no more privilege than this cell has."""

from __future__ import annotations

import marshal
import os
import sys

from _padded_cell.library import policy
from _padded_cell.nested import overrides, subcells
from _padded_cell.nested.overrides import Package
from _padded_cell.nested.proxies import Proxy, References
from _padded_cell.nested.subcells import LimitError, PolicyError, SubcellError
from _padded_cell.programs import CodeType  # type: ignore[attr-defined]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

__all__ = ["LimitError", "Package", "PolicyError", "Proxy", "RExec", "RHooks", "SubcellError"]

_HOOKS = ("r_open", "r_import", "r_reload", "r_unload")
_LISTS = (
    "nok_builtin_names",
    "ok_builtin_modules",
    "ok_file_types",
    "ok_path",
    "ok_posix_names",
    "ok_sys_names",
)
# The constants of the former `imp` module.
_FILE_TYPES = {1: "source", 2: "compiled", 3: "extension"}


class RHooks:
    """Decides a subcell's requests. Raise to refuse one, or return None to leave it to the policy."""

    def r_open(self, filename: str, mode: str = "r", bufsize: int = -1) -> Any:
        """May return a file, or an object with a file's methods."""

    def r_import(self, modulename: str) -> str | bytes | None:
        """May return the module's source, or a `Package`."""

    def r_reload(self, module: str) -> None:
        """Comes before the `r_import` that reads the module again."""

    def r_unload(self, module: str) -> None:
        """Comes before the module leaves `sys.modules`."""


class _Classic:
    """One of the manual's lists, as far as this cell has it. Only the supervisor knows that."""

    def __set_name__(self, _: type, key: str) -> None:
        self.key = key

    def __get__(self, *_: object) -> tuple[str, ...]:
        return tuple(subcells.classic_lists()[self.key])


class _Input:
    """A subcell's `sys.stdin`. It is the parent's during an `s_` method, and otherwise empty."""

    is_open = False

    def read(self, size: int = -1) -> str:
        return sys.stdin.read(size) if self.is_open else ""

    def readline(self, size: int = -1) -> str:
        return sys.stdin.readline(size) if self.is_open else ""

    def readlines(self, hint: int = -1) -> list[str]:
        return sys.stdin.readlines(hint) if self.is_open else []


def _with_input(name: str) -> Callable[..., Any]:
    def method(self: RExec, *args: object, **kwargs: object) -> Any:
        if self._input is None:
            self._command("stdin", given := _Input())
            self._input = given
        was_open, self._input.is_open = self._input.is_open, True
        try:
            return getattr(self, f"r_{name}")(*args, **kwargs)
        finally:
            self._input.is_open = was_open

    method.__name__, method.__doc__ = f"s_{name}", f"Like `r_{name}`, with this cell's standard input."
    return method


def _sendable(code: object) -> object:
    if isinstance(code, CodeType):
        return sys.implementation.cache_tag, marshal.dumps(code)
    if not isinstance(code, str):
        raise TypeError(f"code must be a string or a code object, not {type(code).__name__}")
    return code


def _name_of(module: Any) -> str:
    return str(module if isinstance(module, str) else module.__name__)


class RExec:
    """A subcell. Its policy is in these attributes, or in keyword arguments of the same names."""

    nok_builtin_names: Any = _Classic()
    ok_builtin_modules: Any = _Classic()
    ok_file_types: Any = _Classic()
    ok_path: Any = _Classic()
    ok_posix_names: Any = _Classic()
    ok_sys_names: Any = _Classic()
    profile = "classic"
    # None keeps what this cell has.
    files: Any = None
    limits: Any = None
    ok_modules: Any = None
    restricted: bool | None = None

    def __init__(self, hooks: RHooks | None = None, verbose: object = False, **settings: object) -> None:
        self.hooks, self.verbose = RHooks() if hooks is None else hooks, verbose
        self._input: _Input | None = None
        # Requests that an override has seen already, on their way in.
        self._begun: list[tuple[str, object]] = []
        self._asked: tuple[object, ...] = ()
        topics = [name[2:] for name in _HOOKS if verbose or self._overrides(name)]
        self._subcell = subcells.Subcell(self._settings(settings), topics)

    def _overrides(self, name: str) -> bool:
        pairs = ((self, RExec), (self.hooks, RHooks))
        return any(
            hasattr(own, name) and getattr(getattr(own, name), "__func__", None) is not vars(base)[name]
            for own, base in pairs
        )

    def _settings(self, given: dict[str, Any]) -> dict[str, object]:
        said = {}
        for owner in (*reversed(type(self).__mro__), self):
            said.update(vars(owner))
        keys = [key for key in _LISTS if not isinstance(said[key], _Classic)]
        keys += ("profile", "files", "limits", "ok_modules", "restricted")
        settings = {key: getattr(self, key) for key in keys} | given
        settings = {key: value for key, value in settings.items() if value is not None}
        if isinstance(types := settings.get("ok_file_types"), (tuple, list)):
            settings["ok_file_types"] = [_FILE_TYPES.get(t, t) if isinstance(t, int) else t for t in types]
        if language := {key: settings.pop(key) for key in ("ok_modules", "restricted") if key in settings}:
            settings["language"] = {**settings.get("language", {}), **language}
        return settings

    def _command(self, command: str, request: object, /) -> Any:
        return self._subcell.command(command, request, References(self), self._judge)

    def _judge(self, request: Any) -> Iterator[tuple[str, object]]:
        method, subject = request[0], os.fsdecode(request[1])
        self._asked = (method, subject, *request[2:])
        if self.verbose:
            print("rexec:", method, *map(repr, self._asked[1:]))
        override = self._hook(method) if (method, subject) in self._begun else getattr(self, method)
        return overrides.verdicts(override, *request)

    def _hook(self, method: str) -> Any:
        return getattr(self.hooks, method, None) or getattr(RHooks(), method)

    def _is_asked(self, *request: object) -> bool:
        return self._subcell.is_asking() and self._asked == request

    def _begin(self, method: str, name: str) -> Any:
        """The default of a method that both the parent and the subcell call."""
        if self._is_asked(method, name):
            return overrides.ask_hook(self._hook(method), method, name)
        if policy.restricted:
            _check_restricted(name)
        self._begun.append((method, name))
        try:
            return self._command(method[2:], name)
        finally:
            self._begun.remove((method, name))

    def r_eval(self, code: str | CodeType) -> Any:
        """Evaluates an expression in the subcell's `__main__`."""
        return self._command("eval", _sendable(code))

    def r_exec(self, code: str | CodeType) -> None:
        """Runs statements in the subcell's `__main__`."""
        self._command("exec", (_sendable(code), None))

    def r_execfile(self, filename: str | os.PathLike[str]) -> None:
        """Runs a script of this cell's. The subcell gets its text, and no access to the file."""
        with open(filename, "rb") as file:
            source = file.read()
        self._command("exec", (source, os.fsdecode(filename)))

    def r_open(self, filename: str, mode: str = "r", bufsize: int = -1) -> Any:
        """Opens a file in the subcell. Override it to decide what the subcell's `open` gives."""
        filename = os.fsdecode(filename)
        if self._is_asked("r_open", filename, mode):
            return overrides.ask_hook(self._hook("r_open"), "r_open", filename, mode)
        self._begun.append(begun := ("r_open", os.path.normpath(os.path.join("/tmp", filename))))
        try:
            return self.r_eval("open")(filename, mode, bufsize)
        finally:
            self._begun.remove(begun)

    def r_import(self, modulename: str, globals: Any = None, locals: Any = None, fromlist: Any = ()) -> Any:
        """Imports a module in the subcell. Override it to decide the subcell's imports."""
        return self._begin("r_import", modulename)

    def r_reload(self, module: Any) -> Any:
        """Runs the source of a module and of its submodules again, each in the same module object."""
        return self._begin("r_reload", _name_of(module))

    def r_unload(self, module: Any) -> None:
        """Removes a module and its submodules from the subcell's `sys.modules`."""
        self._begin("r_unload", _name_of(module))

    s_eval, s_exec, s_execfile = map(_with_input, ("eval", "exec", "execfile"))
    s_import, s_reload, s_unload = map(_with_input, ("import", "reload", "unload"))

    def add_module(self, name: str) -> Any:
        """The subcell's module of that name, made empty if there is none."""
        if policy.restricted and name != "__main__":
            _check_restricted(name)
        return self._command("add_module", name)

    def expose(self, name: str, value: object) -> None:
        """Binds a name in the subcell's `__main__`, to a copy of a value or to a bastion for an object."""
        self._command("expose", (name, value, False))

    def close(self) -> None:
        """Ends the subcell, and frees its place."""
        self._subcell.close()

    def __enter__(self) -> RExec:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _check_restricted(module: str) -> None:
    """A restricted parent gets no module through a subcell that it could not name itself."""
    if not all(map(str.isidentifier, module.split("."))):
        raise ImportError(f"{module!r} is not a module's name")
    policy.compile_program(f"import {module}", "<rexec>", "exec")
