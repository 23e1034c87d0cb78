use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use catenet_control::bond::{Bond, Lacp, Mode};
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::test_frames::{ipv4_frame, udp_between, with_inserted};
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::{MacAddr, PortId, Time};

use super::worker::LAN;
use crate::Config;
use crate::replay::Offline;

const ROUTER: &str = r#"
neighbor = [
    { address = "192.0.2.2", mac = "02:00:00:00:01:00" },
    { address = "198.51.100.2", mac = "02:00:00:00:01:02" },
    { address = "198.51.100.3", mac = "02:00:00:00:01:03" },
    { address = "198.18.7.2", mac = "02:00:00:00:01:07" },
]
route = [
    { prefix = "10.1.0.0/16", via = ["198.51.100.2", "198.51.100.3"] },
    { prefix = "10.7.0.0/16", via = "198.18.7.2" },
]
port = [
    { name = "lan", driver = "pcap", address = "192.0.2.1/24" },
    { name = "a", driver = "pcap" },
    { name = "b", driver = "pcap" },
]
[[bond]]
name = "up"
members = ["a", "b"]
address = "198.51.100.1/24"
vlan = [{ id = 7, address = "198.18.7.1/24", mtu = 576 }]
"#;
const BOND: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
const SWITCH: MacAddr = MacAddr([2, 0, 0, 0, 9, 9]);

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text, Path::new("bond.toml")).map_err(|error| error.to_string())
}

fn router(keys: &str) -> Offline {
    Offline::new(Arc::new(parse(&[ROUTER, keys].concat()).unwrap()), false, Time::ZERO).unwrap()
}

/// What leaves, and by which port, when `frames` arrive in full bursts.
fn pass(router: &mut Offline, port: usize, frames: &[Vec<u8>]) -> Vec<(usize, Vec<u8>)> {
    let mut sent = Vec::new();
    for burst in frames.chunks(BURST) {
        burst.iter().for_each(|frame| router.offer(port, Ok(frame)));
        router.settle(&mut |port, _, frame| sent.push((port, frame.to_vec())));
    }
    sent
}

fn from_lan(flow: u16, net: u8) -> Builder<'static> {
    let [high, low] = flow.to_be_bytes();
    Builder::new([192, 0, 2, 2].into(), [10, net, high, low].into(), ipv4::UDP)
}

fn frame(header: Builder<'_>, port: u16, data: &[u8]) -> Vec<u8> {
    ipv4_frame(LAN, SWITCH, &udp_between(header, [port, 9], data))
}

fn to_lan(source: [u8; 4]) -> Vec<u8> {
    ipv4_frame(
        BOND,
        SWITCH,
        &Builder::new(source.into(), [192, 0, 2, 2].into(), ipv4::UDP).build(&[0; 30]),
    )
}

#[test]
fn each_next_hops_flows_use_every_member_and_each_flow_one_in_order() {
    let frames = (0..8000).map(|n: u16| frame(from_lan(n / 4, 1), 1, &n.to_be_bytes()));
    let (mut shares, mut flows) = (BTreeMap::new(), BTreeMap::new());
    for (port, frame) in pass(&mut router(""), 0, &Vec::from_iter(frames)) {
        assert_eq!(frame[6..12], BOND.0);
        *shares.entry((port, frame[5])).or_insert(0) += 1;
        let number = u16::from_be_bytes([frame[42], frame[43]]);
        let earlier = flows.insert(number / 4, (port, number));
        assert_eq!(earlier, (number % 4 > 0).then(|| (port, number - 1)));
    }
    assert!(shares.len() == 4 && shares.values().all(|n| (1700..2300).contains(n)), "{shares:?}");
}

#[test]
fn the_slow_core_and_fragmentation_choose_the_member_that_the_batch_does() {
    for (keys, members_used) in [("", 1), ("hash = 'ports'", 2)] {
        let members = |options, len| {
            let header = Builder { options, ..from_lan(1, 7) };
            let frames = Vec::from_iter((0..100).map(|port| frame(header, port, &vec![0; len])));
            let sent = pass(&mut router(keys), 0, &frames);
            assert!(sent.iter().all(|(_, frame)| frame[12..16] == [0x81, 0, 0, 7]));
            let start = 38 + options.len();
            let firsts = sent.iter().filter(|(_, frame)| frame[25] == 0);
            BTreeMap::from_iter(firsts.map(|(member, frame)| (frame[start + 1], *member)))
        };
        let plain = members(&[], 20);
        assert_eq!((plain.len(), BTreeSet::from_iter(plain.values()).len()), (100, members_used));
        assert_eq!(members(&[1; 4], 20), plain);
        assert_eq!(members(&[], 1000), plain);
    }
}

