use catenet_dataplane::fragment::split6;
use catenet_dataplane::test_frames::extension_headers;

use super::*;
use crate::slow::Probe;

fn fragments(datagram: &[u8], mtu: usize) -> Vec<Vec<u8>> {
    split6(ipv6::Datagram::parse(datagram).unwrap(), mtu, 9)
}

#[test]
fn echo_is_answered_from_the_address_asked_or_else_a_unicast_one() {
    let mut rig = router("", "");
    rig.give6(&who_has(ROUTER, link_local(5)));
    let cases = [
        (HOST, ROUTER, ROUTER),
        (HOST, ROUTER_WAN, ROUTER_WAN),
        (HOST, ANYCAST, ROUTER),
        (HOST, ROUTER_LINK_LOCAL, ROUTER_LINK_LOCAL),
        (HOST, ipv6::ALL_ROUTERS, ROUTER),
        (link_local(5), ipv6::ALL_NODES, ROUTER_LINK_LOCAL),
    ];
    for (asker, asked, own) in cases {
        let reply = only(rig.give6(&echo(asker, asked, 33)));
        assert_eq!(reply.icmp6(), Message::query(icmpv6::ECHO_REPLY, 7, 9, &data(33)));
        assert_eq!((reply.between(), reply.to()), ((own, asker), mac_of(asker)));
    }
    assert_eq!(rig.give6_on(WAN, &echo(GATEWAY, ROUTER_LINK_LOCAL, 0)), []);
    assert_eq!(router("", "[icmp]\necho = false").give6(&echo(HOST, ROUTER, 0)), []);
}

#[test]
fn what_is_not_served_is_refused_unless_it_is_damaged() {
    let mut rig = router("", "");
    let error = only(rig.drop6(&udp(HOST, ROUTER_WAN, 8), DropReason::PortUnreachable));
    assert_eq!((error.error6(), error.ip6().source()), ((1, 4, 0), ROUTER_WAN));
    let unknown = ipv6::Builder::new(HOST, ROUTER, 253).build(&[0; 8]);
    let unknown = with_extension_headers(&unknown, &extension_headers(1));
    assert_eq!(only(rig.drop6(&unknown, DropReason::ProtocolUnreachable)).error6(), (4, 1, 40));
    let mut unchecked = udp(HOST, ROUTER, 8);
    unchecked[46..48].fill(0);
    assert_eq!(rig.drop6(&unchecked, DropReason::BadUdp), []);
    let mut damaged = echo(HOST, ROUTER, 8);
    damaged[50] ^= 1;
    assert_eq!(rig.drop6(&damaged, DropReason::BadIcmp), []);
}

#[test]
fn extension_headers_for_the_router_are_processed_in_order() {
    use DropReason::{BadExtensionHeader, BadOption, SourceRouteRefused};
    let mut rig = router("", "");
    let option = |kind| [0, 0, 0, kind, 3, 0, 0, 0];
    let with = |to, headers: &[(u8, &[u8])]| with_extension_headers(&echo(HOST, to, 8), headers);
    let harmless: [(u8, &[u8]); 3] = [
        (ipv6::HOP_BY_HOP, &option(0x1e)),
        (ipv6::ROUTING, &[0, 0, 0, 0, 0, 0, 0, 0]),
        (ipv6::FRAGMENT, &[0, 0, 0, 0, 0, 0, 0, 9]),
    ];
    assert_eq!(only(rig.give6(&with(ROUTER, &harmless))).icmp6().kind, icmpv6::ECHO_REPLY);
    let options = |to, kind| with(to, &[(ipv6::DESTINATION_OPTIONS, &option(kind))]);
    let route = [&[0, 2, 0, 1, 0, 0, 0, 0][..], &FAR.octets()].concat();
    let cases = [
        (options(ROUTER, 0x5e), BadOption, None),
        (options(ROUTER, 0xde), BadOption, Some((4, 2, 43))),
        (options(ipv6::ALL_NODES, 0x9e), BadOption, Some((4, 2, 43))),
        (options(ipv6::ALL_NODES, 0xde), BadOption, None),
        (with(ROUTER, &[(ipv6::HOP_BY_HOP, &[0, 0, 1, 5, 0, 0, 0, 0])]), BadOption, None),
        (with(ROUTER, &[(ipv6::ROUTING, &route)]), SourceRouteRefused, Some((4, 0, 42))),
        (with(ROUTER, &[harmless[1], harmless[0]]), BadExtensionHeader, Some((4, 1, 40))),
        (with(ROUTER, &extension_headers(13)), BadExtensionHeader, None),
    ];
    for (datagram, reason, error) in cases {
        assert_eq!(rig.drop6(&datagram, reason).first().map(Sent::error6), error);
    }
}

