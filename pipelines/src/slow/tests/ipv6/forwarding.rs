use catenet_dataplane::test_frames::{extension_headers, udp6_between};

use super::*;
use crate::slow::tests::rig;

fn expiring(source: Ipv6Addr) -> Vec<u8> {
    udp6(ipv6::Builder { hop_limit: 1, ..header(source, FAR) }, 8)
}

#[test]
fn only_the_hop_limit_of_a_transit_packet_changes() {
    let mut rig = router("reassemble = true", "");
    let marked = ipv6::Builder { traffic_class: 0xb9, flow_label: 0xabcde, ..header(HOST, FAR) };
    let chains: [Vec<(u8, &[u8])>; 6] = [
        vec![],
        vec![(ipv6::HOP_BY_HOP, &[0, 0, 0xde, 4, 0, 0, 0, 0])],
        vec![(ipv6::ROUTING, &[0, 0, 0, 9, 0, 0, 0, 0])],
        vec![(ipv6::FRAGMENT, &[0, 0, 0, 1, 0, 0, 0, 9])],
        vec![(ipv6::DESTINATION_OPTIONS, &[0, 200, 0, 0, 0, 0, 0, 0])],
        extension_headers(100),
    ];
    for chain in chains {
        let mut datagram = with_extension_headers(&udp6(marked, 8), &chain);
        let sent = only(rig.give6(&datagram));
        datagram[ipv6::HOP_LIMIT_AT] -= 1;
        assert_eq!(
            (sent.interface, sent.to(), sent.ip6().bytes()),
            (WAN, mac_of(GATEWAY), &*datagram)
        );
    }
}

#[test]
fn each_ipv6_failure_to_forward_has_its_message() {
    let mut rig = router("", "");
    let cases = [
        (udp(HOST, NOWHERE, 8), DropReason::NoRoute, (1, 0, 0), ROUTER),
        (udp(link_local(5), FAR, 8), DropReason::BeyondScope, (1, 2, 0), ROUTER_LINK_LOCAL),
        (udp(HOST, FAR, 1253), DropReason::FragmentationNeeded, (2, 0, 1300), ROUTER),
        (expiring(HOST), DropReason::TtlExpired, (3, 0, 0), ROUTER),
    ];
    rig.give6(&who_has(ROUTER, link_local(5)));
    for (datagram, reason, message, source) in cases {
        let error = only(rig.drop6(&datagram, reason));
        assert_eq!((error.error6(), error.ip6().source(), error.interface), (message, source, LAN));
        assert_eq!(error.icmp6().body, &datagram[..datagram.len().min(1232)]);
    }
    assert_eq!(only(rig.give6(&udp(HOST, FAR, 1252))).interface, WAN);
}

#[test]
fn scoped_addresses_are_never_forwarded() {
    let mut rig =
        router("", &format!("[[route]]\nprefix = '::/0'\nvia = '{GATEWAY}'\nport = 'wan'"));
    let [site, node] = ["ff05::2", "ff01::1"].map(|text| text.parse().unwrap());
    let cases = [
        (NOBODY, FAR, DropReason::MartianSource),
        (Ipv6Addr::LOCALHOST, FAR, DropReason::MartianSource),
        (ipv6::ALL_NODES, FAR, DropReason::MartianSource),
        (ROUTER_WAN, FAR, DropReason::MartianSource),
        (HOST, NOBODY, DropReason::MartianDestination),
        (HOST, Ipv6Addr::LOCALHOST, DropReason::MartianDestination),
        (HOST, node, DropReason::MartianDestination),
        (HOST, site, DropReason::Multicast),
        (HOST, GATEWAY, DropReason::BeyondScope),
    ];
    for (source, destination, reason) in cases {
        assert_eq!(rig.drop6(&udp(source, destination, 8), reason), []);
    }
    let broadcast = ipv6_frame(MacAddr::BROADCAST, mac_of(HOST), &udp(HOST, FAR, 8));
    assert_eq!(
        (rig.give_frame(LAN, &broadcast), rig.dropped(DropReason::LinkBroadcast)),
        (vec![], 1)
    );
}

#[test]
fn no_error_answers_an_error_but_one_answers_a_later_fragment() {
    let mut rig = router("", "");
    for kind in [icmpv6::UNREACHABLE, 100, ndp::REDIRECT] {
        let hidden =
            with_extension_headers(&icmp(header(HOST, NOWHERE), kind, 48), &extension_headers(2));
        assert_eq!(rig.drop6(&hidden, DropReason::NoRoute), []);
    }
    let later = [(ipv6::FRAGMENT, &[0, 0, 5, 0, 0, 0, 0, 9][..])];
    let big = with_extension_headers(&icmp(header(HOST, FAR), icmpv6::UNREACHABLE, 1400), &later);
    assert_eq!(only(rig.give6(&big)).error6(), (2, 0, 1300));
}

#[test]
fn packet_too_big_outlasts_the_limit_on_other_errors() {
    let mut rig = router("", "[icmp]\nerror_rate = 10");
    assert_eq!((0..100).flat_map(|_| rig.give6(&expiring(HOST))).count(), 10);
    assert_eq!(only(rig.give6(&udp(HOST, FAR, 1400))).error6(), (2, 0, 1300));
    rig.wait(0.1);
    assert_eq!((0..100).flat_map(|_| rig.give6(&expiring(HOST))).count(), 1);
    assert_eq!(rig.slow.stats().icmp_errors_limited, 189);
}

