"""The syntax that `[language] restricted = true` refuses before anything runs."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

from . import names
from .scopes import Place, bound_name

# Syntax that a later Python adds is refused until it has been looked at and listed here.
_KNOWN_SYNTAX = frozenset(
    """
    Module Interactive Expression TypeIgnore
    FunctionDef AsyncFunctionDef ClassDef Return Delete Assign TypeAlias AugAssign AnnAssign For AsyncFor
    While If With AsyncWith Match Raise Try TryStar Assert Import ImportFrom Global Nonlocal Expr Pass
    Break Continue
    BoolOp NamedExpr BinOp UnaryOp Lambda IfExp Dict Set ListComp SetComp DictComp GeneratorExp Await
    Yield YieldFrom Compare Call FormattedValue Interpolation JoinedStr TemplateStr Constant Attribute
    Subscript Starred Name List Tuple Slice
    And Or Add Sub Mult MatMult Div Mod Pow LShift RShift BitOr BitXor BitAnd FloorDiv Invert Not UAdd USub
    Eq NotEq Lt LtE Gt GtE Is IsNot In NotIn
    comprehension ExceptHandler arguments arg keyword alias withitem match_case
    MatchValue MatchSingleton MatchSequence MatchMapping MatchClass MatchStar MatchAs MatchOr
    TypeVar ParamSpec TypeVarTuple
    """.split()
)


class Violation(NamedTuple):
    line: int
    offset: int  # in UTF-8 bytes from the start of the line, as `ast` counts
    message: str

    @classmethod
    def at(cls, place: Place, message: str) -> "Violation":
        node = place.node if hasattr(place.node, "lineno") else place.parent
        return cls(getattr(node, "lineno", 1), getattr(node, "col_offset", 0), message)


def violations(places: list[Place]) -> list[Violation]:
    """Every violation in a walked tree, in the order of the source."""
    found = {Violation.at(place, names.with_key(why)) for place in places for why in _refusals(place) if why}
    return sorted(found)


def _refusals(place: Place) -> Iterator[str | None]:
    node, parent, scope = place
    if type(node).__name__ not in _KNOWN_SYNTAX:
        yield f"{type(node).__name__} statements are not allowed."
    elif isinstance(node, ast.Name):
        if not (node.id == "__name__" and isinstance(node.ctx, ast.Load)):
            yield _variable(node.id, scope.is_class)
        if node.id in ("eval", "exec") and isinstance(node.ctx, ast.Load) and not scope.origins(node.id):
            yield names.refusal_of_builtin(node.id)
    elif isinstance(node, ast.Attribute):
        yield _attribute(node, parent)
    elif isinstance(node, (ast.Global, ast.Nonlocal)):
        yield from map(_variable, node.names)
    elif isinstance(node, ast.ImportFrom):
        if node.module != "__future__":
            yield _module(node.module or "")
    elif isinstance(node, ast.alias):
        yield _module(node.name) if isinstance(parent, ast.Import) else _imported(node.name)
        yield _variable(node.asname or "")
    elif isinstance(node, ast.pattern):
        yield from _pattern(node)
    elif name := bound_name(node):
        yield _variable(name, scope.is_class and isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)))


def _variable(name: str, in_class: bool = False) -> str | None:
    if names.is_private(name) and not (in_class and name in names.CLASS_MEMBERS):
        return names.private_variable(name)
    return None


def _attribute(node: ast.Attribute, parent: ast.AST) -> str | None:
    if isinstance(parent, ast.Call) and parent.func is node:
        owner = node.value
        on_super = isinstance(owner, ast.Call) and getattr(owner.func, "id", None) == "super"
        if node.attr == "__init__" or (on_super and node.attr in names.SPECIAL_METHODS):
            return None
    if isinstance(node.ctx, ast.Load):
        return names.refusal_of_read(node.attr)
    return names.refusal_of_attribute(node.attr)


def _module(dotted: str) -> str | None:
    if dotted.partition(".")[0] == "builtins":
        return '"builtins" is a reserved name.'
    return next(filter(None, map(_variable, dotted.split("."))), None)


def _imported(name: str) -> str | None:
    if name == "*":
        return '"*" imports are not allowed.'
    return _variable(name) or names.refusal_of_attribute(name)


def _pattern(node: ast.pattern) -> Iterator[str | None]:
    yield _variable(bound_name(node) or "")
    if isinstance(node, ast.MatchClass):
        yield from map(names.refusal_of_read, node.kwd_attrs)
    # A dotted name in a pattern has no room for a guard.
    for part in ast.iter_child_nodes(node):
        while isinstance(part, ast.Attribute):
            if part.attr in names.WATCHED_ATTRIBUTES:
                yield f'"{part.attr}" is not allowed in the dotted name of a pattern.'
            part = part.value
