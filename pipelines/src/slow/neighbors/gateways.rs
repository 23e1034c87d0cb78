//! The neighbours that routes lead to, which are asked for even when no packet waits.

use std::time::Duration;

use catenet_dataplane::{InterfaceId, Time};

use super::table::Entry;
use super::{Neighbor, NeighborCache, Solicitation};

/// The rest that a silent gateway gets while no traffic needs it.
const RETRY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::slow) enum Asked {
    AheadOfTraffic,
    /// Every interval, since routes depend on its answering.
    Constantly,
    /// A tracked gateway where the router does not speak unprovoked. Once it has failed, its
    /// traffic goes elsewhere and would never ask for it again.
    OnceFailed,
}

pub(super) struct Gateway {
    asked: Asked,
    /// If it has ever failed, the time before which it is not asked for unprovoked.
    pub(super) retry: Option<Time>,
}

impl NeighborCache {
    pub(in crate::slow) fn set_gateways(
        &mut self,
        now: Time,
        gateways: impl Iterator<Item = (Neighbor, Asked)>,
    ) {
        let old = std::mem::take(&mut self.gateways);
        for (neighbor, asked) in gateways {
            let retry = old.get(&neighbor).and_then(|known| known.retry);
            self.gateways.insert(neighbor, Gateway { asked, retry });
            if asked == Asked::Constantly
                && let Some(entry) = self.table.take(neighbor)
            {
                let due = entry.due.min(now + self.limits.interval);
                self.table.put(neighbor, Entry { due, ..entry });
            }
        }
    }

    pub(in crate::slow) fn forget_gateways_on(&mut self, interface: InterfaceId) {
        self.gateways.retain(|gateway, _| gateway.interface != interface);
    }

    /// Begins to resolve up to `most` of the gateways that are unknown and have had their rest.
    pub(in crate::slow) fn resolve_gateways(
        &mut self,
        now: Time,
        most: usize,
    ) -> Vec<Solicitation> {
        let rested = self.gateways.iter().filter(|(_, gateway)| {
            gateway.retry.map_or(gateway.asked != Asked::OnceFailed, |retry| retry <= now)
        });
        let unknown = rested.map(|(gateway, _)| *gateway).filter(|it| !self.contains(*it));
        let unknown: Vec<_> = unknown.take(most).collect();
        let wanted = || Entry { wanted: true, ..Entry::default() };
        unknown.into_iter().map(|gateway| self.solicit(now, gateway, wanted())).collect()
    }

    /// How long its answer is trusted.
    pub(super) fn lifetime_of(&self, neighbor: Neighbor) -> Duration {
        match self.gateways.get(&neighbor) {
            Some(Gateway { asked: Asked::Constantly, .. }) => self.limits.interval,
            _ => self.limits.lifetime,
        }
    }

    /// Notes a failure. If it is a gateway's, says whether that is its first.
    pub(super) fn rest_gateway(&mut self, now: Time, neighbor: Neighbor) -> Option<bool> {
        Some(self.gateways.get_mut(&neighbor)?.retry.replace(now + RETRY).is_none())
    }
}
