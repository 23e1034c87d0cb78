use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use catenet_dataplane::buffer::BURST;
use catenet_dataplane::test_frames::{ipv4_frame, with_inserted};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::{DropReason, MacAddr, Time};

use crate::replay::Offline;
use crate::{Config, Counts};

const ROUTER: &str = r#"
punt = { error = 0, redirect = 0 }
neighbor = [
    { address = "192.0.2.2", mac = "02:00:00:00:01:00" },
    { address = "198.51.100.2", mac = "02:00:00:00:01:01" },
    { address = "198.18.7.2", mac = "02:00:00:00:01:07" },
    { address = "198.18.8.2", mac = "02:00:00:00:01:08" },
]
route = [
    { prefix = "10.1.0.0/16", via = "198.51.100.2" },
    { prefix = "10.7.0.0/16", via = "198.18.7.2" },
    { prefix = "10.8.0.0/16", via = "198.18.8.2" },
    { prefix = "10.9.0.0/16", via = ["198.51.100.2", "198.18.7.2"] },
    { prefix = "10.10.0.0/16", kind = "blackhole" },
    { prefix = "10.11.0.0/16", kind = "unreachable" },
]
[[port]]
name = "lan"
driver = "pcap"
address = "192.0.2.1/24"
[[port]]
name = "wan"
driver = "pcap"
address = "198.51.100.1/24"
mtu = 576
vlan = [{ id = 7, address = "198.18.7.1/24" }, { id = 8, address = "198.18.8.1/24", mtu = 68 }]
"#;
pub(super) const LAN: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
pub(super) const WAN: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
const HOST: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

pub(super) fn router() -> Offline {
    let config = Config::parse(ROUTER, Path::new("router.toml")).unwrap();
    Offline::new(Arc::new(config), false, Time::ZERO).unwrap()
}

pub(super) fn to(destination: [u8; 4]) -> Builder<'static> {
    Builder::new(HOST, destination.into(), ipv4::UDP)
}

pub(super) fn frame(builder: Builder<'_>, payload: usize) -> Vec<u8> {
    ipv4_frame(LAN, MacAddr([2, 0, 0, 0, 1, 0]), &builder.build(&vec![0x5a; payload]))
}

/// Gives what leaves after one burst, and the totals, which must balance.
fn run(port: usize, frames: &[Vec<u8>]) -> (Vec<Vec<u8>>, Counts) {
    let (mut router, mut sent) = (router(), Vec::new());
    frames.iter().for_each(|frame| router.offer(port, Ok(frame)));
    router.settle(&mut |_, _, frame| sent.push(frame.to_vec()));
    let counts = router.finish();
    let packets = &counts.packets;
    assert_eq!(packets.received, frames.len() as u64);
    assert_eq!(
        packets.received,
        packets.forwarded + packets.local + packets.total_dropped(),
        "{packets:?}"
    );
    (sent, counts)
}

#[test]
fn each_fault_is_counted_under_its_own_reason() {
    let good = frame(to([10, 1, 0, 1]), 30);
    let from = |source: [u8; 4]| frame(Builder { source: source.into(), ..to([10, 1, 0, 1]) }, 30);
    let patched =
        |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    let cases = [
        (good[..13].to_vec(), DropReason::BadFrame),
        (good[..40].to_vec(), DropReason::Truncated),
        (vec![0; 5000], DropReason::Oversize),
        (patched(5, &[9]), DropReason::OtherMac),
        (patched(0, &[0xff; 6]), DropReason::LinkBroadcast),
        (patched(12, &[0x86, 0xdd]), DropReason::UnsupportedEtherType),
        (patched(12, &[2, 0]), DropReason::PupDisabled),
        (patched(18, &[1]), DropReason::BadChecksum),
        (with_inserted(&good, &[0x81, 0, 0, 7]), DropReason::UnknownVlan),
        (from([0, 0, 0, 0]), DropReason::MartianSource),
        (from([255, 255, 255, 255]), DropReason::MartianSource),
        (from([198, 51, 100, 1]), DropReason::MartianSource),
        (from([192, 0, 2, 255]), DropReason::MartianSource),
        (frame(to([127, 0, 0, 1]), 30), DropReason::MartianDestination),
        (frame(to([0, 0, 0, 0]), 30), DropReason::MartianDestination),
        (frame(to([239, 1, 1, 1]), 30), DropReason::Multicast),
        (frame(to([10, 2, 0, 1]), 30), DropReason::NoRoute),
        (frame(to([10, 10, 0, 1]), 30), DropReason::Blackhole),
        (frame(to([10, 11, 0, 1]), 30), DropReason::Unreachable),
        (frame(Builder { ttl: 1, ..to([10, 1, 0, 1]) }, 30), DropReason::TtlExpired),
        (frame(Builder { ttl: 0, ..to([10, 2, 0, 1]) }, 30), DropReason::NoRoute),
        (
            frame(Builder { fragment: ipv4::DONT_FRAGMENT, ..to([10, 1, 0, 1]) }, 557),
            DropReason::FragmentationNeeded,
        ),
        (
            frame(Builder { fragment: ipv4::OFFSET_MASK, ..to([10, 1, 0, 1]) }, 600),
            DropReason::BadFragment,
        ),
    ];
    for (bad, reason) in cases {
        let (sent, counts) = run(0, &[good.clone(), bad, good.clone()]);
        assert_eq!(counts.packets.dropped, [(reason.name().to_owned(), 1)].into());
        assert_eq!(sent.len(), 2, "{reason}");
    }
}

