//! The hash that keeps a flow on one of several equal paths.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::ipv4::{self, Datagram, MIN_HEADER_LEN};
use super::{icmp, icmpv6, ipv6};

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

    /// As [`FlowHash::of`], with the flow label (RFC 6438). An error has the label that it quotes.
    pub fn of6(self, datagram: ipv6::Datagram<'_>) -> u32 {
        if let Some(quote) = quoted6(datagram) {
            return self.of_answer6(quote);
        }
        let ((protocol, ports), label) = (protocol_and_ports(datagram), datagram.flow_label());
        self.of_fields6(datagram.source(), datagram.destination(), label, protocol, ports)
    }

    /// That of a datagram which answers this one and reflects its flow label.
    pub fn of_answer6(self, asked: ipv6::Datagram<'_>) -> u32 {
        let ((protocol, ports), label) = (protocol_and_ports(asked), asked.flow_label());
        self.of_fields6(asked.destination(), asked.source(), label, protocol, ports.rotate_left(16))
    }

    /// `protocol` and `ports` are those after any extension headers.
    #[inline(always)]
    pub fn of_fields6(
        self,
        source: Ipv6Addr,
        destination: Ipv6Addr,
        flow_label: u32,
        protocol: u8,
        ports: u32,
    ) -> u32 {
        let source = fold(source).wrapping_add(flow_label.wrapping_mul(0x85eb_ca6b));
        self.of_fields(source.into(), fold(destination).into(), protocol, ports)
    }
}

/// An address in 32 bits, to each of which all its words contribute.
#[inline(always)]
pub fn fold(address: Ipv6Addr) -> u32 {
    let word = |index: u32| (address.to_bits() >> (96 - 32 * index)) as u32;
    let mix = |sum: u32, next| (sum ^ sum >> 15).wrapping_mul(0x9e37_79b1) ^ next;
    mix(mix(mix(word(0), word(1)), word(2)), word(3))
}

/// All fragments give what their Fragment header names, which is all that they have in common.
fn protocol_and_ports(datagram: ipv6::Datagram<'_>) -> (u8, u32) {
    match datagram.upper_layer() {
        Ok(ipv6::UpperLayer { fragment: Some(fragment), .. }) => (fragment.next_header, 0),
        Ok(upper) => (upper.protocol, ports_of(upper.bytes, false)),
        Err(_) => (datagram.next_header(), 0),
    }
}

/// The datagram that an ICMPv6 error quotes.
fn quoted6(datagram: ipv6::Datagram<'_>) -> Option<ipv6::Datagram<'_>> {
    let upper = datagram.upper_layer().ok()?;
    let (message, quote) = upper.bytes.split_at_checked(icmpv6::HEADER_LEN)?;
    let usable =
        upper.protocol == ipv6::ICMPV6 && icmpv6::is_error(message[0]) && upper.fragment.is_none();
    ipv6::Datagram::parse_quoted(quote).filter(|_| usable)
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
