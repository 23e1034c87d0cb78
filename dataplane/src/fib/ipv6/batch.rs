//! The lookup of a burst's destinations, level by level so that their cache misses overlap.

use super::entry::{Entry, NEAR_DEPTH, find, near_key};
use super::{FibView, GroupId, LINE, ROOT_BITS, Words};
use crate::Simd;
use crate::buffer::BURST;
use crate::buffer::burst::bits;
use crate::pages::AtomicU32;
use crate::simd::{Level, prefetch};

/// How many tables below the root [`Lookup6::prefetch`] reads. Of an Internet route, one is left.
pub(super) const TABLES_AHEAD: u32 = (NEAR_DEPTH - ROOT_BITS) / 8 - 1;

/// A lookup of up to 64 IPv6 addresses, in two halves that can be a burst apart.
///
/// An address is its `high` and `low` 64 bits, as numbers. `lanes` has a bit for each that counts.
#[repr(C, align(64))]
pub struct Lookup6 {
    /// How far each lane has come. AVX-512 packs the lanes until it is through the near tables.
    pub(super) entries: [Entry; BURST],
    /// The near keys of the packed lanes.
    pub(super) keys: [u32; BURST],
    /// What the first half was done for. No lanes means that it is yet to do.
    high: [u64; BURST],
    pub(super) lanes: u64,
    epoch: u64,
    simd: Simd,
}

impl Lookup6 {
    pub fn new(simd: Simd) -> Lookup6 {
        let entries = [Entry::default(); BURST];
        Lookup6 { entries, keys: [0; BURST], high: [0; BURST], lanes: 0, epoch: 0, simd }
    }

    /// Reads the small upper levels, and starts fetching each address's last line. The next
    /// [`Lookup6::groups`] goes on from there, so it should come within a burst or two.
    #[inline]
    pub fn prefetch(&mut self, fib: FibView<'_>, high: &[u64; BURST], lanes: u64) {
        let Some(words) = Words::of(fib) else { return };
        self.epoch = fib.0.epochs.current();
        self.lanes = lanes;
        match self.simd.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 | Level::Avx512 => super::avx::start(self.simd, self, words, high),
            Level::Scalar => self.start(words, high),
        }
    }

    /// The group of each lane's longest prefix, and [`GroupId::NONE`] in the other lanes. It does
    /// the first half too, unless that was done for these addresses and still holds.
    #[inline]
    pub fn groups(
        &mut self,
        fib: FibView<'_>,
        high: &[u64; BURST],
        low: &[u64; BURST],
        lanes: u64,
    ) -> [GroupId; BURST] {
        let Some(words) = Words::of(fib) else { return [GroupId::NONE; BURST] };
        // The reader may have let go in between, but nothing is reused without a new epoch.
        if self.lanes == 0 || lanes & !self.lanes != 0 || self.epoch != fib.0.epochs.current() {
            self.prefetch(fib, high, lanes);
        }
        let unfinished = loop {
            let finished = match self.simd.level() {
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 | Level::Avx512 => {
                    super::avx::finish(self.simd, self, words, high, lanes)
                }
                Level::Scalar => self.finish(words, high, lanes, find),
            };
            match finished {
                Some(unfinished) => break unfinished,
                None => self.prefetch(fib, high, lanes),
            }
        };
        if unfinished != 0 {
            self.follow_far_nodes(words, high, low, unfinished);
        }
        self.lanes = 0;
        self.entries.map(|entry| GroupId(entry.0))
    }

    #[inline(always)]
    pub(super) fn remember(&mut self, high: &[u64; BURST]) {
        self.high = *high;
    }

    #[inline(always)]
    pub(super) fn remembers(&self, high: &[u64; BURST]) -> bool {
        self.high.iter().zip(high).fold(0, |differences, (a, b)| differences | a ^ b) == 0
    }

    #[inline(always)]
    pub(super) fn start(&mut self, words: Words<'_>, high: &[u64; BURST]) {
        self.remember(high);
        self.entries = [Entry::default(); BURST];
        bits(self.lanes).for_each(|lane| self.entries[lane] = words.root(high[lane]));
        (0..TABLES_AHEAD).for_each(|_| _ = self.follow_near_tables(words, high));
        for lane in bits(self.lanes_with(Entry::is_node)) {
            let entry = self.entries[lane];
            let word =
                if entry.is_near_table() { entry.near_word(high[lane]) } else { entry.offset() };
            prefetch(words.0.as_ptr().wrapping_add(word));
        }
    }

    /// Gives the lanes that are at far nodes, or nothing if the first half was for other addresses.
    #[inline(always)]
    pub(super) fn finish(
        &mut self,
        words: Words<'_>,
        high: &[u64; BURST],
        lanes: u64,
        find: impl Fn(&[AtomicU32; LINE], u32) -> Entry,
    ) -> Option<u64> {
        self.remembers(high).then_some(())?;
        bits(self.lanes & !lanes).for_each(|lane| self.entries[lane] = Entry::default());
        while self.follow_near_tables(words, high) {}
        let ranges = self.lanes_with(|entry| entry.tag() == Entry::NEAR_RANGES);
        self.follow_near_ranges(words, high, ranges, find);
        Some(self.lanes_with(Entry::is_node))
    }

    /// Written as bytes and then as bits, which the compiler can do in vectors.
    #[inline(always)]
    fn lanes_with(&self, test: impl Fn(Entry) -> bool) -> u64 {
        let bytes = self.entries.map(|entry| u8::from(test(entry)));
        let eight = |bytes| u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        bytes.as_chunks().0.iter().rev().fold(0, |lanes, bytes| lanes << 8 | eight(*bytes))
    }

    /// Takes one step in each lane that is at a near table, and says whether any was.
    #[inline(always)]
    fn follow_near_tables(&mut self, words: Words<'_>, high: &[u64; BURST]) -> bool {
        let lanes = self.lanes_with(Entry::is_near_table);
        for lane in bits(lanes) {
            self.entries[lane] = words.entry(self.entries[lane].near_word(high[lane]));
        }
        lanes != 0
    }

    #[inline(always)]
    pub(super) fn follow_near_ranges(
        &mut self,
        words: Words<'_>,
        high: &[u64; BURST],
        lanes: u64,
        find: impl Fn(&[AtomicU32; LINE], u32) -> Entry,
    ) {
        for lane in bits(lanes) {
            self.entries[lane] = find(words.line(self.entries[lane]), near_key(high[lane]));
        }
    }

    fn follow_far_nodes(
        &mut self,
        words: Words<'_>,
        high: &[u64; BURST],
        low: &[u64; BURST],
        mut lanes: u64,
    ) {
        while lanes != 0 {
            for lane in bits(lanes) {
                let address = u128::from(high[lane]) << 64 | u128::from(low[lane]);
                let entry = self.entries[lane].follow(words, address);
                self.entries[lane] = entry;
                prefetch(
                    words.0.as_ptr().wrapping_add(entry.offset() * usize::from(entry.is_node())),
                );
                lanes ^= u64::from(!entry.is_node()) << lane;
            }
        }
    }
}
