"""Builds the pieces of syntax that the transformer inserts."""

import ast
from typing import TypeVar

Node = TypeVar("Node", bound=ast.AST)


def copy_locations(new_node: ast.AST, old_node: ast.AST) -> None:
    """Puts `new_node`, and those of its children that have no place yet, where `old_node` is."""
    ast.copy_location(new_node, old_node)
    pending = list(ast.iter_child_nodes(new_node))
    while pending:
        child = pending.pop()
        if not hasattr(child, "lineno"):
            ast.copy_location(child, old_node)
            pending.extend(ast.iter_child_nodes(child))


def placed(new_node: Node, old_node: ast.AST) -> Node:
    copy_locations(new_node, old_node)
    return new_node


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def store(name: str) -> ast.Name:
    return ast.Name(name, ast.Store())


def call(guard: str, at: ast.AST, *args: ast.expr) -> ast.Call:
    return placed(ast.Call(load(guard), list(args), []), at)


def unpack_spec(target: ast.Tuple) -> ast.Dict:
    """The shape of a target: how many items it needs, and which of them are unpacked in turn."""
    children: list[ast.expr] = []
    starred = False
    for index, item in enumerate(target.elts):
        starred = starred or isinstance(item, ast.Starred)
        if isinstance(item, ast.Tuple):
            # After a star, only the distance from the end is known.
            position = index - len(target.elts) if starred else index
            children.append(ast.Tuple([ast.Constant(position), unpack_spec(item)], ast.Load()))
    return ast.Dict(
        [ast.Constant("childs"), ast.Constant("min_len")],
        [ast.Tuple(children, ast.Load()), ast.Constant(len(target.elts) - starred)],
    )


def preamble_length(body: list[ast.stmt]) -> int:
    """How many statements must stay first: the docstring and `from __future__` imports."""
    for index, statement in enumerate(body):
        value = statement.value if index == 0 and isinstance(statement, ast.Expr) else None
        is_docstring = isinstance(value, ast.Constant) and isinstance(value.value, str)
        if not (is_docstring or (isinstance(statement, ast.ImportFrom) and statement.module == "__future__")):
            return index
    return len(body)
