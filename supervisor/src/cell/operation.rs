//! Python's operators and protocols, on an object in a cell. `operations.py` is the other end.

use padded_cell_hooks::Kind;

use super::Cell;
use crate::ground::error::Error;
use crate::ground::value::{Exception, Handle, Value};

/// What [`Cell::apply`] does with an object. The cell sees each value that is given here.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    Bool,
    Len,
    /// Gives a handle to an iterator.
    Iter,
    /// The iterator's next item. At the end it raises `StopIteration`.
    Next,
    GetItem(Value),
    SetItem(Value, Value),
    DelItem(Value),
    Contains(Value),
    /// The answer is the cell's word: an object can claim to equal everything.
    Equals(Value),
    /// The start of a `with` block.
    Enter,
    /// Its end, with the exception that ended it. The result says whether the object would suppress that.
    Exit(Option<Exception>),
    /// Runs a coroutine to its end, on an event loop that lasts between calls.
    Await,
    /// The names of its attributes that do not begin with `_`. The cell may answer with any value.
    Dir,
    /// Its docstring, or `None`. The cell may answer with any value.
    Doc,
}

impl Cell {
    pub fn apply(&mut self, object: &Handle, operation: Operation) -> Result<Value, Error> {
        let (name, operands) = match operation {
            Operation::Bool => ("bool", vec![]),
            Operation::Len => ("len", vec![]),
            Operation::Iter => ("iter", vec![]),
            Operation::Next => ("next", vec![]),
            Operation::GetItem(key) => ("getitem", vec![key]),
            Operation::SetItem(key, item) => ("setitem", vec![key, item]),
            Operation::DelItem(key) => ("delitem", vec![key]),
            Operation::Contains(item) => ("contains", vec![item]),
            Operation::Equals(other) => ("eq", vec![other]),
            Operation::Enter => ("enter", vec![]),
            Operation::Exit(error) => ("exit", vec![error.map(Exception::into_value).into()]),
            Operation::Await => ("await", vec![]),
            Operation::Dir => ("dir", vec![]),
            Operation::Doc => ("doc", vec![]),
        };
        self.kept(
            Kind::Apply,
            &Value::Tuple([name.into(), object.into()].into_iter().chain(operands).collect()),
        )
    }

    /// From now on `input` writes its prompt to standard error.
    pub(crate) fn divert_prompts(&mut self) -> Result<(), Error> {
        self.kept(Kind::Apply, &Value::Tuple(vec!["divert_prompts".into()])).map(drop)
    }

    /// The value with its handles turned into plain data, at any depth: a dataclass or a pydantic model into a
    /// dict, an enum's member into its value, and a `UUID` or a path into text. Other objects stay handles.
    pub fn copy_out(&mut self, value: impl Into<Value>) -> Result<Value, Error> {
        self.kept(Kind::Apply, &Value::Tuple(vec!["copy_out".into(), value.into()]))
    }
}
