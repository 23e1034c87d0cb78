//! BGP's dealings with the shared RIB.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use catenet_control::bgp::{Resolver, ScopedAddress, Selection};
use catenet_control::rib::{
    Entry, INTERNAL_BGP_PREFERENCE, NextHopSet, Path, RibError, Route, Source,
};
use catenet_dataplane::{InterfaceId, IpFamily, IpPrefix, Time};
use parking_lot::{Mutex, MutexGuard};

use crate::config::Interface;
use crate::routing::Routing;

/// Changes made under one hold of the lock, which the RIB's thread also needs.
const CHUNK: usize = 256;
/// An aggregate with more prefixes in it than this is taken to be up.
const MAX_PARTS: usize = 64;
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Rib {
    routing: Arc<Mutex<Routing>>,
    pub(super) interfaces: Vec<Interface>,
    quiet_until: Time,
}

impl Rib {
    pub(super) fn new(routing: Arc<Mutex<Routing>>) -> Rib {
        Rib { routing, interfaces: Vec::new(), quiet_until: Time::ZERO }
    }

    /// Gives the prefixes whose last selection found no room.
    pub(super) fn install(&mut self, now: Time, selections: &[Selection]) -> BTreeSet<IpPrefix> {
        let (mut refused, mut refusal) = (BTreeSet::new(), None);
        for chunk in selections.chunks(CHUNK) {
            let mut routing = self.routing.lock();
            for selection in chunk {
                refused.remove(&selection.prefix);
                if let Err(cause) = apply(&mut routing, selection) {
                    // Or traffic would go on following the path that this one replaces.
                    routing.withdraw(Source::Bgp, selection.prefix);
                    refused.insert(selection.prefix);
                    refusal = Some((selection.prefix, cause));
                }
            }
            MutexGuard::unlock_fair(routing);
        }
        if let Some((prefix, cause)) = refusal.filter(|_| now >= self.quiet_until) {
            self.quiet_until = now + LOG_INTERVAL;
            log::error!(
                "cannot install the BGP route to {prefix}, and will not advertise it: {cause}"
            );
        }
        refused
    }

    pub(super) fn tap_of(&self, interface: InterfaceId) -> Option<&str> {
        self.interfaces.iter().find(|it| it.id == interface)?.host_tap.as_deref()
    }

    pub(super) fn behind_tap(&self, name: &[u8]) -> Option<InterfaceId> {
        let has_it =
            |it: &&Interface| it.host_tap.as_ref().is_some_and(|tap| tap.as_bytes() == name);
        self.interfaces.iter().find(has_it).map(|it| it.id)
    }

    /// The address to connect to `peer` from, where Linux would use `linux_choice`. Linux knows
    /// only that a distant peer lies behind some host tap, and takes the first one's address.
    pub(super) fn source_for(&self, peer: IpAddr, linux_choice: IpAddr) -> Option<IpAddr> {
        let mut tapped = self.interfaces.iter().filter(|it| it.host_tap.is_some());
        tapped.clone().find(|it| it.has_address(linux_choice))?;
        let routes = self.routing.lock().rib.longest_match(peer);
        let (next_hop, _) = routes.iter().find(|route| route.selected)?.next_hops.first()?;
        let addresses = tapped.find(|it| it.id == next_hop.interface)?.routed_addresses();
        let mut addresses = addresses.filter(|own| own.family() == IpFamily::of(peer));
        let neighbor = next_hop.address.unwrap_or(peer);
        let beside = addresses.clone().find(|own| own.subnet().contains(neighbor));
        beside.or(addresses.next()).map(|own| own.address())
    }
}

fn apply(routing: &mut Routing, selection: &Selection) -> Result<(), RibError> {
    if selection.next_hops.is_empty() {
        routing.withdraw(Source::Bgp, selection.prefix);
        return Ok(());
    }
    let paths = selection.next_hops.iter().map(|&ScopedAddress { address, link }| {
        link.map_or(Path::Via(address), |link| Path::ViaOn(address, link))
    });
    let mut route = Route::new(Source::Bgp, NextHopSet::over(paths));
    if selection.internal {
        route.preference = INTERNAL_BGP_PREFERENCE;
    }
    routing.add(Source::Bgp, selection.prefix, &route)
}

/// Whether none of the router's own routes among these is usable. None if there are none.
fn all_unusable(routes: &[Entry]) -> Option<bool> {
    let own =
        routes.iter().filter(|it| !matches!(it.source, Source::Bgp | Source::Egp | Source::Local));
    own.map(|route| !route.usable).reduce(|all, next| all && next)
}

impl Resolver for Rib {
    fn cost(&mut self, next_hop: ScopedAddress) -> Option<u32> {
        let routing = self.routing.lock();
        match next_hop.link {
            Some(link) => routing.rib.is_link_up(link).then_some(0),
            None => routing.next_hop_cost(next_hop.address),
        }
    }

    /// Its own routes decide; else those to its parts; else the subnet that it is a part of.
    fn is_down(&mut self, network: IpPrefix) -> bool {
        let loopbacks = self.interfaces.iter().filter(|it| it.is_loopback());
        let holds_loopback = loopbacks
            .flat_map(Interface::routed_addresses)
            .any(|own| network.contains(own.address()));
        let routing = self.routing.lock();
        let of_parts = || {
            let parts = routing.rib.list(network, None, MAX_PARTS + 1);
            let prefixes = parts.chunk_by(|a, b| a.prefix == b.prefix).count();
            if holds_loopback || prefixes > MAX_PARTS { Some(false) } else { all_unusable(&parts) }
        };
        let of_subnet = || {
            let subnets = self
                .interfaces
                .iter()
                .flat_map(Interface::routed_addresses)
                .map(|own| own.subnet());
            let around = subnets.filter(|subnet| subnet.subtree().contains(&network));
            all_unusable(&routing.entries(around.max_by_key(|subnet| subnet.length())?))
        };
        all_unusable(&routing.entries(network)).or_else(of_parts).or_else(of_subnet) == Some(true)
    }
}
