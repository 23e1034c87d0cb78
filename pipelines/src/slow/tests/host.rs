use super::rig::*;

fn twinned() -> Rig {
    Rig::with_lan("host_tap = 'lan-host'", "")
}

fn given_to_linux(rig: &mut Rig) -> Vec<Sent> {
    std::mem::take(&mut rig.wires.to_linux)
}

fn linux_sends(rig: &mut Rig, datagram: &[u8]) -> Vec<Sent> {
    let frame = framed(rig.mac(LAN), datagram);
    rig.slow.receive_from_host(rig.now, LAN, &frame, &mut rig.wires);
    rig.take()
}

fn from_linux_to(destination: Ipv4Addr) -> Builder<'static> {
    Builder::new(ROUTER, destination, ipv4::UDP)
}

#[test]
fn linux_gets_local_traffic_whole_and_we_stay_silent() {
    let mut rig = twinned();
    let booting = Builder::new(Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST, ipv4::UDP);
    let packets = [
        Builder::new(HOST, ROUTER, ipv4::TCP).build(&[0; 20]),
        Builder::new(HOST, ip("224.0.0.5"), 89).build(&[0; 20]),
        udp_packet(booting, 300),
        udp_packet(Builder { options: &[7, 7, 4, 0, 0, 0, 0], ..from_host_to(ROUTER) }, 8),
        query(from_host_to(ROUTER), icmp::UNREACHABLE, &[0; 28]),
        query(from_host_to(ROUTER), icmp::ECHO_REPLY, &[]),
    ];
    for packet in packets {
        assert_eq!(rig.give(&packet), []);
        assert_eq!(only(given_to_linux(&mut rig)).ip().bytes(), packet);
    }
    let large = udp_packet(from_host_to(ROUTER), 5000);
    rig.give_all(&split(&large, 1500));
    assert_eq!(only(given_to_linux(&mut rig)).ip().bytes(), large);
    rig.wires.full = Some(LAN);
    rig.assert_silent_drop(&udp_packet(from_host_to(ROUTER), 8), DropReason::HostTapFull);
}

#[test]
fn linux_gets_nothing_that_it_could_answer_twice_or_forward() {
    let mut rig = twinned();
    only(rig.give(&query(from_host_to(ROUTER), icmp::ECHO, &[])));
    only(rig.give(&udp_packet(from_host_to(FAR), 8)));
    assert_eq!(only(rig.give(&udp_packet(from_host_to(ROUTER_WAN), 8))).kind(), (3, 3));
    assert_eq!(rig.give(&query(from_host_to(ROUTER), icmp::REDIRECT, &[0; 28])), []);
    assert_eq!(given_to_linux(&mut rig), []);
    assert_eq!(linux_sends(&mut rig, &udp_packet(from_host_to(FAR), 8)), []);
}

#[test]
fn a_host_tap_is_reached_through_a_port_that_has_none() {
    let mut rig = twinned();
    rig.give_at(WAN, rig.mac(WAN), &udp_packet(Builder::new(FAR, ROUTER, ipv4::UDP), 8));
    let given = only(given_to_linux(&mut rig));
    assert_eq!((given.interface, given.to()), (LAN, rig.mac(LAN)));
}

#[test]
fn what_linux_sends_is_routed_unchanged() {
    let mut rig = twinned();
    let cases = [
        (HOST, LAN, mac_of(HOST)),
        (FAR, WAN, mac_of(GATEWAY)),
        (ip("192.0.2.255"), LAN, MacAddr::BROADCAST),
        (Ipv4Addr::BROADCAST, LAN, MacAddr::BROADCAST),
        (ip("224.128.0.5"), LAN, MacAddr([1, 0, 0x5e, 0, 0, 5])),
    ];
    for (destination, interface, mac) in cases {
        let packet = udp_packet(Builder { ttl: 1, ..from_linux_to(destination) }, 8);
        let sent = only(linux_sends(&mut rig, &packet));
        assert_eq!((sent.interface, sent.to(), sent.ip().bytes()), (interface, mac, &packet[..]));
    }
    assert_eq!(linux_sends(&mut rig, &udp_packet(from_linux_to(FAR), 1200)).len(), 2);
    assert_eq!(rig.packets().generated, 6);
}

#[test]
fn linux_is_told_why_its_packet_could_not_leave() {
    let mut rig = twinned();
    let too_big = Builder { fragment: ipv4::DONT_FRAGMENT, ..from_linux_to(FAR) };
    for header in [from_linux_to(NOWHERE), too_big, from_linux_to(STRANGER)] {
        linux_sends(&mut rig, &udp_packet(header, 1200));
    }
    rig.wait(3.0);
    let kinds: Vec<_> = given_to_linux(&mut rig).iter().map(Sent::kind).collect();
    assert_eq!(kinds, [(3, 0), (3, 4), (3, 1)]);
}
