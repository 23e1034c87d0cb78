//! The RIB against a list of routes that is searched afresh for every question.

use std::collections::BTreeMap;

use super::*;

const SUBNETS: [&str; 2] = ["192.0.2.0/24", "198.51.100.0/24"];
const ATTACHED: [&str; 4] = ["192.0.2.2", "192.0.2.130", "198.51.100.2", "198.51.100.3"];
/// Gateways of each rank are covered only by routes through lower ranks, so the model meets no loop.
const INDIRECT: [&str; 2] = ["20.1.1.1", "30.1.1.1"];
const PROBES: [&str; 5] = ["20.1.1.1", "30.1.1.1", "40.1.1.1", "192.0.2.130", "198.51.100.2"];
const SOURCES: [Source; 4] = [Source::Static, Source::Kernel, Source::Bgp, Source::Egp];

#[derive(Default)]
struct Model {
    routes: BTreeMap<(Source, Prefix), Vec<Route>>,
    down: BTreeSet<InterfaceId>,
    /// `None` for one that has failed.
    neighbors: BTreeMap<(InterfaceId, Ipv4Addr), Option<MacAddr>>,
}

fn subnet_of(address: Ipv4Addr) -> Option<InterfaceId> {
    SUBNETS.iter().position(|it| net(it).contains(address)).map(|n| InterfaceId(n as u16))
}

impl Model {
    /// What a packet for `address` can meet; empty without a usable route.
    fn lookup(&self, address: Ipv4Addr, shortest: u8, no_bgp: bool) -> Vec<Forwarding> {
        let mut all = Vec::new();
        for (&(source, prefix), routes) in &self.routes {
            if prefix.contains(address)
                && prefix.length() >= shortest
                && !(no_bgp && source == Source::Bgp)
            {
                all.extend(routes.iter().map(|route| (32 - prefix.length(), route, source)));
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

    fn allows(&self, address: Ipv4Addr) -> Vec<Forwarding> {
        let mut ways = self.lookup(address, 0, false);
        for way in &mut ways {
            match way {
                Forwarding::Connected(id) => {
                    if let Some(&Some(mac)) = self.neighbors.get(&(*id, address)) {
                        return vec![Forwarding::Neighbor {
                            interface: *id,
                            address: address.into(),
                            mac: Some(mac),
                        }];
                    }
                }
                Forwarding::Neighbor { interface, address: std::net::IpAddr::V4(address), mac } => {
                    *mac = self.neighbors.get(&(*interface, *address)).copied().flatten();
                }
                _ => {}
            }
        }
        if ways.is_empty() { vec![Forwarding::NoRoute] } else { ways }
    }

    /// The RIB remembers a failure only while some route leads to the neighbour.
    fn may_be_left_out(&self, way: &Forwarding) -> bool {
        matches!(way, Forwarding::Neighbor { interface, address: std::net::IpAddr::V4(address), .. }
            if self.neighbors.get(&(*interface, *address)) == Some(&None))
    }
}

fn toward(address: Ipv4Addr, ways: Vec<Forwarding>) -> Vec<Forwarding> {
    let named = |way| match way {
        Forwarding::Connected(interface) => {
            Forwarding::Neighbor { interface, address: address.into(), mac: None }
        }
        other => other,
    };
    ways.into_iter().map(named).collect()
}

fn random_routes(rng: &mut fastrand::Rng, source: Source) -> (Prefix, Vec<Route>) {
    let rank = rng.usize(..PROBES.len());
    let prefix = Prefix::covering(ip(PROBES[rank]), [16, 20, 24, 25, 32][rng.usize(..5)]);
    let gateways = [&ATTACHED[..], &INDIRECT[..rank.min(2)], &INDIRECT[..rank.min(2)]].concat();
    let count = [0, 0, 0, 1, 1, 2][rng.usize(..6)];
    let route = |_| {
        let link = InterfaceId(rng.u16(..2));
        let next_hop_set = match rng.u8(..10) {
            0 => NextHopSet::Blackhole,
            1 => NextHopSet::on_link(link),
            2 => NextHopSet::over([Path::ViaOn(ip("50.0.0.1"), link)]),
            n => NextHopSet::via((0..1 + n / 4).map(|_| ip(gateways[rng.usize(..gateways.len())]))),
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
            let host = ip([&ATTACHED[..], &INDIRECT].concat()[rng.usize(..6)]);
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
    for seed in 0..6 {
        let (mut rib, mut model, mut rng) =
            (attached_rib(), Model::default(), fastrand::Rng::with_seed(seed));
        for (n, subnet) in SUBNETS.into_iter().enumerate() {
            let route = Route::new(Source::Connected, NextHopSet::on_link(InterfaceId(n as u16)));
            model.routes.insert((Source::Connected, net(subnet)), vec![route]);
        }
        let empty = (rib.groups(), rib.fib_prefixes());
        for step in 0..500 {
            // Changes may pile up before the RIB settles.
            (0..rng.u8(1..4)).for_each(|_| change_something(&mut rib, &mut model, &mut rng));
            rib.settle();
            for address in PROBES
                .into_iter()
                .flat_map(|it| [0, 1, 0x80, 0x100].map(|far| ip(it).to_bits() ^ far))
            {
                let (found, allowed) = (ways(&rib, address.into()), model.allows(address.into()));
                let agrees = found.iter().all(|way| allowed.contains(way))
                    && allowed.iter().all(|way| found.contains(way) || model.may_be_left_out(way));
                assert!(
                    agrees,
                    "seed {seed}, step {step}, {address:08x}: {found:?}, not {allowed:?}"
                );
            }
        }
        SOURCES.into_iter().for_each(|source| replace(&mut rib, source, RouteSet::default()));
        model.neighbors.into_keys().for_each(|(link, host)| rib.set_neighbor(link, host, None));
        model.down.into_iter().for_each(|link| rib.set_link(link, true));
        rib.settle();
        assert_eq!((rib.groups(), rib.fib_prefixes()), empty, "seed {seed}");
    }
}
