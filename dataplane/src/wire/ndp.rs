//! Neighbour discovery's messages (RFC 4861 4), with the checks that each must pass.

use std::net::Ipv6Addr;

use super::icmpv6;
use super::ipv6::{self, Builder, Datagram};
use crate::{MacAddr, Prefix6};

pub const ROUTER_SOLICITATION: u8 = 133;
pub const ROUTER_ADVERTISEMENT: u8 = 134;
pub const NEIGHBOR_SOLICITATION: u8 = 135;
pub const NEIGHBOR_ADVERTISEMENT: u8 = 136;
pub const REDIRECT: u8 = 137;

/// No router has forwarded a datagram that still has it.
pub const HOP_LIMIT: u8 = 255;
/// Network control (RFC 4594), so that a congested switch favours it.
pub(super) const TRAFFIC_CLASS: u8 = 0xc0;

const SOURCE_MAC: u8 = 1;
const TARGET_MAC: u8 = 2;
const PREFIX_INFORMATION: u8 = 3;
const REDIRECTED_HEADER: u8 = 4;
const MTU: u8 = 5;
/// RFC 3971 5.3.2.
const NONCE: u8 = 14;
/// RFC 8106 5.
const DNS_SERVERS: u8 = 25;
const DNS_SEARCH_LIST: u8 = 31;

