//! The networks that one neighbour has reported.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;

use super::update::{UNREACHABLE, Update};
use super::{Settings, is_network};

/// RFC 888 5: a network is gone once "several" updates in a row have left it out.
const OMISSIONS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Report {
    pub(super) gateway: Ipv4Addr,
    pub(super) distance: u8,
    omissions: u8,
}

#[derive(Default)]
pub(super) struct Learned {
    pub(super) networks: BTreeMap<Prefix, Report>,
    /// The other gateways of its last update, and whether each is of its own system. This outlasts
    /// the neighbour, as it is where a stub looks for another.
    pub(super) indirect: BTreeMap<Ipv4Addr, bool>,
    /// Set until the speaker has chosen its routes again.
    pub(super) changed: bool,
}

impl Learned {
    pub(super) fn take_in(&mut self, update: &Update, from: &Settings) {
        let local = from.local;
        let is_gateway = |gateway: Ipv4Addr| {
            let is_host = local
                .broadcast()
                .is_none_or(|last| gateway != last && gateway != local.subnet.address());
            local.subnet.contains(gateway) && gateway != local.address && is_host
        };
        let mut reachable: BTreeMap<Prefix, Report> = BTreeMap::new();
        let mut unreachable = BTreeSet::new();
        self.indirect.clear();
        for (position, block) in update.blocks().enumerate() {
            let gateway = block.gateway;
            if !is_gateway(gateway) {
                continue;
            }
            if gateway != from.address {
                self.indirect.insert(gateway, position < update.interior.len());
            }
            for &(distance, network) in &block.networks {
                if distance == UNREACHABLE {
                    unreachable.insert((network, gateway));
                } else if is_network(network)
                    && network.address() != update.network
                    && reachable.get(&network).is_none_or(|best| distance < best.distance)
                {
                    reachable.insert(network, Report { gateway, distance, omissions: 0 });
                }
            }
        }
        self.networks.retain(|network, old| {
            old.omissions += 1;
            // RFC 888 8: an indirect neighbour that goes unmentioned is unreachable at once.
            (old.gateway == from.address || self.indirect.contains_key(&old.gateway))
                && old.omissions < OMISSIONS
                && !unreachable.contains(&(*network, old.gateway))
        });
        self.networks.append(&mut reachable);
        self.changed = true;
    }

    pub(super) fn forget(&mut self) {
        self.networks.clear();
        self.changed = true;
    }
}
