use std::net::Ipv4Addr;

use super::*;
use crate::buffer::{Burst, Pool};
use crate::wire::ipv4::{Builder, Datagram};

const FROM: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const TO: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);
const TAG: [u8; 4] = [0x81, 0, 0, 7];
/// Its sequence number wraps, and it has CWR, ACK, PSH and FIN set.
const TCP_HEADER: [u8; 20] =
    [0, 1, 0, 2, 0xff, 0xff, 0xff, 0, 0, 0, 0, 0, 0x50, 0x99, 1, 0, 0, 0, 0, 0];

/// A frame as Linux hands it to a NIC, after its note.
fn offloaded(protocol: u8, payload: &[u8], segment_len: u16) -> Vec<u8> {
    let (header, field) = match protocol {
        TCP => (&TCP_HEADER[..], TCP_CHECKSUM_AT),
        _ => (&TCP_HEADER[..8], UDP_CHECKSUM_AT),
    };
    let mut segment = [header, payload].concat();
    let seed = checksum::pseudo_header(FROM, TO, protocol, segment.len() as u16);
    put(&mut segment, field, seed);
    let words = [0, segment_len, 34, field as u16].map(u16::to_le_bytes);
    let note = [&[1, u8::from(segment_len != 0)], words.as_flattened()].concat();
    [&note[..], &[2; 12], &[8, 0], &Builder::new(FROM, TO, protocol).build(&segment)].concat()
}

fn packets(input: &[u8], tag: Option<[u8; 4]>) -> Vec<Result<Vec<u8>, DropReason>> {
    thread_local!(static POOL: Pool = Pool::new(256, 1514, None).unwrap());
    let (mut cache, mut segmenter) = (POOL.with(Pool::cache), Segmenter::new());
    segmenter.space()[..input.len()].copy_from_slice(input);
    segmenter.load(input.len(), tag);
    let (mut burst, mut out, mut done) = (Burst::default(), Vec::new(), false);
    while !done {
        done = segmenter.drain(&mut burst, &mut cache);
        burst.drain(|packet| out.push(packet.defect().map_or(Ok(packet.frame().to_vec()), Err)));
    }
    out
}

/// The transport segment of a datagram whose checksums are both right.
fn verified(datagram: &[u8]) -> &[u8] {
    let ip = Datagram::parse(datagram).unwrap();
    let seed = checksum::pseudo_header(FROM, TO, ip.protocol(), ip.payload().len() as u16);
    assert_eq!(checksum::add(seed, checksum::sum(ip.payload())), 0xffff);
    ip.payload()
}

#[test]
fn tcp_is_cut_into_numbered_segments_across_bursts() {
    let payload: Vec<u8> = (0..60_001u32).map(|n| (n % 251) as u8).collect();
    let frames = packets(&offloaded(TCP, &payload, 500), Some(TAG));
    assert_eq!(frames.len(), 121);
    for (index, (frame, piece)) in frames.iter().zip(payload.chunks(500)).enumerate() {
        let frame = frame.as_ref().unwrap();
        assert_eq!((&frame[..12], &frame[12..16]), (&[2; 12][..], &TAG[..]));
        assert_eq!(Datagram::parse(&frame[18..]).unwrap().id(), index as u16);
        let segment = verified(&frame[18..]);
        assert_eq!(segment[4..8], 0xffff_ff00u32.wrapping_add(500 * index as u32).to_be_bytes());
        let flags = match index {
            0 => 0x90,
            120 => 0x19,
            _ => 0x10,
        };
        assert_eq!((segment[13], &segment[20..]), (flags, piece));
    }
}

#[test]
fn udp_is_cut_into_datagrams() {
    let frames = packets(&offloaded(UDP, &[7; 2500], 1000), None);
    let length = |frame: &Result<Vec<u8>, _>| word(verified(&frame.as_ref().unwrap()[14..]), 4);
    assert_eq!(frames.iter().filter_map(length).collect::<Vec<_>>(), [1008, 1008, 508]);
}

#[test]
fn a_checksum_is_finished_alike_with_and_without_a_note() {
    for (protocol, value) in (0..=u16::MAX).flat_map(|value| [(TCP, value), (UDP, value)]) {
        let input = offloaded(protocol, &value.to_be_bytes(), 0);
        let mut frame = input[NOTE_LEN..].to_vec();
        finish_checksum(&mut frame);
        assert!(word(verified(&frame[14..]), UDP_CHECKSUM_AT) != Some(0) || protocol == TCP);
        let finished = frame.clone();
        finish_checksum(&mut frame);
        assert_eq!(frame, finished);
        if value % 4096 == 0 {
            assert_eq!(packets(&input, None), [Ok(finished)]);
        }
    }
}

