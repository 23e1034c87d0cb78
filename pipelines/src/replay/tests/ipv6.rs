//! IPv6 through a worker and the slow core.

use std::net::Ipv6Addr;
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::capture::Reader;
use catenet_dataplane::test_frames::{
    ipv6_frame, udp6, udp6_between, with_extension_headers, with_inserted,
};
use catenet_dataplane::wire::ipv6::{self, Builder, Datagram};
use catenet_dataplane::wire::{icmpv6, ipv4, ndp};
use catenet_dataplane::{InterfaceId, MacAddr, Time};
use fastrand::Rng;

use super::floods::{PROBES, storm};
use super::worker::LAN;
use crate::Config;
use crate::fast::punt::Class;
use crate::replay::{Offline, Replay};

const ROUTER: &str = r#"
icmp = { redirects = false }
neighbor = [
    { address = "2001:db8:1::2", mac = "02:00:00:00:01:00" },
    { address = "2001:db8:2::2", mac = "02:00:00:00:01:01" },
    { address = "2001:db8:7::2", mac = "02:00:00:00:01:07" },
]
route = [
    { prefix = "2001:db8:a::/47", via = "2001:db8:1::2" },
    { prefix = "2001:db8:f0::/48", via = "2001:db8:2::2" },
    { prefix = "2001:db8:f1::/48", via = ["2001:db8:2::2", "2001:db8:7::2"] },
    { prefix = "2001:db8:f2::/48", kind = "blackhole" },
    { prefix = "2001:db8:f3::/48", kind = "unreachable" },
]
[[port]]
name = "lan"
driver = "pcap"
address = "2001:db8:1::1/64"
vlan = [{ id = 8, address = "2001:db8:8::1/64" }, { id = 9, address = "192.0.2.1/24" }]
[[port]]
name = "wan"
driver = "pcap"
address = "2001:db8:2::1/64"
mtu = 1280
vlan = [{ id = 7, address = "2001:db8:7::1/64" }]
"#;
const NEIGHBOR: MacAddr = MacAddr([2, 0, 0, 0, 1, 0]);

fn router(more: &str) -> Offline {
    let config = Config::parse(&format!("{more}\n{ROUTER}"), "a.toml".as_ref()).unwrap();
    Offline::new(Arc::new(config), false, Time::ZERO).unwrap()
}

fn address(subnet: u16, host: u32) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, subnet, 0, 0, 0, (host >> 16) as u16, host as u16)
}

fn header(source: Ipv6Addr, destination: Ipv6Addr) -> Builder {
    Builder::new(source, destination, ipv4::UDP)
}

fn frame(datagram: &[u8]) -> Vec<u8> {
    ipv6_frame(LAN, NEIGHBOR, datagram)
}

fn who_has(target: Ipv6Addr, source: Ipv6Addr) -> Vec<u8> {
    let question = ndp::Solicitation { target, source_mac: Some(NEIGHBOR), nonce: None };
    question.datagram(source, ipv6::solicited_node(target))
}

fn random_frame(rng: &mut Rng) -> Vec<u8> {
    let odd = [
        "::",
        "::1",
        "fe80::5",
        "fe80::",
        "fe80::ff:fe00:1",
        "ff01::1",
        "ff02::1",
        "ff02::5",
        "ff0e::1",
    ];
    let any = |rng: &mut Rng| match rng.u8(..4) {
        0 => rng.choice(odd).unwrap().parse().unwrap(),
        _ => address(rng.choice([1, 2, 0xa, 0xf0, 0xf1, 0xf2, 0xf3, 0xf4]).unwrap(), rng.u32(..4)),
    };
    let hop_limit = rng.choice([0, 1, 2, 64, 255]).unwrap();
    let header = Builder { hop_limit, flow_label: rng.u32(..), ..header(any(rng), any(rng)) };
    let mut datagram = match rng.u8(..4) {
        0 => who_has(address(1, 1), header.source),
        1 => icmpv6::datagram(header, icmpv6::Message::query(icmpv6::ECHO, 1, 1, &[7; 8])),
        _ => udp6(header, rng.choice([0, 8, 1232, 1233]).unwrap()),
    };
    while rng.u8(..4) == 0 {
        let bytes = [0, 0, rng.u8(..2), rng.choice([0, 1, 4, 8]).unwrap(), 0, 0, 0, 0];
        datagram = with_extension_headers(
            &datagram,
            &[(rng.choice([0, 43, 44, 51, 60]).unwrap(), &bytes)],
        );
    }
    match rng.u8(..24) {
        0 => datagram.truncate(rng.usize(..datagram.len())),
        1 => datagram[rng.usize(..8)] = rng.u8(..),
        2 => datagram.extend([0xee; 9]),
        _ => {}
    }
    ipv6_frame(if rng.u8(..12) == 0 { MacAddr([0x33; 6]) } else { LAN }, NEIGHBOR, &datagram)
}

