//! Top-level `await`. RustPython allows it only in a function, so the code becomes one whose names are all global.

use std::cell::Cell;
use std::collections::BTreeSet;

use ast::visitor::transformer::{self, Transformer};
use ast::{Expr, Mod, Stmt};
use rustpython_vm::compiler::{ast, parser};

use super::nodes::node;

/// The body of a module that defines only that function. The code of an expression returns its value.
pub fn as_function(source: &str, mut tree: Mod) -> Option<Vec<Stmt>> {
    // Declaring a word that is no variable does no harm. `__class__` cannot be declared.
    let is_name = |word: &&str| *word != "__class__" && matches!(parse_word(word), Some(Expr::Name(_)));
    let words: BTreeSet<&str> =
        source.split(|c: char| c.is_ascii() && !c.is_alphanumeric() && c != '_').collect();
    let names: Vec<&str> = words.into_iter().filter(is_name).chain(["_"]).collect();
    let frame = parser::parse_module("async def f():\n global _").ok()?.into_syntax();
    let Some(Stmt::FunctionDef(mut function)) = frame.body.into_iter().next() else { return None };
    // The frame's own places lie in another text.
    let range = Default::default();
    (function.range, function.name.range, function.parameters.range) = (range, range, range);
    function.name.id = "<module>".into();
    let names = names.into_iter().map(|name| ast::Identifier::new(name, range)).collect();
    function.body = vec![node!(StmtGlobal at function, names: names).into()];
    let top_level = TopLevel::default();
    match &mut tree {
        Mod::Module(module) => top_level.visit_body(&mut module.body),
        Mod::Expression(last) => top_level.visit_expr(&mut last.body),
    }
    if top_level.leaves.get() {
        return None;
    }
    match tree {
        Mod::Module(module) => function.body.extend(module.body),
        Mod::Expression(last) => function.body.push(node!(StmtReturn at last, value: Some(last.body)).into()),
    }
    Some(vec![function.into()])
}

fn parse_word(word: &str) -> Option<Expr> {
    Some(*parser::parse_expression(word).ok()?.into_syntax().body)
}

/// Takes annotations off names, which could not be global with them.
#[derive(Default)]
struct TopLevel {
    /// Whether it has a `return` or a `yield`, which only the function would make valid.
    leaves: Cell<bool>,
}

impl Transformer for TopLevel {
    fn visit_expr(&self, expression: &mut Expr) {
        match expression {
            Expr::Lambda(_) => {}
            Expr::Yield(_) | Expr::YieldFrom(_) => self.leaves.set(true),
            _ => transformer::walk_expr(self, expression),
        }
    }

    fn visit_stmt(&self, statement: &mut Stmt) {
        match statement {
            Stmt::FunctionDef(_) | Stmt::ClassDef(_) => {}
            Stmt::Return(_) => self.leaves.set(true),
            Stmt::AnnAssign(old) => {
                *statement = match old.value.take() {
                    Some(value) => {
                        node!(StmtAssign at old, targets: vec![*old.target.clone()], value: value).into()
                    }
                    None => node!(StmtPass at old).into(),
                }
            }
            _ => transformer::walk_stmt(self, statement),
        }
    }
}
