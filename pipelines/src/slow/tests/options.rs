use catenet_dataplane::test_frames::{ip_option, padded};

use super::rig::*;

const ROUTED: &str = "[ip]\nsource_route = true";
/// The rig's clock as a timestamp.
const NOW: [u8; 4] = 5000u32.to_be_bytes();
const EMPTY: [u8; 4] = [0; 4];

fn route(kind: u8, pointer: u8, hops: &[Ipv4Addr]) -> Vec<u8> {
    ip_option(kind, &[pointer], hops)
}

fn send(rig: &mut Rig, destination: Ipv4Addr, options: &[u8]) -> Sent {
    only(rig.give(&udp_packet(Builder { options, ..from_host_to(destination) }, 8)))
}

fn echo(rig: &mut Rig, options: &[u8]) -> Sent {
    only(rig.give(&query(Builder { options, ..from_host_to(ROUTER) }, icmp::ECHO, b"data")))
}

#[track_caller]
fn assert_becomes(rig: &mut Rig, before: Vec<u8>, after: Vec<u8>) {
    let sent = send(rig, FAR, &before);
    assert_eq!((sent.interface, sent.ip().ttl()), (WAN, 63));
    assert_eq!(sent.ip().options(), padded(after));
}

#[test]
fn security_stream_and_unknown_options_pass_untouched() {
    let mut rig = Rig::new("");
    let security = [130, 11, 0xd7, 0x88, 0, 0, 0, 0, 1, 2, 3];
    let options = [&security[..], &[1, 136, 4, 0, 9, 30, 2, 158, 3, 7, 0, 7, 1]].concat();
    assert_becomes(&mut rig, options.clone(), options.clone());
    assert_eq!(echo(&mut rig, &options).ip().options(), [0; 0]);
}

#[test]
fn reserved_bits_and_type_of_service_pass_untouched() {
    let header = Builder { tos: 0xff, fragment: 0x8000, options: &[1], ..from_host_to(FAR) };
    let sent = only(Rig::new("").give(&udp_packet(header, 8)));
    assert_eq!(sent.ip().bytes(), udp_packet(Builder { ttl: 63, ..header }, 8));
}

#[test]
fn record_route_takes_the_outgoing_address_while_it_has_room() {
    let mut rig = Rig::new("");
    let full = route(7, 12, &[HOST, ROUTER_WAN]);
    assert_becomes(&mut rig, route(7, 8, &[HOST, Ipv4Addr::UNSPECIFIED]), full.clone());
    assert_becomes(&mut rig, full.clone(), full);
}

#[test]
fn timestamps_follow_their_flag_and_count_overflow() {
    let mut rig = Rig::new("");
    let (wan, lan, far) = (ROUTER_WAN.octets(), ROUTER.octets(), FAR.octets());
    let cases = [
        (ip_option(68, &[5, 0], &[EMPTY, EMPTY]), ip_option(68, &[9, 0], &[NOW, EMPTY])),
        (ip_option(68, &[5, 1], &[EMPTY, EMPTY]), ip_option(68, &[13, 1], &[wan, NOW])),
        (ip_option(68, &[5, 3], &[lan, EMPTY]), ip_option(68, &[13, 3], &[lan, NOW])),
        (ip_option(68, &[5, 3], &[far, EMPTY]), ip_option(68, &[5, 3], &[far, EMPTY])),
        (ip_option(68, &[9, 0x20], &[EMPTY]), ip_option(68, &[9, 0x30], &[EMPTY])),
        (ip_option(68, &[13, 3], &[far, NOW]), ip_option(68, &[13, 3], &[far, NOW])),
    ];
    cases.into_iter().for_each(|(before, after)| assert_becomes(&mut rig, before, after));
}

#[test]
fn a_parameter_problem_points_at_the_faulty_byte() {
    let mut rig = Rig::new(ROUTED);
    let cases: [(&[u8], u8); 11] = [
        (&[1, 1, 1, 30], 23),
        (&[30, 1], 20),
        (&[1, 30, 4, 0], 21),
        (&[7, 2], 21),
        (&[7, 7, 3, 0, 0, 0, 0], 22),
        (&[7, 6, 4, 0, 0, 0], 22),
        (&[7, 3, 4, 7, 3, 4], 23),
        (&[131, 3, 4, 137, 3, 4], 23),
        (&[68, 4, 4, 0], 22),
        (&[68, 8, 5, 1, 0, 0, 0, 0], 22),
        (&[68, 4, 5, 0xf0], 23),
    ];
    for (options, pointer) in cases {
        for destination in [FAR, ROUTER] {
            let error = send(&mut rig, destination, options);
            assert_eq!((error.kind(), error.icmp().detail), ((12, 0), [pointer, 0, 0, 0]));
            assert_eq!(&error.icmp().body[20..][..options.len()], options);
        }
    }
    assert_eq!(send(&mut rig, ROUTER, &[131, 5, 4, 0, 0]).icmp().detail[0], 22);
    assert_eq!(send(&mut rig, FAR, &route(137, 4, &[FAR])).icmp().detail[0], 16);
}

