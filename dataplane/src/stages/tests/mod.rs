//! Every instruction set against a model made of the plain parsers, and so against each other.

mod ipv6;

use std::net::Ipv4Addr;

use fastrand::Rng;

use super::*;
use crate::buffer::Pool;
use crate::fib::{FibWriter, Forwarding, Member, Reach};
use crate::wire::ethernet::{self, Header};
use crate::wire::flow::FlowHash;
use crate::wire::ipv4::{self, Builder, Datagram};
use crate::{InterfaceId, MacAddr, PortId, Prefix, checksum, is_martian};

const OURS: MacAddr = MacAddr([2, 1, 2, 3, 4, 5]);
const SENDER: MacAddr = MacAddr([2, 9, 8, 7, 6, 5]);
const HASH: FlowHash = FlowHash { seed: 77, ports: true };

fn own_addresses(count: u32) -> Vec<Ipv4Addr> {
    (0..count).map(|n| Ipv4Addr::from_bits(0xc612_0001 + (n << 8))).collect()
}

/// Direct, extended and multipath groups, on networks and on hosts, within 10.0.0.0/14.
fn table(rng: &mut Rng) -> FibWriter {
    let mut fib = FibWriter::new().unwrap();
    let mut groups: Vec<_> = (0..300u16)
        .map(|n| {
            let mac = Some(MacAddr([2, 0, 0, 1, (n >> 8) as u8, n as u8]));
            let (interface, address) = (InterfaceId(n % 7), Ipv4Addr::from_bits(u32::from(n) + 1));
            let reach = if n < 254 { Reach::Networks } else { Reach::Hosts };
            fib.add_group(Forwarding::Neighbor { interface, address: address.into(), mac }, reach)
                .unwrap()
        })
        .collect();
    fib.set_multipath(groups[0], &groups[1..8]);
    let weighted = (250..260).map(|n| Member { group: groups[n], weight: n as u32 % 4 + 1 });
    fib.set_multipath(groups[299], &Vec::from_iter(weighted));
    fib.set_multipath(groups[14], &groups[1..4]);
    fib.set_multipath(groups[15], &[2, 5].map(|n| Member { group: groups[n], weight: n as u32 }));
    groups.push(fib.add_group(Forwarding::Blackhole, Reach::Networks).unwrap());
    for _ in 0..2000 {
        let prefix = Prefix::covering(routed(rng), rng.u8(21..=28));
        fib.insert(prefix, groups[rng.usize(..groups.len())]);
    }
    for network in 0..=255 {
        fib.insert(Prefix::covering([13, 0, network, 0].into(), 24), groups[rng.usize(..16)]);
    }
    ipv6::add_routes(&mut fib, &groups, rng);
    fib.insert("11.0.0.0/8".parse::<Prefix>().unwrap(), groups[1]);
    fib.insert("12.0.0.0/8".parse::<Prefix>().unwrap(), groups[0]);
    fib
}

fn routed(rng: &mut Rng) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0a00_0000 | rng.u32(..1 << 18))
}

fn frame(builder: Builder<'_>, payload: usize) -> Vec<u8> {
    let link = Header { destination: OURS, source: SENDER, ether_type: ethernet::TYPE_IPV4 };
    link.frame(&builder.build(&vec![0xa5; payload]))
}

fn random_frame(rng: &mut Rng, destination: Ipv4Addr, own: &[Ipv4Addr]) -> Vec<u8> {
    const EDGES: [u8; 12] = [0, 1, 2, 19, 20, 0x45, 126, 127, 128, 223, 224, 255];
    let source = if rng.u8(..20) == 0 { own[rng.usize(..own.len())] } else { rng.u32(..).into() };
    let (ttl, tos, id, fragment) = (rng.u8(..), rng.u8(..), rng.u16(..), rng.u16(..));
    let protocol = [1, 6, 17, rng.u8(..)][rng.usize(..4)];
    let fragment = if rng.bool() { fragment } else { fragment & ipv4::DONT_FRAGMENT };
    let builder = Builder { ttl, tos, id, fragment, ..Builder::new(source, destination, protocol) };
    let mut frame = frame(builder, rng.usize(..50));
    // The payload may be an ICMP error's.
    frame[34..].fill_with(|| [3, 0x45, rng.u8(..)][rng.usize(..3)]);
    let (at, edge) = (rng.usize(..34), EDGES[rng.usize(..EDGES.len())]);
    match rng.u8(..8) {
        0 => frame[at] ^= 1 << rng.u8(..8),
        1 | 2 => {
            frame[at] = edge;
            checksum::fill(&mut frame[14..34], ipv4::CHECKSUM_AT);
        }
        3 => frame.resize(rng.usize(..80), 0),
        _ => {}
    }
    if frame.len() >= 12 && rng.bool() { with_tag(&frame, rng.u16(..)) } else { frame }
}

