"""The few changes to the library that make it fail clearly, or work at all, in a cell."""

from __future__ import annotations

import os
import posix
import sys

from . import sources

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_execv = posix.execv


def _refuse_program(*_: object, **__: object) -> NoReturn:
    """Unpatched, `os.system` would return a bare status, and `subprocess` would blame `processes`."""
    try:
        # A folder, which no kernel would run. The attempt is what puts the refusal in the outcome.
        _execv("/", ["/"])
    except OSError as error:
        errno = error.errno or 1
    raise OSError(errno, f"{posix.strerror(errno)} (a cell cannot run another program)")


def _execute_child(_popen: object, args: object, *_: object, **__: object) -> NoReturn:
    # Matplotlib asks it for the system's fonts on import, which is no news to the host.
    if isinstance(args, list) and args[:1] == ["fc-list"]:
        raise FileNotFoundError(2, posix.strerror(2), "fc-list")
    _refuse_program()


def _subprocess(module: Any) -> None:
    module.Popen._execute_child = _execute_child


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


def _resource_tracker(module: Any) -> None:
    # It is another program, and has nothing to do: the cell's /dev/shm goes with the cell.
    for name in ("ensure_running", "register", "unregister"):
        setattr(module, name, lambda *_: None)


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


def _multiprocessing(module: Any) -> None:
    # The other start methods run a new interpreter.
    module._default_context._default_context = module._concrete_contexts["fork"]


AFTER_IMPORT: dict[str, Callable[[Any], None]] = {
    "linecache": sources.hand_over,
    "subprocess": _subprocess,
    "ctypes.util": _ctypes_util,
    "pwd": _pwd,
    "grp": _grp,
    "multiprocessing.context": _multiprocessing,
    "multiprocessing.resource_tracker": _resource_tracker,
}


def apply() -> None:
    for module in (os, posix):
        vars(module)["system"] = _refuse_program
    for name, change in AFTER_IMPORT.items():
        if name in sys.modules:
            change(sys.modules[name])


def reseed() -> None:
    """`random` sees to itself after a fork, but NumPy does not."""
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed()
