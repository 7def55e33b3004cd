"""The few changes to the library that make it fail clearly, or work at all, in a cell."""

from __future__ import annotations

import os
import posix
import sys

from . import classes, packages, sources, threads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_execv = posix.execv
_NO_PROGRAMS = "a cell cannot run another program"
# These run a program for whoever calls them.
_RUNS_PROGRAMS = ("subprocess", "asyncio", "os", "concurrent", "threading", "multiprocessing")


def _refuse_program(*_: object, **__: object) -> NoReturn:
    """Unpatched, `os.system` would return a bare status, and `subprocess` would blame `processes`."""
    try:
        # A folder, which no kernel would run. The attempt is what puts the refusal in the outcome.
        _execv("/", ["/"])
    except OSError as error:
        errno = error.errno or 1
    raise OSError(errno, f"{posix.strerror(errno)} ({_NO_PROGRAMS})")


def _execute_child(_popen: object, args: Any, *_: object, **__: object) -> NoReturn:
    frame = sys._getframe(1)
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _RUNS_PROGRAMS:
        frame = frame.f_back
    if not frame.f_back or not _is_librarys(frame.f_globals):
        _refuse_program()
    # Libraries try `uname`, `git` or `fc-list`, and do without a program that is not installed.
    program = args if isinstance(args, (str, bytes, os.PathLike)) else next(iter(args), None)
    raise FileNotFoundError(2, f"{posix.strerror(2)} ({_NO_PROGRAMS})", program)


def _is_librarys(namespace: dict[str, Any]) -> bool:
    """The host's and the program's own modules have a loader with a role, and the program itself has none."""
    loader = namespace.get("__loader__")
    return loader is not None and not hasattr(loader, "role") and namespace.get("__name__") != "__main__"


def _subprocess(module: Any) -> None:
    module.Popen._execute_child = _execute_child


def _posixsubprocess(module: Any) -> None:
    module.fork_exec = _refuse_program


def _socket(module: Any) -> None:
    """A failed look-up says why. The machine's own names need none."""

    def explaining(real: Callable[..., object]) -> Callable[..., object]:
        def look_up(host: object, *args: object, **named: object) -> object:
            is_own = host in ("localhost", module.gethostname())
            try:
                return real("127.0.0.1" if is_own else host, *args, **named)
            except module.gaierror as error:
                if error.errno not in (module.EAI_AGAIN, module.EAI_NONAME):
                    raise
                errno, why = error.errno, error.strerror
            raise module.gaierror(errno, f"{why} (a cell has no network)")

        return look_up

    for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex"):
        if hasattr(module, name):
            setattr(module, name, explaining(getattr(module, name)))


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
    "concurrent.futures.thread": threads.adopt_pools,
    "inspect": classes.adopt,
    "subprocess": _subprocess,
    "_posixsubprocess": _posixsubprocess,
    "_socket": _socket,
    "_sitebuiltins": _sitebuiltins,
    "ctypes.util": _ctypes_util,
    "uuid": _uuid,
    "pwd": _pwd,
    "grp": _grp,
    "multiprocessing.context": _multiprocessing,
    "multiprocessing.resource_tracker": _resource_tracker,
    **packages.AFTER_IMPORT,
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
