//! `catenet replay` and `catenet check`, as users run them.

use std::fs;
use std::process::Command;
use std::time::Duration;

use catenet_dataplane::capture::{LinkType, PcapWriter, Reader};
use catenet_dataplane::test_frames::ipv4_frame;
use catenet_dataplane::wire::ethernet::TYPE_IPV4;
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::{DropReason, MacAddr, Time};
use serde_json::{Value, json};

use crate::common::{Dir, Run, test_data};

/// Two ports, whose names, drivers and devices follow.
pub(crate) fn router(lan: &str, wan: &str) -> String {
    format!(
        r#"neighbor = [
    {{ address = "192.0.2.2", mac = "02:00:00:00:01:00" }},
    {{ address = "198.51.100.2", mac = "02:00:00:00:01:01" }},
]
route = [{{ prefix = "203.0.113.0/24", via = "198.51.100.2" }}]
[[port]]
name = "lan"
address = "192.0.2.1/24"
mac = "02:00:00:00:00:01"
{lan}
[[port]]
name = "wan"
address = "198.51.100.1/24"
mac = "02:00:00:00:00:02"
mtu = 576
{wan}
"#
    )
}

/// For the `lan` of [`router`], a second apart. Of each five, one expires and one is fragmented.
pub(crate) fn traffic(count: u16) -> Vec<u8> {
    let mut capture = PcapWriter::new(Vec::new(), LinkType::Ethernet).unwrap();
    let (destination, source) = (MacAddr([2, 0, 0, 0, 0, 1]), MacAddr([2, 0, 0, 0, 1, 0]));
    for id in 0..count {
        let (ttl, payload) =
            [(64, 26), (1, 26), (2, 100), (64, 1480), (255, 556)][usize::from(id % 5)];
        let builder =
            Builder::new([192, 0, 2, 2].into(), [203, 0, 113, id as u8].into(), ipv4::UDP);
        let datagram = Builder { id, ttl, ..builder }.build(&vec![0; payload]);
        let frame = ipv4_frame(destination, source, &datagram);
        capture.write(Time::ZERO + Duration::from_secs(1000 + u64::from(id)), &frame).unwrap();
    }
    capture.into_inner()
}

/// The IPv4 frames of a capture, as far as it has been written.
pub(crate) fn ip_frames(dir: &Dir, name: &str) -> Vec<Vec<u8>> {
    let Ok(mut reader) = Reader::open(&dir.join(name)) else { return Vec::new() };
    let frames = std::iter::from_fn(|| Some(reader.next_record().ok()??.data.to_vec()));
    frames.filter(|frame| frame[12..14] == TYPE_IPV4.to_be_bytes()).collect()
}