#[inline]
pub fn is_ndp(kind: u8) -> bool {
    (ROUTER_SOLICITATION..=REDIRECT).contains(&kind)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Solicitation {
    pub target: Ipv6Addr,
    pub source_mac: Option<MacAddr>,
    /// By which a node knows its own probe if the link returns it (RFC 7527).
    pub nonce: Option<[u8; 6]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advertisement {
    pub target: Ipv6Addr,
    pub target_mac: Option<MacAddr>,
    pub is_router: bool,
    pub is_solicited: bool,
    pub overrides: bool,
}

/// A received message, with what a router needs of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    RouterSolicitation { source_mac: Option<MacAddr> },
    RouterAdvertisement { source_mac: Option<MacAddr> },
    NeighborSolicitation(Solicitation),
    NeighborAdvertisement(Advertisement),
    Redirect,
}

impl Message {
    /// Fails unless `message`, which came in `datagram`, passes the checks of RFC 4861 6.1, 7.1
    /// and 8.1 that need no state.
    pub fn parse(datagram: Datagram, message: icmpv6::Message) -> Option<Message> {
        let fixed_len = match message.kind {
            ROUTER_SOLICITATION => 0,
            ROUTER_ADVERTISEMENT => 8,
            NEIGHBOR_SOLICITATION | NEIGHBOR_ADVERTISEMENT => 16,
            REDIRECT => 32,
            _ => return None,
        };
        let (fixed, options) = message.body.split_at_checked(fixed_len)?;
        let Options { source_mac, target_mac, nonce } = Options::parse(options)?;
        let (source, destination) = (datagram.source(), datagram.destination());
        let target = || Some(Ipv6Addr::from(*fixed.first_chunk()?)).filter(|it| !it.is_multicast());
        let (parsed, is_valid) = match message.kind {
            ROUTER_SOLICITATION => (
                Message::RouterSolicitation { source_mac },
                !source.is_unspecified() || source_mac.is_none(),
            ),
            ROUTER_ADVERTISEMENT => {
                (Message::RouterAdvertisement { source_mac }, source.is_unicast_link_local())
            }
            NEIGHBOR_SOLICITATION => {
                let is_probe =
                    source_mac.is_none() && destination == ipv6::solicited_node(destination);
                let solicitation = Solicitation { target: target()?, source_mac, nonce };
                (Message::NeighborSolicitation(solicitation), !source.is_unspecified() || is_probe)
            }
            NEIGHBOR_ADVERTISEMENT => {
                let [is_router, is_solicited, overrides] =
                    [0x80, 0x40, 0x20].map(|flag| message.detail[0] & flag != 0);
                let target = target()?;
                let it = Advertisement { target, target_mac, is_router, is_solicited, overrides };
                (Message::NeighborAdvertisement(it), !(is_solicited && destination.is_multicast()))
            }
            _ => (Message::Redirect, source.is_unicast_link_local()),
        };
        (is_valid && message.code == 0 && datagram.hop_limit() == HOP_LIMIT).then_some(parsed)
    }
}

#[derive(Default)]
struct Options {
    source_mac: Option<MacAddr>,
    target_mac: Option<MacAddr>,
    nonce: Option<[u8; 6]>,
}

impl Options {
    /// Of a repeated option the first counts. An address must be that of one Ethernet station.
    fn parse(mut bytes: &[u8]) -> Option<Options> {
        let station = |value: &[u8]| {
            Some(MacAddr(value.try_into().ok()?))
                .filter(|it| !it.is_group() && *it != MacAddr::ZERO)
        };
        let mut found = Options::default();
        while !bytes.is_empty() {
            let (option, rest) = bytes.split_at_checked(usize::from(*bytes.get(1)?) * 8)?;
            let (&[kind, _], value) = option.split_first_chunk()?;
            match kind {
                SOURCE_MAC if found.source_mac.is_none() => {
                    found.source_mac = Some(station(value)?)
                }
                TARGET_MAC if found.target_mac.is_none() => {
                    found.target_mac = Some(station(value)?)
                }
                NONCE if found.nonce.is_none() => found.nonce = value.try_into().ok(),
                _ => {}
            }
            bytes = rest;
        }
        Some(found)
    }
}

fn push_option(body: &mut Vec<u8>, kind: u8, parts: &[&[u8]]) {
    let (start, value) = (body.len(), parts.concat());
    let len = (2 + value.len()).next_multiple_of(8);
    body.extend([kind, u8::try_from(len / 8).expect("option too long")]);
    body.extend(value);
    body.resize(start + len, 0);
}

fn push_short_option(body: &mut Vec<u8>, kind: u8, value: Option<[u8; 6]>) {
    value.into_iter().for_each(|value| push_option(body, kind, &[&value]));
}

fn datagram(from: Ipv6Addr, to: Ipv6Addr, kind: u8, detail: [u8; 4], body: &[u8]) -> Vec<u8> {
    let plain = Builder::new(from, to, ipv6::ICMPV6);
    let header = Builder { hop_limit: HOP_LIMIT, traffic_class: TRAFFIC_CLASS, ..plain };
    icmpv6::datagram(header, icmpv6::Message { kind, code: 0, detail, body })
}

impl Solicitation {
    pub fn datagram(self, from: Ipv6Addr, to: Ipv6Addr) -> Vec<u8> {
        let mut body = self.target.octets().to_vec();
        push_short_option(&mut body, SOURCE_MAC, self.source_mac.map(|mac| mac.0));
        push_short_option(&mut body, NONCE, self.nonce);
        datagram(from, to, NEIGHBOR_SOLICITATION, [0; 4], &body)
    }
}

impl Advertisement {
    pub fn datagram(self, from: Ipv6Addr, to: Ipv6Addr) -> Vec<u8> {
        let mut body = self.target.octets().to_vec();
        push_short_option(&mut body, TARGET_MAC, self.target_mac.map(|mac| mac.0));
        let flags = u8::from(self.is_router) << 7
            | u8::from(self.is_solicited) << 6
            | u8::from(self.overrides) << 5;
        datagram(from, to, NEIGHBOR_ADVERTISEMENT, [flags, 0, 0, 0], &body)
    }
}

/// Tells the sender of `redirected` that `target` is a better first hop for it.
pub fn redirect(
    from: Ipv6Addr,
    target: Ipv6Addr,
    target_mac: Option<MacAddr>,
    redirected: Datagram,
) -> Vec<u8> {
    let mut body = [target.octets(), redirected.destination().octets()].concat();
    push_short_option(&mut body, TARGET_MAC, target_mac.map(|mac| mac.0));
    let room = ipv6::MIN_MTU - ipv6::HEADER_LEN - icmpv6::HEADER_LEN - body.len() - 8;
    let quote = &redirected.bytes()[..room.min(redirected.bytes().len())];
    push_option(&mut body, REDIRECTED_HEADER, &[&[0; 6], quote]);
    datagram(from, redirected.source(), REDIRECT, [0; 4], &body)
}

/// The fixed part of a router advertisement, and the options that each of a series repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouterAdvertisement {
    pub hop_limit: u8,
    pub managed: bool,
    pub other_configuration: bool,
    /// RFC 4191 2.1: -1, 0 or 1.
    pub preference: i8,
    /// In seconds. Zero says that this is no default router.
    pub lifetime: u16,
    /// These two are in milliseconds. Zero leaves them to the hosts.
    pub reachable_time: u32,
    pub retransmit_time: u32,
    pub source_mac: MacAddr,
    pub mtu: Option<u16>,
}

