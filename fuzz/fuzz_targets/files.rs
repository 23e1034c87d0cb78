//! Files that users bring: captures, text in any encoding, route lists, MRT dumps and recorded BMP.

#![no_main]

use std::io::{self, Cursor};

use catenet_dataplane::capture::{Direction, LinkType, PcapWriter, PcapngWriter, Reader};
use catenet_dataplane::input::{self, Input, Lines, MAX_LINE};
use catenet_dataplane::test_frames::pcap;
use catenet_dataplane::wire::ipv4::{Builder, TCP};
use catenet_dataplane::{FamilyPrefix, MacAddr};
use catenet_fuzz::{START, accepted, file, hex, real_data, samples, show, texts};
use catenet_ops::bmp_station;
use catenet_pipelines::routing::route_file::{self, Ipv6, Route, RouteFile};

catenet_fuzz::target!(
    capture => captures,
    text => encodings,
    routes => route_lists,
    routes => mrt_dumps,
    recorded_bmp => bmp_recordings,
);

fn open(bytes: &[u8]) -> Option<Input> {
    // A few compressed bytes can hold gigabytes, which would only be slow.
    Some(accepted(Input::new("input", Cursor::new(bytes.to_vec())))?.limited(1 << 20))
}

fn capture(bytes: &[u8]) {
    let Some(mut reader) = open(bytes).and_then(|input| accepted(Reader::new(input))) else {
        return;
    };
    let (mut frame, mut copy) =
        (Vec::new(), PcapWriter::new(io::sink(), LinkType::Ethernet).unwrap());
    while let Some(Some(record)) = accepted(reader.next_record()) {
        assert!(record.data.len() <= record.original_len);
        if accepted(record.to_ethernet(MacAddr::BROADCAST, &mut frame)).is_some() {
            accepted(copy.write(record.time, &frame));
        }
    }
}

fn text(bytes: &[u8]) {
    let whole = accepted(input::read_text(file(bytes), 1 << 20));
    let Some(mut lines) = open(bytes).and_then(|input| accepted(Lines::new(input))) else { return };
    let mut expected = whole.as_deref().map(str::lines);
    while let Some(Some(line)) = accepted(lines.next_line()) {
        assert!(line.text.chars().count() <= MAX_LINE);
        if let Some(expected) = &mut expected {
            assert_eq!(expected.next(), Some(&*line.text), "the two readers disagree");
        }
    }
}

fn routes(bytes: &[u8]) {
    for ipv6 in [Ipv6::Read, Ipv6::Skip] {
        let Some(table) = accepted(route_file::load(file(bytes), ipv6)) else { continue };
        check_routes(&table, table.routes());
        check_routes(&table, table.routes6());
        assert!(ipv6 == Ipv6::Read || table.routes6().is_empty());
    }
}

fn check_routes<P: FamilyPrefix>(table: &RouteFile, routes: &[Route<P>]) {
    let key = |route: &Route<P>| (route.prefix, table.target(route).metric);
    assert!(routes.is_sorted_by(|a, b| key(a) < key(b)));
    for route in routes.iter().take(8) {
        let found = table.lookup(route.prefix.address()).expect("a route holds its own address");
        assert!(found.prefix.length() >= route.prefix.length());
        show(table.error(routes, route.target, "cause"));
    }
}

fn recorded_bmp(bytes: &[u8]) {
    accepted(bmp_station::read(file(bytes), bmp_station::Printer::new(io::sink(), Some(1000))));
}


fn captures() -> Vec<Vec<u8>> {
    use LinkType::*;
    let frames = samples::frames();
    let mut next_generation = PcapngWriter::new(Vec::new()).unwrap();
    let interface = next_generation.add_interface("lan", Ethernet).unwrap();
    next_generation
        .write(interface, START, &frames[0], frames[0].len(), Direction::In, None)
        .unwrap();
    let classic = [Ethernet, RawIp, Loopback, LinuxCooked, LinuxCookedV2]
        .map(|link| pcap(link, &frames[..2]));
    [classic.into(), vec![next_generation.into_inner()], real_data("captures")].concat()
}

