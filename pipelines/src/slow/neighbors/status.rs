//! The neighbour cache as operators see it.

use std::collections::BTreeSet;
use std::net::IpAddr;

use catenet_dataplane::{MacAddr, Time};
use serde::{Deserialize, Serialize};

use super::table::Entry;
use super::{Neighbor, NeighborCache};
use crate::Config;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NeighborStatus {
    pub address: IpAddr,
    pub mac: Option<MacAddr>,
    pub port: String,
    /// `static`, `reachable`, `stale`, `probing`, `incomplete`, `failed` or `duplicate`.
    pub state: String,
    /// Since it was last heard.
    pub age_seconds: Option<u64>,
    pub queued: usize,
}

impl NeighborCache {
    pub(in crate::slow) fn status(&self, config: &Config, now: Time) -> Vec<NeighborStatus> {
        let asked = self.gateways.iter().filter(|(_, gateway)| gateway.retry.is_some());
        let known = self.statics.keys().chain(self.table.entries().keys());
        let all: BTreeSet<&Neighbor> = known.chain(asked.map(|(gateway, _)| gateway)).collect();
        let describe = |neighbor: &Neighbor| {
            let entry = self.table.entries().get(neighbor);
            let resolved = entry.filter(|entry| entry.mac.is_some());
            let state = match (entry, resolved) {
                _ if self.statics.contains_key(neighbor) => "static",
                (_, Some(Entry { solicitations: 0, is_stale: true, .. })) => "stale",
                (_, Some(Entry { solicitations: 0, .. })) => "reachable",
                (_, Some(_)) => "probing",
                (Some(_), None) => "incomplete",
                (None, None) => "failed",
            };
            NeighborStatus {
                address: neighbor.address,
                mac: self.mac(*neighbor),
                port: config.interface(neighbor.interface).name.clone(),
                state: state.to_owned(),
                age_seconds: resolved.map(|entry| (now - entry.heard).as_secs()),
                queued: entry.map_or(0, |entry| entry.queue.len()),
            }
        };
        all.into_iter().map(describe).collect()
    }
}
