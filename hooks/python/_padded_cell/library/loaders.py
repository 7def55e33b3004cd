"""Turns the supervisor's answer to an import into a module spec."""

from __future__ import annotations

import _imp
import marshal
import os
import time
from _frozen_importlib import ModuleSpec, _init_module_attrs
from _frozen_importlib_external import (
    MAGIC_NUMBER,
    ExtensionFileLoader,
    SourceFileLoader,
    SourcelessFileLoader,
    spec_from_file_location,
)

from ..talk import gate
from . import policy, sources

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import CodeType, ModuleType
    from typing import Any

_STARTED = time.time()

# The modules that have been unloaded or reloaded.
loaded_before: set[str] = set()
# Unloaded extension modules, by their files. Machine code stays in a process, and few such can start twice.
extensions: dict[str, ModuleType] = {}
# When the file of each of the user's extension modules had last changed, as of its first import.
_first_seen: dict[str, float] = {}


def _changed_at(path: str) -> float:
    try:
        return os.stat(path).st_ctime
    except OSError as error:
        return float("inf") if isinstance(error, FileNotFoundError) else 0


def is_edited(path: str) -> bool:
    """Whether the file has changed or gone since the engine started."""
    return _changed_at(path) > _STARTED


class UserLoader(SourceFileLoader):
    """For code that is not the engine's: always compiled afresh, and run with the policy's builtins."""

    role = gate.ON_OK_PATH

    def get_source(self, fullname: str) -> str:
        return sources.decode(self.get_data(self.path), self.path)

    def get_code(self, fullname: str) -> CodeType:
        if self.role == gate.PROGRAM:
            return policy.compile_program(self.get_source(fullname), self.path, "exec")
        return compile(self.get_source(fullname), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        code, is_program = self.get_code(self.name), self.role == gate.PROGRAM
        vars(module)["__builtins__"] = policy.program_builtins if is_program else policy.module_builtins
        exec(code, vars(module))


class SuppliedLoader(UserLoader):
    """For source that a hook or the policy supplied."""

    source = ""

    def get_source(self, fullname: str) -> str:
        sources.remember(self.path, self.source)
        return self.source


class EditedLoader(SourceFileLoader):
    """Ignores cached bytecode, which passes for fresh after an edit that keeps the size and the second."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class ThenLoader:
    """Has a module changed as soon as it has been run."""

    def __init__(self, spec: ModuleSpec, change: Callable[[Any], None]) -> None:
        self.spec, self.change = spec, change
        self.loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self.spec.loader = module.__loader__ = self.loader
        self.loader.exec_module(module)
        self.change(module)


def _with_bytecode(loader: Any, bytecode: bytes) -> Any:
    """Gives a stock loader its first code without a look at the files."""

    def get_code(_: str) -> CodeType:
        del loader.get_code
        code: CodeType = marshal.loads(memoryview(bytecode)[16:])
        _imp._fix_co_filename(code, loader.path)  # type: ignore[attr-defined]
        return code

    if bytecode.startswith(MAGIC_NUMBER):
        loader.get_code = get_code
    return loader


def reuse(spec: ModuleSpec, module: ModuleType, prepare: Callable[[], None] = lambda: None) -> None:
    """Has the import run in a module object that exists already. A mere `find_spec` changes nothing."""
    loader: Any = spec.loader
    if isinstance(loader, ExtensionFileLoader):
        return

    def create_module(_: ModuleSpec) -> ModuleType:
        del loader.create_module
        prepare()
        # The edit may have turned a package into a plain module.
        vars(module).pop("__path__", None)
        _init_module_attrs(spec, module, override=True)
        return module

    loader.create_module = create_module


def _is_replaced(path: str) -> bool:
    """Whether a loaded extension's file has changed. A library's is taken to date from the engine's start."""
    return _changed_at(path) > _first_seen.get(path, _STARTED)


class KeptExtensionLoader(ExtensionFileLoader):
    """Gives an extension module back as it was."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return extensions[self.path]

    def exec_module(self, module: ModuleType) -> None:
        if _is_replaced(self.path):
            why = "its machine code has changed, and only a new cell can load that"
            raise ImportError(f"cannot import {self.name!r} again: {why}", name=self.name)


def spec_of(name: str, reply: gate.Reply) -> ModuleSpec | None:
    kind, role, is_package = reply.rest
    origin = os.fsdecode(reply.data)
    loader: Any
    if kind == gate.SUPPLIED:
        loader = SuppliedLoader(name, f"<module {name}>")
        loader.role = role
        loader.source = reply.content.decode().removeprefix("\ufeff")
        return ModuleSpec(name, loader, origin=loader.path, is_package=is_package)
    if kind == gate.SOURCE and role != gate.LIBRARY:
        loader = UserLoader(name, origin)
        loader.role = role
    elif kind == gate.SOURCE and name in loaded_before and is_edited(origin):
        loader = EditedLoader(name, origin)
    elif origin in extensions:
        loader = KeptExtensionLoader(name, origin)
    elif reply.content:
        loader = _with_bytecode(SourceFileLoader(name, origin), reply.content)
    else:
        loader = (SourceFileLoader, SourcelessFileLoader, ExtensionFileLoader)[kind](name, origin)
    if isinstance(loader, ExtensionFileLoader) and role != gate.LIBRARY:
        _first_seen.setdefault(origin, _changed_at(origin))
    folders = [origin.rpartition("/")[0]] if is_package else None
    return spec_from_file_location(name, origin, loader=loader, submodule_search_locations=folders)
