"""Turns the supervisor's answer to an import into a module spec."""

from __future__ import annotations

import _imp
import marshal
import os
from _frozen_importlib import ModuleSpec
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
    elif reply.content:
        loader = _with_bytecode(SourceFileLoader(name, origin), reply.content)
    else:
        loader = (SourceFileLoader, SourcelessFileLoader, ExtensionFileLoader)[kind](name, origin)
    folders = [origin.rpartition("/")[0]] if is_package else None
    return spec_from_file_location(name, origin, loader=loader, submodule_search_locations=folders)
