"""Raises an error where the tests would find that the solution has removed one of the job's files.

A test that loops over a folder of examples would otherwise pass for having found none, or be skipped.
"""

from __future__ import annotations

import os
from os import fsdecode
from posix import readlink
from stat import S_ISDIR, S_ISREG

from . import folder, names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any


def install() -> None:
    if len(folder.given) > 1:
        for name in ("listdir", "scandir"):
            _replace(name, _checking)
        for name in ("stat", "lstat"):
            _replace(name, _finding)
        for name in ("remove", "unlink", "rename", "replace"):
            _replace(name, _forgetting)


def _replace(name: str, wrap: Callable[[Any], Any]) -> None:
    setattr(os, name, names.in_place_of(real := getattr(os, name), wrap(real)))


def _forgetting(real: Any) -> Any:
    """What the tests themselves remove or replace is no longer as the job gave it."""

    def change(*paths: Any, **named: Any) -> None:
        real(*paths, **named)
        # `shutil.rmtree` names each file from its folder's descriptor.
        start = "" if named.get("dir_fd") is None else readlink(f"/proc/self/fd/{named['dir_fd']}")
        folder.hand_over(tuple(f"{start}/{fsdecode(path)}" if start else fsdecode(path) for path in paths))

    return change


def _finding(real: Any) -> Any:
    def stat(path: Any, **named: Any) -> Any:
        full = None if isinstance(path, int) or named.get("dir_fd") is not None else folder.shared(path)
        if (
            not full
            or full.endswith(".py")
            or not any(f"{name}/".startswith(f"{full}/") for name in folder.given)
        ):
            return real(path, **named)
        try:
            found = real(path, **named)
        except OSError:
            found = None
        if found is None or not (S_ISREG if full in folder.given else S_ISDIR)(found.st_mode):
            raise RuntimeError(folder.AS_GIVEN.format(full))
        return found

    return stat


def _checking(real: Any) -> Any:
    def listing(path: Any = ".") -> Any:
        full = None if path is None or isinstance(path, int) else folder.shared(path)
        inside = [name.removeprefix(f"{full}/") for name in folder.given if name.startswith(f"{full}/")]
        if not (wanted := {name.partition("/")[0] for name in inside if not name.endswith(".py")}):
            return real(path)
        try:
            entries = list(real(path))
        except OSError:
            # `glob` and `os.walk` would take that for an empty folder.
            entries = []
        if missing := wanted.difference(fsdecode(getattr(entry, "name", entry)) for entry in entries):
            raise RuntimeError(folder.AS_GIVEN.format(f"{full}/{min(missing)}"))
        return entries if real.__name__ == "listdir" else _Entries(entries)

    return listing


class _Entries:
    def __init__(self, entries: Iterable[object]) -> None:
        self._entries = iter(entries)

    def __iter__(self) -> _Entries:
        return self

    def __next__(self) -> object:
        return next(self._entries)

    def close(self, *_: object) -> None:
        self._entries = iter(())

    __enter__, __exit__ = __iter__, close
