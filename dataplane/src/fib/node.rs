//! The record for a /24 that holds longer prefixes: a bit where each run of equal addresses
//! starts, and a group for each run. A lone /32 costs 64 bytes. Nodes are replaced, never changed.

use std::sync::atomic::Ordering::Relaxed;

use super::GroupId;
use crate::pages::AtomicU32;

const BITMAP_WORDS: usize = 8;
/// After the bitmap, a byte for each of its words: the runs that start in earlier words.
const HEADER_WORDS: usize = BITMAP_WORDS + 2;

/// Appends the node for `runs`, which are (first host byte, group) in order from host zero.
pub(super) fn encode(runs: &[(u8, GroupId)], words: &mut Vec<u32>) {
    let mut header = [0u32; HEADER_WORDS];
    for &(host, _) in runs {
        header[usize::from(host / 32)] |= 1 << (host % 32);
    }
    let mut earlier = 0;
    for word in 0..BITMAP_WORDS {
        header[BITMAP_WORDS + word / 4] |= earlier << (word % 4 * 8);
        earlier += header[word].count_ones();
    }
    words.extend(header);
    words.extend(runs.iter().map(|(_, group)| group.0));
}

#[inline]
fn runs_up_to(node: &[AtomicU32], host: u8) -> usize {
    let word = usize::from(host / 32);
    let earlier = (node[BITMAP_WORDS + word / 4].load(Relaxed) >> (word % 4 * 8)) as u8;
    usize::from(earlier) + (node[word].load(Relaxed) << (31 - host % 32)).count_ones() as usize
}

#[inline]
pub(super) fn find(node: &[AtomicU32], host: u8) -> &AtomicU32 {
    &node[HEADER_WORDS + runs_up_to(node, host) - 1]
}

pub(super) fn len(node: &[AtomicU32]) -> usize {
    HEADER_WORDS + runs_up_to(node, u8::MAX)
}
