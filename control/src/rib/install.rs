//! Keeps the FIB's groups and prefixes equal to what the RIB has chosen.

use std::net::IpAddr;

use catenet_dataplane::fib::{Forwarding, GroupId, Member};
use catenet_dataplane::{IpPrefix, is_link_local};

use super::next_hop_sets::{Key, NextHopSetId, SharedSet};
use super::resolution::Resolution;
use super::resolve::{Grounds, Resolver};
use super::table::Candidate;
use super::{MAX_NEXT_HOP_SETS, NextHop, Rib, RibError};

impl Rib {
    /// Finds or makes the shared next-hop set, for `users` more routes.
    pub(super) fn acquire(&mut self, key: Key, users: usize) -> Result<NextHopSetId, RibError> {
        let id = match self.next_hop_sets.find(&key) {
            Some(id) => id,
            None if self.next_hop_sets.len() >= MAX_NEXT_HOP_SETS => {
                return Err(RibError::TooManyNextHops);
            }
            None => {
                let group = self.fib.add_group(Forwarding::NoRoute, key.reach());
                let id =
                    self.next_hop_sets.insert(key, group.map_err(|_| RibError::TooManyNextHops)?);
                self.refresh(id);
                id
            }
        };
        self.next_hop_sets[id].users += users;
        Ok(id)
    }

    /// The FIB must no longer name the next-hop set for this route.
    pub(super) fn release(&mut self, id: NextHopSetId) {
        self.next_hop_sets[id].users -= 1;
        if self.next_hop_sets[id].users == 0 {
            let shared = self.next_hop_sets.remove(id);
            self.fib.remove_group(shared.group);
            self.release_neighbors(&shared.resolution, &shared.tracked);
        }
    }

    fn release_neighbors(&mut self, resolution: &Resolution, tracked: &[NextHop]) {
        resolution.next_hops().for_each(|to| self.neighbors.release(to, &mut self.fib));
        tracked.iter().for_each(|to| self.neighbors.untrack(*to, &mut self.fib));
    }

    /// Resolves a next-hop set afresh and redirects all of its routes with one store. Says whether the
    /// choice of route for their prefixes, or for hosts within them, may have changed as well.
    pub(super) fn refresh(&mut self, id: NextHopSetId) -> bool {
        let key = &self.next_hop_sets[id].key;
        let (new, Grounds { consulted, tracked }) =
            Resolver::new(self).resolve(&key.next_hop_set, key.avoids_bgp);
        self.next_hop_sets.watch(id, consulted);
        new.next_hops().for_each(|to| self.neighbors.acquire(to));
        tracked.iter().for_each(|to| self.neighbors.track(*to));
        self.write_group(self.next_hop_sets[id].group, &new);
        let old = std::mem::replace(&mut self.next_hop_sets[id].resolution, new);
        let tracked = std::mem::replace(&mut self.next_hop_sets[id].tracked, tracked);
        self.release_neighbors(&old, &tracked);
        let new = &self.next_hop_sets[id].resolution;
        old.is_usable() != new.is_usable() || !old.links().eq(new.links())
    }

    fn write_group(&mut self, group: GroupId, resolution: &Resolution) {
        let forwarding = match resolution {
            Resolution::Unresolved => Forwarding::NoRoute,
            Resolution::Blackhole => Forwarding::Blackhole,
            Resolution::Unreachable => Forwarding::Unreachable,
            Resolution::Local => Forwarding::Local,
            Resolution::Forward(_) => {
                let live = self.in_service(resolution);
                if live.len() > 1 {
                    let member = |&(to, weight): &(NextHop, u16)| {
                        let group = self.neighbors.group(to, &mut self.fib)?;
                        Some(Member { group, weight: weight.into() })
                    };
                    let members: Vec<Member> = live.iter().filter_map(member).collect();
                    if members.len() > 1 {
                        return self.fib.set_multipath(group, &members);
                    }
                }
                self.neighbors.forwarding(live[0].0)
            }
        };
        self.fib.set_group(group, forwarding);
    }

    /// Leaves out the neighbours that have stopped answering, unless all have.
    pub(super) fn in_service(&self, resolution: &Resolution) -> Vec<(NextHop, u16)> {
        let all = resolution.weighted();
        let answering = all.iter().filter(|(to, _)| !self.neighbors.has_failed(*to));
        let live: Vec<_> = answering.copied().collect();
        if live.is_empty() { all.to_vec() } else { live }
    }

    pub(super) fn best(&self, routes: &[Candidate]) -> Option<&SharedSet> {
        let mut next_hop_sets = routes.iter().map(|route| &self.next_hop_sets[route.next_hop_set]);
        next_hop_sets.find(|shared| shared.resolution.is_usable())
    }

    /// `routes` are all that the table has for `prefix`.
    pub(super) fn install(&mut self, prefix: IpPrefix, routes: &[Candidate]) {
        let within = self.neighbors.within(prefix);
        let affected = within.filter(|(_, neighbor)| {
            neighbor.mac.is_some() && neighbor.route_length <= prefix.length()
        });
        let hosts = affected.filter_map(|(to, _)| to.address);
        let hosts: Vec<IpAddr> = hosts.filter(|host| !is_link_local(*host)).collect();
        if !prefix.is_host() || hosts.is_empty() {
            self.write_prefix(prefix, self.best(routes).map(|shared| shared.group));
        }
        hosts.into_iter().for_each(|host| self.install_host(host));
    }

    /// A known neighbour gets a host route of its own, but only while the routes say that its
    /// address is on its link: what a neighbour claims must not override them.
    pub(super) fn install_host(&mut self, address: IpAddr) {
        if is_link_local(address) {
            return;
        }
        let host = IpPrefix::host(address);
        let mut covering = self.table.covering(address);
        let route = covering.find_map(|(prefix, routes)| Some((prefix, self.best(routes)?)));
        drop(covering);
        let length = route.map_or(0, |(prefix, _)| prefix.length());
        let exact = route.filter(|_| length == host.length()).map(|(_, shared)| shared.group);
        let links = route.into_iter().flat_map(|(_, shared)| shared.resolution.links());
        let known = links
            .map(|interface| NextHop { address: Some(address), interface })
            .find(|to| self.neighbors.get(*to).is_some_and(|neighbor| neighbor.mac.is_some()));
        let own = known.and_then(|to| self.neighbors.group(to, &mut self.fib));
        self.write_prefix(host, own.or(exact));
        self.neighbors.within(host).for_each(|(_, neighbor)| neighbor.route_length = length);
    }

    fn write_prefix(&mut self, prefix: IpPrefix, group: Option<GroupId>) {
        match group {
            Some(group) => self.fib.insert(prefix, group),
            None => self.fib.remove(prefix),
        }
    }
}
