//! The entries of `ok_hosts`.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use super::error::quoted;

/// What an entry with no port allows.
const WEB_PORTS: [u16; 2] = [80, 443];
const LONGEST_NAME: usize = 253;
const LONGEST_LABEL: usize = 63;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HostEntry {
    pub host: Host,
    port: Option<u16>,
}

/// Names are in ASCII and lower case, with no dot at the end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Host {
    Name(String),
    /// Every name beneath this one, at any depth.
    Domain(String),
    Address(IpAddr),
}

impl Host {
    /// Whether this stands for all that the other does.
    pub fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Domain(domain), Self::Name(name) | Self::Domain(name)) if domain != name => {
                name.strip_suffix(domain).is_some_and(|start| start.ends_with('.'))
            }
            _ => self == other,
        }
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let bracketed = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        if let Ok(address) = bracketed.map_or_else(|| text.parse(), |inner| inner.parse().map(IpAddr::V6)) {
            let address = address.to_canonical();
            return match address.is_unspecified() || address.is_multicast() {
                true => Err("is not the address of one host"),
                false => Ok(Self::Address(address)),
            };
        }
        let (name, make): (_, fn(String) -> Self) =
            text.strip_prefix("*.").map_or((text, Self::Name), |domain| (domain, Self::Domain));
        match url::Host::parse(name.strip_suffix('.').unwrap_or(name)) {
            _ if name.contains('*') => Err("has a star that is not the start of \"*.\" and a domain"),
            Ok(url::Host::Domain(ascii)) if is_name(&ascii) && !name.contains('%') => Ok(make(ascii)),
            Ok(url::Host::Ipv4(_)) | Err(url::ParseError::InvalidIpv4Address) => {
                Err("is not an address in its usual form, such as \"127.0.0.1\"")
            }
            _ => Err("is not a name, \"*.\" and a domain, or an address, with an optional \":port\""),
        }
    }
}

/// Whether a resolver would take it for a name, just as it stands. One that ends in a number is an address.
pub(crate) fn is_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_".contains(&byte);
    let is_label = |label: &str| (1..=LONGEST_LABEL).contains(&label.len()) && label.bytes().all(is_plain);
    name.len() <= LONGEST_NAME
        && name.split('.').all(is_label)
        && !matches!(url::Host::parse(name), Ok(url::Host::Ipv4(_)))
}

impl HostEntry {
    pub fn parse(text: &str) -> Result<Self, String> {
        Self::read(text).map_err(|fault| format!("{} {fault}", quoted(text)))
    }

    fn read(text: &str) -> Result<Self, &'static str> {
        if text.contains("://") {
            return Err("is a URL; give only its host, and its port unless that is 80 or 443");
        }
        if text.contains('/') {
            return Err("has a slash, and an entry cannot be a path or a range of addresses");
        }
        let has_port = |(_, port): &(&str, &str)| !port.ends_with(']') && text.parse::<Ipv6Addr>().is_err();
        let Some((host, port)) = text.rsplit_once(':').filter(has_port) else {
            return Ok(Self { host: Host::parse(text)?, port: None });
        };
        if host.parse::<Ipv6Addr>().is_ok() {
            return Err("needs brackets round its address, as in \"[::1]:5432\"");
        }
        let port = port.parse().ok().filter(|&port| port != 0);
        Ok(Self { host: Host::parse(host)?, port: Some(port.ok_or("needs one port, from 1 to 65535")?) })
    }

    pub fn ports(&self) -> &[u16] {
        self.port.as_ref().map_or(&WEB_PORTS, std::slice::from_ref)
    }

    pub fn allows(&self, host: &Host, port: u16) -> bool {
        self.host.covers(host) && self.ports().contains(&port)
    }
}

/// As a config would write it.
impl fmt::Display for HostEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Name(name) => write!(f, "{name}"),
            Host::Domain(domain) => write!(f, "*.{domain}"),
            Host::Address(IpAddr::V4(address)) => write!(f, "{address}"),
            Host::Address(IpAddr::V6(address)) => write!(f, "[{address}]"),
        }?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}
