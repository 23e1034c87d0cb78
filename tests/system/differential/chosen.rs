//! Edge cases.

use std::net::Ipv4Addr;

use catenet_dataplane::MacAddr;
use catenet_dataplane::test_frames::{ip_option, udp};
use catenet_dataplane::wire::arp::{Operation, Packet};
use catenet_dataplane::wire::ethernet::{TYPE_ARP, TYPE_IPV4};
use catenet_dataplane::wire::icmp::{ADDRESS_MASK, ECHO, INFORMATION, TIMESTAMP};
use catenet_dataplane::wire::ipv4::{self, Builder, DONT_FRAGMENT, MORE_FRAGMENTS};

use super::packet::{Case, Senders, icmp, link};
use super::topology::*;

const EMPTY: Ipv4Addr = Ipv4Addr::UNSPECIFIED;
const SILENT: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 77);
pub(super) const ODD_ADDRESSES: [[u8; 4]; 11] = [
    [0, 0, 0, 0],
    [0, 0, 0, 9],
    [127, 0, 0, 1],
    [224, 0, 0, 1],
    [224, 0, 0, 5],
    [239, 1, 1, 1],
    [240, 0, 0, 1],
    [255, 255, 255, 255],
    [192, 0, 2, 255],
    [198, 51, 100, 255],
    [198, 51, 100, 0],
];

/// Packets that are sound in themselves, so that even quotes of them decode.
pub(super) fn well_formed() -> Vec<Case> {
    let from = &mut Senders::default();
    [
        forwarding(from),
        for_the_router(from),
        options(from),
        source_routes(from),
        addresses(from),
        arp(),
    ]
    .concat()
}

pub(super) fn malformed() -> Vec<Case> {
    let from = &mut Senders::default();
    (0..1000).for_each(|_| _ = from.to(FAR));
    [headers(from), bad_options(from), fragments(from)].concat()
}

pub(super) fn old_queries() -> Vec<Case> {
    let from = &mut Senders::default();
    let crowd = [(); 3].map(|()| udp(from.to([198, 51, 100, 78].into()), 8));
    let queries = [icmp(from.to(ROUTER), INFORMATION, 0), icmp(from.to(ROUTER), ADDRESS_MASK, 4)];
    queries.into_iter().chain(crowd).map(Case::of).collect()
}

pub(super) fn timeouts() -> Vec<Case> {
    let from = &mut Senders::default();
    let mut unfinished = Case::fragmented(udp(Builder { id: 9999, ..from.to(ROUTER) }, 2000), 1500);
    unfinished.frames.pop();
    vec![
        Case { awaited: 1, ..unfinished },
        Case { awaited: 4, ..Case::of(udp(from.to(SILENT), 8)) },
    ]
}

fn forwarding(from: &mut Senders) -> Vec<Case> {
    let mut datagrams = Vec::new();
    for destination in [FAR, WAN_GATEWAY, PAIRED, BEHIND_LAN, BLACKHOLED, UNREACHABLE, UNROUTED] {
        for ttl in [0, 1, 2, 255] {
            datagrams.push(udp(Builder { ttl, tos: 0x37, ..from.to(destination) }, 700));
            datagrams.push(icmp(Builder { ttl, ..from.neighbor_to(destination) }, ECHO, 8));
        }
    }
    for fragment in [0, DONT_FRAGMENT, MORE_FRAGMENTS, 100, DONT_FRAGMENT | 100, 0x8000] {
        for (len, ttl) in [(WAN_MTU, 9), (WAN_MTU + 4, 9), (1500, 9), (1500, 1)] {
            datagrams.push(udp(Builder { fragment, ttl, ..from.to(FAR) }, len - 28));
        }
    }
    let mut cases: Vec<Case> = datagrams.into_iter().map(Case::of).collect();
    for mac in [MacAddr::BROADCAST, MacAddr([1, 0, 0x5e, 0, 0, 1]), MacAddr([2; 6])] {
        for (destination, ttl) in [(FAR, 9), (FAR, 1), (ROUTER, 9)] {
            cases.push(Case::of(udp(Builder { ttl, ..from.to(destination) }, 8)).sent_to(mac));
        }
    }
    let datagram = udp(from.to(FAR), 8);
    let snap = link(8 + 36).frame(&[&[0xaa, 0xaa, 3, 0, 0, 0, 8, 0], &datagram[..]].concat());
    cases.push(Case { datagram, ..Case::raw(snap) });
    cases
}

