use super::*;
use crate::slow::tests::rig;

#[test]
fn solicitations_are_answered_for_the_links_own_addresses() {
    let mut rig = router("", "");
    let paired = documentation(7, 0);
    for target in [ROUTER, ROUTER_LINK_LOCAL, paired, ANYCAST] {
        let answer = only(rig.give6(&who_has(target, NEWCOMER)));
        let (target_mac, overrides) = (Some(rig.mac(LAN)), target != ANYCAST);
        let expected =
            Advertisement { target, target_mac, is_router: true, is_solicited: true, overrides };
        assert_eq!((answer.advertisement(), answer.to()), (expected, mac_of(NEWCOMER)));
        assert_eq!(answer.between(), (if overrides { target } else { ROUTER }, NEWCOMER));
    }
    for target in [ROUTER_WAN, HOST, documentation(7, 1)] {
        assert_eq!(rig.give6(&who_has(target, NEWCOMER)), []);
    }
    let defence = only(rig.give6(&who_has(ROUTER, NOBODY)));
    assert_eq!(
        (defence.between().1, defence.advertisement().is_solicited),
        (ipv6::ALL_NODES, false)
    );
}

#[test]
fn both_ends_of_a_127_are_hosts() {
    let mut rig =
        Rig::of("port = [{ name = 'lan', driver = 'pcap', address = '2001:db8:7::1/127' }]");
    let question = only(rig.give6(&echo(documentation(7, 0), documentation(7, 1), 0)));
    assert_eq!(only(rig.answer6(&question)).between().1, documentation(7, 0));
    assert_eq!(rig.give6(&who_has(documentation(7, 0), link_local(5))), []);
}

#[test]
fn invalid_discovery_messages_change_nothing() {
    let mut rig = router("", "");
    let sound = who_has(ROUTER, NEWCOMER);
    let changed = |at: usize, bytes: &[u8]| {
        let mut it = sound.clone();
        it[at..][..bytes.len()].copy_from_slice(bytes);
        let datagram = ipv6::Datagram::parse(&it).unwrap();
        let header =
            ipv6::Builder { hop_limit: it[7], ..header(datagram.source(), datagram.destination()) };
        icmpv6::datagram(header, Message::parse_quoted(datagram.payload()).unwrap())
    };
    let cases = [
        changed(ipv6::HOP_LIMIT_AT, &[254]),
        changed(ipv6::SOURCE_AT, &[0; 16]),
        changed(41, &[1]),
        changed(48, &[0xff]),
        changed(65, &[0]),
        changed(65, &[2]),
        changed(66, &[0x33]),
        is_at(NEWCOMER).datagram(NEWCOMER, ipv6::ALL_NODES),
        with_extension_headers(&sound, &[(ipv6::FRAGMENT, &[0, 0, 0, 0, 0, 0, 0, 9])]),
        with_extension_headers(&sound, &[(ipv6::FRAGMENT, &[0, 0, 0, 1, 0, 0, 0, 9])]),
    ];
    for datagram in cases {
        assert_eq!(rig.drop6(&datagram, DropReason::BadNd), []);
    }
    assert_eq!(rig.state_of(NEWCOMER), None);
}

#[test]
fn packets_wait_for_an_advertisement_or_earn_address_unreachable() {
    let mut rig = router("", "");
    let question = only(rig.give6(&udp(HOST, STRANGER, 1)));
    assert_eq!(
        (question.between().1, question.to().0[..3].to_vec()),
        (ipv6::solicited_node(STRANGER), vec![0x33, 0x33, 0xff])
    );
    assert_eq!(question.solicitation().source_mac, Some(rig.mac(WAN)));
    let sent = rig.wait(3.0);
    assert_eq!((sent.len(), sent[2].error6()), (3, (1, 3, 0)));
    let question =
        only([rig.give6(&udp(HOST, STRANGER, 1)), rig.give6(&udp(HOST, STRANGER, 2))].concat());
    let lengths: Vec<_> =
        rig.answer6(&question).iter().map(|it| it.ip6().payload().len()).collect();
    assert_eq!((lengths, rig.mac_in_fib(STRANGER)), (vec![9, 10], Some(mac_of(STRANGER))));
    assert_eq!((rig.slow.stats().nd_failures, rig.slow.stats().arp_requests_sent), (1, 0));
}

#[test]
fn only_a_solicited_advertisement_confirms_a_neighbour() {
    let mut rig = router("", "");
    let state = |rig: &Rig| (rig.state_of(NEWCOMER).unwrap(), rig.mac_in_fib(NEWCOMER).unwrap());
    let (mac, other) = (mac_of(NEWCOMER), MacAddr([2; 6]));
    rig.give6(&is_at(NEWCOMER).datagram(NEWCOMER, ROUTER));
    assert_eq!(rig.state_of(NEWCOMER), None);
    rig.give6(&who_has(ROUTER, NEWCOMER));
    assert_eq!(state(&rig), ("stale".into(), mac));
    let probe = only(rig.wait(5.0));
    assert_eq!((probe.to(), probe.between().1), (mac, NEWCOMER));
    rig.give6(&Advertisement { target_mac: None, ..is_at(NEWCOMER) }.datagram(NEWCOMER, ROUTER));
    assert_eq!(state(&rig), ("reachable".into(), mac));
    let moved = Advertisement { target_mac: Some(other), is_solicited: false, ..is_at(NEWCOMER) };
    rig.give6(&Advertisement { overrides: false, ..moved }.datagram(NEWCOMER, ipv6::ALL_NODES));
    assert_eq!(state(&rig), ("stale".into(), mac));
    rig.give6(&moved.datagram(NEWCOMER, ipv6::ALL_NODES));
    assert_eq!(state(&rig), ("stale".into(), other));
    // One that sends and does not hear is given up all the same.
    let asking = Solicitation { target: ROUTER, source_mac: Some(other), nonce: None };
    for _ in 0..8 {
        rig.give6(&asking.datagram(NEWCOMER, ROUTER));
        rig.wait(1.0);
    }
    assert_eq!((rig.state_of(NEWCOMER), rig.mac_in_fib(NEWCOMER)), (None, None));
}

