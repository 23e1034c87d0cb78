//! The network around the router under test: traffic enters by port 0 and leaves by ports 1 to 3.

use std::net::Ipv4Addr;
use std::ops::Range;

use catenet_dataplane::{MacAddr, Prefix};

pub(crate) const PORTS: Range<u8> = 0..4;
pub(crate) const ENTRY: u8 = 0;
pub(crate) const EXITS: Range<u8> = 1..4;

pub(crate) const EXIT_MTU: usize = 1500;
/// Above the exits', so that a packet can arrive that is too big to leave.
pub(crate) const ENTRY_MTU: usize = 2000;

/// How the addresses on the router's own links begin.
pub(crate) const LINKS: [u8; 2] = [198, 18];
/// The source of the traffic, a host behind the entry's neighbour.
pub(crate) const SENDER: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
/// Only a default route would lead here.
pub(crate) const NOWHERE: Ipv4Addr = Ipv4Addr::new(198, 19, 255, 1);

pub(crate) fn host(port: u8, number: u8) -> Ipv4Addr {
    Ipv4Addr::new(LINKS[0], LINKS[1], port, number)
}

pub(crate) fn router(port: u8) -> Ipv4Addr {
    host(port, 1)
}

pub(crate) fn neighbor(port: u8) -> Ipv4Addr {
    host(port, 2)
}

pub(crate) fn router_mac(port: u8) -> MacAddr {
    MacAddr([2, 0, 0, 0, 0, port + 1])
}

pub(crate) fn neighbor_mac(port: u8) -> MacAddr {
    MacAddr([2, 0, 0, 0, 1, port])
}

/// Whether all of `prefix` is martian or in the benchmarking range (RFC 2544), which is ours.
pub(crate) fn is_reserved(prefix: Prefix) -> bool {
    match prefix.address().octets() {
        [0 | 127, ..] => prefix.length() >= 8,
        [224..=255, ..] => true,
        [198, 18 | 19, ..] => prefix.length() >= 15,
        _ => false,
    }
}

/// The sections of a configuration that describe this network. `device` gives a port's driver keys.
pub(crate) fn port_sections(ports: Range<u8>, device: impl Fn(u8) -> String) -> String {
    let sections = ports.map(|port| {
        let (own, own_mac) = (router(port), router_mac(port));
        let (neighbor, neighbor_mac) = (neighbor(port), neighbor_mac(port));
        format!(
            "[[port]]\nname = 'p{port}'\naddress = '{own}/24'\nmac = '{own_mac}'\n{}\n\
             [[neighbor]]\naddress = '{neighbor}'\nmac = '{neighbor_mac}'\n",
            device(port)
        )
    });
    let way_back = format!("[[route]]\nprefix = '{SENDER}/32'\nvia = '{}'\n", neighbor(ENTRY));
    sections.chain([way_back]).collect()
}
