//! Offloads of a packet inside a tunnel. Linux says where its transport header starts, but not
//! what lies between that and the outer IP header.

use super::ip_header::IpHeader;
use super::{UDP_CHECKSUM_AT, UDP_HEADER_LEN, UDP_LEN_AT, packet_in, put, word};
use crate::checksum;
use crate::wire::ethernet::{TYPE_IPV4, TYPE_IPV6};
use crate::wire::ipv4::{self, UDP};
use crate::wire::ipv6;

const IP_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
const GRE: u8 = 47;
/// RFC 2784 2.1.
const GRE_HAS_CHECKSUM: u8 = 0x80;
const GRE_CHECKSUM_AT: usize = 4;

/// The outer packet of a super-frame.
#[derive(Clone, Copy)]
pub(super) struct Tunnel {
    ip: IpHeader,
}

impl Tunnel {
    /// Also gives the inner IP header, which ends at `transport`.
    pub(super) fn parse(
        frame: &[u8],
        outer: IpHeader,
        transport: usize,
    ) -> Option<(Tunnel, IpHeader)> {
        let least_len = match outer.protocol {
            UDP => UDP_HEADER_LEN,
            GRE if frame.get(outer.end)? & GRE_HAS_CHECKSUM != 0 => 8,
            GRE => 4,
            IP_IN_IP | IPV6_IN_IP => 0,
            _ => return None,
        };
        let inner = |len, ether_type| {
            let start = transport.checked_sub(len).filter(|at| *at >= outer.end + least_len)?;
            IpHeader::parse(frame, start, ether_type).filter(|ip| ip.end == transport)
        };
        let ipv4 = (ipv4::MIN_HEADER_LEN..=60).step_by(4).find_map(|len| inner(len, TYPE_IPV4));
        // With no checksum to know it by, an IPv6 header must have the right length.
        let fills_frame = |ip: &IpHeader| ip.packet_end(frame) == Some(frame.len());
        let ipv6 = || inner(ipv6::HEADER_LEN, TYPE_IPV6).filter(fills_frame);
        Some((Tunnel { ip: outer }, ipv4.or_else(ipv6)?))
    }

    /// Fits the outer headers to segment number `index`, whose inner packet is complete.
    pub(super) fn seal(self, frame: &mut [u8], index: usize) {
        self.ip.renumber(frame, index);
        let payload = &mut frame[self.ip.end..];
        match self.ip.protocol {
            UDP if word(payload, UDP_CHECKSUM_AT) == Some(0) => {
                put(payload, UDP_LEN_AT, payload.len() as u16);
            }
            UDP => self.ip.seal(frame),
            GRE if payload[0] & GRE_HAS_CHECKSUM != 0 => checksum::fill(payload, GRE_CHECKSUM_AT),
            _ => {}
        }
    }
}

/// The inner IP header, if what follows `outer` is VXLAN (RFC 7348 5), on whichever port.
#[inline]
pub(super) fn inside_vxlan(frame: &[u8], outer: IpHeader) -> Option<IpHeader> {
    const HAS_NETWORK_ID: u8 = 0x08;
    let vxlan = outer.end + UDP_HEADER_LEN;
    if outer.protocol != UDP || frame.get(vxlan)? & HAS_NETWORK_ID == 0 {
        return None;
    }
    packet_in(frame, vxlan + 8).and_then(|(inner, end)| (end == frame.len()).then_some(inner))
}