fn for_the_router(from: &mut Senders) -> Vec<Case> {
    let mut cases = Vec::new();
    for own in [ROUTER, ROUTER_WAN, ROUTER_PAIRED] {
        let datagrams = [
            icmp(Builder { ttl: 0, tos: 0xb9, ..from.to(own) }, ECHO, 0),
            icmp(Builder { source: PAIRED, ..from.to(own) }, ECHO, 1471),
            icmp(from.to(own), TIMESTAMP, 12),
            udp(Builder { ttl: 1, ..from.to(own) }, 33),
            udp(Builder { protocol: 253, ..from.to(own) }, 900),
        ];
        cases.extend(datagrams.map(Case::of));
        cases.push(Case::fragmented(udp(from.to(own), 3000), 1500));
    }
    for (len, mtu) in [(100, 68), (20_000, 576), (65_507, 1500)] {
        let mut case = Case::fragmented(icmp(from.to(ROUTER), ECHO, len), mtu);
        case.frames.reverse();
        cases.push(case);
    }
    cases
}

fn each_way(from: &mut Senders, destinations: &[Ipv4Addr], options: &[u8]) -> Vec<Case> {
    let mut datagrams = Vec::new();
    for &destination in destinations {
        let mut header = |ttl| Builder { options, ttl, ..from.to(destination) };
        datagrams.extend([icmp(header(9), ECHO, 8), udp(header(9), 1200), udp(header(1), 8)]);
    }
    datagrams.into_iter().map(Case::of).collect()
}

fn options(from: &mut Senders) -> Vec<Case> {
    let lists = [
        vec![1, 1, 1, 0],
        vec![130, 11, 0xd7, 0x88, 0, 0, 0, 0, 0, 0, 0],
        vec![136, 4, 0, 9, 30, 2, 158, 3, 7],
        ip_option(7, &[4], &[EMPTY; 9]),
        ip_option(7, &[4], &[EMPTY]),
        ip_option(7, &[8], &[FAR]),
        ip_option(68, &[5, 0], &[EMPTY; 9]),
        ip_option(68, &[5, 1], &[EMPTY; 8]),
        ip_option(68, &[5, 3], &[ROUTER_WAN, EMPTY, ROUTER, EMPTY]),
        ip_option(68, &[5, 3], &[FAR, EMPTY]),
        ip_option(68, &[5, 3], &[[224, 0, 0, 9].into(), EMPTY]),
        ip_option(68, &[9, 0x40], &[EMPTY]),
        [ip_option(68, &[5, 0], &[EMPTY; 3]), vec![1], ip_option(7, &[4], &[EMPTY; 3])].concat(),
    ];
    let destinations = [FAR, ROUTER, ROUTER_WAN, UNROUTED];
    lists.iter().flat_map(|options| each_way(from, &destinations, options)).collect()
}

fn source_routes(from: &mut Senders) -> Vec<Case> {
    let routes: [(u8, &[Ipv4Addr]); 9] = [
        (4, &[FAR]),
        (8, &[LAN_GATEWAY, ROUTER_WAN]),
        (4, &[WAN_GATEWAY, FAR]),
        (4, &[ROUTER_WAN, WAN_GATEWAY]),
        (4, &[UNROUTED]),
        (4, &[BLACKHOLED]),
        (8, &[LAN_GATEWAY, WAN_GATEWAY]),
        (8, &[LAN_GATEWAY]),
        (12, &[FAR, LAN_GATEWAY]),
    ];
    let both_kinds = |(pointer, hops)| [131, 137].map(|kind| ip_option(kind, &[pointer], hops));
    let lists = routes.into_iter().flat_map(both_kinds);
    lists.flat_map(|options| each_way(from, &[ROUTER, FAR], &options)).collect()
}

fn addresses(from: &mut Senders) -> Vec<Case> {
    let mut cases = Vec::new();
    for odd in ODD_ADDRESSES.map(Ipv4Addr::from) {
        let echo = Case::of(icmp(from.to(odd), ECHO, 8));
        cases.extend([
            echo.clone().sent_to(MacAddr::BROADCAST),
            echo,
            Case::of(udp(from.to(odd), 8)),
        ]);
    }
    for source in ODD_ADDRESSES.map(Ipv4Addr::from).into_iter().chain([ROUTER, ROUTER_WAN]) {
        for (destination, ttl) in [(FAR, 9), (FAR, 1), (ROUTER, 9)] {
            cases.push(Case::of(icmp(Builder { source, ttl, ..from.to(destination) }, ECHO, 8)));
        }
    }
    cases
}

