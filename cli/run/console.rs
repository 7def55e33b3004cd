//! A prompt with line editing. The editor runs in the supervisor, since a cell has no terminal.

use std::path::Path;

use anyhow::Result;
use padded_cell::{Cell, LastValue, Program, Status};
use rustyline::error::ReadlineError;
use rustyline::{Cmd, DefaultEditor, KeyCode, KeyEvent, Modifiers};

use super::{files, report};
use crate::say;

pub fn main(new_cell: impl Fn() -> Result<Cell>, out: Option<&Path>) -> Result<i32> {
    let (mut cell, mut editor) = (new_cell()?, DefaultEditor::new()?);
    editor.bind_sequence(KeyEvent(KeyCode::Tab, Modifiers::NONE), Cmd::Insert(1, "    ".into()));
    say(format_args!("Python in a padded cell, on {}. Ctrl-D leaves.", cell.policy().engine()));
    while let Some(source) = read_statement(&mut editor)? {
        let program = Program::code(source).host_streams().last_value(LastValue::Print);
        let outcome = cell.run(if out.is_some() { program } else { program.without_files() })?;
        report(&outcome);
        out.iter().try_for_each(|folder| files::save(&outcome.files, folder))?;
        let asked_to_exit = outcome.error.as_ref().is_some_and(|error| error.is_a("SystemExit"));
        match outcome.status {
            _ if asked_to_exit => return Ok(outcome.exit_code),
            _ if cell.is_alive() => {}
            Status::Ok | Status::Error => return Ok(outcome.exit_code),
            _ => {
                say("that cell has ended; this is a new one");
                cell = new_cell()?;
            }
        }
    }
    Ok(0)
}

/// `None` at the end of input.
fn read_statement(editor: &mut DefaultEditor) -> Result<Option<String>> {
    let mut source = String::new();
    loop {
        let line = match editor.readline(if source.is_empty() { ">>> " } else { "... " }) {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => {
                source.clear();
                continue;
            }
            Err(ReadlineError::Eof) => return Ok(Some(source).filter(|source| !source.is_empty())),
            Err(error) => return Err(error.into()),
        };
        editor.add_history_entry(&line)?;
        if source.is_empty() && line.trim().is_empty() {
            continue;
        }
        source += &line;
        source.push('\n');
        if is_complete(&source) {
            return Ok(Some(source));
        }
    }
}

/// Whether no bracket, string or block is still open. A block ends with an empty line.
fn is_complete(source: &str) -> bool {
    let (mut rest, mut depth, mut code) = (source, 0, String::new());
    while let Some(next) = rest.chars().next() {
        let length = match next {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '\'' | '"' => {
                let Some(length) = string_length(rest) else { return false };
                code.push('"');
                length
            }
            _ => {
                depth += i32::from("([{".contains(next)) - i32::from(")]}".contains(next));
                code.extend((next != '\n' || depth <= 0).then_some(next));
                next.len_utf8()
            }
        };
        rest = &rest[length..];
    }
    let is_block = code.starts_with('@') || code.lines().any(|line| line.trim_end().ends_with(':'));
    let is_ended = source.lines().last().is_some_and(|line| line.trim().is_empty());
    depth <= 0 && !code.ends_with("\\\n") && (is_ended || !is_block)
}

/// `None` for a string that goes on past the text. One that is cut off by its line is Python's to report.
fn string_length(text: &str) -> Option<usize> {
    let quote = ["\"\"\"", "'''", "\"", "'"].into_iter().find(|quote| text.starts_with(quote))?.as_bytes();
    let (bytes, mut at) = (text.as_bytes(), quote.len());
    loop {
        match bytes.get(at..)? {
            [b'\\', ..] => at += 2,
            rest if rest.starts_with(quote) => return Some(at + quote.len()),
            [b'\n', ..] if quote.len() == 1 => return Some(at),
            _ => at += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::is_complete;

    #[test]
    fn waits_for_what_is_open() {
        for open in ["f(1,\n", "if x:\n", "if x:  # why\n  y\n", "'''a\n\n", "@wraps\n", "1 + \\\n", "'a\\\n"]
        {
            assert!(!is_complete(open), "{open:?}");
        }
        for done in ["1\n", "{1:\n2}\n", "if x:\n  y\n\n", "'(:'  # (\n", "'é\\é\n", "'''a\n'''\n", ")\n"] {
            assert!(is_complete(done), "{done:?}");
        }
    }
}
