"""Closes the objects whose descriptors the supervisor has replaced, so that their files can be opened again.

`cell/open_files.rs` says when it replaces one.
"""

from __future__ import annotations

import gc
import os
import sys
from contextlib import suppress
from itertools import compress

from . import unfinished

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # A descriptor, its file's path, whether that was locked, and whether the lost process only added to it.
    Replaced = tuple[int, bytes | None, bool, bool]

_METHODS = ("execute", "commit", "cursor", "close")


def settle(replaced: list[Replaced]) -> list[int]:
    """Gives the descriptors whose files can go on instead."""
    paths = {
        fd: path if is_intact and not was_locked else None for fd, path, was_locked, is_intact in replaced
    }
    resumable = []
    for file, raw in unfinished.buffered_files():
        if (fd := raw.fileno()) in paths:
            if (path := paths[fd]) and unfinished.go_on_when_used(file, raw, path):
                resumable.append(fd)
            else:
                unfinished.shut(file, raw)
    if databases := {os.fsdecode(path) for _, path, was_locked, _ in replaced if was_locked and path}:
        _close_connections(databases)
    return resumable


def _close_connections(paths: set[str]) -> None:
    """A process's connections to one database share its state, so an old one would spoil the next."""
    # The collector misses some connections, some dictionaries that hold one, and the template's modules.
    found: list[Any] = [*gc.get_objects(), *sys.modules.values()]
    found += gc.get_referents(*found)
    found += gc.get_referents(*filter(dict.__instancecheck__, found))
    if duckdb := sys.modules.get("duckdb"):
        # No Python object holds the one that its module's functions use.
        found.append(duckdb.default_connection())
    for connection in _of_kinds(found, set(filter(_is_connection, set(map(type, found))))):
        try:
            if _detach(connection, paths):
                continue
            # A cursor that is half read would keep the connection open behind the scenes.
            (sample := connection.cursor()).close()
            for cursor in _of_kinds(found, {type(sample), *type(sample).__subclasses__()}):
                if getattr(cursor, "connection", None) is connection:
                    _close_cursor(cursor)
            connection.close()
        except Exception:
            # It is closed already, or speaks another SQL.
            continue
    # It holds itself, and the statements that keep a closed connection's files open.
    found.clear()


def _detach(connection: Any, paths: set[str]) -> bool:
    """Says whether it is rid of those databases. Closing it would lose the tables that it has in memory."""

    def names() -> list[str]:
        return [
            name for _, name, path in connection.execute("pragma database_list").fetchall() if path in paths
        ]

    if not (attached := names()):
        return True
    for name in attached:
        # DuckDB detaches it even though its last write fails.
        with suppress(Exception):
            connection.execute('detach "{}"'.format(name.replace('"', '""')))
    with suppress(Exception):
        return not names()
    # The attempt has spoilt a transaction that was open.
    return False


def _close_cursor(cursor: Any) -> None:
    try:
        # On RustPython a closed cursor keeps its last statement.
        cursor.execute("")
        cursor.close()
    except Exception:
        return


def _of_kinds(objects: list[Any], kinds: set[type]) -> list[Any]:
    return list(
        {id(one): one for one in compress(objects, map(kinds.__contains__, map(type, objects)))}.values()
    )


def _is_connection(kind: type) -> bool:
    """Whether it has the methods of Python's database API from a class that is written in C."""
    return any(
        all(name in vars(base) and not hasattr(vars(base)[name], "__code__") for name in _METHODS)
        for base in kind.__mro__
    )
