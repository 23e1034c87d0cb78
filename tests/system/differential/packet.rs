//! What goes into the routers, and what comes out in a form that can be compared.

use std::fmt;
use std::net::Ipv4Addr;

use catenet_dataplane::test_frames::{data, icmp_query};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::{ethernet, icmp, ipv6};
use catenet_dataplane::{MacAddr, checksum, fragment};

use super::topology::{self, BEHIND_LAN, LAN_GATEWAY, LAN_HOSTS};

/// Frames for the LAN port.
#[derive(Clone)]
pub(super) struct Case {
    pub(super) frames: Vec<Vec<u8>>,
    /// The datagram that they carry, whole.
    pub(super) datagram: Vec<u8>,
    /// How many frames to wait for, if timers send them.
    pub(super) awaited: usize,
}

impl Case {
    pub(super) fn of(datagram: Vec<u8>) -> Case {
        Case::in_pieces(datagram.clone(), &[datagram])
    }

    pub(super) fn in_pieces(datagram: Vec<u8>, pieces: &[Vec<u8>]) -> Case {
        let frames = pieces.iter().map(|piece| link(ethernet::TYPE_IPV4).frame(piece)).collect();
        Case { frames, datagram, awaited: 0 }
    }

    pub(super) fn fragmented(datagram: Vec<u8>, mtu: usize) -> Case {
        let pieces = fragment::split(Datagram::parse(&datagram).unwrap(), mtu).unwrap();
        Case::in_pieces(datagram, &pieces)
    }

    pub(super) fn raw(frame: Vec<u8>) -> Case {
        Case { frames: vec![frame], datagram: Vec::new(), awaited: 0 }
    }

    pub(super) fn sent_to(mut self, mac: MacAddr) -> Case {
        self.frames.iter_mut().for_each(|frame| frame[..6].copy_from_slice(&mac.0));
        self
    }

    pub(super) fn ip(&self) -> Option<Datagram<'_>> {
        Datagram::parse(&self.datagram).ok()
    }
}

pub(super) fn link(ether_type: u16) -> ethernet::Header {
    let (destination, source) = (topology::router_mac(0), topology::mac_of(LAN_GATEWAY));
    ethernet::Header { destination, source, ether_type }
}

/// Gives each case a source of its own, because Linux limits some messages to each source in
/// ways that a namespace cannot turn off.
#[derive(Default)]
pub(super) struct Senders {
    remote: u16,
    neighbors: usize,
}

impl Senders {
    pub(super) fn to(&mut self, destination: Ipv4Addr) -> Builder<'static> {
        self.remote += 1;
        let source = Ipv4Addr::from_bits(BEHIND_LAN.to_bits() + u32::from(self.remote));
        Builder { id: self.remote, ..Builder::new(source, destination, ipv4::UDP) }
    }

    /// From the LAN itself, for as long as it has unused hosts.
    pub(super) fn neighbor_to(&mut self, destination: Ipv4Addr) -> Builder<'static> {
        let header = self.to(destination);
        let host = LAN_HOSTS.clone().nth(self.neighbors);
        self.neighbors += 1;
        Builder { source: host.map_or(header.source, |host| [192, 0, 2, host].into()), ..header }
    }
}

pub(super) fn icmp(header: Builder, kind: u8, len: usize) -> Vec<u8> {
    icmp_query(header, kind, &data(len))
}

/// A frame without link padding. Its checksums have been checked and cleared, and so has the
/// identification of a datagram that the router made, which each router chooses freely.
#[derive(Clone, PartialEq)]
pub(super) struct Output {
    pub(super) port: usize,
    pub(super) link: ethernet::Header,
    /// The first 20 bytes of IP, without the lengths; IPv6's fixed header; or all of ARP.
    pub(super) fixed: Vec<u8>,
    pub(super) options: Vec<u8>,
    pub(super) payload: Vec<u8>,
}

