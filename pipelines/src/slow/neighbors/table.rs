//! The neighbour cache's entries, and the indexes over them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use catenet_dataplane::{MacAddr, Time};

use super::askers::Askers;
use super::{Neighbor, Queue, Segment};

#[derive(Default)]
pub(super) struct Entry {
    pub(super) mac: Option<MacAddr>,
    /// Nothing has confirmed `mac` since it was overheard or contradicted.
    pub(super) is_stale: bool,
    /// When the neighbour was last heard.
    pub(super) heard: Time,
    /// Solicitations sent since then.
    pub(super) solicitations: usize,
    pub(super) due: Time,
    /// The router asked for it; it did not only overhear it.
    pub(super) wanted: bool,
    pub(super) queue: Queue,
    /// The source of the packet for which it is being resolved.
    pub(super) asker: Option<IpAddr>,
}

/// Entries are taken out to be changed and put back, which keeps the indexes true.
pub(super) struct Table {
    entries: BTreeMap<Neighbor, Entry>,
    by_deadline: BTreeSet<(Time, Neighbor)>,
    by_worth: BTreeSet<(bool, Time, Neighbor)>,
    /// How many entries of each segment are not resolved.
    pending: BTreeMap<Segment, usize>,
    askers: Askers,
    queue_memory: usize,
}

impl Table {
    pub(super) fn new() -> Table {
        Table {
            entries: BTreeMap::new(),
            by_deadline: BTreeSet::new(),
            by_worth: BTreeSet::new(),
            pending: BTreeMap::new(),
            askers: Askers::new(),
            queue_memory: 0,
        }
    }

    pub(super) fn entries(&self) -> &BTreeMap<Neighbor, Entry> {
        &self.entries
    }

    pub(super) fn pending(&self, segment: Segment) -> usize {
        self.pending.get(&segment).copied().unwrap_or(0)
    }

    pub(super) fn all_pending(&self) -> usize {
        self.entries.len() - self.by_worth.len()
    }

    pub(super) fn askers(&self) -> &Askers {
        &self.askers
    }

    pub(super) fn queue_memory(&self) -> usize {
        self.queue_memory
    }

    pub(super) fn take(&mut self, neighbor: Neighbor) -> Option<Entry> {
        let entry = self.entries.remove(&neighbor)?;
        self.by_deadline.remove(&(entry.due, neighbor));
        if entry.mac.is_some() {
            self.by_worth.remove(&(entry.wanted, entry.heard, neighbor));
        } else {
            *self.pending.entry(neighbor.segment()).or_default() -= 1;
        }
        if let Some(asker) = entry.asker {
            self.askers.set(asker, neighbor, entry.due, false);
        }
        self.queue_memory -= entry.queue.memory();
        Some(entry)
    }

    pub(super) fn put(&mut self, neighbor: Neighbor, entry: Entry) {
        self.by_deadline.insert((entry.due, neighbor));
        if entry.mac.is_some() {
            self.by_worth.insert((entry.wanted, entry.heard, neighbor));
        } else {
            *self.pending.entry(neighbor.segment()).or_default() += 1;
        }
        if let Some(asker) = entry.asker {
            self.askers.set(asker, neighbor, entry.due, true);
        }
        self.queue_memory += entry.queue.memory();
        self.entries.insert(neighbor, entry);
    }

    pub(super) fn first_due(&self) -> Option<(Time, Neighbor)> {
        self.by_deadline.first().copied()
    }

    /// The resolved entries, the most dispensable first.
    pub(super) fn by_worth(&self) -> impl Iterator<Item = Neighbor> {
        self.by_worth.iter().map(|(_, _, neighbor)| *neighbor)
    }
}
