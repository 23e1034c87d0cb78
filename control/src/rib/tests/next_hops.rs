//! Weights, tracked gateways, and next hops inside aggregates.

use super::*;

const FIRST: &str = "192.0.2.2";
const SECOND: &str = "192.0.2.3";
const THIRD: &str = "198.51.100.2";

fn set(rib: &mut Rib, source: Source, prefix: &str, next_hop_set: NextHopSet) {
    rib.set(source, net(prefix), &[Route::new(source, next_hop_set)]).unwrap();
    rib.settle();
}

fn weighted(paths: &[(&str, u16)]) -> NextHopSet {
    NextHopSet::weighted(paths.iter().map(|(via, weight)| (Path::Via(ip(via)), *weight)))
}

/// Asserts the percentage of flows that the FIB gives each gateway.
#[track_caller]
fn assert_shares(rib: &Rib, address: &str, expected: [usize; 3]) {
    let (reader, mut rng) = (rib.fib().reader(), fastrand::Rng::with_seed(1));
    let ways: Vec<_> = (0..10_000).map(|_| reader.route(ip(address), rng.u32(..))).collect();
    let shares = [FIRST, SECOND, THIRD].map(|via| {
        let by =
            |way: &&_| matches!(way, Forwarding::Neighbor { address, .. } if *address == ip(via));
        ways.iter().filter(by).count() / 100
    });
    assert!(shares.iter().zip(expected).all(|(got, want)| got.abs_diff(want) <= 2), "{shares:?}");
}

#[test]
fn weights_share_the_flows_and_hold_when_a_path_goes() {
    let mut rib = attached_rib();
    set(&mut rib, Source::Static, "20.0.0.0/8", weighted(&[(THIRD, 6), (FIRST, 1), (SECOND, 3)]));
    assert_shares(&rib, "20.0.0.1", [10, 30, 60]);
    assert_eq!(rib.longest_match(ip("20.0.0.1"))[0].weights, [1, 3, 6]);
    rib.set_neighbor(A, ip(SECOND), None);
    rib.settle();
    assert_shares(&rib, "20.0.0.1", [14, 0, 86]);
    rib.set_neighbor(A, ip(SECOND), Some(MAC));
    rib.set_link(InterfaceId(1), false);
    rib.settle();
    assert_shares(&rib, "20.0.0.1", [25, 75, 0]);
}

#[test]
fn a_recursive_path_divides_its_own_share() {
    let mut rib = attached_rib();
    add(&mut rib, "30.0.0.0/8", &[FIRST, SECOND]);
    add(&mut rib, "21.0.0.0/8", &["30.0.0.1", THIRD]);
    set(&mut rib, Source::Static, "20.0.0.0/8", weighted(&[("30.0.0.1", 4), (THIRD, 1)]));
    assert_shares(&rib, "21.0.0.1", [33, 33, 33]);
    assert_shares(&rib, "20.0.0.1", [40, 40, 20]);
    set(&mut rib, Source::Static, "30.0.0.0/8", weighted(&[(FIRST, 65_535), (SECOND, 21_845)]));
    assert_shares(&rib, "21.0.0.1", [37, 12, 50]);
    assert_shares(&rib, "20.0.0.1", [60, 20, 20]);
}

#[test]
fn a_tracked_route_gives_way_while_its_gateway_is_silent() {
    let mut rib = attached_rib();
    let empty = rib.groups();
    set(&mut rib, Source::Static, "20.0.0.0/8", NextHopSet::via([ip(FIRST)]).tracking(true));
    set(&mut rib, Source::File, "20.0.0.0/8", NextHopSet::via([ip(THIRD)]));
    set(&mut rib, Source::File, "21.0.0.0/8", NextHopSet::via([ip("20.0.0.1")]));
    for (mac, expected) in [(None, THIRD), (Some(MAC), FIRST), (None, THIRD)] {
        rib.set_neighbor(A, ip(FIRST), mac);
        rib.settle();
        assert_eq!(["20.0.0.9", "21.0.0.9"].map(|to| gateways(&rib, to)), [[expected]; 2]);
        assert!(rib.gateways().any(|it| it == (A, ip(FIRST))) && rib.is_tracked(A, ip(FIRST)));
    }
    replace(&mut rib, Source::Static, RouteSet::default());
    replace(&mut rib, Source::File, RouteSet::default());
    assert_eq!(rib.groups(), empty);
}

#[test]
fn a_bgp_next_hop_dies_inside_an_aggregate_but_may_be_discarded_on_purpose() {
    let (mut rib, next_hop) = (attached_rib(), ip("20.0.0.1"));
    set(&mut rib, Source::Static, "20.0.0.0/16", NextHopSet::Unreachable);
    add(&mut rib, "20.0.0.0/24", &[FIRST]);
    set(&mut rib, Source::Bgp, "30.0.0.0/8", NextHopSet::via([next_hop]));
    set(&mut rib, Source::Egp, "30.0.0.0/8", NextHopSet::via([ip(THIRD)]));
    assert_eq!(rib.next_hop_cost(next_hop), Some(0));
    rib.withdraw(Source::Static, net("20.0.0.0/24"));
    rib.settle();
    assert_eq!(
        (rib.next_hop_cost(next_hop), gateways(&rib, "30.0.0.1")),
        (None, vec![THIRD.into()])
    );
    for (prefix, cost) in [("20.0.0.0/16", u32::MAX), ("20.0.0.1/32", 0)] {
        set(&mut rib, Source::Static, prefix, NextHopSet::Blackhole);
        assert_eq!(rib.next_hop_cost(next_hop), Some(cost));
        assert_eq!(ways(&rib, ip("30.0.0.1")), [Forwarding::Blackhole]);
    }
    set(&mut rib, Source::Connected, "40.0.0.0/24", NextHopSet::Unreachable);
    assert_eq!(rib.next_hop_cost(ip("40.0.0.9")), None, "the rest of a loopback's subnet");
}
