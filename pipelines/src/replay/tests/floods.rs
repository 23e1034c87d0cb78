//! A flood must not starve those who share a budget with it.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::test_frames::{ipv4_frame, udp_between};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::{arp, ethernet};
use catenet_dataplane::{MacAddr, Time};

use super::worker::{LAN, frame};
use crate::Config;
use crate::replay::Offline;

const ROUTER: &str = r#"
neighbor = [
    { address = "192.0.2.2", mac = "02:00:00:00:01:00" },
    { address = "198.19.0.2", mac = "02:00:00:00:01:01" },
]
route = [{ prefix = "10.0.0.0/8", via = "192.0.2.2" }, { prefix = "11.0.0.0/8", via = "198.19.0.2" }]
port = [
    { name = "lan", driver = "pcap", address = "192.0.2.1/24" },
    { name = "wan", driver = "pcap", address = "198.18.0.1/15", mtu = 100 },
]
"#;
const FLOODER: u32 = 0x0a00_0001;
const QUIET: u32 = 0x0a00_0002;
const OWN: u32 = 0xc000_0201;
const ON_LAN: u32 = 0xc000_0240;
const ON_WAN: u32 = 0xc612_0100;
const FAR: u32 = 0x0b00_0001;
/// How many packets are sent into each flood.
pub(super) const PROBES: usize = 50;

fn header(source: u32, destination: u32) -> Builder<'static> {
    Builder::new(source.into(), destination.into(), ipv4::UDP)
}

fn plain(source: u32, destination: u32) -> Vec<u8> {
    frame(header(source, destination), 8)
}

fn expired(source: u32) -> Vec<u8> {
    frame(Builder { ttl: 1, ..header(source, FAR) }, 8)
}

fn too_big(source: u32, destination: u32) -> Vec<u8> {
    frame(Builder { fragment: ipv4::DONT_FRAGMENT, ..header(source, destination) }, 90)
}

fn scattered(number: u32) -> u32 {
    fastrand::Rng::with_seed(number.into()).u32(..1 << 16)
}

fn router(more: &str) -> Offline {
    let config = Config::parse(&format!("{ROUTER}{more}"), "a.toml".as_ref()).unwrap();
    Offline::new(Arc::new(config), false, Time::ZERO).unwrap()
}

/// Floods at 200,000 packets a second until the budgets are spent, then mixes in the probes. Gives
/// what left from then on.
pub(super) fn storm(
    router: &mut Offline,
    flood: impl Fn(u32) -> Vec<u8>,
    probe: impl Fn(u32) -> Vec<u8>,
) -> Vec<Vec<u8>> {
    const BEFORE: u32 = 150;
    let mut sent = Vec::new();
    for millisecond in 0..BEFORE + PROBES as u32 {
        let sink =
            &mut |_, _, frame: &[u8]| sent.extend((millisecond >= BEFORE).then(|| frame.to_vec()));
        router.advance(router.now() + Duration::from_millis(1), sink);
        (0..200).for_each(|n| router.offer(0, Ok(&flood(millisecond * 200 + n))));
        router.settle(sink);
        if let Some(number) = millisecond.checked_sub(BEFORE) {
            router.receive(0, Ok(&probe(number)), sink);
        }
    }
    sent
}

/// The destinations of the packets that `to` was told of with this ICMP type and code.
fn reported(sent: &[Vec<u8>], to: u32, kind: [u8; 2]) -> Vec<u32> {
    let datagrams = sent.iter().filter_map(|it| Datagram::parse(&it[ethernet::HEADER_LEN..]).ok());
    let errors =
        datagrams.filter(|it| it.destination().to_bits() == to && it.payload()[..2] == kind);
    errors.map(|it| u32::from_be_bytes(*it.payload()[24..].first_chunk().unwrap())).collect()
}

fn asked_for(sent: &[Vec<u8>], first: u32) -> usize {
    let requests = sent.iter().filter_map(|it| arp::Packet::parse(&it[ethernet::HEADER_LEN..]));
    let targets = BTreeSet::from_iter(requests.map(|request| request.target.to_bits()));
    targets.range(first..first + PROBES as u32).count()
}

/// Gives a flood's frames by their numbers.
type Flood<'a> = &'a dyn Fn(u32) -> Vec<u8>;

