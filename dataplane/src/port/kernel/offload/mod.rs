//! The work that Linux leaves to a NIC. A frame from a virtual device, or one merged on receipt,
//! may lack its checksum or its VLAN tag, or stand for many segments.

mod segment;
#[cfg(test)]
mod tests;
mod tunnel;

pub(super) use segment::Segmenter;

use crate::buffer::Packet;
use crate::wire::ethernet::{TYPE_IPV4, TYPE_VLAN};
use crate::wire::ipv4::{self, Datagram, TCP, UDP};
use crate::{DropReason, checksum};

/// The length of `struct virtio_net_hdr`, which Linux puts before each frame.
pub(super) const NOTE_LEN: usize = 10;
const TAG_AT: usize = 12;
const TCP_CHECKSUM_AT: usize = 16;
const UDP_LEN_AT: usize = 4;
const UDP_CHECKSUM_AT: usize = 6;
const UDP_HEADER_LEN: usize = 8;
const IP_PROTOCOL_AT: usize = 9;
const IPV6_LEN_AT: usize = 4;
const IPV6_HEADER_LEN: usize = 40;

/// What remains to be done to a frame.
#[derive(Clone, Copy, Default)]
pub(super) struct Note {
    /// Where the summed bytes start, and where among them the checksum goes.
    checksum: Option<(usize, usize)>,
    /// Payload bytes in each segment, or zero for a single packet.
    segment_len: usize,
    tag: Option<[u8; 4]>,
}

impl Note {
    #[inline]
    pub(super) fn new(header: &[u8; NOTE_LEN], tag: Option<[u8; 4]>) -> Note {
        const NEEDS_CHECKSUM: u8 = 1;
        let word = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        Note {
            checksum: (header[0] & NEEDS_CHECKSUM != 0).then(|| (word(6), word(8))),
            segment_len: if header[1] == 0 { 0 } else { word(4) },
            tag,
        }
    }

    #[inline]
    pub(super) fn is_segmented(self) -> bool {
        self.segment_len != 0
    }

    /// Completes a frame that is a single packet.
    #[inline]
    pub(super) fn finish(self, packet: &mut Packet) {
        if packet.defect().is_some() {
            return;
        }
        if let Some((start, field)) = self.checksum {
            match packet.frame_mut().get_mut(start..).filter(|summed| field + 2 <= summed.len()) {
                Some(summed) => complete(summed, field),
                None => return packet.mark_defective(DropReason::BadFrame),
            }
        }
        self.restore_tag(packet);
    }

    #[inline]
    fn restore_tag(self, packet: &mut Packet) {
        if let Some(tag) = self.tag
            && packet.frame().len() >= TAG_AT
            && packet.push(tag.len())
        {
            let frame = packet.frame_mut();
            frame.copy_within(tag.len()..tag.len() + TAG_AT, 0);
            frame[TAG_AT..][..tag.len()].copy_from_slice(&tag);
        }
    }
}

/// Finishes a checksum whose field holds the sum of the pseudo-header.
#[inline]
fn complete(summed: &mut [u8], field: usize) {
    let checksum = match !checksum::sum(summed) {
        // RFC 768: zero would mean that there is none.
        0 if field == UDP_CHECKSUM_AT => 0xffff,
        checksum => checksum,
    };
    put(summed, field, checksum);
}

#[inline]
fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

#[inline]
fn put(bytes: &mut [u8], at: usize, word: u16) {
    bytes[at..at + 2].copy_from_slice(&word.to_be_bytes());
}

/// Where the IPv4 header starts, if the frame has one.
#[inline]
fn ip_start(frame: &[u8]) -> Option<usize> {
    match word(frame, TAG_AT)? {
        TYPE_IPV4 => Some(TAG_AT + 2),
        TYPE_VLAN if word(frame, TAG_AT + 4)? == TYPE_IPV4 => Some(TAG_AT + 6),
        _ => None,
    }
}

/// Completes the TCP or UDP checksum of a frame from a veth device, for drivers that Linux does
/// not tell. An unfinished checksum is known by being exactly the pseudo-header's sum. A finished
/// one that happens to equal that sum comes out unchanged.
#[inline]
pub(super) fn finish_checksum(frame: &mut [u8]) {
    let Some(start) = ip_start(frame) else { return };
    let Ok(ip) = Datagram::parse(&frame[start..]) else { return };
    if ip.is_fragment() {
        return;
    }
    let (protocol, end) = (ip.protocol(), start + ip.bytes().len());
    let (transport, frame) = (start + ip.header_len(), &mut frame[..end]);
    // The outer checksum of a tunnel counts on the inner one being finished.
    if let Some((inner, protocol)) = tunnel::inside_vxlan(frame, transport, protocol) {
        finish_segment(frame, inner, protocol);
    }
    finish_segment(frame, IpHeader { start, end: transport }, protocol);
}

#[inline]
fn finish_segment(frame: &mut [u8], ip: IpHeader, protocol: u8) {
    let field = match protocol {
        TCP => TCP_CHECKSUM_AT,
        UDP => UDP_CHECKSUM_AT,
        _ => return,
    };
    if word(frame, ip.end + field) == Some(ip.pseudo_header(frame, protocol)) {
        complete(&mut frame[ip.end..], field);
    }
}

/// Where a whole IPv4 or IPv6 header lies in a frame, which its packet fills to the end.
#[derive(Clone, Copy)]
struct IpHeader {
    start: usize,
    end: usize,
}

impl IpHeader {
    #[inline]
    fn is_ipv6(self, frame: &[u8]) -> bool {
        frame[self.start] >> 4 == 6
    }

    #[inline]
    fn pseudo_header(self, frame: &[u8], protocol: u8) -> u16 {
        let addresses = if self.is_ipv6(frame) { 8..IPV6_HEADER_LEN } else { 12..20 };
        let sum = checksum::add(checksum::sum(&frame[self.start..][addresses]), protocol.into());
        checksum::add(sum, (frame.len() - self.end) as u16)
    }

    /// Makes a copy of a super-frame's header that of its segment number `index`.
    fn renumber(self, frame: &mut [u8], index: usize) {
        const ID_AT: usize = 4;
        let (is_ipv6, payload_len) = (self.is_ipv6(frame), frame.len() - self.end);
        let header = &mut frame[self.start..self.end];
        if is_ipv6 {
            return put(header, IPV6_LEN_AT, payload_len as u16);
        }
        put(header, ipv4::TOTAL_LEN_AT, (header.len() + payload_len) as u16);
        put(header, ID_AT, word(header, ID_AT).unwrap_or(0).wrapping_add(index as u16));
        checksum::fill(header, ipv4::CHECKSUM_AT);
    }

    /// Writes the checksum of the TCP or UDP segment that follows, and a UDP segment's length.
    fn seal(self, frame: &mut [u8], protocol: u8) {
        let seed = self.pseudo_header(frame, protocol);
        let segment = &mut frame[self.end..];
        let field = if protocol == TCP { TCP_CHECKSUM_AT } else { UDP_CHECKSUM_AT };
        if protocol == UDP {
            put(segment, UDP_LEN_AT, segment.len() as u16);
        }
        put(segment, field, seed);
        complete(segment, field);
    }
}
