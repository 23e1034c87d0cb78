//! Edge cases.

use std::net::Ipv6Addr;

use catenet_dataplane::MacAddr;
use catenet_dataplane::test_frames::{extension_headers, udp6, with_extension_headers};
use catenet_dataplane::wire::icmpv6::{self, ECHO, Message};
use catenet_dataplane::wire::ipv6::{
    self, Builder, DESTINATION_OPTIONS, FRAGMENT, Fragment, HOP_BY_HOP, ROUTING,
};
use catenet_dataplane::wire::{ipv4, mld, ndp};

use super::topology::*;
use super::{Case, Senders, icmp};

const NOBODY: Ipv6Addr = Ipv6Addr::UNSPECIFIED;
pub(super) const OWN: [Ipv6Addr; 5] =
    [ROUTER, ROUTER_WAN, ROUTER_PAIRED, ROUTER_LINK_LOCAL, ANYCAST];
pub(super) const ODD_ADDRESSES: [&str; 11] = [
    "::",
    "::1",
    "::ffff:192.0.2.1",
    "fe80::3",
    "fec0::1",
    "ff01::1",
    "ff02::1",
    "ff02::2",
    "ff02::5",
    "ff0e::1",
    "2001:db8:2::1",
];

/// Packets that are sound in themselves, so that even quotes of them decode.
pub(super) fn well_formed() -> Vec<Case> {
    let from = &mut Senders::default();
    [forwarding(from), for_the_router(from), addresses(from), options(from), discovery()].concat()
}

pub(super) fn malformed() -> Vec<Case> {
    let from = &mut Senders { remote: 5000, ..Senders::default() };
    [headers(from), chains(from), fragments(from), bad_discovery()].concat()
}

/// Those that are answered after a random delay.
pub(super) fn queries() -> Vec<Case> {
    let query = |body: &[u8]| {
        mld::datagram(LAN_GATEWAY, ipv6::ALL_NODES, Message::query(mld::QUERY, 100, 0, body))
    };
    let header = Builder { hop_limit: 255, ..Builder::new(LAN_GATEWAY, ipv6::ALL_ROUTERS, 0) };
    [query(&[0; 20]), query(&[0; 16]), icmp(header, ndp::ROUTER_SOLICITATION, 0)]
        .map(Case::of6)
        .into()
}

pub(super) fn timeouts() -> Vec<Case> {
    let from = &mut Senders::default();
    let mut unfinished = Case::fragmented6(udp6(from.to(ROUTER), 2000), 1500, 9999);
    unfinished.frames.pop();
    let to_silent_host = Case::of6(udp6(from.to(address(2, 77)), 8));
    vec![Case { awaited: 1, ..unfinished }, Case { awaited: 4, ..to_silent_host }]
}

fn forwarding(from: &mut Senders) -> Vec<Case> {
    let mut datagrams = Vec::new();
    for to in [FAR, WAN_GATEWAY, PAIRED, BEHIND_LAN, BLACKHOLED, UNREACHABLE, UNROUTED] {
        for (hop_limit, len) in
            [(0, 8), (1, 8), (2, 0), (255, WAN_MTU - 48), (64, WAN_MTU - 47), (1, 1400)]
        {
            let marked =
                |header| Builder { hop_limit, traffic_class: 0xb9, flow_label: 0xfedcb, ..header };
            datagrams.extend([from.to(to), from.neighbor_to(to)].map(|it| udp6(marked(it), len)));
        }
        datagrams.push(udp6(Builder { source: LAN_GATEWAY, ..from.to(to) }, 8));
    }
    datagrams.extend((0..10).map(|_| udp6(from.neighbor_to(PAIRED), 8)));
    let quote = udp6(from.to(FAR), 8);
    for kind in [icmpv6::UNREACHABLE, icmpv6::PACKET_TOO_BIG, 127, ECHO, 200] {
        datagrams.push(icmpv6::datagram(from.to(UNROUTED), Message::query(kind, 0, 0, &quote)));
    }
    let mut cases = Vec::from_iter(datagrams.into_iter().map(Case::of6));
    cases.extend([1280, 1500].map(|mtu| Case::fragmented6(udp6(from.to(FAR), 4000), mtu, 1)));
    cases
}

