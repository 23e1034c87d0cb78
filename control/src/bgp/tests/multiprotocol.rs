//! IPv6 routes and sessions, and IPv4 routes with IPv6 next hops.

use std::net::Ipv6Addr;

use catenet_dataplane::{InterfaceId, IpFamily, IpPrefix};

use super::*;
use crate::bgp::testing::dual_stack::*;
use crate::bgp::wire::{NextHop, Update};

const IPV6: Families = Families { ipv4: false, ipv6: true };
const OWN_PAIR: &str = "2001:db8::100 fe80::100";

/// Each announced prefix with its next hop.
fn told(bench: &mut Bench, id: ConnectionId) -> Vec<(IpPrefix, NextHop)> {
    let announced = bench.updates(id).into_iter().flat_map(|update| update.announced);
    announced.flat_map(|(a, list)| list.into_iter().map(move |it| (it, a.next_hop))).collect()
}

fn nth6(number: u32) -> IpPrefix {
    IpPrefix::covering(Ipv6Addr::from_bits(0x2001_0db8 << 96 | u128::from(number) << 64), 64)
}

#[test]
fn messages_have_the_bytes_of_the_specifications() {
    let mut bench = Bench::new([on_link("2001:db8::1", 1)]);
    bench.change(|settings| settings.networks = vec![prefix(NET), nth(0)]);
    let peer = establish(&mut bench, 0, |_| {});
    let mut heard = bench.heard(peer);
    bench.change(|settings| settings.networks.clear());
    heard.extend(bench.heard(peer));
    let via = "20 20010db8000000000000000000000100 fe800000000000000000000000000100 00";
    let rest = "400101 00 400206 0201 0000fbf4";
    let expected = [
        "04 fbf4 005a c0000264 1e 021c 0104 00010001 0104 00020001 0200 4104 0000fbf4 0506 000100010002",
        "",
        &format!("0000 0039 800e29 000101 {via} 180a0000 {rest}"),
        &format!("0000 003c 800e2c 000201 {via} 3020010db8000a {rest}"),
        "0000 0000",
        "0000 0006 800f03 000201",
        "0004 180a0000 0000",
        "0000 000d 800f0a 000201 3020010db8000a",
    ];
    assert_eq!(Vec::from_iter(heard.into_iter().map(|(_, body)| body)), expected.map(hex));
}

#[test]
fn only_the_families_that_both_ends_offer_are_carried() {
    let mut bench = Bench::new([on_link("2001:db8::1", 1), neighbor(2, 2)]);
    bench.change(|settings| settings.networks = vec![prefix(NET), nth(0)]);
    let peer = establish(&mut bench, 0, |offer| offer.families = IPV6);
    assert_eq!(told(&mut bench, peer), [(prefix(NET), next_hop(OWN_PAIR))]);
    bench.announce(peer, &attributes(1, &[1], ""), &[nth(1)]);
    reach(&mut bench, peer, "2001:db8::1", &[nth(2)]);
    let status = bench.speaker.neighbors(bench.now).pop().unwrap();
    assert_eq!((status.prefixes_received, status.counters.attributes_discarded), (0, 2));
    assert_eq!(status.last_error.unwrap(), "it does not offer IPv4 unicast");
    assert_eq!(Vec::from_iter(status.families.iter().map(|it| it.negotiated)), [false, true]);

    let stranger = establish(&mut bench, 1, |offer| offer.families = IPV6);
    assert_eq!(bench.last_words(stranger), hex("0207 0104 00010001"));
}

#[test]
fn a_link_local_next_hop_is_used_only_from_a_peer_on_the_link() {
    let on = |address| Some(ScopedAddress::new(ip(address), Some(LINK)));
    for (via, near, far) in [
        ("2001:db8::7", on("2001:db8::7"), on("2001:db8::7")),
        ("2001:db8::7 fe80::7", on("fe80::7"), on("2001:db8::7")),
        ("2001:db8::7 ::", on("2001:db8::7"), on("2001:db8::7")),
        ("2001:db8:f::7 fe80::7", on("fe80::7"), on("2001:db8:f::7")),
        ("2001:db8:f::7", None, on("2001:db8:f::7")),
        ("fe80::7", on("fe80::7"), None),
        ("fe80::7 fe80::7", on("fe80::7"), None),
        (":: fe80::7", on("fe80::7"), None),
        (OWN_PAIR, None, None),
        ("::", None, None),
        ("ff02::1 fe80::7", None, None),
    ] {
        let mut held = on_link("2001:db8::1", 1);
        held.policy.link_subnets = vec![prefix("2001:db8::/64")];
        for (neighbor, expected) in [(held, near), (distant("2001:db8:9::1", 1), far)] {
            let (mut bench, [peer]) = bench_of([neighbor]);
            for route in [prefix(NET), nth(0)] {
                reach(&mut bench, peer, via, &[route]);
                assert_eq!(bench.rib.get(&route).map(|it| it.next_hops[0]), expected, "{via}");
            }
            assert!(bench.speaker.sessions().next().is_some(), "{via}");
        }
    }
}

