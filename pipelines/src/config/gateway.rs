//! What a host on one interface needs of the configuration, such as the traffic generator.

use std::net::Ipv4Addr;

use catenet_dataplane::MacAddr;

use super::{Config, Interface};

impl Config {
    /// Whether `[cores]` chooses the workers' CPUs.
    pub fn names_workers(&self) -> bool {
        self.cores.workers.is_some()
    }

    /// The first next hop of any `[[route]]` that lies on a subnet of `interface`.
    pub fn gateway_of(&self, interface: &Interface) -> Option<Ipv4Addr> {
        let mut next_hops = self.routes.iter().flat_map(|route| route.via.iter().copied());
        next_hops.find(|&via| self.attached(via).is_some_and(|found| found.id == interface.id))
    }

    /// The MAC address that a `[[neighbor]]` gives for `address`.
    pub fn neighbor_mac(&self, address: Ipv4Addr) -> Option<MacAddr> {
        self.neighbors.iter().find(|neighbor| neighbor.address == address).map(|found| found.mac)
    }
}
