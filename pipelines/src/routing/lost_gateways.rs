//! Warning of configured gateways that nothing in the configuration leads to.
//!
//! It is no error, since a protocol may bring the way there, but more often it is a slip.

use std::collections::BTreeSet;
use std::net::IpAddr;

use catenet_control::rib::{Entry, NextHopSet, Path, Rib, Source};

use crate::Config;

const MAX_NAMED: usize = 8;
/// A reload holds the RIB meanwhile, and a table dump can name very many.
const MAX_EXAMINED: usize = 4096;

#[derive(Default)]
pub(super) struct DoubtfulGateways {
    /// Outside every subnet, with no port.
    detached: BTreeSet<IpAddr>,
    /// A subnet's network, broadcast or anycast address.
    no_hosts: BTreeSet<IpAddr>,
}

impl DoubtfulGateways {
    pub(super) fn note(&mut self, config: &Config, next_hop_set: &NextHopSet) {
        for path in next_hop_set.paths() {
            let Some(gateway) = path.gateway() else { continue };
            let Some(link) = config.attached(gateway) else {
                if matches!(path, Path::Via(_)) && self.detached.len() < MAX_EXAMINED {
                    self.detached.insert(gateway);
                }
                continue;
            };
            let ends = link
                .addresses
                .iter()
                .filter_map(|own| Some([own.subnet.address(), own.broadcast()?]));
            let anycast = link.addresses6.iter().filter_map(|own| own.anycast().map(IpAddr::V6));
            if ends.flatten().map(IpAddr::V4).chain(anycast).any(|end| end == gateway) {
                self.no_hosts.insert(gateway);
            }
        }
    }

    /// Routes that were learned or added do not count, so that a reload says what `check` does.
    pub(super) fn warn(&self, rib: &Rib) {
        let leads_there = |route: Entry| {
            let is_configured =
                matches!(route.source, Source::Static | Source::File) && route.usable;
            let is_link =
                route.source == Source::Connected && !route.route.next_hop_set.paths().is_empty();
            (is_configured || is_link) && route.prefix.length() > 0
        };
        let mut lost = self.detached.iter().filter(|it| !rib.covering(**it).any(leads_there));
        for gateway in lost.by_ref().take(MAX_NAMED) {
            log::warn!(
                "the gateway {gateway} is on no port's subnet; nothing is sent through it until a route other than the default leads there. If it is on a link all the same, name the port"
            );
        }
        if let more @ 1.. = lost.count() {
            log::warn!("at least {more} more gateways are on no port's subnet");
        }
        for gateway in self.no_hosts.iter().take(MAX_NAMED) {
            let role = if gateway.is_ipv4() { "network or broadcast" } else { "anycast" };
            log::warn!(
                "the gateway {gateway} is a subnet's {role} address; nothing is sent through it"
            );
        }
    }
}