fn with_tag(frame: &[u8], tag: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &tag.to_be_bytes(), &frame[12..]].concat()
}

fn without_tag(frame: &[u8]) -> Vec<u8> {
    match frame.get(12..16) {
        Some([0x81, 0, ..]) => [&frame[..12], &frame[16..]].concat(),
        _ => frame.to_vec(),
    }
}

fn is_plain(frame: &[u8], own: &[Ipv4Addr]) -> bool {
    let Some((link, rest)) = Header::parse(frame) else { return false };
    if link.ether_type == ethernet::TYPE_IPV6 {
        return link.destination == OURS && ipv6::is_plain(rest, own);
    }
    let Ok(datagram) = Datagram::parse(rest) else { return false };
    (link.destination, link.ether_type) == (OURS, ethernet::TYPE_IPV4)
        && datagram.options().is_empty()
        && (datagram.bytes().len() == rest.len() || frame.len() <= 60)
        && datagram.ttl() > 1
        && frame[24..26] != [0xff; 2]
        && !is_martian(datagram.source())
        && !is_martian(datagram.destination())
        && !own.contains(&datagram.source())
}

/// The port, source address, VLAN and MTU of an interface. The FIB also names one that has none.
fn interface(InterfaceId(id): InterfaceId) -> Option<(PortId, MacAddr, Option<u16>, u16)> {
    let vlan = (id >= 3).then_some(700 + id);
    (id < 6).then_some((PortId(id % 2 * 300), MacAddr([2, 5, 4, 3, 2, id as u8]), vlan, 46 + id))
}

fn exits() -> Exits {
    let mut exits = Exits::default();
    for id in (0..6).map(InterfaceId) {
        let (port, mac, vlan, mtu) = interface(id).unwrap();
        exits.add(id, port, mac, vlan, mtu);
    }
    exits
}

/// An untagged frame as it should leave, with a checksum computed afresh, and whether it is oversize.
fn forwarded(frame: &[u8], fib: &FibWriter) -> Option<(PortId, Vec<u8>, bool)> {
    let (found, aged) = if is_ipv6(frame) {
        ipv6::route_and_age(&frame[14..], fib)
    } else {
        let (datagram, mut aged) = (Datagram::parse(&frame[14..]).unwrap(), frame[14..].to_vec());
        aged[ipv4::TTL_AT] -= 1;
        ipv4::fill_checksum(&mut aged);
        (fib.fib().reader().route(datagram.destination(), HASH.of(datagram)), aged)
    };
    let Forwarding::Neighbor { interface: id, mac, .. } = found else { return None };
    let (port, source, vlan, mtu) = interface(id)?;
    let frame = [&mac?.0, &source.0, &frame[12..14], &aged].concat();
    // Padding never exceeds the least MTU.
    let oversize = aged.len() > mtu.into();
    Some((port, vlan.map_or(frame.clone(), |vlan| with_tag(&frame, vlan)), oversize))
}

fn is_ipv6(untagged: &[u8]) -> bool {
    untagged.get(12..14) == Some(&ethernet::TYPE_IPV6.to_be_bytes())
}

/// A packet is well formed if mending its faults makes it plain, and only then.
fn check_faults(batch: &Batch, index: usize, frame: &[u8], own: &[Ipv4Addr]) {
    let (mut mended, mut faults) = (frame.to_vec(), Faults::default());
    if frame.len() >= 34 && !is_ipv6(frame) && frame[24..26] != [0xff; 2] {
        let martian_source = is_martian([frame[26], 0, 0, 1].into());
        faults = Faults {
            bad_checksum: checksum::sum(&frame[14..34]) != 0xffff,
            martian_source,
            expired: frame[22] <= 1,
        };
        (mended[22], mended[26]) = (64, if martian_source { 10 } else { frame[26] });
        checksum::fill(&mut mended[14..34], ipv4::CHECKSUM_AT);
    }
    let well_formed = faults != Faults::default() && is_plain(&mended, own);
    assert_eq!(batch.well_formed() >> index & 1 != 0, well_formed, "{frame:02x?}");
    assert!(!well_formed || batch.faults(index) == faults);
}

