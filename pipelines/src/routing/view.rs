//! The routing table as operators see it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use catenet_control::rib::{Entry, NextHopSet, Route, Source};
use catenet_dataplane::{IpFamily, IpPrefix, MacAddr};
use serde::{Deserialize, Serialize};

use super::Routing;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouteView {
    pub prefix: IpPrefix,
    pub source: String,
    /// Given to the running router, and gone when it stops.
    pub temporary: bool,
    pub preference: u8,
    pub metric: u32,
    /// It is the one that forwards.
    pub selected: bool,
    /// Its next hops resolve.
    pub usable: bool,
    /// `unicast`, `local`, `blackhole` or `unreachable`.
    pub kind: String,
    /// The gateways as the source gave them.
    pub via: Vec<IpAddr>,
    /// It is usable only while a gateway answers.
    #[serde(default)]
    pub tracked: bool,
    /// The neighbours that they resolve to.
    pub next_hops: Vec<NextHopView>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NextHopView {
    /// `None` where the destination itself is on the link.
    pub address: Option<IpAddr>,
    pub port: String,
    pub mac: Option<MacAddr>,
    /// Its share of the flows is this over the sum of the route's weights.
    #[serde(default)]
    pub weight: u16,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Sizes {
    /// By source, chosen or not.
    pub routes: BTreeMap<&'static str, usize>,
    /// Those of them that are IPv6.
    pub ipv6_routes: BTreeMap<&'static str, usize>,
    pub fib_prefixes: usize,
    pub groups: usize,
    pub fib_bytes: usize,
    /// The IPv6 parts of the FIB's figures.
    pub fib_ipv6_prefixes: usize,
    pub fib_ipv6_bytes: usize,
}

impl Routing {
    /// One page: all the routes of the next `max_prefixes` prefixes that lie `within`.
    pub fn list(
        &self,
        within: impl Into<IpPrefix>,
        after: Option<IpPrefix>,
        max_prefixes: usize,
    ) -> Vec<RouteView> {
        let entries = self.rib.list(within, after, max_prefixes);
        entries.into_iter().map(|entry| self.view(entry)).collect()
    }

    /// The routes of the longest prefix that forwards `address`, best first.
    pub fn get(&self, address: impl Into<IpAddr>) -> Vec<RouteView> {
        self.rib.longest_match(address).into_iter().map(|entry| self.view(entry)).collect()
    }

    /// The routes of every prefix that holds `address`, the longest first.
    pub fn covering(&self, address: impl Into<IpAddr>) -> Vec<RouteView> {
        self.rib.covering(address).map(|entry| self.view(entry)).collect()
    }

    /// The routes of exactly this prefix, best first.
    pub(super) fn entries(&self, prefix: impl Into<IpPrefix>) -> Vec<Entry> {
        let prefix = prefix.into();
        let mut entries = self.rib.list(prefix, None, 1);
        entries.retain(|entry| entry.prefix == prefix);
        entries
    }

    pub(crate) fn routes_of(&self, source: Source, prefix: impl Into<IpPrefix>) -> Vec<Route> {
        self.rib.routes_of(source, prefix)
    }

    pub fn sizes(&self) -> Sizes {
        let (mut routes, mut ipv6_routes) = (BTreeMap::new(), BTreeMap::new());
        for source in Source::ALL {
            *routes.entry(source.name()).or_default() += self.rib.count(source);
            *ipv6_routes.entry(source.name()).or_default() +=
                self.rib.count_in(IpFamily::V6, source);
        }
        let (fib_prefixes, fib_bytes) = (self.rib.fib_prefixes(), self.rib.fib_bytes());
        let (fib_ipv6_prefixes, fib_ipv6_bytes) = self.rib.fib_ipv6_sizes();
        Sizes {
            routes,
            ipv6_routes,
            fib_prefixes,
            groups: self.rib.groups(),
            fib_bytes,
            fib_ipv6_prefixes,
            fib_ipv6_bytes,
        }
    }

    fn view(&self, entry: Entry) -> RouteView {
        let Route { next_hop_set, preference, metric } = entry.route;
        let kind = match next_hop_set {
            NextHopSet::Blackhole => "blackhole",
            NextHopSet::Unreachable => "unreachable",
            NextHopSet::Local => "local",
            NextHopSet::Paths(_) => "unicast",
        };
        let next_hops =
            entry.next_hops.into_iter().zip(entry.weights).map(|((to, mac), weight)| {
                let port = self.interfaces.name(to.interface).unwrap_or_default().to_owned();
                NextHopView { address: to.address, port, mac, weight }
            });
        RouteView {
            prefix: entry.prefix,
            source: entry.source.name().to_owned(),
            temporary: entry.source == Source::Command,
            preference,
            metric,
            selected: entry.selected,
            usable: entry.usable,
            kind: kind.to_owned(),
            via: next_hop_set.paths().iter().filter_map(|path| path.gateway()).collect(),
            tracked: next_hop_set.is_tracked(),
            next_hops: next_hops.collect(),
        }
    }
}