fn encodings() -> Vec<Vec<u8>> {
    let text = "\u{feff}one\r\ntw\u{f6}\rthree \u{1f600}\n\nlast";
    let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    vec![text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
}

fn route_lists() -> Vec<Vec<u8>> {
    texts(&[
        "# table\n10.0.0.0/8\n10.1.0.0/16 via 192.0.2.2\n192.0.2.9\n172.16.0.0 255.240.0.0 192.0.2.3\n",
        "203.0.113.0/24 64500\n198.51.100.0/24\tAS64501\n10.0.0.0/8 {1,2}\n2001:db8::/32 1\n",
        "default via 192.0.2.2 dev eth0 proto dhcp src 192.0.2.1 metric 100 onlink\n\
         blackhole 10.0.0.0/8\nunreachable 10.1.0.0/16 metric 5\nlocal 192.0.2.1 dev lo table local\n\
         192.0.2.0/24 dev eth0 proto kernel scope link linkdown mtu lock 1400\n\
         10.2.0.0/16 proto static\n\tnexthop via 192.0.2.2 dev eth0 weight 1\n\tnexthop via 192.0.2.3 dev eth0 weight 1\n",
        "default via fe80::1 dev eth0 proto ra metric 1024 expires 9sec pref medium\n\
         3fff::/20 metric 5 pref high\n\tnexthop via 2001:db8::2 weight 1\n\tnexthop via fe80::1%eth0 weight 2\n\
         10.0.0.0/8 via inet6 fe80::1 dev eth0\nfe80::/64 dev eth0\n3fff:1:: 32 64500\n[::]/0\n",
        "Our routes\nPrefix,Next Hop,Metric,Comment\n\"10.0.0.0/8\",192.0.2.2,1,\"a \"\"b\"\"\nc\"\n",
        "sep=;\nnetwork;netmask;gateway;interface;type\n10.0.0.0;255.0.0.0;192.0.2.2;eth0;unicast\n",
        "Kernel IP routing table\nDestination Gateway Genmask Flags Metric Ref Use Iface\n0.0.0.0 192.0.2.2 0.0.0.0 UG 0 0 0 eth0\n",
    ])
}

fn mrt_dumps() -> Vec<Vec<u8>> {
    let record = |kind, body: String| {
        [hex("53000000"), hex(kind), (hex(&body).len() as u32).to_be_bytes().into(), hex(&body)]
            .concat()
    };
    let path = "0014 40010100 400206 0201 0000fbf5 400304 c0000202";
    let peers = record("000d 0001", "c0000201 0000 0001 02 c0000202 c0000202 0000fbf5".into());
    let second = [
        record(
            "000d 0002",
            format!("00000000 18 cb0071 0002 0000 53000000 {path} 0000 53000000 {path}"),
        ),
        record("000d 0008", format!("00000001 08 0a 0001 0000 53000000 00000001 {path}")),
        record("000d 0002", "00000002 08 0b 0001 0000 53000000 0009 900e0005 04 c0000202".into()),
        record("000d 0004", "00000003 14 3fff00 0001 0000 53000000 0014 800e11 10 20010db8 00000000 00000000 00000002".into()),
    ];
    let first =
        record("000c 0001", format!("0000 0000 cb007100 18 01 53000000 c0000202 fbf5 {path}"));
    vec![[peers, second.concat()].concat(), first.repeat(2)]
}

fn bmp_recordings() -> Vec<Vec<u8>> {
    let messages = samples::bmp().into_iter().take(5);
    let stream: Vec<u8> =
        messages.flat_map(|(kind, body)| samples::bmp_message(kind, &body)).collect();
    let segment = |start: usize, end: usize| {
        let mut segment = samples::tcp(&stream[start..end]);
        segment[4..8].copy_from_slice(&(start as u32).to_be_bytes());
        let header: Builder = samples::ip("192.0.2.2", "192.0.2.1", TCP);
        samples::ethernet("0800", &header.build(&segment))
    };
    vec![
        pcap(LinkType::Ethernet, &[segment(0, 90), segment(150, stream.len()), segment(80, 150)]),
        stream,
    ]
}
