//! The RIB against a list of routes that is searched afresh for every question.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::*;

const ATTACHED: [&str; 4] = ["192.0.2.2", "192.0.2.130", "198.51.100.2", "198.51.100.3"];
/// Gateways of each rank are covered only by routes through lower ranks, so the model meets no loop.
const INDIRECT: [&str; 2] = ["20.1.1.1", "30.1.1.1"];
const PROBES: [&str; 5] = ["20.1.1.1", "30.1.1.1", "40.1.1.1", "192.0.2.130", "198.51.100.2"];
const SOURCES: [Source; 4] = [Source::Static, Source::Kernel, Source::Bgp, Source::Egp];

#[derive(Default)]
struct Model {
    routes: BTreeMap<(Source, IpPrefix), Vec<Route>>,
    down: BTreeSet<InterfaceId>,
    /// `None` for one that has failed.
    neighbors: BTreeMap<(InterfaceId, IpAddr), Option<MacAddr>>,
}

fn subnet_of(address: IpAddr) -> Option<InterfaceId> {
    static PARSED: std::sync::LazyLock<[(IpPrefix, InterfaceId); 4]> =
        std::sync::LazyLock::new(|| SUBNETS.map(|(subnet, link)| (net(subnet), link)));
    PARSED.iter().find(|(subnet, _)| subnet.contains(address)).map(|(_, link)| *link)
}

/// An IPv4 address with the bits `flipped`, or its twin, whose first 25 bits follow 2001:db8::/32
/// and whose others come last.
fn in_family(ipv6: bool, address: &str, flipped: u32) -> IpAddr {
    let bits = address.parse::<Ipv4Addr>().unwrap().to_bits() ^ flipped;
    let twin = 0x2001_0db8 << 96 | u128::from(bits & !0x7f) << 64 | u128::from(bits & 0x7f);
    if ipv6 { Ipv6Addr::from_bits(twin).into() } else { Ipv4Addr::from_bits(bits).into() }
}

impl Model {
    /// What a packet for `address` can meet; empty without a usable route.
    fn lookup(&self, address: IpAddr, shortest: u8, no_bgp: bool) -> Vec<Forwarding> {
        let mut all = Vec::new();
        for (&(source, prefix), routes) in &self.routes {
            if prefix.contains(address)
                && prefix.length() >= shortest
                && !(no_bgp && source == Source::Bgp)
            {
                all.extend(routes.iter().map(|route| (128 - prefix.length(), route, source)));
            }
        }
        all.sort_by_key(|(host_bits, route, source)| {
            (*host_bits, route.preference, route.metric, *source)
        });
        let mut ways = all.iter().map(|(_, route, source)| {
            self.follow(&route.next_hop_set, no_bgp || *source == Source::Bgp)
        });
        ways.find(|ways| !ways.is_empty()).unwrap_or_default()
    }

    fn follow(&self, next_hop_set: &NextHopSet, no_bgp: bool) -> Vec<Forwarding> {
        let link =
            |id| if self.down.contains(&id) { vec![] } else { vec![Forwarding::Connected(id)] };
        let path = |path: &Path| match *path {
            Path::OnLink(id) => link(id),
            Path::ViaOn(gateway, id) => toward(gateway, link(id)),
            Path::Via(gateway) => toward(
                gateway,
                subnet_of(gateway).map_or_else(|| self.lookup(gateway, 1, no_bgp), link),
            ),
        };
        let mut ways = match next_hop_set {
            NextHopSet::Paths(_) => next_hop_set.paths().iter().flat_map(path).collect(),
            _ => vec![Forwarding::Blackhole],
        };
        if ways.iter().any(|way| *way != Forwarding::Blackhole) {
            ways.retain(|way| *way != Forwarding::Blackhole);
        }
        ways
    }

    fn allows(&self, address: IpAddr) -> Vec<Forwarding> {
        let mut ways = self.lookup(address, 0, false);
        for way in &mut ways {
            match way {
                Forwarding::Connected(id) => {
                    if let Some(&Some(mac)) = self.neighbors.get(&(*id, address)) {
                        return vec![Forwarding::Neighbor {
                            interface: *id,
                            address,
                            mac: Some(mac),
                        }];
                    }
                }
                Forwarding::Neighbor { interface, address, mac } => {
                    *mac = self.neighbors.get(&(*interface, *address)).copied().flatten();
                }
                _ => {}
            }
        }
        if ways.is_empty() { vec![Forwarding::NoRoute] } else { ways }
    }

    /// The RIB remembers a failure only while some route leads to the neighbour.
    fn may_be_left_out(&self, way: &Forwarding) -> bool {
        matches!(way, Forwarding::Neighbor { interface, address, .. }
            if self.neighbors.get(&(*interface, *address)) == Some(&None))
    }
}

