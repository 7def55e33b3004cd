"""The default policy: refuses what it does not know, and routes the rest through guards."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from _padded_cell.language import names

from ._nodes import Node, call, copy_locations, load, placed, preamble_length, store, unpack_spec

__all__ = ["RestrictingNodeTransformer", "copy_locations"]

ALLOWED_FUNC_NAMES = frozenset(f"__{name}__" for name in "init contains lt le eq ne gt ge".split())
FORBIDDEN_FUNC_NAMES = frozenset(("print", "printed", "builtins", "breakpoint"))
INSPECT_ATTRIBUTES = names.FRAME_ATTRIBUTES
IOPERATOR_TO_STR: dict[type[ast.operator], str] = {
    ast.Add: "+=",
    ast.Sub: "-=",
    ast.Mult: "*=",
    ast.MatMult: "@=",
    ast.Div: "/=",
    ast.FloorDiv: "//=",
    ast.Mod: "%=",
    ast.Pow: "**=",
    ast.LShift: "<<=",
    ast.RShift: ">>=",
    ast.BitAnd: "&=",
    ast.BitOr: "|=",
    ast.BitXor: "^=",
}


class PrintInfo:
    """Whether the module or function being visited uses `print` and `printed`."""

    def __init__(self) -> None:
        self.print_used = self.printed_used = False

    @contextmanager
    def new_print_scope(self) -> Iterator[None]:
        outer = self.print_used, self.printed_used
        self.print_used = self.printed_used = False
        try:
            yield
        finally:
            self.print_used, self.printed_used = outer


class RestrictingNodeTransformer(ast.NodeTransformer):
    """A policy. In a subclass, `visit_X` calls `node_contents_visit` to allow X, `not_allowed` to refuse."""

    def __init__(
        self,
        errors: list[str] | None = None,
        warnings: list[str] | None = None,
        used_names: dict[str, bool] | None = None,
    ) -> None:
        self.errors = [] if errors is None else errors
        self.warnings = [] if warnings is None else warnings
        self.used_names = {} if used_names is None else used_names
        self.print_info = PrintInfo()
        self._temporaries = 0

    # What a subclass builds on

    def error(self, node: ast.AST, info: str) -> None:
        self.errors.append(f"Line {getattr(node, 'lineno', None)}: {info}")

    def warn(self, node: ast.AST, info: str) -> None:
        self.warnings.append(f"Line {getattr(node, 'lineno', None)}: {info}")

    def node_contents_visit(self, node: Node) -> Node:
        """Allows `node`, and visits its children."""
        super().generic_visit(node)
        return node

    def not_allowed(self, node: ast.AST) -> None:
        self.error(node, f"{type(node).__name__} statements are not allowed.")

    def generic_visit(self, node: ast.AST) -> Any:
        self.warn(node, f"{type(node).__name__} statement is not known to RestrictedPython")
        self.not_allowed(node)

    def check_name(self, node: ast.AST, name: str | None, allow_magic_methods: bool = False) -> None:
        if name is None:
            return
        is_method = allow_magic_methods and name in ALLOWED_FUNC_NAMES and getattr(node, "col_offset", 0) > 0
        if names.is_private(name) and not is_method:
            self.error(node, names.private_variable(name))
        elif name.endswith("__roles__"):
            self.error(node, f'"{name}" is an invalid variable name because it ends with "__roles__".')
        elif name in FORBIDDEN_FUNC_NAMES:
            self.error(node, f'"{name}" is a reserved name.')

    def check_function_argument_names(
        self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
    ) -> None:
        given = node.args
        for parameter in (*given.posonlyargs, *given.args, given.vararg, given.kwarg, *given.kwonlyargs):
            if parameter:
                self.check_name(node, parameter.arg)

    def check_import_names(self, node: ast.Import | ast.ImportFrom) -> ast.AST:
        for alias in node.names:
            if alias.name == "*":
                self.error(node, '"*" imports are not allowed.')
            self.check_name(node, alias.name)
            self.check_name(node, alias.asname)
        return self.node_contents_visit(node)

    def gen_tmp_name(self) -> str:
        self._temporaries += 1
        return f"_tmp{self._temporaries - 1}"

    def gen_none_node(self) -> ast.Constant:
        return ast.Constant(None)

    def gen_del_stmt(self, name_to_del: str) -> ast.Delete:
        return ast.Delete([ast.Name(name_to_del, ast.Del())])

    def is_starred(self, ob: ast.AST) -> bool:
        return isinstance(ob, ast.Starred)

    def gen_unpack_spec(self, tpl: ast.Tuple) -> ast.Dict:
        return unpack_spec(tpl)

    def gen_unpack_wrapper(self, node: ast.stmt, target: ast.Tuple) -> tuple[ast.Name, ast.stmt]:
        """A temporary to assign in place of `target`, and the statement that unpacks it under guard."""
        temporary = self.gen_tmp_name()
        return placed(store(temporary), target), self._assign_from(temporary, [target], node)

    def guard_iter(self, node: ast.For | ast.AsyncFor | ast.comprehension) -> Any:
        self.node_contents_visit(node)
        if isinstance(node.target, ast.Tuple):
            spec = self.gen_unpack_spec(node.target)
            node.iter = call("_iter_unpack_sequence_", node.iter, node.iter, spec, load("_getiter_"))
        else:
            node.iter = call("_getiter_", node.iter, node.iter)
        return node

    def protect_unpack_sequence(self, target: ast.Tuple, value: ast.expr) -> ast.Call:
        return call("_unpack_sequence_", target, value, self.gen_unpack_spec(target), load("_getiter_"))

    def inject_print_collector(
        self, node: ast.Module | ast.FunctionDef | ast.AsyncFunctionDef, position: int = 0
    ) -> None:
        prints, reads = self.print_info.print_used, self.print_info.printed_used
        if prints or reads:
            collector = ast.Assign([store("_print")], ast.Call(load("_print_"), [load("_getattr_")], []))
            node.body.insert(position, placed(collector, node))
        if prints and not reads:
            self.warn(node, "Prints, but never reads 'printed' variable.")
        elif reads and not prints:
            self.warn(node, "Doesn't print, but reads 'printed' variable.")

    def _assign_from(self, temporary: str, targets: list[ast.expr], at: ast.stmt) -> ast.stmt:
        """Assigns a temporary to each target, unpacking it under guard, and then forgets it."""
        body: list[ast.stmt] = []
        for target in targets:
            value: ast.expr = load(temporary)
            if isinstance(target, ast.Tuple):
                value = self.protect_unpack_sequence(target, value)
            body.append(ast.Assign([target], value))
        return placed(ast.Try(body, [], [], [self.gen_del_stmt(temporary)]), at)

    # Syntax that needs no guard, and syntax that is refused

    def _allow(self, node: ast.AST) -> Any:
        return self.node_contents_visit(node)

    def _refuse(self, node: ast.AST) -> Any:
        self.not_allowed(node)

    visit_Expression = visit_Interactive = visit_Expr = visit_Load = visit_Store = visit_Del = _allow
    visit_Constant = visit_List = visit_Tuple = visit_Set = visit_Dict = visit_Starred = visit_Slice = _allow
    visit_JoinedStr = visit_FormattedValue = visit_TemplateStr = visit_Interpolation = _allow
    visit_UnaryOp = visit_UAdd = visit_USub = visit_Not = visit_Invert = _allow
    visit_BinOp = visit_Add = visit_Sub = visit_Mult = visit_MatMult = visit_Div = visit_FloorDiv = _allow
    visit_Mod = visit_Pow = visit_LShift = visit_RShift = visit_BitOr = visit_BitXor = visit_BitAnd = _allow
    visit_BoolOp = visit_And = visit_Or = visit_IfExp = visit_NamedExpr = _allow
    visit_Compare = visit_Eq = visit_NotEq = visit_Lt = visit_LtE = visit_Gt = visit_GtE = _allow
    visit_Is = visit_IsNot = visit_In = visit_NotIn = _allow
    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _allow
    visit_If = visit_While = visit_Break = visit_Continue = visit_Pass = visit_Delete = _allow
    visit_Try = visit_Raise = visit_Assert = visit_Return = visit_Yield = visit_YieldFrom = _allow
    visit_Global = visit_alias = visit_withitem = visit_arguments = visit_arg = visit_keyword = _allow

    visit_AsyncFunctionDef = visit_AsyncFor = visit_AsyncWith = visit_Await = _refuse
    visit_Nonlocal = visit_TryStar = _refuse

    # Expressions

    def visit_Name(self, node: ast.Name) -> Any:
        self.node_contents_visit(node)
        if isinstance(node.ctx, ast.Load):
            if node.id == "print":
                self.print_info.print_used = True
                return placed(ast.Attribute(load("_print"), "_call_print", ast.Load()), node)
            if node.id == "printed":
                self.print_info.printed_used = True
                return call("_print", node)
            self.used_names[node.id] = True
        self.check_name(node, node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        if names.is_private(node.attr):
            self.error(node, names.private_attribute(node.attr) + ".")
        if node.attr.endswith("__roles__"):
            self.error(node, f'"{node.attr}" is an invalid attribute name because it ends with "__roles__".')
        if node.attr in INSPECT_ATTRIBUTES:
            self.error(node, names.frame_attribute(node.attr))
        return self._guard_access(node, "_getattr_")

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        return self._guard_access(node, "_getitem_")

    def _guard_access(self, node: ast.Attribute | ast.Subscript, read_guard: str) -> ast.expr:
        self.node_contents_visit(node)
        if isinstance(node.ctx, ast.Load):
            key = ast.Constant(node.attr) if isinstance(node, ast.Attribute) else node.slice
            return call(read_guard, node, node.value, key)
        node.value = call("_write_", node.value, node.value)
        return node

    def visit_Call(self, node: ast.Call) -> Any:
        if isinstance(node.func, ast.Name) and node.func.id in ("exec", "eval"):
            self.error(node, names.refusal_of_builtin(node.func.id))
        self.node_contents_visit(node)
        if any(isinstance(a, ast.Starred) for a in node.args) or any(k.arg is None for k in node.keywords):
            node.args.insert(0, node.func)
            node.func = placed(load("_apply_"), node.func)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> Any:
        self.check_function_argument_names(node)
        return self.node_contents_visit(node)

    def visit_comprehension(self, node: ast.comprehension) -> Any:
        return self.guard_iter(node)

    # Statements

    def visit_Module(self, node: ast.Module) -> Any:
        self.node_contents_visit(node)
        self.inject_print_collector(node, preamble_length(node.body))
        return node

    def visit_Assign(self, node: ast.Assign) -> Any:
        self.node_contents_visit(node)
        first = node.targets[0]
        if len(node.targets) == 1 and isinstance(first, ast.Tuple):
            node.value = self.protect_unpack_sequence(first, node.value)
        elif any(isinstance(target, ast.Tuple) for target in node.targets):
            temporary = self.gen_tmp_name()
            targets, node.targets = node.targets, [placed(store(temporary), node)]
            return [node, self._assign_from(temporary, targets, node)]
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        self.node_contents_visit(node)
        if isinstance(node.target, ast.Name):
            symbol = ast.Constant(IOPERATOR_TO_STR[type(node.op)])
            value = call("_inplacevar_", node, symbol, load(node.target.id), node.value)
            return placed(ast.Assign([node.target], value), node)
        what = "attributes" if isinstance(node.target, ast.Attribute) else "object items and slices"
        self.error(node, f"Augmented assignment of {what} is not allowed.")
        return node

    def visit_For(self, node: ast.For) -> Any:
        return self.guard_iter(node)

    def visit_With(self, node: ast.With) -> Any:
        self.node_contents_visit(node)
        for index, item in reversed(list(enumerate(node.items))):
            if isinstance(target := item.optional_vars, ast.Tuple):
                # The items after this one may use its names, so they move inside.
                if later := node.items[index + 1 :]:
                    node.body = [placed(ast.With(later, node.body), node)]
                    del node.items[index + 1 :]
                item.optional_vars, unpacking = self.gen_unpack_wrapper(node, target)
                node.body.insert(0, unpacking)
        return node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> Any:
        self.node_contents_visit(node)
        self.check_name(node, node.name)
        return node

    def visit_Import(self, node: ast.Import) -> Any:
        return self.check_import_names(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> Any:
        return self.check_import_names(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        self.check_name(node, node.name, allow_magic_methods=True)
        self.check_function_argument_names(node)
        with self.print_info.new_print_scope():
            self.node_contents_visit(node)
            self.inject_print_collector(node, preamble_length(node.body))
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> Any:
        self.check_name(node, node.name)
        self.node_contents_visit(node)
        if any(keyword.arg == "metaclass" for keyword in node.keywords):
            self.error(node, 'The keyword argument "metaclass" is not allowed.')
        node.keywords.append(placed(ast.keyword("metaclass", load("__metaclass__")), node))
        return node
