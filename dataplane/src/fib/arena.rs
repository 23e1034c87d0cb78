//! Growable storage for the FIB's variable-sized records, addressed by 31-bit word offsets.

use std::sync::OnceLock;

use crate::pages::{AtomicArray, AtomicU32, HUGE_PAGE};

const SEGMENT_WORDS: usize = HUGE_PAGE / size_of::<u32>();
const SEGMENTS: usize = (1 << 31) / SEGMENT_WORDS;
/// Records are whole cache lines, of this many words.
pub(crate) const LINE: usize = 16;

pub(super) struct Arena(Box<[OnceLock<AtomicArray<AtomicU32, SEGMENT_WORDS>>]>);

impl Arena {
    pub(super) fn new() -> Arena {
        Arena((0..SEGMENTS).map(|_| OnceLock::new()).collect())
    }

    /// The lines of the first segment, for a loop that would otherwise look it up each time.
    #[inline]
    pub(super) fn first_lines(&self) -> &[[AtomicU32; LINE]] {
        self.0[0].get().map_or(&[], |segment| segment.as_chunks().0)
    }

    /// Makes the segment of `offset`. Runs out of memory as the heap does: by ending the process.
    pub(super) fn extend_to(&self, offset: u32, node: Option<u32>) {
        self.0[offset as usize / SEGMENT_WORDS].get_or_init(|| {
            let layout = std::alloc::Layout::new::<[u32; SEGMENT_WORDS]>();
            AtomicArray::huge(node).unwrap_or_else(|_| std::alloc::handle_alloc_error(layout))
        });
    }

    /// The words from `offset` on, which hold at least the record there.
    #[inline]
    pub(super) fn record(&self, offset: u32) -> &[AtomicU32] {
        let segment = self.0[offset as usize / SEGMENT_WORDS].get();
        &segment.expect("an offset is published after its segment")
            [offset as usize % SEGMENT_WORDS..]
    }
}

/// The writer's account of which words are in use.
pub(super) struct Allocator {
    end: usize,
    /// By size in lines.
    free: Vec<Vec<u32>>,
}

impl Allocator {
    pub(super) fn new() -> Allocator {
        // Offset zero stands for "none".
        Allocator { end: LINE, free: Vec::new() }
    }

    pub(super) fn allocate(&mut self, words: usize) -> u32 {
        if let Some(offset) = self.free.get_mut(words.div_ceil(LINE)).and_then(Vec::pop) {
            return offset;
        }
        let words = words.next_multiple_of(LINE);
        if self.end % SEGMENT_WORDS + words > SEGMENT_WORDS {
            self.end = self.end.next_multiple_of(SEGMENT_WORDS);
        }
        self.end += words;
        (self.end - words) as u32
    }

    pub(super) fn release(&mut self, offset: u32, words: usize) {
        let lines = words.div_ceil(LINE);
        if self.free.len() <= lines {
            self.free.resize_with(lines + 1, Vec::new);
        }
        self.free[lines].push(offset);
    }

    pub(super) fn bytes(&self) -> usize {
        self.end * size_of::<u32>()
    }
}
