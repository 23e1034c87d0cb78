//! A port's edge, where other link formats become Ethernet II and back.

use catenet_dataplane::buffer::Packet;
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN};
use catenet_dataplane::wire::trailer;
use catenet_dataplane::{DropReason, InterfaceId};

use super::worker_config::{Encap, Interface};

const ADDRESSES_LEN: usize = 12;
const TAG_LEN: usize = 4;
/// A type field up to this is an 802.3 length.
const MAX_802_LENGTH: u16 = 1500;
/// RFC 1042: LLC for SNAP, then organization code zero. The EtherType follows.
const SNAP: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0];

/// Undoes what is expected on `port`, and gives the interface that the packet belongs to.
#[inline]
pub(super) fn decap(packet: &mut Packet, port: &Interface) -> Result<InterfaceId, DropReason> {
    if let Some(defect) = packet.defect() {
        return Err(defect);
    }
    if let Encap::Experimental(station) = &port.encap {
        let len = packet.frame().len();
        let len = station.decode(packet.room_mut(), len)?;
        packet.set_len(len);
    } else if let Some(id) = vlan_id(packet.frame())
        && let Some(&Some(interface)) = port.vlans.get(id)
    {
        remove_after_addresses(packet, TAG_LEN)?;
        return Ok(interface);
    }
    Ok(port.id)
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
