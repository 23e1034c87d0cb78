//! The networks that one neighbour has reported.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;

use super::update::{UNREACHABLE, Update};
use super::{Settings, is_network};

/// RFC 888 5: a network is gone once "several" updates in a row have left it out.
const OMISSIONS: u8 = 3;
/// How many unusable entries of an update are logged.
const MAX_NAMED: usize = 4;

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
    /// What its last update held that we could not use.
    unused: Option<String>,
}

impl Learned {
    /// Says what was of no use in the update, unless the last one had the same.
    pub(super) fn take_in(&mut self, update: &Update, from: &Settings) -> Option<String> {
        let mut unused = BTreeSet::new();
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
                if gateway != local.address {
                    unused.insert(format!("the gateway {gateway}, which is not on our subnet"));
                }
                continue;
            }
            if gateway != from.address {
                self.indirect.insert(gateway, position < update.interior.len());
            }
            for &(distance, network) in &block.networks {
                let is_default = network.address().is_unspecified();
                let network = if is_default { Prefix::DEFAULT } else { network };
                if distance == UNREACHABLE {
                    unreachable.insert((network, gateway));
                } else if is_default && !from.accept_default {
                    unused.insert("a default route, which needs `accept_default`".to_owned());
                } else if !is_default && !is_network(network) {
                    unused.insert(format!("the reserved network {network}"));
                } else if network.address() != update.network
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
        let named = Vec::from_iter(unused.into_iter().take(MAX_NAMED)).join("; ");
        let unused = (!named.is_empty()).then(|| format!("ignored in its update: {named}"));
        let before = std::mem::replace(&mut self.unused, unused.clone());
        unused.filter(|unused| Some(unused) != before.as_ref())
    }

    pub(super) fn forget(&mut self) {
        self.networks.clear();
        self.changed = true;
    }
}
