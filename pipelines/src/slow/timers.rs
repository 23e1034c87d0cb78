//! One deadline for each key.

use std::collections::{BTreeMap, BTreeSet};

use catenet_dataplane::Time;

pub(super) struct Timers<K> {
    deadlines: BTreeMap<K, Time>,
    in_order: BTreeSet<(Time, K)>,
}

impl<K> Default for Timers<K> {
    fn default() -> Timers<K> {
        Timers { deadlines: BTreeMap::new(), in_order: BTreeSet::new() }
    }
}

impl<K: Copy + Ord> Timers<K> {
    /// [`Time::NEVER`] if it is not running.
    pub(super) fn deadline(&self, key: K) -> Time {
        self.deadlines.get(&key).copied().unwrap_or(Time::NEVER)
    }

    pub(super) fn set(&mut self, key: K, due: Time) {
        self.cancel(key);
        self.deadlines.insert(key, due);
        self.in_order.insert((due, key));
    }

    /// Sets it, unless it will run out sooner as it is.
    pub(super) fn hasten(&mut self, key: K, due: Time) {
        self.set(key, due.min(self.deadline(key)));
    }

    pub(super) fn cancel(&mut self, key: K) {
        if let Some(due) = self.deadlines.remove(&key) {
            self.in_order.remove(&(due, key));
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.in_order.first().map_or(Time::NEVER, |(due, _)| *due)
    }

    pub(super) fn pop_due(&mut self, now: Time) -> Option<K> {
        let &(_, key) = self.in_order.first().filter(|(due, _)| *due <= now)?;
        self.cancel(key);
        Some(key)
    }
}
