//! The body of a Network Reachability message, or update (RFC 888 A.4).

use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;
use catenet_dataplane::wire::ipv4;

use super::classful::network_bytes;
use super::wire::HEADER_LEN;

pub(super) const UNREACHABLE: u8 = 255;
/// Every count is one byte.
const MAX_COUNT: usize = 255;
const MAX_BODY: usize = ipv4::MAX_LEN - ipv4::MIN_HEADER_LEN - HEADER_LEN;
/// The two counts and the network.
const PREAMBLE_LEN: usize = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub(super) gateway: Ipv4Addr,
    /// Each after its distance.
    pub(super) networks: Vec<(u8, Prefix)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Update {
    /// The one that all the gateways are on.
    pub(super) network: Ipv4Addr,
    /// The sender comes first.
    pub(super) interior: Vec<Block>,
    pub(super) exterior: Vec<Block>,
}

impl Update {
    pub(super) fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.interior.iter().chain(&self.exterior)
    }

    fn host_bytes(&self) -> usize {
        4 - network_bytes(self.network.octets()[0]).unwrap_or(3)
    }

    /// `None` if the counts disagree with the length.
    pub(super) fn parse(body: &[u8]) -> Option<Update> {
        let (&[interior, exterior, a, b, c, d], mut rest) = body.split_first_chunk()?;
        let mut update =
            Update { network: [a, b, c, d].into(), interior: Vec::new(), exterior: Vec::new() };
        for _ in 0..interior {
            update.interior.push(update.parse_block(&mut rest)?);
        }
        for _ in 0..exterior {
            update.exterior.push(update.parse_block(&mut rest)?);
        }
        // Some senders pad to a whole word.
        (rest.len() < 4 && rest.iter().all(|pad| *pad == 0)).then_some(update)
    }

    fn parse_block(&self, rest: &mut &[u8]) -> Option<Block> {
        let mut gateway = self.network.octets();
        gateway[4 - self.host_bytes()..].copy_from_slice(rest.split_off(..self.host_bytes())?);
        let mut networks = Vec::new();
        for _ in 0..*rest.split_off_first()? {
            let distance = *rest.split_off_first()?;
            for _ in 0..*rest.split_off_first()? {
                let (mut number, bytes) = ([0; 4], network_bytes(*rest.first()?)?);
                number[..bytes].copy_from_slice(rest.split_off(..bytes)?);
                networks.push((distance, Prefix::covering(number.into(), bytes as u8 * 8)));
            }
        }
        Some(Block { gateway: gateway.into(), networks })
    }

    /// Orders each block by distance, and cuts what one datagram and one-byte counts cannot hold:
    /// the farthest networks of the last gateways. Gives the number of networks cut.
    pub(super) fn fit(&mut self) -> usize {
        let count = |update: &Update| update.blocks().map(|b| b.networks.len()).sum::<usize>();
        let before = count(self);
        self.interior.truncate(MAX_COUNT);
        self.exterior.truncate(MAX_COUNT);
        let mut room = MAX_BODY - PREAMBLE_LEN - self.blocks().count() * (self.host_bytes() + 1);
        for block in self.interior.iter_mut().chain(&mut self.exterior) {
            block.networks.sort_unstable();
            let mut kept = 0;
            'groups: for group in groups(&block.networks).take(MAX_COUNT) {
                for (position, (_, network)) in group.iter().enumerate() {
                    let heading = if position == 0 { 2 } else { 0 };
                    let Some(left) = room.checked_sub(heading + number(*network).len()) else {
                        break 'groups;
                    };
                    (room, kept) = (left, kept + 1);
                }
            }
            block.networks.truncate(kept);
        }
        before - count(self)
    }

    /// [`Update::fit`] comes first.
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend([self.interior.len() as u8, self.exterior.len() as u8]);
        out.extend(self.network.octets());
        for block in self.blocks() {
            out.extend(&block.gateway.octets()[4 - self.host_bytes()..]);
            out.push(groups(&block.networks).count() as u8);
            for group in groups(&block.networks) {
                out.extend([group[0].0, group.len() as u8]);
                out.extend(group.iter().flat_map(|(_, network)| number(*network)));
            }
        }
    }
}

/// A distance with more networks than one count can give is repeated.
fn groups(networks: &[(u8, Prefix)]) -> impl Iterator<Item = &[(u8, Prefix)]> {
    networks.chunk_by(|a, b| a.0 == b.0).flat_map(|same| same.chunks(MAX_COUNT))
}

fn number(network: Prefix) -> impl ExactSizeIterator<Item = u8> {
    network.address().octets().into_iter().take(usize::from(network.length() / 8))
}
