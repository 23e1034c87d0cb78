//! What is peculiar to IPv6, and tables that hold both families.

use catenet_dataplane::IpFamily;

use super::*;

fn neighbor(interface: InterfaceId, address: &str, mac: Option<MacAddr>) -> Forwarding {
    Forwarding::Neighbor { interface, address: ip(address), mac }
}

#[test]
fn a_link_local_gateway_is_known_by_its_interface_and_gets_no_route() {
    let (mut rib, gateway) = (attached_rib(), ip("fe80::1"));
    for (prefix, path) in [
        ("3fff:a::/32", Path::ViaOn(gateway, A)),
        ("10.0.0.0/8", Path::ViaOn(gateway, B)),
        ("3fff:c::/32", Path::Via(gateway)),
        ("8000::/1", Path::OnLink(A)),
    ] {
        let route = Route::new(Source::Static, NextHopSet::over([path]));
        rib.set(Source::Static, net(prefix), &[route]).unwrap();
    }
    let prefixes = rib.fib_prefixes();
    rib.set_neighbor(A, gateway, Some(MAC));
    rib.settle();
    assert_eq!(ways(&rib, ip("3fff:a::1")), [neighbor(A, "fe80::1", Some(MAC))]);
    assert_eq!(ways(&rib, ip("10.0.0.1")), [neighbor(B, "fe80::1", None)]);
    assert_eq!(ways(&rib, ip("3fff:c::1")), [Forwarding::NoRoute]);
    assert_eq!((rib.fib_prefixes(), rib.next_hop_cost(gateway)), (prefixes, None));
    assert!(rib.gateways().eq([(A, gateway), (B, gateway)]));
}

#[test]
fn an_ipv4_route_follows_its_ipv6_gateway() {
    let mut rib = loaded(table(0..10, "3fff::1"));
    add(&mut rib, "::/0", &["2001:db8:c000:200::9"]);
    assert_eq!(ways(&rib, ip("10.0.0.1")), [Forwarding::NoRoute], "not through a default route");
    add(&mut rib, "3fff::/20", &["2001:db8:c000:200::2"]);
    assert_eq!(gateways(&rib, "10.0.0.1"), ["2001:db8:c000:200::2"]);
    let mut removal = rib.begin_removal(&[A]);
    while rib.remove_some(&mut removal) {}
    rib.settle();
    assert_eq!(ways(&rib, ip("10.0.0.1")), [Forwarding::NoRoute]);
    assert_eq!(rib.count_in(IpFamily::V6, Source::Connected), 1);
}

#[test]
fn a_table_of_both_families_is_replaced_listed_and_swept_whole() {
    let nth6 = |n: u32| net(&format!("3fff:0:{n:x}::/48"));
    let both = |v4: std::ops::Range<u32>, v6: std::ops::Range<u32>| {
        let mut set = table(v4, "192.0.2.2");
        let route = set.share(via(Source::File, &["2001:db8:c000:200::2"]));
        v6.rev().for_each(|n| set.push_shared(nth6(n), route));
        set
    };
    let mut rib = loaded(both(0..700, 0..700));
    for (v4, v6, added, removed) in
        [(0..0, 300..900, 200, 1000), (0..600, 0..0, 600, 600), (0..700, 0..700, 800, 0)]
    {
        let mut replacement = Replacement::new(Source::File, both(v4.clone(), v6.clone()));
        while rib.replace_some(&mut replacement).unwrap() {}
        assert_eq!(replacement.changes(), Changes { added, removed, changed: 0 });
        let listed = |within| rib.list(net(within), None, 1000).into_iter().map(|it| it.prefix);
        assert!(listed("0.0.0.0/1").eq(v4.map(nth)) && listed("3fff::/20").eq(v6.map(nth6)));
    }
    assert_eq!(rib.list(net("0.0.0.0/0"), Some(nth(699)), 1000).len(), 2, "only IPv4's subnets");
    rib.set_link(A, false);
    rib.settle();
    assert_eq!(rib.fib_prefixes(), 2);
}