#[test]
fn other_framings_leave_as_plain_frames_and_keep_their_order() {
    let plain = |id| frame(Builder { id, ..to([10, 1, 0, 1]) }, 40);
    let frames = [
        plain(0),
        with_inserted(&plain(1), &[0, 68, 0xaa, 0xaa, 3, 0, 0, 0]),
        with_inserted(&plain(2), &[0x81, 0, 0xe0, 0]),
        [plain(3), vec![0xee; 9]].concat(),
        plain(4),
    ];
    let expected = run(0, &[0, 1, 2, 3, 4].map(plain)).0;
    assert_eq!(
        (expected.len(), &expected[0][..12]),
        (5, &[2, 0, 0, 0, 1, 1, 2, 0, 0, 0, 0, 2][..])
    );
    assert_eq!(run(0, &frames).0, expected);
}

#[test]
fn a_packet_changes_tags_between_vlans_and_is_counted_on_both() {
    let mut arriving = with_inserted(&frame(to([10, 7, 0, 1]), 30), &[0x81, 0, 0x20, 8]);
    arriving[..6].copy_from_slice(&WAN.0);
    let (sent, counts) = run(1, &[arriving]);
    assert_eq!(sent[0][..18], [2, 0, 0, 0, 1, 7, 2, 0, 0, 0, 0, 2, 0x81, 0, 0, 7, 8, 0]);
    assert_eq!(Datagram::parse(&sent[0][18..]).unwrap().ttl(), 63);
    let traffic: Vec<_> = counts.interfaces.iter().map(|i| (i.rx_bytes, i.tx_bytes)).collect();
    assert_eq!(traffic, [(0, 0), (68, 68), (0, 68), (68, 0)]);
}

#[test]
fn fragments_leave_in_their_packets_place_and_count_as_one() {
    let sized = |id, payload| frame(Builder { id, ..to([10, 1, 0, 1]) }, payload);
    let (sent, counts) = run(0, &[sized(1, 556), sized(2, 1480), sized(3, 8)]);
    let pieces = sent.iter().map(|frame| Datagram::parse(&frame[14..]).unwrap());
    let pieces: Vec<_> =
        pieces.map(|piece| (piece.id(), piece.fragment_offset(), piece.ttl())).collect();
    assert_eq!(pieces, [(1, 0, 63), (2, 0, 63), (2, 552, 63), (2, 1104, 63), (3, 0, 63)]);
    assert_eq!((counts.packets.forwarded, counts.packets.fragmented), (3, 1));
}

#[test]
fn a_full_transmit_queue_loses_no_count_and_no_buffer() {
    let (sent, counts) = run(0, &vec![frame(to([10, 8, 0, 1]), 1480); BURST]);
    assert_eq!(counts.packets.forwarded, sent.len() as u64 / 31);
    assert!(counts.packets.dropped["tx-full"] > 0);
    assert_eq!(
        counts.interfaces[1].tx_bytes,
        sent.iter().map(|frame| frame.len() as u64).sum::<u64>()
    );
}

#[test]
fn all_fragments_of_a_flow_take_one_path_and_flows_take_both() {
    let flow = |host, fragment| frame(Builder { fragment, ..to([10, 9, 0, host]) }, 32);
    let frames: Vec<_> =
        (0..32).flat_map(|host| [flow(host, ipv4::MORE_FRAGMENTS), flow(host, 4)]).collect();
    let mut paths = [const { Vec::new() }; 32];
    for frame in run(0, &frames).0 {
        paths[usize::from(frame[frame.len() - 33])].push(frame[5]);
    }
    assert!(paths.iter().all(|path| path == &[1, 1] || path == &[7, 7]), "{paths:?}");
    assert!(paths.contains(&vec![1, 1]) && paths.contains(&vec![7, 7]));
}

