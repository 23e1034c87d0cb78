use catenet_dataplane::DropReason::{self, *};

use super::*;
use crate::bgp::testing::hex;
use crate::pup::{Kind, Notice};

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(1000 + seconds)
}

/// Interface `n` is on network `n`.
fn attachments(networks: &[u8], host: u8) -> Vec<Attachment> {
    let on = |&network: &u8| Attachment {
        interface: InterfaceId(network.into()),
        name: format!("net{network}"),
        network,
        host,
    };
    networks.iter().map(on).collect()
}

/// Host 1 on networks 3 and 4, with a static route to network 9 through 4.2.
fn gateway() -> Gateway {
    let mut gateway = Gateway::default();
    let route = StaticRoute { network: 9, via: (4, 2), hops: 1 };
    gateway.configure(at(0), attachments(&[3, 4], 1), vec![route]);
    gateway.tick(at(0), &mut Vec::new());
    gateway
}

fn pup(kind: Kind, source: &str, destination: &str, contents: &[u8]) -> Pup {
    Pup::new(kind, 77, source.parse().unwrap(), destination.parse().unwrap(), contents.to_vec())
}

fn data(source: &str, destination: &str) -> Pup {
    pup(Kind::DATA, source, destination, b"odd")
}

fn after_hops(pup: &Pup, hops: u8) -> Vec<u8> {
    (0..hops).fold(pup.encode(), |bytes, _| Pup::parse(&bytes).unwrap().relayed(&bytes).unwrap())
}

fn damaged(pup: &Pup) -> Vec<u8> {
    let mut bytes = pup.encode();
    *bytes.last_mut().unwrap() ^= 1;
    bytes
}

fn from(network: u8, sender: u8) -> Arrival {
    Arrival { interface: InterfaceId(network.into()), sender, broadcast: false }
}

fn to(network: u8, host: u8, bytes: Vec<u8>) -> Transmit {
    Transmit { interface: InterfaceId(network.into()), host, bytes }
}

fn hear(link: Arrival, bytes: &[u8]) -> (Fate, Vec<Transmit>) {
    let mut out = Vec::new();
    (gateway().receive(at(0), link, bytes, &mut out), out)
}

/// Why the Pup is dropped, and the code of the Error Pup about it.
fn refusal(link: Arrival, bytes: &[u8]) -> (DropReason, Option<u16>) {
    let (Fate::Dropped(reason), out) = hear(link, bytes) else { panic!("not dropped") };
    let code =
        |sent: &Transmit| Notice::parse_error(&Pup::parse(&sent.bytes).unwrap()).unwrap().1.code;
    (reason, out.first().map(code))
}

fn offer(gateway: &mut Gateway, seconds: u64, host: u8, entry: [u8; 4]) {
    let response = pup(Kind::GATEWAY_RESPONSE, &format!("4.{host}.2"), "4.0.2", &entry);
    let link = Arrival { broadcast: true, ..from(4, host) };
    let fate = gateway.receive(at(seconds), link, &response.encode(), &mut Vec::new());
    assert_eq!(fate, Fate::Local);
}

fn next_host(gateway: &Gateway, network: u8) -> Option<u8> {
    gateway.table.next_hop(network, 99).map(|(_, host)| host)
}

/// The contents of the announcement on network 3.
fn announced(gateway: &mut Gateway, seconds: u64) -> Vec<u8> {
    let mut out = Vec::new();
    gateway.tick(at(seconds), &mut out);
    out.first().map(|sent| Pup::parse(&sent.bytes).unwrap().contents).unwrap_or_default()
}

#[test]
fn a_pup_goes_to_its_host_or_to_the_next_gateway() {
    for (destination, host) in [("4.7.8", 7), ("9.7.8", 2)] {
        let pup = data("3.5.6", destination);
        let expected = Fate::Forwarded(to(4, host, after_hops(&pup, 1)));
        assert_eq!(hear(from(3, 5), &pup.encode()), (expected, vec![]));
    }
}

