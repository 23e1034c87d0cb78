//! `catenet bmp listen`.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use catenet_dataplane::capture::LinkType;
use catenet_dataplane::test_frames::pcap;
use catenet_dataplane::wire::ipv4::{Builder, TCP};

use crate::common::{Dir, PATIENCE, Run, catenet, test_data};

/// An initiation message with the name "r" and then an escape character.
const INITIATION: &[u8] = b"\x03\0\0\0\x0c\x04\0\x02\0\x02r\x1b";

fn reports(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_capture_of_frr_is_read_whole() {
    let Some(capture) = test_data("captures/bmp-frr-peer-down.pcap") else { return };
    let reports = reports(&catenet(&["bmp", "listen", "--read"]).arg(capture).run().ok());
    let count = |kind| reports.iter().filter(|report| report["type"] == kind).count();
    let kinds = ["initiation", "peer-up", "route-monitoring", "statistics", "peer-down"];
    assert_eq!((kinds.map(count), reports.len()), ([1, 7, 451, 48, 2], 509));
    assert_eq!(reports.iter().find(|report| report.get("error").is_some()), None);
}

#[test]
fn a_real_update_shows_both_of_its_ipv6_next_hops() {
    let Some(file) = test_data("protocol-captures/bgp-ipv6-link-local-next-hop.pcap") else {
        return;
    };
    let (dir, bytes) = (Dir::new(), std::fs::read(file).unwrap());
    let update = &bytes[bytes.windows(16).position(|marker| marker == [0xff; 16]).unwrap()..];
    dir.write("file", [&[3, 0, 0, 0, 48 + update.len() as u8][..], &[0; 43], update].concat());
    let report = reports(&dir.catenet(&["bmp", "listen", "--read", "file"]).run().ok()).remove(0);
    let fields =
        ["prefix", "next_hop", "link_local_next_hop"].map(|it| &report["announced"][0][it]);
    assert_eq!(fields, ["4:5::/64", "dead:beef::1", "fe80::1ff:fe01:0"]);
}

fn capture(segments: &[(u32, &[u8])]) -> Vec<u8> {
    let header = Builder::new([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), TCP);
    let datagram = |&(sequence, bytes): &(u32, &[u8])| {
        let tcp = [0x8000_2b0b, sequence, 0, 0x5018_1000, 0].map(u32::to_be_bytes);
        header.build(&[tcp.as_flattened(), bytes].concat())
    };
    pcap(LinkType::RawIp, segments.iter().map(datagram))
}

#[test]
fn segments_are_put_in_order_and_a_gap_is_reported() {
    let dir = Dir::new();
    let read = |bytes: &[u8]| {
        dir.write("file", bytes);
        dir.catenet(&["bmp", "listen", "--read", "file"]).run()
    };
    let (stream, first) = (INITIATION.repeat(2), u32::MAX - 3);
    let part = |from: usize, to| (first.wrapping_add(from as u32), &stream[from..to]);
    let shuffled = capture(&[part(0, 3), part(14, 24), part(0, 3), part(2, 15)]);
    assert_eq!(reports(&read(&shuffled).ok()).len(), 2);

    let gap = read(&capture(&[part(0, 12), part(14, 24)])).exits(2);
    assert!(gap.stderr.contains("missing from the capture") && reports(&gap.stdout).len() == 1);
    assert!(read(&capture(&[(0, b"GET /")])).fails(2).contains("no BMP stream"));

    assert_eq!(reports(&read(&stream).ok())[1]["name"], "r\u{1b}");
    let cut = read(&stream[..20]).exits(2);
    assert!(cut.stderr.contains("ends inside a message") && reports(&cut.stdout).len() == 1);
}

#[test]
fn a_router_that_talks_nonsense_does_not_disturb_another() {
    let mut station = catenet(&["bmp", "listen", "127.0.0.1:0", "--count", "1"]).start();
    let address = crate::common::wait_for("the address", || {
        let log = station.stderr();
        Some(log.split_once("listening for BMP on ")?.1.split_once('\n')?.0.to_owned())
    });
    let [mut good, mut bad] = [(); 2].map(|()| TcpStream::connect(&address).unwrap());
    good.write_all(&INITIATION[..5]).unwrap();
    bad.write_all(b"hello").unwrap();
    bad.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(bad.read(&mut [0]).unwrap(), 0);
    station.wait_for_output("BMP version 104");
    good.write_all(&INITIATION[5..]).unwrap();
    let printed = station.wait().ok();
    assert_eq!(reports(&printed)[0]["router"], good.local_addr().unwrap().to_string());
    assert!(!printed.contains('\x1b'));
}