#[test]
fn no_kind_of_packet_makes_the_worker_allocate() {
    let mut router = router();
    let networks = [1, 2, 7, 8, 9, 10, 11].map(|network| [10, network, 0, 1]);
    for destination in networks.into_iter().chain([[192, 0, 2, 1], [192, 0, 2, 77]]) {
        router.offer(0, Ok(&frame(to(destination), 20)));
        router.offer(0, Ok(&frame(to(destination), 1400)));
        router.offer(0, Ok(&frame(Builder { ttl: 1, ..to(destination) }, 20)));
        router.offer(0, Ok(&frame(Builder { options: &[1; 4], ..to(destination) }, 20)));
        router.offer(1, Ok(&with_inserted(&frame(to(destination), 20), &[0x81, 0, 0, 7])));
    }
    let allocations = allocation_counter::measure(|| {
        assert_eq!(router.worker.poll(1), 1);
        router.worker.housekeeping(Time::from_nanos(1));
    });
    assert_eq!(allocations.count_total, 0);
    router.settle(&mut |_, _, _| {});
    assert_eq!(router.finish().packets.received, 45);
}

#[test]
fn damaged_frames_are_all_accounted_for() {
    let (mut rng, mut router) = (fastrand::Rng::with_seed(3), router());
    let inserts: [&[u8]; 4] =
        [&[], &[0x81, 0, 0, 7], &[0x81, 0, 0, 0], &[0, 40, 0xaa, 0xaa, 3, 0, 0, 0]];
    for _ in 0..500 {
        let (port, mac) = [(0, LAN), (1, WAN)][rng.usize(..2)];
        for _ in 0..BURST {
            let mut bytes = frame(to([10, rng.u8(..12), 0, 1]), rng.usize(..100));
            bytes[..6].copy_from_slice(&mac.0);
            bytes[rng.usize(..34)] = rng.u8(..);
            catenet_dataplane::checksum::fill(&mut bytes[14..34], ipv4::CHECKSUM_AT);
            let mut bytes = with_inserted(&bytes, inserts[rng.usize(..4)]);
            bytes.truncate(rng.usize(..400));
            router.offer(port, Ok(&bytes));
        }
        router.settle(&mut |_, _, _| {});
    }
    let packets = router.finish().packets;
    assert_eq!(packets.forwarded + packets.local + packets.total_dropped(), 500 * BURST as u64);
    assert!(packets.forwarded > 1000 && packets.dropped.len() > 10, "{packets:?}");
}

#[test]
fn a_backlog_of_mixed_bursts_leaves_as_its_packets_do_one_by_one() {
    let mut rng = fastrand::Rng::with_seed(4);
    let frames = (0..3 * BURST as u16 + 9).map(|id| {
        let header = Builder {
            id,
            ttl: rng.u8(1..20),
            ..to([10, [1, 2, 7, 9][rng.usize(..4)], 0, rng.u8(..)])
        };
        let mut bytes = frame(header, [30, 30, 30, 30, 30, 600][rng.usize(..6)]);
        bytes[..6].copy_from_slice(&WAN.0);
        with_inserted(
            &bytes,
            [&[][..], &[0x81, 0, 0, 7], &[0x81, 0, 0, 8], &[0x81, 0, 0, 9]][rng.usize(..4)],
        )
    });
    let (frames, mut router, mut singly) = (Vec::from_iter(frames), router(), Vec::new());
    for frame in &frames {
        router.receive(1, Ok(frame), &mut |_, _, sent| singly.push(sent.to_vec()));
    }
    let ((mut at_once, counts), expected) = (run(1, &frames), router.finish());
    // Order counts only among the packets for one neighbour.
    at_once.sort_by_key(|frame| frame[5]);
    singly.sort_by_key(|frame| frame[5]);
    assert!(at_once == singly && singly.len() > BURST);
    assert_eq!((counts.packets, counts.interfaces), (expected.packets, expected.interfaces));
}

#[test]
fn a_virtual_mac_address_is_received_on_its_own_vlan_alone() {
    const VIRTUAL: MacAddr = MacAddr([0, 0, 0x5e, 0, 1, 9]);
    let mut config = Config::parse(ROUTER, Path::new("router.toml")).unwrap();
    config.interfaces[2].virtual_macs.push(VIRTUAL);
    let mut router = Offline::new(Arc::new(config), false, Time::ZERO).unwrap();
    for tag in [&[][..], &[0x81, 0, 0, 7], &[0x81, 0, 0, 8], &[0x81, 0, 0, 9]] {
        for options in [&[][..], &[1; 4]] {
            let datagram = Builder { options, ..to([10, 1, 0, 1]) }.build(&[0; 30]);
            router.offer(1, Ok(&with_inserted(&ipv4_frame(VIRTUAL, LAN, &datagram), tag)));
        }
    }
    router.settle(&mut |_, _, _| {});
    let packets = router.finish().packets;
    assert_eq!((packets.forwarded, packets.dropped["other-mac"]), (2, 6));
}