#[test]
fn a_large_echo_is_reassembled_and_its_reply_fragmented() {
    let mut rig = router("", "");
    let pieces = fragments(&echo(FAR, ROUTER, 65_000), 1280);
    let mut ids = Vec::new();
    for _ in 0..2 {
        let sent: Vec<_> = pieces.iter().rev().flat_map(|piece| rig.give6_on(WAN, piece)).collect();
        assert!(sent.iter().all(|piece| piece.ip6().bytes().len() <= 1300));
        let reply: Vec<u8> =
            sent.iter().flat_map(|piece| &piece.ip6().payload()[8..]).copied().collect();
        assert_eq!(icmpv6::parse(ROUTER, FAR, &reply).unwrap().body, data(65_000));
        ids.push(sent[0].ip6().upper_layer().unwrap().fragment.unwrap().id);
    }
    assert!(ids[0].abs_diff(ids[1]) > 1);
    assert_eq!(rig.packets().local, 2 * pieces.len() as u64);
}

#[test]
fn faulty_fragments_are_reported_and_a_missing_one_times_out() {
    let mut rig = router("", "");
    let piece = |offset, more, next_header, len| {
        let fragment = ipv6::Fragment { next_header, offset, more, id: 1 }.to_bytes();
        ipv6::Builder::new(HOST, ROUTER, ipv6::FRAGMENT)
            .build(&[&fragment, &vec![0; len][..]].concat())
    };
    let cases = [
        (piece(8, true, ipv4::UDP, 12), (4, 0, 4)),
        (piece(65_528, false, ipv4::UDP, 8), (4, 0, 42)),
        (piece(0, true, ipv4::TCP, 16), (4, 3, 0)),
        (piece(0, true, ipv6::DESTINATION_OPTIONS, 8), (4, 3, 0)),
    ];
    for (datagram, error) in cases {
        assert_eq!(only(rig.drop6(&datagram, DropReason::BadFragment)).error6(), error);
    }
    let pieces = fragments(&echo(HOST, ROUTER, 3000), 1280);
    assert_eq!([rig.give6(&pieces[1]), rig.wait(61.0)].concat(), []);
    assert_eq!([rig.give6(&pieces[0]), rig.give6(&pieces[1])].concat(), []);
    let atomic = with_extension_headers(
        &echo(HOST, ROUTER, 8),
        &[(ipv6::FRAGMENT, &[0, 0, 0, 0, 0, 0, 0, 9])],
    );
    assert_eq!(only(rig.give6(&atomic)).icmp6().kind, icmpv6::ECHO_REPLY);
    assert_eq!(only(rig.wait(61.0)).error6(), (3, 1, 0));
    assert_eq!(rig.dropped(DropReason::ReassemblyTimeout), 3);
}

#[test]
fn an_ipv6_ping_gets_its_reply_or_its_error() {
    let mut rig = router("", "");
    let ping = |rig: &mut Rig, destination: Ipv6Addr, zone| {
        let (destination, identifier, sequence) = (destination.into(), 7, 9);
        let probe = Probe {
            destination,
            zone,
            source: None,
            identifier,
            sequence,
            size: 8,
            ttl: 5,
            dont_fragment: false,
        };
        rig.slow.ping(rig.now, &probe, &mut rig.wires).map(|()| rig.take())
    };
    let request = only(ping(&mut rig, GATEWAY, Some(WAN)).unwrap());
    assert_eq!((request.to(), request.ip6().hop_limit()), (mac_of(GATEWAY), 5));
    rig.give6_on(WAN, &icmp(header(GATEWAY, request.ip6().source()), icmpv6::ECHO_REPLY, 8));
    let request = only(ping(&mut rig, FAR, None).unwrap());
    let error = icmpv6::Error::PacketTooBig { mtu: 1280 }.quoting(request.ip6().bytes());
    rig.give6_on(WAN, &icmpv6::datagram(header(GATEWAY, ROUTER_WAN), error));
    assert_eq!(only(ping(&mut rig, STRANGER, None).unwrap()).ip6().source(), ROUTER_WAN);
    rig.wait(3.0);
    ping(&mut rig, ROUTER, None).unwrap();
    let errors: Vec<_> = rig.slow.ping_answers(7).into_iter().map(|answer| answer.error).collect();
    let expected = [None, Some("packet too big (MTU 1280)"), Some("address unreachable"), None];
    assert_eq!(errors, expected.map(|error| error.map(str::to_owned)));
    assert!(ping(&mut rig, GATEWAY, None).unwrap_err().contains("%PORT"));
    assert!(ping(&mut rig, NOWHERE, None).unwrap_err().contains("no route"));
}
