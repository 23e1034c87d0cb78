//! Follows a next-hop set's gateways through other routes down to neighbours.
//!
//! The result depends only on the routes, links and tracked neighbours, never on an earlier result,
//! so routes cannot hold each other up after what they stood on has gone.

use std::net::IpAddr;

use catenet_dataplane::{InterfaceId, IpPrefix, is_link_local, is_martian_ip};

use super::resolution::Resolution;
use super::{NextHop, NextHopSet, Path, Rib, Source};

/// The gateways off the attached subnets that one path may lead through.
const MAX_INDIRECT_GATEWAYS: usize = 16;

/// What a resolution rests on, besides the links.
#[derive(Default)]
pub(super) struct Grounds {
    /// The addresses whose routes or neighbours decided it.
    pub(super) consulted: Vec<IpAddr>,
    /// The neighbours that count only while they answer, whether they now do or not.
    pub(super) tracked: Vec<NextHop>,
}

pub(super) struct Resolver<'a> {
    rib: &'a Rib,
    /// The indirect gateways of the current path. One still being followed is unresolved, which
    /// is what ends a loop.
    followed: Vec<(IpAddr, bool, Resolution)>,
    grounds: Grounds,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(rib: &'a Rib) -> Resolver<'a> {
        Resolver { rib, followed: Vec::new(), grounds: Grounds::default() }
    }

    pub(super) fn resolve(
        mut self,
        next_hop_set: &NextHopSet,
        avoids_bgp: bool,
    ) -> (Resolution, Grounds) {
        let resolution = self.next_hop_set(next_hop_set, |resolver, path| {
            resolver.followed.clear();
            resolver.path(path, avoids_bgp)
        });
        self.grounds.consulted.sort_unstable();
        self.grounds.consulted.dedup();
        self.grounds.tracked.sort_unstable();
        self.grounds.tracked.dedup();
        (resolution, self.grounds)
    }

    fn next_hop_set(
        &mut self,
        next_hop_set: &NextHopSet,
        mut follow: impl FnMut(&mut Self, Path) -> Resolution,
    ) -> Resolution {
        let found = match (next_hop_set, next_hop_set.paths()) {
            (NextHopSet::Blackhole, _) => Resolution::Blackhole,
            (NextHopSet::Unreachable, _) => Resolution::Unreachable,
            (NextHopSet::Local, _) => Resolution::Local,
            (NextHopSet::Paths(_), [only]) => follow(self, *only),
            (NextHopSet::Paths(_), _) => {
                let each = next_hop_set.weighted_paths();
                Resolution::join(each.map(|(path, weight)| (follow(self, path), weight)).collect())
            }
        };
        if !next_hop_set.is_tracked() {
            return found;
        }
        self.grounds.tracked.extend(found.next_hops());
        match found {
            Resolution::Forward(_) => found.without(|to| self.rib.neighbors.has_failed(to)),
            // A gateway whose packets are discarded does not answer.
            _ => Resolution::Unresolved,
        }
    }

    fn path(&mut self, path: Path, avoids_bgp: bool) -> Resolution {
        self.grounds.consulted.extend(path.gateway());
        match path {
            Path::Via(gateway) => self.gateway(gateway, avoids_bgp).0,
            Path::ViaOn(gateway, _) if self.is_no_neighbor(gateway) => Resolution::Unresolved,
            Path::ViaOn(gateway, interface) => self.direct(Some(gateway), interface),
            Path::OnLink(interface) => self.direct(None, interface),
        }
    }

    fn direct(&self, address: Option<IpAddr>, interface: InterfaceId) -> Resolution {
        if self.rib.links_down.contains(&interface) {
            return Resolution::Unresolved;
        }
        Resolution::Forward(vec![(NextHop { address, interface }, 1)])
    }

    fn is_no_neighbor(&self, gateway: IpAddr) -> bool {
        let routes = self.rib.table.get(IpPrefix::host(gateway));
        is_martian_ip(gateway) || routes.iter().any(|route| route.source == Source::Local)
    }

    /// Also gives the metric of the route that leads there.
    pub(super) fn gateway(&mut self, gateway: IpAddr, avoids_bgp: bool) -> (Resolution, u32) {
        const NOWHERE: (Resolution, u32) = (Resolution::Unresolved, 0);
        if self.is_no_neighbor(gateway) || is_link_local(gateway) {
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
            // The rest of a loopback's subnet is an aggregate like any other.
            let is_dead = avoids_bgp && link == Resolution::Unreachable;
            return if is_dead { NOWHERE } else { (link.reaching(gateway), 0) };
        }
        let known = self.followed.iter().find(|seen| (seen.0, seen.1) == (gateway, avoids_bgp));
        match known {
            Some((.., resolution)) => (resolution.clone(), 0),
            None if self.followed.len() == MAX_INDIRECT_GATEWAYS => NOWHERE,
            None => self.indirect(gateway, avoids_bgp).unwrap_or(NOWHERE),
        }
    }

    fn indirect(&mut self, gateway: IpAddr, avoids_bgp: bool) -> Option<(Resolution, u32)> {
        let (rib, slot) = (self.rib, self.followed.len());
        self.followed.push((gateway, avoids_bgp, Resolution::Unresolved));
        // Through a default route every gateway would seem alive, and no backup would take over.
        let covering = rib.table.covering(gateway).filter(|(prefix, _)| prefix.length() > 0);
        let routes = covering.flat_map(|(prefix, all)| all.iter().map(move |it| (prefix, it)));
        for (prefix, route) in routes.filter(|(_, it)| !(avoids_bgp && it.source == Source::Bgp)) {
            let key = &rib.next_hop_sets[route.next_hop_set].key;
            let onward = avoids_bgp || key.avoids_bgp;
            let found =
                self.next_hop_set(&key.next_hop_set, |resolver, path| resolver.path(path, onward));
            // A BGP next hop that only an aggregate covers has died. A host route that discards is
            // meant to, and a wider blackhole may be (RFC 5635), so that only costs the most.
            let in_aggregate = avoids_bgp && !prefix.is_host();
            let metric = match found {
                Resolution::Unresolved => continue,
                Resolution::Unreachable if in_aggregate => return None,
                Resolution::Blackhole if in_aggregate => u32::MAX,
                _ => route.metric,
            };
            self.followed[slot].2 = found.reaching(gateway);
            return Some((self.followed[slot].2.clone(), metric));
        }
        None
    }
}
