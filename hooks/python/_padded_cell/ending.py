"""The end of a whole program, when `python` would finalise its objects and so write all that they hold.

Shutting the interpreter down copies and frees the whole template, which takes longer than most programs do.
So it is done only for a program that has left an object with something to do.
"""

from __future__ import annotations

import _io
import _thread
import gc
import sys

from .library import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# These hold nothing once they are flushed, and each writes through those after it.
PLAIN_FILES = (_io.TextIOWrapper, _io.BufferedWriter, _io.BufferedRandom, _io.FileIO)
_NOTHING_TO_WRITE = (_io.BufferedReader, _io.BytesIO, _io.StringIO)
Generator: Any = type(_ for _ in ())


class _Marker:
    """Among the new objects, unless the program has hidden those with `gc.freeze`."""


def new_marker() -> object:
    return _Marker()


def made_objects() -> list[Any]:
    """The template's objects are frozen, and so in no generation."""
    return gc.get_objects(0) + gc.get_objects(1) + gc.get_objects(2)


def are_hidden(made: list[Any]) -> bool:
    return id(_Marker) not in map(id, map(type, made))


def end_quickly(main: dict[str, Any]) -> bool:
    """Says whether that was enough. Raises the error of a file whose last bytes could not be stored."""
    files.flush_all()
    try:
        plain_files = _plain_files_if_that_is_all()
    except Exception:
        # One of the program's classes cannot be looked at.
        return False
    if plain_files is None:
        return False
    files.finish_each(sorted(plain_files, key=lambda file: PLAIN_FILES.index(type(file))), files.flush)
    if not _thread._count():
        _drop_variables(main)
    return True


def _plain_files_if_that_is_all() -> list[Any] | None:
    made = made_objects()
    kinds = set(map(type, made))
    if _Marker not in kinds:
        return None
    kinds = set(filter(_has_finaliser, kinds)).difference(_NOTHING_TO_WRITE)
    if kinds and _thread._count():
        # Another thread may be using them.
        return None
    left = [one for one in made if type(one) in kinds and not is_finished(one)] if kinds else []
    return left if all(type(one) in PLAIN_FILES for one in left) else None


def _has_finaliser(kind: type) -> bool:
    """`getattr` would ask its metaclass."""
    is_known = kind is Generator or issubclass(kind, _io._IOBase)
    return is_known or any("__del__" in vars(base) for base in kind.__mro__)


def is_finished(one: Any) -> bool:
    if type(one) is Generator:
        # An expression has no `finally`.
        return one.gi_frame is None or one.gi_code.co_name == "<genexpr>"
    try:
        return type(one) in PLAIN_FILES and (one.closed or not one.writable())
    except ValueError:
        # It has been detached from its buffer.
        return True


def _drop_variables(names: dict[str, Any]) -> None:
    """Objects that are written in C do their last work when they are dropped."""
    kept, has_classes = (type(sys), type(_drop_variables)), False
    for name in [name for name in names if not str(name).startswith("__")]:
        kind = type(names.get(name))
        has_classes |= issubclass(kind, type)
        if not issubclass(kind, kept):
            names.pop(name, None)
    # The embedded engine's collector is slow, and it has no such objects for a class to hold.
    if has_classes and sys.implementation.name == "cpython":
        gc.collect()
