//! The work that Linux leaves to a NIC. A frame from a virtual device, or one merged on receipt,
//! may lack its checksum or its VLAN tag, or stand for many segments.

mod ip_header;
mod segment;
#[cfg(test)]
mod tests;
mod tunnel;

use ip_header::IpHeader;
pub(super) use segment::Segmenter;

use crate::buffer::Packet;
use crate::wire::ethernet::{TYPE_IPV4, TYPE_IPV6, TYPE_VLAN};
use crate::wire::ipv4::{TCP, UDP};
use crate::{DropReason, checksum};

/// The length of `struct virtio_net_hdr`, which Linux puts before each frame.
pub(super) const NOTE_LEN: usize = 10;
const TAG_AT: usize = 12;
const TCP_CHECKSUM_AT: usize = 16;
const UDP_LEN_AT: usize = 4;
const UDP_CHECKSUM_AT: usize = 6;
const UDP_HEADER_LEN: usize = 8;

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

/// Where the IP header starts and its EtherType, if the frame has one.
#[inline]
fn ip_start(frame: &[u8]) -> Option<(usize, u16)> {
    let type_at = if word(frame, TAG_AT)? == TYPE_VLAN { TAG_AT + 4 } else { TAG_AT };
    let ether_type = word(frame, type_at).filter(|it| matches!(*it, TYPE_IPV4 | TYPE_IPV6))?;
    Some((type_at + 2, ether_type))
}

/// Completes the TCP or UDP checksum of a frame from a veth device, for drivers that Linux does
/// not tell. An unfinished checksum is known by being exactly the pseudo-header's sum. A finished
/// one that happens to equal that sum comes out unchanged.
#[inline]
pub(super) fn finish_checksum(frame: &mut [u8]) {
    let Some((ip, end)) = packet_in(frame, 0) else { return };
    let frame = &mut frame[..end];
    // The outer checksum of a tunnel counts on the inner one being finished.
    if let Some(inner) = tunnel::inside_vxlan(frame, ip) {
        finish_segment(frame, inner);
    }
    finish_segment(frame, ip);
}

/// The header and the end of the IP packet whose Ethernet header starts at `link`.
#[inline]
fn packet_in(frame: &[u8], link: usize) -> Option<(IpHeader, usize)> {
    let (start, ether_type) = ip_start(frame.get(link..)?)?;
    let ip = IpHeader::parse(frame, link + start, ether_type)?;
    Some((ip, ip.packet_end(frame)?))
}

#[inline]
fn finish_segment(frame: &mut [u8], ip: IpHeader) {
    let field = match ip.protocol {
        TCP => TCP_CHECKSUM_AT,
        UDP => UDP_CHECKSUM_AT,
        _ => return,
    };
    if word(frame, ip.end + field) == Some(ip.pseudo_header(frame)) {
        complete(&mut frame[ip.end..], field);
    }
}