fn arp() -> Vec<Case> {
    let request = |sender: Ipv4Addr, target| {
        let (sender_mac, target_mac) = (mac_of(sender), MacAddr::ZERO);
        let packet =
            Packet { operation: Operation::Request, sender_mac, sender, target_mac, target };
        Case::raw(link(TYPE_ARP).frame(&packet.to_bytes())).sent_to(MacAddr::BROADCAST)
    };
    let mut cases = Vec::new();
    for sender in [LAN_GATEWAY, PAIRED, EMPTY, ROUTER, Ipv4Addr::LOCALHOST, [224, 0, 0, 1].into()] {
        cases
            .extend([ROUTER, ROUTER_PAIRED, ROUTER_WAN, FAR].map(|target| request(sender, target)));
    }
    // The hardware type, protocol, both lengths and the operation.
    for (at, byte) in [(15, 6), (15, 2), (16, 0x86), (18, 8), (19, 16), (21, 2), (21, 3)] {
        let mut case = request(LAN_GATEWAY, ROUTER);
        case.frames[0][at] = byte;
        cases.push(case);
    }
    cases
}

fn headers(from: &mut Senders) -> Vec<Case> {
    let mut cases = Vec::new();
    for destination in [FAR, ROUTER] {
        let sound = icmp(from.to(destination), ECHO, 4);
        for (at, byte) in
            [(0, 0x65), (0, 0x44), (0, 0x4f), (3, 19), (3, 20), (3, 27), (3, 33), (30, 9)]
        {
            let mut datagram = sound.clone();
            datagram[at] = byte;
            catenet_dataplane::checksum::fill(&mut datagram[..20], ipv4::CHECKSUM_AT);
            cases.push(Case::of(datagram));
        }
        let mut wrong_sum = sound.clone();
        wrong_sum[10] ^= 1;
        let padded = [&sound[..], &[0xee; 14]].concat();
        cases.extend([wrong_sum, sound[..19].to_vec(), padded].map(Case::of));
        for kind in (0..20).chain([42, 255]) {
            cases.push(Case::of(icmp(Builder { ttl: 1, ..from.to(destination) }, kind, 12)));
        }
    }
    for (at, byte) in [(25, 7), (25, 12), (25, 17), (30, 9)] {
        let mut datagram = udp(from.to(ROUTER), 8);
        datagram[at] = byte;
        let unsummed = [&datagram[..26], &[0, 0], &datagram[28..]].concat();
        cases.extend([datagram, unsummed].map(Case::of));
    }
    let syn = [0x13, 0x89, 0, 9, 0, 0, 0, 1, 0, 0, 0, 0, 0x50, 2, 1, 0, 0, 0, 0, 0];
    cases.push(Case::of(Builder { protocol: ipv4::TCP, ..from.to(ROUTER) }.build(&syn)));
    cases.push(Case::raw(link(TYPE_IPV4).frame(&[0x45])));
    cases
}

fn bad_options(from: &mut Senders) -> Vec<Case> {
    let lists: [&[u8]; 16] = [
        &[7, 9, 4, 0, 0, 0, 0, 0, 0],
        &[0, 7, 7, 7],
        &[1, 1, 1, 30],
        &[30, 0],
        &[30, 5],
        &[7, 2],
        &[7, 3, 3],
        &[7, 6, 4, 0, 0, 0],
        &[7, 3, 4, 7, 3, 4],
        &[131, 3, 4, 137, 3, 4],
        &[131, 5, 4, 0, 0],
        &[68, 3, 5],
        &[68, 4, 4, 0],
        &[68, 4, 5, 0xf0],
        &[68, 8, 5, 1, 0, 0, 0, 0],
        &[68, 8, 5, 2, 0, 0, 0, 0],
    ];
    lists.iter().flat_map(|options| each_way(from, &[FAR, ROUTER, BLACKHOLED], options)).collect()
}

/// Echo requests of 48 bytes, in pieces given by their start and end.
fn fragments(from: &mut Senders) -> Vec<Case> {
    let plans: [&[(usize, usize)]; 8] = [
        &[(16, 32), (32, 48), (0, 16)],
        &[(0, 16), (0, 16), (16, 48)],
        &[(16, 48), (16, 48), (0, 16)],
        &[(0, 16), (16, 32), (8, 24), (32, 48)],
        &[(0, 24), (16, 48)],
        &[(8, 16), (0, 24), (24, 48)],
        &[(0, 20), (16, 48)],
        &[(0, 0), (0, 16), (16, 48)],
    ];
    let cut = |plan: &[(usize, usize)]| {
        let header = Builder { protocol: ipv4::ICMP, ..from.to(ROUTER) };
        let whole = icmp(header, ECHO, 40);
        let piece = |&(start, end): &(usize, usize)| {
            let fragment = (start / 8) as u16 | if end < 48 { MORE_FRAGMENTS } else { 0 };
            Builder { fragment, ..header }.build(&whole[20..][start..end])
        };
        Case::in_pieces(whole.clone(), &plan.iter().map(piece).collect::<Vec<_>>())
    };
    plans.into_iter().map(cut).collect()
}
