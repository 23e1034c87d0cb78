//! Every instruction set against a model made of the plain parsers, and so against each other.

use std::net::Ipv4Addr;

use fastrand::Rng;

use super::*;
use crate::buffer::Pool;
use crate::fib::{FibWriter, Forwarding, Reach};
use crate::wire::ethernet::{self, Header};
use crate::wire::ipv4::{self, Builder, Datagram};
use crate::{InterfaceId, MacAddr, Prefix, checksum, is_martian};

const OURS: MacAddr = MacAddr([2, 1, 2, 3, 4, 5]);
const EXIT: MacAddr = MacAddr([2, 9, 8, 7, 6, 5]);
const SEED: u32 = 77;

fn own_addresses(count: u32) -> Vec<Ipv4Addr> {
    (0..count).map(|n| Ipv4Addr::from_bits(0xc612_0001 + (n << 8))).collect()
}

/// Near, far and multipath groups, on networks and on hosts, within 10.0.0.0/14.
fn table(rng: &mut Rng) -> FibWriter {
    let mut fib = FibWriter::new().unwrap();
    let mut groups: Vec<_> = (0..300u16)
        .map(|n| {
            let mac = Some(MacAddr([2, 0, 0, 1, (n >> 8) as u8, n as u8]));
            let (interface, address) = (InterfaceId(n % 5), Ipv4Addr::from_bits(u32::from(n) + 1));
            fib.add_group(Forwarding::Neighbor { interface, address, mac }, Reach::Networks)
                .unwrap()
        })
        .collect();
    fib.set_multipath(groups[0], &groups[1..8]);
    fib.set_multipath(groups[299], &groups[250..260]);
    groups.push(fib.add_group(Forwarding::Blackhole, Reach::Networks).unwrap());
    for _ in 0..2000 {
        let prefix = Prefix::covering(routed(rng), rng.u8(21..=28));
        fib.insert(prefix, groups[rng.usize(..groups.len())]);
    }
    for network in 0..=255 {
        fib.insert(Prefix::covering([13, 0, network, 0].into(), 24), groups[rng.usize(..16)]);
    }
    fib.insert("11.0.0.0/8".parse().unwrap(), groups[1]);
    fib.insert("12.0.0.0/8".parse().unwrap(), groups[0]);
    fib
}

fn routed(rng: &mut Rng) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0a00_0000 | rng.u32(..1 << 18))
}

fn frame(builder: Builder<'_>, payload: usize) -> Vec<u8> {
    let link = Header { destination: OURS, source: EXIT, ether_type: ethernet::TYPE_IPV4 };
    link.frame(&builder.build(&vec![0xa5; payload]))
}

fn random_frame(rng: &mut Rng, destination: Ipv4Addr, own: &[Ipv4Addr]) -> Vec<u8> {
    const EDGES: [u8; 12] = [0, 1, 2, 19, 20, 0x45, 126, 127, 128, 223, 224, 255];
    let source = if rng.u8(..20) == 0 { own[rng.usize(..own.len())] } else { rng.u32(..).into() };
    let (ttl, tos, id, fragment) = (rng.u8(..), rng.u8(..), rng.u16(..), rng.u16(..));
    let builder =
        Builder { ttl, tos, id, fragment, ..Builder::new(source, destination, rng.u8(..)) };
    let mut frame = frame(builder, rng.usize(..40));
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
    frame
}