#[test]
fn the_families_share_a_burst_and_none_of_it_is_punted() {
    let mut router = router("");
    let to_ipv4 = super::worker::frame(super::worker::to([192, 0, 2, 9]), 30);
    for flow in 0..60 {
        let to = address([0xf0, 0xf1][flow as usize % 2], flow);
        let ipv6 = frame(&udp6(header(address(1, 2), to), 8));
        let tag: &[u8] = if flow % 3 == 0 { &[0x81, 0, 0, 8] } else { &[] };
        router.offer(0, Ok(&with_inserted(&ipv6, tag)));
    }
    router.offer(0, Ok(&with_inserted(&to_ipv4, &[0x81, 0, 0, 9])));
    let mut hop_limits = Vec::new();
    router.settle(&mut |port, _, frame| {
        let start = if frame[12] == 0x81 { 18 } else { 14 };
        if let Ok(datagram) = Datagram::parse(&frame[start..])
            && datagram.next_header() == ipv4::UDP
        {
            hop_limits.push((port, datagram.hop_limit()));
        }
    });
    assert_eq!(hop_limits.len(), 60);
    assert!(hop_limits.iter().all(|sent| *sent == (hop_limits[0].0, 63)));
    let counts = router.finish();
    assert_eq!(counts.punted.values().sum::<u64>(), 1, "only the IPv4 packet, which awaits ARP");
}

#[test]
fn a_worker_gives_each_ipv6_packet_the_fate_that_the_slow_core_would() {
    let (mut rng, [mut whole, mut slow_only]) = (Rng::with_seed(8200), [router(""), router("")]);
    for _ in 0..6000 {
        let (frame, mut sent) = (random_frame(&mut rng), [Vec::new(), Vec::new()]);
        let (on, tag) = rng
            .choice([(0, &[][..]), (0, &[]), (2, &[0x81, 0, 0, 8]), (3, &[0x81, 0, 0, 9])])
            .unwrap();
        whole
            .receive(0, Ok(&with_inserted(&frame, tag)), &mut |_, _, it| sent[0].push(it.to_vec()));
        slow_only
            .punt(Class::Local, InterfaceId(on), &frame, &mut |_, _, it| sent[1].push(it.to_vec()));
        assert_eq!(sent[0], sent[1], "{frame:02x?}");
    }
    let [whole, slow_only] = [whole, slow_only].map(|router| router.finish().packets);
    assert_eq!((whole.forwarded, whole.local), (slow_only.forwarded, slow_only.local));
    assert_eq!(whole.dropped, slow_only.dropped);
    assert_eq!(whole.forwarded + whole.local + whole.total_dropped(), 6000);
    assert!(whole.forwarded > 100 && whole.dropped.len() > 15, "{whole:?}");
}

/// How many of the frames are ICMPv6 messages of `kind` whose destination passes.
fn count(sent: &[Vec<u8>], kind: u8, is_meant: impl Fn(Ipv6Addr) -> bool) -> usize {
    let datagrams = sent.iter().filter_map(|frame| Datagram::parse(&frame[14..]).ok());
    datagrams.filter(|it| it.payload()[0] == kind && is_meant(it.destination())).count()
}