#[track_caller]
pub(crate) fn assert_balanced(report: &Value) {
    let dropped: u64 =
        report["dropped"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
    let ended = report["forwarded"].as_u64().unwrap() + report["local"].as_u64().unwrap() + dropped;
    assert_eq!(report["received"], ended, "{report}");
}

/// A folder with `router.toml`, whose devices do not exist, and `in.pcap`.
pub(crate) fn prepared(packets: u16) -> Dir {
    let dir = Dir::new();
    dir.write(
        "router.toml",
        router("driver = 'dpdk'\ndevice = '0000:ff:00.0'", "driver = 'af_xdp'\ndevice = 'absent0'"),
    );
    dir.write("in.pcap", traffic(packets));
    dir
}

#[test]
fn a_replay_opens_no_device_and_gives_the_same_bytes_every_time() {
    let dir = prepared(10);
    for out in ["a", "b"] {
        let report = dir
            .catenet(&[
                "replay",
                "-c",
                "router.toml",
                "--in",
                "lan=in.pcap",
                "--json",
                "--out",
                out,
            ])
            .run()
            .json();
        let expected = json!({
            "received": 10, "forwarded": 8, "local": 0, "dropped": {"ttl-expired": 2}, "generated": 2, "fragmented": 2,
        });
        assert_eq!(report, expected);
    }
    for (file, frames) in [("lan.pcap", 2), ("wan.pcap", 12)] {
        assert_eq!(ip_frames(&dir, &format!("a/{file}")).len(), frames);
        assert_eq!(
            fs::read(dir.join("a").join(file)).unwrap(),
            fs::read(dir.join("b").join(file)).unwrap()
        );
    }
}

#[test]
fn captures_are_merged_by_time() {
    let dir = prepared(3);
    dir.catenet(&["replay", "--in", "in.pcap", "in=in.pcap", "--out", "out"]).run().ok();
    let transit =
        ip_frames(&dir, "out/out.pcap").into_iter().filter(|frame| frame[23] == ipv4::UDP);
    assert_eq!(transit.map(|frame| frame[19]).collect::<Vec<_>>(), [0, 0, 2, 2]);
}

#[test]
fn every_real_capture_is_accounted_for_packet_by_packet() {
    let Some(captures) = test_data("captures") else { return };
    let (dir, mut forwarded) = (Dir::new(), 0);
    for capture in fs::read_dir(captures).unwrap().map(|entry| entry.unwrap().path()) {
        let report =
            dir.catenet(&["replay", "--json", "--out", "out", "--in"]).arg(&capture).run().json();
        assert_balanced(&report);
        let counted = Command::new("capinfos").args(["-Trc"]).arg(&capture).run().ok();
        assert_eq!(
            report["received"].to_string(),
            counted.split_whitespace().last().unwrap(),
            "{capture:?}"
        );
        forwarded += report["forwarded"].as_u64().unwrap();
        for (name, reason) in [
            ("snaplen-68.pcap", DropReason::CaptureTruncated),
            ("gso-oversize.pcap", DropReason::Oversize),
        ] {
            assert!(
                !capture.ends_with(name) || report["dropped"][reason.name()].is_u64(),
                "{report}"
            );
        }
    }
    assert!(forwarded > 100);
}

#[test]
fn a_capture_cut_off_in_its_last_packet_is_processed_up_to_there() {
    let (dir, whole) = (Dir::new(), traffic(3));
    dir.write("cut.pcap", &whole[..whole.len() - 5]);
    let ran = dir.catenet(&["replay", "--json", "--in", "cut.pcap", "--out", "out"]).run();
    assert!(ran.stderr.contains("cut.pcap"), "{ran:?}");
    assert_eq!(ran.json()["received"], 2);
}

#[test]
fn a_gateway_that_nothing_leads_to_is_warned_of() {
    let dir = prepared(1);
    dir.write(
        "slip.toml",
        dir.read("router.toml").replace("via = \"198.51.100", "via = \"198.51.10"),
    );
    let log = |file| dir.catenet(&["check", "-c", file]).run().exits(0).stderr;
    assert!(log("slip.toml").contains("the gateway 198.51.10.2 is on no port's subnet"));
    assert_eq!(log("router.toml"), "");
}

#[test]
fn bad_input_is_named_and_nothing_is_lost() {
    let dir = prepared(3);
    dir.write("notes.txt", "not a capture at all");
    dir.write("typo.toml", dir.read("router.toml").replace("mtu", "mut"));
    dir.write("files.toml", dir.read("router.toml") + "[routes]\nfiles = ['routes.txt']\n");
    dir.write("routes.txt", "10.0.0.0/8 via 192.0.2.2\n10.0.0.1/8 via 192.0.2.2\n");
    for (line, cause) in [
        ("replay --in notes.txt --out out", "notes.txt"),
        ("replay --in absent.pcap --out out", "absent.pcap"),
        ("replay --in dmz=in.pcap --out out", "the ports are in, out"),
        ("replay --in in.pcap --out .", "would be overwritten"),
        (
            "replay -c typo.toml --in in.pcap --out out",
            "typo.toml:16:1: unknown key `mut`; did you mean `mtu`?",
        ),
        ("check -c files.toml", "routes.txt: line 2"),
        ("run -c files.toml", "routes.txt: line 2"),
        ("check -c absent.toml", "absent.toml"),
    ] {
        let message = dir.catenet(&line.split(' ').collect::<Vec<_>>()).run().fails(2);
        assert!(message.contains(cause), "{line}: {message}");
    }
    assert_eq!(fs::read(dir.join("in.pcap")).unwrap(), traffic(3));
    assert!(!dir.join("out").exists());
}

#[test]
fn every_example_configuration_is_valid() {
    let examples = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs")).unwrap();
    let examples = examples.map(|entry| entry.unwrap().path());
    let examples: Vec<_> =
        examples.filter(|path| path.extension().is_some_and(|kind| kind == "toml")).collect();
    assert!(!examples.is_empty());
    for example in examples {
        assert_eq!(
            Dir::new().catenet(&["check", "--json", "-c"]).arg(example).run().json()["valid"],
            true
        );
    }
}
