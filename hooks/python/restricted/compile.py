"""The `compile_restricted` family."""

import ast
import os
import warnings
from collections.abc import Sequence
from types import CodeType
from typing import Any, NamedTuple

from _padded_cell.language.lines import compile_tree
from _padded_cell.language.parse import parse

from .transformer import RestrictingNodeTransformer

Source = str | bytes | bytearray | ast.Module | ast.Expression | ast.Interactive
Filename = str | bytes | os.PathLike[Any]
Policy = type[RestrictingNodeTransformer] | None


class CompileResult(NamedTuple):
    code: CodeType | None
    errors: tuple[str, ...]
    warnings: Sequence[str]
    used_names: dict[str, bool]


def _describe(error: SyntaxError) -> str:
    statement = error.text.strip() if error.text else None
    return f"Line {error.lineno}: {type(error).__name__}: {error.msg} at statement: {statement!r}"


def _parse(source: Source, filename: str, mode: str) -> ast.AST:
    if isinstance(source, ast.AST):
        return source
    # Engines and versions disagree on how to report this.
    if "\0" in source if isinstance(source, str) else 0 in source:
        raise SyntaxError("source code string cannot contain null bytes")
    return parse(source, filename, mode)


def _compile(
    source: Source, filename: Filename, mode: str, flags: int, dont_inherit: bool, policy: Policy
) -> CompileResult:
    if policy is None:
        return CompileResult(compile(source, filename, mode, flags, dont_inherit), (), [], {})
    if not issubclass(policy, RestrictingNodeTransformer):
        raise TypeError("Unallowed policy provided for RestrictedPython")
    if not isinstance(source, (str, bytes, bytearray, ast.Module, ast.Expression, ast.Interactive)):
        raise TypeError(f'Not allowed source type: "{type(source).__name__}".')
    filename = os.fsdecode(filename)
    try:
        tree = _parse(source, filename, mode)
    except SyntaxError as error:
        return CompileResult(None, (_describe(error),), [], {})
    errors: list[str] = []
    notes: list[str] = []
    used_names: dict[str, bool] = {}
    policy(errors, notes, used_names).visit(tree)
    code = None if errors else compile_tree(ast.fix_missing_locations(tree), filename, mode)
    return CompileResult(code, tuple(errors), notes, used_names)


def compile_restricted_exec(
    source: Source,
    filename: Filename = "<string>",
    flags: int = 0,
    dont_inherit: bool = False,
    policy: Policy = RestrictingNodeTransformer,
) -> CompileResult:
    """Compiles a module."""
    return _compile(source, filename, "exec", flags, dont_inherit, policy)


def compile_restricted_eval(
    source: Source,
    filename: Filename = "<string>",
    flags: int = 0,
    dont_inherit: bool = False,
    policy: Policy = RestrictingNodeTransformer,
) -> CompileResult:
    """Compiles an expression."""
    return _compile(source, filename, "eval", flags, dont_inherit, policy)


def compile_restricted_single(
    source: Source,
    filename: Filename = "<string>",
    flags: int = 0,
    dont_inherit: bool = False,
    policy: Policy = RestrictingNodeTransformer,
) -> CompileResult:
    """Compiles one interactive statement."""
    return _compile(source, filename, "single", flags, dont_inherit, policy)


def compile_restricted_function(
    p: str,
    body: Source,
    name: str,
    filename: Filename = "<string>",
    globalize: list[str] | None = None,
    flags: int = 0,
    dont_inherit: bool = False,
    policy: Policy = RestrictingNodeTransformer,
) -> CompileResult:
    """Compiles a module that defines `name(p)`. The names in `globalize` are global in its body."""
    try:
        parsed = _parse(body, "<func code>", "exec")
    except SyntaxError as error:
        return CompileResult(None, (_describe(error),), (), {})
    module = parse(f"def function({p}): pass", "<func wrapper>", "exec")
    assert isinstance(module, ast.Module)
    function = module.body[0]
    if len(module.body) != 1 or not isinstance(function, ast.FunctionDef):
        raise SyntaxError(f"{p!r} is not a list of parameters")
    if isinstance(parsed, ast.Expression):
        statements: list[ast.stmt] = [ast.copy_location(ast.Expr(parsed.body), parsed.body)]
    elif isinstance(parsed, (ast.Module, ast.Interactive)):
        statements = parsed.body
    else:
        raise TypeError(f'Not allowed source type: "{type(body).__name__}".')
    declarations: list[ast.stmt] = [ast.Global(list(globalize))] if globalize else []
    function.name = name
    function.body = declarations + statements or function.body
    return _compile(ast.fix_missing_locations(module), filename, "exec", flags, dont_inherit, policy)


def compile_restricted(
    source: Source,
    filename: Filename = "<unknown>",
    mode: str = "exec",
    flags: int = 0,
    dont_inherit: bool = False,
    policy: Policy = RestrictingNodeTransformer,
) -> CodeType:
    """Like `compile`: returns the code, or raises SyntaxError with the tuple of errors."""
    if mode not in ("exec", "eval", "single"):
        raise TypeError(f"unknown mode {mode!r}")
    result = _compile(source, filename, mode, flags, dont_inherit, policy)
    for note in result.warnings:
        warnings.warn(note, SyntaxWarning, stacklevel=2)
    if result.code is None:
        raise SyntaxError(result.errors)
    return result.code
