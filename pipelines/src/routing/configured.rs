//! The routes and neighbours that a configuration and its files give.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use catenet_control::rib::{
    MAX_ROUTES, NextHopSet, Path, Replacement, RibError, Route, RouteSet, Source,
};
use catenet_dataplane::wire::experimental::host_mac;
use catenet_dataplane::{InterfaceId, IpInterfaceAddress, IpPrefix, is_link_local};

use super::file_routes::file_routes;
use super::lost_gateways::DoubtfulGateways;
use super::{EgpNetworks, FixedNeighbors, Interfaces, RoutingError};
use crate::config::{Config, LinkLayer, RouteKind, Via};

/// What a configuration says of routing, read and checked but not yet in force.
pub struct Prepared {
    pub(super) tables: Vec<Replacement>,
    pub(super) neighbors: FixedNeighbors,
    pub(super) interfaces: Interfaces,
    pub(super) egp_networks: EgpNetworks,
    pub(super) gateways: DoubtfulGateways,
}

impl super::Routing {
    /// Whether the FIB has caught up with every change so far.
    pub(crate) fn is_settled(&self) -> bool {
        self.rib.is_settled()
    }
}

/// Reads the route files, and changes nothing.
pub fn prepare(config: &Config) -> Result<Prepared, RoutingError> {
    let mut gateways = DoubtfulGateways::default();
    let [local, connected] = address_routes(config);
    let sets = [
        local,
        connected,
        (Source::Static, static_routes(config, &mut gateways)),
        (Source::File, file_routes(config, &mut gateways)?),
    ];
    if sets.iter().map(|(_, set)| set.len()).sum::<usize>() > MAX_ROUTES {
        return Err(RibError::TooManyRoutes(MAX_ROUTES).into());
    }
    Ok(Prepared { gateways, ..prepared(config, sets) })
}

/// For a configuration that differs from the one in force only in its addresses.
pub(crate) fn prepare_addresses(config: &Config) -> Prepared {
    prepared(config, address_routes(config))
}

fn address_routes(config: &Config) -> [(Source, RouteSet); 2] {
    [(Source::Local, local_routes(config)), (Source::Connected, connected_routes(config))]
}

fn prepared(config: &Config, sets: impl IntoIterator<Item = (Source, RouteSet)>) -> Prepared {
    Prepared {
        tables: sets.into_iter().map(|(source, set)| Replacement::new(source, set)).collect(),
        neighbors: fixed_neighbors(config),
        interfaces: Interfaces::of(config),
        egp_networks: EgpNetworks::of(config),
        gateways: DoubtfulGateways::default(),
    }
}

fn local_routes(config: &Config) -> RouteSet {
    let own = config.interfaces.iter().flat_map(|on| {
        on.routed_addresses().map(|own| {
            let shared = match own {
                IpInterfaceAddress::V4(own) => own.broadcast().map(IpAddr::V4),
                IpInterfaceAddress::V6(own) => own.anycast().map(IpAddr::V6),
            };
            // A loopback's subnet has no link to share an address on.
            [Some(own.address()), shared.filter(|_| !on.is_loopback())]
        })
    });
    let hosts: BTreeSet<IpAddr> = own.flatten().flatten().collect();
    let mut set = RouteSet::default();
    let local = set.share(Route::new(Source::Local, NextHopSet::Local));
    hosts.into_iter().for_each(|host| set.push_shared(IpPrefix::host(host), local));
    set
}

fn subnets(config: &Config) -> BTreeMap<IpPrefix, InterfaceId> {
    let interfaces = config.interfaces.iter();
    interfaces.flat_map(|link| link.routed_addresses().map(|own| (own.subnet(), link.id))).collect()
}

fn connected_routes(config: &Config) -> RouteSet {
    let mut set = RouteSet::default();
    for (subnet, interface) in subnets(config) {
        // The rest of a loopback's subnet is on no link.
        let next_hops = if config.interface(interface).is_loopback() {
            NextHopSet::Unreachable
        } else {
            NextHopSet::on_link(interface)
        };
        set.push(subnet, Route::new(Source::Connected, next_hops));
    }
    // A static neighbour outside the subnets is as good as a subnet of one.
    for (link, neighbor) in config.static_neighbors() {
        if config.attached(neighbor.address).is_none() && !is_link_local(neighbor.address) {
            let route = Route::new(Source::Connected, NextHopSet::on_link(link));
            set.push(IpPrefix::host(neighbor.address), route);
        }
    }
    set
}

pub(super) fn through(config: &Config, gateways: &[Via]) -> NextHopSet {
    let path = |via: &Via| match via.port.as_deref().and_then(|name| config.interface_named(name)) {
        Some(link) => Path::ViaOn(via.address, link.id),
        None => Path::Via(via.address),
    };
    next_hop_set(gateways.iter().map(|via| (path(via), via.weight)).collect())
}

/// Without any weight, a path that is listed twice counts once.
pub(super) fn next_hop_set(paths: Vec<(Path, Option<u16>)>) -> NextHopSet {
    if paths.iter().all(|(_, weight)| weight.is_none()) {
        return NextHopSet::over(paths.into_iter().map(|(path, _)| path));
    }
    NextHopSet::weighted(paths.into_iter().map(|(path, weight)| (path, weight.unwrap_or(1))))
}

fn static_routes(config: &Config, gateways: &mut DoubtfulGateways) -> RouteSet {
    let mut set = RouteSet::default();
    for route in &config.routes {
        let port = route.port.as_deref().and_then(|name| config.interface_named(name));
        let target = match (route.kind, port) {
            (Some(RouteKind::Blackhole), _) => NextHopSet::Blackhole,
            (Some(RouteKind::Unreachable), _) => NextHopSet::Unreachable,
            (None, Some(interface)) if route.via.is_empty() => NextHopSet::on_link(interface.id),
            (None, _) => through(config, &route.via).tracking(route.track.is_some()),
        };
        gateways.note(config, &target);
        let preference = route.preference.unwrap_or(Source::Static.default_preference());
        set.push(route.prefix, Route { next_hop_set: target, preference, metric: route.metric });
    }
    set
}

fn fixed_neighbors(config: &Config) -> FixedNeighbors {
    let mut neighbors = FixedNeighbors::new();
    // RFC 895 gives every host's link address, so the workers can deliver to them all.
    for (subnet, interface) in subnets(config) {
        if let IpPrefix::V4(subnet) = subnet
            && config.interface(interface).link != LinkLayer::Ethernet
            && subnet.length() >= 24
        {
            let hosts = (subnet.address()..=subnet.last()).filter(|host| host.octets()[3] != 0);
            neighbors
                .extend(hosts.map(|host| ((interface, host.into()), host_mac(host.octets()[3]))));
        }
    }
    neighbors.extend(config.static_neighbors().map(|(link, it)| ((link, it.address), it.mac)));
    neighbors
}
