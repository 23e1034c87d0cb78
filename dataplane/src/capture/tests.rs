use std::io::Cursor;
use std::path::Path;
use std::process::Command;

use super::*;
use crate::input::{Input, InputError, Place};
use crate::{MacAddr, Time};

const TIME: Time = Time::from_nanos(1_700_000_000_123_456_789);

fn reader(bytes: &[u8]) -> Result<Reader, InputError> {
    Reader::new(Input::new("test", Cursor::new(bytes.to_vec()))?)
}

/// Time, captured and original length of each packet, as tshark prints them.
fn summary(reader: &mut Reader) -> Result<Vec<String>, InputError> {
    let mut lines = Vec::new();
    while let Some(record) = reader.next_record()? {
        let _ = record.to_ethernet(MacAddr::ZERO, &mut Vec::new());
        let nanos = record.time.as_nanos();
        let time = format!("{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000);
        lines.push(format!("{time} {} {}", record.data.len(), record.original_len));
    }
    Ok(lines)
}

fn tshark(path: &Path, fields: &[&str]) -> Option<Vec<String>> {
    let mut command = Command::new("tshark");
    command.args(["-n", "-Tfields", "-Eseparator=/s", "-r"]).arg(path);
    let Ok(output) = command.args(fields.iter().map(|field| format!("-eframe.{field}"))).output()
    else {
        catenet_testing::skip("it needs tshark");
        return None;
    };
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect())
}

fn sample_pcap() -> Vec<u8> {
    let mut writer = PcapWriter::new(Vec::new(), LinkType::Ethernet).unwrap();
    writer.write(TIME, &[1; 60]).unwrap();
    writer.write(TIME, &[2; 61]).unwrap();
    writer.into_inner()
}

fn sample_pcapng() -> Vec<u8> {
    let mut writer = PcapngWriter::new(Vec::new()).unwrap();
    let lan = writer.add_interface("lan", LinkType::Ethernet).unwrap();
    let tunnel = writer.add_interface("tunnel", LinkType::RawIp).unwrap();
    writer.write(tunnel, TIME, &[1; 21], 100, Direction::In, Some("ttl-expired")).unwrap();
    writer.write(lan, TIME, &[2; 60], 60, Direction::Out, None).unwrap();
    writer.into_inner()
}

fn big_endian_block(kind: u32, body: &[u32]) -> Vec<u8> {
    let length = body.len() as u32 * 4 + 12;
    [&[kind, length], body, &[length]].concat().into_iter().flat_map(u32::to_be_bytes).collect()
}

/// Ticks of 1/1024 s from an offset of 100 s, an unknown block, and the two rarer packet blocks.
fn unusual_section() -> Vec<u8> {
    let blocks = [
        big_endian_block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1 << 16, !0, !0]),
        big_endian_block(1, &[1 << 16, 6, 9 << 16 | 1, 0x8a << 24, 14 << 16 | 8, 0, 100, 0]),
        big_endian_block(0x777, &[1, 2, 3]),
        big_endian_block(2, &[0, 0, 1536, 3, 3, 0xaabb_cc00]),
        big_endian_block(3, &[50, 1, 2]),
    ];
    blocks.concat()
}

#[test]
fn tshark_reads_what_the_writers_write() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, sample_pcap()).unwrap();
    let Some(seen) = tshark(file.path(), &["time_epoch", "len"]) else { return };
    assert_eq!(seen, ["1700000000.123456000 60", "1700000000.123456000 61"]);
    std::fs::write(&file, sample_pcapng()).unwrap();
    let fields = ["time_epoch", "interface_name", "len", "packet_flags_direction", "comment"];
    let expected = [
        "1700000000.123456789 tunnel 100 0x00000001 ttl-expired",
        "1700000000.123456789 lan 60 0x00000002 ",
    ];
    assert_eq!(tshark(file.path(), &fields).unwrap(), expected);
}

