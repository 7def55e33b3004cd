//! RustPython compiles a `finally` block again at each `return`, `break` and `continue` that leaves through it,
//! and then loses count of the block's comprehensions, lambdas, functions and classes, or of what the block's
//! own exits must undo.
//!
//! Such a statement is rewritten so that nothing leaves through it. An exit is noted, and taken after the block:
//!
//! ```text
//! try:
//!     while True:
//!         for item in items:
//!             .value = x; .exit = 1; .loop = 1; break     # was `return x`
//!         else:
//!             .loop = 0                                   # and so before the loop's own `break`
//!         if .loop: break
//!         .exit = 0; break
//! finally:
//!     ...
//! if .exit == 1: return .value
//! ```
//!
//! Every way out of a loop sets its flag, so an exit that an exception has cancelled leaves no trace.

use ast::{Expr, ExprContext, Stmt};
use rustpython_vm::compiler::ast;

use super::nodes::{Place, always, assign, has_scope_or, if_block, node, variable};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    Return = 1,
    Break,
    Continue,
}

/// Says whether anything needed it.
pub fn rewrite(body: &mut Vec<Stmt>) -> bool {
    let mut count = 0;
    rewrite_block(body, &mut count);
    count > 0
}

/// The innermost first, as its exits are then those of the statement around it.
fn rewrite_block(block: &mut Vec<Stmt>, count: &mut usize) {
    for mut statement in std::mem::take(block) {
        blocks_of(&mut statement).into_iter().for_each(|inner| rewrite_block(inner, count));
        match statement {
            Stmt::Try(old) if is_fragile(&old.finalbody) => block.extend(rewrite_try(old, count)),
            other => block.push(other),
        }
    }
}

fn blocks_of(statement: &mut Stmt) -> Vec<&mut Vec<Stmt>> {
    match statement {
        Stmt::FunctionDef(ast::StmtFunctionDef { body, .. })
        | Stmt::ClassDef(ast::StmtClassDef { body, .. })
        | Stmt::With(ast::StmtWith { body, .. }) => vec![body],
        Stmt::For(ast::StmtFor { body, orelse, .. }) | Stmt::While(ast::StmtWhile { body, orelse, .. }) => {
            vec![body, orelse]
        }
        Stmt::If(ast::StmtIf { body, elif_else_clauses: others, .. }) => {
            others.iter_mut().map(|other| &mut other.body).chain([body]).collect()
        }
        Stmt::Match(ast::StmtMatch { cases, .. }) => cases.iter_mut().map(|case| &mut case.body).collect(),
        Stmt::Try(ast::StmtTry { body, handlers, orelse, finalbody, .. }) => {
            let handlers = handlers.iter_mut().map(|ast::ExceptHandler::ExceptHandler(one)| &mut one.body);
            handlers.chain([body, orelse, finalbody]).collect()
        }
        _ => Vec::new(),
    }
}

fn has_return(block: &mut [Stmt]) -> bool {
    block.iter_mut().any(|statement| match statement {
        Stmt::Return(_) => true,
        Stmt::FunctionDef(_) | Stmt::ClassDef(_) => false,
        other => blocks_of(other).into_iter().any(|inner| has_return(inner)),
    })
}

/// Whether a second copy of the block would be compiled wrongly.
fn is_fragile(block: &[Stmt]) -> bool {
    has_scope_or(block, |statement| matches!(statement, Stmt::Return(_) | Stmt::Break(_) | Stmt::Continue(_)))
}

fn rewrite_try(mut old: ast::StmtTry, count: &mut usize) -> Vec<Stmt> {
    let (original, last) = (old.clone(), std::mem::take(&mut old.finalbody));
    let mut maker = Maker { place: node!(StmtPass at old), number: *count, exits: Vec::new(), loops: 0 };
    let mut once = if old.handlers.is_empty() { old.body } else { vec![old.into()] };
    maker.note_exits(&mut once, &[]);
    if maker.exits.is_empty() {
        return vec![original.into()];
    }
    *count += 1;
    once.extend([maker.set("exit", 0), maker.leave()]);
    let at = &maker.place;
    let body =
        vec![node!(StmtWhile at at, test: Box::new(always(at)), body: once, orelse: Vec::new()).into()];
    let new = ast::StmtTry {
        body,
        handlers: Vec::new(),
        orelse: Vec::new(),
        finalbody: last,
        is_star: false,
        ..original
    };
    [new.into()].into_iter().chain(maker.exits.iter().map(|exit| maker.take(*exit))).collect()
}

