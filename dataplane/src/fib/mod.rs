//! The forwarding table: one writer updates it in place while any number of readers never wait.
//!
//! The near table has a byte for each /24, which names one of the first 254 next-hop groups. The
//! byte [`FAR`] sends a lookup on to wider entries, for the other groups and for a /24 that holds
//! longer prefixes. The front table repeats the first 14 groups in half a byte. Few routers have
//! more busy next hops than that, and at half the size it mostly stays in the cache.
//!
//! Everything that readers see is an atomic, so a mistake in reclamation could misroute a packet
//! but never corrupt memory.

mod adjacency;
mod arena;
mod epoch;
mod expand;
#[cfg(all(test, loom))]
pub(crate) mod model;
mod node;
mod reader;
mod store;
#[cfg(test)]
mod tests;
mod writer;

pub use adjacency::{Adjacency, Egress, Forwarding};
pub use reader::{Fib, FibReader, FibView};
pub use writer::{FibError, FibWriter, MAX_PATHS, Reach};

use crate::pages::{AtomicArray, AtomicU8, AtomicU32, AtomicU64};

/// Next-hop groups, resolved neighbours among them.
pub const MAX_GROUPS: usize = 1 << 20;

pub(crate) const NEAR_LEN: usize = 1 << 24;
/// In the front table: look in the near one.
pub(crate) const BEYOND_FRONT: u8 = 0xf;
/// In the near table: look in the far one.
pub(crate) const FAR: u8 = u8::MAX;
/// In a far entry: the other bits locate a node, and are not a group.
const NODE: u32 = 1 << 31;

/// A way to forward that many routes share, so that one store redirects them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(u32);

impl GroupId {
    /// What an address without a route finds.
    pub const NONE: GroupId = GroupId(0);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Fills an array of cells before the real ones are known.
pub(crate) static NO_CELL: AtomicU32 = AtomicU32::new(0);

/// The number of an address's /24.
#[inline]
pub(crate) fn slot(address: u32) -> usize {
    address as usize >> 8
}

/// The group of a far entry, given what its node says if it has one.
#[inline]
pub(crate) fn far_group(far_entry: u32, in_node: u32) -> GroupId {
    GroupId(if far_entry & NODE == 0 { far_entry } else { in_node })
}

struct Tables {
    /// An even slot's entry is the low half of its byte.
    front: AtomicArray<AtomicU8, { NEAR_LEN / 2 }>,
    near: AtomicArray<AtomicU8, NEAR_LEN>,
    /// For each /16, where in the arena its 256 far entries are, once it has needed any.
    far: AtomicArray<AtomicU32, { 1 << 16 }>,
    arena: arena::Arena,
    /// Each group's [`Adjacency`].
    adjacencies: AtomicArray<AtomicU64, MAX_GROUPS>,
    /// Each group's interface and neighbour address, which only the slow core needs.
    neighbors: AtomicArray<AtomicU64, MAX_GROUPS>,
    epochs: epoch::Epochs,
}
