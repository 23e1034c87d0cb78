//! The router's one routing table, which every source feeds and the workers' FIB follows.
//!
//! It is shared behind a mutex. A batch of updates is many calls under one lock; whole tables go
//! through [`replace`], which lets go of the lock between slices.

pub mod bgp;
mod configured;
pub(crate) mod kernel_mirror;
mod operator;
pub mod route_file;
mod sweeper;
#[cfg(test)]
mod tests;
mod view;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::thread::Thread;

use catenet_control::rib::{Replacement, Rib, RibError, Route, RouteSet, Source};
use catenet_dataplane::fib::{Fib, FibError, FibWriter};
use catenet_dataplane::input::InputError;
use catenet_dataplane::{InterfaceId, MacAddr, Prefix};
use parking_lot::{Mutex, MutexGuard};

pub use configured::{Prepared, prepare};
pub use sweeper::Sweeper;
pub use view::{NextHopView, RouteView, Sizes};

use crate::config::{Config, LinkLayer};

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

type FixedNeighbors = BTreeMap<(InterfaceId, Ipv4Addr), MacAddr>;

pub struct Routing {
    rib: Rib,
    /// Indexed by [`InterfaceId`].
    interface_names: Vec<String>,
    /// Those that the configuration gives, which ARP may not change.
    fixed_neighbors: FixedNeighbors,
    reloads: u64,
    interior_version: u64,
    sweeper: Option<Thread>,
}

impl Routing {
    pub fn new(config: &Config) -> Result<Routing, RoutingError> {
        let Prepared { tables, neighbors, interface_names } = prepare(config)?;
        let experimental =
            config.interfaces.iter().filter(|interface| interface.link != LinkLayer::Ethernet);
        let mut rib = Rib::new(FibWriter::new()?, experimental.map(|interface| interface.id));
        rib.load(tables)?;
        let fixed_neighbors = FixedNeighbors::new();
        let mut routing = Routing {
            rib,
            interface_names,
            fixed_neighbors,
            reloads: 0,
            interior_version: 0,
            sweeper: None,
        };
        routing.fix_neighbors(neighbors);
        routing.warn_of_lost_gateways(config);
        Ok(routing)
    }

    /// It is no error, since a protocol may bring the way there, but more often it is a slip.
    fn warn_of_lost_gateways(&self, config: &Config) {
        let of_files = config.route_files.files.iter().flat_map(|file| &file.via);
        let gateways = config.routes.iter().flat_map(|route| &route.via).chain(of_files);
        let mut lost = gateways.filter(|gateway| {
            self.rib.longest_match(**gateway).iter().all(|entry| entry.prefix.length() == 0)
        });
        if let Some(gateway) = lost.next() {
            log::warn!(
                "the gateway {gateway} is on no port's subnet; nothing is sent through it until a route other than the default leads there"
            );
        }
    }

    pub fn fib(&self) -> Fib {
        self.rib.fib()
    }

    /// Adds a route, in place of whatever `source` had for `prefix`.
    pub fn add(&mut self, source: Source, prefix: Prefix, route: &Route) -> Result<(), RibError> {
        self.set(source, prefix, std::slice::from_ref(route))
    }

    /// [`Routing::add`] for a source that keeps several routes to a prefix.
    pub(crate) fn set(
        &mut self,
        source: Source,
        prefix: Prefix,
        routes: &[Route],
    ) -> Result<(), RibError> {
        self.note_change_by(source);
        self.change(|rib| rib.set(source, prefix, routes))
    }

    /// Says whether the source had a route.
    pub fn withdraw(&mut self, source: Source, prefix: Prefix) -> bool {
        self.note_change_by(source);
        self.change(|rib| rib.withdraw(source, prefix))
    }

    /// Links start up.
    pub fn set_link(&mut self, interface: InterfaceId, up: bool) {
        self.note_change_by(Source::Connected);
        self.change(|rib| rib.set_link(interface, up));
    }

    /// What ARP has learned. `None` means that the neighbour has expired or does not answer.
    pub fn set_neighbor(&mut self, interface: InterfaceId, host: Ipv4Addr, mac: Option<MacAddr>) {
        if !self.fixed_neighbors.contains_key(&(interface, host)) {
            self.change(|rib| rib.set_neighbor(interface, host, mac));
        }
    }

    /// The neighbours that routes lead to and that ARP must find.
    pub fn gateways(&self) -> Vec<(InterfaceId, Ipv4Addr)> {
        self.rib.gateways().filter(|gateway| !self.fixed_neighbors.contains_key(gateway)).collect()
    }

    /// Changes whenever [`Routing::gateways`] does.
    pub fn gateways_version(&self) -> u64 {
        self.rib.gateways_version() + self.reloads
    }

    /// The metric of the way to a BGP next hop, if there is one.
    pub fn next_hop_cost(&self, address: Ipv4Addr) -> Option<u32> {
        self.rib.next_hop_cost(address)
    }

    /// Changes with the links, and with the routes of all sources but BGP and EGP.
    pub(crate) fn interior_version(&self) -> u64 {
        self.interior_version
    }

    fn note_change_by(&mut self, source: Source) {
        self.interior_version += u64::from(!matches!(source, Source::Bgp | Source::Egp));
    }

    fn change<T>(&mut self, change: impl FnOnce(&mut Rib) -> T) -> T {
        // Behind a backlog, a slice for each update of a batch would hold the lock too long.
        let backlog = self.rib.has_stale_groups();
        let outcome = change(&mut self.rib);
        if let Some(sweeper) = &self.sweeper {
            if !backlog {
                self.rib.refresh_some();
            }
            if !self.rib.is_settled() {
                sweeper.unpark();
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
pub fn apply(routing: &Mutex<Routing>, prepared: Prepared) -> Result<(), RoutingError> {
    {
        let mut routing = routing.lock();
        routing.rib.check_room(&prepared.tables)?;
        routing.interface_names = prepared.interface_names;
        routing.fix_neighbors(prepared.neighbors);
    }
    Ok(prepared.tables.into_iter().try_for_each(|table| feed(routing, table))?)
}

/// Makes `routes` the whole table of `source`, touching only what differs.
pub fn replace(routing: &Mutex<Routing>, source: Source, routes: RouteSet) -> Result<(), RibError> {
    let table = Replacement::new(source, routes);
    routing.lock().rib.check_room(std::slice::from_ref(&table))?;
    feed(routing, table)
}

fn feed(routing: &Mutex<Routing>, mut table: Replacement) -> Result<(), RibError> {
    let mut routing = routing.lock();
    while routing.change(|rib| rib.replace_some(&mut table))? {
        MutexGuard::bump(&mut routing);
    }
    routing.note_change_by(table.source());
    Ok(())
}