fn is_usual(frame: &[u8], own: &[Ipv4Addr]) -> bool {
    let Some((link, rest)) = Header::parse(frame) else { return false };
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

/// The frame as it should leave, with a checksum computed afresh.
fn forwarded(frame: &[u8], fib: &FibWriter) -> Option<(InterfaceId, Vec<u8>)> {
    let datagram = Datagram::parse(&frame[14..]).unwrap();
    let found = fib.fib().reader().route(datagram.destination(), datagram.flow_hash(SEED));
    let Forwarding::Neighbor { interface, mac, .. } = found else { return None };
    let mut frame = [&mac?.0, &EXIT.0, &frame[12..]].concat();
    frame[14 + ipv4::TTL_AT] -= 1;
    ipv4::fill_checksum(&mut frame[14..]);
    Some((interface, frame))
}

fn check_burst(
    batch: &mut Batch,
    frames: &[Vec<u8>],
    own: &[Ipv4Addr],
    fib: &FibWriter,
    pool: &Pool,
) {
    let (mut cache, mut reader) = (pool.cache(), fib.fib().reader());
    frames.iter().for_each(|frame| batch.input().push(cache.copy_of(frame).unwrap()));
    let exceptions = batch.validate(OURS, &OwnAddresses::new(own), reader.view());
    assert_eq!(batch.bytes() as usize, frames.iter().map(Vec::len).sum::<usize>());
    assert_eq!(batch.longest(), frames.iter().map(Vec::len).max().unwrap_or(0));
    for (index, frame) in frames.iter().enumerate() {
        assert_eq!(exceptions >> index & 1 == 0, is_usual(frame, own), "{frame:02x?}");
    }
    for index in bits(exceptions) {
        let (packet, mut plus_zero) = (batch.take(index), frames[index].clone());
        validate::prefer_plus_zero(&mut plus_zero);
        if is_usual(&plus_zero, own) {
            batch.restore(index, packet);
        }
    }
    if let Some(index) = bits(batch.live()).next() {
        let packet = batch.take(index);
        batch.restore(index, cache.copy_of(packet.frame()).unwrap());
    }

    let mut expected: Vec<_> =
        bits(batch.live()).filter_map(|i| forwarded(&frames[i], fib)).collect();
    let mut sent = Vec::new();
    for index in bits(batch.lookup(reader.view(), SEED)) {
        assert_eq!(
            batch.egress(index),
            reader.view().egress(Datagram::parse(&frames[index][14..]).unwrap().destination())
        );
        drop(batch.take(index));
    }
    while let Some((egress, packets)) = batch.next_egress() {
        let mut out = Burst::default();
        let bytes = batch.rewrite(packets, EXIT, &mut out);
        assert_eq!(bytes as usize, out.iter().map(|packet| packet.frame().len()).sum::<usize>());
        sent.extend(
            out.iter().map(|packet| (egress.interface().unwrap(), packet.frame().to_vec())),
        );
    }
    // Order counts only among the packets for one next hop and destination.
    let flow = |(_, frame): &(InterfaceId, Vec<u8>)| [frame[..6].to_vec(), frame[30..34].to_vec()];
    expected.sort_by_key(flow);
    sent.sort_by_key(flow);
    assert_eq!(sent, expected);
}

#[test]
fn every_instruction_set_agrees_with_the_model_and_conserves_buffers() {
    let pool = Pool::new(256, 1514, None).unwrap();
    for simd in Simd::to_test() {
        let (mut rng, mut batch) = (Rng::with_seed(1), Batch::new(simd));
        let fib = table(&mut rng);
        for round in 0..3000 {
            let own = own_addresses([3, 500][round % 2]);
            let frames: Vec<_> = (0..rng.usize(..=BURST))
                .map(|_| {
                    let one_route = Ipv4Addr::new(11 + (round % 2) as u8, 0, 0, rng.u8(..));
                    let few_hops = Ipv4Addr::new(13, 0, rng.u8(..), 1);
                    let destination = [one_route, few_hops, routed(&mut rng)][round / 4 % 3];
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
    let (pool, fib) = (Pool::new(256, 1514, None).unwrap(), table(&mut Rng::with_seed(2)));
    let builder = Builder::new([192, 0, 2, 1].into(), [11, 0, 0, 1].into(), ipv4::UDP);
    let mut frames: Vec<_> = (0..=u16::MAX).map(|id| frame(Builder { id, ..builder }, 8)).collect();
    assert!(frames.iter().any(|frame| forwarded(frame, &fib).unwrap().1[24..26] == [0, 0]));
    // A sender may write the other zero of ones' complement.
    let mut negative_zero = frames.iter().find(|frame| frame[24..26] == [0, 0]).unwrap().clone();
    negative_zero[24..26].fill(0xff);
    frames.push(negative_zero);
    for mut batch in Simd::to_test().into_iter().map(Batch::new) {
        frames.chunks(BURST).for_each(|frames| check_burst(&mut batch, frames, &[], &fib, &pool));
    }
}

#[test]
fn the_extreme_addresses_are_never_usual() {
    let (pool, fib) = (Pool::new(256, 1514, None).unwrap(), FibWriter::new().unwrap());
    let host = Ipv4Addr::new(192, 0, 2, 1);
    let pairs = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].map(|end| [(end, host), (host, end)]);
    let frames =
        pairs.as_flattened().iter().map(|&(from, to)| frame(Builder::new(from, to, 17), 8));
    let frames: Vec<_> = frames.collect();
    assert!(frames.iter().all(|frame| !is_usual(frame, &[])));
    for mut batch in Simd::to_test().into_iter().map(Batch::new) {
        check_burst(&mut batch, &frames, &[], &fib, &pool);
    }
}
