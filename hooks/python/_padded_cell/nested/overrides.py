"""Runs a parent's override, and turns what it does into a verdict for the supervisor."""

from __future__ import annotations

import _io
import os

from ..library.sources import decode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

_EACCES, _ENOENT = 13, 2


class Package(str):
    """The source of a package's `__init__.py`, for `r_import` to return."""

    __module__ = "rexec"


class _Module(str):
    """A subcell's module while the subcell cannot be asked about it: its name, also as `__name__`."""

    @property
    def __name__(self) -> str:
        return str(self)


def ask_hook(override: Callable[..., Any], method: str, *request: Any) -> Any:
    if method == "r_open":
        return _call(override, (os.fsdecode(request[0]), request[1]), (-1,))
    if method == "r_import":
        return _call(override, request, ({}, {}, []))
    return override(_Module(request[0]))


def verdicts(override: Callable[..., Any], method: str, *request: Any) -> Iterator[tuple[str, object]]:
    try:
        given = ask_hook(override, method, *request)
        fd = _descriptor(given) if method == "r_open" else None
    except Exception as error:
        yield "refuse", _refusal(error)
        return
    if method == "r_open" and given is not None:
        if fd is not None:
            yield "file", fd
        yield "object", given
    elif method == "r_import" and isinstance(given, (str, bytes)):
        try:
            source = given if isinstance(given, str) else decode(given, request[0])
        except (SyntaxError, ValueError) as error:
            yield "refuse", _refusal(error)
        else:
            yield "package" if isinstance(given, Package) else "source", source
    else:
        yield "pass", None


def _call(override: Any, args: tuple[object, ...], optional: tuple[object, ...]) -> Any:
    """The manual's optional parameters are passed only to an override that requires them."""
    function = getattr(override, "__func__", None)
    code = getattr(function, "__code__", None)
    required = code.co_argcount - 1 - len(getattr(function, "__defaults__", None) or ()) if code else 0
    return override(*args, *optional[: max(0, required - len(args))])


def _descriptor(file: Any) -> int | None:
    """Only of a plain file: a `GzipFile` has one too, but its bytes are others."""
    raw = file.buffer if type(file) is _io.TextIOWrapper else file
    raw = raw.raw if type(raw) in (_io.BufferedReader, _io.BufferedWriter, _io.BufferedRandom) else raw
    if type(raw) is not _io.FileIO:
        return None
    file.flush()
    return raw.fileno()


def _refusal(error: Exception) -> tuple[int, str | None]:
    why = str(error) or type(error).__name__
    if isinstance(error, OSError) and isinstance(error.errno, int) and 0 < error.errno < 4096:
        # The subcell's own runtime puts the errno's text in front again.
        errno, why = error.errno, str(error.strerror).removeprefix(os.strerror(error.errno))
        why = why[2:-1] if why.startswith(" (") and why.endswith(")") else why
    else:
        errno = _ENOENT if isinstance(error, (ModuleNotFoundError, FileNotFoundError)) else _EACCES
    return errno, why[:1000].encode("utf-8", "backslashreplace").decode() or None
