mod ipv6;
mod model;
mod next_hops;

use catenet_dataplane::fib::{Forwarding, GroupId};
use catenet_dataplane::{FamilyPrefix, Prefix};

use super::*;

const A: InterfaceId = InterfaceId(0);
const B: InterfaceId = InterfaceId(1);
const SUBNETS: [(&str, InterfaceId); 4] = [
    ("192.0.2.0/24", A),
    ("198.51.100.0/24", B),
    ("2001:db8:c000:200::/56", A),
    ("2001:db8:c633:6400::/56", B),
];
const MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn net(text: &str) -> IpPrefix {
    text.parse().unwrap()
}

fn nth(n: u32) -> IpPrefix {
    IpPrefix::covering(std::net::Ipv4Addr::from_bits(0x0a00_0000 + (n << 8)), 24)
}

fn via(source: Source, gateways: &[&str]) -> Route {
    Route::new(source, NextHopSet::via(gateways.iter().map(|text| ip(text))))
}

fn loaded(files: RouteSet) -> Rib {
    let mut connected = RouteSet::default();
    for (subnet, link) in SUBNETS {
        connected.push(net(subnet), Route::new(Source::Connected, NextHopSet::on_link(link)));
    }
    let mut rib = Rib::new(FibWriter::new().unwrap(), []);
    let tables = [(Source::Connected, connected), (Source::File, files)];
    rib.load(tables.map(|(source, set)| Replacement::new(source, set)).into()).unwrap();
    rib
}

fn attached_rib() -> Rib {
    loaded(RouteSet::default())
}

fn table(numbers: impl Iterator<Item = u32>, gateway: &str) -> RouteSet {
    let mut set = RouteSet::default();
    let route = set.share(via(Source::File, &[gateway]));
    numbers.for_each(|n| set.push_shared(nth(n), route));
    set
}

fn add(rib: &mut Rib, prefix: &str, gateways: &[&str]) {
    rib.set(Source::Static, net(prefix), &[via(Source::Static, gateways)]).unwrap();
    rib.settle();
}

fn replace(rib: &mut Rib, source: Source, set: RouteSet) {
    let mut replacement = Replacement::new(source, set);
    while rib.replace_some(&mut replacement).unwrap() {}
}

/// Every way that some flow takes.
fn ways(rib: &Rib, address: IpAddr) -> Vec<Forwarding> {
    let reader = rib.fib().reader();
    let (mut ways, mut flows) = (Vec::new(), fastrand::Rng::with_seed(1));
    for way in (0..100).map(|_| reader.route(address, flows.u32(..))) {
        if !ways.contains(&way) {
            ways.push(way);
        }
    }
    ways.sort_by_key(|way| match *way {
        Forwarding::Neighbor { interface, address, .. } => (Some(address), Some(interface)),
        Forwarding::Connected(interface) => (None, Some(interface)),
        _ => (None, None),
    });
    ways
}

fn gateways(rib: &Rib, address: &str) -> Vec<String> {
    let gateway = |way| match way {
        Forwarding::Neighbor { address, .. } => Some(address.to_string()),
        _ => None,
    };
    ways(rib, ip(address)).into_iter().filter_map(gateway).collect()
}

fn group(rib: &Rib, prefix: IpPrefix) -> GroupId {
    rib.fib().reader().view().group(Prefix::address_of(prefix.address()).unwrap())
}

#[test]
fn loops_resolve_to_nothing_and_do_not_outlive_their_ground() {
    let mut rib = attached_rib();
    add(&mut rib, "20.0.0.0/16", &["30.0.0.1"]);
    add(&mut rib, "30.0.0.0/16", &["20.0.0.1"]);
    add(&mut rib, "40.0.0.0/16", &["40.0.0.1"]);
    add(&mut rib, "default", &["198.51.100.2"]);
    let all = |rib: &Rib| ["20.0.0.9", "30.0.0.9", "40.0.0.9"].map(|to| gateways(rib, to).concat());
    assert_eq!(all(&rib), ["198.51.100.2"; 3]);
    assert!(!rib.list(net("20.0.0.0/16"), None, 1)[0].usable);
    add(&mut rib, "30.0.0.0/8", &["192.0.2.2"]);
    add(&mut rib, "40.0.0.0/8", &["192.0.2.3"]);
    assert_eq!(all(&rib), ["192.0.2.2", "192.0.2.2", "192.0.2.3"]);
    rib.withdraw(Source::Static, net("30.0.0.0/8"));
    rib.withdraw(Source::Static, net("40.0.0.0/8"));
    rib.settle();
    assert_eq!(all(&rib), ["198.51.100.2"; 3]);
}

#[test]
fn a_chain_is_followed_through_sixteen_gateways_and_no_more() {
    let mut rib = attached_rib();
    for n in (1..=17).rev() {
        add(&mut rib, &format!("20.{n}.0.0/16"), &[&format!("20.{}.0.1", n - 1)]);
    }
    add(&mut rib, "20.0.0.0/16", &["192.0.2.2"]);
    assert_eq!(gateways(&rib, "20.16.0.1"), ["192.0.2.2"]);
    assert_eq!(ways(&rib, ip("20.17.0.1")), [Forwarding::NoRoute]);
}

