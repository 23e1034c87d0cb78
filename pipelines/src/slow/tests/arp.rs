use super::rig::*;

const VIA_STRANGER: &str = "[[route]]\nprefix = '198.18.0.0/15'\nvia = '198.51.100.7'\n";

fn numbered(id: u16, destination: Ipv4Addr) -> Vec<u8> {
    udp_packet(Builder { id, ..from_host_to(destination) }, 10)
}

fn resolved(more: &str) -> Rig {
    let mut rig = Rig::new(more);
    let request = only(rig.give(&numbered(1, STRANGER)));
    only(rig.answer(&request));
    rig
}

#[test]
fn requests_are_answered_for_each_address_of_the_interface_and_no_other() {
    let mut rig = Rig::new("");
    for (own, asker) in
        [("192.0.2.1", "192.0.2.9"), ("10.1.0.1", "10.1.5.5"), ("10.2.0.0", "10.2.0.1")]
    {
        let request = who_has(ip(own), ip(asker));
        let reply = only(rig.give_arp(LAN, request));
        assert_eq!((reply.to(), reply.arp()), (request.sender_mac, request.reply(rig.mac(LAN))));
        assert_eq!(rig.mac_in_fib(ip(asker)), Some(request.sender_mac));
    }
    for target in [ROUTER_WAN, ip("192.0.2.50")] {
        assert_eq!(rig.give_arp(LAN, who_has(target, ip("192.0.2.10"))), []);
    }
    assert_eq!(rig.state_of(ip("192.0.2.10")), None);
}

#[test]
fn probes_and_senders_off_the_subnet_are_answered_but_not_learned() {
    let mut rig = Rig::new("");
    for sender in [Ipv4Addr::UNSPECIFIED, FAR, STRANGER] {
        only(rig.give_arp(LAN, who_has(ROUTER, sender)));
    }
    assert_eq!(rig.slow.stats().neighbors, 0);
}

#[test]
fn impossible_senders_are_not_believed() {
    let mut rig = Rig::new("");
    let plain = who_has(ROUTER, ip("192.0.2.9"));
    let macs = [MacAddr::BROADCAST, MacAddr([1, 0, 0x5e, 0, 0, 1]), MacAddr::ZERO];
    let senders = ["192.0.2.1", "192.0.2.255", "224.0.0.1", "127.0.0.1"];
    let by_mac = macs.map(|sender_mac| Arp { sender_mac, ..plain });
    for packet in by_mac.into_iter().chain(senders.map(|sender| who_has(ROUTER, ip(sender)))) {
        assert_eq!(rig.give_arp(LAN, packet), []);
    }
    assert_eq!((rig.dropped(DropReason::BadArp), rig.slow.stats().neighbors), (7, 0));
}

#[test]
fn packets_wait_for_one_request_and_leave_in_order() {
    let mut rig = Rig::new("");
    let request = only(rig.give_all(&[1, 2, 3].map(|id| numbered(id, STRANGER))));
    assert_eq!((request.interface, request.to()), (WAN, MacAddr::BROADCAST));
    assert_eq!(request.arp(), Arp { sender_mac: rig.mac(WAN), ..who_has(STRANGER, ROUTER_WAN) });
    assert_eq!(rig.state_of(STRANGER).unwrap(), "incomplete");
    let left: Vec<_> = rig.answer(&request).iter().map(|s| (s.to(), s.ip().id())).collect();
    assert_eq!(left, [1, 2, 3].map(|id| (mac_of(STRANGER), id)));
    assert_eq!((rig.packets().forwarded, rig.mac_in_fib(STRANGER)), (3, Some(mac_of(STRANGER))));
}

#[test]
fn a_full_queue_keeps_the_first_packet_and_the_latest() {
    let mut rig = Rig::new("[arp]\nqueue = 3");
    let request = only(rig.give_all(&(1..=9).map(|id| numbered(id, STRANGER)).collect::<Vec<_>>()));
    let ids: Vec<u16> = rig.answer(&request).iter().map(|sent| sent.ip().id()).collect();
    assert_eq!((ids, rig.dropped(DropReason::NeighborQueueFull)), (vec![1, 8, 9], 6));
}

