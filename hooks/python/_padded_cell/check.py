"""`supervisor check`: every violation of the policy that can be seen without running the code."""

import ast
import codecs
import io
import tokenize
import warnings
from collections.abc import Iterator
from typing import Any

from .language import names as language
from .language.formats import refusal_of_template
from .language.guarded import column
from .language.parse import parse, source_lines
from .language.rules import Violation, violations
from .language.scopes import Place, Scope, walk
from .library.names import hidden_in_os, hidden_in_sys

Rules = dict[str, Any]
Report = dict[str, list[Any]]

_BY_NAME = ("builtins.getattr", "builtins.hasattr", "builtins.setattr", "builtins.delattr")
_IMPORTERS = ("builtins.__import__", "importlib.import_module")
_LONGEST_ALIAS = 16
# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def check(source: bytes, filename: str, rules: Rules) -> Report:
    """The violations in `source`, with 1-based lines and columns, and the names that it reads."""
    try:
        text = _decode(source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            places = walk(parse(text, filename, "exec"))
            late = _compiler_errors(text, filename)
        found = set(_Checker(rules).violations(places))
    except SyntaxError as error:
        return _report([_syntax_error(error)], [])
    except (RecursionError, MemoryError):
        return _report([(1, 1, "The code is nested too deeply, or is too large, to be parsed.")], [])
    lines = source_lines(text)
    located = [(line, column(lines[line - 1], offset), why) for line, offset, why in found]
    used = {n.id for n, _, _ in places if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    return _report(located + late, sorted(used))


def _report(found: list[tuple[int, int, str]], used: list[str]) -> Report:
    listed = [{"line": line, "col": col, "message": why} for line, col, why in sorted(found)]
    return {"violations": listed, "used_names": used}


def _syntax_error(error: SyntaxError) -> tuple[int, int, str]:
    return max(error.lineno or 1, 1), max(error.offset or 1, 1), f"{type(error).__name__}: {error.msg}"


def _compiler_errors(text: str, filename: str) -> list[tuple[int, int, str]]:
    """Some mistakes, such as `return` outside a function, get past the parser."""
    try:
        compile(text, filename, "exec", dont_inherit=True)
    except SyntaxError as error:
        return [_syntax_error(error)]
    return []


def _encoding(source: bytes) -> tuple[str, bytes]:
    """The encoding that a byte-order mark or a coding line names, and the bytes after the mark."""
    for mark, encoding in _WIDE_MARKS:
        if source.startswith(mark):
            return encoding, source[len(mark) :]
    # Bytes that are not valid are reported later, with their place.
    head = b"\n".join(source.splitlines()[:2]).decode(errors="replace").replace("\0", " ")
    try:
        encoding, _ = tokenize.detect_encoding(io.BytesIO(head.encode("ascii", "ignore")).readline)
    except (LookupError, UnicodeError) as error:
        raise SyntaxError(f"the coding line cannot be followed: {error}") from None
    return ("utf-8", source[3:]) if source.startswith(codecs.BOM_UTF8) else (encoding, source)


def _decode(source: bytes) -> str:
    encoding, source = _encoding(source)
    try:
        text = source.decode(encoding)
        text.encode()
    except UnicodeDecodeError as error:
        why = f"byte {source[error.start]:#04x} is not valid {encoding}; save the file as UTF-8"
        raise _error_after(source[: error.start].decode(encoding, "replace"), why) from None
    except (LookupError, UnicodeError):
        raise SyntaxError(f"{encoding} is not an encoding for source code") from None
    if "\0" in text:
        raise _error_after(text[: text.index("\0")], "source code cannot contain null bytes")
    return "\n".join(source_lines(text))


def _error_after(before: str, message: str) -> SyntaxError:
    lines = source_lines(before)
    return SyntaxError(message, (None, len(lines), len(lines[-1]) + 1, None))


def _literal(nodes: list[ast.expr], index: int) -> str | None:
    node = nodes[index] if index < len(nodes) else None
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _refusal_of_literal_template(template: str | None) -> str | None:
    try:
        return refusal_of_template(template or "")
    except ValueError:
        return None


class _Checker:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.restricted: bool = rules["restricted"]
        self.meanings: dict[tuple[str, Scope], set[str]] = {}

    def violations(self, places: list[Place]) -> Iterator[Violation]:
        if self.restricted:
            yield from violations(places)
        for place in places:
            yield from (Violation.at(place, why) for why in self.refusals(place) if why)

    def refusals(self, place: Place) -> Iterator[str | None]:
        node, parent, scope = place
        if isinstance(node, ast.Name):
            if isinstance(node.ctx, ast.Load) and not scope.origins(node.id):
                yield from self.member("builtins", node.id)
        elif isinstance(node, ast.Attribute):
            if isinstance(node.ctx, ast.Load):
                yield from self.members(node.value, node.attr, scope)
        elif isinstance(node, ast.alias):
            if isinstance(parent, ast.Import):
                yield self.module(node.name)
            elif isinstance(parent, ast.ImportFrom) and parent.module and not parent.level:
                yield from self.member(parent.module, node.name)
        elif isinstance(node, ast.ImportFrom):
            if node.module and not node.level:
                yield self.module(node.module)
        elif isinstance(node, ast.Call):
            yield from self.call(node, scope)

    def module(self, dotted: str) -> str | None:
        refusal: str | None = self.rules["refusal_of_import"](dotted)
        return refusal

    def members(self, owner: ast.expr, name: str, scope: Scope) -> Iterator[str | None]:
        for path in self.paths(owner, scope):
            yield from self.member(path, name)

    def member(self, module: str, name: str) -> Iterator[str | None]:
        if name == "*":
            return
        if module in ("os", "posix") and hidden_in_os(name, self.rules["ok_posix_names"]):
            yield f'"{module}.{name}" is not in ok_posix_names.'
        elif module == "sys" and hidden_in_sys(name, self.rules["ok_sys_names"]):
            yield f'"sys.{name}" is not in ok_sys_names.'
        elif module == "builtins":
            if name in self.rules["nok_builtin_names"]:
                yield f'The builtin "{name}" is in nok_builtin_names.'
            if self.restricted and name in language.REFUSED_BUILTINS:
                yield language.with_key(language.refusal_of_builtin(name))

    def call(self, node: ast.Call, scope: Scope) -> Iterator[str | None]:
        """What a call will be refused for, where its arguments are literals."""
        for callee in self.paths(node.func, scope):
            if callee in _IMPORTERS and (module := _literal(node.args, 0)) and module[0] != ".":
                yield self.module(module)
            # With a default, getattr only asks whether the name is there.
            if callee == "builtins.getattr" and len(node.args) == 2 and (name := _literal(node.args, 1)):
                yield from self.members(node.args[0], name, scope)
            if self.restricted:
                yield from (language.with_key(why) for why in self.named(callee, node.args) if why)
        method = node.func
        if self.restricted and isinstance(method, ast.Attribute) and method.attr in ("format", "format_map"):
            if why := _refusal_of_literal_template(_literal([method.value], 0)):
                yield language.with_key(why)

    def named(self, callee: str, args: list[ast.expr]) -> Iterator[str | None]:
        """The default guards' verdicts on attributes that are named in strings."""
        if callee in _BY_NAME and (name := _literal(args, 1)):
            if callee.endswith(("setattr", "delattr")):
                yield language.refusal_of_attribute(name)
            elif not (callee.endswith("hasattr") and name in language.SPECIAL_METHODS):
                yield language.refusal_of_read(name)
        elif callee == "operator.attrgetter":
            for index in range(len(args)):
                yield from map(language.refusal_of_read, (_literal(args, index) or "").split("."))
        elif callee == "operator.methodcaller":
            yield language.refusal_of_read(_literal(args, 0) or "")
        elif callee in ("builtins.str.format", "builtins.str.format_map"):
            yield _refusal_of_literal_template(_literal(args, 0))

    def paths(self, node: ast.expr, scope: Scope, depth: int = 0) -> set[str]:
        """The dotted paths, from a module down, that an expression may stand for."""
        if depth > _LONGEST_ALIAS:
            return set()
        if isinstance(node, ast.Attribute):
            inner = self.paths(node.value, scope, depth + 1)
            # `os.path.os` and `shutil.sys` are those modules again.
            return {node.attr if node.attr in ("os", "sys") else f"{path}.{node.attr}" for path in inner}
        if isinstance(node, ast.Call) and self.paths(node.func, scope, depth + 1).intersection(_IMPORTERS):
            return {module} if (module := _literal(node.args, 0)) else set()
        if not isinstance(node, ast.Name):
            return set()
        key = (node.id, scope)
        if key not in self.meanings:
            self.meanings[key] = set()  # Ends a cycle of aliases.
            origins = scope.origins(node.id)
            found = set() if origins else {f"builtins.{node.id}"}
            for origin, where in origins:
                if isinstance(origin, str):
                    found.add(origin)
                elif origin:
                    found |= self.paths(origin, where, depth + 1)
            # Nothing that is checked lies deeper, and `a = a.b` many times over would multiply them.
            self.meanings[key] = {path for path in found if path.count(".") <= 2}
        return self.meanings[key]
