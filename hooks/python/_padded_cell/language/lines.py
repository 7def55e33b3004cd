"""Compiles a syntax tree so that tracebacks show the lines of its nodes.

RustPython puts everything that it compiles from a tree on line 1. There the tree goes through
text, and the line table of the result is then rewritten from the text's lines to the tree's.
"""

import ast
import marshal
from types import CodeType
from typing import Any

_PROBE = compile(ast.parse("\nprobe"), "<probe>", "exec")
_TREES_KEEP_LINES = any(line == 2 for _, _, line in _PROBE.co_lines())
_ROOTS = {"exec": "Module", "eval": "Expression", "single": "Interactive"}

# `ast.unparse` escapes NUL in literals, so in its text every NUL is one of our marks.
_MARK = "\0"
# Inside these, brackets and line breaks would change the meaning.
_VERBATIM = ("JoinedStr", "TemplateStr", "MatchValue", "MatchClass", "MatchMapping")
_NO_COLUMNS = 0x80 | 13 << 3


class _NoText(Exception):
    """The tree holds a name that source code cannot spell."""


def compile_tree(tree: ast.AST, filename: str, mode: str) -> CodeType:
    """Like `compile`, and never inherits this module's future features."""
    if not _TREES_KEEP_LINES and type(tree).__name__ == _ROOTS.get(mode):
        try:
            return _compile_through_text(tree, filename, mode)
        except _NoText:
            pass
    code: CodeType = compile(tree, filename, mode, dont_inherit=True)  # type: ignore[call-overload]
    return code


def _compile_through_text(tree: ast.AST, filename: str, mode: str) -> CodeType:
    if isinstance(tree, ast.Interactive):
        # Its statements would be written on one line, and "single" takes only one.
        tree = ast.Module([ast.If(ast.Constant(True), tree.body, [])] if tree.body[1:] else tree.body, [])
    text, lines = _lay_out(ast.unparse(_marked(tree, 1)))
    try:
        code = compile(text, filename, mode, dont_inherit=True)
    except SyntaxError as error:
        raise type(error)(error.msg, (filename, _line_of(error.lineno, lines), None, None)) from None
    # Only loading makes the interpreter read a line table again.
    loaded: CodeType = marshal.loads(marshal.dumps(_relocated(code, lines)))
    return loaded


def _mark(kind: str, line: int) -> ast.Name:
    return ast.Name(f"{_MARK}{kind}{line}{_MARK}", ast.Load())


def _marked(node: Any, line: int, verbatim: bool = False, subscript: bool = False) -> Any:
    """A copy of `node` with a mark before each statement and around each change of line."""
    if isinstance(node, list):
        copies = []
        for item in node:
            if isinstance(item, ast.stmt):
                copies.append(ast.Expr(_mark("=", getattr(item, "lineno", line))))
            copies.append(_marked(item, line, verbatim, subscript))
        return copies
    if not isinstance(node, ast.AST) or not node._fields or isinstance(node, ast.Constant):
        return node
    if isinstance(node, ast.FunctionDef) and not node.name.isidentifier():
        raise _NoText
    movable = (
        isinstance(node, ast.expr)
        and not (verbatim or isinstance(node, (ast.Starred, ast.Slice)))
        and not (subscript and isinstance(node, ast.Tuple))
        and isinstance(getattr(node, "ctx", ast.Load()), ast.Load)
    )
    own = getattr(node, "lineno", line) if movable or isinstance(node, ast.stmt) else line
    verbatim = verbatim or type(node).__name__ in _VERBATIM
    fields = {}
    for name, value in ast.iter_fields(node):
        if name == "orelse" and isinstance(node, ast.If) and [type(item) for item in value] == [ast.If]:
            fields[name] = [_marked_elif(value[0], own)]
        else:
            inside = name == "slice" or (subscript and isinstance(node, ast.Tuple))
            fields[name] = _marked(value, own, verbatim, inside)
    copy = type(node)(**fields)
    copy.lineno = own
    if isinstance(copy, ast.Slice) and not subscript:
        return _slice_object(copy)
    if movable and own != line:
        return ast.Call(_mark("(", own), [copy, _mark(")", line)], [])
    return copy


def _marked_elif(node: ast.If, line: int) -> ast.If:
    """A mark before it would turn `elif` into one more level of indentation, so mark its test."""
    copy: ast.If = _marked(node, line)
    copy.test = ast.Call(_mark("(", node.lineno), [copy.test, _mark(")", node.lineno)], [])
    return copy


def _slice_object(node: ast.Slice) -> ast.expr:
    """`a:b` as a value, spelt without the name `slice`, which the program may lack or rebind."""
    alias = ast.Subscript(ast.Attribute(ast.Tuple([], ast.Load()), "__class__", ast.Load()), node, ast.Load())
    return ast.Subscript(ast.Attribute(alias, "__args__", ast.Load()), ast.Constant(0), ast.Load())


def _lay_out(marked: str) -> tuple[str, list[int]]:
    """The text without its marks, and the tree's line for each of its lines."""
    rows: list[str] = []
    lines: list[int] = []
    line = 1
    for row in marked.split("\n"):
        head, *pieces = row.split(_MARK)
        if pieces and pieces[0].startswith("="):
            line = int(pieces[0][1:])
            continue
        for mark, rest in zip(pieces[::2], pieces[1::2], strict=True):
            rows.append(head + "(" if mark[0] == "(" else head.removesuffix(", "))
            lines.append(line)
            line, head = int(mark[1:]), rest[1:] if mark[0] == "(" else rest
        rows.append(head)
        lines.append(line)
    return "\n".join(rows) + "\n", lines


def _line_of(text_line: int | None, lines: list[int]) -> int:
    return lines[min(max(text_line or 1, 1), len(lines)) - 1] if lines else 1


def _relocated(code: CodeType, lines: list[int]) -> CodeType:
    """`code` with a line table in the format of CPython 3.11, without columns."""
    first = previous = 1 if code.co_name == "<module>" else _line_of(code.co_firstlineno, lines)
    table = bytearray()
    for start, end, text_line in code.co_lines():
        line = _line_of(text_line, lines) if text_line else previous
        units = (end - start) // 2
        for done in range(0, units, 8):
            table.append(_NO_COLUMNS | min(units - done, 8) - 1)
            step = abs(line - previous) << 1 | (line < previous)
            while step >= 64:
                table.append(64 | step & 63)
                step >>= 6
            table.append(step)
            previous = line
    constants = tuple(_relocated(c, lines) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_consts=constants, co_firstlineno=first, co_linetable=bytes(table))