#[test]
fn real_captures_read_as_in_tshark() {
    let Some(captures) = catenet_testing::test_data("captures") else { return };
    let entries: Vec<_> = std::fs::read_dir(&captures).unwrap().collect();
    assert!(!entries.is_empty(), "{captures:?} is empty");
    for entry in entries {
        let path = entry.unwrap().path();
        let Some(expected) = tshark(&path, &["time_epoch", "cap_len", "len"]) else { return };
        assert_eq!(summary(&mut Reader::open(&path).unwrap()).unwrap(), expected, "{path:?}");
    }
}

#[test]
fn each_section_has_its_own_byte_order_interfaces_and_clock() {
    let file = [unusual_section(), sample_pcapng()].concat();
    let expected = [
        "101.500000000 3 3",
        "101.500000000 6 50",
        "1700000000.123456789 21 100",
        "1700000000.123456789 60 60",
    ];
    assert_eq!(summary(&mut reader(&file).unwrap()).unwrap(), expected);
}

#[test]
fn a_file_cut_off_in_its_last_packet_gives_the_packets_before() {
    for file in [sample_pcap(), sample_pcapng()] {
        for missing in 1..77 {
            let mut reader = reader(&file[..file.len() - missing]).unwrap();
            assert_eq!(summary(&mut reader).unwrap().len(), 1);
            assert!(reader.cut_off_at().is_some());
        }
    }
}

#[test]
fn damage_is_an_error_with_its_offset() {
    let mut file = sample_pcap();
    file[100 + 11] = 0x7f;
    let error = summary(&mut reader(&file).unwrap()).unwrap_err();
    assert_eq!(error.place, Place::Offset(100));
    file[16..20].fill(0xff);
    assert!(summary(&mut reader(&file).unwrap()).unwrap_err().cause.contains("limit of 16 MiB"));
    assert!(reader(b"<html>").err().unwrap().cause.contains("not a pcap"));
    assert!(reader(b"").err().unwrap().cause.contains("empty"));
}

#[test]
fn no_mutation_panics() {
    let mut random = fastrand::Rng::with_seed(1);
    let samples = [sample_pcap(), sample_pcapng(), unusual_section()];
    let mut refused = 0;
    for mut file in samples.into_iter().cycle().take(6000) {
        for _ in 0..3 {
            let at = random.usize(..file.len());
            file[at] = [0, 0xff, 12, random.u8(..)][random.usize(..4)];
        }
        refused += usize::from(reader(&file).and_then(|mut r| summary(&mut r)).is_err());
    }
    assert!((1..6000).contains(&refused));
}

#[test]
fn other_links_get_an_ethernet_header() {
    let convert = |link, data: &[u8]| {
        let record = Record { time: TIME, link, interface: 0, data, original_len: data.len() };
        let mut out = vec![9];
        record.to_ethernet(MacAddr([2; 6]), &mut out).map(|()| out)
    };
    let ipv4 = Ok(vec![2, 2, 2, 2, 2, 2, 2, 0, 0, 0, 0xff, 0xfe, 8, 0, 0x45]);
    assert_eq!(convert(LinkType::RawIp, &[0x45]), ipv4);
    assert_eq!(convert(LinkType::Loopback, &[2, 0, 0, 0, 0x45]), ipv4);
    assert_eq!(convert(LinkType::Loopback, &[0, 0, 0, 2, 0x45]), ipv4);
    assert_eq!(convert(LinkType::RawIp, &[0x60]).unwrap()[12..14], [0x86, 0xdd]);
    let broadcast_arp = Ok([&[0xff; 6][..], &[4; 6], &[8, 6, 7]].concat());
    let v1 = [0, 1, 0, 1, 0, 6, 4, 4, 4, 4, 4, 4, 0, 0, 8, 6, 7];
    let v2 = [8, 6, 0, 0, 0, 0, 0, 3, 0, 1, 1, 6, 4, 4, 4, 4, 4, 4, 0, 0, 7];
    assert_eq!(convert(LinkType::LinuxCooked, &v1), broadcast_arp);
    assert_eq!(convert(LinkType::LinuxCookedV2, &v2), broadcast_arp);
    assert_eq!(convert(LinkType::LinuxCookedV2, &v1), Err(LinkError::Short));
    assert_eq!(convert(LinkType::Unsupported(127), &v1), Err(LinkError::Unsupported));
}
