"""Exceptions as they cross: described for the host, or rebuilt from the host's description."""

from __future__ import annotations

import builtins
import sys

from .. import RUNTIME

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Description = tuple[str, str, str, list[str], int | None]

_OURS = (f"{RUNTIME}/_padded_cell/", f"{RUNTIME}/rexec.py", "<frozen importlib", "<frozen runpy")
_OURS_BY_NAME = ("_frozen_importlib", "_frozen_importlib_external", "runpy")
_PARTICULAR = ("UnicodeD", "UnicodeEn", "UnicodeT", "ExceptionGroup", "BaseExceptionGroup")
_MAX_TEXT = 1 << 16
_NO_PACKAGES = (
    "If that is an installed package, it needs CPython in place of the embedded engine: add `--python PATH`, "
    'or set `engine = "cpython"`.\n'
)
# The name that the host knows a program's file by.
given_names: dict[str, str] = {}
# Where a whole program's own modules are, which may have the names of the library's.
first_folder: str | None = None
# The exception that the program's own `sys.excepthook` has reported.
_hooked: list[BaseException] = []
_made: dict[tuple[str, type], type] = {}


def describe(error: BaseException) -> Description:
    message, exit_code = _message(error), None
    if _hooked and _hooked.pop() is error:
        traceback = ""
    elif not isinstance(error, SystemExit):
        traceback = _traceback(error, message) + _NO_PACKAGES * _lacks_package(error)
    elif error.code is None or isinstance(error.code, int):
        traceback, exit_code = "", int(error.code or 0)
        exit_code = exit_code if abs(exit_code) < 1 << 31 else exit_code & 0xFF
    else:
        traceback, exit_code = message + "\n", 1
    return _bounded(type(error).__name__), _bounded(message), _bounded(traceback), _bases(error), exit_code


def pass_to_hook(error: BaseException) -> None:
    """The hook takes the place of the traceback, and what it raises ends the program instead."""
    entry = error.__traceback__
    while entry and is_ours(entry.tb_frame.f_code.co_filename):
        entry = entry.tb_next
    sys.excepthook(type(error), error.with_traceback(entry), entry)
    _hooked.append(error)


def _lacks_package(error: BaseException) -> bool:
    """Also if only a C extension is missing, which its package reports with an error of its own."""
    if sys.implementation.name == "cpython" or not isinstance(error, ImportError):
        return False
    missing = error.__cause__ or error.__context__ if type(error) is ImportError else error
    if not isinstance(missing, ModuleNotFoundError) or not _message(missing).startswith("No module named"):
        return False
    return "." not in str(missing.name) or "._" in str(missing.name) or missing is not error


def summarise(error: BaseException) -> Description:
    """For a subcell, which is not to see its parent's code."""
    return _bounded(type(error).__name__), _bounded(_message(error)), "", _bases(error), None


def _bases(error: BaseException) -> list[str]:
    return [base.__name__ for base in type(error).__mro__ if getattr(builtins, base.__name__, None) is base][
        :-1
    ]


def _bounded(text: str) -> str:
    if len(text) > _MAX_TEXT:
        text = f"{text[: _MAX_TEXT // 2]}\n[...]\n{text[-_MAX_TEXT // 2 :]}"
    return text.encode("utf-8", "backslashreplace").decode()


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except BaseException:
        return "<exception str() failed>"


def is_ours(filename: str) -> bool:
    return filename.startswith(_OURS) or filename in _OURS_BY_NAME


def _traceback(error: BaseException, message: str) -> str:
    path = getattr(sys, "path", [])
    try:
        sys.path = [folder for folder in path if folder != first_folder]
        return _formatted(error)
    except BaseException:
        # The program may have broken imports, or left no memory or descriptor for them.
        lines, entry = [], error.__traceback__
        while entry is not None:
            code = entry.tb_frame.f_code
            if not is_ours(code.co_filename):
                name = given_names.get(code.co_filename, code.co_filename)
                lines.append(f'  File "{name}", line {entry.tb_lineno}, in {code.co_name}\n')
            entry = entry.tb_next
        return (
            f"Traceback (most recent call last):\n{''.join(lines[-100:])}{type(error).__name__}: {message}\n"
        )
    finally:
        sys.path = path


def _formatted(error: BaseException) -> str:
    import traceback

    top = traceback.TracebackException(type(error), error, error.__traceback__, compact=True)
    left: list[Any] = [top]
    while left:
        if (one := left.pop()) is not None:
            one.stack[:] = [frame for frame in one.stack if not is_ours(frame.filename)]
            left += [one.__cause__, one.__context__, *(getattr(one, "exceptions", None) or ())]
    text = "".join(top.format())
    for path, name in given_names.items():
        text = text.replace(f'  File "{path}", line ', f'  File "{name}", line ')
    return text


def rebuild(name: str, message: str, bases: list[str]) -> BaseException:
    """The built-in class of that name, or a new class of that name beneath the nearest built-in one."""
    known = [getattr(builtins, candidate, None) for candidate in (name, *bases)]
    nearest = next((k for k in known if isinstance(k, type) and issubclass(k, BaseException)), Exception)
    # A few classes, such as UnicodeDecodeError, need more than a message, and give way to their base.
    base = next(k for k in nearest.__mro__ if not k.__name__.startswith(_PARTICULAR))
    if (name, base) not in _made:
        _made[name, base] = base if base.__name__ == name else type(name, (base,), {"__module__": "builtins"})
    error: BaseException = _made[name, base](message)
    if isinstance(error, KeyError) and bases and len(message) > 1 and message[0] == message[-1] == "'":
        # Another Python has put the quotes round the key already.
        error.args = (message[1:-1],)
    elif isinstance(error, OSError) and message.startswith("[Errno "):
        number = message[7:12].partition("]")[0]
        error.errno = int(number) if number.isdecimal() else None
    return error
