//! The Exterior Gateway Protocol of RFC 888, and for a neighbour that wants it, of RFC 904.

mod announce;
mod choice;
mod classful;
mod codes;
mod learned;
mod neighbor;
mod polling;
mod reachability;
mod receive;
mod roster;
mod settings;
mod status;
#[cfg(test)]
mod tests;
mod update;
mod wire;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::{InterfaceId, Prefix, Time};

pub use announce::OwnNetwork;
pub use classful::{is_network, network_of};
pub use neighbor::State;
pub use receive::MAX_INTERVALS;
pub use settings::{Dialect, Intervals, Mode, Role, Settings, Thresholds};
pub use status::{Counters, NeighborStatus};

use codes::Parting;
use neighbor::Neighbor;

/// The gap between the ceases of a gateway that is stopping, and cannot wait the usual one.
const LAST_WORDS_EVERY: Duration = Duration::from_millis(250);

/// The payload of an IP datagram of protocol 8.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub payload: Vec<u8>,
}

/// Why a message was not heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unheard {
    Stranger,
    Faulty,
}

/// One gateway. After each call, take its messages and its route changes.
pub struct Speaker {
    configured: BTreeMap<Ipv4Addr, Settings>,
    stand_in: Option<Settings>,
    neighbors: BTreeMap<Ipv4Addr, Neighbor>,
    /// What is said to the neighbours that are no longer wanted.
    parting: Parting,
    links_down: BTreeSet<InterfaceId>,
    own: BTreeMap<Prefix, OwnNetwork>,
    chosen: BTreeMap<Prefix, choice::Best>,
    unreported: BTreeSet<Prefix>,
    /// Something has changed that a neighbour may want to hear.
    news: bool,
    outbox: VecDeque<Outgoing>,
}

impl Default for Speaker {
    fn default() -> Speaker {
        Speaker {
            configured: BTreeMap::new(),
            stand_in: None,
            neighbors: BTreeMap::new(),
            parting: Parting::NotNeeded,
            links_down: BTreeSet::new(),
            own: BTreeMap::new(),
            chosen: BTreeMap::new(),
            unreported: BTreeSet::new(),
            news: false,
            outbox: VecDeque::new(),
        }
    }
}

impl Speaker {
    /// Neighbours whose settings are as before are not disturbed.
    pub fn configure(&mut self, now: Time, neighbors: impl IntoIterator<Item = Settings>) {
        let configured = neighbors.into_iter().map(|it| (it.address, it)).collect();
        if self.configured != configured {
            (self.configured, self.stand_in) = (configured, None);
        }
        self.align_roster(now);
    }

    /// Tells every neighbour that we are going down. Within a second none is left.
    pub fn shut_down(&mut self, now: Time) {
        for neighbor in self.neighbors.values_mut() {
            neighbor.settings.retry = LAST_WORDS_EVERY;
            neighbor.timer = neighbor.timer.min(now + LAST_WORDS_EVERY);
        }
        self.parting = Parting::GoingDown;
        self.configure(now, []);
        self.tick(now);
    }

    /// Any prefix that is not a whole class A, B or C network is left out.
    pub fn set_own_networks(&mut self, mut networks: BTreeMap<Prefix, OwnNetwork>) {
        networks.retain(|prefix, _| is_network(*prefix));
        self.news |= self.own != networks;
        self.own = networks;
    }

    pub fn set_link(&mut self, now: Time, interface: InterfaceId, up: bool) {
        if up {
            self.links_down.remove(&interface);
        } else {
            self.links_down.insert(interface);
        }
        let on_link = self.neighbors.values_mut().filter(|it| it.settings.interface == interface);
        on_link.for_each(|neighbor| neighbor.set_link(now, up));
        self.tick(now);
    }

    pub fn receive(
        &mut self,
        now: Time,
        interface: InterfaceId,
        source: Ipv4Addr,
        message: &[u8],
    ) -> Result<(), Unheard> {
        let neighbor = self.neighbors.get_mut(&source);
        let neighbor = neighbor.filter(|neighbor| neighbor.settings.interface == interface);
        let heard = neighbor.ok_or(Unheard::Stranger)?.receive(now, message);
        self.tick(now);
        if heard { Ok(()) } else { Err(Unheard::Faulty) }
    }

    pub fn tick(&mut self, now: Time) {
        self.align_roster(now);
        self.neighbors.values_mut().for_each(|neighbor| neighbor.tick(now));
        // A timer may just have ended the last neighbour, or a cease.
        self.align_roster(now);
        for neighbor in self.neighbors.values_mut() {
            self.news |= std::mem::take(&mut neighbor.learned.changed);
        }
        let news = std::mem::take(&mut self.news);
        if news {
            self.choose();
        }
        let is_due = |it: &&Neighbor| it.session.asked.owed || (news && it.may_volunteer());
        let due: Vec<Settings> =
            self.neighbors.values().filter(is_due).map(|it| it.settings).collect();
        for settings in due {
            let view = self.view_for(&settings);
            self.neighbors.entry(settings.address).and_modify(|neighbor| neighbor.tell(view));
        }
        self.neighbors.values_mut().for_each(|neighbor| self.outbox.append(&mut neighbor.outbox));
    }

    pub fn next_deadline(&self) -> Time {
        let deadlines = self.neighbors.values().map(Neighbor::next_deadline);
        deadlines.min().unwrap_or(Time::NEVER)
    }

    pub fn next_outgoing(&mut self) -> Option<Outgoing> {
        self.outbox.pop_front()
    }

    /// Whether any neighbour is left, be it only one that has yet to acknowledge a cease.
    pub fn has_neighbors(&self) -> bool {
        !self.neighbors.is_empty()
    }

    pub fn has_reachable_neighbor(&self) -> bool {
        self.neighbors.values().any(|neighbor| neighbor.state == State::Up)
    }
}
