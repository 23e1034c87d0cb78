//! What a host tap is given although it is for none of the router's IP addresses.

use catenet_dataplane::wire::ethernet::Header;
use catenet_dataplane::wire::ipv4::{self, Datagram};

use super::encap::MAX_802_LENGTH;
use super::punt::Class;

const DHCP_CLIENT_PORT: u16 = 68;
pub(super) const DHCP_CLIENT_PORTS: std::ops::RangeInclusive<u32> =
    DHCP_CLIENT_PORT as u32..=DHCP_CLIENT_PORT as u32;
const TYPE_LLDP: u16 = 0x88cc;
/// Stands in for the length of an LLC frame of more than 1500 bytes.
const TYPE_JUMBO_LLC: u16 = 0x8870;
/// The LLC header of ISO's network layer, and so of IS-IS.
const ISO_LLC: [u8; 3] = [0xfe, 0xfe, 3];

/// For a frame of the protocols beside IP and ARP that pass between a link and its host tap.
#[inline]
pub(crate) fn link_protocol_class(frame: &[u8]) -> Option<Class> {
    let (header, payload) = Header::parse(frame)?;
    match header.ether_type {
        ..=MAX_802_LENGTH | TYPE_JUMBO_LLC if payload.starts_with(&ISO_LLC) => Some(Class::Routing),
        TYPE_LLDP => Some(Class::Local),
        _ => None,
    }
}

#[inline]
pub(crate) fn is_for_dhcp_client(datagram: Datagram<'_>) -> bool {
    datagram.protocol() == ipv4::UDP
        && !datagram.is_fragment()
        && datagram.payload().get(2..4) == Some(&DHCP_CLIENT_PORT.to_be_bytes())
}
