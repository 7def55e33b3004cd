//! The rule on addresses and the reading of queries. Nothing here opens a socket or looks a name up.

use std::net::IpAddr;

use padded_cell_hooks::Zone;
use proptest::collection::vec;
use proptest::prelude::*;

use super::dns::{Failure, Query, Wanted};
use super::rule::{Known, Resolved, check_name};
use crate::ground::policy::hosts::HostEntry;

const OWN: &str = "198.51.101.7 2001:db9::7";

fn addresses(text: &str) -> Vec<IpAddr> {
    text.split_whitespace().map(|address| address.parse().unwrap()).collect()
}

struct Cell(Vec<HostEntry>, Known);

impl Cell {
    fn new(entries: &str) -> Self {
        Self(entries.split(' ').map(|entry| HostEntry::parse(entry).unwrap()).collect(), Known::default())
    }

    fn learns(&mut self, name: &str, found: &str) -> Vec<IpAddr> {
        let resolved = Resolved { found: addresses(found), own: addresses(OWN) };
        self.1.learn(&self.0, &check_name(&self.0, name).unwrap(), &resolved).unwrap_or_default()
    }

    fn may_dial(&self, address: &str, port: u16) -> bool {
        self.1.judge(&self.0, (addresses(address)[0], port).into()).1.is_ok()
    }
}

#[test]
fn addresses_fall_in_their_zones() {
    for (zone, members) in [
        (
            Zone::Local,
            "127.0.0.1 127.8.8.8 0.0.0.0 169.254.0.7 ::1 :: ::ffff:127.0.0.1 fe80::1 2002:7f00:1::",
        ),
        (Zone::Private, "10.1.2.3 172.16.0.1 172.31.9.9 192.168.0.1 100.64.0.1 fd12::1 64:ff9b::a00:1"),
        (Zone::Public, "203.0.114.9 172.32.0.1 100.128.0.1 2001:db9::1 64:ff9b::cb00:7209"),
    ] {
        addresses(members).into_iter().for_each(|address| assert_eq!(Zone::of(address), zone, "{address}"));
    }
}

/// Each range has its first and last address, and then its neighbours.
#[test]
fn what_iana_lists_as_not_globally_reachable_is_not_public() {
    for (ends, neighbours) in [
        ("192.0.2.0 192.0.2.255", "192.0.1.255 192.0.3.0"),
        ("192.88.99.0 192.88.99.255", "192.88.98.255 192.88.100.0"),
        ("198.51.100.0 198.51.100.255", "198.51.99.255 198.51.101.0"),
        ("203.0.113.0 203.0.113.255 ::ffff:203.0.113.9 64:ff9b::203.0.113.9", "203.0.112.255 203.0.114.0"),
        ("2001:1:: 2001:1::4 2001:2::1 2001:2:ffff::", "2001:1::1 2001:1::3 2001:3:: 2001:3:ffff::"),
        ("2001:4:: 2001:4:111:: 2001:4:113:: 2001:10:: 2001:1f:ffff::", "2001:4:112::1 2001:20::"),
        ("2001:40:: 2001:1ff:ffff::", "2001:3f:ffff:: 2001:200::"),
        ("2001:db8:: 2001:db8:ffff::", "2001:db7:ffff:: 2001:db9::"),
        ("3fff:: 3fff:fff:ffff::", "3ffe:ffff:: 3fff:1000::"),
    ] {
        for (members, zone) in [(ends, Zone::Private), (neighbours, Zone::Public)] {
            addresses(members)
                .into_iter()
                .for_each(|address| assert_eq!(Zone::of(address), zone, "{address}"));
        }
    }
}

#[test]
fn a_name_leads_to_no_inner_address() {
    let inner = "127.0.0.1 127.255.0.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 169.254.7.7 \
                 168.63.129.16 198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 fe80::1 fec0::1 fd00::1 ff02::1 \
                 ::ffff:10.0.0.1 ::10.0.0.1 ::ffff:0:a00:1 64:ff9b::10.0.0.1 64:ff9b:1::1 2002:a00:1:: 2001:0:1::1 \
                 2001:db9::5efe:10.0.0.1 ::ffff:198.51.101.7 64:ff9b::198.51.101.7 2002:c633:6507::1";
    for address in inner.split_whitespace().chain(OWN.split(' ')) {
        let mut cell = Cell::new("api.test");
        assert_eq!(
            cell.learns("api.test", &format!("{address} 203.0.114.9")),
            addresses("203.0.114.9"),
            "{address}"
        );
        assert!(cell.may_dial("203.0.114.9", 443) && !cell.may_dial(address, 443), "{address}");
    }
}