#[test]
fn equal_paths_do_without_a_failed_neighbour_unless_all_have_failed() {
    let (mut rib, both) = (attached_rib(), ["192.0.2.2", "192.0.2.3"]);
    add(&mut rib, "20.0.0.0/8", &both);
    assert_eq!(gateways(&rib, "20.0.0.1"), both, "neither has been asked yet");
    for (host, mac, expected) in
        [(0, None, &both[1..]), (1, None, &both), (0, Some(MAC), &both[..1])]
    {
        rib.set_neighbor(A, ip(both[host]), mac);
        rib.refresh_some();
        assert!(rib.is_settled(), "no route is looked at");
        assert_eq!(gateways(&rib, "20.0.0.1"), expected);
    }
}

#[test]
fn a_gateway_that_moves_takes_its_routes_along_in_one_store() {
    let mut rib = loaded(table(0..3000, "20.0.0.1"));
    add(&mut rib, "20.0.0.0/16", &["192.0.2.2"]);
    let shared = group(&rib, nth(0));
    rib.set(Source::Static, net("20.0.0.0/16"), &[via(Source::Static, &["198.51.100.2"])]).unwrap();
    rib.refresh_some();
    assert!(rib.is_settled());
    assert!((0..3000).step_by(7).all(|n| group(&rib, nth(n)) == shared));
    assert_eq!(gateways(&rib, "10.11.0.1"), ["198.51.100.2"]);
}

#[test]
fn a_link_that_flaps_in_mid_sweep_leaves_every_route_right() {
    let mut rib = loaded(table(0..3000, "192.0.2.2"));
    add(&mut rib, "10.0.0.0/12", &["198.51.100.2"]);
    let all = rib.fib_prefixes();
    for (states, expected) in [(&[false, true][..], all), (&[false, true, false], all - 3002)] {
        for up in states {
            rib.set_link(A, *up);
            rib.settle_some();
            assert!(!rib.is_settled());
        }
        rib.settle();
        assert_eq!(rib.fib_prefixes(), expected);
    }
    assert_eq!(gateways(&rib, "10.0.0.1"), ["198.51.100.2"]);
}

#[test]
fn the_most_used_next_hops_get_the_fast_groups() {
    let mut set = RouteSet::default();
    for n in 0..300 {
        set.push(
            nth(n),
            Route::new(Source::File, NextHopSet::over([Path::ViaOn(nth(n).last(), A)])),
        );
    }
    let popular = set.share(via(Source::File, &["192.0.2.2"]));
    (300..310).for_each(|n| set.push_shared(nth(n), popular));
    let rib = loaded(set);
    assert!(group(&rib, nth(300)).index() < 255 && group(&rib, nth(299)).index() > 255);
}

#[test]
fn replacing_a_table_in_steps_and_listing_it_in_pages_miss_nothing() {
    let (mut rib, mut rng) = (attached_rib(), fastrand::Rng::with_seed(4));
    replace(&mut rib, Source::Bgp, table((0..3000).step_by(2), "198.51.100.2"));
    for share in [90, 5, 100, 50, 0] {
        let numbers: Vec<u32> = (0..3000).filter(|_| rng.u8(..100) < share).collect();
        replace(&mut rib, Source::File, table(numbers.iter().rev().copied(), "192.0.2.2"));
        let mut listed: Vec<Entry> = Vec::new();
        while let page = rib.list(net("10.0.0.0/8"), listed.last().map(|last| last.prefix), 100)
            && !page.is_empty()
        {
            listed.extend(page);
        }
        assert_eq!(listed.len(), numbers.len() + 1500);
        let files = listed.iter().filter(|entry| entry.source == Source::File && entry.selected);
        assert!(files.map(|entry| entry.prefix).eq(numbers.into_iter().map(nth)));
    }
}

#[test]
fn a_full_table_refuses_new_routes_but_takes_changes() {
    let mut rib = loaded(table(0..8, "192.0.2.2"));
    rib.max_routes = 12;
    let (route, full) = ([via(Source::File, &["192.0.2.3"])], Err(RibError::TooManyRoutes(12)));
    assert_eq!(rib.set(Source::File, nth(8), &route), full);
    assert_eq!(rib.set(Source::File, nth(7), &route), Ok(()));
    let room =
        |count| rib.check_room(&[Replacement::new(Source::File, table(0..count, "192.0.2.2"))]);
    assert_eq!((room(8), room(9)), (Ok(()), full));
}

#[test]
fn churn_through_ever_new_next_hops_does_not_grow_the_fib() {
    let mut rib = attached_rib();
    let mut churn = |rounds: std::ops::Range<u32>| {
        for n in rounds {
            let paths = [Path::ViaOn(nth(n).last(), A), Path::Via(ip("192.0.2.2"))];
            rib.set(Source::Bgp, nth(n % 50), &[Route::new(Source::Bgp, NextHopSet::over(paths))])
                .unwrap();
        }
        (rib.groups(), rib.fib_bytes())
    };
    assert_eq!(churn(0..500), churn(500..5000));
}
