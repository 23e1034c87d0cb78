//! The hash that keeps a flow on one of several equal paths.

use std::net::Ipv4Addr;

use super::icmp;
use super::ipv4::{self, Datagram, MIN_HEADER_LEN};

const SCTP: u8 = 132;
/// No segment of a protocol with ports is shorter.
pub(crate) const LEAST_SEGMENT_LEN: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowHash {
    pub seed: u32,
    /// Also hash the ports of TCP, UDP and SCTP. No fragment's are, so that all stay together.
    pub ports: bool,
}

impl FlowHash {
    /// An ICMP error is hashed as an answer to the packet that it quotes would be, so that it
    /// reaches that one of several servers which sent the packet (RFC 7690).
    pub fn of(self, datagram: Datagram<'_>) -> u32 {
        if let Some((header, segment)) = quoted(datagram) {
            let address = |at| Ipv4Addr::from(four_at(header, at));
            let fragment =
                u16::from_be_bytes([header[ipv4::FRAGMENT_AT], header[ipv4::FRAGMENT_AT + 1]]);
            let ports =
                ports_of(segment, fragment & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) != 0);
            let (source, destination) = (address(ipv4::DESTINATION_AT), address(ipv4::SOURCE_AT));
            return self.of_fields(
                source,
                destination,
                header[ipv4::PROTOCOL_AT],
                ports.rotate_left(16),
            );
        }
        let ports = ports_of(datagram.payload(), datagram.is_fragment());
        self.of_fields(datagram.source(), datagram.destination(), datagram.protocol(), ports)
    }

    /// `ports` are the four bytes after the header, or zero if those may not be used.
    #[inline(always)]
    pub fn of_fields(
        self,
        source: Ipv4Addr,
        destination: Ipv4Addr,
        protocol: u8,
        ports: u32,
    ) -> u32 {
        let counted =
            self.ports & ((protocol == ipv4::TCP) | (protocol == ipv4::UDP) | (protocol == SCTP));
        let ports = if counted { ports } else { 0 }.wrapping_mul(0x9e37_79b1);
        ipv4::flow_hash(source, destination, protocol, (self.seed ^ ports).rotate_left(16))
    }
}

fn four_at(bytes: &[u8], at: usize) -> [u8; 4] {
    std::array::from_fn(|offset| bytes[at + offset])
}

fn ports_of(segment: &[u8], is_fragment: bool) -> u32 {
    if is_fragment || segment.len() < LEAST_SEGMENT_LEN {
        0
    } else {
        u32::from_be_bytes(four_at(segment, 0))
    }
}

/// The header that an ICMP error quotes, and what follows it.
fn quoted(datagram: Datagram<'_>) -> Option<(&[u8], &[u8])> {
    let (message, quote) = datagram.payload().split_at_checked(icmp::HEADER_LEN)?;
    let is_error = matches!(
        message[0],
        icmp::UNREACHABLE | icmp::TIME_EXCEEDED | icmp::PARAMETER_PROBLEM | icmp::SOURCE_QUENCH
    );
    let header_len = usize::from(quote.first()? & 0xf) * 4;
    let usable = datagram.protocol() == ipv4::ICMP
        && is_error
        && !datagram.is_fragment()
        && header_len >= MIN_HEADER_LEN;
    quote.split_at_checked(header_len).filter(|_| usable)
}
