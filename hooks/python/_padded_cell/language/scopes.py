"""Walks a syntax tree without recursion, and works out what each name is bound to."""

import ast
from collections.abc import Iterator
from typing import NamedTuple

# What a name was bound to: the dotted path of an import, an expression, or something unknown.
Origin = str | ast.expr | None

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_TYPE_PARAMETERS = ("TypeVar", "TypeVarTuple", "ParamSpec")
_NAMED = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.ExceptHandler, ast.MatchAs, ast.MatchStar)


class Scope:
    """The names that a module, class, function or comprehension binds."""

    def __init__(self, node: ast.AST, parent: "Scope | None") -> None:
        self.node = node
        self.parent = parent
        self.module: Scope = parent.module if parent else self
        self.bindings: dict[str, list[tuple[Origin, Scope]]] = {}
        self.globals: set[str] = set()

    @property
    def is_class(self) -> bool:
        return isinstance(self.node, ast.ClassDef)

    def bind(self, name: str, origin: Origin) -> None:
        owner = self.module if name in self.globals else self
        owner.bindings.setdefault(name, []).append((origin, self))

    def origins(self, name: str) -> list[tuple[Origin, "Scope"]]:
        """Every binding that a read of `name` here may see. None at all means a builtin."""
        scope: Scope | None = self
        while scope:
            if name in scope.globals:
                return self.module.bindings.get(name, [])
            if name in scope.bindings and (scope is self or not scope.is_class):
                return scope.bindings[name]
            scope = scope.parent
        return []


class Place(NamedTuple):
    node: ast.AST
    parent: ast.AST
    scope: Scope


def walk(tree: ast.AST) -> list[Place]:
    """Every node of `tree`, parents first. The scopes are complete when this returns."""
    places = []
    pending = [Place(tree, tree, Scope(tree, None))]
    while pending:
        place = pending.pop()
        places.append(place)
        _record(place)
        pending.extend(reversed(list(_children(place))))
    return places


def _children(place: Place) -> Iterator[Place]:
    node, parent, scope = place
    opens_scope = isinstance(node, (*_FUNCTIONS, ast.ClassDef, *_COMPREHENSIONS))
    inner = Scope(node, scope) if opens_scope else scope
    for field, value in ast.iter_fields(node):
        if field == "ctx":
            continue
        outside = field in ("decorator_list", "bases", "keywords", "returns")
        here = scope if outside else inner
        # Defaults, annotations and the first iterable are evaluated in the enclosing scope.
        if (isinstance(node, ast.arguments) and field.endswith("defaults")) or isinstance(node, ast.arg):
            here = scope.parent or scope
        elif field == "iter" and isinstance(parent, _COMPREHENSIONS) and parent.generators[0] is node:
            here = scope.parent or scope
        for child in value if isinstance(value, list) else (value,):
            if isinstance(child, ast.AST):
                yield Place(child, node, here)


def bound_name(node: ast.AST) -> str | None:
    """The name that a definition, parameter, handler or pattern binds."""
    if isinstance(node, _NAMED) or type(node).__name__ in _TYPE_PARAMETERS:
        return getattr(node, "name", None)
    if isinstance(node, ast.arg):
        return node.arg
    return node.rest if isinstance(node, ast.MatchMapping) else None


def _record(place: Place) -> None:
    node, parent, scope = place
    if isinstance(node, ast.Name):
        if isinstance(node.ctx, ast.Store):
            _record_assignment(node.id, parent, scope)
    elif isinstance(node, ast.Global):
        scope.globals.update(node.names)
    elif isinstance(node, ast.Import):
        for alias in node.names:
            top = alias.name.partition(".")[0]
            scope.bind(alias.asname or top, alias.name if alias.asname else top)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            scope.bind(alias.asname or alias.name, None if node.level else f"{node.module}.{alias.name}")
    elif name := bound_name(node):
        scope.bind(name, None)


def _record_assignment(name: str, parent: ast.AST, scope: Scope) -> None:
    value = parent.value if isinstance(parent, (ast.Assign, ast.AnnAssign, ast.NamedExpr)) else None
    if isinstance(parent, ast.NamedExpr):
        while scope.parent and isinstance(scope.node, _COMPREHENSIONS):
            scope = scope.parent
    # `eval = eval` still reads the builtin.
    if not (isinstance(value, ast.Name) and value.id == name):
        scope.bind(name, value)
