//! What an IPv6 address means to this router, and which of its own to use.

use std::net::Ipv6Addr;

use catenet_dataplane::{InterfaceAddress6, InterfaceId};
use rustc_hash::FxHashMap;

use super::env::Env;
use super::nd::Dad;
use crate::{Config, Interface};

/// So that choosing a source takes little time on a router with thousands of addresses.
const MAX_BORROWED: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role6 {
    Own(InterfaceId),
    /// That of all routers in a subnet (RFC 4291 2.6.1).
    Anycast(InterfaceId),
}

pub(super) struct Addresses6 {
    /// A link-local address is listed with its link.
    roles: FxHashMap<(Ipv6Addr, Option<InterfaceId>), Role6>,
    /// What an interface without a routable address uses: those of loopbacks first.
    borrowed: Vec<(InterfaceId, InterfaceAddress6)>,
}

fn with_zone(address: Ipv6Addr, on: InterfaceId) -> (Ipv6Addr, Option<InterfaceId>) {
    (address, address.is_unicast_link_local().then_some(on))
}

impl Addresses6 {
    pub(super) fn new(config: &Config) -> Addresses6 {
        let (mut roles, mut borrowed) = (FxHashMap::default(), Vec::new());
        for on in config.interfaces() {
            roles.extend(on.anycasts().map(|it| (with_zone(it, on.id), Role6::Anycast(on.id))));
        }
        for on in config.interfaces() {
            for own in on.all_addresses6() {
                roles.insert(with_zone(own.address, on.id), Role6::Own(on.id));
                borrowed.extend((!own.address.is_unicast_link_local()).then_some((on.id, own)));
            }
        }
        borrowed.sort_by_key(|(on, _)| !config.interface(*on).is_loopback());
        borrowed.truncate(MAX_BORROWED);
        Addresses6 { roles, borrowed }
    }

    /// As the address is meant on the link of `on`.
    pub(super) fn role(&self, on: InterfaceId, address: Ipv6Addr) -> Option<Role6> {
        self.roles.get(&with_zone(address, on)).copied()
    }

    pub(super) fn owner(&self, on: InterfaceId, address: Ipv6Addr) -> Option<InterfaceId> {
        match self.role(on, address) {
            Some(Role6::Own(owner)) => Some(owner),
            _ => None,
        }
    }
}

/// RFC 6724 5, for a datagram that leaves by `by`: the destination's scope, then that interface,
/// then the longest common prefix, which also keeps unique local addresses to their own kind.
pub(super) fn source_for(env: Env, dad: &Dad, by: &Interface, to: Ipv6Addr) -> Option<Ipv6Addr> {
    let closest = |candidates: &mut dyn Iterator<Item = (InterfaceId, InterfaceAddress6)>| {
        let usable = candidates.filter(|(on, own)| dad.is_usable(*on, own.address));
        let common =
            |own: &InterfaceAddress6| (own.address.to_bits() ^ to.to_bits()).leading_zeros();
        // The first of equals.
        let best = usable.min_by_key(|(_, own)| !common(own).min(own.subnet.length().into()));
        best.map(|(_, own)| own.address)
    };
    let of_interface = |link_local: bool| {
        let all = by.all_addresses6().map(|own| (by.id, own));
        closest(&mut all.filter(|(_, own)| own.address.is_unicast_link_local() == link_local))
    };
    if to.is_unicast_link_local() || to.is_multicast() {
        of_interface(true).or_else(|| of_interface(false))
    } else {
        let borrowed = || closest(&mut env.addresses6.borrowed.iter().copied());
        of_interface(false).or_else(borrowed).or_else(|| of_interface(true))
    }
}

/// Whether a neighbour on the link of `on` could have the address.
pub(super) fn is_on_link(on: &Interface, address: Ipv6Addr) -> bool {
    (on.has_ipv6() && address.is_unicast_link_local())
        || on.addresses6.iter().any(|own| own.subnet.contains(address))
}