fn toward(address: IpAddr, ways: Vec<Forwarding>) -> Vec<Forwarding> {
    let named = |way| match way {
        Forwarding::Connected(interface) => Forwarding::Neighbor { interface, address, mac: None },
        other => other,
    };
    ways.into_iter().map(named).collect()
}

fn random_routes(rng: &mut fastrand::Rng, source: Source) -> (IpPrefix, Vec<Route>) {
    let rank = rng.usize(..PROBES.len());
    let ipv6 = rng.bool();
    let lengths = if ipv6 { [48, 52, 56, 57, 127, 128] } else { [16, 20, 24, 25, 31, 32] };
    let prefix = IpPrefix::covering(in_family(ipv6, PROBES[rank], 0), lengths[rng.usize(..6)]);
    let gateways = [&ATTACHED[..], &INDIRECT[..rank.min(2)], &INDIRECT[..rank.min(2)]].concat();
    let count = [0, 0, 0, 1, 1, 2][rng.usize(..6)];
    let route = |_| {
        let link = InterfaceId(rng.u16(..2));
        let next_hop_set = match rng.u8(..10) {
            0 => NextHopSet::Blackhole,
            1 => NextHopSet::on_link(link),
            2 => NextHopSet::over([Path::ViaOn(ip(["50.0.0.1", "fe80::1"][rng.usize(..2)]), link)]),
            n => NextHopSet::via(
                (0..1 + n / 4)
                    .map(|_| in_family(rng.bool(), gateways[rng.usize(..gateways.len())], 0)),
            ),
        };
        Route { metric: rng.u32(..2), ..Route::new(source, next_hop_set) }
    };
    (prefix, (0..count).map(route).collect())
}

fn change_something(rib: &mut Rib, model: &mut Model, rng: &mut fastrand::Rng) {
    let (source, link) = (SOURCES[rng.usize(..SOURCES.len())], InterfaceId(rng.u16(..2)));
    match rng.u8(..20) {
        0 | 1 => {
            let up = rng.u8(..3) > 0;
            rib.set_link(link, up);
            model.down.retain(|down| *down != link);
            model.down.extend((!up).then_some(link));
        }
        2..6 => {
            let known = [&ATTACHED[..], &INDIRECT].concat().get(rng.usize(..7)).copied();
            let host = known.map_or(ip("fe80::1"), |host| in_family(rng.bool(), host, 0));
            let mac = rng.bool().then(|| MacAddr([2, 0, 0, 0, 0, rng.u8(..)]));
            rib.set_neighbor(link, host, mac);
            model.neighbors.insert((link, host), mac);
        }
        6 => {
            let table: BTreeMap<_, _> = (0..4).map(|_| random_routes(rng, source)).collect();
            let mut set = RouteSet::default();
            model.routes.retain(|(held_by, _), _| *held_by != source);
            for (prefix, routes) in table {
                routes.iter().for_each(|route| set.push(prefix, route.clone()));
                model.routes.insert((source, prefix), routes);
            }
            replace(rib, source, set);
        }
        _ => {
            let (prefix, routes) = random_routes(rng, source);
            rib.set(source, prefix, &routes).unwrap();
            model.routes.insert((source, prefix), routes);
        }
    }
}

#[test]
fn forwarding_equals_a_naive_model_and_nothing_is_left_behind() {
    for seed in 0..3 {
        let (mut rib, mut model, mut rng) =
            (attached_rib(), Model::default(), fastrand::Rng::with_seed(seed));
        for (subnet, link) in SUBNETS {
            let route = Route::new(Source::Connected, NextHopSet::on_link(link));
            model.routes.insert((Source::Connected, net(subnet)), vec![route]);
        }
        let empty = (rib.groups(), rib.fib_prefixes());
        for step in 0..500 {
            // Changes may pile up before the RIB settles.
            (0..rng.u8(1..4)).for_each(|_| change_something(&mut rib, &mut model, &mut rng));
            rib.settle();
            let near = |(it, ipv6)| [0, 1, 0x80, 0x100].map(|far| in_family(ipv6, it, far));
            for address in
                PROBES.into_iter().flat_map(|it| [(it, false), (it, true)]).flat_map(near)
            {
                let (found, allowed) = (ways(&rib, address), model.allows(address));
                let agrees = found.iter().all(|way| allowed.contains(way))
                    && allowed.iter().all(|way| found.contains(way) || model.may_be_left_out(way));
                assert!(agrees, "seed {seed}, step {step}, {address}: {found:?}, not {allowed:?}");
            }
        }
        SOURCES.into_iter().for_each(|source| replace(&mut rib, source, RouteSet::default()));
        model.neighbors.into_keys().for_each(|(link, host)| rib.set_neighbor(link, host, None));
        model.down.into_iter().for_each(|link| rib.set_link(link, true));
        rib.settle();
        assert_eq!((rib.groups(), rib.fib_prefixes()), empty, "seed {seed}");
    }
}
