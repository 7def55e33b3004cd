"""Which names of `os` and `sys` the lists govern."""

from __future__ import annotations

import os
import posix

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container

# Without these a program could not print or be printed, whatever the list says.
_ALWAYS_IN_SYS = ("stdin", "stdout", "stderr", "argv", "exc_info")
# These only convert their argument.
_ALWAYS_IN_OS = ("fspath", "strerror")
# `os` writes these in Python, but they stand for the system's calls as much as the rest.
_PROCESS_PREFIXES = ("exec", "spawn", "popen")


def hidden_in_os(name: str, allowed: Container[str] | None) -> bool:
    if allowed is None or name in allowed or name in _ALWAYS_IN_OS or name.startswith("__"):
        return False
    if name in ("sys", "posix"):
        return True
    if name.startswith(_PROCESS_PREFIXES) and hasattr(os, name):
        return True
    value = getattr(posix, name, None)
    return callable(value) and not isinstance(value, type)


def hidden_in_sys(name: str, allowed: Container[str] | None) -> bool:
    return not (allowed is None or name in allowed or name in _ALWAYS_IN_SYS or name.startswith("__"))
