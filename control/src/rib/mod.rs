//! The routing table: every source's routes, the choice among them, and the FIB that results.
//!
//! Routes with the same next hops share a target, which owns one FIB group. Whatever happens to a
//! link, a neighbour or the route to a gateway is therefore one store for each target, however
//! many routes there are.

mod bulk;
mod install;
mod listing;
mod neighbors;
mod resolve;
mod route;
mod sweep;
mod table;
mod targets;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use catenet_dataplane::fib::{Fib, FibWriter, MAX_GROUPS};
use catenet_dataplane::{InterfaceId, MacAddr, Prefix};

pub use bulk::Replacement;
pub use listing::Entry;
pub use resolve::Adjacency;
pub use route::{INTERNAL_BGP_PREFERENCE, Path, Paths, Route, RouteSet, Source, Target};

use table::{Candidate, Few};
use targets::Key;

/// Of all sources together, chosen or not.
pub const MAX_ROUTES: usize = 16_000_000;
/// Distinct sets of next hops. The FIB's other groups are left to neighbours.
const MAX_TARGETS: usize = MAX_GROUPS / 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RibError {
    #[error("the routing table holds at most {0} routes")]
    TooManyRoutes(usize),
    #[error("the routing table holds at most {MAX_TARGETS} distinct sets of next hops")]
    TooManyNextHops,
}

/// A change takes effect for its own prefix at once. What it means for other routes waits for
/// [`Rib::settle`] or its slices.
pub struct Rib {
    table: table::Table,
    targets: targets::Targets,
    neighbors: neighbors::Neighbors,
    links_down: BTreeSet<InterfaceId>,
    sweep: sweep::Sweep,
    fib: FibWriter,
    max_routes: usize,
}

impl Rib {
    /// On `experimental_links` a gateway's link address is the low byte of its own (RFC 895).
    pub fn new(fib: FibWriter, experimental_links: impl IntoIterator<Item = InterfaceId>) -> Rib {
        let mut neighbors = neighbors::Neighbors::default();
        neighbors.experimental_links.extend(experimental_links);
        Rib {
            table: table::Table::default(),
            targets: targets::Targets::default(),
            neighbors,
            links_down: BTreeSet::new(),
            sweep: sweep::Sweep::default(),
            fib,
            max_routes: MAX_ROUTES,
        }
    }

    pub fn fib(&self) -> Fib {
        self.fib.fib()
    }

    /// Makes `routes` all that `source` has for `prefix`. A refusal changes nothing.
    pub fn set(
        &mut self,
        source: Source,
        prefix: Prefix,
        routes: &[Route],
    ) -> Result<(), RibError> {
        let excess = (self.table.total() + routes.len()).saturating_sub(self.max_routes);
        if excess > 0 && self.routes_of(source, prefix).len() < excess.min(routes.len()) {
            return Err(RibError::TooManyRoutes(self.max_routes));
        }
        self.store(source, prefix, routes.iter())
    }

    /// Says whether the source had a route.
    pub fn withdraw(&mut self, source: Source, prefix: Prefix) -> bool {
        self.commit(source, prefix, &[])
    }

    fn store<'a>(
        &mut self,
        source: Source,
        prefix: Prefix,
        routes: impl Iterator<Item = &'a Route>,
    ) -> Result<(), RibError> {
        let mut candidates = Few::new();
        for &Route { ref target, preference, metric } in routes {
            match self.acquire(Key::new(source, prefix, target), 1) {
                Ok(target) => candidates.push(Candidate { target, metric, preference, source }),
                Err(error) => {
                    candidates.iter().for_each(|unused| self.release(unused.target));
                    return Err(error);
                }
            }
        }
        table::rank(&mut candidates);
        if !self.commit(source, prefix, &candidates) {
            candidates.iter().for_each(|unused| self.release(unused.target));
        }
        Ok(())
    }

    /// Says whether anything changed.
    fn commit(&mut self, source: Source, prefix: Prefix, routes: &[Candidate]) -> bool {
        let Some(change) = self.table.set(prefix, source, routes) else { return false };
        self.install(prefix, &change.now);
        change.removed.iter().for_each(|old| self.release(old.target));
        self.targets.disturb(prefix);
        true
    }

    /// Links are up until they are said to be down.
    pub fn set_link(&mut self, interface: InterfaceId, up: bool) {
        if if up { self.links_down.remove(&interface) } else { self.links_down.insert(interface) } {
            self.targets.disturb_all();
        }
    }

    /// `None` means that the neighbour does not answer: equal-cost routes then do without it.
    pub fn set_neighbor(&mut self, interface: InterfaceId, host: Ipv4Addr, mac: Option<MacAddr>) {
        let adjacency = Adjacency { address: Some(host), interface };
        if self.neighbors.set_mac(adjacency, mac, &mut self.fib) {
            self.install_host(host);
            self.targets.disturb(Prefix::host(host));
        }
        self.neighbors.forget_if_idle(adjacency, &mut self.fib);
    }

    /// The neighbours that routes lead to and that need ARP.
    pub fn gateways(&self) -> impl Iterator<Item = (InterfaceId, Ipv4Addr)> {
        let by_rule = &self.neighbors.experimental_links;
        self.neighbors.gateways().filter(|(interface, _)| !by_rule.contains(interface))
    }

    /// Changes whenever [`Rib::gateways`] does.
    pub fn gateways_version(&self) -> u64 {
        self.neighbors.version
    }
}
