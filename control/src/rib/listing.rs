//! Reading the RIB.

use std::net::IpAddr;
use std::ops::Bound;

use catenet_dataplane::{InterfaceId, IpFamily, IpPrefix, MacAddr};

use super::resolve::Resolver;
use super::table::Candidate;
use super::{NextHop, Rib, Route, Source};

/// A route and what became of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    pub prefix: IpPrefix,
    pub source: Source,
    pub route: Route,
    /// Its next hops resolve.
    pub usable: bool,
    /// It is the one that forwards.
    pub selected: bool,
    pub next_hops: Vec<(NextHop, Option<MacAddr>)>,
    /// One for each of `next_hops`.
    pub weights: Vec<u16>,
}

impl Rib {
    /// The routes of the next `max_prefixes` prefixes that lie `within`, in order.
    pub fn list(
        &self,
        within: impl Into<IpPrefix>,
        after: Option<IpPrefix>,
        max_prefixes: usize,
    ) -> Vec<Entry> {
        let within = within.into();
        let after = after.filter(|after| *after >= within);
        let page = self.table.from(after.map_or(Bound::Included(within), Bound::Excluded));
        let page = page.take_while(|(prefix, _)| within.subtree().contains(prefix));
        page.take(max_prefixes).flat_map(|(prefix, routes)| self.entries(prefix, routes)).collect()
    }

    /// The routes of the longest prefix that forwards `address`, best first.
    pub fn longest_match(&self, address: impl Into<IpAddr>) -> Vec<Entry> {
        let found =
            self.table.covering(address.into()).find(|(_, routes)| self.best(routes).is_some());
        found.into_iter().flat_map(|(prefix, routes)| self.entries(prefix, routes)).collect()
    }

    /// The routes of every prefix that holds `address`, the longest first.
    pub fn covering(&self, address: impl Into<IpAddr>) -> impl Iterator<Item = Entry> {
        self.table
            .covering(address.into())
            .flat_map(|(prefix, routes)| self.entries(prefix, routes))
    }

    fn entries(&self, prefix: IpPrefix, routes: &[Candidate]) -> impl Iterator<Item = Entry> {
        let mut chosen = false;
        routes.iter().map(move |candidate| {
            let resolution = &self.next_hop_sets[candidate.next_hop_set].resolution;
            let usable = resolution.is_usable();
            let selected = usable && !chosen;
            chosen |= usable;
            let next_hops = self.in_service(resolution).into_iter();
            let (next_hops, weights) =
                next_hops.map(|(to, weight)| ((to, self.neighbors.mac(to)), weight)).unzip();
            let (source, route) = (candidate.source, self.route(candidate));
            Entry { prefix, source, route, usable, selected, next_hops, weights }
        })
    }

    fn route(&self, &Candidate { next_hop_set, preference, metric, .. }: &Candidate) -> Route {
        Route {
            next_hop_set: self.next_hop_sets[next_hop_set].key.next_hop_set.clone(),
            preference,
            metric,
        }
    }

    /// What one source has for a prefix, best first.
    pub fn routes_of(&self, source: Source, prefix: impl Into<IpPrefix>) -> Vec<Route> {
        let own = self.table.get(prefix.into()).iter().filter(|route| route.source == source);
        own.map(|candidate| self.route(candidate)).collect()
    }

    /// The metric of the way to a BGP next hop, if there is one.
    pub fn next_hop_cost(&self, address: impl Into<IpAddr>) -> Option<u32> {
        let (resolution, metric) = Resolver::new(self).gateway(address.into(), true);
        resolution.is_usable().then_some(metric)
    }

    pub fn is_link_up(&self, interface: InterfaceId) -> bool {
        !self.links_down.contains(&interface)
    }

    pub fn count(&self, source: Source) -> usize {
        self.table.count(source)
    }

    pub fn count_in(&self, family: IpFamily, source: Source) -> usize {
        self.table.count_in(family, source)
    }

    pub fn fib_prefixes(&self) -> usize {
        self.fib.route_count()
    }

    /// The IPv6 parts of [`Rib::fib_prefixes`] and [`Rib::fib_bytes`].
    pub fn fib_ipv6_sizes(&self) -> (usize, usize) {
        self.fib.ipv6_sizes()
    }

    pub fn fib_bytes(&self) -> usize {
        self.fib.lookup_bytes()
    }

    /// Distinct sets of next hops, and neighbours.
    pub fn groups(&self) -> usize {
        self.next_hop_sets.len() + self.neighbors.len()
    }
}