#[test]
fn full_queue_memory_still_has_room_for_a_first_packet() {
    let mut rig = Rig::new("[arp]\nqueue = 1000\nqueue_memory = '128 KiB'");
    rig.give_all(&vec![udp_packet(from_host_to(ip("198.51.100.8")), 900); 200]);
    assert!(rig.dropped(DropReason::NeighborQueueFull) > 150);
    let request = only(rig.give(&udp_packet(from_host_to(STRANGER), 900)));
    only(rig.answer(&request));
}

#[test]
fn requests_are_paced_and_silence_ends_in_host_unreachable() {
    let mut rig = Rig::new("");
    let packet = numbered(1, STRANGER);
    only(rig.give(&packet));
    for _ in 0..2 {
        assert_eq!(rig.wait(0.75), []);
        assert_eq!(only(rig.wait(0.25)).arp().target, STRANGER);
    }
    let error = only(rig.wait(1.0));
    assert_eq!((error.kind(), error.icmp().body), ((3, 1), &packet[..]));
    assert_eq!(rig.dropped(DropReason::NeighborUnresolved), 1);
    assert_eq!(rig.slow.next_deadline(), Time::NEVER);
}

#[test]
fn an_old_entry_is_refreshed_without_a_gap_or_else_flushed() {
    let mut rig = resolved("[arp]\nlifetime = '20s'");
    assert_eq!(rig.wait(19.0), []);
    let probe = only(rig.wait(1.0));
    assert_eq!((probe.to(), rig.mac_in_fib(STRANGER)), (mac_of(STRANGER), Some(mac_of(STRANGER))));
    rig.answer(&probe);
    assert_eq!(rig.wait(19.0), []);
    let asked: Vec<MacAddr> = rig.wait(10.0).iter().map(Sent::to).collect();
    assert_eq!(asked, [mac_of(STRANGER), mac_of(STRANGER), MacAddr::BROADCAST]);
    assert_eq!((rig.mac_in_fib(STRANGER), rig.state_of(STRANGER)), (None, None));
}

#[test]
fn an_announcement_moves_a_learned_neighbour_but_not_a_static_one() {
    let mut rig = resolved("");
    let sender_mac = MacAddr([2; 6]);
    for address in [STRANGER, GATEWAY] {
        assert_eq!(rig.give_arp(WAN, Arp { sender_mac, ..who_has(address, address) }), []);
    }
    assert_eq!(rig.mac_in_fib(STRANGER), Some(sender_mac));
    assert_eq!(only(rig.give(&numbered(1, FAR))).to(), mac_of(GATEWAY));
    assert_eq!(rig.state_of(GATEWAY).unwrap(), "static");
}

#[test]
fn addresses_are_announced_twice_when_a_link_comes_up() {
    let mut rig = Rig::new("");
    assert_eq!(rig.wait(10.0), []);
    let announcement = only(rig.set_link(WAN, true));
    assert_eq!((announcement.arp().sender, announcement.arp().target), (ROUTER_WAN, ROUTER_WAN));
    assert_eq!(rig.wait(100.0), [announcement]);
    assert_eq!(rig.set_link(LAN, true).len(), 3);
}

#[test]
fn a_gateway_is_sought_ahead_of_traffic_and_recovers_from_failure() {
    let mut rig = Rig::new(&format!("[arp]\nannounce = false\n{VIA_STRANGER}"));
    assert_eq!(only(rig.set_link(WAN, true)).arp().target, STRANGER);
    assert_eq!(rig.wait(4.0).len(), 2);
    assert_eq!(rig.state_of(STRANGER).unwrap(), "failed");
    let retry = only(rig.wait(4.0));
    rig.answer(&retry);
    assert_eq!(rig.mac_in_fib(NOWHERE), Some(mac_of(STRANGER)));

    rig.wait(64.0);
    assert_eq!(rig.mac_in_fib(NOWHERE), None);
    let request = only(rig.give(&numbered(1, NOWHERE)));
    assert_eq!(only(rig.answer(&request)).ip().destination(), NOWHERE);
}

