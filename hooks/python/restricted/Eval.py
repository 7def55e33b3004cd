"""One expression, compiled once and evaluated against many sets of names."""

import ast
from collections.abc import Mapping
from types import CodeType
from typing import Any

from .compile import compile_restricted_eval
from .Guards import guarded_iter_unpack_sequence

default_guarded_getattr = getattr


def default_guarded_getitem(ob: Any, index: Any) -> Any:
    """A `_getitem_` that allows everything."""
    return ob[index]


def default_guarded_getiter(ob: Any) -> Any:
    """A `_getiter_` that allows everything."""
    return ob


class RestrictionCapableEval:
    """An expression that sees only `globals` and the names that it is given."""

    globals: dict[str, Any] = {"__builtins__": {}}
    rcode: CodeType | None = None
    ucode: CodeType | None = None
    used: tuple[str, ...] | None = None

    def __init__(self, expr: str) -> None:
        self.__name__ = expr.strip()
        self.expr = self.__name__.replace("\r", " ").replace("\n", " ")
        self.prepUnrestrictedCode()

    def prepRestrictedCode(self) -> None:
        if self.rcode is None:
            result = compile_restricted_eval(self.expr)
            if result.errors:
                raise SyntaxError(result.errors[0])
            self.rcode, self.used = result.code, tuple(result.used_names)

    def prepUnrestrictedCode(self) -> None:
        if self.ucode is None:
            tree = ast.parse(self.expr, "<string>", "eval")
            self.ucode = compile(self.expr, "<string>", "eval")
            if self.used is None:
                reads = (n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and type(n.ctx) is ast.Load)
                self.used = tuple(dict.fromkeys(reads))

    def eval(self, mapping: Mapping[str, Any]) -> Any:
        self.prepRestrictedCode()
        assert self.rcode is not None and self.used is not None
        namespace = {
            "_getattr_": default_guarded_getattr,
            "_getitem_": default_guarded_getitem,
            "_getiter_": default_guarded_getiter,
            "_iter_unpack_sequence_": guarded_iter_unpack_sequence,
            **self.globals,
        }
        for name in self.used:
            if name not in namespace:
                try:
                    namespace[name] = mapping[name]
                except KeyError:
                    pass  # The expression may bind it, or never reach it.
        return eval(self.rcode, namespace)

    def __call__(self, /, **names: Any) -> Any:
        return self.eval(names)
