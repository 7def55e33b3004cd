"""A short tour of a cell. The policy is the rexec.toml at the root of the repository."""

import os
from collections.abc import Callable

import greeting


def attempt(what: str, action: Callable[[], object]) -> None:
    print(f"\n{what}")
    try:
        print(f"  allowed: {action()}")
    except (OSError, ImportError, AttributeError) as error:
        print(f"  refused: {type(error).__name__}: {error}")


def read(path: str) -> str:
    with open(path) as file:
        return file.read().strip()


def write(path: str) -> int:
    with open(path, "w") as file:
        return file.write("scribble")


def network() -> object:
    import _socket

    return _socket


attempt("Call a module from ok_path", lambda: greeting.greet("visitor"))
attempt("List a granted folder", lambda: os.listdir("/data"))
attempt("Read a granted file", lambda: read("/data/motto.txt"))
attempt("Write to it", lambda: write("/data/motto.txt"))
attempt("Read a file of the host's", lambda: read("/etc/passwd"))
attempt("Import a module that is off the list", network)
attempt("Use a name of os that is off the list", lambda: os.system)
print("\nChange rexec.toml and run the tour again, or add -v to see each request and its verdict.")