fn for_the_router(from: &mut Senders) -> Vec<Case> {
    let mut cases = Vec::new();
    for to in OWN.into_iter().chain([ipv6::ALL_NODES, ipv6::solicited_node(ROUTER)]) {
        for source in [from.neighbor_to(to).source, from.to(to).source, LAN_GATEWAY, PAIRED] {
            let header =
                Builder { hop_limit: 1, traffic_class: 0x2d, ..Builder::new(source, to, 253) };
            let nothing = Builder { next_header: ipv6::NO_NEXT_HEADER, ..header }.build(&[]);
            cases.extend(
                [icmp(header, ECHO, 13), udp6(header, 1400), header.build(&[0; 8]), nothing]
                    .map(Case::of6),
            );
        }
    }
    cases.push(Case::of6(icmp(Builder::new(FAR, ANYCAST, 0), ECHO, 8)));
    let syn = [0, 9, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0x50, 2, 1, 0, 0, 0, 0, 0];
    cases.push(Case::of6(Builder { next_header: ipv4::TCP, ..from.to(ROUTER) }.build(&syn)));
    cases.extend(
        [2000, 65_527].map(|len| Case::fragmented6(icmp(from.to(ROUTER), ECHO, len), 1280, 1)),
    );
    cases
}

fn addresses(from: &mut Senders) -> Vec<Case> {
    let mut cases = Vec::new();
    for odd in ODD_ADDRESSES.map(|text| text.parse().unwrap()) {
        let from_odd = [FAR, ROUTER, UNROUTED].map(|to| Builder::new(odd, to, ipv4::UDP));
        for header in from_odd.into_iter().chain([from.to(odd)]) {
            cases.extend([udp6(header, 8), icmp(header, ECHO, 8)].map(Case::of6));
        }
    }
    for mac in [MacAddr::BROADCAST, MacAddr([0x33, 0x33, 0, 0, 0, 1]), MacAddr([2; 6])] {
        cases.extend([FAR, ROUTER].map(|to| Case::of6(icmp(from.to(to), ECHO, 8)).sent_to(mac)));
    }
    cases
}

/// Gives each chain to a packet in transit, one for the router and one for all nodes.
fn with_chains(from: &mut Senders, chains: &[Vec<(u8, &[u8])>]) -> Vec<Case> {
    let mut cases = Vec::new();
    for chain in chains {
        for to in [FAR, ROUTER, ipv6::ALL_NODES] {
            cases.push(Case::of6(with_extension_headers(
                &icmp(from.neighbor_to(to), ECHO, 8),
                chain,
            )));
        }
    }
    cases
}

fn options(from: &mut Senders) -> Vec<Case> {
    let options = [0x1e, 0x5e, 0x9e, 0xde].map(|kind| [0, 0, 0, kind, 3, 1, 2, 3]);
    let of_kind = |kind| options.iter().map(move |option| vec![(kind, &option[..])]);
    let routes = [0, 1].map(|left| [&[0, 2, 0, left, 0, 0, 0, 0][..], &FAR.octets()].concat());
    let mut chains = Vec::from_iter(of_kind(HOP_BY_HOP).chain(of_kind(DESTINATION_OPTIONS)));
    chains.extend(routes.iter().map(|route| vec![(ROUTING, &route[..])]));
    chains.push(vec![(HOP_BY_HOP, &[0, 0, 5, 2, 0, 1, 1, 0]), (FRAGMENT, &[0; 8])]);
    with_chains(from, &chains)
}

fn chains(from: &mut Senders) -> Vec<Case> {
    let padding: &[u8] = &[0, 0, 1, 4, 0, 0, 0, 0];
    let chains = [
        vec![(DESTINATION_OPTIONS, padding), (HOP_BY_HOP, padding)],
        vec![(DESTINATION_OPTIONS, &[0, 0, 1, 5, 0, 0, 0, 0])],
        vec![(DESTINATION_OPTIONS, &[0, 0, 1, 4, 0, 0, 0, 7])],
        vec![(DESTINATION_OPTIONS, &[0, 99, 1, 4, 0, 0, 0, 0])],
        vec![(HOP_BY_HOP, &[0, 99, 1, 4, 0, 0, 0, 0])],
        vec![(ROUTING, &[0, 0, 99, 1, 0, 0, 0, 0])],
        vec![(FRAGMENT, &[0; 8]), (FRAGMENT, &[0; 8])],
        extension_headers(7),
    ];
    with_chains(from, &chains)
}

