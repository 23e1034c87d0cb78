//! The routing table: every source's routes, the choice among them, and the FIB that results.
//!
//! Routes with the same next hops share a next-hop set, which owns one FIB group. Whatever happens to a
//! link, a neighbour or the route to a gateway is therefore one store for each next-hop set, however
//! many routes there are.
//!
//! The families share the next-hop sets and the neighbours, so a gateway need not be of its route's
//! family (RFC 8950). Link-local addresses have no routes: such a gateway comes with its interface.

mod bulk;
mod install;
mod listing;
mod neighbors;
mod next_hop_sets;
mod removal;
mod resolution;
mod resolve;
mod route;
mod sweep;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::net::IpAddr;

use catenet_dataplane::fib::{Fib, FibWriter, MAX_GROUPS};
use catenet_dataplane::{InterfaceId, IpPrefix, MacAddr};

pub use bulk::{Changes, Replacement};
pub use listing::Entry;
pub use removal::Removal;
pub use resolution::NextHop;
pub use route::{INTERNAL_BGP_PREFERENCE, NextHopSet, Path, Paths, Route, RouteSet, Source};

use next_hop_sets::Key;
use table::{Candidate, Few};

/// Of all sources and both families together, chosen or not.
pub const MAX_ROUTES: usize = 16_000_000;
/// Distinct sets of next hops. The FIB's other groups are left to neighbours.
const MAX_NEXT_HOP_SETS: usize = MAX_GROUPS / 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RibError {
    #[error("the routing table holds at most {0} routes")]
    TooManyRoutes(usize),
    #[error("the routing table holds at most {MAX_NEXT_HOP_SETS} distinct sets of next hops")]
    TooManyNextHops,
}

/// A change takes effect for its own prefix at once. What it means for other routes waits for
/// [`Rib::settle`] or its slices.
pub struct Rib {
    table: table::Prefixes,
    next_hop_sets: next_hop_sets::NextHopSets,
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
            table: table::Prefixes::default(),
            next_hop_sets: next_hop_sets::NextHopSets::default(),
            neighbors,
            links_down: BTreeSet::new(),
            sweep: sweep::Sweep::default(),
            fib,
            max_routes: MAX_ROUTES,
        }
    }

    /// Replaces those given to [`Rib::new`]. No route may yet lead to a link that this changes.
    pub fn set_experimental_links(&mut self, links: impl IntoIterator<Item = InterfaceId>) {
        self.neighbors.experimental_links = links.into_iter().collect();
    }

    pub fn fib(&self) -> Fib {
        self.fib.fib()
    }

    /// Makes `routes` all that `source` has for `prefix`. A refusal changes nothing.
    pub fn set(
        &mut self,
        source: Source,
        prefix: impl Into<IpPrefix>,
        routes: &[Route],
    ) -> Result<(), RibError> {
        let prefix = prefix.into();
        let excess = (self.table.total() + routes.len()).saturating_sub(self.max_routes);
        if excess > 0 && self.routes_of(source, prefix).len() < excess.min(routes.len()) {
            return Err(RibError::TooManyRoutes(self.max_routes));
        }
        self.store(source, prefix, routes.iter()).map(drop)
    }

    /// Says whether the source had a route.
    pub fn withdraw(&mut self, source: Source, prefix: impl Into<IpPrefix>) -> bool {
        self.commit(source, prefix.into(), &[])
    }

    /// Says whether anything changed.
    fn store<'a>(
        &mut self,
        source: Source,
        prefix: IpPrefix,
        routes: impl Iterator<Item = &'a Route>,
    ) -> Result<bool, RibError> {
        let mut candidates = Few::new();
        for &Route { ref next_hop_set, preference, metric } in routes {
            match self.acquire(Key::new(source, prefix, next_hop_set), 1) {
                Ok(next_hop_set) => {
                    candidates.push(Candidate { next_hop_set, metric, preference, source })
                }
                Err(error) => {
                    candidates.iter().for_each(|unused| self.release(unused.next_hop_set));
                    return Err(error);
                }
            }
        }
        table::rank(&mut candidates);
        let changed = self.commit(source, prefix, &candidates);
        if !changed {
            candidates.iter().for_each(|unused| self.release(unused.next_hop_set));
        }
        Ok(changed)
    }

    /// Says whether anything changed.
    fn commit(&mut self, source: Source, prefix: IpPrefix, routes: &[Candidate]) -> bool {
        let Some(change) = self.table.set(prefix, source, routes) else { return false };
        self.install(prefix, &change.now);
        change.removed.iter().for_each(|old| self.release(old.next_hop_set));
        self.next_hop_sets.disturb(prefix);
        true
    }

    /// Links are up until they are said to be down.
    pub fn set_link(&mut self, interface: InterfaceId, up: bool) {
        if if up { self.links_down.remove(&interface) } else { self.links_down.insert(interface) } {
            self.next_hop_sets.disturb_all();
        }
    }

    /// `None` means that the neighbour does not answer: equal-cost routes then do without it.
    pub fn set_neighbor(&mut self, interface: InterfaceId, host: IpAddr, mac: Option<MacAddr>) {
        let next_hop = NextHop { address: Some(host), interface };
        if self.neighbors.set_mac(next_hop, mac, &mut self.fib) {
            self.install_host(host);
            self.next_hop_sets.disturb(IpPrefix::host(host));
        }
        self.neighbors.forget_if_idle(next_hop, &mut self.fib);
    }

    /// The neighbours that routes lead to and that need ARP or neighbour discovery.
    pub fn gateways(&self) -> impl Iterator<Item = (InterfaceId, IpAddr)> {
        let by_rule = &self.neighbors.experimental_links;
        self.neighbors.gateways().filter(|(interface, _)| !by_rule.contains(interface))
    }

    /// Whether some route is usable only while this gateway answers.
    pub fn is_tracked(&self, interface: InterfaceId, gateway: IpAddr) -> bool {
        self.neighbors.is_tracked(NextHop { address: Some(gateway), interface })
    }

    /// Changes whenever [`Rib::gateways`] or [`Rib::is_tracked`] does.
    pub fn gateways_version(&self) -> u64 {
        self.neighbors.version
    }
}
