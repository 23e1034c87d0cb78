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

fn linux_asks(rig: &mut Rig, packet: Arp, destination: MacAddr) -> Vec<Sent> {
    let (source, ether_type) = (packet.sender_mac, ethernet::TYPE_ARP);
    let frame = ethernet::Header { destination, source, ether_type }.frame(&packet.to_bytes());
    rig.slow.receive_from_host(rig.now, LAN, &frame, &mut rig.wires);
    rig.take()
}

#[test]
fn linux_resolves_its_own_subnet_on_the_link_and_the_rest_at_the_router() {
    let routed = "[[route]]\nprefix = '192.0.2.128/25'\nvia = '198.51.100.2'";
    let mut rig = Rig::with_lan("host_tap = 'lan-host'", routed);
    let (own, near) = (rig.mac(LAN), ip("192.0.2.7"));
    let asking = |target, sender| Arp { sender_mac: own, ..who_has(target, sender) };
    for request in [asking(near, ROUTER), asking(FAR, Ipv4Addr::UNSPECIFIED), asking(FAR, FAR)] {
        assert_eq!(only(linux_asks(&mut rig, request, MacAddr::BROADCAST)).arp(), request);
    }
    assert_eq!(given_to_linux(&mut rig), []);
    for target in [FAR, HOST, ip("192.0.2.200"), ip("192.0.0.8")] {
        assert_eq!(linux_asks(&mut rig, asking(target, ROUTER), MacAddr::BROADCAST), []);
        assert_eq!(only(given_to_linux(&mut rig)).arp(), asking(target, ROUTER).reply(own));
    }
}

#[test]
fn linux_hears_arp_but_only_the_router_answers() {
    let (mut rig, request) = (twinned(), who_has(ROUTER, ip("192.0.2.7")));
    let reply = only(rig.give_arp(LAN, request)).arp();
    assert_eq!(only(given_to_linux(&mut rig)).arp(), request);
    assert_eq!(linux_asks(&mut rig, reply, request.sender_mac), []);
}

#[test]
fn is_is_and_lldp_pass_between_a_link_and_its_tap_and_nothing_else_does() {
    let mut rig = twinned();
    let (destination, source) = (MacAddr([9, 0, 0x2b, 0, 0, 5]), mac_of(HOST));
    for (ether_type, passes) in [(46, true), (0x8870, true), (0x88cc, true), (0x86dd, false)] {
        let frame = ethernet::Header { destination, source, ether_type }.frame(&[0xfe, 0xfe, 3]);
        let expected =
            Vec::from_iter(passes.then(|| Sent { interface: LAN, frame: frame.clone() }));
        rig.give_frame(WAN, &frame);
        rig.give_frame(LAN, &frame);
        assert_eq!(given_to_linux(&mut rig), expected);
        rig.slow.receive_from_host(rig.now, LAN, &frame, &mut rig.wires);
        assert_eq!(rig.take(), expected);
    }
}

#[test]
fn a_lease_for_the_port_goes_to_linux_and_another_client_s_is_forwarded() {
    let mut rig = twinned();
    let offer = |client: MacAddr| {
        let udp = [&[0, 67, 0, 68][..], &[0; 32], &client.0, &[0; 200]].concat();
        from_host_to(FAR).build(&udp)
    };
    assert_eq!(only(rig.give(&offer(mac_of(FAR)))).interface, WAN);
    let ours = offer(rig.mac(LAN));
    assert_eq!(rig.give(&ours), []);
    assert_eq!(only(given_to_linux(&mut rig)).ip().bytes(), ours);
}
