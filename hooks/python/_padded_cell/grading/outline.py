"""Reads the tests' source: which statements are tests, and which functions and classes hold more."""

from __future__ import annotations

from ..library import policy, sources

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from types import CodeType
    from typing import Any

    Edit = tuple[int, int, str]

# What the edited source calls. In the restricted language no name may start with `_`.
START, LEFT, RIGHT, DONE, STAR, SET = map("padded_cell_{}".format, "start left right done star set".split())

_ONLY_AST = 0x400
_FUNCTIONS = ("FunctionDef", "AsyncFunctionDef")
_DEFINITIONS = (*_FUNCTIONS, "ClassDef")
_MAY_TEST = ("Assert", "Expr", "For", "While", "If", "With", "Try", "TryStar", "Match")
_BLOCKS = ("body", "handlers", "cases", "orelse", "finalbody")
_SIGNS = {"Eq": "==", "NotEq": "!=", "Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Is": "is"}
_SIGNS.update(IsNot="is not", In="in", NotIn="not in")
_MAX_NAME = 100


def _kind(node: object) -> str:
    return type(node).__name__


def within(node: Any) -> Iterator[Any]:
    """A statement and those inside it."""
    yield node
    for block in _BLOCKS:
        for inner in getattr(node, block, ()):
            yield from within(inner)


def future_imports(body: list[Any]) -> str:
    """As text that can go before a line."""
    imports = [node for node in body if _kind(node) == "ImportFrom" and node.module == "__future__"]
    return "".join(f"from __future__ import {alias.name};" for node in imports for alias in node.names)


def _nodes(node: Any) -> Iterator[Any]:
    yield node
    for field in node._fields:
        value = getattr(node, field, None)
        for inner in value if type(value) is list else [value]:
            if hasattr(inner, "_fields"):
                yield from _nodes(inner)


def _words(node: Any) -> set[str]:
    """The names and attributes in a statement."""
    return {getattr(each, "id", None) or getattr(each, "attr", "") for each in _nodes(node)}


def _called(node: Any) -> Any:
    return node.value.func if _kind(node) == "Expr" and _kind(node.value) == "Call" else None


def _is_literal(node: Any) -> bool:
    kind = _kind(node)
    if kind in ("List", "Tuple", "Set", "Dict"):
        return all(map(_is_literal, node.values if kind == "Dict" else node.elts))
    return _is_literal(node.operand) if kind == "UnaryOp" else kind == "Constant"


def _is_main_guard(node: Any) -> bool:
    is_comparison = _kind(node) == "If" and _kind(node.test) == "Compare" and not node.orelse
    return (
        is_comparison
        and getattr(node.test.left, "id", None) == "__name__"
        and _kind(node.test.ops[0]) == "Eq"
    )


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if type(constant) is type(code):
            yield from _names_in(constant)


