//! The whole router, as `replay` runs it. Each step is a port, a pause and a frame.

#![no_main]

use std::sync::{Arc, LazyLock};

use catenet_dataplane::checksum;
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram, EGP, ICMP, MORE_FRAGMENTS, UDP};
use catenet_dataplane::wire::{icmpv6, ipv6};
use catenet_fuzz::samples::{self, arp, ethernet, ip, pup, udp};
use catenet_fuzz::{START, hex, pause, samples6, script, steps};
use catenet_pipelines::Config;
use catenet_pipelines::replay::Offline;

catenet_fuzz::target!(run => seeds);

const PORTS: usize = 4;
const ALTO: usize = 3;
/// In a step's first byte: leave lengths and checksums as they are.
const AS_IS: u8 = 0x80;

static CONFIGS: LazyLock<[Arc<Config>; 2]> = LazyLock::new(|| {
    let rarities = "ip = { source_route = true, zero_broadcast = true }
        icmp = { answer_broadcasts = true, source_quench = true, information = true, address_mask = true }
        arp = { queue = 2, max_entries = 4, max_pending = 2 }
        reassembly = { memory = '128KiB', timeout = '1s' }";
    [rarities, ""].map(|start| {
        let text = format!("{start}\n{}", include_str!("router.toml"));
        Arc::new(Config::parse(&text, "router.toml".as_ref()).unwrap())
    })
});

fn run(input: &[u8]) {
    let Some((choice, input)) = input.split_first() else { return };
    let config = pick(&*CONFIGS, *choice);
    let mut router = Offline::new(config.clone(), false, START).unwrap();
    let mut sink = |port, _, frame: &[u8]| check_output(config, port, frame);
    let mut offered = 0;
    for ([control, wait], frame) in steps(input) {
        let (port, mut frame) = (usize::from(control) % PORTS, frame.to_vec());
        frame.truncate(1600);
        if control & AS_IS == 0 {
            repair(config, port, &mut frame);
        }
        router.advance(router.now() + pause(wait), &mut sink);
        router.receive(port, Ok(&frame), &mut sink);
        offered += 1;
    }
    // This panics if a buffer has leaked.
    let packets = router.finish().packets;
    assert_eq!(packets.received, offered);
    assert_eq!(packets.received, packets.forwarded + packets.local + packets.total_dropped(), "{packets:?}");
}

fn ip_start(port: usize, frame: &[u8]) -> Option<usize> {
    match frame.get(if port == ALTO { 2 } else { 12 }..)? {
        [2, 1, ..] if port == ALTO => Some(4),
        _ if port == ALTO => None,
        [8, 0, ..] | [0x86, 0xdd, ..] => Some(14),
        [0x81, 0, _, _, 8, 0, ..] | [0x81, 0, _, _, 0x86, 0xdd, ..] => Some(18),
        [0..=5, _, 0xaa, 0xaa, 3, 0, 0, 0, 8, 0, ..] => Some(22),
        _ => None,
    }
}

/// Whatever came in, a datagram that leaves is well formed, alive and within the port's MTU.
fn check_output(config: &Config, port: usize, frame: &[u8]) {
    let Some(start) = ip_start(port, frame) else { return };
    let mtu = config.interfaces()[port].mtu.into();
    if frame[start - 1] == 0xdd {
        return check_output6(&frame[start..], mtu);
    }
    let datagram = Datagram::parse(&frame[start..]).expect("a malformed datagram was sent");
    assert!(datagram.ttl() > 0);
    assert!(datagram.bytes().len() <= mtu);
}

fn check_output6(bytes: &[u8], mtu: usize) {
    let datagram = ipv6::Datagram::parse(bytes).expect("a malformed datagram was sent");
    assert!(datagram.hop_limit() > 0 && datagram.bytes().len() <= mtu);
    let (source, destination) = (datagram.source(), datagram.destination());
    // What is scoped was not forwarded, so it is the router's own ICMPv6, or a fragment of that.
    if ![source, destination].into_iter().all(catenet_dataplane::is_routable6) {
        let upper = datagram.upper_layer().unwrap();
        assert_eq!(upper.protocol, ipv6::ICMPV6);
        assert!(upper.is_fragment() || icmpv6::parse(source, destination, upper.bytes).is_some());
    }
}

/// Mends what a mutation breaks, so that the frame gets past the first checks.
fn repair(config: &Config, port: usize, frame: &mut [u8]) {
    if let [_, _, 2, 0, pup @ ..] = frame
        && port == ALTO
        && pup.len() >= 22
    {
        let length = pup.len() & !1;
        pup[..2].copy_from_slice(&(length as u16).to_be_bytes());
        pup[length - 2..length].fill(0xff);
    }
    if let Some(mac) = frame.first_chunk_mut::<6>().filter(|mac| port != ALTO && mac[0] & 1 == 0) {
        *mac = config.interfaces()[port].mac.0;
    }
    let Some(start) = ip_start(port, frame) else { return };
    if frame[start - 1] == 0xdd {
        return samples6::repair(&mut frame[start..]);
    }
    let datagram = &mut frame[start..];
    let (length, header_len) =
        (datagram.len(), 4 * usize::from(datagram.first().unwrap_or(&0) & 15));
    if !(ipv4::MIN_HEADER_LEN..=length).contains(&header_len) {
        return;
    }
    datagram[ipv4::TOTAL_LEN_AT..][..2].copy_from_slice(&(length as u16).to_be_bytes());
    let (header, payload) = datagram.split_at_mut(header_len);
    checksum::fill(header, ipv4::CHECKSUM_AT);
    let whole = header[ipv4::FRAGMENT_AT] & 0x3f == 0 && header[ipv4::FRAGMENT_AT + 1] == 0;
    match header[ipv4::PROTOCOL_AT] {
        ICMP if whole && payload.len() >= 4 => checksum::fill(payload, 2),
        EGP if whole && payload.len() >= 6 => checksum::fill(payload, 4),
        _ => {}
    }
}

