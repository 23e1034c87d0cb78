//! A packet in one line of text.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};

use catenet_dataplane::MacAddr;
use catenet_dataplane::wire::{ethernet, ipv4, ipv6};

use super::packet::{Packet, word};

impl Packet<'_> {
    /// The addresses, the ports and the protocol.
    fn describe_flow(&self) -> Option<String> {
        let (source, destination) = self.addresses()?;
        let mut text = match self.ports() {
            Some((from, to)) => {
                format!("{} > {} ", SocketAddr::new(source, from), SocketAddr::new(destination, to))
            }
            None => format!("{source} > {destination} "),
        };
        text += &match self.protocol() {
            Some(ipv4::ICMP) if source.is_ipv4() => {
                self.transport().and_then(describe_icmp).unwrap_or("ICMP".into())
            }
            Some(ipv6::ICMPV6) if source.is_ipv6() => {
                self.transport().and_then(describe_icmpv6).unwrap_or("ICMPv6".into())
            }
            Some(ipv4::TCP) => "TCP".into(),
            Some(ipv4::UDP) => "UDP".into(),
            Some(ipv4::EGP) => "EGP".into(),
            Some(other) => format!("protocol {other}"),
            None => "extension headers without an end in sight".into(),
        };
        Some(text)
    }

    fn describe_ipv4(&self) -> Option<String> {
        let mut text = self.describe_flow()?;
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

    fn describe_ipv6(&self) -> Option<String> {
        let (mut text, datagram) = (self.describe_flow()?, self.ipv6()?);
        let length = ipv6::HEADER_LEN + usize::from(word(self.payload, ipv6::PAYLOAD_LEN_AT)?);
        text += &format!(", hop limit {}, {length} bytes", datagram.hop_limit());
        if datagram.flow_label() != 0 {
            text += &format!(", flow label {:#07x}", datagram.flow_label());
        }
        for header in datagram.extension_headers().flatten() {
            text += &match (header.fragment(), header.kind) {
                (Some(it), _) => format!(", fragment at {} of id {}", it.offset, it.id),
                (_, ipv6::HOP_BY_HOP) => ", hop-by-hop options".into(),
                (_, ipv6::ROUTING) => format!(", routing type {}", header.bytes[2]),
                (_, ipv6::AUTHENTICATION) => ", AH".into(),
                _ => ", destination options".into(),
            };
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

fn describe_icmpv6(message: &[u8]) -> Option<String> {
    let target = || message.get(8..)?.first_chunk().copied().map(Ipv6Addr::from_octets);
    let name = match *message.first_chunk()? {
        [1, 0] => "no route",
        [1, 1] => "prohibited",
        [1, 2] => "beyond scope",
        [1, 3] => "address unreachable",
        [1, 4] => "port unreachable",
        [2, _] => "packet too big",
        [3, _] => "time exceeded",
        [4, _] => "parameter problem",
        [128, _] => "echo request",
        [129, _] => "echo reply",
        [130, _] => "listener query",
        [131 | 143, _] => "listener report",
        [132, _] => "listener done",
        [133, _] => "router solicitation",
        [134, _] => "router advertisement",
        [135, _] => &format!("neighbor solicitation for {}", target()?),
        [136, _] => &format!("neighbor advertisement of {}", target()?),
        [137, _] => "redirect",
        [kind, code] => &format!("type {kind} code {code}"),
    };
    Some(format!("ICMPv6 {name}"))
}

impl fmt::Display for Packet<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let described = match self.ether_type {
            Some(ethernet::TYPE_IPV4) => self.describe_ipv4(),
            Some(ethernet::TYPE_IPV6) => self.describe_ipv6(),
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
