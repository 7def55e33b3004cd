"""Puts a cell's requests to the methods that a subclass of `RExec` or `RHooks` overrides."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import stat
import sys
import threading
import weakref
from collections.abc import Iterator
from importlib.util import decode_source
from types import ModuleType
from typing import IO, Any

from ._bastion import Bastion
from ._native import BastionClass, Cell
from ._turns import cell_node, errand

_FILE_METHODS = frozenset(
    "close flush isatty read readable readline readlines seek seekable tell truncate writable write "
    "writelines".split()
)
_BUFFERS = (io.BufferedReader, io.BufferedWriter, io.BufferedRandom)

# A module's source, and whether it is a package.
Source = tuple[str, bool]


class RHooks:
    """The file system that modules on `ok_path` come from. A subclass can put another in its place."""

    def __init__(self, verbose: bool | int = False) -> None:
        self.verbose = verbose

    def path_join(self, folder: str, name: str) -> str:
        return os.path.join(folder, name)

    def path_isdir(self, path: str) -> bool:
        return os.path.isdir(path)

    def openfile(self, path: str, mode: str = "rb") -> IO[Any]:
        """A file of text or of bytes. `OSError` means that there is none."""
        return open(path, mode)


def lend_file(file: object, name: str) -> BastionClass:
    return Bastion(file, _FILE_METHODS.__contains__, name)


def _raw_file(file: Any, mode: str) -> io.FileIO | None:
    """What lies beneath a plain file, if the cell's own wrappers around it would do just as the host's."""
    if (type(file) is io.TextIOWrapper) == ("b" in mode):
        return None
    if type(file) is io.TextIOWrapper and codecs.lookup(file.encoding).name != "utf-8":
        return None
    buffer = file.buffer if type(file) is io.TextIOWrapper else file
    raw = buffer.raw if type(buffer) in _BUFFERS else buffer
    if type(raw) is not io.FileIO or not stat.S_ISREG(os.fstat(raw.fileno()).st_mode):
        return None
    file.flush()
    return raw if file.tell() == raw.tell() else None


def _text(source: str | bytes) -> str:
    if isinstance(source, str):
        return source
    is_utf16 = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return source.decode("utf-16") if is_utf16 else decode_source(source)


class _Allowed(ModuleType):
    """Stands for a module of the cell, which is waiting for the answer and cannot give a handle."""


class Gate:
    """`hooks.rs` calls `open`, `find`, `reload`, `unload`, `program` and `connect`, on a cell's thread."""

    def __init__(self, rexec: Any, base: type) -> None:
        # The cell holds the gate where the collector cannot see it, so a strong reference would leak.
        self._rexec = weakref.proxy(rexec)
        self._overrides = {
            verb
            for verb in ("open", "import", "reload", "unload", "program", "connect")
            if getattr(getattr(rexec, f"r_{verb}"), "__func__", None) is not getattr(base, f"r_{verb}")
        }
        self._hooks: RHooks | None = None
        self._folders: list[str] = []
        self._decided: set[tuple[str, str]] = set()
        self._asker: int | None = None
        self._why_not: dict[str, str] = {}
        self._cell_node = ""
        # Opens files for the default `r_open` while the cell itself is waiting for an override.
        self.twin: Cell | None = None

    def take_over_path(self, hooks: RHooks, settings: dict[str, Any]) -> list[str]:
        """Leaves `ok_path` to the hooks, and returns what remains of it for the policy."""
        if isinstance(settings["ok_path"], str):
            raise TypeError("ok_path must be a tuple of folders, not a str")
        entries = [os.fspath(entry) for entry in settings["ok_path"]]
        if "source" in settings["ok_file_types"]:
            self._hooks, self._folders = hooks, [entry for entry in entries if entry != "..."]
        return [entry for entry in entries if entry == "..."]

    def install(self, cell: Cell) -> None:
        self._cell_node = cell_node(cell.id)
        if "open" in self._overrides:
            self.twin = cell.fork()
        if self._overrides or self._hooks is not None:
            cell._set_hooks(self)

    def close(self) -> None:
        if self.twin is not None:
            self.twin.close()

    def is_asking(self) -> bool:
        return self._asker == threading.get_ident()

    @contextlib.contextmanager
    def decided(self, verb: str, name: str) -> Iterator[None]:
        """For the host's own request, which has been through the override already."""
        self._decided.add((verb, name))
        try:
            yield
        finally:
            self._decided.discard((verb, name))

    def _is_asked(self, verb: str, name: str) -> bool:
        return verb in self._overrides and (verb, name) not in self._decided

    def _ask(self, verb: str, *args: object) -> Any:
        self._asker = threading.get_ident()
        try:
            with errand(self._cell_node, threading.get_ident()):
                return getattr(self._rexec, f"r_{verb}")(*args)
        finally:
            self._asker = None

    def open(self, path: str, mode: str) -> BastionClass | tuple[io.FileIO, object] | None:
        if "open" not in self._overrides:
            return None
        file = self._ask("open", path, mode, -1)
        if isinstance(file, BastionClass):
            return file
        if not hasattr(file, "read") and not hasattr(file, "write") and not hasattr(file, "readline"):
            raise TypeError(f"r_open must return a file, not {type(file).__name__}")
        raw = _raw_file(file, mode)
        return lend_file(file, path) if raw is None else (raw, file)

    def allow_import(self, name: str) -> ModuleType:
        if name in self._why_not:
            raise ImportError(self._why_not[name], name=name)
        return _Allowed(name)

    def find(self, name: str, why_not: str | None) -> Source | None:
        """`None` leaves the module to the policy."""
        if self._is_asked("import", name):
            self._why_not = {} if why_not is None else {name: why_not}
            answer = self._ask("import", name, {}, {}, ["__name__"])
            if isinstance(answer, str):
                return answer, False
            if not isinstance(answer, _Allowed):
                raise TypeError("r_import must return source, or what the r_import of RExec returns")
            if answer.__name__ != name:
                return f"from {answer.__name__} import *", False
        if self._hooks is None or why_not is not None or name in sys.builtin_module_names:
            return None
        with errand(self._cell_node, threading.get_ident()):
            return self._search(self._hooks, name)

    def _search(self, hooks: RHooks, name: str) -> Source | None:
        for stem in self._folders:
            for part in name.split("."):
                stem = hooks.path_join(stem, part)
            paths = [(hooks.path_join(stem, "__init__.py"), True)] if hooks.path_isdir(stem) else []
            for path, is_package in [*paths, (f"{stem}.py", False)]:
                try:
                    file = hooks.openfile(path, "rb")
                except OSError:
                    continue
                with contextlib.closing(file):
                    return _text(file.read()), is_package
        return None

    def reload(self, name: str) -> None:
        if self._is_asked("reload", name):
            self._ask("reload", _Allowed(name))

    def unload(self, name: str) -> None:
        if self._is_asked("unload", name):
            self._ask("unload", _Allowed(name))

    def program(self, path: str, args: list[str]) -> None:
        if self._is_asked("program", path):
            self._ask("program", path, args)

    def connect(self, host: str, port: int) -> None:
        if self._is_asked("connect", host):
            self._ask("connect", host, port)
