use super::rig::*;
use crate::fast::punt::Class;

const SPECIAL_ROUTES: &str = "[[route]]\nprefix = '10.8.0.0/16'\nkind = 'blackhole'
[[route]]\nprefix = '10.9.0.0/16'\nkind = 'unreachable'";

fn expiring() -> Builder<'static> {
    Builder { ttl: 1, ..from_host_to(FAR) }
}

fn too_big() -> Vec<u8> {
    udp_packet(Builder { fragment: ipv4::DONT_FRAGMENT, ..from_host_to(FAR) }, 973)
}

#[test]
fn each_failure_to_forward_has_its_message() {
    let mut rig = Rig::new(SPECIAL_ROUTES);
    let cases = [
        (udp_packet(from_host_to(NOWHERE), 9), (3, 0), DropReason::NoRoute),
        (udp_packet(from_host_to(ip("10.9.0.1")), 9), (3, 1), DropReason::Unreachable),
        (udp_packet(expiring(), 9), (11, 0), DropReason::TtlExpired),
        (udp_packet(Builder { ttl: 0, ..expiring() }, 9), (11, 0), DropReason::TtlExpired),
    ];
    for (packet, kind, reason) in cases {
        let before = rig.dropped(reason);
        let error = only(rig.give(&[&packet[..], &[0xee; 9]].concat()));
        assert_eq!((error.kind(), error.icmp().body), (kind, &packet[..]));
        assert_eq!(
            (error.interface, error.to(), error.ip().destination()),
            (LAN, mac_of(HOST), HOST)
        );
        assert_eq!(rig.dropped(reason), before + 1);
    }
    rig.assert_silent_drop(&udp_packet(from_host_to(ip("10.8.0.1")), 9), DropReason::Blackhole);
}

#[test]
fn fragmentation_needed_names_the_next_hop_mtu() {
    let mut rig = Rig::new("");
    let error = only(rig.give(&too_big()));
    assert_eq!((error.kind(), error.icmp().detail), ((3, 4), 1000u32.to_be_bytes()));
    let fitting = udp_packet(Builder { fragment: ipv4::DONT_FRAGMENT, ..from_host_to(FAR) }, 972);
    assert!(only(rig.give(&fitting)).ip().dont_fragment());
}

#[test]
fn the_quote_fills_576_bytes_or_the_link() {
    let packet = udp_packet(expiring(), 900);
    assert_eq!(only(Rig::new("").give(&packet)).icmp().body, &packet[..548]);
    assert_eq!(only(Rig::with_lan("mtu = 100", "").give(&packet)).icmp().body, &packet[..72]);
}

#[test]
fn errors_have_their_own_ttl_and_precedence_6() {
    let mut rig = Rig::new("[ip]\nttl = 99");
    let error = only(rig.give(&udp_packet(Builder { tos: 0x31, ..expiring() }, 9)));
    assert_eq!((error.ip().ttl(), error.ip().tos()), (99, 0xd0));
}

#[test]
fn the_source_is_an_address_of_the_interface_that_the_error_leaves_by() {
    let mut rig = Rig::new("[[neighbor]]\naddress = '10.1.0.2'\nmac = '02:02:02:02:02:02'");
    let mut source_for = |source, destination| {
        only(rig.give(&udp_packet(Builder { source, destination, ..expiring() }, 9))).ip().source()
    };
    assert_eq!(source_for(HOST, FAR), ROUTER);
    assert_eq!(source_for(ip("10.1.0.2"), FAR), ip("10.1.0.1"));
    assert_eq!(source_for(FAR, GATEWAY), ROUTER_WAN);
    assert_eq!(source_for(HOST, ROUTER_WAN), ROUTER);
    assert_eq!(source_for(HOST, ip("10.1.0.1")), ip("10.1.0.1"));
}

#[test]
fn no_error_is_sent_where_rfc_1812_forbids_one() {
    let mut rig = Rig::new("");
    for kind in [3, 4, 5, 11, 12, 40] {
        rig.assert_silent_drop(&query(expiring(), kind, &[0; 28]), DropReason::TtlExpired);
    }
    assert_eq!(only(rig.give(&query(expiring(), icmp::ECHO, &[]))).kind(), (11, 0));
    let later_fragment = udp_packet(Builder { fragment: 1, ..expiring() }, 8);
    rig.assert_silent_drop(&later_fragment, DropReason::TtlExpired);
    for destination in ["255.255.255.255", "192.0.2.255", "224.0.0.1"].map(ip) {
        let malformed = Builder { destination, options: &[7, 1], ..expiring() };
        rig.assert_silent_drop(&udp_packet(malformed, 8), DropReason::BadOption);
    }
    for destination in [FAR, ROUTER] {
        let packet = udp_packet(Builder { destination, ..expiring() }, 8);
        assert_eq!(rig.give_at(LAN, MacAddr::BROADCAST, &packet), []);
    }
    assert_eq!(rig.dropped(DropReason::LinkBroadcast), 2);
}

