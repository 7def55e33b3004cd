"""What `dir`, `help` and completion learn of a handle. The cell may have made all of it up."""

from __future__ import annotations

from ._errors import ESCAPES, CellError, ClosedError
from ._native import Handle, apply

_MAX_NAMES = 10_000
_MAX_NAME = 200
_MAX_DOC = 100_000


def _ask(handle: Handle, operation: str) -> object:
    """Debuggers and test runners look at every object that they meet, and do not expect an error."""
    try:
        return apply(handle, operation)
    except (CellError, ClosedError, TypeError, ValueError):
        return None


def _is_passed_on(name: object) -> bool:
    return type(name) is str and len(name) <= _MAX_NAME and name.isidentifier() and not name.startswith("_")


def _dir(handle: Handle) -> list[str]:
    names = _ask(handle, "dir")
    passed_on = filter(_is_passed_on, names[:_MAX_NAMES] if type(names) is list else ())
    return list({*dir(type(handle)), *passed_on})


class Doc:
    """Stands as `__doc__` in each class of handles, since a class does not inherit that name."""

    def __get__(self, handle: Handle | None, _kind: object = None) -> str | None:
        if handle is None:
            return "An object that stays in its cell."
        doc = _ask(handle, "doc")
        if type(doc) is not str:
            return None
        # `help` writes it to the terminal.
        shown = doc[:_MAX_DOC].translate(ESCAPES).encode(errors="backslashreplace").decode()
        return shown if max(len(doc), len(shown)) <= _MAX_DOC else f"{shown[: _MAX_DOC - 3]}..."


def install() -> None:
    for name, member in (("__dir__", _dir), ("__doc__", Doc())):
        setattr(Handle, name, member)
