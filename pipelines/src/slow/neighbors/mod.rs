//! The neighbour cache: whom to ask for, when to give up, and what waits meanwhile.
//!
//! It knows no wire format and sends nothing. Its caller turns each [`Solicitation`] into a packet
//! of the address family's own protocol, and sends or drops each [`Queue`] that it is handed.

mod askers;
mod gateways;
mod queue;
mod status;
mod table;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use catenet_dataplane::{InterfaceId, IpFamily, MacAddr, Time};

pub(super) use gateways::Asked;
pub(super) use queue::{Origin, Outgoing, Queue};
pub use status::NeighborStatus;
use table::{Entry, Table};

/// A node on one of the router's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Neighbor {
    pub(super) interface: InterfaceId,
    pub(super) address: IpAddr,
}

impl Neighbor {
    fn segment(self) -> Segment {
        (self.interface, IpFamily::of(self.address))
    }
}

/// What a scan can crowd: the addresses of one family on one link.
type Segment = (InterfaceId, IpFamily);

/// RFC 4861's DELAY_FIRST_PROBE_TIME. Workers do not mark the entries that they use, so every
/// stale entry is taken to be in use.
const FIRST_PROBE_DELAY: Duration = Duration::from_secs(5);

pub(super) struct Settings {
    pub(super) statics: BTreeMap<Neighbor, MacAddr>,
    pub(super) limits: Limits,
}

pub(super) struct Limits {
    pub(super) lifetime: Duration,
    pub(super) interval: Duration,
    pub(super) attempts: usize,
    pub(super) max_entries: usize,
    /// Unresolved entries of one family on one interface.
    pub(super) max_pending: usize,
    /// Packets for one neighbour.
    pub(super) queue: usize,
    /// Bytes for all of them.
    pub(super) queue_memory: usize,
}

/// A question to be sent.
#[must_use]
pub(super) struct Solicitation {
    pub(super) neighbor: Neighbor,
    /// Where to send it, if not to the whole link.
    pub(super) unicast: Option<MacAddr>,
    /// The source of the packet that waits for the answer.
    pub(super) asker: Option<IpAddr>,
}

pub(super) enum Timeout {
    AskAgain(Solicitation),
    Failed {
        neighbor: Neighbor,
        queue: Queue,
        /// It is a gateway, and was not already known to be silent.
        is_lost_gateway: bool,
    },
}

pub(super) struct NeighborCache {
    limits: Limits,
    statics: BTreeMap<Neighbor, MacAddr>,
    table: Table,
    gateways: BTreeMap<Neighbor, gateways::Gateway>,
    /// What the RIB has yet to hear. Until it does, workers punt and the slow core forwards.
    pub(super) changes: BTreeMap<Neighbor, Option<MacAddr>>,
    /// These two are by family.
    pub(super) solicitations: [u64; 2],
    pub(super) failures: [u64; 2],
}

impl NeighborCache {
    pub(super) fn new(Settings { statics, limits }: Settings) -> NeighborCache {
        let (table, gateways, changes) = (Table::new(), BTreeMap::new(), BTreeMap::new());
        NeighborCache {
            limits,
            statics,
            table,
            gateways,
            changes,
            solicitations: [0; 2],
            failures: [0; 2],
        }
    }

    /// Entries stay until they are forgotten or [`NeighborCache::trim`] is called.
    pub(super) fn configure(&mut self, settings: Settings) {
        Settings { statics: self.statics, limits: self.limits } = settings;
    }

    pub(super) fn static_mac(&self, neighbor: Neighbor) -> Option<MacAddr> {
        self.statics.get(&neighbor).copied()
    }

    pub(super) fn mac(&self, neighbor: Neighbor) -> Option<MacAddr> {
        self.static_mac(neighbor).or_else(|| self.table.entries().get(&neighbor)?.mac)
    }

    /// All but the static ones.
    pub(super) fn dynamic(&self) -> impl ExactSizeIterator<Item = Neighbor> {
        self.table.entries().keys().copied()
    }

    #[cfg(test)]
    pub(super) fn queue_memory(&self) -> usize {
        self.table.queue_memory()
    }

    fn contains(&self, neighbor: Neighbor) -> bool {
        self.table.entries().contains_key(&neighbor)
    }

    fn is_full(&self) -> bool {
        self.table.entries().len() >= self.limits.max_entries
    }

    /// Notes a neighbour's MAC address, and gives the packets that waited for it. One that is
    /// neither known nor a gateway is noted only with `may_create`, and if there is room.
    pub(super) fn learn(
        &mut self,
        now: Time,
        neighbor: Neighbor,
        mac: MacAddr,
        may_create: bool,
    ) -> Queue {
        let is_welcome = self.gateways.contains_key(&neighbor) || (may_create && !self.is_full());
        if !(self.contains(neighbor) || is_welcome) || self.statics.contains_key(&neighbor) {
            return Queue::default();
        }
        let old = self.table.take(neighbor).unwrap_or_default();
        if old.mac != Some(mac) {
            self.changes.insert(neighbor, Some(mac));
        }
        let (mac, due, wanted) = (Some(mac), now + self.lifetime_of(neighbor), old.wanted);
        self.table.put(neighbor, Entry { mac, heard: now, due, wanted, ..Entry::default() });
        old.queue
    }

