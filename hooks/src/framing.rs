//! A message on the wire: a 32-bit length, then bincode with fixed-width little-endian integers.

use bincode::config::{self, Config};
use serde::{Deserialize, Serialize};

use crate::{Frame, Kind};

pub const LENGTH_BYTES: usize = 4;
pub const MAX_FRAME: usize = 1 << 30;

#[derive(Debug)]
pub struct FramingError(String);

impl std::fmt::Display for FramingError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for FramingError {}

fn format() -> impl Config {
    config::legacy().with_limit::<MAX_FRAME>()
}

/// Appends the message, with its length, to `out`.
pub fn encode(message: &impl Serialize, out: &mut Vec<u8>) -> Result<(), FramingError> {
    let start = out.len();
    out.extend([0; LENGTH_BYTES]);
    let length = bincode::serde::encode_into_std_write(message, out, format())
        .map_err(|error| FramingError(error.to_string()))?;
    check_length(length).inspect_err(|_| out.truncate(start))?;
    out[start..][..LENGTH_BYTES].copy_from_slice(&(length as u32).to_le_bytes());
    Ok(())
}

/// Appends a [`Frame`] whose payload `write` appends in place, so that a large value is not copied twice.
pub fn encode_frame<E: std::fmt::Display>(
    kind: Kind,
    subject: u64,
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
) -> Result<(), FramingError> {
    let start = out.len();
    encode(&Frame { kind, subject, payload: &[] }, out)?;
    let payload = out.len();
    let written = write(out).map_err(|error| FramingError(error.to_string()));
    let (length, payload_length) = (out.len() - start - LENGTH_BYTES, (out.len() - payload) as u64);
    written.and_then(|()| check_length(length)).inspect_err(|_| out.truncate(start))?;
    out[start..][..LENGTH_BYTES].copy_from_slice(&(length as u32).to_le_bytes());
    out[payload - size_of::<u64>()..payload].copy_from_slice(&payload_length.to_le_bytes());
    Ok(())
}

fn check_length(length: usize) -> Result<(), FramingError> {
    match length {
        ..=MAX_FRAME => Ok(()),
        _ => Err(FramingError(format!("a message of {length} bytes is past the limit of 1 GiB"))),
    }
}

/// The length that the message at the start of `bytes` claims, once enough of it has arrived.
pub fn frame_length(bytes: &[u8]) -> Option<usize> {
    bytes.first_chunk().map(|length| u32::from_le_bytes(*length) as usize)
}

/// Reads one message, without its length. Messages borrow, so no claimed length is ever allocated.
pub fn decode<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, FramingError> {
    match bincode::serde::borrow_decode_from_slice(body, format()) {
        Ok((message, used)) if used == body.len() => Ok(message),
        Ok(_) => Err(FramingError("bytes follow the message".into())),
        Err(error) => Err(FramingError(error.to_string())),
    }
}
