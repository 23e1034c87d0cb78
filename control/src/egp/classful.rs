//! Class A, B and C networks, the only prefixes that EGP can name.

use std::net::Ipv4Addr;

use catenet_dataplane::{Prefix, is_martian};

/// How many bytes the network number has that starts with `first`.
pub(super) fn network_bytes(first: u8) -> Option<usize> {
    Some(first.leading_ones() as usize + 1).filter(|bytes| *bytes <= 3)
}

/// The class A, B or C network that holds `address`.
pub fn network_of(address: Ipv4Addr) -> Option<Prefix> {
    let bytes = network_bytes(address.octets()[0]).filter(|_| !is_martian(address))?;
    Some(Prefix::covering(address, bytes as u8 * 8))
}

pub fn is_network(prefix: Prefix) -> bool {
    network_of(prefix.address()) == Some(prefix)
}