#[test]
fn source_routes_are_refused_by_default() {
    let mut rig = Rig::new("");
    for (kind, destination) in [(131, ROUTER), (137, ROUTER), (131, FAR)] {
        let header = Builder { options: &route(kind, 4, &[GATEWAY]), ..from_host_to(destination) };
        rig.assert_silent_drop(&udp_packet(header, 8), DropReason::SourceRouteRefused);
    }
}

#[test]
fn a_source_route_is_followed_and_recorded() {
    let mut rig = Rig::new(ROUTED);
    let cases = [
        (route(131, 4, &[FAR]), FAR, route(131, 8, &[ROUTER_WAN])),
        (route(137, 4, &[GATEWAY, FAR]), GATEWAY, route(137, 8, &[ROUTER_WAN, FAR])),
        (route(131, 4, &[ROUTER, FAR]), FAR, route(131, 12, &[ROUTER, ROUTER_WAN])),
    ];
    for (before, destination, after) in cases {
        let sent = send(&mut rig, ROUTER, &before);
        assert_eq!((sent.ip().destination(), sent.ip().ttl()), (destination, 63));
        assert_eq!(sent.ip().options(), padded(after));
    }
    assert_becomes(&mut rig, route(131, 4, &[NOWHERE]), route(131, 4, &[NOWHERE]));
}

#[test]
fn a_source_route_that_cannot_be_followed_fails_with_code_5() {
    let mut rig = Rig::new(ROUTED);
    for options in [route(137, 4, &[FAR]), route(131, 4, &[NOWHERE])] {
        assert_eq!(send(&mut rig, ROUTER, &options).kind(), (3, 5));
    }
    let to_all =
        Builder { options: &route(131, 8, &[GATEWAY]), ..from_host_to(Ipv4Addr::BROADCAST) };
    rig.assert_silent_drop(&udp_packet(to_all, 8), DropReason::SourceRouteFailed);
    for next in ["127.0.0.1", "224.0.0.1", "198.51.100.255"].map(ip) {
        let header = Builder { options: &route(131, 4, &[next]), ..from_host_to(ROUTER) };
        assert_eq!(rig.give(&udp_packet(header, 8)), []);
    }
}

#[test]
fn replies_carry_on_the_record_and_the_timestamps() {
    let mut rig = Rig::new("");
    let none = Ipv4Addr::UNSPECIFIED;
    let asked = [route(7, 4, &[none; 3]), vec![1], ip_option(68, &[5, 0], &[EMPTY])].concat();
    let answered = [route(7, 12, &[ROUTER, ROUTER, none]), ip_option(68, &[9, 0], &[NOW])].concat();
    assert_eq!(echo(&mut rig, &asked).ip().options(), padded(answered.clone()));
    let header = Builder { options: &asked, ..from_host_to(ROUTER) };
    let reply = only(rig.give(&query(header, icmp::TIMESTAMP, &[0; 12])));
    assert_eq!(reply.ip().options(), padded(answered));
}

#[test]
fn replies_and_errors_retrace_a_source_route() {
    let mut rig = Rig::new(ROUTED);
    for travelled in [route(131, 12, &[FAR, GATEWAY]), route(131, 16, &[HOST, FAR, GATEWAY])] {
        for sent in [echo(&mut rig, &travelled), send(&mut rig, ROUTER, &travelled)] {
            assert_eq!((sent.interface, sent.ip().destination()), (WAN, GATEWAY));
            assert_eq!(sent.ip().options(), padded(route(131, 4, &[FAR, HOST])));
        }
    }
    let then_faulty = [route(131, 8, &[GATEWAY]), vec![7, 2]].concat();
    assert_eq!(send(&mut rig, ROUTER, &then_faulty).ip().destination(), GATEWAY);
    assert_eq!(send(&mut Rig::new(""), ROUTER, &then_faulty).ip().destination(), HOST);
    let failed = send(&mut rig, ROUTER, &route(137, 8, &[GATEWAY, FAR]));
    assert_eq!(
        (failed.kind(), failed.ip().options()),
        ((3, 5), &padded(route(137, 4, &[HOST]))[..])
    );
}

#[test]
fn a_source_route_may_end_at_another_address_of_the_router() {
    let reply = echo(&mut Rig::new(ROUTED), &route(137, 8, &[GATEWAY, ROUTER_WAN]));
    assert_eq!((reply.ip().source(), reply.ip().destination()), (ROUTER_WAN, GATEWAY));
    assert_eq!(reply.ip().options(), padded(route(137, 4, &[HOST])));
}
