//! RustPython lists the scopes in a block in one pass, and takes them from the list in another. The passes differ
//! on the order in three places, and on whether a comprehension awaits in a fourth. This makes them agree:
//!
//! ```text
//! [A for x in xs if B]          [.0 for x in xs if B for .0 in (A,)]
//! table[A] = B                  .0 = B; table[A] = .0; del .0
//! @A class C: ...               .0 = A; @.0 class C: ...; del .0
//! [x for x in xs if await y]    [x if True else await True for x in xs if await y]
//! ```

use std::cell::Cell;

use ast::helpers::any_over_expr;
use ast::visitor::transformer::{self, Transformer};
use ast::{Expr, ExprContext, Stmt};
use rustpython_vm::compiler::ast;

use super::nodes::{Place, always, assign, has_scope, if_block, is_scope, node, variable};

/// Counts the variables that it has made.
#[derive(Default)]
pub struct Reorder(Cell<usize>);

impl Reorder {
    pub fn has_changed(&self) -> bool {
        self.0.get() > 0
    }

    /// Leaves a new variable in the place of an expression.
    fn take(&self, at: &Place, expression: &mut Expr) -> (String, Expr) {
        let name = format!("early{}", self.0.replace(self.0.get() + 1));
        let taken = std::mem::replace(expression, variable(at, &name, ExprContext::Load));
        (name, taken)
    }

    fn mend_comprehension(
        &self,
        at: &Place,
        results: &mut [&mut Expr],
        clauses: &mut Vec<ast::Comprehension>,
    ) {
        let is_in = |results: &[&mut Expr], test: &dyn Fn(&Expr) -> bool| {
            results.iter().any(|result| any_over_expr(result, test))
        };
        // An assignment expression is not allowed where the result would go.
        if is_in_clauses(clauses, &is_scope)
            && is_in(results, &is_scope)
            && !is_in(results, &Expr::is_named_expr)
        {
            for result in results.iter_mut() {
                let (name, taken) = self.take(at, result);
                let iter =
                    node!(ExprTuple at at, elts: vec![taken], ctx: ExprContext::Load, parenthesized: true)
                        .into();
                let target = variable(at, &name, ExprContext::Store);
                clauses.push(
                    node!(Comprehension at at, target: target, iter: iter, ifs: Vec::new(), is_async: false),
                );
            }
        }
        if is_in_clauses(clauses, &Expr::is_await_expr) && !is_in(results, &Expr::is_await_expr) {
            let (test, body) = (Box::new(always(at)), Box::new(self.take(at, results[0]).1));
            let never = node!(ExprAwait at at, value: Box::new(always(at)));
            *results[0] = node!(ExprIf at at, test: test, body: body, orelse: Box::new(never.into())).into();
        }
    }
}

/// The first iterable belongs to the scope outside.
fn is_in_clauses(clauses: &[ast::Comprehension], test: &dyn Fn(&Expr) -> bool) -> bool {
    let later = clauses.iter().skip(1).map(|clause| &clause.iter);
    later.chain(clauses.iter().flat_map(|clause| &clause.ifs)).any(|part| any_over_expr(part, test))
}

impl Transformer for Reorder {
    fn visit_stmt(&self, statement: &mut Stmt) {
        transformer::walk_stmt(self, statement);
        let (at, early): (Place, Vec<&mut Expr>) = match statement {
            Stmt::Assign(old) if old.targets.iter().any(has_scope) && has_scope(&old.value) => {
                (node!(StmtPass at old), vec![&mut old.value])
            }
            Stmt::ClassDef(old) if old.decorator_list.iter().any(|one| has_scope(&one.expression)) => (
                node!(StmtPass at old),
                old.decorator_list.iter_mut().map(|one| &mut one.expression).collect(),
            ),
            _ => return,
        };
        let early: Vec<_> = early.into_iter().map(|expression| self.take(&at, expression)).collect();
        let targets = early.iter().map(|(name, _)| variable(&at, name, ExprContext::Del)).collect();
        let mut body: Vec<Stmt> = early.into_iter().map(|(name, taken)| assign(&at, &name, taken)).collect();
        body.extend([statement.clone(), node!(StmtDelete at at, targets: targets).into()]);
        *statement = if_block(&at, always(&at), body);
    }

    fn visit_expr(&self, expression: &mut Expr) {
        transformer::walk_expr(self, expression);
        let (at, mut results, clauses): (Place, Vec<&mut Expr>, _) = match expression {
            Expr::ListComp(old) => (node!(StmtPass at old), vec![&mut old.elt], &mut old.generators),
            Expr::SetComp(old) => (node!(StmtPass at old), vec![&mut old.elt], &mut old.generators),
            Expr::Generator(old) => (node!(StmtPass at old), vec![&mut old.elt], &mut old.generators),
            Expr::DictComp(old) => {
                (node!(StmtPass at old), vec![&mut old.key, &mut old.value], &mut old.generators)
            }
            _ => return,
        };
        self.mend_comprehension(&at, &mut results, clauses);
    }
}