struct Maker {
    /// Where the `try` stood, which is where the new nodes stand.
    place: Place,
    number: usize,
    exits: Vec<Exit>,
    loops: usize,
}

impl Maker {
    /// `flags` are those of the loops around the block, from the outermost inside the `try`.
    fn note_exits(&mut self, block: &mut Vec<Stmt>, flags: &[&str]) {
        for mut statement in std::mem::take(block) {
            match (&mut statement, flags.last()) {
                (Stmt::Return(ast::StmtReturn { value, .. }), _) => {
                    let value =
                        value.take().map_or(node!(ExprNoneLiteral at self.place).into(), |value| *value);
                    block.push(self.assign("value", value));
                    block.extend(flags.iter().map(|flag| self.set(flag, 1)));
                    block.extend(self.note(Exit::Return));
                }
                (Stmt::Break(_), None) => block.extend(self.note(Exit::Break)),
                (Stmt::Continue(_), None) => block.extend(self.note(Exit::Continue)),
                (Stmt::Break(_), Some(flag)) => block.extend([self.set(flag, 0), statement]),
                (
                    Stmt::For(ast::StmtFor { body, orelse, .. })
                    | Stmt::While(ast::StmtWhile { body, orelse, .. }),
                    _,
                ) => {
                    if !has_return(body) {
                        self.note_exits(orelse, flags);
                        block.push(statement);
                        continue;
                    }
                    self.loops += 1;
                    let flag = format!("loop{}.", self.loops);
                    self.note_exits(body, &[flags, &[&flag]].concat());
                    self.note_exits(orelse, flags);
                    orelse.insert(0, self.set(&flag, 0));
                    block
                        .extend([statement, if_block(&self.place, self.variable(&flag), vec![self.leave()])]);
                }
                (Stmt::FunctionDef(_) | Stmt::ClassDef(_), _) => block.push(statement),
                (other, _) => {
                    blocks_of(other).into_iter().for_each(|inner| self.note_exits(inner, flags));
                    block.push(statement);
                }
            }
        }
    }

    fn note(&mut self, exit: Exit) -> [Stmt; 2] {
        self.exits.extend(Some(exit).filter(|exit| !self.exits.contains(exit)));
        [self.set("exit", exit as u8), self.leave()]
    }

    fn leave(&self) -> Stmt {
        node!(StmtBreak at self.place).into()
    }

    fn take(&self, exit: Exit) -> Stmt {
        let at = &self.place;
        let statement = match exit {
            Exit::Return => node!(StmtReturn at at, value: Some(Box::new(self.variable("value")))).into(),
            Exit::Break => self.leave(),
            Exit::Continue => node!(StmtContinue at at).into(),
        };
        let (left, right) = (Box::new(self.variable("exit")), self.integer(exit as u8));
        let test = node!(ExprCompare at at, left: left, ops: Box::new([ast::CmpOp::Eq]), comparators: Box::new([right]));
        if_block(at, test.into(), vec![statement])
    }

    fn variable(&self, name: &str) -> Expr {
        variable(&self.place, &format!("{name}{}", self.number), ExprContext::Load)
    }

    fn integer(&self, number: u8) -> Expr {
        node!(ExprNumberLiteral at self.place, value: ast::Number::Int(number.into())).into()
    }

    fn assign(&self, name: &str, value: Expr) -> Stmt {
        assign(&self.place, &format!("{name}{}", self.number), value)
    }

    fn set(&self, name: &str, number: u8) -> Stmt {
        self.assign(name, self.integer(number))
    }
}
