//! RustPython's parser and compiler recurse without a bound, so source that nests too deeply is refused first.

use rustpython_vm::compiler::ast::token::TokenKind as Token;
use rustpython_vm::compiler::parser::{Mode, lexer::lex};

/// The first two are CPython's own.
const MAX_BRACKETS: usize = 200;
const MAX_INDENTS: usize = 99;
/// Operators, calls and attributes that each take the one before as their operand.
const MAX_CHAIN: usize = 6000;

pub enum TooDeep {
    Brackets,
    Indents,
    Chain,
}

pub fn check(source: &str) -> Result<(), TooDeep> {
    if source.len() <= MAX_BRACKETS {
        return Ok(());
    }
    // The chain in the present item, and that in the item around each open bracket.
    let (mut chain, mut outer, mut indents) = (0, Vec::new(), 0usize);
    let mut lexer = lex(source, Mode::Module);
    loop {
        match lexer.next_token() {
            Token::EndOfFile => return Ok(()),
            Token::Lpar | Token::Lsqb | Token::Lbrace => {
                chain += 1;
                outer.push(chain);
            }
            Token::Rpar | Token::Rsqb | Token::Rbrace => chain = outer.pop().unwrap_or(chain),
            Token::Indent => indents += 1,
            Token::Dedent => indents = indents.saturating_sub(1),
            Token::Comma | Token::Semi | Token::Newline | Token::And | Token::Or => {
                chain = outer.last().copied().unwrap_or(0);
            }
            Token::Lambda | Token::If | Token::Not | Token::Await | Token::Yield | Token::For => chain += 1,
            Token::Dot | Token::Tilde => chain += 1,
            token => chain += usize::from(token.as_binary_operator().is_some()),
        }
        match () {
            () if outer.len() > MAX_BRACKETS => return Err(TooDeep::Brackets),
            () if indents > MAX_INDENTS => return Err(TooDeep::Indents),
            () if chain > MAX_CHAIN => return Err(TooDeep::Chain),
            () => {}
        }
    }
}
