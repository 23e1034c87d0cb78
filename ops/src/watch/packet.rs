//! A lenient reading of a frame in any of the forms that a port gives. It trusts nothing and
//! rejects nothing, because the packets worth watching are often the broken ones.

use std::fmt;
use std::net::Ipv4Addr;

use catenet_dataplane::MacAddr;
use catenet_dataplane::wire::experimental::{Framing, host_mac, mac_host};
use catenet_dataplane::wire::{ethernet, ipv4};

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

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

fn address(bytes: &[u8], at: usize) -> Option<Ipv4Addr> {
    bytes.get(at..)?.first_chunk::<4>().copied().map(Ipv4Addr::from)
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

    /// An IP header, valid or not.
    fn ip(&self) -> Option<&'a [u8; ipv4::MIN_HEADER_LEN]> {
        self.payload.first_chunk().filter(|_| self.ether_type == Some(ethernet::TYPE_IPV4))
    }

    pub(super) fn protocol(&self) -> Option<u8> {
        self.ip().map(|header| header[9])
    }

    pub(super) fn ttl(&self) -> Option<u8> {
        self.ip().map(|header| header[ipv4::TTL_AT])
    }

    pub(super) fn id(&self) -> Option<u16> {
        word(self.ip()?, 4)
    }

    fn fragment_word(&self) -> u16 {
        self.ip().and_then(|header| word(header, ipv4::FRAGMENT_AT)).unwrap_or(0)
    }

    pub(super) fn is_fragment(&self) -> bool {
        self.fragment_word() & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) != 0
    }

    /// Of IP, or ARP's sender and target.
    pub(super) fn addresses(&self) -> Option<(Ipv4Addr, Ipv4Addr)> {
        let (source, destination) = match self.ether_type? {
            ethernet::TYPE_IPV4 => (ipv4::SOURCE_AT, ipv4::DESTINATION_AT),
            ethernet::TYPE_ARP => (14, 24),
            _ => return None,
        };
        address(self.payload, source).zip(address(self.payload, destination))
    }

    /// What follows the IP header, which only a first fragment has.
    fn transport(&self) -> Option<&'a [u8]> {
        let header_len = usize::from(self.ip()?[0] & 0xf) * 4;
        self.payload.get(header_len..).filter(|_| self.fragment_word() & ipv4::OFFSET_MASK == 0)
    }

    pub(super) fn ports(&self) -> Option<(u16, u16)> {
        let has_ports = matches!(self.protocol()?, ipv4::TCP | ipv4::UDP);
        let transport = self.transport().filter(|_| has_ports)?;
        word(transport, 0).zip(word(transport, 2))
    }

    fn describe_ip(&self) -> Option<String> {
        let (source, destination) = self.addresses()?;
        let mut text = match self.ports() {
            Some((from, to)) => format!("{source}:{from} > {destination}:{to} "),
            None => format!("{source} > {destination} "),
        };
        text += &match self.protocol()? {
            ipv4::ICMP => self.transport().and_then(describe_icmp).unwrap_or("ICMP".into()),
            ipv4::TCP => "TCP".into(),
            ipv4::UDP => "UDP".into(),
            ipv4::EGP => "EGP".into(),
            other => format!("protocol {other}"),
        };
        let (length, flags) = (word(self.payload, ipv4::TOTAL_LEN_AT)?, self.fragment_word());
        text += &format!(", ttl {}, id {}, {length} bytes", self.ttl()?, self.id()?);
        if flags & ipv4::DONT_FRAGMENT != 0 {
            text += ", DF";
        }
        if self.is_fragment() {
            text += &format!(", fragment at {}", (flags & ipv4::OFFSET_MASK) * 8);
        }
        Some(text)
    }

    fn describe_arp(&self) -> Option<String> {
        let (sender, target) = self.addresses()?;
        match word(self.payload, 6)? {
            1 => Some(format!("ARP who has {target}, tell {sender}")),
            2 => Some(format!("ARP {sender} is at {}", MacAddr(*self.payload[8..].first_chunk()?))),
            _ => None,
        }
    }

    /// From the header alone, since a trace keeps no more. Ports are NETWORK.HOST.SOCKET.
    fn describe_pup(&self) -> Option<String> {
        let header: &[u8; 20] = self.payload.first_chunk()?;
        let port = |at: usize| {
            let socket = u32::from_be_bytes(std::array::from_fn(|byte| header[at + 2 + byte]));
            format!("{}.{}.{socket}", header[at], header[at + 1])
        };
        Some(format!(
            "{} > {} Pup type {}, {} bytes",
            port(14),
            port(8),
            header[3],
            word(header, 0)?
        ))
    }
}

fn describe_icmp(message: &[u8]) -> Option<String> {
    let name = match *message.first_chunk()? {
        [0, _] => "echo reply",
        [3, 0] => "network unreachable",
        [3, 1] => "host unreachable",
        [3, 2] => "protocol unreachable",
        [3, 3] => "port unreachable",
        [3, 4] => "fragmentation needed",
        [5, _] => "redirect",
        [8, _] => "echo request",
        [11, _] => "time exceeded",
        [12, _] => "parameter problem",
        [kind, code] => return Some(format!("ICMP type {kind} code {code}")),
    };
    Some(format!("ICMP {name}"))
}

impl fmt::Display for Packet<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let described = match self.ether_type {
            Some(ethernet::TYPE_IPV4) => self.describe_ip(),
            Some(ethernet::TYPE_ARP) => self.describe_arp(),
            Some(ethernet::TYPE_PUP) => self.describe_pup(),
            _ => None,
        };
        match (described, self.ether_type) {
            (Some(text), _) => out.write_str(&text),
            (None, Some(kind)) => write!(out, "a frame of EtherType {kind:#06x}"),
            (None, None) => out.write_str("a frame without a whole link header"),
        }
    }
}
