//! The format of entries and nodes, and one step of a lookup.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::{GroupId, LINE, ROOT_BITS, Words};
use crate::pages::AtomicU32;

/// Internet routes end here. The *near* nodes need only the 32 bits between the root and this depth,
/// and are the ones that a batch follows in vectors.
pub(super) const NEAR_DEPTH: u32 = 48;
/// A line of ranges has the last key of each run, padded with the highest, and then their groups.
pub(super) const RUNS: usize = LINE / 2;
/// Flipped in the stored keys, because AVX2 compares only signed numbers.
pub(super) const KEY_SIGN: u32 = 1 << 31;
/// A span has its first and its last address, and then its entries: below, within and above.
pub(super) const SPAN_ENTRIES: usize = 8;

/// A group, or a tag in the top six bits and the number of a node's first line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct Entry(pub(super) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Group(GroupId),
    Span,
    /// Its keys are the 32 bits after the first `depth`, a multiple of 8.
    Ranges {
        depth: u32,
    },
    /// Its index is the `width` bits after the first `depth`, a multiple of `width`.
    Table {
        depth: u32,
        width: u32,
    },
}

impl Entry {
    pub(super) const TAG_SHIFT: u32 = 26;
    const SPAN: u32 = 1;
    /// The tag of ranges is their depth in bytes.
    pub(super) const NEAR_RANGES: u32 = ROOT_BITS / 8;
    /// The first four tags from here are the 8-bit tables. The others add their depth in nibbles.
    const TABLES: u32 = 32;
    /// The near tables are the entries below this one, as signed numbers.
    pub(super) const FAR_TABLES: i32 =
        ((Entry::TABLES + NEAR_DEPTH / 4) << Entry::TAG_SHIFT) as i32;

    /// By a near table's tag, modulo 16: how far to shift a near key, and what to keep of it.
    pub(super) const NEAR_SHIFTS: [u32; 16] =
        [24, 16, 8, 0, 28, 24, 20, 16, 12, 8, 4, 0, 0, 0, 0, 0];
    pub(super) const NEAR_MASKS: [u32; 16] =
        [255, 255, 255, 255, 15, 15, 15, 15, 15, 15, 15, 15, 0, 0, 0, 0];

    pub(super) fn new(kind: Kind, offset: u32) -> Entry {
        let tag = match kind {
            Kind::Group(group) => return group.into(),
            Kind::Span => Entry::SPAN,
            Kind::Ranges { depth } => depth / 8,
            Kind::Table { depth, width: 8 } => Entry::TABLES + (depth - ROOT_BITS) / 8,
            Kind::Table { depth, .. } => Entry::TABLES + depth / 4,
        };
        Entry(tag << Entry::TAG_SHIFT | (offset / LINE as u32))
    }

    #[inline(always)]
    pub(super) fn tag(self) -> u32 {
        self.0 >> Entry::TAG_SHIFT
    }

    #[inline(always)]
    pub(super) fn kind(self) -> Kind {
        match self.tag() {
            0 => Kind::Group(GroupId(self.0)),
            Entry::SPAN => Kind::Span,
            tag @ ..Entry::TABLES => Kind::Ranges { depth: tag * 8 },
            tag => match tag - Entry::TABLES {
                level @ ..4 => Kind::Table { depth: ROOT_BITS + level * 8, width: 8 },
                nibbles => Kind::Table { depth: nibbles * 4, width: 4 },
            },
        }
    }

    #[inline(always)]
    pub(super) fn is_node(self) -> bool {
        self.tag() != 0
    }

    #[inline(always)]
    pub(super) fn is_near_table(self) -> bool {
        (self.0 as i32) < Entry::FAR_TABLES
    }

    /// Of the node's first word.
    #[inline(always)]
    pub(super) fn offset(self) -> usize {
        (self.0 as usize & ((1 << Entry::TAG_SHIFT) - 1)) * LINE
    }

    /// The word that a near node has, or starts with, for an address with these high 64 bits.
    #[inline(always)]
    pub(super) fn near_word(self, high: u64) -> usize {
        let tag = self.tag() as usize % 16;
        self.offset()
            + (near_key(high) >> Entry::NEAR_SHIFTS[tag] & Entry::NEAR_MASKS[tag]) as usize
    }

    /// What this node has for `address`.
    #[inline(always)]
    pub(super) fn follow(self, words: Words<'_>, address: u128) -> Entry {
        let index = match self.kind() {
            Kind::Group(_) => return self,
            Kind::Span => {
                let [first, last] = span_bounds(words.line(self));
                SPAN_ENTRIES + usize::from(address >= first) + usize::from(address > last)
            }
            Kind::Ranges { depth } => return find(words.line(self), key(address, depth)),
            Kind::Table { depth, width } => (key(address, depth) >> (32 - width)) as usize,
        };
        words.entry(self.offset() + index)
    }
}

impl From<GroupId> for Entry {
    fn from(group: GroupId) -> Entry {
        Entry(group.0)
    }
}

#[inline(always)]
pub(super) fn key(address: u128, depth: u32) -> u32 {
    (address << depth >> 96) as u32
}

#[inline(always)]
pub(super) fn near_key(high: u64) -> u32 {
    (high >> (64 - NEAR_DEPTH)) as u32
}

/// The group that a line of ranges has for `key`.
#[inline(always)]
pub(super) fn find(line: &[AtomicU32; LINE], key: u32) -> Entry {
    let is_past = |last: &AtomicU32| last.load(Relaxed) ^ KEY_SIGN < key;
    let earlier: usize = line[..RUNS - 1].iter().map(|last| usize::from(is_past(last))).sum();
    Entry(line[RUNS + earlier].load(Acquire))
}

#[inline(always)]
pub(super) fn span_bounds(line: &[AtomicU32; LINE]) -> [u128; 2] {
    let append = |bits: u128, word: &AtomicU32| bits << 32 | u128::from(word.load(Relaxed));
    [line[..4].iter().fold(0, append), line[4..8].iter().fold(0, append)]
}
