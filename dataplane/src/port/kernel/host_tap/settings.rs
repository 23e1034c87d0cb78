//! How Linux is to treat a host tap: as a host's device that takes no advice from its link.

use std::{fs, io};

use crate::port::kernel::netdev;
use crate::port::kernel::netlink::{Netlink, attribute};

/// By their numbers in linux/ip.h.
const IPV4: [(u16, u32); 7] = [
    (1, 0),  // forwarding
    (4, 0),  // accept_redirects
    (8, 2),  // rp_filter: loose, which overrides a strict `all`
    (18, 2), // arp_announce: never pair a macvlan's address with the tap's MAC address
    (20, 1), // promote_secondaries
    (23, 1), // accept_local: the router's ICMP errors come from Linux's own address
    (29, 1), // ignore_routes_with_linkdown
];

fn set(netlink: &mut Netlink, index: u32, family: i32, settings: Vec<u8>) -> io::Result<()> {
    let change = netdev::change(index, 0, false);
    netlink.ask(change.with(libc::IFLA_AF_SPEC, attribute(family as u16, settings))).map(drop)
}

pub(super) fn prepare_ipv4(netlink: &mut Netlink, index: u32) -> io::Result<()> {
    const INET_SETTINGS: u16 = 1;
    let each = IPV4.map(|(key, value)| attribute(key, value.to_ne_bytes())).concat();
    set(netlink, index, libc::AF_INET, attribute(INET_SETTINGS, each))
}

/// Without an address of its own making, Linux sends no IPv6. A kernel may have no IPv6 at all.
pub(super) fn make_no_link_local_address(netlink: &mut Netlink, index: u32) {
    const ADDRESS_MODE: u16 = 8;
    const NO_ADDRESS: [u8; 1] = [1];
    drop(set(netlink, index, libc::AF_INET6, attribute(ADDRESS_MODE, NO_ADDRESS)));
}

/// Netlink cannot change these, and in a container nothing may: so only what differs is written.
///
/// `forwarding` is left alone, since turning it on for any device removes the default routes that
/// Linux has from router advertisements on all the others.
pub(super) fn set_ipv6(device: &str, key: &str, value: &str) -> io::Result<()> {
    let path = format!("/proc/sys/net/ipv6/conf/{device}/{key}");
    let is_set = fs::read_to_string(&path).is_ok_and(|now| now.trim() == value);
    let written = if is_set { Ok(()) } else { fs::write(&path, value) };
    written.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot write {value} to {path}: {error}"))
    })
}
