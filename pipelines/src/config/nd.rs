//! `[nd]`, and the addresses and groups that IPv6 gives an interface beside those that it was given.

use std::net::Ipv6Addr;

use catenet_dataplane::wire::ipv6;
use serde::Deserialize;

use super::ip::within;
use super::{Config, Interface, Problem};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Nd {
    /// RFC 4862's DupAddrDetectTransmits.
    pub(crate) dad_transmits: usize,
}

impl Default for Nd {
    fn default() -> Nd {
        Nd { dad_transmits: 1 }
    }
}

impl Nd {
    pub(super) fn check(&self) -> Result<(), Problem> {
        within("nd.dad_transmits", self.dad_transmits, 0..=10)
    }
}

impl Interface {
    /// The subnet-router anycast addresses (RFC 4291 2.6.1). One may come more than once.
    pub(crate) fn anycasts(&self) -> impl Iterator<Item = Ipv6Addr> {
        self.all_addresses6().filter(|_| !self.is_loopback()).filter_map(|own| own.anycast())
    }

    /// The IPv6 groups that the router itself listens to here (RFC 4291 2.8). One may come more than
    /// once. Programs behind a host tap may join any other group of the link.
    pub fn multicast_groups(&self) -> impl Iterator<Item = Ipv6Addr> {
        let addresses = self.all_addresses6().map(|own| own.address).chain(self.anycasts());
        let all = [ipv6::ALL_NODES, ipv6::ALL_ROUTERS]
            .into_iter()
            .chain(addresses.map(ipv6::solicited_node));
        all.filter(|_| self.has_ipv6() && !self.is_loopback())
    }
}

impl Config {
    /// Whether the router checks that nobody else has an address before it uses it. Linux has
    /// checked its own, or was told not to: a virtual router's must serve at once.
    pub(crate) fn needs_dad(&self, on: &Interface, own: Ipv6Addr) -> bool {
        self.nd.dad_transmits > 0 && !self.is_from_linux(on, own.into())
    }
}