#[test]
fn an_inner_address_needs_its_own_entry_for_that_port() {
    let mut cell = Cell::new("db.test:5432 db.test:22 10.0.0.1:5432 198.51.101.7");
    assert_eq!(
        cell.learns("db.test", "::ffff:10.0.0.1 10.0.0.2 198.51.101.7"),
        addresses("10.0.0.1 198.51.101.7")
    );
    assert!(cell.may_dial("10.0.0.1", 5432) && cell.may_dial("::ffff:10.0.0.1", 5432));
    for (address, port) in
        [("10.0.0.1", 22), ("10.0.0.2", 5432), ("198.51.101.7", 5432), ("2002:a00:1::", 5432)]
    {
        assert!(!cell.may_dial(address, port), "{address} {port}");
    }
}

#[test]
fn an_address_has_only_the_ports_of_the_names_that_led_to_it() {
    let mut cell = Cell::new("a.test b.test:8443 c.test:25");
    assert!(!cell.may_dial("203.0.114.9", 443));
    cell.learns("a.test", "203.0.114.9");
    cell.learns("b.test", "203.0.114.9");
    cell.learns("c.test", "203.0.114.10");
    assert_eq!(
        [80, 443, 8443, 25, 0].map(|port| cell.may_dial("203.0.114.9", port)),
        [true, true, true, false, false]
    );
    let name = |port| cell.1.judge(&cell.0, (addresses("203.0.114.9")[0], port).into()).0.unwrap();
    assert_eq!([name(443), name(8443)], ["a.test", "b.test"]);
}

#[test]
fn what_a_cell_has_learnt_is_bounded() {
    let mut cell = Cell::new("*.test");
    cell.learns("first.test", "203.0.114.1");
    (0..2000).for_each(|_| drop(cell.learns("same.test", "203.0.114.2")));
    assert!(cell.may_dial("203.0.114.1", 80));
    (0..1024).for_each(|number| drop(cell.learns(&format!("n{number}.test"), "203.0.114.2")));
    assert!(!cell.may_dial("203.0.114.1", 80));
    let many: Vec<String> = (0..200).map(|last| format!("203.0.114.{last}")).collect();
    assert_eq!(cell.learns("many.test", &many.join(" ")).len(), 32);
}

#[test]
fn a_domain_covers_the_names_beneath_it_and_no_other() {
    let entries = Cell::new("*.example.org api.test 203.0.114.9").0;
    for name in ["a.example.org", "a.b.example.org", "_x-1.example.org", "api.test"] {
        assert!(check_name(&entries, name).is_ok(), "{name}");
    }
    let others = "example.org .example.org badexample.org a..example.org a.example.org.test a\0.example.org \
                  a%.example.org x.api.test 203.0.114.9 *.example.org";
    others.split(' ').for_each(|name| assert!(check_name(&entries, name).is_err(), "{name}"));
}

const QUERY: &[u8] = b"\x12\x34\x01\0\0\x01\0\0\0\0\0\0\x03API\x04test\0\0\x01\0\x01";

#[test]
fn a_reply_repeats_the_question_and_holds_the_wanted_kind() {
    let query = Query::parse(QUERY).unwrap();
    assert_eq!((query.name.as_str(), query.wanted), ("api.test", Wanted::V4));
    let record = b"\xc0\x0c\0\x01\0\x01\0\0\0\0\0\x04\xcb\0\x72\x09";
    let expected = [b"\0\x2a\x12\x34\x81\x80\0\x01\0\x01\0\0\0\0", &QUERY[12..], record].concat();
    assert_eq!(query.reply(Ok(&addresses("2001:db9::9 203.0.114.9"))), expected);
    assert_eq!(query.reply(Err(Failure::NoSuchName))[4..10], [0x81, 0x83, 0, 1, 0, 0]);
    (0..QUERY.len()).for_each(|end| assert!(Query::parse(&QUERY[..end]).is_none()));
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_damaged_query_is_dropped_or_gives_a_printable_name(changes in vec((0..QUERY.len(), any::<u8>()), 1..4)) {
        let mut message = QUERY.to_vec();
        changes.into_iter().for_each(|(at, byte)| message[at] = byte);
        if let Some(query) = Query::parse(&message) {
            prop_assert!(query.name.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
            prop_assert!(query.reply(Err(Failure::TryAgain)).len() <= message.len() + 2);
        }
    }
}
