//! The bound on a run's last value, for a host that passes outcomes on as JSON.

use std::io;

use crate::ground::error::Error;
use crate::ground::outcome::Refused;
use crate::ground::value::Value;

/// The kind of data that the runtime sends in place of a value which it has found too large.
const LEFT_OUT: &str = "left out";

/// Takes bytes up to a number, and keeps none.
struct Room(u64);

impl io::Write for Room {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len() as u64).ok_or(io::ErrorKind::StorageFull)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Puts `None` in the place of a value whose JSON is longer than `most`, and then says why.
pub(super) fn leave_out_if_large(answer: &mut Result<Value, Error>, most: u64) -> Option<Refused> {
    let is_large = match &*answer {
        Ok(Value::None) => false,
        Ok(Value::Data { kind, .. }) if kind == LEFT_OUT => true,
        Ok(value) => serde_json::to_writer(Room(most), value).is_err(),
        Err(Error::Value(error)) => error.is_too_large(),
        Err(_) => false,
    };
    is_large.then(|| {
        *answer = Ok(Value::None);
        let why = "it was left out, since it is larger than the `output` limit; write it to a file instead";
        Refused { what: "the last value".into(), why: why.into() }
    })
}
