"""`[language] restricted = true`: compiles guarded code, and supplies the builtins that it needs.

This shapes the language that authors write in. The kernel is the boundary.
"""

import ast
from types import CodeType

from . import guards
from .formats import refusal_of_template
from .lines import compile_tree
from .names import WATCHED_ATTRIBUTES, is_private
from .parse import parse, source_lines
from .rules import Violation, violations
from .scopes import Place, walk

_GUARDS = {
    "_view_": guards.View,
    "_write_": guards.writable,
    "_vet_": guards.vetted,
    "_pattern_": guards.check_pattern,
}
_IMPORTED = "_imported_"
# The interpreter looks these up by itself. Guarded code cannot spell them.
_MACHINERY = ("__build_class__", "__debug__", "__import__", "__name__")


def compile_guarded(source: str | ast.AST, filename: str, mode: str) -> CodeType:
    """Like `compile`, but a violation raises SyntaxError. A tree is rewritten in place."""
    tree = source if isinstance(source, ast.AST) else parse(source, filename, mode)
    places = walk(tree)
    if found := violations(places):
        raise _syntax_error(found, filename, source)
    rewritten = {place.scope.node for place in places if _add_guard(place)}
    for node in rewritten:
        if isinstance(node, ast.ClassDef):
            _declare_guards(node)
    if isinstance(source, ast.AST) or rewritten:
        return compile_tree(tree, filename, mode)
    code: CodeType = compile(source, filename, mode, dont_inherit=True)
    return code


def guarded_builtins(base: dict[str, object]) -> dict[str, object]:
    """The `__builtins__` of guarded code, from those that the policy leaves."""
    result = {
        name: guards.BUILTINS.get(name, value)
        for name, value in base.items()
        if name in _MACHINERY or not is_private(name)
    }
    return {**result, **_GUARDS}


def _syntax_error(found: list[Violation], filename: str, source: str | ast.AST) -> SyntaxError:
    message = "\n".join(f"Line {line}: {why}" for line, _, why in found)
    line, offset, _ = found[0]
    if not isinstance(source, str):
        return SyntaxError(message, (filename, line, None, None))
    text = source_lines(source)[line - 1]
    return SyntaxError(message, (filename, line, column(text, offset), text))


def column(line: str, offset: int) -> int:
    """The 1-based column, in characters, of an offset in UTF-8 bytes."""
    return len(line.encode()[:offset].decode(errors="ignore")) + 1


def _add_guard(place: Place) -> bool:
    """Rewrites one node if it needs a guard, and says whether it did."""
    node, parent, _ = place
    if isinstance(node, ast.Attribute):
        return _guard_attribute(node)
    if isinstance(node, ast.ImportFrom):
        return _guard_import(node, parent)
    if isinstance(node, ast.match_case) and isinstance(parent, ast.Match):
        return _guard_case(node, parent)
    return False


def _declare_guards(node: ast.ClassDef) -> None:
    """A metaclass supplies the namespace of a class body, so our names must bypass it."""
    imported = {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and n.id.startswith(_IMPORTED)}
    declaration = ast.copy_location(ast.Global([*_GUARDS, *sorted(imported)]), node)
    node.body.insert(ast.get_docstring(node, clean=False) is not None, declaration)


def _call(guard: str, at: ast.AST, *args: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(_name(guard, ast.Load(), at), list(args), []), at)


def _name(name: str, context: ast.expr_context, at: ast.AST) -> ast.Name:
    return ast.copy_location(ast.Name(name, context), at)


def _guard_attribute(node: ast.Attribute) -> bool:
    if node.attr in WATCHED_ATTRIBUTES:
        if isinstance(node.ctx, ast.Load) and _is_plain_template(node.value):
            return False
        node.value = _call("_view_", node, node.value)
    elif isinstance(node.ctx, ast.Load):
        return False
    else:
        node.value = _call("_write_", node, node.value)
    return True


def _is_plain_template(node: ast.expr) -> bool:
    try:
        return (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and not refusal_of_template(node.value)
        )
    except ValueError:
        return False


def _guard_import(node: ast.ImportFrom, parent: ast.AST) -> bool:
    """A watched name is imported under a private one, and bound only once it has been vetted."""
    added: list[ast.stmt] = []
    for number, alias in enumerate(node.names):
        if alias.name in WATCHED_ATTRIBUTES:
            target = _name(alias.asname or alias.name, ast.Store(), node)
            alias.asname = f"{_IMPORTED}{number}"
            added.append(ast.Assign([target], _call("_vet_", node, _name(alias.asname, ast.Load(), node))))
            added.append(ast.Delete([_name(alias.asname, ast.Del(), node)]))
    if added:
        block = next(v for _, v in ast.iter_fields(parent) if isinstance(v, list) and node in v)
        after = block.index(node) + 1
        block[after:after] = [ast.copy_location(statement, node) for statement in added]
    return bool(added)


def _guard_case(node: ast.match_case, parent: ast.Match) -> bool:
    """Before a class pattern goes `case _ if _pattern_(...)`, which checks it and never matches."""
    added = False
    for part in ast.walk(node.pattern):
        if isinstance(part, ast.MatchClass) and (part.patterns or WATCHED_ATTRIBUTES & set(part.kwd_attrs)):
            keywords = ast.Tuple([ast.Constant(name) for name in part.kwd_attrs], ast.Load())
            check = _call("_pattern_", part, part.cls, ast.Constant(len(part.patterns)), keywords)
            anything, nothing = ast.copy_location(ast.MatchAs(None, None), part), ast.Pass()
            case = ast.match_case(anything, ast.fix_missing_locations(check), [nothing])
            ast.copy_location(nothing, part)
            parent.cases.insert(parent.cases.index(node), case)
            added = True
    return added
