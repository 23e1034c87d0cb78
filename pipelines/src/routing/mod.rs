//! The router's one routing table, which every source feeds and the workers' FIB follows.
//!
//! It is shared behind a mutex. A batch of updates is many calls under one lock; whole tables go
//! through [`replace`], which lets go of the lock between slices. The slow core never takes the
//! lock: it has a `RibClient`.

pub mod bgp;
mod client;
mod configured;
mod egp_networks;
mod file_routes;
mod interfaces;
pub(crate) mod kernel_mirror;
mod lost_gateways;
mod operator;
mod rib_thread;
pub mod route_file;
#[cfg(test)]
mod tests;
mod view;

use std::collections::BTreeMap;
use std::net::IpAddr;

use catenet_control::rib::{Changes, Replacement, Rib, RibError, Route, RouteSet, Source};
use catenet_dataplane::fib::{Fib, FibError, FibWriter};
use catenet_dataplane::input::InputError;
use catenet_dataplane::{InterfaceId, IpPrefix, MacAddr};
use parking_lot::{Mutex, MutexGuard};

pub(crate) use client::{
    Gateway, Gateways, OwnNetworks, RibClient, Snapshots, Update, UpdateQueue,
};
pub(crate) use configured::prepare_addresses;
pub use configured::{Prepared, prepare};
use egp_networks::EgpNetworks;
pub(crate) use interfaces::Interfaces;
pub use operator::GivenPath;
pub(crate) use rib_thread::RibThread;
pub use view::{NextHopView, RouteView, Sizes};