fn check_fields(batch: &mut Batch, untagged: &[Vec<u8>]) {
    let fields: [(Field, usize, u32); 9] = [
        (Field::TotalLength, 14, 0xffff),
        (Field::Source, 26, u32::MAX),
        (Field::Destination, 30, u32::MAX),
        (Field::Protocol, 20, 0xff),
        (Field::Fragment, 18, 0x3fff),
        (Field::FragmentOffset, 18, 0x1fff),
        (Field::DontFragment, 18, 0x4000),
        (Field::SourcePort, 32, 0xffff),
        (Field::DestinationPort, 34, 0xffff),
    ];
    let long = bits(batch.live() & !batch.ipv6()).filter(|index| untagged[*index].len() >= 38);
    let long = long.fold(0, |mask, index| mask | 1 << index);
    for (field, at, mask) in fields {
        let word =
            |index: usize| u32::from_be_bytes(untagged[index][at..][..4].try_into().unwrap());
        let value = |index| (word(index) & mask) >> mask.trailing_zeros();
        let Some(some) = bits(long).next().map(value) else { return };
        for range in [some..=some, 0..=some, some..=u32::MAX] {
            let found = batch.matching(field, range.clone());
            assert!(at >= 32 || found & batch.ipv6() == 0);
            assert!(
                bits(long).all(|index| (found >> index & 1 != 0) == range.contains(&value(index)))
            );
        }
    }
}

fn check_burst(
    batch: &mut Batch,
    frames: &[Vec<u8>],
    own: &[Ipv4Addr],
    fib: &FibWriter,
    pool: &Pool,
) {
    let (mut cache, mut reader, exits) = (pool.cache(), fib.fib().reader(), exits());
    let (tags, mut untagged) =
        (!frames.len().is_multiple_of(3), Vec::from_iter(frames.iter().map(|f| without_tag(f))));
    frames.iter().for_each(|frame| batch.input().push(cache.copy_of(frame).unwrap()));
    batch.prefetch_frames();
    let mut exceptions = batch.validate(OURS, tags, &OwnAddresses::new(own));
    exceptions ^= batch.validate6(&OwnAddresses6::new(own.iter().copied().map(ipv6::own)));
    if !frames.len().is_multiple_of(5) {
        batch.prefetch_routes(reader.view());
    }
    assert_eq!(batch.bytes() as usize, frames.iter().map(Vec::len).sum::<usize>());
    for (index, frame) in frames.iter().enumerate() {
        let plain = is_plain(if tags { &untagged[index] } else { frame }, own);
        assert_eq!(exceptions >> index & 1 == 0, plain, "{frame:02x?}");
        let mut to_us = if tags { untagged[index].clone() } else { frame.clone() };
        to_us.iter_mut().zip(OURS.0).for_each(|(byte, ours)| *byte = ours);
        check_faults(batch, index, if tags { &untagged[index] } else { frame }, own);
        assert_eq!(batch.other_mac() >> index & 1 != 0, !plain && is_plain(&to_us, own));
    }
    for index in bits(batch.tagged() & !exceptions) {
        assert_eq!(
            batch.vlan(index),
            u16::from_be_bytes([frames[index][14] & 0xf, frames[index][15]])
        );
    }
    // Every other burst has its first packet put back, which ends any shortcut for whole bursts.
    for index in bits(exceptions | batch.live() & frames.len() as u64 & 1) {
        drop(batch.take(index));
        if !is_ipv6(&untagged[index])
            && let Some(checksum @ [0xff, 0xff]) = untagged[index].get_mut(24..26)
        {
            checksum.fill(0);
        }
        if is_plain(&untagged[index], own) {
            batch.restore(index, cache.copy_of(&untagged[index]).unwrap());
        }
    }
    check_fields(batch, &untagged);
    ipv6::check_fields(batch, &untagged);

    let no_egress = batch.lookup(batch.live(), reader.view(), &exits, HASH);
    let (oversize, mut expected) = (batch.oversize(&exits), Vec::new());
    for index in bits(batch.live()) {
        let due = forwarded(&untagged[index], fib);
        assert_eq!(no_egress >> index & 1 != 0, due.is_none());
        let Some((port, frame, too_long)) = due else {
            drop(batch.take(index));
            continue;
        };
        assert_eq!(oversize >> index & 1 != 0, too_long);
        expected.push((port, frame));
    }
    let mut sent = Vec::new();
    while let Some((exit, packets)) = batch.next_exit() {
        let mut out = Burst::default();
        assert_eq!(batch.retag(packets, exit), 0);
        let bytes = batch.rewrite(packets, exit, &exits, &mut out);
        assert_eq!(bytes as usize, out.iter().map(|packet| packet.frame().len()).sum::<usize>());
        sent.extend(out.iter().map(|packet| (exit.port(), packet.frame().to_vec())));
    }
    // Order counts only among the packets of one interface.
    let source = |(_, frame): &(PortId, Vec<u8>)| frame[11];
    expected.sort_by_key(source);
    sent.sort_by_key(source);
    assert_eq!(sent, expected);
}