#[test]
fn the_sixteenth_gateway_discards() {
    let pup = data("8.5.6", "4.7.8");
    let forwarded = Fate::Forwarded(to(4, 7, after_hops(&pup, 15)));
    assert_eq!(hear(from(3, 5), &after_hops(&pup, 14)).0, forwarded);
    let spent = after_hops(&data("9.5.6", "3.7.8"), 15);
    assert_eq!(refusal(from(4, 2), &spent), (PupTooManyHops, Some(516)));
}

#[test]
fn an_error_pup_quotes_the_offender_and_goes_to_its_source() {
    let offender = data("3.5.6", "8.7.8").encode();
    let contents = [&offender[..20], &[2, 2, 0, 0], b"No route to that network"].concat();
    let error = to(3, 5, pup(Kind::ERROR, "3.1.0", "3.5.6", &contents).encode());
    assert_eq!(hear(from(3, 5), &offender), (Fate::Dropped(PupNoRoute), vec![error]));
}

#[test]
fn each_fault_has_its_reason_and_its_error_code() {
    let cases = [
        (data("3.5.6", "3.1.99").encode(), PupNoSocket, Some(2)),
        (damaged(&data("3.5.6", "3.1.99")), PupBadChecksum, Some(1)),
        (damaged(&data("3.5.6", "4.7.8")), PupBadChecksum, Some(513)),
        (damaged(&data("3.6.6", "4.7.8")), PupBadChecksum, None),
        (data("0.5.6", "4.7.8").encode(), PupBadSource, Some(513)),
        (data("3.5.6", "0.7.8").encode(), PupNoRoute, Some(514)),
        (data("3.5.6", "4.0.8").encode(), PupBroadcast, None),
        (data("3.5.6", "3.0.99").encode(), PupNoSocket, None),
        (pup(Kind::ERROR, "3.5.6", "8.7.8", b"").encode(), PupNoRoute, None),
        (pup(Kind(0), "3.5.6", "4.7.8", b"").encode(), PupMalformed, None),
        (pup(Kind::DATA, "3.5.6", "4.7.8", &[0; 533]).encode(), PupMalformed, None),
        (pup(Kind::GATEWAY_RESPONSE, "3.5.2", "3.0.2", &[1; 5]).encode(), PupMalformed, None),
        (vec![0; 21], PupMalformed, None),
    ];
    for (index, (bytes, reason, code)) in cases.into_iter().enumerate() {
        assert_eq!(refusal(from(3, 5), &bytes), (reason, code), "case {index}");
    }
    let good = data("3.5.6", "4.7.8").encode();
    assert_eq!(refusal(Arrival { broadcast: true, ..from(3, 5) }, &good), (PupBroadcast, None));
    assert_eq!(refusal(from(6, 5), &good), (PupDisabled, None));
}

#[test]
fn the_first_gateway_verifies_the_source() {
    for (source, hops) in [("3.6.6", 0), ("8.5.6", 0), ("3.0.6", 1), ("4.1.6", 1), ("0.5.6", 1)] {
        let bytes = after_hops(&data(source, "4.7.8"), hops);
        assert_eq!(refusal(from(3, 5), &bytes), (PupBadSource, None), "{source}");
    }
    for gateway_or_unnamed in [2, 0] {
        let (fate, _) = hear(from(4, gateway_or_unnamed), &data("9.2.5", "3.7.8").encode());
        assert!(matches!(fate, Fate::Forwarded(_)));
    }
}

#[test]
fn a_distant_source_with_no_hops_is_believed_only_on_the_port_that_leads_to_it() {
    let relayed = data("9.5.6", "3.7.8").encode();
    assert!(matches!(hear(from(4, 5), &relayed).0, Fate::Forwarded(_)));
    assert_eq!(refusal(from(3, 5), &relayed), (PupBadSource, None));
    assert_eq!(refusal(from(4, 5), &data("3.5.6", "3.7.8").encode()), (PupBadSource, None));
}

