//! The neighbours that routes lead to, and those whose link address is known.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use catenet_dataplane::fib::{FibWriter, Forwarding, GroupId, Reach};
use catenet_dataplane::wire::experimental::host_mac;
use catenet_dataplane::{InterfaceId, IpPrefix, MacAddr};

use super::NextHop;

#[derive(Default)]
pub(super) struct Neighbor {
    pub(super) mac: Option<MacAddr>,
    /// It was asked for and did not answer, as opposed to not yet asked.
    failed: bool,
    /// The next-hop sets that resolve to it.
    users: usize,
    /// Those of them that depend on its answering.
    trackers: usize,
    group: Option<GroupId>,
    /// The length of the route that its address falls under. No shorter one can matter to it.
    pub(super) route_length: u8,
}

#[derive(Default)]
pub(super) struct Neighbors {
    all: BTreeMap<NextHop, Neighbor>,
    /// Where RFC 895 gives the link address.
    pub(super) experimental_links: BTreeSet<InterfaceId>,
    /// Grows when the set of gateways changes.
    pub(super) version: u64,
}

impl Neighbors {
    pub(super) fn get(&self, next_hop: NextHop) -> Option<&Neighbor> {
        self.all.get(&next_hop)
    }

    pub(super) fn has_failed(&self, next_hop: NextHop) -> bool {
        self.get(next_hop).is_some_and(|known| known.failed)
    }

    pub(super) fn is_tracked(&self, next_hop: NextHop) -> bool {
        self.get(next_hop).is_some_and(|known| known.trackers > 0)
    }

    pub(super) fn mac(&self, next_hop: NextHop) -> Option<MacAddr> {
        self.get(next_hop).and_then(|neighbor| neighbor.mac).or_else(|| {
            let IpAddr::V4(address) = next_hop.address? else { return None };
            let [.., host] = address.octets();
            self.experimental_links.contains(&next_hop.interface).then(|| host_mac(host))
        })
    }

    pub(super) fn forwarding(&self, next_hop: NextHop) -> Forwarding {
        let interface = next_hop.interface;
        next_hop.address.map_or(Forwarding::Connected(interface), |address| Forwarding::Neighbor {
            interface,
            address,
            mac: self.mac(next_hop),
        })
    }

    /// The group that holds just this neighbour; `None` when the FIB has none left.
    pub(super) fn group(&mut self, next_hop: NextHop, fib: &mut FibWriter) -> Option<GroupId> {
        let forwarding = self.forwarding(next_hop);
        let neighbor = self.all.get_mut(&next_hop)?;
        if neighbor.group.is_none() {
            neighbor.group = fib.add_group(forwarding, Reach::Hosts).ok();
        }
        neighbor.group
    }

    /// Says whether anything changed. Follow it with [`Neighbors::forget_if_idle`].
    pub(super) fn set_mac(
        &mut self,
        next_hop: NextHop,
        mac: Option<MacAddr>,
        fib: &mut FibWriter,
    ) -> bool {
        let neighbor = self.all.entry(next_hop).or_default();
        let changed = (neighbor.mac, neighbor.failed) != (mac, mac.is_none());
        (neighbor.mac, neighbor.failed) = (mac, mac.is_none());
        if let Some(group) = neighbor.group.filter(|_| changed) {
            fib.set_group(group, self.forwarding(next_hop));
        }
        changed
    }

    pub(super) fn acquire(&mut self, next_hop: NextHop) {
        let neighbor = self.all.entry(next_hop).or_default();
        neighbor.users += 1;
        self.version += u64::from(neighbor.users == 1);
    }

    pub(super) fn release(&mut self, next_hop: NextHop, fib: &mut FibWriter) {
        if let Some(neighbor) = self.all.get_mut(&next_hop) {
            neighbor.users -= 1;
            self.version += u64::from(neighbor.users == 0);
            self.forget_if_idle(next_hop, fib);
        }
    }

    /// Keeps it a gateway, and its silence known, even while no route leads to it.
    pub(super) fn track(&mut self, next_hop: NextHop) {
        self.acquire(next_hop);
        let neighbor = self.all.entry(next_hop).or_default();
        neighbor.trackers += 1;
        self.version += u64::from(neighbor.trackers == 1);
    }

    pub(super) fn untrack(&mut self, next_hop: NextHop, fib: &mut FibWriter) {
        if let Some(neighbor) = self.all.get_mut(&next_hop) {
            neighbor.trackers -= 1;
            self.version += u64::from(neighbor.trackers == 0);
        }
        self.release(next_hop, fib);
    }

    pub(super) fn forget_if_idle(&mut self, next_hop: NextHop, fib: &mut FibWriter) {
        if self.get(next_hop).is_some_and(|idle| idle.users == 0 && idle.mac.is_none())
            && let Some(Neighbor { group: Some(group), .. }) = self.all.remove(&next_hop)
        {
            fib.remove_group(group);
        }
    }

    pub(super) fn within(
        &mut self,
        prefix: IpPrefix,
    ) -> impl Iterator<Item = (&NextHop, &mut Neighbor)> {
        let first = NextHop { address: Some(prefix.address()), interface: InterfaceId(0) };
        let last = NextHop { address: Some(prefix.last()), interface: InterfaceId(u16::MAX) };
        self.all.range_mut(first..=last)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = NextHop> {
        self.all.keys().copied()
    }

    pub(super) fn gateways(&self) -> impl Iterator<Item = (InterfaceId, IpAddr)> {
        let used = self.all.iter().filter(|(_, neighbor)| neighbor.users > 0);
        used.filter_map(|(to, _)| Some((to.interface, to.address?)))
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }
}
