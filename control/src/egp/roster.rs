//! Who our neighbours are: the configured ones, and a stub's stand-in when all those have failed
//! (RFC 888 3).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::ops::Bound;

use catenet_dataplane::Time;

use super::neighbor::Neighbor;
use super::{Role, Settings, Speaker, State};

impl Speaker {
    /// A neighbour whose settings have changed is ceased, and then begun again.
    pub(super) fn align_roster(&mut self, now: Time) {
        self.review_stand_in(now);
        let stand_in = self.stand_in;
        let wanted = |address: &Ipv4Addr| {
            self.configured.get(address).copied().or(stand_in.filter(|s| s.address == *address))
        };
        self.neighbors.retain(|address, neighbor| {
            if wanted(address) == Some(neighbor.settings) {
                return true;
            }
            neighbor.stop(now, self.parting);
            self.outbox.append(&mut neighbor.outbox);
            self.news |= neighbor.learned.changed;
            neighbor.state != State::Idle
        });
        for settings in self.configured.values().chain(&stand_in) {
            let link_up = !self.links_down.contains(&settings.interface);
            let new = || Neighbor::new(*settings, link_up, now);
            self.neighbors.entry(settings.address).or_insert_with(new);
        }
    }

    /// The candidates take turns, each until it has failed and has had its time.
    fn review_stand_in(&mut self, now: Time) {
        let mut configured = self.configured.keys().filter_map(|key| self.neighbors.get(key));
        if configured.any(|neighbor| neighbor.state == State::Up) {
            self.stand_in = None;
            return;
        }
        let current = self.stand_in.and_then(|settings| self.neighbors.get(&settings.address));
        if current.is_some_and(|current| !current.has_failed(now)) {
            return;
        }
        let candidates = self.candidates();
        let last = self.stand_in.map_or(Bound::Unbounded, |last| Bound::Excluded(last.address));
        let mut in_turn = candidates.range((last, Bound::Unbounded)).chain(&candidates);
        self.stand_in = in_turn.next().map(|(_, settings)| *settings);
    }

    /// The gateways of their own system that a stub's configured neighbours last vouched for.
    fn candidates(&self) -> BTreeMap<Ipv4Addr, Settings> {
        let mut candidates = BTreeMap::new();
        for settings in self.configured.values().filter(|settings| settings.role == Role::Stub) {
            let Some(voucher) = self.neighbors.get(&settings.address) else { continue };
            for (&address, &interior) in &voucher.learned.indirect {
                if interior && !self.configured.contains_key(&address) {
                    candidates.insert(address, Settings { address, initiate: true, ..*settings });
                }
            }
        }
        candidates
    }
}
