//! A lenient reading of a frame in any of the forms that a port gives. It trusts nothing and
//! rejects nothing, because the packets worth watching are often the broken ones.

use std::net::IpAddr;

use catenet_dataplane::MacAddr;
use catenet_dataplane::wire::experimental::{Framing, host_mac, mac_host};
use catenet_dataplane::wire::{ethernet, ipv4, ipv6};

/// RFC 895.
const EXPERIMENTAL_IP: u16 = 513;
/// RFC 1042.
const SNAP: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0];
const MAX_802_3_LENGTH: u16 = 1500;

#[derive(Clone, Copy, Default)]
pub(super) struct Packet<'a> {
    /// The source and the destination, as in every pair here.
    pub(super) stations: Option<(MacAddr, MacAddr)>,
    pub(super) vlan: Option<u16>,
    pub(super) ether_type: Option<u16>,
    pub(super) payload: &'a [u8],
}

pub(super) fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

fn address(bytes: &[u8], at: usize) -> Option<IpAddr> {
    bytes.get(at..)?.first_chunk::<4>().copied().map(IpAddr::from)
}

impl<'a> Packet<'a> {
    /// `framing` is that of a 3 Mbit frame that is still as on its carrier.
    pub(super) fn read(frame: &'a [u8], framing: Option<Framing>) -> Packet<'a> {
        let packet = match framing {
            None => Packet::ethernet(frame),
            Some(framing) => Packet::experimental(frame, framing),
        };
        packet.unwrap_or(Packet { payload: frame, ..Packet::default() })
    }

    fn ethernet(frame: &'a [u8]) -> Option<Packet<'a>> {
        let (header, mut payload) = ethernet::Header::parse(frame)?;
        let (mut ether_type, mut vlan) = (header.ether_type, None);
        if ether_type == ethernet::TYPE_VLAN {
            vlan = Some(word(payload, 0)? & 0xfff);
            (ether_type, payload) = (word(payload, 2)?, &payload[4..]);
        }
        if ether_type <= MAX_802_3_LENGTH && payload.starts_with(&SNAP) {
            (ether_type, payload) = (word(payload, SNAP.len())?, &payload[SNAP.len() + 2..]);
        }
        let stations = Some((header.source, header.destination));
        Some(Packet { stations, vlan, ether_type: Some(ether_type), payload })
    }

    fn experimental(frame: &'a [u8], framing: Framing) -> Option<Packet<'a>> {
        let pup =
            |payload| Packet { ether_type: Some(ethernet::TYPE_PUP), payload, ..Packet::default() };
        let frame = match framing {
            Framing::Raw => frame,
            Framing::Counted => frame.get(2..)?,
            Framing::Beef => frame.get(ethernet::HEADER_LEN + 2..)?,
            Framing::Bare => return Some(pup(frame)),
            Framing::Arpanet => return frame.get(4..).map(pup),
        };
        let (&[destination, source, high, low], payload) = frame.split_first_chunk()?;
        let ether_type = match u16::from_be_bytes([high, low]) {
            EXPERIMENTAL_IP => ethernet::TYPE_IPV4,
            other => other,
        };
        let stations = Some((host_mac(source), host_mac(destination)));
        Some(Packet { stations, vlan: None, ether_type: Some(ether_type), payload })
    }

    /// As in a capture of link type 2, whatever carried it.
    pub(super) fn to_experimental(self) -> Vec<u8> {
        let Some(ether_type) = self.ether_type else { return self.payload.to_vec() };
        let kind = if ether_type == ethernet::TYPE_IPV4 { EXPERIMENTAL_IP } else { ether_type };
        let hosts = self.stations.map_or([0, 0], |(from, to)| [to, from].map(mac_host));
        [&hosts, &kind.to_be_bytes(), self.payload].concat()
    }

    /// An IPv4 header, valid or not.
    fn ip(&self) -> Option<&'a [u8; ipv4::MIN_HEADER_LEN]> {
        self.payload.first_chunk().filter(|_| self.ether_type == Some(ethernet::TYPE_IPV4))
    }

    /// An IPv6 datagram, of which only the fixed header need be there.
    pub(super) fn ipv6(&self) -> Option<ipv6::Datagram<'a>> {
        let is_ipv6 = self.ether_type == Some(ethernet::TYPE_IPV6);
        is_ipv6.then(|| ipv6::Datagram::parse_quoted(self.payload))?
    }

    pub(super) fn upper_layer(&self) -> Option<ipv6::UpperLayer<'a>> {
        self.ipv6()?.upper_layer().ok()
    }

    /// Of IPv6, what follows the extension headers.
    pub(super) fn protocol(&self) -> Option<u8> {
        self.ip().map(|header| header[9]).or_else(|| Some(self.upper_layer()?.protocol))
    }

    /// An extension header counts too.
    pub(super) fn has_protocol(&self, wanted: u8) -> bool {
        let Some(datagram) = self.ipv6() else { return self.protocol() == Some(wanted) };
        let mut headers = datagram.extension_headers();
        headers.by_ref().flatten().any(|header| header.kind == wanted)
            || headers.next_header() == wanted
    }

    pub(super) fn ttl(&self) -> Option<u8> {
        self.ip().map(|header| header[ipv4::TTL_AT])
    }

    pub(super) fn id(&self) -> Option<u16> {
        word(self.ip()?, 4)
    }

    pub(super) fn fragment_word(&self) -> u16 {
        self.ip().and_then(|header| word(header, ipv4::FRAGMENT_AT)).unwrap_or(0)
    }

    pub(super) fn is_fragment(&self) -> bool {
        self.fragment_word() & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) != 0
            || self.upper_layer().is_some_and(ipv6::UpperLayer::is_fragment)
    }

    /// Of IP, or ARP's sender and target.
    pub(super) fn addresses(&self) -> Option<(IpAddr, IpAddr)> {
        let (source, destination) = match self.ether_type? {
            ethernet::TYPE_IPV4 => (ipv4::SOURCE_AT, ipv4::DESTINATION_AT),
            ethernet::TYPE_IPV6 => {
                return self.ipv6().map(|it| (it.source().into(), it.destination().into()));
            }
            ethernet::TYPE_ARP => (14, 24),
            _ => return None,
        };
        address(self.payload, source).zip(address(self.payload, destination))
    }

    /// What follows the IP headers, which only a first fragment has.
    pub(super) fn transport(&self) -> Option<&'a [u8]> {
        if let Some(upper_layer) = self.upper_layer() {
            return Some(upper_layer.bytes);
        }
        let header_len = usize::from(self.ip()?[0] & 0xf) * 4;
        self.payload.get(header_len..).filter(|_| self.fragment_word() & ipv4::OFFSET_MASK == 0)
    }

    pub(super) fn ports(&self) -> Option<(u16, u16)> {
        let has_ports = matches!(self.protocol()?, ipv4::TCP | ipv4::UDP);
        let transport = self.transport().filter(|_| has_ports)?;
        word(transport, 0).zip(word(transport, 2))
    }
}