impl Output {
    pub(super) fn parse(port: usize, frame: &[u8]) -> Output {
        let (link, rest) = ethernet::Header::parse(frame).unwrap();
        if link.ether_type == ethernet::TYPE_ARP {
            let fixed = rest[..28].to_vec();
            return Output { port, link, fixed, options: Vec::new(), payload: Vec::new() };
        }
        if link.ether_type == ethernet::TYPE_IPV6 {
            // Linux forwards some that have no length.
            let ip = ipv6::Datagram::parse(rest).ok().or(ipv6::Datagram::parse_quoted(rest));
            return Output::parse6(port, link, ip.unwrap());
        }
        let ip = Datagram::parse(rest).unwrap_or_else(|fault| panic!("{fault} in {frame:02x?}"));
        let (options, payload) = (ip.options().to_vec(), ip.payload().to_vec());
        let mut output = Output { port, link, fixed: rest[..20].to_vec(), options, payload };
        [0, 2, 3, 10, 11].into_iter().for_each(|at| output.fixed[at] = 0);
        if output.is_generated() {
            output.fixed[4..6].fill(0);
            if !ip.is_fragment() {
                assert_eq!(checksum::sum(&output.payload), 0xffff, "{output:?}");
                output.payload[2..4].fill(0);
            }
        }
        output
    }

    fn parse6(port: usize, link: ethernet::Header, ip: ipv6::Datagram) -> Output {
        let (fixed, payload) = (ip.bytes()[..ipv6::HEADER_LEN].to_vec(), ip.payload().to_vec());
        let mut output = Output { port, link, fixed, options: Vec::new(), payload };
        output.fixed[ipv6::PAYLOAD_LEN_AT..][..2].fill(0);
        match ip.next_header() {
            ipv6::FRAGMENT if output.is_generated() => output.payload[4..8].fill(0),
            ipv6::ICMPV6 if output.is_generated() => {
                let sum = ipv6::upper_layer_sum(
                    ip.source(),
                    ip.destination(),
                    ipv6::ICMPV6,
                    ip.payload(),
                );
                // Linux forwards what claims to come from itself.
                if sum == 0xffff {
                    output.payload[2..4].fill(0);
                }
            }
            _ => {}
        }
        output
    }

    pub(super) fn is_generated(&self) -> bool {
        match self.link.ether_type {
            ethernet::TYPE_IPV4 => topology::is_router(self.source()),
            ethernet::TYPE_IPV6 => {
                super::ipv6::is_router(ipv6::Datagram::parse_quoted(&self.fixed).unwrap().source())
            }
            _ => false,
        }
    }

    pub(super) fn source(&self) -> Ipv4Addr {
        <[u8; 4]>::try_from(&self.fixed[12..16]).unwrap().into()
    }

    pub(super) fn fragment_field(&self) -> u16 {
        u16::from_be_bytes([self.fixed[6], self.fixed[7]])
    }

    /// The type and code of an ICMP message of the router's own.
    pub(super) fn icmp_kind(&self) -> Option<(u8, u8)> {
        let is_icmp = self.is_generated()
            && self.link.ether_type == ethernet::TYPE_IPV4
            && self.fixed[9] == ipv4::ICMP;
        let is_first = self.fragment_field() & ipv4::OFFSET_MASK == 0;
        (is_icmp && is_first).then(|| (self.payload[0], self.payload[1]))
    }

    pub(super) fn is_error(&self) -> bool {
        self.icmp_kind().is_some_and(|(kind, _)| !icmp::is_query(kind))
    }

    pub(super) fn replace_time(&mut self, old: [u8; 4], new: [u8; 4]) {
        let has_times = self.icmp_kind() == Some((icmp::TIMESTAMP_REPLY, 0));
        for bytes in [&mut self.options].into_iter().chain(has_times.then_some(&mut self.payload)) {
            while let Some(at) = bytes.windows(4).position(|window| window == old) {
                bytes[at..at + 4].copy_from_slice(&new);
            }
        }
    }
}

fn hex(bytes: &[u8], most: usize) -> String {
    let shown: String = bytes.iter().take(most).map(|byte| format!("{byte:02x}")).collect();
    if bytes.len() > most { format!("{shown}..({})", bytes.len()) } else { shown }
}

impl fmt::Debug for Output {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [fixed, options, payload] = [&self.fixed, &self.options, &self.payload];
        let (port, to) = (topology::PORTS[self.port], self.link.destination);
        write!(out, "{port} {to} {} <{}> {}", hex(fixed, 40), hex(options, 40), hex(payload, 32))
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |frame: &Vec<u8>| format!("{} {}", hex(&frame[..6], 6), hex(&frame[12..], 66));
        out.debug_list().entries(self.frames.iter().take(4).map(shown)).finish()
    }
}
