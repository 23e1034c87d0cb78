//! Seeded random cases: mostly plausible packets, of which some are then damaged.

use catenet_dataplane::MacAddr;
use catenet_dataplane::test_frames::{udp6, with_extension_headers};
use catenet_dataplane::wire::icmpv6::ECHO;
use catenet_dataplane::wire::ipv6::{self, Builder, Fragment};
use fastrand::Rng;

use super::chosen::{ODD_ADDRESSES, OWN};
use super::topology::*;
use super::{Case, Senders, icmp};
use crate::differential::random::{one_in, pick};

pub(super) fn cases(seed: u64, count: usize) -> Vec<Case> {
    let (mut rng, mut from) = (Rng::with_seed(seed), Senders::default());
    (0..count).map(|_| case(&mut rng, &mut from)).collect()
}

fn case(rng: &mut Rng, from: &mut Senders) -> Case {
    let header = header(rng, from);
    let len = pick(rng, &[0, 12, 13, 1184, 1185, 1252, 1253, 1380]);
    let datagram = match rng.u8(..8) {
        0..3 => udp6(header, len),
        3 => Builder { next_header: pick(rng, &[59, 253]), ..header }.build(&vec![7; len]),
        4 => icmp(header, pick(rng, &[1, 100, 129, 200]), len),
        _ => icmp(header, ECHO, len),
    };
    if datagram.len() > ipv6::MIN_MTU && one_in(rng, 3) {
        let mut case = Case::fragmented6(datagram, ipv6::MIN_MTU, rng.u32(..));
        rng.shuffle(&mut case.frames);
        return case;
    }
    let headers = extension_headers(rng);
    let headers = Vec::from_iter(headers.iter().map(|(kind, bytes)| (*kind, &bytes[..])));
    let mut datagram = with_extension_headers(&datagram, &headers);
    if one_in(rng, 12) {
        // Anywhere but in the addresses and the extension headers.
        let upper = ipv6::HEADER_LEN + 8 * headers.len();
        let in_upper = rng.choice(upper..datagram.len().min(upper + 12)).filter(|_| rng.bool());
        let at = in_upper.unwrap_or(pick(rng, &[0, 1, 2, 3, 4, 5, 7]));
        datagram[at] ^= 1 << rng.u8(..8);
    }
    datagram.extend((0..rng.usize(..3) * 9).map(|_| rng.u8(..)));
    let case = Case::of6(datagram);
    if one_in(rng, 30) { case.sent_to(MacAddr::BROADCAST) } else { case }
}

fn header(rng: &mut Rng, from: &mut Senders) -> Builder {
    let odd = |rng: &mut Rng| pick(rng, &ODD_ADDRESSES).parse().unwrap();
    let destination = match rng.u8(..16) {
        0 => odd(rng),
        1..7 => pick(rng, &OWN),
        7..10 => pick(rng, &[BEHIND_LAN, PAIRED, BLACKHOLED, UNREACHABLE, UNROUTED]),
        _ => pick(rng, &[FAR, WAN_GATEWAY]),
    };
    let mut header =
        if one_in(rng, 12) { from.neighbor_to(destination) } else { from.to(destination) };
    if one_in(rng, 40) {
        header.source = odd(rng);
    }
    let hop_limit = pick(rng, &[0, 1, 2, 9, 64, 64, 128, 255]);
    Builder { hop_limit, traffic_class: rng.u8(..), flow_label: rng.u32(..), ..header }
}

/// Each is 8 bytes long.
fn extension_headers(rng: &mut Rng) -> Vec<(u8, [u8; 8])> {
    let mut headers = Vec::new();
    while headers.len() < 6 && one_in(rng, 3) {
        let option =
            [0, 0, 0, pick(rng, &[0x1e, 0x1e, 0x1e, 0x5e, 0x9e, 0xde]), 3, rng.u8(..), 0, 0];
        let (offset, more) =
            pick(rng, &[(0, false), (0, false), (0, true), (1480, false), (65_000, true)]);
        headers.push(match rng.u8(..5) {
            0 => (ipv6::HOP_BY_HOP, option),
            1 | 2 => (ipv6::DESTINATION_OPTIONS, option),
            3 => (ipv6::ROUTING, [0, 0, pick(rng, &[0, 99]), rng.u8(..2), 0, 0, 0, 0]),
            _ => (
                ipv6::FRAGMENT,
                Fragment { next_header: 0, offset, more, id: rng.u32(..) }.to_bytes(),
            ),
        });
    }
    headers
}
