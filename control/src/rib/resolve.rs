//! Follows a next-hop set's gateways through other routes down to neighbours.
//!
//! The result depends only on the routes and the links, never on an earlier result, so routes
//! cannot hold each other up after what they stood on has gone.

use std::net::Ipv4Addr;

use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{InterfaceId, Prefix, is_martian};

use super::{NextHopSet, Path, Rib, Source};

/// The gateways off the attached subnets that one path may lead through.
const MAX_INDIRECT_GATEWAYS: usize = 16;

/// A neighbour on a link, or with no address whichever host the packet is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub address: Option<Ipv4Addr>,
    pub interface: InterfaceId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Resolution {
    Unresolved,
    Blackhole,
    Unreachable,
    Local,
    /// Sorted, distinct and not empty.
    Forward(Vec<NextHop>),
}

impl Resolution {
    pub(super) fn is_usable(&self) -> bool {
        *self != Resolution::Unresolved
    }

    pub(super) fn next_hops(&self) -> &[NextHop] {
        match self {
            Resolution::Forward(next_hops) => next_hops,
            _ => &[],
        }
    }

    /// The links on which this delivers straight to the destination.
    pub(super) fn links(&self) -> impl Iterator<Item = InterfaceId> {
        self.next_hops().iter().take_while(|to| to.address.is_none()).map(|to| to.interface)
    }

    /// Of equal-cost paths, those that forward hide those that discard.
    fn or(self, other: Resolution) -> Resolution {
        match (self, other) {
            (Resolution::Forward(mut all), Resolution::Forward(more)) => {
                all.extend(more);
                Resolution::Forward(all)
            }
            (Resolution::Unresolved, other) | (_, other @ Resolution::Forward(_)) => other,
            (first, _) => first,
        }
    }

    fn tidied(mut self) -> Resolution {
        if let Resolution::Forward(next_hops) = &mut self {
            next_hops.sort_unstable();
            next_hops.dedup();
            next_hops.truncate(MAX_PATHS);
        }
        self
    }
}

pub(super) struct Resolver<'a> {
    rib: &'a Rib,
    /// The indirect gateways of the current path. One still being followed is unresolved, which
    /// is what ends a loop.
    followed: Vec<(Ipv4Addr, bool, Resolution)>,
    consulted: Vec<Ipv4Addr>,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(rib: &'a Rib) -> Resolver<'a> {
        Resolver { rib, followed: Vec::new(), consulted: Vec::new() }
    }

    /// Also gives the addresses that the answer depends on.
    pub(super) fn resolve(
        mut self,
        next_hop_set: &NextHopSet,
        avoids_bgp: bool,
    ) -> (Resolution, Vec<Ipv4Addr>) {
        let resolution = self.next_hop_set(next_hop_set, |resolver, path| {
            resolver.followed.clear();
            resolver.path(path, avoids_bgp)
        });
        self.consulted.sort_unstable();
        self.consulted.dedup();
        (resolution, self.consulted)
    }

    fn next_hop_set(
        &mut self,
        next_hop_set: &NextHopSet,
        mut follow: impl FnMut(&mut Self, Path) -> Resolution,
    ) -> Resolution {
        match next_hop_set {
            NextHopSet::Blackhole => Resolution::Blackhole,
            NextHopSet::Unreachable => Resolution::Unreachable,
            NextHopSet::Local => Resolution::Local,
            NextHopSet::Paths(_) => {
                let each = next_hop_set.paths().iter().map(|path| follow(self, *path));
                each.fold(Resolution::Unresolved, Resolution::or).tidied()
            }
        }
    }

    fn path(&mut self, path: Path, avoids_bgp: bool) -> Resolution {
        self.consulted.extend(path.gateway());
        match path {
            Path::Via(gateway) => self.gateway(gateway, avoids_bgp).0,
            Path::ViaOn(gateway, _) if self.is_no_neighbor(gateway) => Resolution::Unresolved,
            Path::ViaOn(gateway, interface) => self.direct(Some(gateway), interface),
            Path::OnLink(interface) => self.direct(None, interface),
        }
    }

    fn direct(&self, address: Option<Ipv4Addr>, interface: InterfaceId) -> Resolution {
        if self.rib.links_down.contains(&interface) {
            return Resolution::Unresolved;
        }
        Resolution::Forward(vec![NextHop { address, interface }])
    }

    fn is_no_neighbor(&self, gateway: Ipv4Addr) -> bool {
        let routes = self.rib.table.get(Prefix::host(gateway));
        is_martian(gateway) || routes.iter().any(|route| route.source == Source::Local)
    }

    /// Also gives the metric of the route that leads there.
    pub(super) fn gateway(&mut self, gateway: Ipv4Addr, avoids_bgp: bool) -> (Resolution, u32) {
        const NOWHERE: (Resolution, u32) = (Resolution::Unresolved, 0);
        if self.is_no_neighbor(gateway) {
            return NOWHERE;
        }
        let rib = self.rib;
        let covering = rib.table.covering(gateway).flat_map(|(_, routes)| routes);
        let mut connected = covering.filter(|route| route.source == Source::Connected);
        // A gateway on an attached subnet lives and dies with that link.
        if let Some(route) = connected.next() {
            let link = self
                .next_hop_set(&rib.next_hop_sets[route.next_hop_set].key.next_hop_set, |r, p| {
                    r.path(p, true)
                });
            return (reaching(gateway, link), 0);
        }
        let known = self.followed.iter().find(|seen| (seen.0, seen.1) == (gateway, avoids_bgp));
        match known {
            Some((.., resolution)) => (resolution.clone(), 0),
            None if self.followed.len() == MAX_INDIRECT_GATEWAYS => NOWHERE,
            None => self.indirect(gateway, avoids_bgp).unwrap_or(NOWHERE),
        }
    }

    fn indirect(&mut self, gateway: Ipv4Addr, avoids_bgp: bool) -> Option<(Resolution, u32)> {
        let (rib, slot) = (self.rib, self.followed.len());
        self.followed.push((gateway, avoids_bgp, Resolution::Unresolved));
        // Through a default route every gateway would seem alive, and no backup would take over.
        let covering = rib.table.covering(gateway).filter(|(prefix, _)| prefix.length() > 0);
        let routes = covering.flat_map(|(_, routes)| routes);
        for route in routes.filter(|route| !(avoids_bgp && route.source == Source::Bgp)) {
            let key = &rib.next_hop_sets[route.next_hop_set].key;
            let avoids_bgp = avoids_bgp || key.avoids_bgp;
            let found = self
                .next_hop_set(&key.next_hop_set, |resolver, path| resolver.path(path, avoids_bgp));
            if found.is_usable() {
                self.followed[slot].2 = reaching(gateway, found);
                return Some((self.followed[slot].2.clone(), route.metric));
            }
        }
        None
    }
}

/// How the route that `gateway` falls under gets a packet to it.
fn reaching(gateway: Ipv4Addr, mut route: Resolution) -> Resolution {
    match &mut route {
        Resolution::Local => return Resolution::Unresolved,
        Resolution::Forward(all) => all.iter_mut().for_each(|to| {
            to.address.get_or_insert(gateway);
        }),
        _ => {}
    }
    route.tidied()
}
