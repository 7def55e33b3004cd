"""Child programs: errors that name `ok_programs`, and ways round for libraries that want an unlisted one."""

from __future__ import annotations

import os
import posix
import sys

from ..talk import gate
from . import streams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

    Changes = dict[str, Callable[[Any], None]]

_execv, _real_system = posix.execv, posix.system
_NO_PROGRAMS = "a cell cannot run another program unless it is on `ok_programs`"
# The wait status of a shell that has not found its command.
_NOT_FOUND = 127 << 8
# These run a program for whoever calls them.
_RUNS_PROGRAMS = ("subprocess", "asyncio", "os", "concurrent", "threading", "multiprocessing")


def _refuse_program(*_: object, **__: object) -> NoReturn:
    """Unpatched, `subprocess` would blame `processes`."""
    try:
        # A folder, which no kernel would run. The attempt is what puts the refusal in the outcome.
        _execv("/", ["/"])
    except OSError as error:
        errno = error.errno or 1
    raise OSError(errno, f"{posix.strerror(errno)} ({_NO_PROGRAMS})")


def _execute_child(_popen: object, args: Any, *_: object, **__: object) -> NoReturn:
    frame = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _RUNS_PROGRAMS:
        frame = frame.f_back
    if not frame.f_back or not _is_librarys(frame.f_globals):
        _refuse_program()
    # Libraries try `uname`, `git` or `fc-list`, and do without a program that is not installed.
    program = args if isinstance(args, (str, bytes, os.PathLike)) else next(iter(args), None)
    raise FileNotFoundError(2, f"{posix.strerror(2)} ({_NO_PROGRAMS})", program)


def _is_librarys(namespace: dict[str, Any]) -> bool:
    """The host's and the program's own modules have a loader with a role, and the program itself has none."""
    loader = namespace.get("__loader__")
    return loader is not None and not hasattr(loader, "role") and namespace.get("__name__") != "__main__"


def _refusing_subprocess(module: Any) -> None:
    module.Popen._execute_child = _execute_child


def _posixsubprocess(module: Any) -> None:
    module.fork_exec = _refuse_program


def _resource_tracker(module: Any) -> None:
    # It is another program, and has nothing to do: the cell's /dev/shm goes with the cell.
    for name in ("ensure_running", "register", "unregister"):
        setattr(module, name, lambda *_: None)


def _multiprocessing(module: Any) -> None:
    # The other start methods run a new interpreter.
    module._default_context._default_context = module._concrete_contexts["fork"]


def _joblib(module: Any) -> None:
    # Its default workers are new interpreters. Told that there is room for one, it does the work itself.
    if backend := getattr(module, "LokyBackend", None):
        real = backend.effective_n_jobs
        backend.effective_n_jobs = lambda self, n_jobs: min(real(self, n_jobs), 1)


def _explaining(real: Callable[..., Any]) -> Callable[..., Any]:
    def start(*args: object, **named: object) -> object:
        try:
            return real(*args, **named)
        except OSError as error:
            if why := gate.why_unstarted(error.errno):
                error.strerror = f"{error.strerror} ({why})"
            raise

    return start


def _subprocess(module: Any) -> None:
    module.Popen._execute_child = _explaining(module.Popen._execute_child)


def _system(command: Any) -> int:
    status = _real_system(command)
    if status == _NOT_FOUND and not os.path.exists("/bin/sh"):
        streams.complain("sh: not found (it is not on `ok_programs`)\n")
    return status


def _refuse_system(command: Any) -> int:
    """Fails as a command that is not installed does, so that a program goes on after `os.system("cls")`."""
    os.fspath(command)
    try:
        _refuse_program()
    except OSError:
        streams.complain(f"sh: not found ({_NO_PROGRAMS})\n")
    return _NOT_FOUND


class _BuiltIn:
    """Stands in for a function of `posix`. Like that, it is pickled by name and does not bind as a method."""

    def __init__(self, name: str, function: Callable[..., object]) -> None:
        self.__name__ = self.__qualname__ = name
        self.__module__, self.__doc__, self._function = "posix", getattr(posix, name).__doc__, function

    def __call__(self, *args: object, **named: object) -> object:
        return self._function(*args, **named)

    def __reduce__(self) -> str:
        return self.__name__


def install(lists_programs: bool, lists_engine: bool) -> Changes:
    """Changes `os`, and gives the changes to other modules."""
    functions: dict[str, Callable[..., object]] = {"system": _refuse_system}
    changes: Changes = {"subprocess": _refusing_subprocess, "_posixsubprocess": _posixsubprocess}
    if lists_programs:
        names = ("execv", "execve", "posix_spawn", "posix_spawnp")
        functions = {name: _explaining(getattr(posix, name)) for name in names if hasattr(posix, name)}
        functions["system"] = _system
        changes = {"subprocess": _subprocess}
    for name, function in functions.items():
        takes_fd = getattr(posix, name) in os.supports_fd
        vars(os)[name] = vars(posix)[name] = built_in = _BuiltIn(name, function)
        if takes_fd:
            os.supports_fd.add(built_in)
    if not lists_engine:
        changes["multiprocessing.context"] = _multiprocessing
        changes["multiprocessing.resource_tracker"] = _resource_tracker
        changes["joblib._parallel_backends"] = _joblib
    return changes
