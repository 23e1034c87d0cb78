//! The neighbour cache's entries, and the indexes over them.

use std::collections::{BTreeMap, BTreeSet};

use catenet_dataplane::{InterfaceId, MacAddr, Time};

use super::askers::Askers;
use super::{Neighbor, Queue};

pub(super) struct Entry<A> {
    pub(super) mac: Option<MacAddr>,
    /// When the neighbour was last heard.
    pub(super) heard: Time,
    /// Solicitations sent since then.
    pub(super) solicitations: usize,
    pub(super) due: Time,
    /// The router asked for it; it did not only overhear it.
    pub(super) wanted: bool,
    pub(super) queue: Queue,
    /// The source of the packet for which it is being resolved.
    pub(super) asker: Option<A>,
}

impl<A> Default for Entry<A> {
    fn default() -> Entry<A> {
        let (heard, solicitations, due, wanted, queue) = Default::default();
        Entry { mac: None, heard, solicitations, due, wanted, queue, asker: None }
    }
}

/// Entries are taken out to be changed and put back, which keeps the indexes true.
pub(super) struct Table<A> {
    entries: BTreeMap<Neighbor<A>, Entry<A>>,
    by_deadline: BTreeSet<(Time, Neighbor<A>)>,
    by_worth: BTreeSet<(bool, Time, Neighbor<A>)>,
    /// How many entries of each interface are not resolved.
    pending: BTreeMap<InterfaceId, usize>,
    askers: Askers<A>,
    queue_memory: usize,
}

impl<A: Copy + Ord> Table<A> {
    pub(super) fn new() -> Table<A> {
        Table {
            entries: BTreeMap::new(),
            by_deadline: BTreeSet::new(),
            by_worth: BTreeSet::new(),
            pending: BTreeMap::new(),
            askers: Askers::new(),
            queue_memory: 0,
        }
    }

    pub(super) fn entries(&self) -> &BTreeMap<Neighbor<A>, Entry<A>> {
        &self.entries
    }

    pub(super) fn pending(&self, interface: InterfaceId) -> usize {
        self.pending.get(&interface).copied().unwrap_or(0)
    }

    pub(super) fn all_pending(&self) -> usize {
        self.entries.len() - self.by_worth.len()
    }

    pub(super) fn askers(&self) -> &Askers<A> {
        &self.askers
    }

    pub(super) fn queue_memory(&self) -> usize {
        self.queue_memory
    }

    pub(super) fn take(&mut self, neighbor: Neighbor<A>) -> Option<Entry<A>> {
        let entry = self.entries.remove(&neighbor)?;
        self.by_deadline.remove(&(entry.due, neighbor));
        if entry.mac.is_some() {
            self.by_worth.remove(&(entry.wanted, entry.heard, neighbor));
        } else {
            *self.pending.entry(neighbor.interface).or_default() -= 1;
        }
        if let Some(asker) = entry.asker {
            self.askers.set(asker, neighbor, entry.due, false);
        }
        self.queue_memory -= entry.queue.memory();
        Some(entry)
    }

    pub(super) fn put(&mut self, neighbor: Neighbor<A>, entry: Entry<A>) {
        self.by_deadline.insert((entry.due, neighbor));
        if entry.mac.is_some() {
            self.by_worth.insert((entry.wanted, entry.heard, neighbor));
        } else {
            *self.pending.entry(neighbor.interface).or_default() += 1;
        }
        if let Some(asker) = entry.asker {
            self.askers.set(asker, neighbor, entry.due, true);
        }
        self.queue_memory += entry.queue.memory();
        self.entries.insert(neighbor, entry);
    }

    pub(super) fn first_due(&self) -> Option<(Time, Neighbor<A>)> {
        self.by_deadline.first().copied()
    }

    /// The resolved entries, the most dispensable first.
    pub(super) fn by_worth(&self) -> impl Iterator<Item = Neighbor<A>> {
        self.by_worth.iter().map(|(_, _, neighbor)| *neighbor)
    }
}
