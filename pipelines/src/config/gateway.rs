//! What a host on one interface needs of the configuration, such as the traffic generator.

use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::{FamilyPrefix, MacAddr, Prefix};

use super::{Config, Interface, Via};

impl Config {
    /// Whether `[cores]` chooses the workers' CPUs.
    pub fn names_workers(&self) -> bool {
        self.cores.workers.is_some()
    }

    /// The first IPv4 one of [`Config::gateways_of`].
    pub fn gateway_of(&self, interface: &Interface) -> Option<Ipv4Addr> {
        self.gateways_of(interface).find_map(Prefix::address_of)
    }

    /// The next hops of every `[[route]]` that are on the link of `interface`.
    pub fn gateways_of(&self, interface: &Interface) -> impl Iterator<Item = IpAddr> {
        let is_here = |via: &&Via| self.link_of(via).is_some_and(|it| it.id == interface.id);
        self.routes.iter().flat_map(|route| &route.via).filter(is_here).map(|via| via.address)
    }

    /// None for a gateway that only another route leads to.
    pub(crate) fn link_of(&self, via: &Via) -> Option<&Interface> {
        let named = via.port.as_deref().and_then(|name| self.interface_named(name));
        named.or_else(|| self.attached(via.address)).or_else(|| self.link_of_neighbor(via.address))
    }

    /// Of a gateway with a `port`, or of a `[[neighbor]]`.
    pub(super) fn link_of_neighbor(&self, address: impl Into<IpAddr>) -> Option<&Interface> {
        let address = address.into();
        let named =
            self.gateways().filter(|via| via.address == address).find_map(|via| via.port.as_ref());
        named.and_then(|name| self.interface_named(name)).or_else(|| {
            let (link, _) = self.static_neighbors().find(|(_, it)| it.address == address)?;
            self.find_interface(link)
        })
    }

    /// The MAC address that a `[[neighbor]]` gives for `address`.
    pub fn neighbor_mac(&self, address: impl Into<IpAddr>) -> Option<MacAddr> {
        let address = address.into();
        self.neighbors.iter().find(|neighbor| neighbor.address == address).map(|found| found.mac)
    }
}
