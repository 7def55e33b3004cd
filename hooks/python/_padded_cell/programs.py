"""Compiles and runs the host's code in `__main__`."""

from __future__ import annotations

import builtins
import os
import sys

from . import sizes
from .library import classes, figures, files, importer, policy, sources
from .talk import errors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType
    from typing import Any

    Source = str | bytes | CodeType | tuple[str, bytes]
    Home = tuple[bytes | None, bytes | None, list[str]]
    Request = tuple[str, Any, str | None, list[bytes] | None, str, int | None, bool, bool, Home | None]
else:
    CodeType = type((lambda: None).__code__)

_ONLY_AST = 0x400
_MAY_AWAIT = 0x2000
_COROUTINE = 0x80

main = type(sys)("__main__")
namespace = vars(main)
_count = 0
# The result of a run whose last value is too large to send.
LEFT_OUT = object()


def _new_name() -> str:
    global _count
    _count += 1
    return "<string>" if _count == 1 else f"<string-{_count}>"


def _defines_code(code: CodeType) -> bool:
    return CodeType in map(type, code.co_consts)


def _unmarshal(cache_tag: str, marshalled: bytes) -> CodeType:
    import marshal

    if policy.restricted:
        raise ValueError("the restricted language takes source, not a code object")
    if cache_tag != sys.implementation.cache_tag:
        raise ValueError(f"a code object of {cache_tag} cannot run on {sys.implementation.cache_tag}")
    code: CodeType = marshal.loads(marshalled)
    return code


def evaluate(source: str | CodeType | tuple[str, bytes]) -> Any:
    if isinstance(source, tuple):
        source = _unmarshal(*source)
    if isinstance(source, CodeType):
        return eval(source, namespace)
    source = source.lstrip(" \t")
    try:
        code = policy.compile_program(source, "<eval>", "eval")
        sources.evaluated = code, source
        return eval(code, namespace)
    except BaseException:
        sources.remember("<eval>", source)
        raise


def compile_once(source: str) -> CodeType:
    name = _new_name()
    sources.remember(name, source)
    try:
        return policy.compile_program(source, name, "eval")
    except SyntaxError:
        pass
    return policy.compile_program(source, name, "exec")


def execute(request: tuple[Any, str | None]) -> None:
    _execute(*request, wants_value=False)


def _execute(source: Source, name: str | None, wants_value: bool, may_await: bool = False) -> Any:
    if isinstance(source, (CodeType, tuple)):
        return evaluate(source)
    name = name or _new_name()
    if isinstance(source, bytes):
        source, namespace["__file__"] = sources.decode(source, name), name
    sources.remember(name, source)
    statements, expression = _split(source, name) if wants_value else (source, None)
    compile_part = _compile_awaiting if may_await and not policy.restricted else _compile
    codes = compile_part(statements, name, "exec")
    codes += compile_part(expression, name, "eval") if expression else []
    defines_code = any(map(_defines_code, codes))
    if may_have_class := defines_code and "class" in source:
        classes.add_source(name, source)
    try:
        value = _run_codes(codes)
    finally:
        if may_have_class:
            classes.note_made(namespace)
    # A long-lived cell would otherwise keep every line that it ever ran.
    if not defines_code:
        sources.forget(name)
    return value


def _compile(text: str, name: str, mode: str) -> list[CodeType]:
    return [policy.compile_program(text, name, mode)]


def _compile_awaiting(text: str, name: str, mode: str) -> list[CodeType]:
    if sys.implementation.name != "cpython":
        try:
            return _compile(text, name, mode)
        except SyntaxError:
            # RustPython makes a function of code that awaits, so the less of it the better.
            parts = sources.statements(text, name) if mode == "exec" else [text]
    else:
        parts = [text]
    return [compile(part, name, mode, _MAY_AWAIT, True) for part in parts]


def _run_codes(codes: list[CodeType]) -> Any:
    value = None
    for code in codes:
        if code.co_flags & _COROUTINE:
            from .awaiting import loop

            # All of them, for one that does not await may still start a task.
            return loop.run_codes(codes, namespace)
    for code in codes:
        value = eval(code, namespace)
    return value


