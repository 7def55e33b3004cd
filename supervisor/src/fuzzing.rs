//! What must hold for any bytes from a cell. The targets in `fuzz/` and the property tests share these checks.

use std::io::Write;

use padded_cell_hooks::{Frame, LENGTH_BYTES, decode, encode, frame_length};

use crate::gate::requests;
use crate::ground::channel::Channel;
use crate::ground::text::printable;
use crate::ground::value::{Bastion, Exception, Loans, wire};

const BUDGET: usize = 1 << 16;

/// A stream gives the same frames however it is cut into writes, and nothing after a broken one.
pub fn frames(stream: &[u8], piece: usize) {
    let ((mut channel, mut peer), loans) = (Channel::pair().unwrap(), Loans::default());
    let mut rest = stream;
    for piece in stream.chunks(piece.clamp(1, 4096)) {
        peer.write_all(piece).unwrap();
        // The first read may stop at the end of a large frame.
        channel.fill().and_then(|()| channel.fill()).unwrap();
        while let Some(taken) = channel.take(&loans, BUDGET).transpose() {
            match (taken, next_frame(&mut rest)) {
                (Ok(message), Some(frame)) => {
                    assert_eq!((message.kind, message.subject), (frame.kind, frame.subject));
                    assert_eq!(message.value.is_ok(), wire::decode(frame.payload, &loans, BUDGET).is_ok());
                }
                (Err(why), None) => return assert_eq!(why, printable(&why)),
                (taken, frame) => panic!("took {:?} for {frame:?}", taken.map(|message| message.kind)),
            }
        }
    }
    assert!(next_frame(&mut rest).is_none(), "a whole frame was not delivered");
}

fn next_frame<'a>(rest: &mut &'a [u8]) -> Option<Frame<'a>> {
    let length = frame_length(rest).filter(|length| *length <= BUDGET)?;
    let framed = rest.split_off(..LENGTH_BYTES + length)?;
    let frame = decode(&framed[LENGTH_BYTES..]).ok()?;
    assert_eq!(encoded(&frame), framed);
    Some(frame)
}

/// A request has one encoding, so no bytes are passed over or read twice.
pub fn request(buffer: &[u8]) {
    if let Some(request) = requests::parse(buffer) {
        assert!(buffer.starts_with(&encoded(&request)));
    }
}

/// Whatever is accepted can be shown and converted, in room that is in proportion to its bytes.
pub fn value(bytes: &[u8]) {
    let loans = Loans::default();
    loans.lend(&Bastion::function("lent", |_| Ok(0))).unwrap();
    let Ok(value) = wire::decode(bytes, &loans, BUDGET) else { return };
    let (json, text) = (serde_json::to_string(&value).unwrap(), value.to_string());
    assert!(json.len().max(text.len()) <= 32 * bytes.len(), "{text}");
    wire::encode(&value, &loans, &mut Vec::new()).unwrap();
    let _ = value.clone().into_serde::<serde_json::Value>();
    let _ = Exception::from_value(value);
}

fn encoded(message: &impl serde::Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(message, &mut bytes).unwrap();
    bytes
}

#[cfg(test)]
mod tests {
    use padded_cell_hooks::{Frame, Importer, Kind, Known, Request};
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::{encoded, frames, request, requests};

    fn any_frame() -> impl Strategy<Value = Vec<u8>> {
        let payload = prop_oneof![
            Just(b"N".to_vec()),
            vec(any::<u8>(), 0..40),
            (0..9000usize).prop_map(|n| vec![b'T'; n])
        ];
        (select(&[Kind::Return, Kind::Call, Kind::Reap]), any::<u64>(), payload)
            .prop_map(|(kind, subject, payload)| encoded(&Frame { kind, subject, payload: &payload }))
    }

    fn any_request() -> impl Strategy<Value = Vec<u8>> {
        any::<(String, Vec<u8>, i32, Index)>().prop_map(|(name, bytes, flags, which)| {
            let (name, importer, known) = (name.as_str(), Importer::Program, Known::Frozen);
            encoded(which.get(&[
                Request::Open { path: &bytes, mode: name, flags },
                Request::Import { name, search: &bytes, importer, known, reloading: true },
                Request::Name { module: name, name },
                Request::Stream { number: 0 },
                Request::Imported { name },
                Request::Unreached { name },
            ]))
        })
    }

    /// The changes fall on the first bytes, where the lengths and tags are.
    fn damaged(whole: impl Strategy<Value = Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
        (whole, vec(any::<(Index, u8)>(), 0..3)).prop_map(|(mut bytes, changes)| {
            let head = bytes.len().min(32);
            changes.into_iter().for_each(|(at, byte)| bytes[at.index(head)] = byte);
            bytes
        })
    }

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn frames_survive_any_cutting(stream in vec(any_frame(), 0..5), piece in 1..5000usize) {
            frames(&stream.concat(), piece);
        }

        #[test]
        fn a_damaged_stream_is_read_up_to_the_damage(stream in vec(damaged(any_frame()), 0..5), piece in 1..5000usize) {
            frames(&stream.concat(), piece);
        }

        #[test]
        fn a_request_is_taken_only_when_whole(bytes in any_request(), end: Index) {
            prop_assert!(requests::parse(&bytes).is_some());
            prop_assert!(requests::parse(&bytes[..end.index(bytes.len())]).is_none());
        }

        #[test]
        fn a_damaged_request_is_refused_or_read_exactly(bytes in damaged(any_request())) {
            request(&bytes);
        }
    }
}
