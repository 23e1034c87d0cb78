//! Encapsulations: making plain Ethernet II of other link formats, and back.

use catenet_dataplane::DropReason;
use catenet_dataplane::buffer::Packet;
use catenet_dataplane::stages::TAG_LEN;
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN};
use catenet_dataplane::wire::trailer;

use super::worker_config::{Encap, Interface};

pub(super) const ADDRESSES_LEN: usize = 12;
pub(super) const TAGGED_HEADER_LEN: usize = HEADER_LEN + TAG_LEN;
/// A type field up to this is an 802.3 length.
pub(super) const MAX_802_LENGTH: u16 = 1500;
/// RFC 1042: LLC for SNAP, then organization code zero. The EtherType follows.
const SNAP: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0];

/// For a frame of a 3 Mbit port.
pub(super) fn decap(packet: &mut Packet, encap: &Encap) -> Result<(), DropReason> {
    packet.defect().map_or(Ok(()), Err)?;
    if let Encap::Experimental(station) = encap {
        let len = packet.frame().len();
        let len = station.decode(packet.room_mut(), len)?;
        packet.set_len(len);
    }
    Ok(())
}

#[inline]
pub(super) fn remove_tag(packet: &mut Packet) -> Result<(), DropReason> {
    packet.defect().map_or(Ok(()), Err)?;
    remove_after_addresses(packet, TAG_LEN)
}

/// Undoes what is rare on any port, for a frame that is neither IPv4 nor ARP as it stands.
pub(super) fn decap_rare(packet: &mut Packet, link: &Interface) -> Result<(), DropReason> {
    match vlan_id(packet.frame()) {
        // A tag that gives only a priority.
        Some(0) => remove_after_addresses(packet, TAG_LEN)?,
        Some(_) => return Err(DropReason::UnknownVlan),
        None => {}
    }
    let (header, payload) = ethernet::Header::parse(packet.frame()).ok_or(DropReason::BadFrame)?;
    if header.ether_type <= MAX_802_LENGTH && payload.starts_with(&SNAP) {
        remove_after_addresses(packet, 2 + SNAP.len())?;
    } else if link.trailers && trailer::is_trailer(header.ether_type) {
        let len = trailer::untrail(packet.frame_mut())?;
        packet.set_len(len);
    }
    Ok(())
}

#[inline]
pub(super) fn encap(packet: &mut Packet, encap: &Encap) -> Result<(), DropReason> {
    match encap {
        Encap::None => {}
        Encap::Vlan(id) => {
            if packet.frame().len() < HEADER_LEN || !packet.push(TAG_LEN) {
                return Err(DropReason::BadFrame);
            }
            let frame = packet.frame_mut();
            frame.copy_within(TAG_LEN..TAG_LEN + ADDRESSES_LEN, 0);
            let tag = [ethernet::TYPE_VLAN, *id].map(u16::to_be_bytes);
            frame[ADDRESSES_LEN..][..TAG_LEN].copy_from_slice(tag.as_flattened());
        }
        Encap::Experimental(station) => {
            let len = packet.frame().len();
            let len = station.encode(packet.room_mut(), len)?;
            packet.set_len(len);
        }
    }
    Ok(())
}

#[inline]
fn vlan_id(frame: &[u8]) -> Option<usize> {
    let (header, payload) = ethernet::Header::parse(frame)?;
    let control = u16::from_be_bytes(*payload.first_chunk()?);
    (header.ether_type == ethernet::TYPE_VLAN).then_some(usize::from(control & 0xfff))
}

#[inline]
fn remove_after_addresses(packet: &mut Packet, count: usize) -> Result<(), DropReason> {
    let frame = packet.frame_mut();
    if frame.len() < HEADER_LEN + count {
        return Err(DropReason::BadFrame);
    }
    frame.copy_within(..ADDRESSES_LEN, count);
    packet.pull(count).then_some(()).ok_or(DropReason::BadFrame)
}