    /// As [`NeighborCache::learn`], from a message that does not prove that the neighbour hears the
    /// router. A new MAC address is used, and soon probed.
    pub(super) fn overhear(
        &mut self,
        now: Time,
        neighbor: Neighbor,
        mac: MacAddr,
        may_create: bool,
    ) -> Queue {
        if self.mac(neighbor) == Some(mac) {
            return Queue::default();
        }
        let queue = self.learn(now, neighbor, mac, may_create);
        self.doubt(now, neighbor);
        queue
    }

    /// Makes a reachable neighbour stale.
    pub(super) fn doubt(&mut self, now: Time, neighbor: Neighbor) {
        let Some(mut entry) = self.table.take(neighbor) else { return };
        if entry.mac.is_some() && entry.solicitations == 0 {
            (entry.is_stale, entry.due) = (true, entry.due.min(now + FIRST_PROBE_DELAY));
        }
        self.table.put(neighbor, entry);
    }

    /// Begins to resolve a neighbour, unless that has begun or there is no room.
    fn resolve(&mut self, now: Time, neighbor: Neighbor, asker: IpAddr) -> Option<Solicitation> {
        let entry = Entry { wanted: true, asker: Some(asker), ..Entry::default() };
        (!self.contains(neighbor) && self.make_room_for(neighbor))
            .then(|| self.solicit(now, neighbor, entry))
    }

    /// Queues a packet for a neighbour that is being resolved. Gives it, or another, back for lack
    /// of room.
    pub(super) fn hold(&mut self, neighbor: Neighbor, packet: Outgoing) -> Option<Outgoing> {
        let needed = self.table.queue_memory() + packet.memory();
        let Some(mut entry) = self.table.take(neighbor) else { return Some(packet) };
        // Half of the memory is kept for each neighbour's first packet.
        let memory = self.limits.queue_memory;
        let allowed = if entry.queue.len() == 0 { memory } else { memory / 2 };
        let shed = if needed > allowed {
            Some(packet)
        } else {
            entry.queue.push(packet);
            (entry.queue.len() > self.limits.queue).then(|| entry.queue.shed()).flatten()
        };
        self.table.put(neighbor, entry);
        shed
    }

    /// A scan of a subnet cannot keep out a gateway, or the neighbours of another interface.
    fn make_room_for(&mut self, neighbor: Neighbor) -> bool {
        let is_gateway = self.gateways.contains_key(&neighbor);
        if !is_gateway && self.table.pending(neighbor.segment()) >= self.limits.max_pending {
            return false;
        }
        self.shrink_to(self.limits.max_entries - 1);
        is_gateway || !self.is_full()
    }

    pub(super) fn trim(&mut self) {
        self.shrink_to(self.limits.max_entries);
    }

    /// Only resolved entries go, so no packet does. A gateway never goes.
    fn shrink_to(&mut self, most: usize) {
        while self.table.entries().len() > most {
            let dispensable = self.table.by_worth().find(|it| !self.gateways.contains_key(it));
            let Some(neighbor) = dispensable else { break };
            self.forget(neighbor);
        }
    }

    /// A known neighbour is asked directly, but not the last time, in case its address has moved.
    fn solicit(&mut self, now: Time, neighbor: Neighbor, mut entry: Entry) -> Solicitation {
        entry.solicitations += 1;
        entry.due = now + self.limits.interval;
        let unicast = entry.mac.filter(|_| entry.solicitations < self.limits.attempts);
        let asker = entry.asker;
        self.table.put(neighbor, entry);
        self.solicitations[IpFamily::of(neighbor.address) as usize] += 1;
        Solicitation { neighbor, unicast, asker }
    }

    /// Gives the packets that waited for it.
    pub(super) fn forget(&mut self, neighbor: Neighbor) -> Queue {
        let entry = self.table.take(neighbor).unwrap_or_default();
        if entry.mac.is_some() {
            self.changes.insert(neighbor, None);
        }
        entry.queue
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.table.first_due().map_or(Time::NEVER, |(due, _)| due)
    }

    /// Serves the earliest timer, if it is due.
    pub(super) fn next_timeout(&mut self, now: Time) -> Option<Timeout> {
        let (_, neighbor) = self.table.first_due().filter(|(due, _)| *due <= now)?;
        let entry = self.table.take(neighbor)?;
        if entry.solicitations < self.limits.attempts {
            return Some(Timeout::AskAgain(self.solicit(now, neighbor, entry)));
        }
        self.failures[IpFamily::of(neighbor.address) as usize] += 1;
        self.changes.insert(neighbor, None);
        let is_lost_gateway =
            self.rest_gateway(now, neighbor).is_some_and(|first| first || entry.mac.is_some());
        Some(Timeout::Failed { neighbor, queue: entry.queue, is_lost_gateway })
    }
}