#[test]
fn a_silent_gateway_loses_its_share_of_a_multipath_route() {
    let both = "[[route]]\nprefix = '198.18.0.0/15'\nvia = ['198.51.100.2', '198.51.100.7']";
    let mut rig = Rig::new(both);
    rig.set_link(WAN, true);
    rig.wait(4.0);
    for host in 1..40 {
        assert_eq!(only(rig.give(&numbered(1, [198, 18, 0, host].into()))).to(), mac_of(GATEWAY));
    }
}

#[test]
fn the_table_is_bounded_and_overheard_entries_yield_to_wanted_ones() {
    let mut rig = resolved("[arp]\nmax_entries = 8");
    for host in 2..100 {
        only(rig.give_arp(LAN, who_has(ip("10.1.0.1"), [10, 1, 0, host].into())));
    }
    let request = only(rig.give(&numbered(1, ip("198.51.100.8"))));
    only(rig.answer(&request));
    assert_eq!(rig.slow.stats().neighbors, 8);
    assert_eq!(rig.mac_in_fib(ip("10.1.0.2")), None);
    assert!(rig.mac_in_fib(STRANGER).is_some());
}

#[test]
fn a_scan_is_bounded_and_spares_other_interfaces() {
    let mut rig = Rig::new("[arp]\nmax_pending = 10\n[icmp]\nredirects = false");
    let scan: Vec<_> = (2..200).map(|host| numbered(1, [10, 1, 0, host].into())).collect();
    assert_eq!(rig.give_all(&scan).len(), 10);
    assert_eq!(only(rig.give(&numbered(1, STRANGER))).arp().target, STRANGER);
}

#[test]
fn a_link_that_goes_down_loses_its_neighbours_and_their_packets() {
    let mut rig = resolved("");
    rig.give(&numbered(1, ip("198.51.100.8")));
    assert_eq!(only(rig.set_link(WAN, false)).kind(), (3, 1));
    assert_eq!(rig.slow.stats().neighbors, 0);
    assert_eq!(only(rig.give(&numbered(1, FAR))).kind(), (3, 0));
}

#[test]
fn forwarding_goes_on_while_the_routing_table_is_locked() {
    let mut rig = Rig::new("");
    let request = only(rig.give(&numbered(1, STRANGER)));
    rig.serves_rib = false;
    let routing = rig.routing.clone();
    let locked = routing.lock();
    only(rig.answer(&request));
    assert_eq!(only(rig.give(&numbered(2, STRANGER))).to(), mac_of(STRANGER));
    assert_eq!(rig.mac_in_fib(STRANGER), None);
    drop(locked);
    rig.serves_rib = true;
    rig.wait(0.1);
    assert_eq!(rig.mac_in_fib(STRANGER), Some(mac_of(STRANGER)));
}

#[test]
fn a_reload_keeps_what_was_learned_and_releases_packets_to_a_new_static_neighbour() {
    let mut rig = resolved("");
    rig.give(&numbered(1, ip("198.51.100.8")));
    let fixed = "[[neighbor]]\naddress = '198.51.100.8'\nmac = '02:02:02:02:02:02'";
    assert_eq!(only(rig.reload("", fixed)).to(), MacAddr([2; 6]));
    assert_eq!(rig.mac_in_fib(STRANGER), Some(mac_of(STRANGER)));
}

#[test]
fn a_3_mbit_link_maps_addresses_without_arp() {
    let port = "[[port]]\nname = 'alto'\ndriver = 'pcap'\nlink = 'experimental-ethernet'";
    let mut rig = Rig::new(&format!("{port}\naddress = '10.3.0.1/16'"));
    assert_eq!(rig.set_link(InterfaceId(2), true), []);
    assert_eq!(only(rig.give(&numbered(1, ip("10.3.4.42")))).to(), MacAddr([0, 0, 0, 0, 0, 42]));
    assert_eq!(only(rig.give(&numbered(1, ip("10.3.4.0")))).kind(), (3, 1));
}