#[test]
fn one_link_local_address_on_two_links_is_two_neighbors() {
    let mut other = on_link("fe80::1%b", 2);
    other.transport.link = Some(InterfaceId(4));
    let (mut bench, ids) = bench_of([on_link("fe80::1%a", 1), other]);
    bench.change(|settings| settings.max_paths = 2);
    ids.into_iter().for_each(|id| reach(&mut bench, id, "fe80::1", &[nth(0)]));
    let links =
        |bench: &Bench| Vec::from_iter(bench.rib[&nth(0)].next_hops.iter().map(|it| it.link));
    assert_eq!(links(&bench), [Some(LINK), Some(InterfaceId(4))]);

    let mut clear = |name: &str| {
        let command = Command::Clear { message: String::new() };
        bench
            .speaker
            .command(bench.now, &name.parse().unwrap(), &command)
            .map_err(|e| e.to_string())
    };
    assert!(clear("fe80::1").unwrap_err().contains("write fe80::1%INTERFACE"));
    assert!(clear("fe80::1%c").unwrap_err().contains("not a BGP neighbour"));
    assert_eq!(clear("fe80::1%a"), Ok(true));
    bench.wait(0);
    assert_eq!(links(&bench), [Some(InterfaceId(4))]);
}

#[test]
fn our_own_next_hop_suits_the_session_and_the_link() {
    let with = |mut neighbor: Neighbor, edit: fn(&mut Policy)| {
        edit(&mut neighbor.policy);
        neighbor
    };
    let unnumbered =
        || with(on_link("fe80::1%a", 1), |it| it.link_addresses = vec![ip("fe80::100")]);
    let chosen = |it: &mut Policy| it.next_hops = vec![ip("2001:db8::77"), ip("192.0.2.77")];
    let twice = "fe80::100 fe80::100";
    for (neighbor, extended, expected) in [
        (on_link("2001:db8::1", 1), true, &[OWN_PAIR, OWN_PAIR][..]),
        (on_link("2001:db8::1", 1), false, &["192.0.2.100", OWN_PAIR]),
        (on_link("192.0.2.1", 1), true, &["192.0.2.100", OWN_PAIR]),
        (on_link("fe80::1%a", 1), true, &[OWN_PAIR, OWN_PAIR]),
        (unnumbered(), true, &[twice, twice]),
        (unnumbered(), false, &[twice]),
        (distant("2001:db8:9::1", 1), true, &["2001:db8::100"; 2]),
        (with(on_link("2001:db8::1", 1), chosen), true, &["192.0.2.77", "2001:db8::77"]),
    ] {
        let mut bench = Bench::new([neighbor]);
        bench.change(|settings| settings.networks = vec![nth(0), prefix(NET)]);
        let peer = establish(&mut bench, 0, |offer| offer.extended_next_hop = extended);
        let hops = Vec::from_iter(told(&mut bench, peer).into_iter().map(|(_, via)| via));
        assert_eq!(hops, Vec::from_iter(expected.iter().map(|it| next_hop(it))));
        let error = bench.speaker.neighbors(bench.now).remove(0).last_error;
        assert_eq!(error.is_some_and(|it| it.contains("set `next_hop`")), expected.len() == 1);

        bench.change(|settings| settings.neighbors[0].policy.next_hops = vec![ip("192.0.2.9")]);
        assert_eq!(told(&mut bench, peer)[0], (nth(0), next_hop("192.0.2.9")));
    }
}

#[test]
fn an_internal_peer_gets_only_a_next_hop_that_it_can_use() {
    let (mut bench, [from, beside, far, old]) = bench_of([
        on_link("2001:db8::1", 1),
        on_link("2001:db8::2", OWN_AS),
        distant("2001:db8:9::3", OWN_AS),
        neighbor(4, OWN_AS),
    ]);
    for (via, expected) in [
        ("2001:db8::1 fe80::1", ["2001:db8::1 fe80::1", "2001:db8::1", "192.0.2.100"]),
        (":: fe80::1", [OWN_PAIR, "2001:db8::100", "192.0.2.100"]),
    ] {
        reach(&mut bench, from, via, &[nth(0)]);
        let got = [beside, far, old].map(|id| told(&mut bench, id));
        assert_eq!(got, expected.map(|via| vec![(nth(0), next_hop(via))]));
    }
}

