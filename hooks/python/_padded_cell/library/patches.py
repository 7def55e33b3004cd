"""The few changes to the library that make it fail clearly, or work at all, in a cell."""

from __future__ import annotations

import os
import posix
import sys

from . import children, classes, loops, network, packages, shelves, sources, threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn


def _uuid(module: Any) -> None:
    # libuuid would try a daemon, a network interface and a file of the system's, and then do as Python does.
    module._generate_time_safe = None


def _quit(_quitter: object, code: object = None) -> NoReturn:
    raise SystemExit(code)


def _sitebuiltins(module: Any) -> None:
    # The original closes standard input first, which a lasting cell still needs.
    module.Quitter.__call__ = _quit


def _add_accounts(module: Any, by_name: str, by_number: str, every: str, accounts: list[Any]) -> None:
    """The tree has no /etc/passwd or /etc/group, yet much code expects root and its own user to exist."""

    def finder(name: str, field: int) -> Callable[..., object]:
        real = getattr(module, name)

        def find(*args: object, **named: object) -> object:
            keys = [*args, *named.values()]
            for account in accounts:
                if keys == [account[field]]:
                    return account
            # libc would try a socket first, and the outcome would list that.
            if list(map(type, keys)) == [type(accounts[0][field])] and not os.path.exists("/etc/passwd"):
                raise KeyError(f"{name}(): not found: {keys[0]!r}")
            return real(*args, **named)

        return find

    vars(module).update({by_name: finder(by_name, 0), by_number: finder(by_number, 2), every: accounts.copy})


def _pwd(module: Any) -> None:
    users = [("cell", "x", posix.getuid(), posix.getgid(), "", "/tmp"), ("root", "x", 0, 0, "", "/root")]
    accounts = [module.struct_passwd((*user, "/bin/false")) for user in users]
    _add_accounts(module, "getpwnam", "getpwuid", "getpwall", accounts)


def _grp(module: Any) -> None:
    groups = (("cell", posix.getgid()), ("root", 0))
    accounts = [module.struct_group((name, "x", number, [])) for name, number in groups]
    _add_accounts(module, "getgrnam", "getgrgid", "getgrall", accounts)


def _find_library(name: str) -> str | None:
    """Reads the loader's cache, where the original would run `ldconfig` to print it."""
    import re

    try:
        with open("/etc/ld.so.cache", "rb") as cache:
            found = re.findall(rf"/(lib{re.escape(name)}\.so[.0-9]*)\x00", cache.read().decode("latin-1"))
    except OSError:
        return None
    return max(found, key=lambda file: [*map(int, re.findall("[0-9]+", file))], default=None)


def _ctypes_util(module: Any) -> None:
    module.find_library = _find_library


AFTER_IMPORT: dict[str, Callable[[Any], None]] = {
    "linecache": sources.hand_over,
    "concurrent.futures.thread": threads.adopt_pools,
    "asyncio.selector_events": loops.adopt,
    "dbm.dumb": shelves.adopt,
    "inspect": classes.adopt,
    "_sitebuiltins": _sitebuiltins,
    "ctypes.util": _ctypes_util,
    "uuid": _uuid,
    "pwd": _pwd,
    "grp": _grp,
    **packages.AFTER_IMPORT,
}


def apply(settings: dict[str, Any]) -> None:
    AFTER_IMPORT.update(children.install(settings["lists_programs"], settings["lists_engine"]))
    AFTER_IMPORT.update(network.changes(settings["lists_hosts"]))
    for name, change in AFTER_IMPORT.items():
        if name in sys.modules:
            change(sys.modules[name])