#[test]
fn every_member_receives_for_the_bond_and_its_vlans_and_all_three_count() {
    let mut router = router("");
    let frames = [to_lan([10, 1, 0, 1]), with_inserted(&to_lan([10, 7, 0, 1]), &[0x81, 0, 0, 7])];
    assert_eq!([1, 2].map(|member| pass(&mut router, member, &frames).len()), [2, 2]);
    pass(&mut router, 0, &[frame(from_lan(1, 1), 1, &[]), frame(from_lan(1, 7), 1, &[])]);
    let [_, a, b, bond, vlan] = router.finish().interfaces[..] else { panic!() };
    assert_eq!([a, b, bond, vlan].map(|it| it.rx_packets), [2, 2, 4, 2]);
    assert_eq!((bond.tx_packets, vlan.tx_packets), (2, 1));
    assert_eq!((bond.rx_bytes, bond.tx_bytes), (a.rx_bytes + b.rx_bytes, a.tx_bytes + b.tx_bytes));
}

#[test]
fn a_backup_neither_sends_nor_receives() {
    let mut router = router("mode = 'active-backup'\nprimary = 'b'");
    let frames = Vec::from_iter((0..100).map(|flow| frame(from_lan(flow, 1), 1, &[])));
    assert_eq!(
        Vec::from_iter(pass(&mut router, 0, &frames).iter().map(|(port, _)| *port)),
        [2; 100]
    );
    assert_eq!(
        [1, 2].map(|member| pass(&mut router, member, &[to_lan([10, 1, 0, 1])]).len()),
        [0, 1]
    );
    assert_eq!(router.finish().packets.dropped, [("bond-member-inactive".into(), 1)].into());
}

#[test]
fn once_lacp_is_heard_only_members_in_agreement_are_used_and_losses_are_counted() {
    let lacp =
        Lacp { system_priority: 1, system: SWITCH, key: 1, active: true, fast: true, min_links: 1 };
    let mut switch = Bond::new(Time::ZERO, Mode::Lacp(lacp), &[(PortId(2), SWITCH)]);
    switch.set_carrier(Time::ZERO, PortId(2), true);
    let mut router = router("lacp_rate = 'fast'");
    for tenth in 0..50 {
        let (now, mut heard) = (Time::ZERO + Duration::from_millis(100) * tenth, Vec::new());
        router.advance(now, &mut |port, _, frame| heard.push((port, frame.to_vec())));
        switch.tick(now);
        let said = Vec::from_iter(switch.take_frames().into_iter().map(|(_, frame)| frame));
        heard.extend(pass(&mut router, 2, &said));
        for (_, frame) in heard.iter().filter(|(port, _)| *port == 2) {
            switch.receive(now, PortId(2), frame).unwrap();
        }
    }
    let frames = Vec::from_iter((0..100).map(|flow| frame(from_lan(flow, 7), 1, &[])));
    assert_eq!(
        Vec::from_iter(pass(&mut router, 0, &frames).iter().map(|(port, _)| *port)),
        [2; 100]
    );
    assert_eq!(pass(&mut router, 1, &[to_lan([10, 1, 0, 1])]), []);
    router.advance(router.now() + Duration::from_secs(3), &mut |_, _, _| {});
    assert_eq!(pass(&mut router, 0, &frames), []);
    assert_eq!(pass(&mut router, 0, &[frame(from_lan(1, 7), 1, &[0; 1000])]), []);
    let packets = router.finish().packets;
    assert_eq!(
        packets.dropped,
        [("bond-down".into(), 101), ("bond-member-inactive".into(), 1)].into()
    );
    assert_eq!(packets.received, packets.forwarded + packets.local + packets.total_dropped());
}

#[test]
fn a_wrong_bond_is_refused_with_its_cause() {
    let with = |keys: &str| [ROUTER, keys].concat();
    let members = |list| ROUTER.replace(r#"["a", "b"]"#, list);
    let cases = [
        (members("[]"), "1 to 16 members"),
        (members("['a', 'a']"), "listed twice"),
        (members("['a', 'up']"), "no [[port]] named \"up\""),
        (members("['a', 'lan']"), "move this key to the bond"),
        (with("min_links = 3"), "use 1 to 2"),
        (with("primary = 'a'"), "has no use for this key"),
        (with("mode = 'active-backup'\nprimary = 'lan'"), "one of `members`"),
        (with("[[bond]]\nname = 'x'\nmembers = 'b'"), "already a member of \"up\""),
        (ROUTER.replace("\"up\"", "'lan'"), "used twice"),
        (ROUTER.replace("via = \"198.18.7.2\"", "port = 'a'"), "member of a bond; name \"up\""),
    ];
    for (text, cause) in cases {
        let error = parse(&text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
