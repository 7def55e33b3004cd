"""What the cell has been told of its policy. It shapes messages and names; the supervisor decides."""

from __future__ import annotations

import builtins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType
    from typing import Any

ok_posix_names: frozenset[str] | None = None
ok_sys_names: frozenset[str] | None = None
ok_modules: frozenset[str] | None = None
nok_builtin_names: frozenset[str] = frozenset()
restricted = False
is_subcell = False
# Whether the current run is a notebook's.
is_notebook = False
# Whether a program's import of a module that is already loaded must be put to the supervisor too.
asks_always = False
# The `__builtins__` of programs and of modules from `ok_path`.
program_builtins: dict[str, Any] = vars(builtins)
module_builtins: dict[str, Any] = vars(builtins)


def adopt(settings: dict[str, Any]) -> None:
    for key in ("ok_posix_names", "ok_sys_names", "ok_modules", "nok_builtin_names"):
        globals()[key] = None if settings[key] is None else frozenset(settings[key])
    global restricted, asks_always
    restricted, asks_always = settings["restricted"], settings["asks_always"]


def compile_program(source: str, name: str, mode: str) -> CodeType:
    if restricted:
        from ..language.guarded import compile_guarded

        return compile_guarded(source, name, mode)
    code: CodeType = compile(source, name, mode, 0, True)
    return code