use crate::config::Config;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RoutingError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Limit(#[from] RibError),
    #[error(transparent)]
    Fib(#[from] FibError),
    #[error("{0}")]
    Refused(String),
}

type FixedNeighbors = BTreeMap<(InterfaceId, IpAddr), MacAddr>;

pub struct Routing {
    rib: Rib,
    interfaces: Interfaces,
    egp_networks: EgpNetworks,
    /// Those that the configuration gives, which nothing heard may change.
    fixed_neighbors: FixedNeighbors,
    reloads: u64,
    /// Changes with the links, and with the routes of all sources but BGP and EGP.
    interior_version: u64,
    server: client::Server,
    has_thread: bool,
}

impl Routing {
    pub fn new(config: &Config) -> Result<Routing, RoutingError> {
        Routing::on_nodes(config, &[])
    }

    /// With a replica of the FIB on each of these NUMA nodes.
    pub(crate) fn on_nodes(config: &Config, nodes: &[u32]) -> Result<Routing, RoutingError> {
        let Prepared { tables, neighbors, interfaces, egp_networks, gateways } = prepare(config)?;
        let mut rib =
            Rib::new(FibWriter::on_nodes(nodes)?, interfaces.experimental.iter().copied());
        rib.load(tables)?;
        let fixed_neighbors = FixedNeighbors::new();
        let mut routing = Routing {
            rib,
            interfaces,
            egp_networks,
            fixed_neighbors,
            reloads: 0,
            interior_version: 0,
            server: client::Server::new(),
            has_thread: false,
        };
        routing.fix_neighbors(neighbors);
        gateways.warn(&routing.rib);
        Ok(routing)
    }

    pub fn fib(&self) -> Fib {
        self.rib.fib()
    }

    /// Adds a route, in place of whatever `source` had for `prefix`.
    pub fn add(
        &mut self,
        source: Source,
        prefix: impl Into<IpPrefix>,
        route: &Route,
    ) -> Result<(), RibError> {
        self.set(source, prefix, std::slice::from_ref(route))
    }

    /// [`Routing::add`] for a source that keeps several routes to a prefix.
    pub(crate) fn set(
        &mut self,
        source: Source,
        prefix: impl Into<IpPrefix>,
        routes: &[Route],
    ) -> Result<(), RibError> {
        self.note_change_by(source);
        self.change(|rib| rib.set(source, prefix, routes))
    }

    /// Says whether the source had a route.
    pub fn withdraw(&mut self, source: Source, prefix: impl Into<IpPrefix>) -> bool {
        self.note_change_by(source);
        self.change(|rib| rib.withdraw(source, prefix))
    }

    /// Links start up.
    pub fn set_link(&mut self, interface: InterfaceId, up: bool) {
        self.note_change_by(Source::Connected);
        self.change(|rib| rib.set_link(interface, up));
        // The slow core hears of the link next, and asks for its gateways at once.
        self.publish_gateways();
    }

    /// What the slow core has learned. `None` means that the neighbour has expired or does not answer.
    fn set_neighbor(&mut self, interface: InterfaceId, host: IpAddr, mac: Option<MacAddr>) {
        // The news may have been on its way while a reload removed the interface.
        let exists = self.interfaces.name(interface).is_some();
        if exists && !self.fixed_neighbors.contains_key(&(interface, host)) {
            if self.rib.is_tracked(interface, host) {
                self.note_change_by(Source::Static);
            }
            self.change(|rib| rib.set_neighbor(interface, host, mac));
        }
    }

    /// The neighbours that routes lead to and that the slow core must find.
    fn gateways(&self) -> Gateways {
        let asked = self.rib.gateways().filter(|it| !self.fixed_neighbors.contains_key(it));
        let gateway = |(interface, address)| Gateway {
            interface,
            address,
            tracked: self.rib.is_tracked(interface, address),
        };
        asked.map(gateway).collect()
    }

    /// Changes whenever [`Routing::gateways`] does.
    fn gateways_version(&self) -> u64 {
        self.rib.gateways_version() + self.reloads
    }

    /// The metric of the way to a BGP next hop, if there is one.
    pub fn next_hop_cost(&self, address: impl Into<IpAddr>) -> Option<u32> {
        self.rib.next_hop_cost(address)
    }

    fn note_change_by(&mut self, source: Source) {
        self.interior_version += u64::from(!matches!(source, Source::Bgp | Source::Egp));
    }

    fn change<T>(&mut self, change: impl FnOnce(&mut Rib) -> T) -> T {
        // Behind a backlog, a slice for each update of a batch would hold the lock too long.
        let backlog = self.rib.has_stale_groups();
        let outcome = change(&mut self.rib);
        if self.has_thread {
            if !backlog {
                self.rib.refresh_some();
            }
            if !self.rib.is_settled() || !self.is_published() {
                self.server.updates.wake_rib_thread();
            }
        } else {
            self.rib.settle();
        }
        outcome
    }

    fn fix_neighbors(&mut self, new: FixedNeighbors) {
        let old = std::mem::take(&mut self.fixed_neighbors);
        self.change(|rib| {
            for &(interface, host) in old.keys().filter(|key| !new.contains_key(key)) {
                rib.set_neighbor(interface, host, None);
            }
            for (&(interface, host), &mac) in &new {
                rib.set_neighbor(interface, host, Some(mac));
            }
        });
        self.fixed_neighbors = new;
        self.reloads += 1;
    }
}

/// Brings in what [`prepare`] read, touching only what differs. A refusal changes nothing.
/// Counts what became of the routes of `[[route]]` and `[routes]`.
pub fn apply(routing: &Mutex<Routing>, prepared: Prepared) -> Result<Changes, RoutingError> {
    const COUNTED: [Source; 2] = [Source::Static, Source::File];
    let Prepared { tables, neighbors, interfaces, egp_networks, gateways } = prepared;
    let mut changes = Changes::default();
    {
        let mut routing = routing.lock();
        routing.rib.check_room(&tables)?;
        let removed = routing.interfaces.removed_in(&interfaces);
        if !removed.is_empty() {
            let count = |rib: &Rib| COUNTED.map(|source| rib.count(source)).iter().sum::<usize>();
            let before = count(&routing.rib);
            let mut removal = routing.change(|rib| rib.begin_removal(&removed));
            while routing.change(|rib| rib.remove_some(&mut removal)) {
                give_way(&mut routing);
            }
            changes.removed = before.saturating_sub(count(&routing.rib));
        }
        routing.rib.set_experimental_links(interfaces.experimental.iter().copied());
        routing.interfaces = interfaces;
        routing.fix_neighbors(neighbors);
    }
    for mut table in tables {
        feed(routing, &mut table)?;
        if COUNTED.contains(&table.source()) {
            changes += table.changes();
        }
    }
    // The slow core is given the configuration next, and must find snapshots that go with it.
    let mut routing = routing.lock();
    while routing.rib.has_stale_groups() {
        routing.rib.refresh_some();
        give_way(&mut routing);
    }
    routing.egp_networks = egp_networks;
    routing.note_change_by(Source::Static);
    routing.publish();
    routing.server.updates.wake_rib_thread();
    gateways.warn(&routing.rib);
    Ok(changes)
}

/// Makes `routes` the whole table of `source`, touching only what differs.
pub fn replace(routing: &Mutex<Routing>, source: Source, routes: RouteSet) -> Result<(), RibError> {
    let mut table = Replacement::new(source, routes);
    routing.lock().rib.check_room(std::slice::from_ref(&table))?;
    feed(routing, &mut table)
}

fn feed(routing: &Mutex<Routing>, table: &mut Replacement) -> Result<(), RibError> {
    let mut routing = routing.lock();
    while routing.change(|rib| rib.replace_some(table))? {
        give_way(&mut routing);
    }
    routing.note_change_by(table.source());
    routing.server.updates.wake_rib_thread();
    Ok(())
}

/// Between two slices of a long job. The slow core's updates need not wait for the RIB's thread.
fn give_way(routing: &mut MutexGuard<Routing>) {
    routing.take_updates();
    MutexGuard::bump(routing);
}