type Step = ([u8; 2], Vec<u8>);

fn on(port: u8, header: Builder, payload: &[u8]) -> Step {
    ([port, 0], ethernet("0800", &header.build(payload)))
}

fn seeds() -> Vec<Vec<u8>> {
    let mut scripts = [forwarding(), local(), options(), fragments(), alto()].concat();
    for (source, asn, host) in [("192.0.2.2", "fbf5", "02"), ("192.0.2.3", "fbf6", "03")] {
        let send = |message: Vec<u8>| on(0, ip(source, "192.0.2.1", EGP), &message).1;
        let steps = samples::egp(asn, host).into_iter().zip([5, 6].into_iter().cycle());
        scripts.push(steps.map(|(message, wait)| ([0, wait], send(message))).collect());
    }
    scripts.push(samples::frames().into_iter().map(|frame| ([0, 1], frame)).collect());
    for datagrams in samples6::conversations() {
        scripts.push(datagrams.iter().map(|it| ([0, 3], ethernet("86dd", it))).collect());
    }
    let with_each_config =
        |steps| [0, 1].map(|choice| [vec![choice], script(Vec::clone(steps))].concat());
    scripts.iter().flat_map(with_each_config).collect()
}

fn forwarding() -> Vec<Vec<Step>> {
    let destinations = "192.0.2.3 192.0.2.77 192.0.2.255 198.51.100.2 198.51.100.9 198.18.0.2 \
        198.18.7.2 198.18.3.2 203.0.113.9 203.0.113.70 203.0.113.130 203.0.113.200 198.19.0.1 224.0.0.1";
    let to = |destination| {
        let header = ip("192.0.2.2", destination, UDP);
        vec![
            on(0, header, &udp()),
            on(0, Builder { fragment: ipv4::DONT_FRAGMENT, ..header }, &udp()),
            on(0, Builder { ttl: 1, ..header }, &udp()),
            ([1, 3], ethernet("0806", &arp("0002", "c6336409", "c6336401"))),
            ([0, 5], ethernet("8100 0007 0806", &arp("0001", "c6120702", "c6120701"))),
        ]
    };
    destinations.split_whitespace().map(to).collect()
}

fn local() -> Vec<Vec<Step>> {
    let quoted = ip("192.0.2.1", "192.0.2.2", EGP).build(&[0; 8]);
    let to = |destination| {
        let icmp = |kind| {
            on(
                0,
                ip("192.0.2.2", destination, ICMP),
                &[&[kind, 0, 0, 0, 0, 1, 0, 1], &quoted[..]].concat(),
            )
        };
        let datagram = on(0, ip("192.0.2.2", destination, UDP), &udp());
        [8, 0, 3, 5, 11, 13, 15, 17].map(icmp).into_iter().chain([datagram]).collect()
    };
    ["192.0.2.1", "255.255.255.255", "0.0.0.0"].map(to).into()
}

fn options() -> Vec<Vec<Step>> {
    let all = [
        "07 0b 04 00000000 00000000 00",
        "83 0b 04 c6336402 cb007109 01",
        "89 07 04 c6120002 00",
        "83 07 08 c0000203 00",
        "44 0c 05 00 00000000 00000000",
        "44 0c 05 01 00000000 00000000",
        "44 0c 05 03 c0000201 00000000",
        "94 04 0000 88 04 0001 82 0b 000000000000000000 00",
    ];
    let with = |options| {
        let (options, echo) = (hex(options), [hex("0800 0000 0001 0001"), vec![7; 60]].concat());
        let to = |to| on(0, Builder { options: &options, ..ip("192.0.2.2", to, ICMP) }, &echo);
        ["192.0.2.1", "198.18.0.2", "198.19.0.1"].map(to).into()
    };
    all.map(with).into()
}

fn fragments() -> Vec<Vec<Step>> {
    let mut echo = [hex("0800 0000 0001 0001"), vec![7; 88]].concat();
    checksum::fill(&mut echo, 2);
    let to = |(destination, last)| {
        let header = ip("198.51.100.2", destination, ICMP);
        let piece = |fragment, bytes| on(1, Builder { fragment, ..header }, bytes);
        vec![
            piece(MORE_FRAGMENTS | 4, &echo[32..64]),
            piece(MORE_FRAGMENTS, &echo[..32]),
            piece(last, &echo[64..]),
            ([1, 7], Vec::new()),
        ]
    };
    [("198.51.100.1", 8), ("198.18.0.2", 8), ("192.0.2.2", 8), ("198.51.100.1", 8185)]
        .map(to)
        .into()
}

fn alto() -> Vec<Vec<Step>> {
    let frame =
        |kind, payload: Vec<u8>| ([ALTO as u8, 2], [hex("0102"), hex(kind), payload].concat());
    let to =
        |kind, destination, contents| frame("0200", pup(kind, 1, "3.2.9", destination, contents));
    let out = ip("198.18.3.2", "198.18.0.2", UDP);
    vec![
        vec![to(1, "3.1.5", "0102"), to(1, "3.1.77", ""), to(1, "5.9.5", ""), to(1, "9.9.5", "")],
        vec![to(128, "0.0.2", ""), to(129, "3.0.2", "07030201 08030210"), to(1, "7.1.5", "")],
        vec![frame("0201", out.build(&udp())), frame("", samples::trailer(out))],
    ]
}
