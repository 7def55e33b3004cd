//! A prompt with line editing. The editor runs in the supervisor, since a cell has no terminal.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use padded_cell::{Cell, LastValue, Outcome, Program, Status, Stream};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{Cmd, Config, DefaultEditor, KeyCode, KeyEvent, Modifiers};

use super::report;
use super::signals::Signals;
use crate::files::Out;
use crate::{lock, say};

/// The words that start a statement with a block, which may lie on the same line.
const COMPOUND: [&str; 8] = ["async", "class", "def", "for", "if", "try", "while", "with"];

pub fn main(new_cell: impl Fn() -> Result<Cell>, signals: &Signals, out: Option<&Out>) -> Result<i32> {
    let screen = Arc::new(Mutex::new(Screen::default()));
    let new_cell = || new_cell().map(|cell| showing_output(cell, screen.clone()));
    let is_one_terminal = io::stdout().is_terminal() && io::stderr().is_terminal();
    let (mut cell, mut history) = (new_cell()?, DefaultHistory::new());
    say(format_args!("Python in a padded cell, on {}. Ctrl-D leaves.", cell.policy().engine()));
    let program = |source: String| {
        signals.start_statement();
        let program = Program::code(source).host_stdin().join_streams(is_one_terminal);
        if out.is_some() { program } else { program.without_files() }
    };
    let show = |outcome: &Outcome| {
        let Screen { is_line_open, failure } = std::mem::take(&mut *lock(&screen));
        // The editor clears the line that it starts on. After a Ctrl-C, that holds the terminal's `^C`.
        let was_interrupted = outcome.error.as_ref().is_some_and(|error| error.is_a("KeyboardInterrupt"));
        if is_line_open || was_interrupted {
            io::stderr().write_all(b"\n")?;
        }
        report(outcome);
        failure.map_or(Ok(()), Err).context("cannot write the output")?;
        out.iter().try_for_each(|out| out.save(Path::new(""), outcome).into_result())
    };
    let status = loop {
        let Some(source) = with_editor(&mut history, read_statement)? else { break 0 };
        let outcome = cell.run(program(source).last_value(LastValue::PrintEach).recover(true))?;
        show(&outcome)?;
        match outcome.status {
            _ if outcome.asked_to_exit => break outcome.exit_code,
            _ if cell.is_alive() && !outcome.recovered => {}
            Status::Ok | Status::Error => return Ok(outcome.exit_code),
            _ if outcome.undone => say("the variables are as they were before that statement"),
            _ if outcome.recovered => {}
            _ => {
                say("that cell has ended; this is a new one");
                cell = new_cell()?;
            }
        }
    };
    if !cell.is_alive() {
        return Ok(status);
    }
    // As Python's prompt does on its way out, this waits for threads, runs exit hooks and flushes open files.
    let last = cell.run_to_exit(program(String::new()))?;
    show(&last)?;
    Ok(if last.status == Status::Ok { status } else { last.exit_code })
}

/// What has become of a statement's output.
#[derive(Default)]
struct Screen {
    is_line_open: bool,
    failure: Option<io::Error>,
}

fn showing_output(mut cell: Cell, screen: Arc<Mutex<Screen>>) -> Cell {
    cell.on_output(move |stream, bytes| {
        let written = match stream {
            Stream::Stderr => io::stderr().write_all(bytes),
            _ => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
        };
        let mut screen = lock(&screen);
        screen.is_line_open = !bytes.ends_with(b"\n");
        screen.failure = screen.failure.take().or(written.err());
    });
    cell
}

/// An editor takes SIGINT for as long as it lives, so none may outlast the typing of a statement.
fn with_editor<T>(history: &mut DefaultHistory, read: fn(&mut DefaultEditor) -> Result<T>) -> Result<T> {
    let mut editor = DefaultEditor::with_history(Config::default(), std::mem::take(history))?;
    editor.bind_sequence(KeyEvent(KeyCode::Tab, Modifiers::NONE), Cmd::Insert(1, "    ".into()));
    let read = read(&mut editor);
    *history = std::mem::take(editor.history_mut());
    read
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
    let opens_block = |line: &str| {
        let first = line.split(|character: char| !character.is_alphanumeric() && character != '_').next();
        line.starts_with('@')
            || line.trim_end().ends_with(':')
            || first.is_some_and(|word| COMPOUND.contains(&word))
    };
    let is_block = code.lines().any(opens_block);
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
        for open in [
            "f(1,\n",
            "if a: b\n",
            "if a: b\nelse: c\n",
            "if x:\n",
            "if x:  # why\n  y\n",
            "'''a\n\n",
            "@wraps\n",
            "1 + \\\n",
            "'a\\\n",
        ] {
            assert!(!is_complete(open), "{open:?}");
        }
        for done in [
            "1\n",
            "iffy = 1\n",
            "if a: b\n\n",
            "{1:\n2}\n",
            "if x:\n  y\n\n",
            "'(:'  # (\n",
            "'é\\é\n",
            "'''a\n'''\n",
            ")\n",
        ] {
            assert!(is_complete(done), "{done:?}");
        }
    }
}
