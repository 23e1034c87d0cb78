use super::rig::*;

const BROADCASTS: [&str; 3] = ["255.255.255.255", "192.0.2.255", "224.0.0.1"];

fn ask(rig: &mut Rig, destination: Ipv4Addr, kind: u8, body: &[u8]) -> Vec<Sent> {
    rig.give(&query(from_host_to(destination), kind, body))
}

#[test]
fn an_echo_reply_has_the_requests_data_service_and_address() {
    let mut rig = Rig::new("");
    for own in [ROUTER, ROUTER_WAN, ip("10.2.0.0")] {
        let header = Builder { tos: 0xb8, ttl: 0, ..from_host_to(own) };
        let reply = only(rig.give(&query(header, icmp::ECHO, b"odd")));
        assert_eq!(reply.icmp(), Message::query(icmp::ECHO_REPLY, 7, 9, b"odd"));
        assert_eq!((reply.ip().source(), reply.ip().tos(), reply.ip().ttl()), (own, 0xb8, 64));
    }
    assert_eq!((rig.packets().local, rig.packets().generated), (3, 3));
    rig.reload("", "[icmp]\necho = false");
    assert_eq!(ask(&mut rig, ROUTER, icmp::ECHO, &[]), []);
}

#[test]
fn both_addresses_of_a_31_are_hosts() {
    let mut rig = Rig::new("");
    let header = Builder::new(ip("10.2.0.1"), ip("10.2.0.0"), ipv4::ICMP);
    let request = only(rig.give(&query(header, icmp::ECHO, &[])));
    assert_eq!(request.arp().sender, ip("10.2.0.0"));
    assert_eq!(only(rig.answer(&request)).ip().destination(), ip("10.2.0.1"));
}

#[test]
fn broadcast_queries_are_answered_only_when_switched_on() {
    let mut rig = Rig::new("");
    for destination in BROADCASTS.map(ip) {
        assert_eq!(ask(&mut rig, destination, icmp::ECHO, &[]), []);
        assert_eq!(ask(&mut rig, destination, icmp::TIMESTAMP, &[0; 12]), []);
    }
    assert_eq!(rig.packets().local, 6);
    rig.reload("", "[icmp]\nanswer_broadcasts = true\n[ip]\nzero_broadcast = true");
    for destination in BROADCASTS.into_iter().chain(["0.0.0.0", "192.0.2.0"]).map(ip) {
        assert_eq!(only(ask(&mut rig, destination, icmp::ECHO, &[])).ip().source(), ROUTER);
    }
    assert_eq!(
        only(ask(&mut rig, ip("10.1.255.255"), icmp::ECHO, &[])).ip().source(),
        ip("10.1.0.1")
    );
}

#[test]
fn timestamps_are_milliseconds_since_midnight() {
    let mut rig = Rig::new("");
    rig.wait(86_400.25);
    let reply = only(ask(&mut rig, ROUTER_WAN, icmp::TIMESTAMP, &[1; 12]));
    let times = [0x0101_0101, 5250, 5250].map(u32::to_be_bytes);
    assert_eq!(reply.icmp(), Message::query(icmp::TIMESTAMP_REPLY, 7, 9, times.as_flattened()));
    assert_eq!(reply.ip().source(), ROUTER_WAN);
}

#[test]
fn information_requests_are_answered_only_when_switched_on() {
    let mut rig = Rig::new("");
    let on_network_zero =
        query(Builder::new(ip("0.0.0.9"), ip("0.0.0.0"), 1), icmp::INFORMATION, &[]);
    assert_eq!(ask(&mut rig, ROUTER, icmp::INFORMATION, &[]), []);
    rig.assert_silent_drop(&on_network_zero, DropReason::MartianSource);
    rig.reload("", "[icmp]\ninformation = true");
    assert_eq!(only(ask(&mut rig, ROUTER, icmp::INFORMATION, &[])).kind(), (16, 0));
    let reply = only(rig.give(&on_network_zero));
    assert_eq!((reply.kind(), reply.to()), ((16, 0), mac_of(HOST)));
    assert_eq!((reply.ip().source(), reply.ip().destination()), (ROUTER, ip("192.0.2.9")));
}

#[test]
fn address_masks_are_given_only_when_switched_on() {
    let mut rig = Rig::new("");
    assert_eq!(ask(&mut rig, ROUTER, icmp::ADDRESS_MASK, &[0; 4]), []);
    rig.reload("", "[icmp]\naddress_mask = true");
    for (asked, mask) in [("255.255.255.255", [255, 255, 255, 0]), ("10.1.0.1", [255, 255, 0, 0])] {
        let reply = only(ask(&mut rig, ip(asked), icmp::ADDRESS_MASK, &[0; 4]));
        assert_eq!(reply.icmp(), Message::query(icmp::ADDRESS_MASK_REPLY, 7, 9, &mask));
    }
    let booting = Builder::new(Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST, ipv4::ICMP);
    let request = query(booting, icmp::ADDRESS_MASK, &[0; 4]);
    let reply = only(rig.give_at(WAN, MacAddr::BROADCAST, &request));
    assert_eq!((reply.to(), reply.ip().destination()), (MacAddr::BROADCAST, ip("198.51.100.255")));
    assert_eq!(rig.give_at(LAN, MacAddr::BROADCAST, &request), [], "the LAN's masks differ");
}

#[test]
fn damaged_and_unknown_icmp_gets_no_answer() {
    let mut rig = Rig::new("");
    let mut damaged = query(from_host_to(ROUTER), icmp::ECHO, b"data");
    damaged[30] ^= 1;
    let short = Builder::new(HOST, ROUTER, ipv4::ICMP).build(&[8, 0, 0xf7, 0xff]);
    for packet in [damaged, short, query(from_host_to(ROUTER), icmp::TIMESTAMP, &[0; 8])] {
        rig.assert_silent_drop(&packet, DropReason::BadIcmp);
    }
    assert_eq!(ask(&mut rig, ROUTER, 200, &[]), []);
}

#[test]
fn unserved_protocols_and_ports_are_unreachable() {
    let mut rig = Rig::new("");
    for protocol in [ipv4::TCP, ipv4::EGP, 253] {
        let packet = Builder::new(HOST, ROUTER, protocol).build(&[0; 20]);
        assert_eq!(only(rig.give(&packet)).kind(), (3, 2));
    }
    assert_eq!(only(rig.give(&udp_packet(from_host_to(ROUTER), 5))).kind(), (3, 3));
    let broadcast = udp_packet(from_host_to(Ipv4Addr::BROADCAST), 5);
    rig.assert_silent_drop(&broadcast, DropReason::PortUnreachable);
}

#[test]
fn udp_lengths_and_checksums_are_checked() {
    let mut rig = Rig::new("");
    let changed = |at: usize, bytes: [u8; 2]| {
        let mut packet = udp_packet(from_host_to(ROUTER), 5);
        packet[at..at + 2].copy_from_slice(&bytes);
        packet
    };
    let headless = from_host_to(ROUTER).build(&[0; 7]);
    for packet in [changed(28, [9, 9]), changed(24, [0, 14]), changed(24, [0, 7]), headless] {
        rig.assert_silent_drop(&packet, DropReason::BadUdp);
    }
    assert_eq!(only(rig.give(&changed(26, [0, 0]))).kind(), (3, 3));
}