#[test]
fn an_echo_keeps_the_pad_byte_that_puptest_sent() {
    let (mut gateway, mut out) = (Gateway::default(), Vec::new());
    gateway.configure(at(0), attachments(&[1], 2), Vec::new());
    let request = hex("0017000100000002010200000005012203838cbb0001a0c9");
    gateway.receive(at(0), from(1, 0x22), &request, &mut out);
    assert_eq!(out, [to(1, 0x22, hex("0017000200000002012203838cbb0102000000050001db69"))]);
}

#[test]
fn broadcasts_for_the_time_and_for_names_are_relayed_to_the_named_server() {
    let ask = |relay, network, kind| {
        let (mut gateway, link) = (gateway(), Arrival { broadcast: true, ..from(network, 5) });
        gateway.set_services(MiscServices { relay, serve_time: false });
        gateway.receive(
            at(0),
            link,
            &pup(Kind(kind), "0.5.6", "0.0.4", b"ifs").encode(),
            &mut Vec::new(),
        )
    };
    for kind in [134, 144] {
        let onward = after_hops(&pup(Kind(kind), "3.5.6", "9.1.4", b"ifs"), 1);
        assert_eq!(ask(Some((9, 1)), 3, kind), Fate::Forwarded(to(4, 2, onward)));
    }
    assert_eq!(ask(Some((8, 1)), 3, 144), Fate::Dropped(PupNoRoute));
    for (relay, network, kind) in [(None, 3, 144), (Some((4, 7)), 4, 144), (Some((9, 1)), 3, 164)] {
        assert_eq!(ask(relay, network, kind), Fate::Dropped(PupNoSocket));
    }
}

#[test]
fn the_gateway_can_tell_an_alto_the_time_itself() {
    let (mut gateway, mut out) = (gateway(), Vec::new());
    gateway.set_services(MiscServices { relay: Some((9, 1)), serve_time: true });
    let request = pup(Kind(134), "0.5.6", "0.0.4", b"").encode();
    assert_eq!(gateway.receive(at(0), from(3, 5), &request, &mut out), Fate::Local);
    // 1,000 s into 1970 is 69 years, 17 of them leap years, after 1901.
    let seconds: u32 = (69 * 365 + 17) * 86_400 + 1000;
    let contents = [&seconds.to_be_bytes()[..], &hex("0000 016e 016e")].concat();
    assert_eq!(out, [to(3, 5, pup(Kind(135), "3.1.4", "3.5.6", &contents).encode())]);
}

#[test]
fn error_pups_are_rate_limited() {
    let (mut gateway, mut out) = (gateway(), Vec::new());
    for seconds in [0; 200].into_iter().chain([1]) {
        gateway.receive(at(seconds), from(3, 5), &data("3.5.6", "8.7.8").encode(), &mut out);
    }
    assert_eq!((out.len(), gateway.counters.errors_suppressed), (51, 150));
}

#[test]
fn echo_is_served_from_the_address_that_was_asked() {
    for (asked, answering) in [("3.1.5", "3.1.5"), ("4.1.5", "4.1.5"), ("0.0.5", "3.1.5")] {
        let request = pup(Kind::ECHO_ME, "3.5.6", asked, b"hello");
        let answer = |kind| vec![to(3, 5, pup(kind, answering, "3.5.6", b"hello").encode())];
        assert_eq!(hear(from(3, 5), &request.encode()), (Fate::Local, answer(Kind::IM_AN_ECHO)));
        let bad = (Fate::Dropped(PupBadChecksum), answer(Kind::IM_A_BAD_ECHO));
        assert_eq!(hear(from(3, 5), &damaged(&request)), bad);
    }
}

#[test]
fn a_host_that_knows_no_network_is_told_it_and_the_routes() {
    let request = pup(Kind::GATEWAY_REQUEST, "0.5.6", "0.0.2", b"");
    let entries = [3, 3, 1, 0, 4, 4, 1, 0, 9, 4, 2, 1];
    let response = pup(Kind::GATEWAY_RESPONSE, "3.1.2", "3.5.6", &entries);
    assert_eq!(
        hear(from(3, 5), &request.encode()),
        (Fate::Local, vec![to(3, 5, response.encode())])
    );
}

