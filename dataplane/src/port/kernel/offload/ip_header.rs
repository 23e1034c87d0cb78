//! The IP header of a frame that has offloads left, of either version.

use super::{TCP_CHECKSUM_AT, UDP_CHECKSUM_AT, UDP_LEN_AT, complete, put, word};
use crate::checksum;
use crate::wire::ethernet::{TYPE_IPV4, TYPE_IPV6};
use crate::wire::ipv4::{self, TCP, UDP};
use crate::wire::ipv6::{self, DESTINATION_OPTIONS, HOP_BY_HOP, NEXT_HEADER_AT, ROUTING};

/// A hop-by-hop header that holds only a jumbo payload option (RFC 2675 2).
pub(super) const JUMBO_LEN: usize = 8;

/// Offsets in a frame. IPv4's options and IPv6's extension headers count as part of the header.
#[derive(Clone, Copy)]
pub(super) struct IpHeader {
    pub(super) start: usize,
    pub(super) end: usize,
    /// What follows it.
    pub(super) protocol: u8,
    /// The address that the transport's checksum covers (RFC 8200 8.1).
    final_destination: usize,
}

impl IpHeader {
    /// Ignores the length field, which is zero in a frame of over 64 KiB.
    #[inline]
    pub(super) fn parse(frame: &[u8], start: usize, ether_type: u16) -> Option<IpHeader> {
        match (ether_type, frame.get(start)?) {
            (TYPE_IPV4, first @ 0x45..=0x4f) => {
                let end = start + 4 * usize::from(first & 15);
                let header = frame.get(start..end).filter(|it| checksum::sum(it) == 0xffff)?;
                let protocol = header[ipv4::PROTOCOL_AT];
                Some(IpHeader { start, end, protocol, final_destination: start + 16 })
            }
            (TYPE_IPV6, 0x60..=0x6f) => IpHeader::parse_ipv6(frame, start),
            _ => None,
        }
    }

    #[inline]
    fn parse_ipv6(frame: &[u8], start: usize) -> Option<IpHeader> {
        let (end, protocol) = (start + ipv6::HEADER_LEN, *frame.get(start + NEXT_HEADER_AT)?);
        let mut ip =
            IpHeader { start, end, protocol, final_destination: start + ipv6::DESTINATION_AT };
        for _ in 0..ipv6::MAX_EXTENSION_HEADERS {
            if !matches!(ip.protocol, HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS) {
                break;
            }
            let &[next, units, kind, segments_left] = frame.get(ip.end..)?.first_chunk()?;
            match (ip.protocol, kind) {
                (ROUTING, _) if segments_left == 0 => {}
                // Mobile IPv6 and segment routing both put it first (RFC 6275 6.4, RFC 8754 2).
                (ROUTING, 2 | 4) if units >= 2 => ip.final_destination = ip.end + 8,
                (ROUTING, _) => return None,
                _ => {}
            }
            (ip.end, ip.protocol) = (ip.end + 8 * (1 + usize::from(units)), next);
        }
        (ip.end <= frame.len()).then_some(ip)
    }

    #[inline]
    fn is_ipv6(self, frame: &[u8]) -> bool {
        frame[self.start] >> 4 == 6
    }

    /// Where the packet ends by its length field, unless it is cut short or an IPv4 fragment.
    #[inline]
    pub(super) fn packet_end(self, frame: &[u8]) -> Option<usize> {
        let field = |at| word(frame, self.start + at);
        let len = if self.is_ipv6(frame) {
            ipv6::HEADER_LEN + usize::from(field(ipv6::PAYLOAD_LEN_AT)?)
        } else {
            let whole = field(ipv4::FRAGMENT_AT)? & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) == 0;
            field(ipv4::TOTAL_LEN_AT).filter(|_| whole)?.into()
        };
        Some(self.start + len).filter(|end| (self.end..=frame.len()).contains(end))
    }

    /// Here and below, the packet must fill the frame to its end.
    #[inline]
    pub(super) fn pseudo_header(self, frame: &[u8]) -> u16 {
        let (source, len) = if self.is_ipv6(frame) { (ipv6::SOURCE_AT, 16) } else { (12, 4) };
        let address = |at: usize| checksum::sum(&frame[at..at + len]);
        let sum = checksum::add(address(self.start + source), address(self.final_destination));
        checksum::add(checksum::add(sum, self.protocol.into()), (frame.len() - self.end) as u16)
    }

    /// Makes a copy of a super-frame's header that of its segment number `index`.
    pub(super) fn renumber(self, frame: &mut [u8], index: usize) {
        const ID_AT: usize = 4;
        let (is_ipv6, len) = (self.is_ipv6(frame), frame.len() - self.start);
        let header = &mut frame[self.start..self.end];
        if is_ipv6 {
            return put(header, ipv6::PAYLOAD_LEN_AT, (len - ipv6::HEADER_LEN) as u16);
        }
        put(header, ipv4::TOTAL_LEN_AT, len as u16);
        put(header, ID_AT, word(header, ID_AT).unwrap_or(0).wrapping_add(index as u16));
        checksum::fill(header, ipv4::CHECKSUM_AT);
    }

    /// Writes the checksum of the TCP or UDP segment that follows, and a UDP segment's length.
    pub(super) fn seal(self, frame: &mut [u8]) {
        let seed = self.pseudo_header(frame);
        let segment = &mut frame[self.end..];
        let field = if self.protocol == TCP { TCP_CHECKSUM_AT } else { UDP_CHECKSUM_AT };
        if self.protocol == UDP {
            put(segment, UDP_LEN_AT, segment.len() as u16);
        }
        put(segment, field, seed);
        complete(segment, field);
    }
}

/// Linux gives an IPv6 super-frame of over 64 KiB a jumbo option, which its segments must not have.
/// If there is one, this moves the headers before it over it, so that the frame starts later.
pub(super) fn remove_jumbo_option(frame: &mut [u8], start: usize) -> bool {
    let end = start + ipv6::HEADER_LEN;
    let fixed = frame.get(start + ipv6::PAYLOAD_LEN_AT..=start + NEXT_HEADER_AT);
    let (Some([0, 0, HOP_BY_HOP]), Some(&[next, 0, 0xc2, 4, ..])) =
        (fixed, frame.get(end..end + JUMBO_LEN))
    else {
        return false;
    };
    frame[start + NEXT_HEADER_AT] = next;
    frame.copy_within(..end, JUMBO_LEN);
    true
}
