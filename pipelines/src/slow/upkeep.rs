//! What ARP does unprovoked: announcing addresses, resolving gateways ahead of their traffic,
//! following links and reloads, and telling the routing table what it has learned.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::{DropReason, InterfaceId, MacAddr, Time};

use super::neighbors::Entry;
use super::output::NextHop;
use super::{Context, TICK_BUDGET};
use crate::{Config, Interface};

/// RFC 5227 2.3: each address is announced twice, this far apart.
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(2);
const GATEWAY_POLL: Duration = Duration::from_secs(1);
const GATEWAYS_A_POLL: usize = 256;
/// The rest that a silent gateway gets while no traffic needs it.
const GATEWAY_RETRY: Duration = Duration::from_secs(5);
/// The routing table is waited for this long at most, and then left alone for a while.
const LOCK_WAIT: Duration = Duration::from_millis(1);
const LOCK_RETRY: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Upkeep {
    links_up: BTreeSet<InterfaceId>,
    announcements: BTreeSet<(Time, InterfaceId, Ipv4Addr)>,
    next_poll: Time,
    /// What the routing table has yet to hear. Until it does, workers punt and we forward.
    unpublished: BTreeMap<NextHop, Option<MacAddr>>,
    next_publish: Time,
}

impl Upkeep {
    pub(super) fn note_change(&mut self, hop: NextHop, mac: Option<MacAddr>) {
        self.unpublished.insert(hop, mac);
    }

    pub(super) fn next_deadline(&self) -> Time {
        let announce = self.announcements.first().map_or(Time::NEVER, |(due, ..)| *due);
        if self.unpublished.is_empty() { announce } else { announce.min(self.next_publish) }
    }
}

impl Context<'_> {
    pub(super) fn publish_neighbors(&mut self) {
        if self.stack.upkeep.unpublished.is_empty() || self.now < self.stack.upkeep.next_publish {
            return;
        }
        let (shared, upkeep) = (self.routing().clone(), &mut self.stack.upkeep);
        let Some(mut routing) = shared.try_lock_for(LOCK_WAIT) else {
            upkeep.next_publish = self.now + LOCK_RETRY;
            return;
        };
        upkeep.next_publish = self.now;
        for (hop, mac) in std::iter::from_fn(|| upkeep.unpublished.pop_first()).take(TICK_BUDGET) {
            routing.set_neighbor(hop.interface, hop.address, mac);
        }
    }

    pub(super) fn arp_link_changed(&mut self, interface: InterfaceId, up: bool) {
        let upkeep = &mut self.stack.upkeep;
        if !up {
            upkeep.links_up.remove(&interface);
            upkeep.announcements.retain(|(_, on, _)| *on != interface);
            self.stack.neighbors.gateways.retain(|hop, _| hop.interface != interface);
            self.forget_neighbors(DropReason::NeighborUnresolved, |hop| hop.interface == interface);
        } else if upkeep.links_up.insert(interface) {
            upkeep.next_poll = self.now;
            self.announce(interface, |_| true);
        }
    }

    pub(super) fn reconfigure_arp(&mut self, old: &Config) {
        let config = self.config().clone();
        for (before, after) in old.interfaces.iter().zip(&config.interfaces) {
            let had = |address| before.addresses.iter().any(|own| own.address == address);
            self.announce(after.id, |address| before.mac != after.mac || !had(address));
        }
        let neighbors = &self.stack.neighbors;
        let is_outdated = |hop: &NextHop| {
            let (before, after) = (old.interface(hop.interface), config.interface(hop.interface));
            let holds =
                |on: &Interface| on.addresses.iter().any(|a| a.subnet.contains(hop.address));
            // Waiting packets were admitted under the old MTU.
            let may_not_fit = neighbors.mac(*hop).is_none() && after.mtu < before.mtu;
            may_not_fit
                || (holds(before) && !holds(after))
                || neighbors.static_mac(*hop).is_some()
                || !self.stack.addresses.is_other_host(hop.address)
        };
        let outdated: BTreeSet<NextHop> = neighbors.hops().filter(is_outdated).collect();
        self.forget_neighbors(DropReason::NeighborUnresolved, |hop| outdated.contains(&hop));
        self.shrink_table(config.arp.max_entries);
        self.stack.upkeep.next_poll = self.now;
    }

    fn speaks_on(&self, interface: InterfaceId) -> bool {
        self.stack.upkeep.links_up.contains(&interface) && self.uses_arp(interface)
    }

    fn announce(&mut self, interface: InterfaceId, which: impl Fn(Ipv4Addr) -> bool) {
        if !self.config().arp.announce || !self.speaks_on(interface) {
            return;
        }
        let addresses = self.stack.config.interface(interface).addresses.iter();
        for address in addresses.map(|own| own.address).filter(|address| which(*address)) {
            let times = [self.now, self.now + ANNOUNCE_INTERVAL];
            self.stack.upkeep.announcements.extend(times.map(|due| (due, interface, address)));
        }
    }

    pub(super) fn announce_due(&mut self) {
        for _ in 0..TICK_BUDGET {
            let announcements = &mut self.stack.upkeep.announcements;
            let due = announcements.first().is_some_and(|(due, ..)| *due <= self.now);
            let Some((_, interface, own)) = due.then(|| announcements.pop_first()).flatten() else {
                break;
            };
            if self.stack.addresses.owner(own) == Some(interface) {
                self.request(interface, MacAddr::BROADCAST, own, own);
            }
        }
    }

    pub(super) fn gateway_failed(&mut self, hop: NextHop, was_resolved: bool) {
        let Some(retry) = self.stack.neighbors.gateways.get_mut(&hop) else { return };
        if was_resolved || *retry == Time::ZERO {
            let port = &self.stack.config.interface(hop.interface).name;
            log::warn!("gateway {} on {port} does not answer ARP", hop.address);
        }
        *retry = self.now + GATEWAY_RETRY;
    }

    pub(super) fn resolve_gateways(&mut self) {
        if self.now < self.stack.upkeep.next_poll || self.stack.upkeep.links_up.is_empty() {
            return;
        }
        self.stack.upkeep.next_poll = self.now + GATEWAY_POLL;
        self.read_gateways();
        let neighbors = &self.stack.neighbors;
        let rested = neighbors.gateways.iter().filter(|(_, retry)| **retry <= self.now);
        let unknown = rested.map(|(hop, _)| *hop).filter(|hop| !neighbors.contains(*hop));
        for hop in unknown.take(GATEWAYS_A_POLL).collect::<Vec<_>>() {
            self.ask(hop, Entry { wanted: true, ..Entry::default() });
        }
    }

    fn read_gateways(&mut self) {
        let shared = self.routing().clone();
        let Some(routing) = shared.try_lock_for(LOCK_WAIT) else { return };
        let gateways = routing.gateways();
        drop(routing);
        let neighbors = &self.stack.neighbors;
        let hops = gateways.into_iter().map(|(interface, address)| NextHop { interface, address });
        let dynamic = hops.filter(|hop| self.speaks_on(hop.interface));
        let retry = |hop| neighbors.gateways.get(&hop).copied().unwrap_or(Time::ZERO);
        self.stack.neighbors.gateways = dynamic.map(|hop| (hop, retry(hop))).collect();
    }
}