#[test]
fn a_full_table_is_announced_32_entries_to_a_pup() {
    let (mut gateway, mut out) = (gateway(), Vec::new());
    (0..=255).for_each(|network| offer(&mut gateway, 0, 6, [network, 7, 7, 1]));
    gateway.tick(at(1), &mut out);
    let entries =
        out.iter().take(8).map(|sent| Pup::parse(&sent.bytes).unwrap().contents.len() / 4);
    assert_eq!(entries.collect::<Vec<_>>(), [32, 32, 32, 32, 32, 32, 32, 31]);
    assert_eq!([3, 9, 10].map(|network| next_host(&gateway, network)), [99, 2, 6].map(Some));
}

#[test]
fn the_nearest_live_gateway_is_chosen() {
    let mut gateway = gateway();
    let steps = [
        (0, 6, [7, 5, 5, 15], None),
        (0, 6, [7, 4, 1, 1], None),
        (0, 6, [7, 5, 5, 3], Some(6)),
        (1, 8, [7, 5, 5, 3], Some(6)),
        (2, 8, [7, 5, 5, 2], Some(8)),
        (3, 6, [7, 5, 5, 255], Some(8)),
        (92, 6, [7, 5, 5, 9], Some(6)),
        (93, 6, [7, 5, 5, 16], None),
    ];
    for (seconds, host, entry, expected) in steps {
        offer(&mut gateway, seconds, host, entry);
        assert_eq!(next_host(&gateway, 7), expected, "{entry:?} at {seconds} s");
    }
}

#[test]
fn changes_are_announced_at_once_and_silence_ends_a_route() {
    let mut gateway = gateway();
    assert_eq!(gateway.next_deadline(), at(30));
    offer(&mut gateway, 5, 6, [7, 7, 6, 0]);
    assert_eq!(announced(&mut gateway, 5)[8..12], [7, 4, 6, 1]);
    assert_eq!(announced(&mut gateway, 34), [0u8; 0]);
    assert_eq!(announced(&mut gateway, 180)[8..12], [7, 4, 6, 1]);
    assert_eq!(gateway.next_deadline(), at(185));
    assert_eq!(announced(&mut gateway, 185)[12..], [7, 4, 6, 16]);
    assert_eq!(announced(&mut gateway, 275).len(), 12);
}

#[test]
fn a_link_that_goes_down_takes_its_routes_along() {
    let mut gateway = gateway();
    gateway.link_changed(at(5), InterfaceId(4), false);
    assert_eq!(announced(&mut gateway, 5), [3, 3, 1, 0, 4, 4, 1, 16, 9, 4, 2, 16]);
    gateway.link_changed(at(6), InterfaceId(4), true);
    assert_eq!(announced(&mut gateway, 6), [3, 3, 1, 0, 4, 4, 1, 0, 9, 4, 2, 1]);
}

#[test]
fn a_chain_of_gateways_learns_every_network_and_forgets_a_departed_one() {
    let mut chain: Vec<Gateway> = (0..4).map(|_| Gateway::default()).collect();
    for (gateway, n) in chain.iter_mut().zip(1..) {
        gateway.configure(at(0), attachments(&[n, n + 1], n), Vec::new());
    }
    let run = |chain: &mut [Gateway], seconds: std::ops::Range<u64>, mut wire: Vec<Transmit>| {
        for now in seconds.map(at) {
            chain.iter_mut().for_each(|gateway| gateway.tick(now, &mut wire));
            while let Some(Transmit { interface, host, bytes }) = wire.pop() {
                let link = Arrival { interface, sender: bytes[15], broadcast: host == 0 };
                for gateway in chain.iter_mut() {
                    gateway.receive(now, link, &bytes, &mut wire);
                }
            }
        }
    };
    run(&mut chain, 0..5, Vec::new());
    let status = chain[0].status(at(5)).to_string();
    assert!(status.contains("5        2.2       3     learned"), "{status}");
    let mut farewell = Vec::new();
    chain.pop().unwrap().shutdown(&mut farewell);
    run(&mut chain, 5..10, farewell);
    assert_eq!((next_host(&chain[0], 4), next_host(&chain[0], 5)), (Some(2), None));
}
