//! Writes runs of addresses into the tables, and recycles what they replace.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::arena::Allocator;
use super::tbl8::{self, Location};
use super::{EXTENDED, GroupId, SLOTS, Tables};

/// Extended entries in a small page.
const PAGE_SLOTS: usize = 1024;

/// Something that readers may still be looking at.
pub(super) enum Retired {
    Record { offset: u32, words: usize },
    Group(GroupId),
}

pub(super) struct Store {
    /// The first replica, which is the one that the writer reads.
    pub(super) tables: Arc<Tables>,
    pub(super) replicas: Arc<[Arc<Tables>]>,
    allocator: Allocator,
    retired: VecDeque<(u64, Retired)>,
    /// The runs so far of a /24 that is not all one group.
    partial: Vec<(u8, GroupId)>,
    encoded: Vec<u32>,
    /// The pages of extended entries that have been written.
    pages_used: Vec<bool>,
}

impl Store {
    pub(super) fn new(replicas: Arc<[Arc<Tables>]>) -> Store {
        let (tables, partial, encoded) = (replicas[0].clone(), Vec::new(), Vec::new());
        let (allocator, pages_used) = (Allocator::new(), vec![false; SLOTS / PAGE_SLOTS]);
        Store {
            tables,
            replicas,
            allocator,
            retired: VecDeque::new(),
            partial,
            encoded,
            pages_used,
        }
    }

    /// Takes the next of some consecutive runs that together cover whole /24s. Each /24 goes from
    /// its old contents to its new in one store, so a reader never sees a state in between.
    pub(super) fn write_run(&mut self, mut start: u64, end: u64, group: GroupId) {
        while start < end {
            let slot = (start >> 8) as usize;
            if start & 0xff == 0 && end - start >= 256 {
                self.set_slots(slot..(end >> 8) as usize, group);
                start = end & !0xff;
                continue;
            }
            if self.partial.last().is_none_or(|(_, last)| *last != group) {
                self.partial.push((start as u8, group));
            }
            start = end.min((start | 0xff) + 1);
            if start & 0xff == 0 {
                self.finish_partial(slot);
            }
        }
    }

    fn finish_partial(&mut self, slot: usize) {
        if let [(_, group)] = self.partial[..] {
            self.set_slots(slot..slot + 1, group);
        } else {
            let mut words = std::mem::take(&mut self.encoded);
            tbl8::encode(&self.partial, &mut words);
            let same = |old: Location| {
                let record = &self.tables.arena.record(old.offset(0))[..old.words()];
                record.iter().map(|word| word.load(Relaxed)).eq(words.iter().copied())
            };
            if !self.tbl8_of(slot).is_some_and(same) {
                let offset = self.write_record(&words);
                self.set_extended(slot, Location::new(offset, words.len()).0);
            }
            self.encoded = words;
        }
        self.partial.clear();
    }

    fn set_slots(&mut self, slots: std::ops::Range<usize>, group: GroupId) {
        let Some(entry) = u16::try_from(group.0).ok().filter(|entry| *entry != EXTENDED) else {
            return slots.for_each(|slot| self.set_extended(slot, group.0));
        };
        for slot in slots {
            // An equal store would still take the cache line away from the workers.
            let old = self.tables.tbl24[slot].load(Relaxed);
            if old != entry {
                if old == EXTENDED {
                    self.retire_tbl8(slot);
                }
                self.replicas.iter().for_each(|tables| tables.tbl24[slot].store(entry, Release));
            }
        }
    }

    /// The extended entry goes first, for a reader whom `tbl24` sends there.
    fn set_extended(&mut self, slot: usize, entry: u32) {
        self.retire_tbl8(slot);
        self.pages_used[slot / PAGE_SLOTS] = true;
        for tables in &*self.replicas {
            tables.extended[slot].store(entry, Release);
            if tables.tbl24[slot].load(Relaxed) != EXTENDED {
                tables.tbl24[slot].store(EXTENDED, Release);
            }
        }
    }

    fn tbl8_of(&self, slot: usize) -> Option<Location> {
        let is_extended = self.tables.tbl24[slot].load(Relaxed) == EXTENDED;
        is_extended.then(|| Location::in_entry(self.tables.extended[slot].load(Relaxed)))?
    }

    fn retire_tbl8(&mut self, slot: usize) {
        if let Some(old) = self.tbl8_of(slot) {
            self.retire(Retired::Record { offset: old.offset(0), words: old.words() });
        }
    }

    pub(super) fn write_record(&mut self, words: &[u32]) -> u32 {
        let offset = self.allocator.allocate(words.len());
        for tables in &*self.replicas {
            tables.arena.extend_to(offset, tables.node);
            for (cell, &word) in tables.arena.record(offset).iter().zip(words) {
                cell.store(word, Relaxed);
            }
        }
        offset
    }

    /// `item` must be out of readers' reach by the next [`Store::reclaim`].
    pub(super) fn retire(&mut self, item: Retired) {
        self.retired.push_back((self.tables.epochs.stamp(), item));
    }

    pub(super) fn retired(&self) -> usize {
        self.retired.len()
    }

    pub(super) fn reclaim(&mut self, mut reuse_group: impl FnMut(GroupId)) {
        if self.retired.is_empty() {
            return;
        }
        let oldest_in_use = self.tables.epochs.advance();
        while let Some((_, item)) = self.retired.pop_front_if(|(stamp, _)| *stamp < oldest_in_use) {
            match item {
                Retired::Record { offset, words } => self.allocator.release(offset, words),
                Retired::Group(group) => reuse_group(group),
            }
        }
    }

    /// Of one replica's tables and arena.
    pub(super) fn bytes(&self) -> usize {
        let extended = self.pages_used.iter().filter(|used| **used).count() * PAGE_SLOTS;
        size_of_val(&*self.tables.tbl24) + extended * size_of::<u32>() + self.allocator.bytes()
    }
}
