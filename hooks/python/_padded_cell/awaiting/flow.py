"""Follows a value through containers, local names and arguments, to an `await` or a `return`."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from types import FrameType, ModuleType
from typing import Any

AWAITED, RETURNED = "awaited", "returned"

# These take awaitables first, whatever they belong to. `run` and the like do so only if they are asyncio's.
_TAKERS = {"create_task", "ensure_future", "run_until_complete", "run_coroutine_threadsafe"}
_TAKERS_OF_ASYNCIO = ("as_completed", "gather", "run", "shield", "wait", "wait_for")
_PASSERS = {"dict", "enumerate", "iter", "list", "reversed", "set", "tuple", "zip"}
_ADDERS = {"add", "append", "extend", "insert"}
_GETTERS = {"items", "pop", "values"}
_HOLDERS = (ast.Starred, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.ListComp, ast.SetComp, ast.DictComp)
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


def name_of(node: ast.AST) -> str | None:
    return getattr(node, "id", None) or getattr(node, "attr", None)


def value_of(frame: FrameType, node: ast.AST) -> Any:
    """Of a name, or of a name in a module. It runs none of the program's code."""
    if isinstance(node, ast.Name):
        return frame.f_locals.get(node.id, frame.f_globals.get(node.id))
    owner = value_of(frame, node.value) if isinstance(node, ast.Attribute) else None
    return vars(owner).get(name_of(node)) if isinstance(owner, ModuleType) else None  # type: ignore[arg-type]


class Flow:
    """Where a value goes, alone or inside containers."""

    def __init__(self, frame: FrameType, parents: dict[ast.AST, ast.AST]) -> None:
        self.frame, self.parents = frame, parents
        self.seen: set[ast.AST] = set()

    def of(self, node: ast.AST) -> Iterator[str]:
        if node in self.seen:
            return
        self.seen.add(node)
        parent: Any = self.parents[node]
        is_value = getattr(parent, "value", None) is node
        if isinstance(parent, ast.Await):
            yield AWAITED
        elif isinstance(parent, (*_HOLDERS, ast.GeneratorExp, ast.BinOp)):
            yield from self.of(parent)
        elif isinstance(parent, ast.IfExp) and parent.test is not node:
            yield from self.of(parent)
        elif isinstance(parent, ast.Subscript) and is_value:
            yield from self.of(parent)
        elif isinstance(parent, ast.Attribute) and parent.attr in _GETTERS:
            yield from self.of(self.parents[parent]) if _is_called(parent, self.parents[parent]) else ()
        elif isinstance(parent, (ast.Assign, ast.AnnAssign, ast.AugAssign, ast.NamedExpr)) and is_value:
            for target in getattr(parent, "targets", None) or [parent.target]:  # type: ignore[union-attr]
                yield from self.into(target, parent)
            yield from self.of(parent) if isinstance(parent, ast.NamedExpr) else ()
        elif isinstance(parent, (ast.For, ast.comprehension)) and parent.iter is node:
            yield from self.uses(
                parent.target, parent if isinstance(parent, ast.For) else self.parents[parent]
            )
        elif isinstance(parent, (ast.Return, ast.Lambda)):
            yield from () if isinstance(self.scope(node), ast.AsyncFunctionDef) else [RETURNED]
        elif isinstance(parent, ast.Call) and node in parent.args:
            yield from self.argument(parent, parent.args.index(node))

    def argument(self, call: ast.Call, position: int) -> Iterator[str]:
        name, found, asyncio = name_of(call.func), value_of(self.frame, call.func), sys.modules["asyncio"]
        is_asyncios = any(found is getattr(asyncio, taker) for taker in _TAKERS_OF_ASYNCIO)
        # In another function the import may be one that this frame cannot see.
        is_asyncios |= name in _TAKERS_OF_ASYNCIO and name_of(getattr(call.func, "value", call)) == "asyncio"
        if is_asyncios or name in _TAKERS:
            yield from [AWAITED] if position == 0 or name == "gather" or found is asyncio.gather else ()
        elif isinstance(call.func, ast.Name) and name in _PASSERS:
            yield from self.of(call)
        elif isinstance(call.func, ast.Attribute) and name in _ADDERS:
            yield from self.into(call.func.value, call)
        elif isinstance(call.func, ast.Name):
            for node in self.parents:
                if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)) and node.name == name:
                    parameter = [*[*node.args.posonlyargs, *node.args.args][position:], node.args.vararg][0]
                    uses = _loads(node, {parameter.arg}) if parameter else []
                    yield from (fate for use in uses for fate in self.of(use) if fate == AWAITED)

    def into(self, target: ast.AST, where: Any) -> Iterator[str]:
        """Follows the names that are bound at `where`, until its own block binds them again."""
        while isinstance(target, ast.Subscript):
            target = target.value
        names, later = _names(target), _statements_after(where, self.parents[where])
        again = [node for node in later if isinstance(node, ast.Assign) and names & _names(node.targets[0])]
        for use in _loads(self.scope(where), names):
            if _start_of(use) >= end_of(where) and (not again or _start_of(use) < end_of(again[0])):
                yield from self.of(use)

    def uses(self, target: ast.AST, within: ast.AST) -> Iterator[str]:
        for use in _loads(within, _names(target)):
            yield from self.of(use)

    def scope(self, node: ast.AST) -> ast.AST:
        while node in self.parents and not isinstance(node := self.parents[node], _FUNCTIONS):
            pass
        return node


def _is_called(node: ast.AST, parent: ast.AST) -> bool:
    return isinstance(parent, ast.Call) and parent.func is node


def _statements_after(node: ast.AST, parent: ast.AST) -> list[ast.AST]:
    blocks = [part for _, part in ast.iter_fields(parent) if isinstance(part, list) and node in part]
    return blocks[0][blocks[0].index(node) + 1 :] if blocks else []


def _start_of(node: Any) -> tuple[int, int]:
    return node.lineno, node.col_offset


def end_of(node: Any) -> tuple[int, int]:
    return node.end_lineno, node.end_col_offset


def _names(target: ast.AST) -> set[str]:
    if isinstance(target, (ast.Tuple, ast.List)):
        return {name for part in target.elts for name in _names(part)}
    return {target.id} if isinstance(target, ast.Name) else set()


def _loads(within: ast.AST, names: set[str]) -> Iterator[ast.Name]:
    """Also in inner functions, unless one has a variable of its own with that name."""
    for node in ast.iter_child_nodes(within):
        if isinstance(node, ast.Name) and node.id in names and isinstance(node.ctx, ast.Load):
            yield node
        yield from _loads(node, names - _own_names(node) if isinstance(node, _FUNCTIONS) else names)


def _own_names(function: ast.AST) -> set[str]:
    nodes = list(ast.walk(function))
    bound = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    return bound | {node.arg for node in nodes if isinstance(node, ast.arg)}