#[test]
fn impossible_addresses_are_dropped_in_silence() {
    let mut rig = Rig::new("[[route]]\nprefix = 'default'\nvia = '198.51.100.2'");
    let sources = ["0.0.0.0", "0.0.0.9", "127.0.0.1", "224.0.0.9", "240.0.0.1", "255.255.255.255"];
    for source in sources.into_iter().chain(["192.0.2.255", "198.51.100.1"]).map(ip) {
        for destination in [FAR, ROUTER] {
            let packet = udp_packet(Builder { source, destination, ..expiring() }, 8);
            rig.assert_silent_drop(&packet, DropReason::MartianSource);
        }
    }
    let mut assert_dropped = |destination, reason| {
        rig.assert_silent_drop(&udp_packet(from_host_to(ip(destination)), 8), reason);
    };
    for destination in ["0.0.0.0", "127.0.0.1", "240.0.0.1", "192.0.2.0"] {
        assert_dropped(destination, DropReason::MartianDestination);
    }
    assert_dropped("198.51.100.255", DropReason::DirectedBroadcast);
    assert_dropped("198.51.100.0", DropReason::DirectedBroadcast);
    assert_dropped("239.1.1.1", DropReason::Multicast);
}

#[test]
fn errors_are_limited_for_each_host_and_for_all() {
    let mut rig = Rig::new("[icmp]\nerror_rate = 25\nerror_rate_per_host = 10");
    let errors_for = |rig: &mut Rig, source| {
        rig.give_all(&vec![udp_packet(Builder { source, ..expiring() }, 8); 50]).len()
    };
    let sources = [HOST, GATEWAY, ip("203.0.113.1"), ip("203.0.113.2")];
    assert_eq!(sources.map(|source| errors_for(&mut rig, source)), [10, 10, 5, 0]);
    assert_eq!(only(rig.give(&too_big())).kind(), (3, 4));
    rig.wait(0.5);
    assert_eq!(errors_for(&mut rig, HOST), 5);
    rig.reload("", "[icmp]\nerror_rate = 0");
    rig.wait(5.0);
    assert_eq!(errors_for(&mut rig, HOST), 0);
}

#[test]
fn a_redirect_goes_only_to_a_sender_on_the_next_hops_subnet() {
    let routes = "[[neighbor]]\naddress = '192.0.2.3'\nmac = '02:02:02:02:02:02'
[[route]]\nprefix = '198.18.0.0/15'\nvia = '192.0.2.3'\n[ip]\nsource_route = true";
    let mut rig = Rig::new(routes);
    let packet = udp_packet(from_host_to(NOWHERE), 8);
    let copy = framed(rig.mac(LAN), &packet);
    rig.slow.receive(rig.now, Class::Redirect, LAN, &copy, &mut rig.wires);
    let redirect = only(rig.take());
    assert_eq!((redirect.kind(), redirect.icmp().detail), ((5, 1), [192, 0, 2, 3]));
    assert_eq!((redirect.ip().source(), redirect.icmp().body), (ROUTER, &packet[..]));
    assert_eq!(rig.give(&packet).len(), 2);

    let other_subnet = Builder { source: ip("10.1.0.9"), ..from_host_to(NOWHERE) };
    let routed = Builder { options: &[131, 7, 4, 203, 0, 113, 9], ..from_host_to(NOWHERE) };
    for header in [other_subnet, routed] {
        assert_eq!(only(rig.give(&udp_packet(header, 8))).ip().destination(), NOWHERE);
    }
    rig.reload("", &format!("{routes}\n[icmp]\nredirects = false"));
    only(rig.give(&packet));
}

#[test]
fn source_quench_is_sent_only_when_switched_on() {
    let packet = udp_packet(Builder { tos: 0x20, ..from_host_to(FAR) }, 8);
    let mut rig = Rig::new("");
    rig.wires.full = Some(WAN);
    rig.assert_silent_drop(&packet, DropReason::TxFull);
    rig.reload("", "[icmp]\nsource_quench = true");
    let quench = only(rig.give(&packet));
    assert_eq!((quench.kind(), quench.ip().tos()), ((4, 0), 0x20));
}
