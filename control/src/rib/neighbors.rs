//! The neighbours that routes lead to, and those whose link address is known.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use catenet_dataplane::fib::{FibWriter, Forwarding, GroupId, Reach};
use catenet_dataplane::wire::experimental::host_mac;
use catenet_dataplane::{InterfaceId, MacAddr, Prefix};

use super::Adjacency;

#[derive(Default)]
pub(super) struct Neighbor {
    pub(super) mac: Option<MacAddr>,
    /// It was asked for and did not answer, as opposed to not yet asked.
    pub(super) failed: bool,
    /// The targets that resolve to it.
    users: usize,
    group: Option<GroupId>,
    /// The length of the route that its address falls under. No shorter one can matter to it.
    pub(super) route_length: u8,
}

#[derive(Default)]
pub(super) struct Neighbors {
    all: BTreeMap<Adjacency, Neighbor>,
    /// Where RFC 895 gives the link address.
    pub(super) experimental_links: BTreeSet<InterfaceId>,
    /// Grows when the set of gateways changes.
    pub(super) version: u64,
}

impl Neighbors {
    pub(super) fn get(&self, adjacency: Adjacency) -> Option<&Neighbor> {
        self.all.get(&adjacency)
    }

    pub(super) fn mac(&self, adjacency: Adjacency) -> Option<MacAddr> {
        self.get(adjacency).and_then(|neighbor| neighbor.mac).or_else(|| {
            let [.., host] = adjacency.address?.octets();
            self.experimental_links.contains(&adjacency.interface).then(|| host_mac(host))
        })
    }

    pub(super) fn forwarding(&self, adjacency: Adjacency) -> Forwarding {
        let interface = adjacency.interface;
        adjacency.address.map_or(Forwarding::Connected(interface), |address| Forwarding::Neighbor {
            interface,
            address,
            mac: self.mac(adjacency),
        })
    }

    /// The group that holds just this neighbour; `None` when the FIB has none left.
    pub(super) fn group(&mut self, adjacency: Adjacency, fib: &mut FibWriter) -> Option<GroupId> {
        let forwarding = self.forwarding(adjacency);
        let neighbor = self.all.get_mut(&adjacency)?;
        if neighbor.group.is_none() {
            neighbor.group = fib.add_group(forwarding, Reach::Hosts).ok();
        }
        neighbor.group
    }

    /// Says whether anything changed. Follow it with [`Neighbors::forget_if_idle`].
    pub(super) fn set_mac(
        &mut self,
        adjacency: Adjacency,
        mac: Option<MacAddr>,
        fib: &mut FibWriter,
    ) -> bool {
        let neighbor = self.all.entry(adjacency).or_default();
        let changed = (neighbor.mac, neighbor.failed) != (mac, mac.is_none());
        (neighbor.mac, neighbor.failed) = (mac, mac.is_none());
        if let Some(group) = neighbor.group.filter(|_| changed) {
            fib.set_group(group, self.forwarding(adjacency));
        }
        changed
    }

    pub(super) fn acquire(&mut self, adjacency: Adjacency) {
        let neighbor = self.all.entry(adjacency).or_default();
        neighbor.users += 1;
        self.version += u64::from(neighbor.users == 1);
    }

    pub(super) fn release(&mut self, adjacency: Adjacency, fib: &mut FibWriter) {
        if let Some(neighbor) = self.all.get_mut(&adjacency) {
            neighbor.users -= 1;
            self.version += u64::from(neighbor.users == 0);
            self.forget_if_idle(adjacency, fib);
        }
    }

    pub(super) fn forget_if_idle(&mut self, adjacency: Adjacency, fib: &mut FibWriter) {
        if self.get(adjacency).is_some_and(|idle| idle.users == 0 && idle.mac.is_none())
            && let Some(Neighbor { group: Some(group), .. }) = self.all.remove(&adjacency)
        {
            fib.remove_group(group);
        }
    }

    pub(super) fn within(
        &mut self,
        prefix: Prefix,
    ) -> impl Iterator<Item = (&Adjacency, &mut Neighbor)> {
        let first = Adjacency { address: Some(prefix.address()), interface: InterfaceId(0) };
        let last = Adjacency { address: Some(prefix.last()), interface: InterfaceId(u16::MAX) };
        self.all.range_mut(first..=last)
    }

    pub(super) fn gateways(&self) -> impl Iterator<Item = (InterfaceId, Ipv4Addr)> {
        let used = self.all.iter().filter(|(_, neighbor)| neighbor.users > 0);
        used.filter_map(|(to, _)| Some((to.interface, to.address?)))
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }
}
