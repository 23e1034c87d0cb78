//! The IPv6 table: a trie whose root has an entry for each /16, and whose nodes are of three kinds.
//!
//! | Node | Holds | Size |
//! | --- | --- | --- |
//! | Table | An entry for each value of the next 8 bits, or of the next 4 | 16 lines, or one |
//! | Ranges | Up to eight runs of addresses, told apart by 32 bits | One line |
//! | Span | An entry for one range of addresses, and a group for each side of it | One line |
//!
//! Tables make a lookup short, ranges keep sparse networks small, and spans pass over the bits that
//! long prefixes share. An entry changes in one store. The rest of a node never changes: the node
//! is replaced.

#[cfg(target_arch = "x86_64")]
mod avx;
mod batch;
mod build;
mod entry;
mod nodes;
#[cfg(test)]
mod tests;
mod update;
mod writer;

use std::net::Ipv6Addr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Acquire;

pub use batch::Lookup6;
pub(super) use writer::Writer;

use super::arena::LINE;
use super::{FibView, GroupId};
use crate::pages::{AtomicSlice, AtomicU32};
use entry::Entry;

const ROOT_BITS: u32 = 16;
/// Where the root starts. Line zero is no node's.
const ROOT: usize = LINE;

/// One replica. It is mapped when the first route comes.
#[derive(Default)]
pub(super) struct Table(OnceLock<AtomicSlice<AtomicU32>>);

/// A replica's words, whose number is a power of two.
#[derive(Clone, Copy)]
struct Words<'a>(&'a [AtomicU32]);

impl<'a> Words<'a> {
    #[inline(always)]
    fn of(fib: FibView<'a>) -> Option<Words<'a>> {
        fib.0.ipv6.0.get().map(|words| Words(words))
    }

    #[inline(always)]
    fn entry(self, offset: usize) -> Entry {
        Entry(self.0[offset].load(Acquire))
    }

    #[inline(always)]
    fn root(self, high: u64) -> Entry {
        self.entry(ROOT + (high >> (64 - ROOT_BITS)) as usize)
    }

    #[inline(always)]
    fn line(self, node: Entry) -> &'a [AtomicU32; LINE] {
        &self.0.as_chunks().0[node.offset() / LINE]
    }
}

impl FibView<'_> {
    /// The group of the longest prefix that holds `address`. Workers use [`Lookup6`].
    pub fn group6(self, address: Ipv6Addr) -> GroupId {
        let Some(words) = Words::of(self) else { return GroupId::NONE };
        let mut entry = words.root((address.to_bits() >> 64) as u64);
        while entry.is_node() {
            entry = entry.follow(words, address.to_bits());
        }
        GroupId(entry.0)
    }
}
