//! Captures: real Altos' frames, and made-up ones through `replay`.

use std::path::Path;

use catenet_control::pup::{Kind, Pup};
use catenet_dataplane::capture::{LinkType, PcapWriter, Reader};
use catenet_dataplane::wire::ethernet::HEADER_LEN;
use catenet_dataplane::wire::experimental::{Framing, MAX_GROWTH, Station};
use catenet_dataplane::{MacAddr, Time};
use serde_json::{Value, json};

use super::port;
use crate::common::{Dir, Run, test_data};

fn frames(path: &Path) -> Vec<Vec<u8>> {
    let (mut reader, mut frames) = (Reader::open(path).unwrap(), Vec::new());
    while let Some(record) = reader.next_record().unwrap() {
        assert_eq!(record.link, LinkType::ExperimentalEthernet);
        frames.push(record.data.to_vec());
    }
    frames
}

#[test]
fn frames_recovered_from_altos_verify_and_encode_to_the_same_bytes() {
    let Some(path) = test_data("captures/pup-3mbit-recovered.pcap") else { return };
    let station =
        |host| Station { framing: Framing::Raw, host, mac: MacAddr::ZERO, any_host: true };
    let frames = frames(&path);
    assert_eq!(frames.len(), 36);
    for frame in frames {
        let mut buffer = [&frame[..], &[0; MAX_GROWTH]].concat();
        let length = station(frame[0]).decode(&mut buffer, frame.len()).unwrap();
        assert_ne!(buffer[length - 2..length], [0xff; 2], "there is a checksum to verify");
        let pup = Pup::parse(&buffer[HEADER_LEN..length]).unwrap();
        let mut again = [&buffer[..HEADER_LEN], &pup.encode(), &[0; MAX_GROWTH]].concat();
        let length = station(frame[1]).encode(&mut again, length).unwrap();
        assert_eq!(again[..length], frame);
    }
}

/// Replays frames into host 1 on network 3, and gives the counts and what left for network 4.
fn replay(keys: &str, input: &[Vec<u8>]) -> (Value, Vec<Vec<u8>>) {
    let dir = Dir::new();
    let near = port(3, 1, &format!("driver = 'pcap'\naddress = '192.0.2.1/24'\n{keys}"));
    dir.write("c.toml", near + &port(4, 1, "driver = 'pcap'\naddress = '198.51.100.1/24'"));
    let mut capture = PcapWriter::new(Vec::new(), LinkType::ExperimentalEthernet).unwrap();
    input.iter().for_each(|frame| capture.write(Time::from_nanos(1 << 60), frame).unwrap());
    dir.write("in.pcap", capture.into_inner());
    let args = ["replay", "-c", "c.toml", "--in", "net3=in.pcap", "--out", "out", "--json"];
    let counts = dir.catenet(&args).run().json();
    let mut sent = frames(&dir.join("out/net4.pcap"));
    sent.retain(|frame| frame[0] != 0);
    (counts, sent)
}

fn pup_frame(source: &str, destination: &str) -> Vec<u8> {
    let (source, destination) = (source.parse().unwrap(), destination.parse().unwrap());
    let pup = Pup::new(Kind::ECHO_ME, 1, source, destination, b"odd".to_vec());
    [&[1, 9, 2, 0][..], &pup.encode()].concat()
}

#[test]
fn malformed_pups_are_counted_and_dropped() {
    let good = pup_frame("3.9.6", "4.7.5");
    let with = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    let mut input = vec![with(5, 21), with(4, 3), with(24, 0), with(1, 1), with(0, 8), with(1, 8)];
    input.extend(["4.0.5", "8.7.5", "3.1.5"].map(|destination| pup_frame("3.9.6", destination)));
    input.extend((1..good.len()).map(|length| good[..length].to_vec()));
    input.push(good.clone());
    let (counts, sent) = replay("", &input);
    let dropped = json!({
        "bad-framing": 3, "pup-malformed": 28, "pup-bad-checksum": 1, "own-frame": 1,
        "other-mac": 1, "pup-bad-source": 1, "pup-broadcast": 1, "pup-no-route": 1,
    });
    assert_eq!(counts["dropped"], dropped);
    assert_eq!([&counts["received"], &counts["forwarded"], &counts["local"]], [input.len(), 1, 1]);
    assert_eq!((sent.len(), &sent[0][..4]), (1, &[7, 1, 2, 0][..]));
    assert_eq!(Pup::parse(&sent[0][4..]).unwrap().hops(), 1);
}

#[test]
fn a_trailer_frame_is_understood_only_when_asked_and_leaves_as_an_ordinary_one() {
    let header = [0x45, 0, 2, 20, 0, 0, 0, 0, 64, 253, 0x8b, 0xa9, 192, 0, 2, 9, 198, 51, 100, 7];
    let page = [0xab; 512];
    let input = [[&[1, 9, 0x10, 1][..], &page, &[8, 0, 0, 20], &header].concat()];
    assert_eq!(replay("", &input).0["dropped"], json!({"unsupported-ethertype": 1}));
    let (counts, sent) = replay("trailers = true", &input);
    assert_eq!(counts["forwarded"], 1, "{counts}");
    assert_eq!((&sent[0][..8], &sent[0][24..]), (&[7, 1, 2, 1, 0x45, 0, 2, 20][..], &page[..]));
}

#[test]
fn what_ifs_relayed_is_accepted_by_the_port_that_leads_to_its_source() {
    let Some(path) = test_data("peer-captures/ifs-relayed.pcap") else { return };
    // Past the Ethernet, IP and UDP headers and the count: an echo from 5.9 to 1.2, sent as host 9.
    let relayed = Reader::open(&path).unwrap().next_record().unwrap().unwrap().data[44..].to_vec();
    let mut from_our_number = Pup::parse(&relayed[4..]).unwrap();
    from_our_number.source.host = 2;
    let dir = Dir::new();
    let mut capture = PcapWriter::new(Vec::new(), LinkType::ExperimentalEthernet).unwrap();
    for frame in [relayed, [&[2, 2, 2, 0][..], &from_our_number.encode()].concat()] {
        capture.write(Time::from_nanos(1 << 60), &frame).unwrap();
    }
    dir.write("in.pcap", capture.into_inner());
    let counts = |routes: &str| {
        dir.write("c.toml", port(1, 2, "driver = 'pcap'") + routes);
        dir.catenet(&["replay", "-c", "c.toml", "--in", "net1=in.pcap", "--out", "out", "--json"])
            .run()
            .json()
    };
    assert_eq!(counts("")["dropped"], json!({"pup-bad-source": 2}));
    assert_eq!(counts("[[pup.route]]\nnetwork = 5\nvia = { network = 1, host = 1 }")["local"], 2);
}
