//! Offloads of a packet inside a tunnel. Linux says where its transport header starts, but not
//! what lies between that and the outer IP header.

use super::{
    IP_PROTOCOL_AT, IPV6_HEADER_LEN, IPV6_LEN_AT, IpHeader, UDP_CHECKSUM_AT, UDP_HEADER_LEN,
    UDP_LEN_AT, put, word,
};
use crate::checksum;
use crate::wire::ethernet::{self, TYPE_IPV4, TYPE_VLAN};
use crate::wire::ipv4::{self, Datagram, UDP};

const IP_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
const GRE: u8 = 47;
/// RFC 2784 2.1.
const GRE_HAS_CHECKSUM: u8 = 0x80;
const GRE_CHECKSUM_AT: usize = 4;
const TYPE_IPV6: u16 = 0x86dd;

/// The outer packet of a super-frame.
#[derive(Clone, Copy)]
pub(super) struct Tunnel {
    ip: IpHeader,
    protocol: u8,
}

impl Tunnel {
    /// Also gives the inner IP header, which ends at `transport`, and its protocol.
    pub(super) fn parse(
        frame: &[u8],
        outer: IpHeader,
        transport: usize,
    ) -> Option<(Tunnel, IpHeader, u8)> {
        let protocol = frame[outer.start + IP_PROTOCOL_AT];
        let least_len = match protocol {
            UDP => UDP_HEADER_LEN,
            GRE if frame.get(outer.end)? & GRE_HAS_CHECKSUM != 0 => 8,
            GRE => 4,
            IP_IN_IP | IPV6_IN_IP => 0,
            _ => return None,
        };
        let starts = |len| transport.checked_sub(len).filter(|at| *at >= outer.end + least_len);
        let ipv4 = (ipv4::MIN_HEADER_LEN..=60).step_by(4).find_map(|len| {
            let (start, header) = (starts(len)?, frame.get(starts(len)?..transport)?);
            let sound = usize::from(header[0]) == 0x40 + len / 4 && checksum::sum(header) == 0xffff;
            sound.then_some((IpHeader { start, end: transport }, header[IP_PROTOCOL_AT]))
        });
        let (inner, inner_protocol) = ipv4.or_else(|| ipv6_at(frame, starts(IPV6_HEADER_LEN)?))?;
        Some((Tunnel { ip: outer, protocol }, inner, inner_protocol))
    }

    /// Fits the outer headers to segment number `index`, whose inner packet is complete.
    pub(super) fn seal(self, frame: &mut [u8], index: usize) {
        self.ip.renumber(frame, index);
        let payload = &mut frame[self.ip.end..];
        match self.protocol {
            UDP if word(payload, UDP_CHECKSUM_AT) == Some(0) => {
                put(payload, UDP_LEN_AT, payload.len() as u16);
            }
            UDP => self.ip.seal(frame, UDP),
            GRE if payload[0] & GRE_HAS_CHECKSUM != 0 => checksum::fill(payload, GRE_CHECKSUM_AT),
            _ => {}
        }
    }
}

/// The IPv6 header at `start` and its next header, if its packet ends with the frame.
fn ipv6_at(frame: &[u8], start: usize) -> Option<(IpHeader, u8)> {
    let (header, payload) = frame.get(start..)?.split_first_chunk::<IPV6_HEADER_LEN>()?;
    let sound = header[0] >> 4 == 6 && usize::from(word(header, IPV6_LEN_AT)?) == payload.len();
    sound.then_some((IpHeader { start, end: start + IPV6_HEADER_LEN }, header[6]))
}

/// The inner IP header and its protocol, if the segment at `transport` is VXLAN (RFC 7348 5), on
/// whichever port.
#[inline]
pub(super) fn inside_vxlan(frame: &[u8], transport: usize, protocol: u8) -> Option<(IpHeader, u8)> {
    const HAS_NETWORK_ID: u8 = 0x08;
    let vxlan = transport + UDP_HEADER_LEN;
    if protocol != UDP || frame.get(vxlan)? & HAS_NETWORK_ID == 0 {
        return None;
    }
    let mut start = vxlan + 8 + ethernet::HEADER_LEN;
    if word(frame, start - 2)? == TYPE_VLAN {
        start += 4;
    }
    match word(frame, start - 2)? {
        TYPE_IPV6 => ipv6_at(frame, start),
        TYPE_IPV4 => {
            let ip = Datagram::parse(&frame[start..]).ok()?;
            let whole = !ip.is_fragment() && start + ip.bytes().len() == frame.len();
            whole.then(|| (IpHeader { start, end: start + ip.header_len() }, ip.protocol()))
        }
        _ => None,
    }
}
