//! As much of DNS over TCP (RFC 1035) as it takes to answer a cell's resolver. No query is ever passed on.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// Where a cell's `resolv.conf` points. Nothing on the host is reached there.
pub(crate) const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(127, 0, 0, 53)), 53);
pub(crate) const LENGTH_BYTES: usize = 2;
pub(crate) const MAX_QUERY: usize = 1024;
const HEADER: usize = 12;
const LONGEST_LABEL: usize = 63;
const INTERNET: [u8; 2] = [0, 1];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wanted {
    V4,
    V6,
    /// The name of an address.
    Name,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    TryAgain = 2,
    NoSuchName = 3,
    NotServed = 4,
}

#[derive(Debug)]
pub(crate) struct Query<'a> {
    /// In lower case. A dot within a label is escaped, so that it parts nothing.
    pub name: String,
    pub wanted: Wanted,
    id: [u8; 2],
    /// The question as it was sent, which a reply repeats.
    question: &'a [u8],
}

impl<'a> Query<'a> {
    /// `None` for anything but a plain query with one question.
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let (header, body) = message.split_first_chunk::<HEADER>()?;
        if header[2] & 0xf8 != 0 || header[4..6] != [0, 1] {
            return None;
        }
        let (mut labels, mut rest) = (Vec::new(), body);
        loop {
            let (&length, after) = rest.split_first()?;
            let length = Some(usize::from(length)).filter(|&length| length <= LONGEST_LABEL)?;
            let label;
            (label, rest) = after.split_at_checked(length)?;
            if label.is_empty() {
                break;
            }
            labels.push(label.to_ascii_lowercase().escape_ascii().to_string().replace('.', "\\."));
        }
        let (kind, rest) = rest.split_first_chunk::<4>()?;
        let wanted = match kind {
            [0, 1, 0, 1] => Wanted::V4,
            [0, 28, 0, 1] => Wanted::V6,
            [0, 12, 0, 1] => Wanted::Name,
            _ => Wanted::Other,
        };
        let question = &body[..body.len() - rest.len()];
        Some(Self { name: labels.join("."), wanted, id: [header[0], header[1]], question })
    }

    /// With its length in front. It holds those of the addresses that are of the wanted kind.
    pub fn reply(&self, answer: Result<&[IpAddr], Failure>) -> Vec<u8> {
        let data = answer.unwrap_or_default().iter().filter_map(|address| match (address, self.wanted) {
            (IpAddr::V4(address), Wanted::V4) => Some((1, address.octets().to_vec())),
            (IpAddr::V6(address), Wanted::V6) => Some((28, address.octets().to_vec())),
            _ => None,
        });
        // Each points at the question's name, and is not to be cached.
        let record = |(kind, data): (u8, Vec<u8>)| {
            [&[0xc0, HEADER as u8, 0, kind][..], &INTERNET, &[0; 4], &[0, data.len() as u8], &data].concat()
        };
        let records: Vec<Vec<u8>> = data.map(record).collect();
        let flags = [0x81, 0x80 | answer.err().map_or(0, |failure| failure as u8)];
        let counts = [0, 1, 0, records.len() as u8, 0, 0, 0, 0];
        let message = [&self.id[..], &flags, &counts, self.question, &records.concat()].concat();
        [&(message.len() as u16).to_be_bytes()[..], &message].concat()
    }
}
