//! Writes runs of addresses into the tables, and recycles what they replace.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::arena::Allocator;
use super::{BEYOND_FRONT, FAR, GroupId, NODE, Tables, node};
use crate::pages::AtomicU32;

/// Something that readers may still be looking at.
pub(super) enum Retired {
    Record { offset: u32, words: usize },
    Group(GroupId),
}

pub(super) struct Store {
    pub(super) tables: Arc<Tables>,
    allocator: Allocator,
    retired: VecDeque<(u64, Retired)>,
    /// The runs so far of a /24 that is not all one group.
    partial: Vec<(u8, GroupId)>,
    encoded: Vec<u32>,
}

impl Store {
    pub(super) fn new(tables: Arc<Tables>) -> Store {
        let (partial, encoded) = (Vec::new(), Vec::new());
        Store { tables, allocator: Allocator::new(), retired: VecDeque::new(), partial, encoded }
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
            words.clear();
            node::encode(&self.partial, &mut words);
            let same = |(_, old): (u32, &[AtomicU32])| {
                old.iter().map(|word| word.load(Relaxed)).eq(words.iter().copied())
            };
            if !self.node_at(slot).is_some_and(same) {
                let offset = self.write_record(&words);
                self.set_far(slot, NODE | offset);
            }
            self.encoded = words;
        }
        self.partial.clear();
    }

    fn set_slots(&mut self, slots: std::ops::Range<usize>, group: GroupId) {
        let Some(near) = u8::try_from(group.0).ok().filter(|near| *near != FAR) else {
            return slots.for_each(|slot| self.set_far(slot, group.0));
        };
        for slot in slots {
            // An equal store would still take the cache line away from the workers.
            let old = self.tables.near[slot].load(Relaxed);
            if old != near {
                if old == FAR {
                    self.retire_node(slot);
                }
                self.set_near(slot, near);
            }
        }
    }

    /// The near entry goes first, for a reader whom the front one sends there.
    fn set_near(&mut self, slot: usize, near: u8) {
        self.tables.near[slot].store(near, Release);
        let (pair, shift) = (&self.tables.front[slot / 2], slot % 2 * 4);
        pair.store(pair.load(Relaxed) & !(0xf << shift) | near.min(BEYOND_FRONT) << shift, Release);
    }

    fn set_far(&mut self, slot: usize, entry: u32) {
        self.retire_node(slot);
        let mut entries = self.tables.far[slot >> 8].load(Relaxed);
        if entries == 0 {
            entries = self.allocator.allocate(&self.tables.arena, 256);
            self.tables.far[slot >> 8].store(entries, Release);
        }
        self.tables.arena.record(entries)[slot & 0xff].store(entry, Release);
        if self.tables.near[slot].load(Relaxed) != FAR {
            self.set_near(slot, FAR);
        }
    }

    fn node_at(&self, slot: usize) -> Option<(u32, &[AtomicU32])> {
        if self.tables.near[slot].load(Relaxed) != FAR {
            return None;
        }
        let entries = self.tables.arena.record(self.tables.far[slot >> 8].load(Relaxed));
        let offset = entries[slot & 0xff].load(Relaxed).checked_sub(NODE)?;
        let node = self.tables.arena.record(offset);
        Some((offset, &node[..node::len(node)]))
    }

    fn retire_node(&mut self, slot: usize) {
        if let Some((offset, node)) = self.node_at(slot) {
            self.retire(Retired::Record { offset, words: node.len() });
        }
    }

    pub(super) fn write_record(&mut self, words: &[u32]) -> u32 {
        let offset = self.allocator.allocate(&self.tables.arena, words.len());
        for (cell, &word) in self.tables.arena.record(offset).iter().zip(words) {
            cell.store(word, Relaxed);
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

    pub(super) fn arena_bytes(&self) -> usize {
        self.allocator.bytes()
    }
}
