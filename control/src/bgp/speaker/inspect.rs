//! Read-only views of a speaker, for `show` and for monitoring stations.

use catenet_dataplane::{IpPrefix, Time};

use super::Speaker;
use crate::bgp::route::{Established, Path, Route};
use crate::bgp::wire::{code, community_name, origin_name};
use crate::bgp::{NeighborName, NeighborStatus, PathStatus, ScopedAddress};

impl Speaker {
    pub fn neighbors(&self, now: Time) -> Vec<NeighborStatus> {
        self.peers.values().map(|peer| peer.status(now)).collect()
    }

    /// How many prefixes have at least one path, usable or not.
    pub fn prefixes(&self) -> usize {
        self.table.len()
    }

    /// How many have a best path that the RIB had no room for.
    pub fn prefixes_not_installed(&self) -> usize {
        self.table.chooser.refused.len()
    }

    /// The configured networks that are not announced just now.
    pub fn networks_down(&self) -> Vec<IpPrefix> {
        self.networks.down().collect()
    }

    pub fn paths(&self, prefix: IpPrefix) -> Vec<PathStatus> {
        let paths = self.table.get(prefix).iter().enumerate();
        paths.map(|(place, path)| self.describe(prefix, path, place == 0)).collect()
    }

    fn describe(&self, prefix: IpPrefix, path: &Path, first: bool) -> PathStatus {
        let attributes = &path.route.attributes;
        let verdict = match (path.selected, path.accepted) {
            (true, _) if self.table.chooser.refused.contains(&prefix) => "not-installed",
            (true, _) if first => "best",
            (true, _) => "multipath",
            (_, false) => "rejected",
            _ if self.table.chooser.next_hops.is_unreachable(path.route.gateway()) => "unreachable",
            _ => "backup",
        };
        // The routes of a neighbour that was removed outlast it for a moment.
        let name = |peer: ScopedAddress| {
            self.peers
                .get(&peer)
                .map_or(NeighborName::of(peer.address), |it| it.neighbor.name.clone())
        };
        PathStatus {
            neighbor: path.route.peer().map(name),
            verdict: verdict.to_owned(),
            next_hop: path.route.peer().map(|_| attributes.next_hop.address),
            link_local_next_hop: attributes.next_hop.link_local(),
            local_pref: path.preference,
            med: attributes.med,
            origin: origin_name(attributes.origin).to_owned(),
            as_path: attributes.as_path.to_string(),
            communities: attributes.words(code::COMMUNITIES).map(community_name).collect(),
        }
    }

    pub(crate) fn sessions(&self) -> impl Iterator<Item = &Established> {
        self.peers.values().filter_map(|peer| Some(&*peer.live.as_ref()?.session))
    }

    pub(crate) fn sessions_with_status(
        &self,
        now: Time,
    ) -> impl Iterator<Item = (&Established, NeighborStatus)> {
        let peers = self.peers.values();
        peers.filter_map(move |peer| Some((&*peer.live.as_ref()?.session, peer.status(now))))
    }

    /// The Adj-RIBs-In of the running sessions, by prefix from `first` on.
    pub(crate) fn received(
        &self,
        first: IpPrefix,
    ) -> impl Iterator<Item = (IpPrefix, impl Iterator<Item = &Route>)> {
        let current = |route: &&Route| {
            let id = route.connection();
            id.is_some_and(|id| self.peers.get(&id.peer).is_some_and(|peer| peer.is_live(id)))
        };
        self.table.starting_at(first).map(move |(prefix, paths)| {
            (prefix, paths.iter().map(|path| &*path.route).filter(current))
        })
    }
}