#[test]
fn a_frame_without_headroom_is_refused_a_tag() {
    let (pool, fib) = (Pool::new(256, 1514, None).unwrap(), table(&mut Rng::with_seed(2)));
    let (mut batch, mut reader) = (Batch::new(Simd::best()), fib.fib().reader());
    let destinations = (0..=255).map(|network| Ipv4Addr::new(13, 0, network, 1));
    let mut frames = destinations.map(|to| frame(Builder::new([192, 0, 2, 1].into(), to, 17), 8));
    let frame =
        frames.find(|frame| forwarded(frame, &fib).is_some_and(|(_, sent, _)| sent[12] == 0x81));
    let mut packet = pool.cache().allocate().unwrap();
    assert!(packet.push(crate::buffer::HEADROOM) && packet.fill(&frame.unwrap()));
    batch.input().push(packet);
    assert_eq!(batch.validate(OURS, true, &OwnAddresses::new(&[])), 0);
    assert_eq!(batch.lookup(1, reader.view(), &exits(), HASH), 0);
    let (exit, packets) = batch.next_exit().unwrap();
    assert_eq!(batch.retag(packets, exit), 1);
}

#[test]
fn every_instruction_set_agrees_with_the_model_and_conserves_buffers() {
    let pool = Pool::new(256, 1514, None).unwrap();
    for simd in Simd::to_test() {
        let (mut rng, mut batch) = (Rng::with_seed(1), Batch::new(simd));
        let fib = table(&mut rng);
        for round in 0..4000 {
            let own = own_addresses([3, 500][round % 2]);
            let frames: Vec<_> = (0..rng.usize(..=BURST))
                .map(|_| {
                    let one_route = Ipv4Addr::new(11 + (round % 2) as u8, 0, 0, rng.u8(..));
                    let few_hops = Ipv4Addr::new(13, 0, rng.u8(..), 1);
                    let destination = [one_route, few_hops, routed(&mut rng)][round / 4 % 3];
                    if rng.usize(..4) < [0, 0, 0, 1, 4][round % 5] {
                        return ipv6::random_frame(&mut rng, &own);
                    }
                    random_frame(&mut rng, destination, &own)
                })
                .collect();
            check_burst(&mut batch, &frames, &own, &fib, &pool);
        }
    }
    assert_eq!(pool.available(), 256);
}

/// The ID runs through all values and takes the checksum with it, 0x0000 after aging among them.
#[test]
fn every_checksum_is_updated_as_if_computed_afresh() {
    let (pool, mut fib) = (Pool::new(256, 1514, None).unwrap(), table(&mut Rng::with_seed(2)));
    let builder = Builder::new([192, 0, 2, 1].into(), [11, 0, 0, 1].into(), ipv4::UDP);
    let mut frames: Vec<_> = (0..=u16::MAX).map(|id| frame(Builder { id, ..builder }, 8)).collect();
    assert!(frames.iter().any(|frame| forwarded(frame, &fib).unwrap().1[24..26] == [0, 0]));
    // A sender may write the other zero of ones' complement.
    let mut negative_zero = frames.iter().find(|frame| frame[24..26] == [0, 0]).unwrap().clone();
    negative_zero[24..26].fill(0xff);
    frames.push(negative_zero);
    frames.extend(Vec::from_iter(frames.iter().map(|frame| with_tag(frame, 5))));
    for interface in [0, 5].map(InterfaceId) {
        let to = Forwarding::Neighbor {
            interface,
            address: Ipv4Addr::LOCALHOST.into(),
            mac: Some(SENDER),
        };
        let group = fib.add_group(to, Reach::Networks).unwrap();
        fib.insert("11.0.0.0/24".parse::<Prefix>().unwrap(), group);
        for mut batch in Simd::to_test().into_iter().map(Batch::new) {
            frames
                .chunks(BURST)
                .for_each(|frames| check_burst(&mut batch, frames, &[], &fib, &pool));
        }
    }
}

#[test]
fn the_extreme_addresses_are_never_plain() {
    let (pool, fib) = (Pool::new(256, 1514, None).unwrap(), FibWriter::new().unwrap());
    let host = Ipv4Addr::new(192, 0, 2, 1);
    let pairs = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].map(|end| [(end, host), (host, end)]);
    let frames =
        pairs.as_flattened().iter().map(|&(from, to)| frame(Builder::new(from, to, 17), 8));
    let frames: Vec<_> = frames.collect();
    assert!(frames.iter().all(|frame| !is_plain(frame, &[])));
    for mut batch in Simd::to_test().into_iter().map(Batch::new) {
        check_burst(&mut batch, &frames, &[], &fib, &pool);
    }
}
