"""Parses source into the same syntax tree on every engine.

RustPython's `ast.parse` drops the `=` of `f"{x=}"`, replaces lone surrogates, puts every definition in
column 0, and applies a coding line to text that is already decoded.
"""

import ast
import re
from importlib.util import decode_source

_IS_FAITHFUL = "x=" in ast.dump(ast.parse("f'{x=}'"), annotate_fields=False)
_CODING = re.compile(r"\A((?:[ \t\f]*(?:#.*)?\n)??[ \t\f]*#.*?)coding(?=[:=])")
_DEBUG_SIGN = re.compile(r"(?:[\s),]|#.*\n)*=(?:\s|#.*\n)*")
_REPLACED = re.compile(r"\\\\|\\(?:u|U0000)(?i:(d[89a-f]..|fffd))|(\ufffd)")


def source_lines(source: str) -> list[str]:
    """Splits where the parser does, which `str.splitlines` does not."""
    return source.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def parse(source: str | bytes | bytearray, filename: str, mode: str) -> ast.AST:
    """Like `ast.parse`."""
    if _IS_FAITHFUL:
        return ast.parse(source, filename, mode)
    text = source if isinstance(source, str) else _decode(bytes(source))
    text = _CODING.sub(r"\1CODING", "\n".join(source_lines(text)))
    try:
        tree = ast.parse(text, filename, mode)
    except SyntaxError as error:
        raise _compiler_error(text, filename, mode) or error from None
    lines = text.encode().split(b"\n")
    for node in ast.walk(tree):
        if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)):
            line = lines[node.lineno - 1]
            node.col_offset = len(line) - len(line.lstrip())
        elif isinstance(node, ast.JoinedStr):
            _widen_texts(node)
            node.values = [part for value in node.values for part in _with_label(value, lines)]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and "\ufffd" in node.value:
            node.value = _with_surrogates(node.value, _between(lines, _start(node), _end(node)))
    return tree


def _decode(source: bytes) -> str:
    try:
        return decode_source(source)
    except (LookupError, UnicodeError) as error:
        raise SyntaxError(str(error)) from None


def _compiler_error(text: str, filename: str, mode: str) -> SyntaxError | None:
    """The compiler words and places a mistake as CPython does more often than the parser."""
    try:
        compile(text, filename, mode, dont_inherit=True)
    except SyntaxError as error:
        return error
    return None


def _start(node: ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _end(node: ast.expr) -> tuple[int, int]:
    return node.end_lineno or node.lineno, node.end_col_offset or 0


def _between(lines: list[bytes], start: tuple[int, int], end: tuple[int, int]) -> str:
    rows = lines[start[0] - 1 : end[0]]
    rows[-1] = rows[-1][: end[1]]
    return b"\n".join(rows)[start[1] :].decode()


def _widen_texts(node: ast.JoinedStr) -> None:
    """Text that was joined from several literals has the place of the first alone."""
    for part, end in zip(node.values, [*map(_start, node.values[1:]), _end(node)], strict=False):
        if isinstance(part, ast.Constant):
            part.end_lineno, part.end_col_offset = max(end, _end(part))


def _with_label(field: ast.expr, lines: list[bytes]) -> list[ast.expr]:
    """`{x=}` is the text `x=` and then `{x!r}`."""
    if isinstance(field, ast.FormattedValue):
        if sign := _DEBUG_SIGN.match(_between(lines, _end(field.value), _end(field))):
            label = _between(lines, _start(field), _end(field.value))[1:] + re.sub("#.*", "", sign[0])
            if field.conversion == -1 and field.format_spec is None:
                field.conversion = ord("r")
            return [ast.copy_location(ast.Constant(label), field), field]
    return [field]


def _with_surrogates(value: str, literal: str) -> str:
    """Gives each U+FFFD in `value` the character that `literal` spells there."""
    spelt = [chr(int(m[1], 16)) if m[1] else m[2] for m in _REPLACED.finditer(literal) if m[1] or m[2]]
    pieces = value.split("\ufffd")
    if len(spelt) + 1 != len(pieces):
        return value
    return "".join(piece + character for piece, character in zip(pieces, [*spelt, ""], strict=True))