#[test]
fn a_wrong_checksum_stays_wrong() {
    let mut frame = offloaded(UDP, b"data", 0).split_off(NOTE_LEN);
    frame[34 + UDP_CHECKSUM_AT] ^= 1;
    let before = frame.clone();
    finish_checksum(&mut frame);
    assert_eq!(frame, before);
}

#[test]
fn what_cannot_be_cut_is_counted_once() {
    let mut misplaced = offloaded(UDP, &[0; 3000], 1000);
    misplaced[6] = 84;
    for input in [misplaced, offloaded(TCP, &[0; 9000], 4000), offloaded(TCP, &[0; 9000], 0)] {
        assert_eq!(packets(&input, None), [Err(DropReason::Oversize)]);
    }
}

/// `inner` inside an outer packet of `protocol`, after that tunnel's `header`.
fn tunnelled(inner: &[u8], protocol: u8, header: &[u8]) -> Vec<u8> {
    let (link, datagram) = inner.split_at(NOTE_LEN + 14);
    let outer = Builder::new(FROM, TO, protocol).build(&[header, datagram].concat());
    let mut input = [link, &outer].concat();
    input[6] += 20 + header.len() as u8;
    input
}

#[test]
fn tcp_inside_a_tunnel_is_cut_as_it_is_outside() {
    let inner = offloaded(TCP, &[7; 2501], 1000);
    let (plain_udp, summed_udp) = ([0, 1, 0, 2, 0, 0, 0, 0], [0, 1, 0, 2, 0, 0, 0, 1]);
    let (plain_gre, summed_gre) = ([0, 0, 8, 0], [0x80, 0, 8, 0, 9, 9, 0, 0]);
    let tunnels: [(u8, &[u8]); 5] =
        [(4, &[]), (UDP, &plain_udp), (UDP, &summed_udp), (47, &plain_gre), (47, &summed_gre)];
    for (protocol, header) in tunnels {
        let frames = packets(&tunnelled(&inner, protocol, header), None);
        assert_eq!(frames.len(), 3);
        for (frame, bare) in frames.into_iter().flatten().zip(packets(&inner, None)) {
            let payload = Datagram::parse(&frame[14..]).unwrap().payload();
            assert_eq!(payload[header.len()..], bare.unwrap()[14..]);
            if header == summed_udp {
                verified(&frame[14..]);
            } else if header == plain_udp {
                assert_eq!([4, 6].map(|at| word(payload, at).unwrap()), [payload.len() as u16, 0]);
            } else if header == summed_gre {
                assert_eq!(checksum::sum(payload), 0xffff);
            }
        }
    }
}

const FROM6: [u8; 16] = [0x20, 1, 0x0d, 0xb8, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2];
const TO6: [u8; 16] = [0x20, 1, 0x0d, 0xb8, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2];

/// RFC 8200 8.1.
fn pseudo_header6(to: [u8; 16], protocol: u8, len: usize) -> u16 {
    checksum::sum(&[&FROM6[..], &to, &(len as u32).to_be_bytes(), &[0, protocol]].concat())
}

/// `input` with an IPv6 header, and `extensions` of the type `next`, in place of its IPv4 header.
fn over_ipv6(input: &[u8], next: u8, extensions: &[u8]) -> Vec<u8> {
    let (link, payload) = (&input[..NOTE_LEN + 12], &input[NOTE_LEN + 34..]);
    let [high, low] = u16::try_from(extensions.len() + payload.len()).unwrap_or(0).to_be_bytes();
    let fixed = [0x86, 0xdd, 0x60, 1, 2, 3, high, low, next, 64];
    let mut input = [link, &fixed, &FROM6, &TO6, extensions, payload].concat();
    input[6] += 20 + extensions.len() as u8;
    input
}

