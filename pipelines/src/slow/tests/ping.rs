use super::rig::*;
use crate::slow::Probe;

fn probe(destination: Ipv4Addr) -> Probe {
    let (identifier, sequence) = (7, 9);
    Probe {
        destination: destination.into(),
        zone: None,
        source: None,
        identifier,
        sequence,
        size: 56,
        ttl: 5,
        dont_fragment: false,
    }
}

fn ping(rig: &mut Rig, probe: Probe) -> Result<Vec<Sent>, String> {
    rig.slow.ping(rig.now, &probe, &mut rig.wires).map(|()| rig.take())
}

#[test]
fn a_reply_is_matched_to_its_request_and_kept_from_linux() {
    let mut rig = Rig::with_lan("host_tap = 'lan-host'", "");
    let request = only(ping(&mut rig, probe(HOST)).unwrap());
    assert_eq!((request.kind(), request.ip().source(), request.ip().ttl()), ((8, 0), ROUTER, 5));
    rig.wait(0.25);
    rig.give(&query(from_host_to(ROUTER), icmp::ECHO_REPLY, request.icmp().body));
    rig.give(&query(Builder::new(FAR, ROUTER, ipv4::ICMP), icmp::ECHO_REPLY, &[]));
    let answer = only(rig.slow.ping_answers(7));
    assert_eq!(
        (answer.from, answer.sequence, answer.bytes, answer.error),
        (HOST.into(), 9, 64, None)
    );
    assert_eq!(answer.round_trip, Duration::from_millis(250));
    assert_eq!(only(rig.wires.to_linux.clone()).ip().source(), FAR);
}

#[test]
fn errors_from_afar_and_from_arp_are_answers() {
    let mut rig = Rig::new("");
    let request = only(ping(&mut rig, probe(FAR)).unwrap());
    let error = icmp::Error::TtlExceeded.quoting(&request.ip().bytes()[..28]).to_bytes();
    rig.give(&Builder::new(GATEWAY, ROUTER_WAN, ipv4::ICMP).build(&error));
    let answer = only(rig.slow.ping_answers(7));
    assert_eq!((answer.from, &*answer.error.unwrap()), (GATEWAY.into(), "time to live exceeded"));
    ping(&mut rig, probe(STRANGER)).unwrap();
    rig.wait(3.0);
    assert_eq!(only(rig.slow.ping_answers(7)).error.unwrap(), "host unreachable");
}

#[test]
fn the_router_answers_itself_without_sending() {
    let mut rig = Rig::new("");
    assert_eq!(ping(&mut rig, probe(ROUTER_WAN)).unwrap(), []);
    assert_eq!(only(rig.slow.ping_answers(7)).from, ROUTER_WAN);
}

#[test]
fn a_ping_that_cannot_leave_says_why() {
    let mut rig = Rig::new("");
    let cases = [
        (probe(NOWHERE), "no route to 198.18.0.1"),
        (probe(ip("192.0.2.255")), "not the address of a single host"),
        (Probe { source: Some(HOST.into()), ..probe(FAR) }, "not one of the router's addresses"),
        (Probe { size: 65_508, ..probe(FAR) }, "at most 65507"),
        (Probe { ttl: 0, ..probe(FAR) }, "at least 1"),
        (Probe { size: 973, dont_fragment: true, ..probe(FAR) }, "MTU of wan, which is 1000"),
    ];
    for (probe, cause) in cases {
        let message = ping(&mut rig, probe).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}
