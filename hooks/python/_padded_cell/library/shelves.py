"""The databases of `dbm.dumb`, which `shelve` uses where Python has no other kind.

One keeps its index in memory and no file open, so the supervisor cannot see that a lost run has outdated it.
"""

from __future__ import annotations

import os
from _weakref import ref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_OWN_FOLDERS = (b"/tmp/", b"/var/tmp/", b"/dev/shm/")
# Each with the full path of its index.
_databases: dict[int, tuple[ref[Any], bytes]] = {}


def adopt(module: Any) -> None:
    real = module._Database.__init__

    def start(database: Any, *args: object, **named: object) -> None:
        real(database, *args, **named)
        # Python 3.10 keeps the name as text.
        key, path = id(database), os.path.abspath(os.fsencode(database._dirfile))
        _databases[key] = ref(database, lambda _: _databases.pop(key)), path

    module._Database.__init__ = start


def _for_each_open(work: Callable[[Any], None]) -> None:
    """Each has its full path meanwhile, for the program may have changed its folder since it was opened."""
    for each, path in list(_databases.values()):
        if (database := each()) is not None and database._index is not None:
            given = database._dirfile, database._bakfile
            database._dirfile, database._bakfile = path, path.removesuffix(b".dir") + b".bak"
            try:
                work(database)
            finally:
                database._dirfile, database._bakfile = given


def save_indexes() -> None:
    """Before a spare is made."""
    _for_each_open(_save)


def _save(database: Any) -> None:
    if database._modified and _has_room(database):
        database.sync()
        database._modified = False


def _has_room(database: Any) -> bool:
    """`sync` puts the old index aside before it makes the new one."""
    try:
        os.close(os.open(database._dirfile, os.O_WRONLY))
    except OSError:
        return False
    return True


def close_shared() -> None:
    """In a fork. Of a database in a grant, it and its original would each overwrite the other's index."""
    _for_each_open(_close_if_shared)


def _close_if_shared(database: Any) -> None:
    if not database._readonly and not database._dirfile.startswith(_OWN_FOLDERS):
        database._index = None


def read_indexes() -> None:
    """When the spare has taken over."""
    _for_each_open(_read)


def _read(database: Any) -> None:
    try:
        if not database._modified:
            database._update("r")
    except (OSError, SyntaxError, ValueError):
        # The lost run was in the middle of writing it. This closes the database without another write.
        database._index = None