fn headers(from: &mut Senders) -> Vec<Case> {
    let mut cases = Vec::new();
    for to in [FAR, ROUTER] {
        let changes: [(usize, &[u8]); 7] = [
            (0, &[0x40]),
            (4, &[0, 17]),
            (4, &[0, 15]),
            (4, &[0, 0]),
            (4, &[0, 0, 0]),
            (46, &[0, 0]),
            (50, &[99]),
        ];
        for (at, bytes) in changes {
            let mut datagram = udp6(from.to(to), 8);
            datagram[at..][..bytes.len()].copy_from_slice(bytes);
            cases.push(Case::of6(datagram));
        }
        let mut no_length = with_extension_headers(
            &udp6(from.to(to), 8),
            &[(HOP_BY_HOP, &[0, 0, 1, 4, 0, 0, 0, 0])],
        );
        no_length[ipv6::PAYLOAD_LEN_AT..][..2].fill(0);
        cases.push(Case::of6(no_length));
        cases.push(Case::of6(udp6(from.to(to), 8)[..39].to_vec()));
        cases.push(Case::of6([icmp(from.to(to), ECHO, 0), vec![0xee; 12]].concat()));
    }
    cases
}

fn fragments(from: &mut Senders) -> Vec<Case> {
    // Each is an offset, a length and whether more follow.
    let ways: [&[(usize, usize, bool)]; 9] = [
        &[(16, 16, false), (0, 16, true)],
        &[(0, 16, true), (0, 16, true), (16, 16, false)],
        &[(0, 16, true), (8, 16, true), (16, 16, false)],
        &[(0, 24, true), (8, 8, true), (24, 8, false)],
        &[(16, 8, false), (16, 16, false), (0, 16, true)],
        &[(0, 12, true), (16, 16, false)],
        &[(0, 0, true)],
        &[(8, 0, true)],
        &[(65_528, 8, false)],
    ];
    let cut = |way: &[(usize, usize, bool)]| {
        let header = from.to(ROUTER);
        let whole = icmp(header, ECHO, 24);
        let piece = |&(offset, len, more)| {
            let fields = Fragment { next_header: ipv6::ICMPV6, offset, more, id: 1 }.to_bytes();
            let data = &whole[ipv6::HEADER_LEN + offset % 32..][..len];
            Builder { next_header: FRAGMENT, ..header }.build(&[&fields, data].concat())
        };
        Case::in_pieces6(whole.clone(), &Vec::from_iter(way.iter().map(piece)))
    };
    ways.map(cut).into()
}

fn who_has(target: Ipv6Addr, source: Ipv6Addr, destination: Ipv6Addr) -> Vec<u8> {
    let source_mac = (source != NOBODY).then(|| mac_of(source));
    ndp::Solicitation { target, source_mac, nonce: None }.datagram(source, destination)
}

fn discovery() -> Vec<Case> {
    let mut datagrams = Vec::new();
    for target in [ROUTER, ROUTER_WAN, ROUTER_PAIRED, ROUTER_LINK_LOCAL, PAIRED, FAR] {
        for source in [address(1, 10), LAN_GATEWAY, NOBODY] {
            datagrams.push(who_has(target, source, ipv6::solicited_node(target)));
            datagrams.push(who_has(target, source, ROUTER_LINK_LOCAL));
        }
    }
    datagrams.push(who_has(ANYCAST, address(1, 10), ANYCAST));
    datagrams.into_iter().map(Case::of6).collect()
}

fn bad_discovery() -> Vec<Case> {
    let (source, group) = (address(1, 10), ipv6::solicited_node(ROUTER));
    let sound = who_has(ROUTER, source, group);
    let rebuilt = |hop_limit, code, body: &[u8]| {
        let message = Message { kind: ndp::NEIGHBOR_SOLICITATION, code, detail: [0; 4], body };
        icmpv6::datagram(Builder { hop_limit, ..Builder::new(source, group, 0) }, message)
    };
    let with_option = |option: &[u8]| rebuilt(255, 0, &[&sound[48..], option].concat());
    let datagrams = [
        rebuilt(254, 0, &sound[48..]),
        rebuilt(255, 1, &sound[48..]),
        rebuilt(255, 0, &sound[48..63]),
        with_option(&[99, 1, 0, 0, 0, 0, 0, 0]),
        with_option(&[99, 0, 0, 0, 0, 0, 0, 0]),
        with_option(&[99, 2, 0, 0, 0, 0, 0, 0]),
        with_extension_headers(&sound, &[(FRAGMENT, &[0; 8])]),
    ];
    datagrams.map(Case::of6).into()
}
