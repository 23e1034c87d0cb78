//! Frames at a port's edge: the 3 Mbit framings, trailers, offloads, and what `trace` reads.

#![no_main]

use std::sync::LazyLock;

use catenet_dataplane::MacAddr;
use catenet_dataplane::buffer::Pool;
use catenet_dataplane::port::kernel::fuzzing as drivers;
use catenet_dataplane::wire::experimental::{Framing, MAX_GROWTH, Station};
use catenet_dataplane::wire::ipv4::Datagram;
use catenet_dataplane::wire::ipv6;
use catenet_dataplane::wire::trailer::untrail;
use catenet_fuzz::{hex, samples};
use catenet_ops::fuzzing::describe;

catenet_fuzz::target!(
    three_megabit => carried_frames,
    trailer => samples::frames,
    offload => noted_frames,
    unfinished_checksum => samples::frames,
    netlink => attributes,
    trace => samples::frames,
);

const FRAMINGS: [Framing; 5] =
    [Framing::Raw, Framing::Counted, Framing::Beef, Framing::Bare, Framing::Arpanet];

fn station(framing: Framing, any_host: bool) -> Station {
    Station { framing, host: 1, mac: MacAddr([2, 0, 0, 0, 0, 1]), any_host }
}

fn three_megabit(wire: &[u8]) {
    for (framing, room) in FRAMINGS.into_iter().flat_map(|it| [(it, 0), (it, MAX_GROWTH)]) {
        let buffer = || [wire, &vec![0; room]].concat();
        let (station, mut frame) = (station(framing, room != 0), buffer());
        let _ = station.encode(&mut buffer(), wire.len());
        if let Ok(len) = station.decode(&mut frame, wire.len())
            && let Ok(len) = station.encode(&mut frame, len)
            && station.any_host
        {
            station.decode(&mut frame, len).expect("what we send can be read");
        }
    }
}

fn trailer(frame: &[u8]) {
    if let Ok(len) = untrail(&mut frame.to_vec()) {
        assert!(len < frame.len());
    }
}

fn offload(noted: &[u8]) {
    static POOL: LazyLock<Pool> = LazyLock::new(|| Pool::new(1024, 1600, None).unwrap());
    let mut cache = POOL.cache();
    let is_super_frame = matches!(noted, [_, 1..=255, _, _, 1..=255, ..]);
    for tag in [None, Some([0x81, 0, 0, 7])] {
        drivers::segment(noted, tag, &mut cache, |packet| {
            if !is_super_frame || packet.defect().is_some() {
                return;
            }
            let datagram = || &packet.frame()[if tag.is_some() { 18 } else { 14 }..];
            let whole = match noted.get(22..24) {
                Some([8, 0]) => Datagram::parse(datagram()).unwrap().bytes(),
                Some([0x86, 0xdd]) => ipv6::Datagram::parse(datagram()).unwrap().bytes(),
                _ => return,
            };
            assert_eq!(whole, datagram());
        });
    }
    drop(cache);
    assert_eq!(POOL.available(), POOL.capacity());
}

fn unfinished_checksum(frame: &[u8]) {
    let mut finished = frame.to_vec();
    drivers::finish_checksum(&mut finished);
    assert!(frame.iter().zip(finished).filter(|(old, new)| *old != new).count() <= 2);
}

fn netlink(attributes: &[u8]) {
    if let Some(value) = drivers::netlink_attribute(attributes, 3) {
        assert!(value.len() + 4 <= attributes.len());
    }
}

fn trace(frame: &[u8]) {
    for framing in FRAMINGS.map(Some).into_iter().chain([None]) {
        assert!(!describe(frame, framing).0.is_empty());
    }
}

fn carried_frames() -> Vec<Vec<u8>> {
    let carry = |framing, frame: &Vec<u8>| {
        let mut buffer = [&frame[..], &[0; MAX_GROWTH]].concat();
        let len = station(framing, true).encode(&mut buffer, frame.len()).ok()?;
        Some(buffer[..len].to_vec())
    };
    let frames = samples::frames();
    frames
        .iter()
        .flat_map(|frame| FRAMINGS.map(|framing| carry(framing, frame)))
        .flatten()
        .collect()
}

fn noted_frames() -> Vec<Vec<u8>> {
    let notes =
        ["01 00 0000 0000 2200 0600", "01 05 0000 1000 2200 0600", "00 01 0000 1000 0000 0000"];
    let over_ipv6 = |note: &str, length_and_next: &str, extension: &str| {
        let header = format!("60000000 {length_and_next} 40 {} {extension}", "20".repeat(32));
        let datagram = [hex(&header), samples::tcp(&[7; 90])].concat();
        [hex(note), samples::ethernet("86dd", &datagram)].concat()
    };
    let route = format!("06 02 04 01 00000000 {}", "30".repeat(16));
    let ipv6 = [
        over_ipv6("01 04 0000 1000 3600 1000", "006e 06", ""),
        over_ipv6("01 04 0000 1000 3e00 1000", "0000 00", "06 00 c204 00000076"),
        over_ipv6("01 04 0000 1000 4e00 1000", "0086 2b", &route),
    ];
    let frames = samples::frames();
    notes
        .iter()
        .flat_map(|note| frames[..2].iter().map(|frame| [&hex(note)[..], frame].concat()))
        .chain(ipv6)
        .collect()
}

fn attributes() -> Vec<Vec<u8>> {
    vec![hex("0500 0100 01000000 0800 0300 6c616e00")]
}