#[test]
fn ipv6_is_cut_with_its_extension_headers_and_summed_for_its_final_destination() {
    let far = [9; 16];
    for protocol in [TCP, UDP] {
        let options = [protocol, 0, 1, 4, 0, 0, 0, 0];
        let route = |left| [&[protocol, 4, 4, left, 1, 0, 0, 0][..], &far, &TO6].concat();
        let chains = [
            (protocol, vec![], TO6),
            (60, options.to_vec(), TO6),
            (0, [[60, 0, 5, 2, 0, 0, 1, 0], options].concat(), TO6),
            (43, route(1), far),
            (43, route(0), TO6),
        ];
        let plain = offloaded(protocol, &[7; 2501], 1000);
        for (next, extensions, to) in chains {
            let frames = packets(&over_ipv6(&plain, next, &extensions), None);
            assert_eq!(frames.len(), 3);
            for (frame, of_ipv4) in frames.into_iter().zip(packets(&plain, None)) {
                let (frame, of_ipv4) = (frame.unwrap(), of_ipv4.unwrap());
                let (kept, segment) = frame[54..].split_at(extensions.len());
                assert_eq!(
                    (kept, word(&frame, 18)),
                    (&extensions[..], Some(frame.len() as u16 - 54))
                );
                assert_eq!((segment.len(), &segment[..6]), (of_ipv4.len() - 34, &of_ipv4[34..40]));
                let seed = pseudo_header6(to, protocol, segment.len());
                assert_eq!(checksum::add(seed, checksum::sum(segment)), 0xffff);
            }
        }
    }
}

#[test]
fn the_segments_of_an_ipv6_jumbogram_have_no_jumbo_option() {
    let plain = [offloaded(TCP, &[7; 50_000], 1400), vec![8; 50_000]].concat();
    let frames = packets(&over_ipv6(&plain, 0, &[TCP, 0, 0xc2, 4, 0, 1, 0x86, 0xbc]), Some(TAG));
    assert_eq!(frames.iter().flatten().map(|frame| frame.len() - 78).sum::<usize>(), 100_000);
    assert!(frames == packets(&over_ipv6(&plain, TCP, &[]), Some(TAG)));
}

#[test]
fn an_ipv6_checksum_is_finished_without_a_note_but_not_in_a_fragment() {
    for (protocol, field) in [(TCP, TCP_CHECKSUM_AT), (UDP, UDP_CHECKSUM_AT)] {
        for (next, is_finished) in [(60, true), (44, false)] {
            let extension = [protocol, 0, 0, 1, 0, 0, 0, 0];
            let mut input = over_ipv6(&offloaded(protocol, b"data", 0), next, &extension);
            let seed = pseudo_header6(TO6, protocol, input.len() - NOTE_LEN - 62);
            put(&mut input, NOTE_LEN + 62 + field, seed);
            let mut padded = [&input[NOTE_LEN..], &[0xaa; 3]].concat();
            finish_checksum(&mut padded);
            let noted = packets(&input, None).remove(0).unwrap();
            assert_eq!(padded.starts_with(&noted), is_finished);
        }
    }
}

#[test]
fn a_tunnel_over_ipv6_is_cut_as_one_over_ipv4_is() {
    let inner = offloaded(TCP, &[7; 2501], 1000);
    for (protocol, header) in [(4, &[][..]), (UDP, &[0, 1, 0, 2, 0, 0, 0, 1])] {
        let frames = packets(&over_ipv6(&tunnelled(&inner, protocol, header), protocol, &[]), None);
        assert_eq!(frames.iter().flatten().count(), 3);
        for (frame, bare) in frames.into_iter().flatten().zip(packets(&inner, None)) {
            assert_eq!(frame[54 + header.len()..], bare.unwrap()[14..]);
            let seed = pseudo_header6(TO6, UDP, frame.len() - 54);
            assert!(protocol != UDP || checksum::add(seed, checksum::sum(&frame[54..])) == 0xffff);
        }
    }
}

#[test]
fn damaged_input_always_gives_a_packet() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..3000 {
        let mut input = offloaded([TCP, UDP][rng.usize(..2)], &[0; 100], rng.u16(..60));
        if rng.bool() {
            input = tunnelled(&input, [UDP, 47][rng.usize(..2)], &[0x80; 8]);
        }
        if rng.bool() {
            let extension = [input[NOTE_LEN + 23], rng.u8(..3), [4, 0xc2][rng.usize(..2)], 4];
            input = over_ipv6(&input, [0, 43, 60][rng.usize(..3)], &extension.repeat(2));
        }
        for _ in 0..rng.usize(..4) {
            input[rng.usize(..92)] = rng.u8(..);
        }
        input.truncate(rng.usize(NOTE_LEN..200));
        assert!(!packets(&input, rng.bool().then_some(TAG)).is_empty());
        finish_checksum(&mut input[NOTE_LEN..]);
    }
}