class Outline:
    def __init__(self, source: str, file: str, modules: set[str]) -> None:
        self._lines = [line.encode() for line in sources.lines(source)]
        self._tree = compile(b"".join(self._lines).decode(), file, "exec", _ONLY_AST, True)
        self._file, self._modules = file, modules
        self._checkers: set[str] = set()
        body = self._tree.body
        # Those that the source passes its own arguments to.
        self.helpers = self._find_helpers(body)
        # The names of the test functions and methods, as far as the source shows them.
        self.defined = [name for node in body for name in self._tests_defined_by(node)]
        self._future = future_imports(body)
        # Whether it imports anything but the solution.
        self.has_imports = False
        # The lines of calls that are statements of their own, and so are made for their effects.
        self.lines_of_calls: set[int] = set()
        # Each with its name if it is a test.
        self.steps: list[tuple[str | None, CodeType]] = []
        self._add_steps(body, 0, "")
        self.mentioned = {name for _, code in self.steps for name in _names_in(code)}

    def patched_names(self) -> set[str]:
        """The names that strings end in, as the target of `mock.patch` does."""
        nodes = _nodes(self._tree) if "patch" in self.mentioned else ()
        texts = [node.value for node in nodes if _kind(node) == "Constant" and type(node.value) is str]
        return {text.rpartition(".")[2] for text in texts if "." in text}

    def has_plain_defaults(self, code: CodeType | None) -> bool:
        """Whether it is the code of a function in the source whose defaults are all literals."""
        line = code.co_firstlineno if code and code.co_filename == self._file else 0
        functions = [node for node in _nodes(self._tree) if _kind(node) in (*_FUNCTIONS, "Lambda")]
        found = [f.args for f in functions if [*getattr(f, "decorator_list", ()), f][0].lineno == line]
        defaults = [value for args in found for value in args.defaults + args.kw_defaults if value]
        return bool(found) and all(map(_is_literal, defaults))

    def is_read(self, name: str) -> bool:
        """Whether the source uses the variable without having imported it by name."""
        nodes = list(_nodes(self._tree))
        is_imported = any(_kind(node) == "alias" and name in (node.name, node.asname) for node in nodes)
        return not is_imported and any(getattr(node, "id", None) == name for node in nodes)

    def _find_helpers(self, body: list[Any]) -> set[str]:
        functions = [node for node in body if _kind(node) in _FUNCTIONS and node.name.startswith("test")]
        with_parameters = {node.name for node in functions if node.args.args}
        calls = (_called(inner) for node in body for inner in within(node)) if with_parameters else ()
        return with_parameters.intersection(getattr(called, "id", None) for called in calls)

    def _tests_defined_by(self, node: Any) -> list[str]:
        if _kind(node) in _FUNCTIONS:
            return [node.name] if node.name.startswith("test") and node.name not in self.helpers else []
        if _kind(node) != "ClassDef" or not (node.name.startswith("Test") or node.bases):
            return []
        methods = [inner.name for inner in node.body if _kind(inner) in _FUNCTIONS]
        return [f"{node.name}.{name}" for name in methods if name.startswith("test")]

    def _can_fail(self, node: Any) -> bool:
        if any(_kind(inner) in ("Assert", "Raise") for inner in within(node)):
            return True
        words = _words(node)
        is_check = any(word.startswith("assert") or word in ("raises", "fail", "exit") for word in words)
        return is_check or not self._checkers.isdisjoint(words)

    def _starts_tests(self, node: Any) -> bool:
        """Whether it would run what is run later anyway."""
        if not self.defined or _kind(node) in _DEFINITIONS:
            return False
        if _is_main_guard(node) or getattr(_called(node), "id", None) in self.defined:
            return True
        words = _words(node) if _kind(node) == "Expr" else set()
        return "main" in words and not words.isdisjoint(("unittest", "pytest"))

    def _add_steps(self, body: list[Any], line: int, opening: str) -> None:
        # Statements that share a line stay together, and so do those that only set up.
        groups: list[tuple[str | None, int, list[Any]]] = []
        for node in body:
            shares_line = bool(groups) and node.lineno <= line
            if not shares_line and (self._starts_tests(node) or _is_main_guard(node) and not opening):
                self._compile(groups, opening)
                if not self.defined and node.body[0].lineno > node.test.end_lineno:
                    self._add_steps(node.body, node.body[0].lineno - 1, "if 1:")
                elif not self.defined:
                    self._compile([(self._name(node), line, [node])], "")
            else:
                name = self._name(node)
                if shares_line or groups and not name and not groups[-1][0]:
                    groups[-1] = groups[-1][0] or name, groups[-1][1], [*groups[-1][2], node]
                else:
                    groups.append((name, line, [node]))
            line = node.end_lineno
        self._compile(groups, opening)

    def _name(self, node: Any) -> str | None:
        kind = _kind(node)
        if kind in _DEFINITIONS and self._can_fail(node) and kind != "ClassDef":
            self._checkers.add(node.name)
        if kind not in _MAY_TEST or not self._can_fail(node):
            return None
        text = self._lines[node.lineno - 1][node.col_offset :].decode().strip()
        return f"line {node.lineno}: {text if len(text) <= _MAX_NAME else text[: _MAX_NAME - 3] + '...'}"

    def _compile(self, groups: list[tuple[str | None, int, list[Any]]], opening: str) -> None:
        """Takes the groups out of their list. Each keeps its lines."""
        for name, start, nodes in groups:
            lines = self._lines[start : nodes[-1].end_lineno]
            edits = [edit for node in nodes for inner in within(node) for edit in self._edits(inner)]
            for line, column, text in sorted(edits, reverse=True):
                old = lines[line - 1 - start]
                lines[line - 1 - start] = old[:column] + text.encode() + old[column:]
            # `from __future__` takes the first line, and the opening of a block the one before the block.
            lead = self._future * (start > 1) + "\n" * (start - 1) + opening + "\n" if start else ""
            source = lead + b"".join(lines).decode()
            self.steps.append((name, policy.compile_program(source, self._file, "exec")))
        groups.clear()

    def _edits(self, node: Any) -> list[Edit]:
        """The texts to put in, each with its line and column."""
        kind = _kind(node)
        if kind == "Import" or kind == "ImportFrom":
            imported = [alias.name for alias in node.names] if kind == "Import" else [node.module]
            self.has_imports |= imported != ["solution"]
        if kind == "Assert":
            is_all = _kind(node.test) == "BoolOp" and _kind(node.test.op) == "And"
            tests = [
                test for test in (node.test.values if is_all else [node.test]) if _kind(test) == "Compare"
            ]
            sides = [(_SIGNS[_kind(t.ops[0])], t.left, *t.comparators) for t in tests if len(t.ops) == 1]
            done = [(node.end_lineno, node.end_col_offset, f";{DONE}()")] * bool(sides)
            return [edit for each in sides for edit in _around(*each)] + done
        if getattr(_called(node), "attr", "").startswith("assert"):
            args = node.value.args[:2]
            return [] if len(args) < 2 or "Starred" in map(_kind, args) else _around("", *args)
        if _called(node) and not any(_kind(arg) == "Call" and arg.args for arg in node.value.args):
            self.lines_of_calls.update(range(node.lineno, node.end_lineno + 1))
        if kind in ("Assign", "AugAssign"):
            wholes = node.targets if kind == "Assign" else [node.target]
            targets = [target for whole in wholes for target in getattr(whole, "elts", [whole])]
            return [edit for target in targets if _kind(target) == "Attribute" for edit in _watching(target)]
        if kind == "ImportFrom" and node.names[0].name == "*" and not node.level:
            if node.module.partition(".")[0] in self._modules:
                return self._in_place_of(node, f"{STAR}({node.module!r}")
        return []

    def _in_place_of(self, node: Any, call: str) -> list[Edit]:
        """The statement stays as the call's last argument, in quotes."""
        return [
            (node.lineno, node.col_offset, f'{call}, """'),
            (node.end_lineno, node.end_col_offset, '""")'),
        ]


def _watching(target: Any) -> list[Edit]:
    """An assignment to an attribute may patch a library."""
    owner = target.value
    if getattr(owner, "id", None) == "self":
        return []
    return [
        (owner.lineno, owner.col_offset, f"{SET}("),
        (owner.end_lineno, owner.end_col_offset, f", {target.attr!r})"),
    ]


def _around(sign: str, left: Any, right: Any) -> list[Edit]:
    return [
        (left.lineno, left.col_offset, f" {LEFT}({START}({not _is_literal(right)}), {sign!r}, ("),
        (left.end_lineno, left.end_col_offset, "))"),
        (right.lineno, right.col_offset, f" {RIGHT}(("),
        (right.end_lineno, right.end_col_offset, "))"),
    ]
