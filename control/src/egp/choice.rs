//! The choice among what all the neighbours report.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;

use super::Speaker;
use crate::rib::{NextHopSet, Route, Source};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Best {
    pub(super) distance: u8,
    /// All that are reported at that distance.
    pub(super) gateways: Vec<Ipv4Addr>,
    /// The neighbour that reported the first of them, and whether it is of our system.
    pub(super) from: Ipv4Addr,
    pub(super) interior: bool,
}

impl Speaker {
    pub(super) fn choose(&mut self) {
        let mut chosen: BTreeMap<Prefix, Best> = BTreeMap::new();
        for (&from, neighbor) in &self.neighbors {
            let interior = neighbor.settings.is_interior();
            for (network, report) in &neighbor.learned.networks {
                let (gateway, distance) = (report.gateway, report.distance);
                match chosen.get_mut(network) {
                    Some(best) if best.distance < distance => {}
                    Some(best) if best.distance == distance => best.gateways.push(gateway),
                    _ => {
                        let best = Best { distance, gateways: vec![gateway], from, interior };
                        chosen.insert(*network, best);
                    }
                }
            }
        }
        let differs = |network: &&Prefix| chosen.get(network) != self.chosen.get(network);
        self.unreported.extend(chosen.keys().chain(self.chosen.keys()).filter(differs));
        self.chosen = chosen;
    }

    pub fn has_route_changes(&self) -> bool {
        !self.unreported.is_empty()
    }

    /// A network whose route is new, different or, with `None`, gone.
    pub fn next_route_change(&mut self) -> Option<(Prefix, Option<Route>)> {
        let network = self.unreported.pop_first()?;
        let route = self.chosen.get(&network).map(|best| {
            let next_hop_set = NextHopSet::via(best.gateways.iter().copied());
            Route { metric: best.distance.into(), ..Route::new(Source::Egp, next_hop_set) }
        });
        Some((network, route))
    }
}
