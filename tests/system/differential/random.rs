//! Seeded random cases: mostly plausible packets, of which some are then damaged.

use std::net::Ipv4Addr;

use catenet_dataplane::MacAddr;
use catenet_dataplane::test_frames::{ip_option, udp};
use catenet_dataplane::wire::icmp::{ECHO, TIMESTAMP};
use catenet_dataplane::wire::ipv4::{self, Builder, DONT_FRAGMENT, MORE_FRAGMENTS};
use fastrand::Rng;

use super::chosen::ODD_ADDRESSES;
use super::packet::{Case, Senders, icmp};
use super::topology::*;

pub(super) fn cases(seed: u64, count: usize) -> Vec<Case> {
    let (mut rng, mut from) = (Rng::with_seed(seed), Senders::default());
    (0..count).map(|_| case(&mut rng, &mut from)).collect()
}

pub(super) fn one_in(rng: &mut Rng, times: u8) -> bool {
    rng.u8(..times) == 0
}

pub(super) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn case(rng: &mut Rng, from: &mut Senders) -> Case {
    let options = options(rng);
    let header = Builder { options: &options, ..header(rng, from) };
    let len = pick(rng, &[0, 12, 13, 520, 521, 940, 972, 973, 1400]);
    let mut datagram = match rng.u8(..8) {
        0..3 => udp(header, len),
        3 => udp(Builder { protocol: 253, ..header }, len),
        4 => icmp(header, pick(rng, &[0, 3, 11, 15, 17, 99]), len),
        5 => icmp(header, TIMESTAMP, 12),
        _ => icmp(header, ECHO, len),
    };
    if header.fragment == 0 && datagram.len() > 500 && one_in(rng, 3) {
        let mut case = Case::fragmented(datagram, rng.usize(200..500));
        // In transit, Linux would spend its few errors for this source on later fragments.
        if is_router(header.destination) && options.is_empty() {
            rng.shuffle(&mut case.frames);
        }
        return case;
    }
    if one_in(rng, 12) && !options.iter().any(|byte| matches!(byte, 131 | 137)) {
        // Anywhere but in the protocol, the addresses and a source route.
        let at = rng.usize(..datagram.len().min(50) - 11);
        datagram[if at < 9 { at } else { at + 11 }] ^= 1 << rng.u8(..8);
        if usize::from(datagram[0] & 0xf) * 4 <= datagram.len() && datagram[0] & 0xf > 4 {
            ipv4::fill_checksum(&mut datagram);
        }
    }
    datagram.extend((0..rng.usize(..3) * 9).map(|_| rng.u8(..)));
    let case = Case::of(datagram);
    if one_in(rng, 30) { case.sent_to(MacAddr::BROADCAST) } else { case }
}

fn header(rng: &mut Rng, from: &mut Senders) -> Builder<'static> {
    let destination = match rng.u8(..16) {
        0 => pick(rng, &ODD_ADDRESSES).into(),
        1..7 => pick(rng, &[ROUTER, ROUTER, ROUTER_WAN, ROUTER_PAIRED]),
        _ => remote(rng),
    };
    let mut header =
        if one_in(rng, 12) { from.neighbor_to(destination) } else { from.to(destination) };
    if one_in(rng, 40) {
        header.source = pick(rng, &ODD_ADDRESSES).into();
    }
    let odd_fragments = [MORE_FRAGMENTS, 185, MORE_FRAGMENTS | 185, 0x8000, 0x6000];
    let fragment = match rng.u8(..8) {
        0 => pick(rng, &odd_fragments),
        1 | 2 => DONT_FRAGMENT,
        _ => 0,
    };
    Builder { fragment, tos: rng.u8(..), ttl: pick(rng, &[0, 1, 2, 9, 64, 64, 128, 255]), ..header }
}

fn remote(rng: &mut Rng) -> Ipv4Addr {
    let rare = [BEHIND_LAN, LAN_GATEWAY, PAIRED, BLACKHOLED, UNREACHABLE, UNROUTED];
    if one_in(rng, 3) { pick(rng, &rare) } else { pick(rng, &[FAR, WAN_GATEWAY]) }
}

fn options(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = Vec::new();
    while rng.bool() {
        let slots = rng.u8(..5);
        let (used, empty) = (rng.u8(..=slots), vec![Ipv4Addr::UNSPECIFIED; slots.into()]);
        let named = |rng: &mut Rng| if one_in(rng, 4) { ROUTER_WAN } else { remote(rng) };
        let next = match rng.u8(..7) {
            0 => vec![1],
            1 => vec![pick(rng, &[30, 130, 136, 158]), 4, rng.u8(..), rng.u8(..)],
            2 | 3 => ip_option(7, &[4 + 4 * used], &empty),
            4 => ip_option(68, &[5 + 4 * used, pick(rng, &[0, 1, 0x21, 0xe0, 0xf0])], &empty),
            5 => ip_option(68, &[5 + 8 * (used / 2), 3], &[named(rng), FAR, named(rng), FAR]),
            _ => {
                let passed = (0..used).map(|_| LAN_GATEWAY);
                let hops: Vec<_> = passed.chain((used..slots).map(|_| named(rng))).collect();
                ip_option(pick(rng, &[131, 137]), &[4 + 4 * used], &hops)
            }
        };
        if bytes.len() + next.len() <= 40 {
            bytes.extend(next);
        }
    }
    bytes
}
