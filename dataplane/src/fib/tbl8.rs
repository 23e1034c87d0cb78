//! The record for a /24 that holds longer prefixes. The /24 is cut into 1 to 32 equal parts, as few
//! as let each part's runs of addresses fit a cache line. So a lookup reads one line, and a lone
//! /32 costs 64 bytes. A record is replaced, never changed.

use std::sync::atomic::Ordering::Relaxed;

use super::GroupId;
use super::arena::LINE;
use crate::pages::AtomicU32;

/// A line begins with the last host byte of each run but the final one, padded with 255.
const BOUND_WORDS: usize = 3;
/// Then come the runs' groups.
const RUNS: usize = LINE - BOUND_WORDS;

/// An extended entry that is not a group: a flag, the logarithm of the parts, and the first line.
#[derive(Clone, Copy)]
pub(super) struct Location(pub(super) u32);

impl Location {
    const FLAG: u32 = 1 << 31;
    const LINE_BITS: u32 = 27;

    pub(super) fn new(offset: u32, words: usize) -> Location {
        let parts = (words / LINE).ilog2();
        Location(Location::FLAG | parts << Location::LINE_BITS | (offset / LINE as u32))
    }

    #[inline]
    pub(super) fn in_entry(entry: u32) -> Option<Location> {
        (entry & Location::FLAG != 0).then_some(Location(entry))
    }

    #[inline]
    fn part_bits(self) -> u32 {
        self.0 >> Location::LINE_BITS & 7
    }

    pub(super) fn words(self) -> usize {
        LINE << self.part_bits()
    }

    /// Where in the arena the line for a host byte is.
    #[inline]
    pub(super) fn offset(self, host: u8) -> u32 {
        let first = self.0 & ((1 << Location::LINE_BITS) - 1);
        (first + (u32::from(host) << self.part_bits() >> 8)) * LINE as u32
    }
}

/// Makes the record for `runs`, which are (first host byte, group) in order from host zero.
pub(super) fn encode(runs: &[(u8, GroupId)], words: &mut Vec<u32>) {
    let within = |size: usize| {
        (0..256).step_by(size).map(move |first| {
            let begun = |host| runs.partition_point(|(start, _)| usize::from(*start) <= host);
            &runs[begun(first) - 1..begun(first + size - 1)]
        })
    };
    let mut size = 256;
    while within(size).any(|part| part.len() > RUNS) {
        size /= 2;
    }
    words.clear();
    for part in within(size) {
        let mut bounds = [u8::MAX; 4 * BOUND_WORDS];
        bounds.iter_mut().zip(&part[1..]).for_each(|(bound, (next, _))| *bound = next - 1);
        words.extend(bounds.as_chunks().0.iter().copied().map(u32::from_le_bytes));
        words.extend(part.iter().map(|(_, group)| group.0));
        words.resize(words.len().next_multiple_of(LINE), 0);
    }
}

/// Counts the bounds below `host`, all at once as bytes of a word.
#[inline]
pub(super) fn find(line: &[AtomicU32; LINE], host: u8) -> GroupId {
    const TOPS: u64 = 0x8080_8080_8080_8080;
    let word = |at: usize| u64::from(line[at].load(Relaxed));
    let hosts = u64::from(host) * (TOPS >> 7);
    let below = |bounds: u64| {
        let low_bits_at_least = (bounds | TOPS) - (hosts & !TOPS);
        (!bounds & hosts | !(bounds ^ hosts) & !low_bits_at_least) & TOPS
    };
    let earlier = below(word(0) | word(1) << 32) | u64::from(below(word(2)) as u32) >> 1;
    GroupId(line[BOUND_WORDS + earlier.count_ones() as usize].load(Relaxed))
}
