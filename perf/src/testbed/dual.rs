//! Traffic with IPv6 in it: the frames, and a compact loop of them in either family.

use std::net::{IpAddr, Ipv6Addr};

use catenet_dataplane::wire::ethernet::{self, HEADER_LEN};
use catenet_dataplane::wire::{ipv4, ipv6};

use super::frame::{self, HEAD_LEN, Shape, is_ipv6};
use super::model::{Model, Verdict};
use super::table::RouteTable;
use super::topology::SENDERS6;
use super::traffic::{Traffic, flow_count};

/// The shortest datagram of either family: a whole head, so that all frames have one length.
const SHORTEST: usize = HEAD_LEN - HEADER_LEN;
/// Where a table has both families.
const IPV6_IN_FIVE: usize = 2;
const PATCH_LEN: usize = 20;

/// What sets a packet apart from the others of its shape. Writing it takes no branch on the family,
/// whose mispredictions would be charged to the router.
#[derive(Clone, Copy)]
pub(crate) struct DualFlow {
    patch: [u8; PATCH_LEN],
    pub(super) verdict: Verdict,
    pub(super) shape: u8,
}

/// IPv4's checksum and addresses, or the end of IPv6's source and its destination.
#[inline]
fn patch_at(head: &[u8; HEAD_LEN]) -> usize {
    let ipv6 = ipv6::HEADER_LEN - PATCH_LEN;
    HEADER_LEN + std::hint::select_unpredictable(is_ipv6(head), ipv6, ipv4::CHECKSUM_AT)
}

impl DualFlow {
    /// The flow that makes `packet` out of a listed shape.
    fn of(packet: Shape, verdict: Verdict, shape: usize) -> DualFlow {
        let head = packet.head();
        let patch = std::array::from_fn(|at| head[patch_at(&head) + at]);
        DualFlow { patch, verdict, shape: shape as u8 }
    }

    /// `head` is a copy of its shape's.
    #[inline]
    pub(super) fn write(&self, shape: &Shape, head: &mut [u8; HEAD_LEN]) {
        head[frame::verdict_at(&shape.head())] = self.verdict.0;
        head[patch_at(&shape.head())..][..PATCH_LEN].copy_from_slice(&self.patch);
    }
}

/// A UDP datagram of `ip_len` bytes to the discard port. Like an IPv4 one it has no checksum, which
/// only its destination would read.
fn udp6(ip_len: usize, destination: Ipv6Addr) -> Shape {
    let host = (destination.to_bits() as u32).wrapping_mul(0x9e37_79b1);
    let source = (SENDERS6.to_bits() | u128::from(host)).into();
    let [high, low] = ((ip_len - ipv6::HEADER_LEN) as u16).to_be_bytes();
    let mut start =
        ipv6::Builder::new(source, destination, ipv4::UDP).build(&[0xc0, 0, 0, 9, high, low]);
    start[ipv6::PAYLOAD_LEN_AT..][..2].copy_from_slice(&[high, low]);
    Shape::new(ethernet::TYPE_IPV6, &start, HEADER_LEN + ip_len)
}

impl Traffic {
    /// Packets from many hosts to random addresses under random routes of the table's families.
    pub(crate) fn dual(table: &RouteTable, model: &Model, lengths: &[usize]) -> Traffic {
        let lengths = || lengths.iter().map(|len| SHORTEST.max(*len));
        let ipv4 = |len| Shape::udp(len, |_| ()).addressed([0; 4].into(), Verdict::DROP);
        let ipv6 = |len| udp6(len, Ipv6Addr::UNSPECIFIED);
        let shapes = Vec::from_iter(lengths().map(ipv4).chain(lengths().map(ipv6)));
        let (count, mut random) = (flow_count(table), table.random(11));
        let count6 = match table.families() {
            ([], _) => count,
            (_, []) => 0,
            _ => count * IPV6_IN_FIVE / 5,
        };
        let destinations =
            table.destinations(count - count6, &mut random).into_iter().map(IpAddr::V4);
        let destinations6 = table.destinations6(count6, &mut random).into_iter().map(IpAddr::V6);
        let flow = |destination| {
            let (size, verdict) = (random.usize(..lengths().len()), model.verdict(destination));
            match destination {
                IpAddr::V4(to) => {
                    let packet = shapes[size].addressed(to, verdict).sent_by(frame::source_for(to));
                    DualFlow::of(packet, verdict, size)
                }
                IpAddr::V6(to) => DualFlow::of(udp6(SHORTEST, to), verdict, lengths().len() + size),
            }
        };
        let mut flows = Vec::from_iter(destinations.chain(destinations6).map(flow));
        random.shuffle(&mut flows);
        Traffic::Dual { shapes, flows }
    }
}
