//! Unnumbered ports, gateways outside the subnets, tracked gateways and proxy ARP.

use super::rig::*;

const THIRD: InterfaceId = InterfaceId(2);
const PORT: &str = "[[port]]\nname = 'third'\ndriver = 'pcap'\n";
const OUTSIDE: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 1);
const TRACKED: &str = "[arp]\nannounce = false
    [[route]]\nprefix = 'default'\nvia = '198.51.100.7'\ntrack = 'neighbor'
    [[route]]\nprefix = 'default'\nvia = '198.51.100.2'\nmetric = 9";

fn packet() -> Vec<u8> {
    udp_packet(from_host_to(NOWHERE), 10)
}

#[test]
fn an_unnumbered_port_answers_for_the_address_that_it_borrows() {
    let mut rig = Rig::new(&format!("{PORT}[[route]]\nprefix = '198.18.0.0/24'\nport = 'third'"));
    let request = only(rig.give(&packet()));
    assert_eq!((request.interface, request.arp().sender), (THIRD, ROUTER));
    only(rig.answer(&request));
    let question = who_has(ROUTER, NOWHERE);
    assert_eq!(only(rig.give_arp(THIRD, question)).arp(), question.reply(rig.mac(THIRD)));
    assert_eq!(rig.give_arp(THIRD, who_has(ROUTER, HOST)), [], "the LAN's port answers its hosts");
    assert_eq!(rig.give_arp(THIRD, who_has(HOST, NOWHERE)), []);
}

#[test]
fn a_gateway_outside_the_subnets_is_asked_for_on_its_port() {
    let route = "[[route]]\nprefix = 'default'\nvia = '100.64.0.1'\nport = 'third'";
    let mut rig = Rig::new(&format!("{PORT}address = '100.99.0.5/32'\n{route}"));
    let request = only(rig.give(&packet()));
    let Arp { sender, target, .. } = request.arp();
    assert_eq!((request.interface, sender, target), (THIRD, ip("100.99.0.5"), OUTSIDE));
    assert_eq!(only(rig.answer(&request)).to(), mac_of(OUTSIDE));
    assert_eq!(rig.mac_in_fib(NOWHERE), Some(mac_of(OUTSIDE)));
}

#[test]
fn a_static_neighbour_may_be_outside_the_subnets() {
    for (address, of_neighbor, of_route) in [
        ("", "port = 'third'", ""),
        ("", "", "port = 'third'"),
        ("address = '100.99.0.5/32'", "", ""),
    ] {
        let mut rig = Rig::new(&format!(
            "{PORT}{address}\n[[neighbor]]\naddress = '{OUTSIDE}'\nmac = '{}'\n{of_neighbor}
             [[route]]\nprefix = 'default'\nvia = '{OUTSIDE}'\n{of_route}",
            mac_of(OUTSIDE)
        ));
        let sent = only(rig.give(&packet()));
        assert_eq!((sent.interface, sent.to()), (THIRD, mac_of(OUTSIDE)));
        assert_eq!([NOWHERE, OUTSIDE].map(|to| rig.mac_in_fib(to)), [Some(mac_of(OUTSIDE)); 2]);
    }
}

#[test]
fn a_backup_takes_over_from_a_tracked_gateway_and_gives_way_again() {
    let mut rig = Rig::new(TRACKED);
    let mut request = only(rig.set_link(WAN, true));
    for _ in 0..5 {
        rig.answer(&request);
        request = only(rig.wait(1.0));
        assert_eq!(only(rig.give(&packet())).to(), mac_of(STRANGER));
    }
    rig.wait(3.0);
    for _ in 0..30 {
        assert_eq!(only(rig.give(&packet())).to(), mac_of(GATEWAY));
        request = rig.wait(10.0).pop().unwrap();
    }
    rig.answer(&request);
    assert_eq!(only(rig.give(&packet())).to(), mac_of(STRANGER));
}

#[test]
fn a_replay_asks_for_a_tracked_gateway_only_once_traffic_has() {
    let mut rig = Rig::new(TRACKED);
    assert_eq!(rig.wait(10.0), []);
    only(rig.give(&packet()));
    rig.wait(3.0);
    assert_eq!(only(rig.give(&packet())).to(), mac_of(GATEWAY));
    let request = only(rig.wait(5.0));
    rig.answer(&request);
    assert_eq!(only(rig.give(&packet())).to(), mac_of(STRANGER));
}

#[test]
fn proxy_arp_answers_for_what_is_routed_by_another_interface() {
    let routes = "[[route]]\nprefix = '192.0.2.77'\nvia = '198.51.100.2'
        [[route]]\nprefix = '192.0.2.78'\nkind = 'blackhole'
        [[route]]\nprefix = '198.19.0.0/16'\nvia = '192.0.2.2'";
    let (moved, vlan) = (ip("192.0.2.77"), "[[port.vlan]]\nid = 7\naddress = '10.7.0.1/24'");
    let mut rig = Rig::with_lan(&format!("proxy_arp = true\n{vlan}"), routes);
    for target in [moved, FAR, STRANGER, ROUTER_WAN] {
        let question = who_has(target, HOST);
        assert_eq!(only(rig.give_arp(LAN, question)).arp(), question.reply(rig.mac(LAN)));
    }
    for target in ["192.0.2.9", "192.0.2.78", "198.19.0.1", "198.18.0.1", "198.51.100.255"] {
        assert_eq!(rig.give_arp(LAN, who_has(ip(target), HOST)), [], "{target}");
    }
    for sender in [Ipv4Addr::UNSPECIFIED, moved] {
        assert_eq!(rig.give_arp(LAN, who_has(moved, sender)), [], "a probe or an announcement");
    }
    let on_vlan = who_has(moved, ip("10.7.0.2"));
    assert_eq!(rig.give_arp(THIRD, on_vlan), [], "a VLAN has its own setting");
    rig.reload(&format!("{vlan}\nproxy_arp = true"), routes);
    assert_eq!(only(rig.give_arp(THIRD, on_vlan)).interface, THIRD);
    assert_eq!(rig.give_arp(LAN, who_has(moved, HOST)), []);
}
