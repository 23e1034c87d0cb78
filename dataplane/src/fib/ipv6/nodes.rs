//! The writer's access to the nodes of all replicas, and the reuse of their memory.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::entry::{Entry, Kind, SPAN_ENTRIES};
use super::{LINE, ROOT, ROOT_BITS, Words};
use crate::fib::Tables;
use crate::fib::arena::Allocator;
use crate::pages::AtomicSlice;

/// All that an entry can name: 4 GiB. Only what is written takes memory.
const MOST_WORDS: usize = LINE << Entry::TAG_SHIFT;

pub(super) struct Nodes {
    replicas: Arc<[Arc<Tables>]>,
    allocator: Allocator,
    /// Words in the smallest replica.
    capacity: usize,
    /// Each with the epoch in which it was unlinked.
    retired: VecDeque<(u64, Entry)>,
}

impl Nodes {
    /// Maps the replicas. This and [`Nodes::add`] run out of memory as the heap does: by ending the
    /// process.
    pub(super) fn new(replicas: Arc<[Arc<Tables>]>) -> Nodes {
        let map = |tables: &Arc<Tables>| {
            let reserve = || AtomicSlice::reserve(MOST_WORDS, tables.node);
            tables.ipv6.0.get_or_init(|| reserve().unwrap_or_else(|_| out_of_memory())).len()
        };
        let (capacity, mut allocator) = (replicas.iter().map(map).min(), Allocator::new());
        assert_eq!(allocator.allocate(1 << ROOT_BITS) as usize, ROOT);
        Nodes { replicas, allocator, capacity: capacity.unwrap_or(0), retired: VecDeque::new() }
    }

    fn all(&self) -> impl Iterator<Item = Words<'_>> {
        self.replicas.iter().filter_map(|tables| Some(Words(tables.ipv6.0.get()?)))
    }

    /// The replica that the writer reads.
    pub(super) fn words(&self) -> Words<'_> {
        self.all().next().expect("there is a replica, and it is mapped")
    }

    /// Writes a node, which readers cannot reach yet.
    pub(super) fn add(&mut self, kind: Kind, contents: &[u32]) -> Entry {
        let offset = self.allocator.allocate(contents.len());
        if offset as usize + contents.len() > self.capacity {
            out_of_memory();
        }
        for words in self.all() {
            let cells = words.0[offset as usize..].iter();
            cells.zip(contents).for_each(|(cell, word)| cell.store(*word, Relaxed));
        }
        Entry::new(kind, offset)
    }

    /// Puts what `change` makes of the entry at `offset` in its place.
    pub(super) fn change(
        &mut self,
        offset: usize,
        change: impl FnOnce(&mut Nodes, Entry) -> Entry,
    ) {
        let old = self.words().entry(offset);
        let new = change(self, old);
        // An equal store would still take the cache line away from the workers.
        if new != old {
            self.all().for_each(|words| words.0[offset].store(new.0, Release));
        }
    }

    /// Gives up a node and all below it, which must be out of reach by the next [`Nodes::reclaim`].
    pub(super) fn retire(&mut self, entry: Entry) {
        let children = match entry.kind() {
            Kind::Group(_) => return,
            Kind::Ranges { .. } => 0..0,
            Kind::Span => SPAN_ENTRIES + 1..SPAN_ENTRIES + 2,
            Kind::Table { width, .. } => 0..1 << width,
        };
        children.for_each(|index| self.retire(self.words().entry(entry.offset() + index)));
        self.retired.push_back((self.replicas[0].epochs.stamp(), entry));
    }

    pub(super) fn retired(&self) -> usize {
        self.retired.len()
    }

    pub(super) fn reclaim(&mut self) {
        if self.retired.is_empty() {
            return;
        }
        let oldest_in_use = self.replicas[0].epochs.advance();
        while let Some((_, node)) = self.retired.pop_front_if(|(stamp, _)| *stamp < oldest_in_use) {
            let words = if let Kind::Table { width, .. } = node.kind() { 1 << width } else { LINE };
            self.allocator.release(node.offset() as u32, words);
        }
    }

    /// Routes chosen for it can cost 600 bytes each in 8-bit tables. Past a quarter of the room,
    /// which no real table comes near, no more of those are made.
    pub(super) fn has_room_for_wide_tables(&self) -> bool {
        self.bytes() < self.capacity * size_of::<u32>() / 4
    }

    /// Of one replica.
    pub(super) fn bytes(&self) -> usize {
        self.allocator.bytes()
    }
}

fn out_of_memory() -> ! {
    std::alloc::handle_alloc_error(std::alloc::Layout::new::<[u32; LINE]>())
}
