//! What an address means to this router, and which of its own to use.

use std::net::Ipv4Addr;

use catenet_dataplane::{InterfaceId, is_martian};
use rustc_hash::FxHashMap;

use crate::{Config, Interface};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Own(InterfaceId),
    /// The highest address of a subnet.
    Broadcast(InterfaceId),
    /// The lowest, which 4.2BSD took for the broadcast.
    Network(InterfaceId),
}

pub(super) struct Addresses {
    roles: FxHashMap<Ipv4Addr, Role>,
    /// What an interface without an address uses (RFC 1812 4.2.2.2).
    router_id: Option<Ipv4Addr>,
}

impl Addresses {
    pub(super) fn new(config: &Config) -> Addresses {
        let all = || {
            let interfaces = config.interfaces().iter();
            interfaces.flat_map(|on| on.addresses.iter().map(move |own| (on.id, own)))
        };
        let mut roles = FxHashMap::default();
        for (interface, own) in all() {
            if let Some(broadcast) = own.broadcast()
                && !config.interface(interface).is_loopback()
            {
                roles.insert(broadcast, Role::Broadcast(interface));
                roles.insert(own.subnet.address(), Role::Network(interface));
            }
        }
        roles.extend(all().map(|(interface, own)| (own.address, Role::Own(interface))));
        Addresses { roles, router_id: all().next().map(|(_, own)| own.address) }
    }

    pub(super) fn role(&self, address: Ipv4Addr) -> Option<Role> {
        self.roles.get(&address).copied()
    }

    pub(super) fn owner(&self, address: Ipv4Addr) -> Option<InterfaceId> {
        match self.role(address) {
            Some(Role::Own(interface)) => Some(interface),
            _ => None,
        }
    }

    pub(super) fn is_own(&self, address: Ipv4Addr) -> bool {
        self.owner(address).is_some()
    }

    /// Whether the address can be that of a single node, and not of this one.
    pub(super) fn is_other_node(&self, address: Ipv4Addr) -> bool {
        !is_martian(address) && self.role(address).is_none()
    }

    /// The address by which `neighbor` knows the router. A router with none at all has 0.0.0.0.
    pub(super) fn facing(&self, interface: &Interface, neighbor: Ipv4Addr) -> Ipv4Addr {
        let shared = interface.addresses.iter().find(|own| own.subnet.contains(neighbor));
        let own = shared.or(interface.addresses.first()).map(|own| own.address);
        own.or(self.router_id).unwrap_or(Ipv4Addr::UNSPECIFIED)
    }
}

pub(super) fn is_on_subnet(interface: &Interface, address: Ipv4Addr) -> bool {
    interface.addresses.iter().any(|own| own.subnet.contains(address))
}
