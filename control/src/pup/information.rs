//! The gateway information protocol's packets.

use super::{Kind, Port, Pup};

pub(super) const SOCKET: u32 = 2;
/// Any hop count from this one up says that a network cannot be reached.
pub(super) const UNREACHABLE: u8 = 16;
const ENTRIES_PER_PUP: usize = 32;

/// The sender reaches `network` through `via`, past `hops` other gateways.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) network: u8,
    /// A network and a host: the sender's own for an attached network.
    pub(super) via: (u8, u8),
    pub(super) hops: u8,
}

pub(super) fn request(network: u8, host: u8) -> Pup {
    let source = Port { network, host, socket: SOCKET };
    Pup::new(Kind::GATEWAY_REQUEST, 0, source, Port { host: 0, ..source }, Vec::new())
}

pub(super) fn responses(id: u32, source: Port, destination: Port, entries: &[Entry]) -> Vec<Pup> {
    let response = |entries: &[Entry]| {
        let bytes = entries.iter().flat_map(|e| [e.network, e.via.0, e.via.1, e.hops]);
        Pup::new(Kind::GATEWAY_RESPONSE, id, source, destination, bytes.collect())
    };
    entries.chunks(ENTRIES_PER_PUP).map(response).collect()
}

/// The entries of a response, of any number: Xerox's own gateways sent more than 32.
pub(super) fn parse(contents: &[u8]) -> Option<impl Iterator<Item = Entry>> {
    let (entries, rest) = contents.as_chunks();
    let entries = entries.iter().map(|&[network, via_network, via_host, hops]| Entry {
        network,
        via: (via_network, via_host),
        hops: hops.min(UNREACHABLE),
    });
    rest.is_empty().then(|| entries.filter(|entry| entry.network != 0))
}