def _split(source: str, name: str) -> tuple[str, str | None]:
    """Takes off a last statement that is an expression, as text that keeps its line and column."""
    body = compile(source, name, "exec", _ONLY_AST, True).body
    if not body or type(last := body[-1]).__name__ != "Expr":
        return source, None
    lines = [line.encode() for line in sources.lines(source)[: last.end_lineno]]
    lines[-1] = lines[-1][: last.end_col_offset]
    first, column = last.lineno - 1, last.col_offset
    statements = b"".join(lines[:first]) + lines[first][:column]
    text = b"".join([lines[first][column:], *lines[first + 1 :]]).decode()
    if first:
        text = "\n" * (first - 1) + f"(\n{' ' * column}{text}\n)"
    elif column or any(type(item).__name__ == "Starred" for item in getattr(last.value, "elts", ())):
        text = f"({' ' * (column - 1)}{text}\n)"
    return statements.decode().rstrip("\\\n \t") if column else statements.decode(), text


def _is_hidden(source: Source) -> bool:
    """Whether a semicolon follows the last statement."""
    if not isinstance(source, str) or ";" not in source:
        return False
    last = compile(source, "", "exec", _ONLY_AST, True).body[-1]
    rest: bytes = sources.lines(source)[last.end_lineno - 1].encode()[last.end_col_offset :]
    return rest.lstrip().startswith(b";")


def _print_each(source: str) -> None:
    """Runs each statement as Python's prompt does."""
    sources.remember(name := _new_name(), source)
    for code in [policy.compile_program(text, name, "single") for text in sources.statements(source, name)]:
        exec(code, namespace)
    if "_" in vars(builtins):
        policy.program_builtins["_"] = vars(builtins)["_"]


def _settle(
    form: str, name: str | None, file: bytes | None, folder: bytes | None, modules: list[str]
) -> str | None:
    """Makes this process that of `python main.py`, and gives the program's file."""
    if folder is not None:
        if "" in sys.path:
            sys.path.remove("")
        importer.put_first(folder.decode("utf-8", "surrogateescape"), modules)
        if file is None and form != "module":
            # Like `python -c`, it imports from whichever folder it has changed to.
            sys.path.append(sys.path[0])
            sys.path[0] = ""
        errors.first_folder = sys.path[0]
    if file is None:
        return None
    path = file.decode("utf-8", "surrogateescape")
    namespace.update(__file__=path, __cached__=None)
    errors.given_names[path] = name or path
    return path


def run(request: Request) -> Any:
    form, source, name, args, last_value, room, collects_files, is_notebook, home = request
    if form == "command":
        from . import listed

        return listed.run(*source)
    if form == "tests":
        from .grading import suite

        return suite.run_apart()
    to_exit, outer = home is not None, (figures.are_wanted, policy.is_notebook)
    figures.are_wanted, policy.is_notebook = collects_files, is_notebook
    file = _settle(form, name, *home) if home else None
    if args is not None or form != "code" or file:
        sys.argv = [name or (file or "-c").rpartition("/")[2], *map(os.fsdecode, args or ())]
    if form == "solution":
        from .grading import solution

        solution.run(source, file)
    if form == "together":
        from .grading import suite

        return suite.run_together(source, file)
    name, hook = file or name, sys.excepthook
    try:
        figures.start_run()
        if form == "module":
            value = _run_module(source)
        elif is_notebook:
            from . import notebook

            value = notebook.run(
                lambda: _execute(source, name, True, may_await=True), lambda: _is_hidden(source)
            )
        elif last_value == "print each" and isinstance(source, str) and form == "code":
            return _print_each(source)
        else:
            value = _execute(source, name, last_value != "discard")
        if last_value.startswith("print"):
            sys.displayhook(value)
            if value is not None:
                policy.program_builtins["_"] = value
        if last_value != "return" or value is None:
            return None
        return value if room is None or sizes.may_fit(value, room) else LEFT_OUT
    except BaseException as error:
        if to_exit and getattr(sys, "excepthook", hook) is not hook and not isinstance(error, SystemExit):
            errors.pass_to_hook(error)
        raise
    finally:
        if to_exit and hasattr(sys.modules.get("threading"), "_shutdown"):
            sys.modules["threading"]._shutdown()
        # Before the exit hooks, one of which closes every figure.
        if collects_files or is_notebook:
            figures.show_open()
        figures.are_wanted, policy.is_notebook = outer
        if to_exit and "atexit" in sys.modules:
            sys.modules["atexit"]._run_exitfuncs()
        if not to_exit:
            files.flush_all()


def _run_module(name: str) -> Any:
    import runpy

    if why := policy.asks_always and importer.refusal_of_import(name):
        raise ImportError(why, name=name)
    runpy._run_module_as_main(name)  # type: ignore[attr-defined]
