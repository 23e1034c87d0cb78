//! What users and scripts write: configurations, values, control requests, filters and results.

#![no_main]

use std::fmt::{Debug, Display};
use std::io::Write;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use catenet_dataplane::input::units::{Rate, Size, Span};
use catenet_dataplane::{InterfaceAddress, MacAddr, Prefix, parse_address};
use catenet_fuzz::{START, accepted, file, files_in, hex, samples, show, texts};
use catenet_perf::dashboard::Dashboard;
use catenet_perf::generator::{Addresses, Ports, Sizes, Via};
use catenet_perf::history::History;
use catenet_perf::result::Run;
use catenet_perf::{compare, export};
use catenet_pipelines::Config;
use catenet_ops::fuzzing;
use catenet_pipelines::replay::Offline;
use flate2::Compression;
use flate2::write::ZlibEncoder;

catenet_fuzz::target!(
    configuration => configurations,
    value => values,
    request => requests,
    filter => filters,
    result => results,
    histogram => histograms,
);

const RESULT: &str = include_str!("../../perf/src/result/version-1.json");

static FRAMES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(samples::frames);

/// A configuration that passes its checks must also run.
fn configuration(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let Some(config) = accepted(Config::parse(&text, "a.toml".as_ref())) else { return };
    // Starting would read whichever route files it names.
    if !format!("{config:?}").contains("files: []") {
        return;
    }
    let Some(mut router) = accepted(Offline::new(Arc::new(config), false, START)) else { return };
    FRAMES.iter().for_each(|frame| router.receive(0, Ok(frame), &mut |_, _, _| {}));
    router.advance(START + Duration::from_secs(2), &mut |_, _, _| {});
    let packets = router.finish().packets;
    assert_eq!(packets.received, packets.forwarded + packets.local + packets.total_dropped());
}

fn value(bytes: &[u8]) {
    fn reads_back<T: FromStr<Err: Display> + Display + PartialEq + Debug>(text: &str) {
        if let Some(value) = accepted(text.parse::<T>()) {
            assert_eq!(accepted(value.to_string().parse()), Some(value));
        }
    }
    let text = &*String::from_utf8_lossy(bytes);
    reads_back::<Prefix>(text);
    reads_back::<InterfaceAddress>(text);
    reads_back::<MacAddr>(text);
    reads_back::<catenet_control::pup::Port>(text);
    accepted(parse_address(text));
    accepted(text.parse::<Size>().map(show));
    accepted(text.parse::<Rate>().map(show));
    accepted(text.parse::<Span>().map(show));
    accepted(text.parse::<Addresses>());
    accepted(text.parse::<Ports>());
    accepted(text.parse::<Sizes>());
    accepted(text.parse::<Via>());
}

fn request(bytes: &[u8]) {
    match fuzzing::request(bytes) {
        Ok(request) => assert_eq!(request.is_some(), bytes.contains(&b'\n')),
        Err(frame) => assert!(!frame[5..].contains(&0x1b), "a refusal could steer a terminal"),
    }
}

fn filter(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for frame in FRAMES.iter() {
        let Some(matches) = accepted(fuzzing::filter(&text, frame)) else { return };
        assert_ne!(fuzzing::filter(&format!("not ({text})"), frame), Ok(matches));
    }
}

/// A result that is accepted must also survive everything that reads results.
fn result(bytes: &[u8]) {
    static USUAL: LazyLock<Run> = LazyLock::new(|| Run::read(file(RESULT.as_bytes())).unwrap());
    let usual = &*USUAL;
    let Some(run) = accepted(Run::read(file(bytes))) else { return };
    let history =
        History { runs: vec![usual.clone(), run.clone(), run.clone()], skipped: Vec::new() };
    let comparison = compare::results(usual, &run, Some(&history.runs));
    show(format_args!("{run}{comparison}{}", comparison.markdown()));
    show(export::csv(&history.runs) + &export::markdown(&run) + &export::bencher(&run));
    show(export::github_action_benchmark(&run));
    accepted(export::hdr_log(&history.runs));
    assert!(Dashboard::of(&history).is_some());
}

/// Mutations of a result would never get through a histogram's base64 and compression.
fn histogram(plain: &[u8]) {
    let mut packer = ZlibEncoder::new(hex("1c849314 00000000"), Compression::none());
    packer.write_all(plain).unwrap();
    let stored = BASE64_STANDARD.encode(packer.finish().unwrap());
    let (before, rest) = RESULT.split_once(r#""histogram": ""#).unwrap();
    let (_, after) = rest.split_once('"').unwrap();
    result(format!(r#"{before}"histogram": "{stored}"{after}"#).as_bytes());
}

fn histograms() -> Vec<Vec<u8>> {
    vec![hex(
        "1c849313 00000004 00000000 00000002 0000000000000001 000003463b8a000f 3ff0000000000000 09 02 04 06",
    )]
}

fn configurations() -> Vec<Vec<u8>> {
    let examples = files_in(concat!(env!("CARGO_MANIFEST_DIR"), "/../configs"));
    let sections = "version = 1
        cores = { workers = [1], slow = 0, simd = 'scalar' }
        buffers = { count = 8192 }
        metrics = { listen = '127.0.0.1:9464' }
        log = { level = 'info', format = 'json' }
        arp = { lifetime = '1m', interval = '250ms', attempts = 3, queue_memory = '1 MiB' }
        reassembly = { timeout = 30, memory = '4MB' }
        icmp = { error_rate = 10 }
        port = [{ name = 'a', driver = 'pcap', address = ['192.0.2.1/24'], mac = '0200.0000.0001', mtu = 9000 }]";
    [examples, texts(&[sections, include_str!("router.toml")])].concat()
}

fn values() -> Vec<Vec<u8>> {
    let all = "10.0.0.0/8|192.0.2.1/255.255.255.0|02:00:00:00:00:01|0200.0000.0001|3#1#5|3.1.5|64 KiB|\
        1.5e3GB|10Gbit/s|1.5 Mpps|1h30m|imix|64:7,570:4|64-1518|10.0.0.1-10.0.0.9|lan=192.0.2.1";
    all.split('|').map(Vec::from).collect()
}

fn requests() -> Vec<Vec<u8>> {
    let watch =
        r#"{"ports":["a"],"filter":"udp","drops":true,"count":1,"duration":{"secs":1,"nanos":0}}"#;
    let all = [
        r#""ports""#,
        r#"{"routes":{"within":"10.0.0.0/8","source":"bgp","all":true}}"#,
        r#"{"route-add":{"prefix":"10.0.0.0/8","target":{"via":["192.0.2.2"]},"metric":1}}"#,
        &format!(
            r#"{{"capture":{{"watch":{watch},"inbound":true,"outbound":true,"snap_len":9}}}}"#
        ),
    ];
    all.map(|request| format!("{{\"version\":1,\"json\":true,\"request\":{request}}}\n").into())
        .into()
}

fn filters() -> Vec<Vec<u8>> {
    texts(&[
        "udp dst port 80 or 53",
        "src host 192.0.2.2 && !(dst net 203.0.113.0/24 || fragment)",
        "ip proto 17 and portrange 50-60 or arp or pup or not icmp or egp or tcp",
        "ip6 protochain 44 or icmp6 or src net 2001:db8::/32 or fe80::1",
    ])
}

fn results() -> Vec<Vec<u8>> {
    texts(&[RESULT])
}
