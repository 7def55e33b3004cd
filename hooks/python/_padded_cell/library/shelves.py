"""The databases of `dbm.dumb`, which `shelve` uses where Python has no other kind.

One keeps its index in memory and no file open, so the supervisor cannot see that a lost run has outdated it.
"""

from __future__ import annotations

import os
from _weakref import ref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_OWN_FOLDERS = (b"/tmp/", b"/var/tmp/", b"/dev/shm/")
# Each with the full path of its index.
_databases: dict[int, tuple[ref[Any], bytes]] = {}


def adopt(module: Any) -> None:
    real = module._Database.__init__

    def start(database: Any, *args: object, **named: object) -> None:
        real(database, *args, **named)
        key = id(database)
        _databases[key] = ref(database, lambda _: _databases.pop(key)), _index_path(database)

    module._Database.__init__ = start


def _index_path(database: Any) -> bytes:
    """Python 3.10 keeps the name as text."""
    return os.path.abspath(os.fsencode(database._dirfile))


def _open_ones() -> list[Any]:
    """A relative name leads to other files once the program has changed its folder."""
    found = [(each(), path) for each, path in list(_databases.values())]
    return [
        one for one, path in found if one is not None and one._index is not None and _index_path(one) == path
    ]


def save_indexes() -> None:
    """Before a spare is made."""
    for database in _open_ones():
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
    for each, path in list(_databases.values()):
        if (database := each()) is not None and not database._readonly and not path.startswith(_OWN_FOLDERS):
            database._index = None


def read_indexes() -> None:
    """When the spare has taken over."""
    for database in _open_ones():
        try:
            if not database._modified:
                database._update("r")
        except (OSError, SyntaxError, ValueError):
            # The lost run was in the middle of writing it. This closes the database without another write.
            database._index = None