#[test]
fn refresh_end_of_rib_and_the_limit_are_each_familys_own() {
    let (mut bench, [from, to]) = bench_of([on_link("2001:db8::1", 1), on_link("2001:db8::2", 2)]);
    let table = Vec::from_iter((0..10_000).map(nth).chain((0..20_000).map(nth6)));
    reach(&mut bench, from, "2001:db8::1", &table);
    let updates = bench.updates(to);
    for (family, count) in [(IpFamily::V4, 10_000), (IpFamily::V6, 20_000)] {
        let before = updates.iter().take_while(|update| update.end_of_rib != Some(family));
        let routes = before.flat_map(|update| &update.announced).flat_map(|(_, list)| list);
        assert_eq!(routes.filter(|it| it.family() == family).count(), count);
    }
    assert!(updates.len() < 70 && updates.iter().flat_map(|it| it.end_of_rib).count() == 2);
    bench.send(to, &message(Kind::RouteRefresh, &hex("0002 00 01")));
    assert!(told(&mut bench, to).iter().map(|(it, _)| it).eq(&table[10_000..]));

    bench.send(from, &wire::end_of_rib(IpFamily::V6));
    let families = bench.speaker.neighbors(bench.now).remove(0).families;
    let counts = Vec::from_iter(families.iter().map(|it| (it.prefixes_accepted, it.end_of_rib)));
    assert_eq!(counts, [(10_000, false), (20_000, true)]);
    let limits = PerFamily { ipv4: 10_000, ipv6: 20_000 };
    bench.change(|settings| settings.neighbors[0].policy.max_prefixes = limits);
    assert_eq!(bench.rib.len(), 30_000);
    reach(&mut bench, from, "2001:db8::1", &[nth6(20_000)]);
    assert_eq!(bench.last_words(from), hex("0601 000201 00004e20"));
    assert!(bench.updates(to).into_iter().flat_map(|update| update.withdrawn).count() == 30_000);
    assert!(bench.rib.is_empty());
}

#[test]
fn prefixes_that_are_never_forwarded_are_rejected() {
    let (mut bench, [peer]) = bench_of([on_link("2001:db8::1", 1)]);
    let bad = ["::/128", "::1/128", "::ffff:10.0.0.0/104", "fe80::/64", "ff00::/8", "ff0e::/16"];
    let good = ["::/0", "::/1", "2001:db8::1/128", "8000::/1", "fc00::/7"].map(prefix);
    reach(&mut bench, peer, "2001:db8::1", &[&bad.map(prefix)[..], &good].concat());
    assert!(bench.rib.keys().eq(&good));
}

#[test]
fn a_bad_multiprotocol_attribute_gets_the_treatment_of_rfc_7606() {
    let via = "10 20010db8000000000000000000000001 00";
    let decode = |code: u8, value: &str, more: &str, extended| {
        let list = hex(&format!("80{code:02x}{:02x} {value} {more}", hex(value).len()));
        let dialect = wire::Dialect { takes_extended_next_hop: extended, ..ANY_DIALECT };
        match Update::decode(&[&[0, 0, 0, list.len() as u8], &list[..]].concat(), dialect) {
            Err(error) => format!("reset {}/{}", error.code, error.subcode),
            Ok(it) => format!("+{:?} -{:?}", it.announced.first().map(|a| a.1[0]), it.withdrawn),
        }
    };
    let usual = "400101 00 400200";
    for (value, more, expected) in [
        (&*format!("000201 {via} 0f 2001"), usual, "+Some(2000::/15) -[]"),
        (&format!("000201 {via} 10 2001"), "400101 00 400200 400301 00", "+Some(2001::/16) -[]"),
        (&format!("000201 {via} 10 2001"), "400101 09 400200", "+None -[2001::/16]"),
        (&format!("000201 {via} 10 2001"), "400101 00", "+None -[2001::/16]"),
        (&format!("000201 {via} 81 {}", "00".repeat(17)), usual, "reset 3/9"),
        (&format!("000201 {via} 30 2001"), usual, "reset 3/9"),
        (&format!("000101 {via} 21 0000000000"), usual, "reset 3/9"),
        (&format!("000201 18 {} 00", "20".repeat(24)), usual, "reset 3/9"),
        ("000201 04 c0000201 00 10 2001", usual, "reset 3/9"),
        ("000201 00 00", usual, "reset 3/9"),
        (&format!("000202 {via} 10 2001"), usual, "+None -[]"),
    ] {
        assert_eq!(decode(14, value, more, true), expected, "{value} {more}");
    }
    assert_eq!(decode(14, &format!("000101 {via} 08 0a"), usual, false), "reset 3/9");
    assert_eq!(decode(15, "000201 00 10 2001", "", false), "+None -[::/0, 2001::/16]");
    assert_eq!(decode(15, "000201 81", "", false), "reset 3/9");
}