/// Lifetimes are in seconds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RouterOption {
    Prefix { prefix: Prefix6, on_link: bool, autonomous: bool, valid: u32, preferred: u32 },
    DnsServers { servers: Vec<Ipv6Addr>, lifetime: u32 },
    DnsSearchList { domains: Vec<String>, lifetime: u32 },
}

impl RouterAdvertisement {
    /// As many as the options need at the least MTU (RFC 4861 6.2.3), for none may be fragmented.
    /// Panics if one option alone is too long.
    pub fn datagrams(self, from: Ipv6Addr, to: Ipv6Addr, options: &[RouterOption]) -> Vec<Vec<u8>> {
        let mut common = [self.reachable_time, self.retransmit_time].map(u32::to_be_bytes).concat();
        push_short_option(&mut common, SOURCE_MAC, Some(self.source_mac.0));
        let mtu = self.mtu.map(u16::to_be_bytes).map(|[high, low]| [0, 0, 0, 0, high, low]);
        push_short_option(&mut common, MTU, mtu);
        let (mut bodies, mut body) = (Vec::new(), common.clone());
        for option in options.iter().map(RouterOption::to_bytes) {
            if ipv6::HEADER_LEN + icmpv6::HEADER_LEN + body.len() + option.len() > ipv6::MIN_MTU {
                bodies.push(std::mem::replace(&mut body, common.clone()));
            }
            body.extend(option);
        }
        bodies.push(body);
        // RFC 4191 2.2: what is no default router has no preference.
        let preference = if self.lifetime == 0 { 0 } else { self.preference as u8 & 3 };
        let flags =
            u8::from(self.managed) << 7 | u8::from(self.other_configuration) << 6 | preference << 3;
        let [high, low] = self.lifetime.to_be_bytes();
        let detail = [self.hop_limit, flags, high, low];
        bodies.iter().map(|body| datagram(from, to, ROUTER_ADVERTISEMENT, detail, body)).collect()
    }
}

impl RouterOption {
    /// With lifetimes of zero.
    pub fn expired(&self) -> RouterOption {
        let mut option = self.clone();
        match &mut option {
            RouterOption::Prefix { valid, preferred, .. } => (*valid, *preferred) = (0, 0),
            RouterOption::DnsServers { lifetime, .. }
            | RouterOption::DnsSearchList { lifetime, .. } => *lifetime = 0,
        }
        option
    }

    /// Leaves out the prefix, servers or domains that `others` name. Says whether any are left.
    pub fn keep_only_outside(&mut self, others: &[RouterOption]) -> bool {
        use RouterOption::{DnsSearchList, DnsServers, Prefix};
        others.iter().all(|other| match (&mut *self, other) {
            (Prefix { prefix, .. }, Prefix { prefix: named, .. }) => prefix != named,
            (DnsServers { servers, .. }, DnsServers { servers: named, .. }) => {
                servers.retain(|it| !named.contains(it));
                !servers.is_empty()
            }
            (DnsSearchList { domains, .. }, DnsSearchList { domains: named, .. }) => {
                domains.retain(|it| !named.contains(it));
                !domains.is_empty()
            }
            _ => true,
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        match self {
            RouterOption::Prefix { prefix, on_link, autonomous, valid, preferred } => {
                let head = [prefix.length(), u8::from(*on_link) << 7 | u8::from(*autonomous) << 6];
                let times = [*valid, *preferred, 0].map(u32::to_be_bytes);
                let parts = [&head, times.as_flattened(), &prefix.address().octets()];
                push_option(&mut bytes, PREFIX_INFORMATION, &parts);
            }
            RouterOption::DnsServers { servers, lifetime } => {
                let list: Vec<u8> = servers.iter().flat_map(Ipv6Addr::octets).collect();
                push_option(&mut bytes, DNS_SERVERS, &[&[0; 2], &lifetime.to_be_bytes(), &list]);
            }
            RouterOption::DnsSearchList { domains, lifetime } => {
                // RFC 1035 3.1: each label after its length, and last the root's, which is empty.
                let labels = domains.iter().flat_map(|name| name.split_terminator('.').chain([""]));
                let list: Vec<u8> =
                    labels.flat_map(|it| [it.len() as u8].into_iter().chain(it.bytes())).collect();
                push_option(
                    &mut bytes,
                    DNS_SEARCH_LIST,
                    &[&[0; 2], &lifetime.to_be_bytes(), &list],
                );
            }
        }
        bytes
    }
}
