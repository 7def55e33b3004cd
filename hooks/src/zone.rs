//! How near to this machine an address lies. The rule for cells and the one for applets' pages both rest on it.

use std::net::IpAddr;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Zone {
    /// This machine, and the link on which its platform may offer services.
    Local,
    /// Not reachable from the whole internet, by IANA's registries of special addresses, so a network may use it within.
    Private,
    Public,
}

impl Zone {
    pub fn of(address: IpAddr) -> Self {
        match destination(address) {
            IpAddr::V4(address) => match address.octets() {
                // Azure's services for a machine have an address that looks public.
                [0 | 127, ..] | [169, 254, ..] | [168, 63, 129, 16] => Self::Local,
                [10, ..] | [172, 16..=31, ..] | [192, 168, ..] | [100, 64..=127, ..] => Self::Private,
                [192, 0, 0, _] | [198, 18..=19, ..] | [224..=255, ..] => Self::Private,
                // Three ranges are for documentation, and the last was for the relays of 6to4.
                [192, 0, 2, _] | [198, 51, 100, _] | [203, 0, 113, _] | [192, 88, 99, _] => Self::Private,
                _ => Self::Public,
            },
            IpAddr::V6(address) => match address.segments() {
                // Teredo and ISATAP are tunnels to an IPv4 address, which may be any.
                [0x2001, 0, ..] | [_, _, _, _, 0 | 0x200, 0x5efe, _, _] => Self::Local,
                // The protocols of the IETF have 2001::/23, and only these parts of it are reachable.
                [0x2001, 1, 0, 0, 0, 0, 0, 1..=3]
                | [0x2001, 3 | 0x20..=0x3f, ..]
                | [0x2001, 4, 0x112, ..] => Self::Public,
                [0x2001, ..=0x1ff, ..] => Self::Private,
                // These two are for documentation.
                [0x2001, 0xdb8, ..] | [0x3fff, ..=0xfff, ..] => Self::Private,
                [0x2000..=0x3fff, ..] => Self::Public,
                [0xfc00..=0xfdff, ..] => Self::Private,
                _ => Self::Local,
            },
        }
    }
}

/// A mapped address, NAT64 and 6to4 lead to the IPv4 address inside.
pub fn destination(address: IpAddr) -> IpAddr {
    let IpAddr::V6(outer) = address else { return address };
    match outer.segments() {
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            IpAddr::V4((u32::from(high) << 16 | u32::from(low)).into())
        }
        _ => address.to_canonical(),
    }
}
