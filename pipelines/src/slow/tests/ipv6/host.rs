use catenet_dataplane::fragment::split6;

use super::*;

const OSPF_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 5);

fn with_tap() -> Rig {
    router("host_tap = 'lan-host'", "")
}

impl Rig {
    fn heard_by_linux(&mut self) -> Vec<Sent> {
        std::mem::take(&mut self.wires.to_linux)
    }

    fn send_from_linux(&mut self, to: MacAddr, datagram: &[u8]) -> Vec<Sent> {
        let frame = ipv6_frame(to, self.mac(LAN), datagram);
        self.slow.receive_from_host(self.now, LAN, &frame, &mut self.wires);
        self.take()
    }
}

#[test]
fn linux_gets_its_ipv6_whole_and_nothing_that_the_router_answers() {
    let mut rig = with_tap();
    let large = udp(HOST, ROUTER, 3000);
    for piece in split6(ipv6::Datagram::parse(&large).unwrap(), 1280, 1) {
        assert_eq!(rig.give6(&piece), []);
    }
    assert_eq!(only(rig.heard_by_linux()).ip6().bytes(), large);
    let for_linux = [
        udp(link_local(5), ROUTER_LINK_LOCAL, 8),
        ipv6::Builder::new(link_local(5), OSPF_ROUTERS, 89).build(&[0; 16]),
        icmp(header(FAR, ROUTER), icmpv6::PACKET_TOO_BIG, 48),
        is_at(NEWCOMER).datagram(NEWCOMER, ROUTER),
    ];
    for datagram in for_linux {
        assert_eq!(rig.give6(&datagram), []);
        assert_eq!(only(rig.heard_by_linux()).ip6().bytes(), datagram);
    }
    for datagram in [
        echo(HOST, ROUTER, 0),
        who_has(ROUTER, HOST),
        udp(HOST, ANYCAST, 0),
        udp(HOST, ROUTER_WAN, 0),
    ] {
        assert_eq!((rig.give6(&datagram).len(), rig.heard_by_linux()), (1, vec![]));
    }
}

#[test]
fn linux_resolves_its_link_and_is_given_its_own_mac_address_for_the_rest() {
    let mut rig = with_tap();
    let group = |target| ipv6::multicast_mac(ipv6::solicited_node(target));
    for (target, source) in [(NEWCOMER, ROUTER), (link_local(5), ROUTER_LINK_LOCAL), (FAR, NOBODY)]
    {
        let question = who_has(target, source);
        assert_eq!(only(rig.send_from_linux(group(target), &question)).ip6().bytes(), question);
    }
    for (target, mac) in [(FAR, rig.mac(LAN)), (STRANGER, rig.mac(LAN)), (HOST, mac_of(HOST))] {
        assert_eq!(rig.send_from_linux(group(target), &who_has(target, ROUTER)), []);
        assert_eq!(only(rig.heard_by_linux()).advertisement().target_mac, Some(mac));
    }
}

#[test]
fn the_ipv6_that_linux_sends_is_routed_unchanged_or_refused() {
    let (mut rig, datagram) = (with_tap(), udp(ROUTER, FAR, 8));
    let own = rig.mac(LAN);
    let sent = only(rig.send_from_linux(own, &datagram));
    assert_eq!((sent.interface, sent.to(), sent.ip6().bytes()), (WAN, mac_of(GATEWAY), &*datagram));
    let hello = ipv6::Builder::new(ROUTER_LINK_LOCAL, OSPF_ROUTERS, 89).build(&[0; 16]);
    assert_eq!(only(rig.send_from_linux(ipv6::multicast_mac(OSPF_ROUTERS), &hello)).interface, LAN);
    assert_eq!(rig.send_from_linux(own, &udp(HOST, FAR, 8)), []);
    assert_eq!(rig.send_from_linux(own, &udp(ROUTER, FAR, 1400)), []);
    assert_eq!(rig.send_from_linux(own, &udp(ROUTER, NOWHERE, 8)), []);
    rig.send_from_linux(own, &udp(ROUTER, STRANGER, 8));
    rig.wait(3.0);
    let errors = Vec::from_iter(rig.heard_by_linux().iter().map(Sent::error6));
    assert_eq!(errors, [(2, 0, 1300), (1, 0, 0), (1, 3, 0)]);
    assert_eq!(rig.slow.stats().host_tap_discards, 3);
}