#[test]
fn no_ipv6_flood_keeps_out_packet_too_big_or_neighbour_discovery() {
    let rates = "punt = { error = 1000, resolve = 1000, local = 1000, nd = 1000 }";
    let (flooder, quiet, far) = (address(0xa, 1), address(0xb, 2), address(0xf0, 1));
    let floods: [&dyn Fn(u32) -> Vec<u8>; 4] = [
        &|n| udp6(Builder { hop_limit: 1, ..header(address(0xa, n), far) }, 8),
        &|n| udp6(header(address(0xa, n), address(2, 0x1_0000 + n)), 8),
        &|_| udp6(header(flooder, far), 1300),
        &|_| who_has(address(1, 1), address(1, 9)),
    ];
    for flood in floods {
        let probe = |n: u32| match n % 2 {
            0 => frame(&udp6(header(quiet, far), 1300)),
            _ => frame(&who_has(address(1, 1), address(1, 5))),
        };
        let sent = storm(&mut router(rates), |n| frame(&flood(n)), probe);
        assert_eq!(count(&sent, icmpv6::PACKET_TOO_BIG, |to| to == quiet), PROBES / 2);
        assert_eq!(count(&sent, ndp::NEIGHBOR_ADVERTISEMENT, |to| to == address(1, 5)), PROBES / 2);
    }
}

#[test]
fn a_scan_from_all_over_a_64_does_not_keep_another_senders_hosts_unresolved() {
    let scan = |n| frame(&udp6(header(address(0xa, n), address(2, 0x1_0000 + n)), 8));
    let probe = |n| frame(&udp6(header(address(0xb, 2), address(2, 0x80_0000 + n)), 8));
    let sent = storm(&mut router("punt = { resolve = 2000 }"), scan, probe);
    assert_eq!(
        count(&sent, ndp::NEIGHBOR_SOLICITATION, |group| group.octets()[13] == 0x80),
        PROBES
    );
}

#[test]
fn routing_protocols_over_ipv6_have_their_own_budget() {
    let mut router = router("punt = { host = 0, local = 0, reassembly = 0 }");
    let to_router = |protocol| Builder::new(address(1, 2), address(1, 1), protocol);
    let datagrams = [
        to_router(ipv4::TCP).build(&[0, 179, 0, 9]),
        udp6_between(to_router(ipv4::UDP), [50_000, 3784], &[]),
        with_extension_headers(&to_router(89).build(&[0; 16]), &[(ipv6::AUTHENTICATION, &[0; 8])]),
        to_router(112).build(&[0; 8]),
        to_router(ipv4::TCP).build(&[0, 22, 0, 9]),
    ];
    datagrams.iter().for_each(|it| router.receive(0, Ok(&frame(it)), &mut |_, _, _| {}));
    assert_eq!(router.finish().packets.dropped["punt-policed"], 1);
}

#[test]
fn real_ipv6_captures_pass_the_built_in_router() {
    let Some(folder) = catenet_testing::test_data("protocol-captures") else { return };
    for name in [
        "ipv6-extension-headers.pcapng",
        "ipv6-fragments.pcap",
        "nd-options.pcap",
        "nd-ra-mld.pcap",
    ] {
        let (out, path) = (tempfile::tempdir().unwrap(), folder.join(name));
        let (mut reader, mut transit) = (Reader::open(&path).unwrap(), 0);
        while let Some(record) = reader.next_record().unwrap() {
            transit += u64::from(Datagram::parse(&record.data[14..]).is_ok_and(|it| {
                [it.source(), it.destination()].into_iter().all(catenet_dataplane::is_routable6)
                    && it.hop_limit() > 1
            }));
        }
        let (inputs, out, linger) = (vec![path], out.path().into(), Duration::from_secs(70));
        let packets = Replay { inputs, out, linger, ..Replay::default() }.run().unwrap();
        assert_eq!(packets.forwarded, transit, "{name}: {packets:?}");
        assert!(!packets.dropped.keys().any(|it| it.starts_with("bad-")), "{name}: {packets:?}");
    }
}
