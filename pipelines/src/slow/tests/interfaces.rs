//! Interfaces that come and go, and loopbacks.

use catenet_control::rib::NextHopSet;

use super::rig::*;

const THIRD: InterfaceId = InterfaceId(2);
const LOOPBACK: &str = "[[loopback]]\nname = 'lo'\naddress = '10.9.0.1/24'";

fn port(name: &str, more: &str) -> String {
    format!("[[port]]\nname = '{name}'\ndriver = 'pcap'\naddress = '10.3.0.1/24'\n{more}")
}

fn to(destination: &str) -> Vec<u8> {
    udp_packet(from_host_to(ip(destination)), 8)
}

/// With a neighbour, a held packet, a fragment and an operator's route on a third port.
fn busy_rig() -> Rig {
    let mut rig = Rig::new("");
    rig.reload("", &port("old", ""));
    assert_eq!(only(rig.set_link(THIRD, true)).arp().sender, ip("10.3.0.1"));
    let request = only(rig.give(&to("10.3.0.2")));
    only(rig.answer(&request));
    only(rig.give(&to("10.3.0.3")));
    let fragments = split(&udp_packet(from_host_to(ROUTER), 1200), 600);
    rig.give_at(THIRD, rig.mac(THIRD), &fragments[0]);
    let prefix = "198.18.0.0/15".parse::<catenet_dataplane::Prefix>().unwrap();
    rig.routing.lock().add_static(prefix, NextHopSet::on_link(THIRD), 0).unwrap();
    rig
}

#[track_caller]
fn assert_nothing_is_left(rig: &mut Rig) {
    assert_eq!(rig.dropped(DropReason::InterfaceRemoved), 2);
    assert_eq!((rig.slow.stats().neighbors, rig.slow.stats().reassembly_bytes), (0, 0));
    assert_eq!(rig.mac_in_fib(ip("10.3.0.2")), None);
    assert_eq!(
        rig.routing.lock().list(
            "198.18.0.0/15".parse::<catenet_dataplane::Prefix>().unwrap(),
            None,
            1
        ),
        []
    );
    assert_eq!(rig.wait(100.0), []);
}

#[test]
fn a_removed_interface_leaves_nothing_and_its_late_frames_are_counted() {
    let mut rig = busy_rig();
    let mac = rig.mac(THIRD);
    assert_eq!(rig.reload("", ""), []);
    assert_nothing_is_left(&mut rig);
    assert_eq!(rig.give_at(THIRD, mac, &to("203.0.113.9")), []);
    assert_eq!(rig.dropped(DropReason::InterfaceRemoved), 3);
    assert_eq!(rig.set_link(THIRD, true), []);
    assert_eq!(only(rig.give(&to("10.3.0.2"))).kind(), (3, 0));
}

#[test]
fn an_interface_inherits_nothing_with_its_id() {
    let mut rig = busy_rig();
    rig.routing.lock().set_link(THIRD, false);
    assert_eq!(rig.reload("", &port("new", "")), []);
    assert_nothing_is_left(&mut rig);
    assert_eq!(only(rig.give(&to("10.3.0.2"))).arp().target, ip("10.3.0.2"));
    assert_eq!(rig.routing.lock().get(ip("10.3.0.2"))[0].next_hops[0].port, "new");
}

#[test]
fn a_3_mbit_link_comes_and_goes_with_its_rule_for_addresses() {
    let route = "[[route]]\nprefix = '198.18.0.0/15'\nvia = '10.3.0.7'";
    let mut rig = Rig::new("");
    rig.reload("", &port("alto", &format!("link = 'experimental-ethernet'\n{route}")));
    assert_eq!(rig.mac_in_fib(NOWHERE), Some(MacAddr([0, 0, 0, 0, 0, 7])));
    rig.reload("", &port("new", route));
    assert_eq!(rig.mac_in_fib(NOWHERE), None);
}

#[test]
fn a_route_to_an_interface_that_is_not_yet_known_is_no_route() {
    let mut rig = Rig::new("");
    let prepared = crate::routing::prepare(&config("", &port("new", ""))).unwrap();
    crate::routing::apply(&rig.routing, prepared).unwrap();
    assert_eq!(only(rig.give(&to("10.3.0.2"))).kind(), (3, 0));
}

#[test]
fn a_loopback_answers_from_any_port_and_sends_nothing() {
    let (mut rig, own) = (Rig::new(LOOPBACK), ip("10.9.0.1"));
    assert_eq!(rig.set_link(THIRD, true), []);
    for (on, asker) in [(LAN, HOST), (WAN, FAR)] {
        let echo = query(Builder::new(asker, own, ipv4::ICMP), icmp::ECHO, &[]);
        let reply = only(rig.give_at(on, rig.mac(on), &echo));
        assert_eq!((reply.interface, reply.ip().source(), reply.kind()), (on, own, (0, 0)));
    }
    let refusal = only(rig.give(&to("10.9.0.1")));
    assert_eq!((refusal.ip().source(), refusal.kind()), (own, (3, 3)));
    for other in ["10.9.0.0", "10.9.0.2", "10.9.0.255"] {
        assert_eq!(only(rig.give(&to(other))).kind(), (3, 1), "{other}");
    }
    assert_eq!(rig.give_arp(LAN, who_has(own, HOST)), []);
}
