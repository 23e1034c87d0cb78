//! The forwarding table: one writer updates it in place while any number of readers never wait.
//!
//! A lookup is one load from a table with a byte for each /24, which names one of the first 254
//! next-hop groups. The byte [`FAR`] sends it on to wider entries, for the other groups and for
//! a /24 that holds longer prefixes. Everything that readers see is an atomic, so a mistake in
//! reclamation could misroute a packet but never corrupt memory.

mod arena;
mod epoch;
mod hop;
mod node;
mod paint;
mod reader;
mod store;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

pub use hop::{Egress, Forwarding, Hop};
pub use reader::{Fib, FibReader, FibView};
pub use writer::{FibError, FibWriter, MAX_PATHS, Reach};

use crate::pages::Table;

/// Next-hop groups, resolved neighbours among them.
pub const MAX_GROUPS: usize = 1 << 20;

pub(crate) const NEAR_LEN: usize = 1 << 24;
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

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

struct Tables {
    near: Table<AtomicU8, NEAR_LEN>,
    /// For each /16, where in the arena its 256 far entries are, once it has needed any.
    far: Table<AtomicU32, { 1 << 16 }>,
    arena: arena::Arena,
    /// Each group's [`Hop`].
    hops: Table<AtomicU64, MAX_GROUPS>,
    /// Each group's interface and neighbour address, which only the slow core needs.
    neighbors: Table<AtomicU64, MAX_GROUPS>,
    epochs: epoch::Epochs,
}
