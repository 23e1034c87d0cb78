//! The model's IPv6 half.

use std::net::{Ipv4Addr, Ipv6Addr};

use fastrand::Rng;

use super::{HASH, OURS, SENDER, with_tag};
use crate::fib::{FibWriter, Forwarding, GroupId};
use crate::stages::{Batch, Field, bits};
use crate::wire::ethernet::{self, Header};
use crate::wire::ipv6::{self, Datagram};
use crate::{Prefix6, is_routable6};

/// The router has one of these for each of its IPv4 addresses.
pub(super) fn own(address: Ipv4Addr) -> Ipv6Addr {
    Ipv6Addr::from_bits(0x2001_0db8 << 96 | u128::from(address.to_bits()) << 64 | 1)
}

/// Few of its bits vary, but in every word, so that long prefixes are met too.
fn routed(rng: &mut Rng) -> Ipv6Addr {
    Ipv6Addr::from_bits(0x2a00 << 112 | rng.u128(..) & 0x0000_0011_0101_0010_0100_0000_0001_0003)
}

pub(super) fn add_routes(fib: &mut FibWriter, groups: &[GroupId], rng: &mut Rng) {
    for _ in 0..600 {
        let among = if rng.bool() { 16 } else { groups.len() };
        fib.insert(Prefix6::covering(routed(rng), rng.u8(32..=128)), groups[rng.usize(..among)]);
    }
}

pub(super) fn random_frame(rng: &mut Rng, ours: &[Ipv4Addr]) -> Vec<u8> {
    const EDGES: [u8; 8] = [0, 1, 2, 0x5f, 0x60, 0x6f, 0x70, 255];
    const FIRST_WORDS: [u32; 6] = [0, 1, 0xfe7f_ffff, 0xfe80_0000, 0xfebf_ffff, 0xff02_0000];
    let source = if rng.u8(..20) == 0 { own(ours[rng.usize(..ours.len())]) } else { routed(rng) };
    let payload = std::iter::repeat_with(|| [0, 1, 17, 0x60, rng.u8(..)][rng.usize(..5)]);
    let mut payload = Vec::from_iter(payload.take(60));
    payload.truncate([rng.usize(..12), 60][rng.usize(..2)]);
    let next_header = [6, 17, 17, 132, ipv6::ICMPV6, ipv6::HOP_BY_HOP, ipv6::FRAGMENT];
    let mut datagram = [
        &(6 << 28 | rng.u32(..1 << 28)).to_be_bytes()[..],
        &[0, payload.len() as u8, next_header[rng.usize(..next_header.len())], rng.u8(..)],
        &source.octets(),
        &routed(rng).octets(),
        &payload,
    ]
    .concat();
    match rng.u8(..10) {
        0 => datagram[rng.usize(..8)] = EDGES[rng.usize(..EDGES.len())],
        1 => datagram[[ipv6::SOURCE_AT, ipv6::DESTINATION_AT][rng.usize(..2)]..][..4]
            .copy_from_slice(&FIRST_WORDS[rng.usize(..FIRST_WORDS.len())].to_be_bytes()),
        2 => datagram.resize(rng.usize(..60), 0),
        _ => {}
    }
    let destination = if rng.u8(..20) == 0 { SENDER } else { OURS };
    let link = Header { destination, source: SENDER, ether_type: ethernet::TYPE_IPV6 };
    let frame = link.frame(&datagram);
    if rng.bool() { with_tag(&frame, rng.u16(..)) } else { frame }
}

/// `bytes` are all that follows the Ethernet header.
pub(super) fn is_plain(bytes: &[u8], ours: &[Ipv4Addr]) -> bool {
    let Ok(datagram) = Datagram::parse(bytes) else { return false };
    let is_usual = |address: Ipv6Addr| {
        is_routable6(address) && address.to_bits() >> 96 != 0 && address.segments()[0] < 0xfec0
    };
    (datagram.bytes().len() == bytes.len() || bytes.len() <= 46)
        && !datagram.payload().is_empty()
        && datagram.hop_limit() > 1
        && is_usual(datagram.source())
        && is_usual(datagram.destination())
        && !ours.iter().any(|address| own(*address) == datagram.source())
}

pub(super) fn check_fields(batch: &mut Batch, untagged: &[Vec<u8>]) {
    let packets = batch.ipv6();
    let datagram = |index: usize| Datagram::parse(&untagged[index][14..]).unwrap();
    let those = |test: &dyn Fn(Datagram<'_>) -> bool| {
        bits(packets).fold(0, |mask, index| mask | u64::from(test(datagram(index))) << index)
    };
    let network: Prefix6 = "2a00:10::/33".parse().unwrap();
    let ends = [
        those(&|it| network.contains(it.source())),
        those(&|it| network.contains(it.destination())),
    ];
    assert_eq!(batch.within6(network), ends);
    assert_eq!(batch.matching(Field::NextHeader, 17..=17), those(&|it| it.next_header() == 17));
    let long = batch.matching(Field::PayloadLength, 4..=u32::MAX);
    assert_eq!(long, those(&|it| it.payload().len() >= 4));
    let to_low_ports = those(&|it| matches!(it.payload(), [_, _, 0, _, ..]));
    assert_eq!(batch.matching(Field::DestinationPort, 0..=255) & long, to_low_ports);
}

pub(super) fn route_and_age(bytes: &[u8], fib: &FibWriter) -> (Forwarding, Vec<u8>) {
    let (datagram, mut aged) = (Datagram::parse(bytes).unwrap(), bytes.to_vec());
    aged[ipv6::HOP_LIMIT_AT] -= 1;
    (fib.fib().reader().route(datagram.destination(), HASH.of6(datagram)), aged)
}