#[test]
fn a_scan_of_a_64_keeps_out_neither_other_senders_nor_arp() {
    let mut rig =
        router("", "[arp]\nmax_pending = 32\n[[route]]\nprefix = '203.0.113.0/24'\nport = 'wan'");
    let scan = |host| udp(documentation(0xf0, host), documentation(2, host), 8);
    assert_eq!((100..2000).flat_map(|host| rig.give6(&scan(host))).count(), 32);
    assert_eq!(rig.slow.stats().neighbors, 32);
    let question = only(rig.give6(&udp(HOST, STRANGER, 8)));
    assert_eq!(only(rig.answer6(&question)).between(), (HOST, STRANGER));
    (100..200).for_each(|subnet| {
        _ = rig.give6(&udp(documentation(subnet, 1), documentation(2, 3000 + subnet), 8))
    });
    assert_eq!(
        only(rig.give(&rig::udp_packet(rig::from_host_to(rig::FAR), 8))).arp().target,
        rig::FAR
    );
    assert!(
        only(rig.give6_on(WAN, &who_has(ROUTER_WAN, documentation(2, 8))))
            .advertisement()
            .is_solicited
    );
    assert_eq!(rig.mac_in_fib(documentation(2, 8)), Some(mac_of(documentation(2, 8))));
}

#[test]
fn an_address_is_used_only_once_nobody_has_answered_its_probe() {
    let mut rig = router("", "");
    let probes =
        of_kind(ndp::NEIGHBOR_SOLICITATION, [rig.set_link(LAN, true), rig.wait(0.5)].concat());
    let mut targets: Vec<_> = probes.iter().map(|probe| probe.solicitation().target).collect();
    targets.sort();
    assert_eq!(targets, [ROUTER, documentation(7, 0), ROUTER_LINK_LOCAL]);
    for probe in &probes {
        assert_eq!((probe.between().0, rig.give_frame(LAN, &probe.frame)), (NOBODY, vec![]));
    }
    assert_eq!(rig.give6(&who_has(ROUTER, NEWCOMER)), []);
    assert_eq!(rig.drop6(&echo(HOST, ROUTER, 0), DropReason::AddressTentative), []);
    assert_eq!(of_kind(ndp::NEIGHBOR_ADVERTISEMENT, rig.wait(0.7)).len(), 3);
    assert_eq!(only(rig.give6(&echo(HOST, ROUTER, 0))).between(), (ROUTER, HOST));

    let mut unchecked = router("", "[nd]\ndad_transmits = 0");
    assert_eq!(of_kind(ndp::NEIGHBOR_SOLICITATION, unchecked.set_link(LAN, true)), []);
    assert_eq!(unchecked.give6(&echo(HOST, ROUTER, 0)).len(), 1);
}

#[test]
fn a_duplicate_is_shown_and_unused_until_its_rival_goes() {
    let defence =
        Advertisement { is_solicited: false, ..is_at(ROUTER) }.datagram(ROUTER, ipv6::ALL_NODES);
    for rival in [defence, who_has(ROUTER, NOBODY)] {
        let mut rig = router("", "");
        rig.set_link(LAN, true);
        rig.wait(0.5);
        rig.give6(&rival);
        rig.wait(5.0);
        assert_eq!(
            (rig.state_of(ROUTER).unwrap(), rig.slow.stats().duplicate_addresses),
            ("duplicate".into(), 1)
        );
        assert_eq!(rig.give6(&who_has(ROUTER, NEWCOMER)), []);
        assert_ne!(only(rig.give6(&udp(HOST, NOWHERE, 8))).between().0, ROUTER);
        rig.wait(6.5);
        assert_eq!((rig.state_of(ROUTER), rig.give6(&echo(HOST, ROUTER, 0)).len()), (None, 1));
    }
}

#[test]
fn a_reload_checks_only_the_addresses_that_it_adds() {
    let mut rig = router("", "");
    rig.bring_up();
    let renumbered = config("", "").replace("2001:db8:7::/127", "2001:db8:8::1/64");
    let sent = [rig.reload_to(&renumbered), rig.wait(0.5)].concat();
    assert_eq!(
        only(of_kind(ndp::NEIGHBOR_SOLICITATION, sent)).solicitation().target,
        documentation(8, 1)
    );
    assert_eq!(rig.give6(&echo(HOST, ROUTER, 0)).len(), 1);
}

#[test]
fn an_ipv6_gateway_is_resolved_ahead_of_its_traffic() {
    let mut rig = router("", "[[route]]\nprefix = '::/0'\nvia = 'fe80::3'\nport = 'lan'");
    let sent = of_kind(ndp::NEIGHBOR_SOLICITATION, [rig.bring_up(), rig.wait(0.9)].concat());
    let question = sent.into_iter().find(|it| it.between().0 != NOBODY).unwrap();
    rig.answer6(&question);
    assert_eq!(rig.mac_in_fib(NOWHERE), Some(mac_of(link_local(3))));
}

#[test]
fn an_interface_without_ipv6_neither_speaks_nor_hears_it() {
    let mut rig = Rig::new("");
    assert!([rig.bring_up(), rig.wait(700.0)].concat().iter().all(|it| it.frame[12] != 0x86));
    assert_eq!(rig.drop6(&who_has(ROUTER_LINK_LOCAL, HOST), DropReason::UnsupportedEtherType), []);
}
