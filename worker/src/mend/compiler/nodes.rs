//! Searching a syntax tree, and making new nodes for it.

use ast::visitor::{self, Visitor};
use ast::{Expr, ExprContext, Stmt};
use rustpython_vm::compiler::ast;

/// Makes a node at the place of another.
macro_rules! node {
    ($kind:ident at $other:expr $(, $field:ident: $value:expr)* $(,)?) => {
        ast::$kind { node_index: Default::default(), range: $other.range, $($field: $value),* }
    };
}
pub(super) use node;

/// Where new nodes stand in the source.
pub type Place = ast::StmtPass;

/// No program can spell its name.
pub fn variable(at: &Place, name: &str, context: ExprContext) -> Expr {
    node!(ExprName at at, id: format!(".{name}").into(), ctx: context).into()
}

pub fn assign(at: &Place, name: &str, value: Expr) -> Stmt {
    node!(StmtAssign at at, targets: vec![variable(at, name, ExprContext::Store)], value: Box::new(value))
        .into()
}

pub fn always(at: &Place) -> Expr {
    node!(ExprBooleanLiteral at at, value: true).into()
}

pub fn if_block(at: &Place, test: Expr, body: Vec<Stmt>) -> Stmt {
    node!(StmtIf at at, test: Box::new(test), body: body, elif_else_clauses: Vec::new()).into()
}

pub fn is_scope(expression: &Expr) -> bool {
    use Expr::{DictComp, Generator, Lambda, ListComp, SetComp};
    matches!(expression, Lambda(_) | Generator(_) | ListComp(_) | SetComp(_) | DictComp(_))
}

pub fn has_scope(expression: &Expr) -> bool {
    ast::helpers::any_over_expr(expression, &is_scope)
}

/// Whether a block holds, at any depth, a scope or such a statement.
pub fn has_scope_or(block: &[Stmt], is_wanted: fn(&Stmt) -> bool) -> bool {
    struct Search(fn(&Stmt) -> bool, bool);
    impl Visitor<'_> for Search {
        fn visit_stmt(&mut self, statement: &Stmt) {
            let is_scope = matches!(statement, Stmt::FunctionDef(_) | Stmt::ClassDef(_) | Stmt::TypeAlias(_));
            self.1 |= is_scope || self.0(statement);
            visitor::walk_stmt(self, statement);
        }

        fn visit_expr(&mut self, expression: &Expr) {
            self.1 |= has_scope(expression);
        }
    }
    let mut search = Search(is_wanted, false);
    search.visit_body(block);
    search.1
}
