//! The network around the router under test: four ports with a neighbour each. On the ideal NIC,
//! traffic enters by port 0 and leaves by the others.

use std::net::Ipv4Addr;
use std::ops::Range;

use catenet_dataplane::{MacAddr, Prefix};

use super::Peering;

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
    sections(ports, |port| format!("address = '{}/24'\n{}", router(port), device(port)))
}

/// The same for all the ports, with a peering's links and next hops if there is one.
pub(crate) fn network_sections(peering: Option<Peering>, device: impl Fn(u8) -> String) -> String {
    match peering {
        Some(peering) => peering.sections(device),
        None => port_sections(PORTS, device),
    }
}

pub(super) fn neighbor_section(address: Ipv4Addr, mac: MacAddr) -> String {
    format!("[[neighbor]]\naddress = '{address}'\nmac = '{mac}'\n")
}

/// `keys` gives all of a port's but its name and MAC address.
pub(super) fn sections(ports: Range<u8>, keys: impl Fn(u8) -> String) -> String {
    let sections = ports.map(|port| {
        let (mac, neighbor) =
            (router_mac(port), neighbor_section(neighbor(port), neighbor_mac(port)));
        format!("[[port]]\nname = 'p{port}'\nmac = '{mac}'\n{}\n{neighbor}", keys(port))
    });
    let way_back = format!("[[route]]\nprefix = '{SENDER}/32'\nvia = '{}'\n", neighbor(ENTRY));
    sections.chain([way_back]).collect()
}