#[test]
fn an_error_comes_from_the_best_address_that_the_router_has() {
    let source_for = |lan_address: &str, more: &str, to: Ipv6Addr| {
        let mut rig = Rig::of(&format!(
            "neighbor = [{{ address = 'fe80::9', mac = '02:00:00:00:00:09', port = 'lan' }}]
             route = [{{ prefix = '{to}', via = 'fe80::9', port = 'lan' }}]
             port = [{{ name = 'lan', driver = 'pcap', ipv6 = true, address = {lan_address} }}]\n{more}"
        ));
        rig.give6(&udp(to, NOWHERE, 8)).first().map(|error| error.ip6().source().to_string())
    };
    let (both, unique_local) =
        ("['fd00:1::1/64', '2001:db8:1::1/64']", "fd00:9::9".parse().unwrap());
    let loopback = "loopback = [{ name = 'lo', address = '2001:db8:ffff::1/128' }]";
    assert_eq!(source_for(both, loopback, FAR).unwrap(), "2001:db8:1::1");
    assert_eq!(source_for(both, loopback, unique_local).unwrap(), "fd00:1::1");
    assert_eq!(source_for("[]", loopback, FAR).unwrap(), "2001:db8:ffff::1");
    assert_eq!(source_for("[]", "", FAR), None);
}

#[test]
fn errors_reach_the_server_that_has_the_flow() {
    let server = documentation(0xa, 1);
    let more = format!(
        "[ecmp]\nhash = 'ports'
         [[neighbor]]\naddress = '{NEWCOMER}'\nmac = '{}'
         [[route]]\nprefix = '{server}'\nvia = ['{HOST}', '{NEWCOMER}']",
        mac_of(NEWCOMER)
    );
    let (mut rig, mut servers) = (router("", &more), std::collections::BTreeSet::new());
    for port in 1000..1020 {
        let chosen =
            only(rig.give6_on(WAN, &udp6_between(header(FAR, server), [port, 443], &[]))).to();
        let answer = udp6_between(header(server, FAR), [443, port], &data(1400));
        assert_eq!(only(of_kind(icmpv6::PACKET_TOO_BIG, rig.give6(&answer))).to(), chosen);
        let too_big = icmpv6::Error::PacketTooBig { mtu: 1280 }.quoting(&answer[..100]);
        let from_afar = icmpv6::datagram(header(documentation(0xf0, 77), server), too_big);
        assert_eq!(only(rig.give6_on(WAN, &from_afar)).to(), chosen);
        servers.insert(chosen);
    }
    assert_eq!(servers.len(), 2);
}

#[test]
fn a_neighbour_is_redirected_to_its_destination_or_to_a_link_local_gateway() {
    let gateway = link_local(3);
    let more = format!(
        "[[neighbor]]\naddress = '{gateway}'\nmac = '{}'\nport = 'lan'
         [[route]]\nprefix = '2001:db8:a::/48'\nvia = '{gateway}'\nport = 'lan'
         [[route]]\nprefix = '2001:db8:b::/48'\nvia = '{NEWCOMER}'",
        mac_of(gateway)
    );
    let mut rig = router("", &more);
    rig.give6(&who_has(ROUTER, NEWCOMER));
    for (destination, target) in [(documentation(0xa, 1), gateway), (NEWCOMER, NEWCOMER)] {
        let [redirect, forwarded] = &rig.give6(&udp(HOST, destination, 1400))[..] else { panic!() };
        assert_eq!(
            (redirect.nd(), redirect.between()),
            (ndp::Message::Redirect, (ROUTER_LINK_LOCAL, HOST))
        );
        let fields =
            [&target.octets()[..], &destination.octets(), &[2, 1], &mac_of(target).0].concat();
        assert!(redirect.icmp6().body.starts_with(&fields) && redirect.ip6().bytes().len() == 1280);
        assert_eq!(forwarded.to(), mac_of(target));
    }
    for (source, subnet) in [(HOST, 0xb), (FAR, 0xa)] {
        assert_eq!(
            only(rig.give6(&udp(source, documentation(subnet, 1), 8))).ip6().source(),
            source
        );
    }
}

#[test]
fn an_ipv4_packet_waits_for_its_ipv6_gateway() {
    let more = "[[neighbor]]\naddress = '192.0.2.2'\nmac = '02:00:c0:00:02:02'
                [[route]]\nprefix = '203.0.113.0/24'\nvia = 'fe80::44'\nport = 'wan'";
    let (mut rig, packet) = (router("", more), rig::udp_packet(rig::from_host_to(rig::FAR), 8));
    assert_eq!(only(rig.give(&packet)).solicitation().target, link_local(0x44));
    assert_eq!(rig.wait(3.0).pop().unwrap().kind(), (3, 1));
    let question = only(rig.give(&packet));
    let sent = only(rig.answer6(&question));
    assert_eq!((sent.to(), sent.ip().destination()), (mac_of(link_local(0x44)), rig::FAR));
    assert_eq!(rig.mac_in_fib(rig::FAR), Some(sent.to()));
}