#[test]
fn path_mtu_discovery_survives_routing_loops_and_busy_servers() {
    let floods: [(&str, Flood); 5] = [
        ("one host's loop", &|_| expired(FLOODER)),
        ("everyone's loop", &|n| expired(FLOODER + scattered(n))),
        ("a deaf server", &|n| too_big(FLOODER, FAR + 256 + scattered(n))),
        ("many senders to one host", &|n| too_big(FLOODER + 256 + scattered(n), FAR + 100)),
        ("the prober's own stuck flow", &|_| too_big(QUIET, FAR + 100)),
    ];
    for (name, flood) in floods {
        let sent = storm(&mut router(""), flood, |n| too_big(QUIET, FAR + n));
        let answered = reported(&sent, QUIET, [3, 4]).into_iter().filter(|to| *to < FAR + 100);
        assert_eq!(answered.count(), PROBES, "{name}");
    }
}

#[test]
fn traceroute_survives_another_hosts_loop() {
    let sent = storm(&mut router(""), |_| expired(FLOODER), |_| expired(QUIET));
    assert_eq!(reported(&sent, QUIET, [11, 0]).len(), PROBES);
}

#[test]
fn new_hosts_are_resolved_during_streams_to_dead_ones_and_scans() {
    let last_on_wan = ON_WAN + 0x1_0000;
    let floods: [(&str, Flood, u32); 5] = [
        ("a stream to a dead host", &|_| plain(FLOODER, ON_WAN), ON_LAN),
        ("the prober's own, on the same link", &|_| plain(QUIET, ON_LAN - 1), ON_LAN),
        ("a scan", &|n| plain(FLOODER, ON_WAN + scattered(n)), ON_LAN),
        ("a scan of the same link", &|n| plain(FLOODER, ON_WAN + scattered(n)), last_on_wan),
        ("many scanners", &|n| plain(FLOODER + scattered(!n), ON_WAN + scattered(n)), ON_LAN),
    ];
    for (name, flood, first) in floods {
        let sent = storm(&mut router(""), flood, |n| plain(QUIET, first + n));
        assert_eq!(asked_for(&sent, first), PROBES, "{name}");
    }
}

fn arp_request(sender: u32) -> Vec<u8> {
    let [_, _, high, low] = sender.to_be_bytes();
    let sender_mac = MacAddr([2, 0, 0, 9, high, low]);
    let request = arp::Packet {
        operation: arp::Operation::Request,
        sender_mac,
        sender: sender.into(),
        target_mac: MacAddr::ZERO,
        target: OWN.into(),
    };
    let ether_type = ethernet::TYPE_ARP;
    ethernet::Header { destination: MacAddr::BROADCAST, source: sender_mac, ether_type }
        .frame(&request.to_bytes())
}

#[test]
fn arp_is_answered_during_another_hosts_storm() {
    let sent = storm(&mut router(""), |_| arp_request(ON_LAN - 1), |n| arp_request(ON_LAN + n));
    assert_eq!(asked_for(&sent, ON_LAN), PROBES);
}

#[test]
fn a_scan_does_not_push_live_hosts_out_of_a_full_table() {
    let mut router = router("[arp]\nmax_entries = 200");
    (0..PROBES as u32)
        .for_each(|n| router.receive(0, Ok(&arp_request(ON_LAN + n)), &mut |_, _, _| ()));
    let sent = storm(&mut router, |n| plain(FLOODER, ON_WAN + n), |n| plain(QUIET, ON_LAN + n));
    let datagrams = sent.iter().filter_map(|it| Datagram::parse(&it[ethernet::HEADER_LEN..]).ok());
    assert_eq!(datagrams.filter(|it| it.source().to_bits() == QUIET).count(), PROBES);
}

#[test]
fn bfd_and_vrrp_are_policed_as_routing() {
    let to_port = |port| {
        ipv4_frame(LAN, MacAddr([2; 6]), &udp_between(header(QUIET, OWN), [49_152, port], &[0; 24]))
    };
    let vrrp = Builder::new(QUIET.into(), Ipv4Addr::new(224, 0, 0, 18), 112);
    let cases = [
        (to_port(3784), "routing"),
        (to_port(3785), "routing"),
        (to_port(4784), "routing"),
        (frame(vrrp, 20), "routing"),
        (frame(Builder { destination: OWN.into(), ..vrrp }, 20), "routing"),
        (to_port(3786), "host"),
        (to_port(179), "host"),
    ];
    for (index, (frame, class)) in cases.into_iter().enumerate() {
        let mut router = router("");
        router.receive(0, Ok(&frame), &mut |_, _, _| ());
        assert_eq!(router.finish().punted[class], 1, "case {index}");
    }
}
