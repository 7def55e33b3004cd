"""The package's exceptions, and exceptions as they cross."""

from __future__ import annotations

import builtins
from functools import lru_cache

# Raised in the host, these would end its loops and generators without a trace.
_CONTROL_FLOW = (StopIteration, StopAsyncIteration)
# These cannot be made from a message alone, and give way to their bases.
_PARTICULAR = ("UnicodeDecodeError", "UnicodeEncodeError", "UnicodeTranslateError", "ExceptionGroup")
_MIRRORED: dict[str, type[Exception]] = {
    name: kind
    for name, kind in vars(builtins).items()
    if isinstance(kind, type)
    and issubclass(kind, Exception)
    and kind not in (Exception, *_CONTROL_FLOW)
    and name == kind.__name__
    and name not in _PARTICULAR
}
# An uncaught error is printed, and must not give orders to the terminal.
ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\t\n"}
_MAX_NAME = 100
_MAX_BASES = 16


class Error(Exception):
    """The base of this package's exceptions."""


class PolicyError(Error, ValueError):
    """A setting or a config file is at fault."""


class BusyError(Error):
    """No cell of the pool came free in time, or the call that has the cell is waiting for this one."""


class ClosedError(Error):
    """The cell or the pool cannot be used any more."""


class EndedError(Error):
    """The cell ended during the call: it crashed, was closed, or exited with `exit_code`."""

    def __init__(self, message: str, exit_code: int | None = None) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class LimitError(EndedError):
    """The cell was ended for passing `limit`, a key of `[limits]`."""

    def __init__(self, message: str, limit: str = "") -> None:
        super().__init__(message)
        self.limit = limit


class CellError(Error):
    """The code in a cell raised an exception, and the cell lives on.

    It is also an instance of the original's built-in classes, apart from those that steer a program:
    `SystemExit`, `KeyboardInterrupt`, `GeneratorExit` and `StopIteration`.
    """

    type: str
    message: str
    traceback: str
    exit_code: int | None
    _bases: list[str]

    def __str__(self) -> str:
        return self.message.translate(ESCAPES)

    def __reduce__(self) -> tuple[object, ...]:
        return rebuild, (self.type, self.message, self.traceback, self._bases, self.exit_code)


class CellTraceback(Exception):
    """The cause of a `CellError`, so that Python prints the cell's frames above the host's."""


@lru_cache(256)
def _class_for(name: str, bases: tuple[str, ...]) -> type[CellError]:
    try:
        return type(
            name, (CellError, *map(_MIRRORED.__getitem__, bases)), {"__module__": "padded_cell.CellError"}
        )
    except TypeError:
        # No real class has these bases in this order.
        return _class_for(name, bases[:-1])


def rebuild(name: str, message: str, traceback: str, bases: list[str], exit_code: int | None) -> CellError:
    bases = bases[:_MAX_BASES]
    mirrored = tuple(base for base in bases if base in _MIRRORED)
    shown = name if len(name) <= _MAX_NAME and name.isidentifier() else "Exception"
    error = _class_for(shown, mirrored)(message)
    error.type, error.message, error.traceback = name, message, traceback
    error.exit_code, error._bases = exit_code, bases
    if traceback:
        error.__cause__ = CellTraceback(f"\n{traceback.rstrip().translate(ESCAPES)}")
    return error


def describe(error: BaseException) -> tuple[str, str, list[str]]:
    """The type, message and built-in classes of an exception that is on its way into a cell."""
    if isinstance(error, CellError) and hasattr(error, "_bases"):
        return error.type, error.message, error._bases
    kind = type(error)
    bases = [base.__name__ for base in kind.__mro__[:-1] if getattr(builtins, base.__name__, None) is base]
    # The cell's KeyError will put the quotes on again.
    is_key = isinstance(error, KeyError) and len(error.args) == 1 and isinstance(error.args[0], str)
    message = error.args[0] if is_key else str(error)
    return kind.__name__, message.encode(errors="backslashreplace").decode(), bases
