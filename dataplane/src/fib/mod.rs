//! The forwarding table: one writer updates it in place while any number of readers never wait.
//!
//! `tbl24` has 16 bits for each /24, which name one of the first 65,534 next-hop groups. The value
//! [`EXTENDED`] sends a lookup on to a 32-bit entry, which is any other group, or leads to the
//! `tbl8` of a /24 that holds longer prefixes.
//!
//! IPv6 has a table of its own, which names the same groups.
//!
//! Each NUMA node with workers has a replica of the tables. The writer makes every store in all of
//! them, at the same offsets, and reuses nothing until the readers of all have moved on.
//!
//! Everything that readers see is an atomic, so a mistake in reclamation could misroute a packet
//! but never corrupt memory.

mod adjacency;
mod arena;
mod epoch;
mod expand;
mod ipv6;
#[cfg(all(test, loom))]
mod model;
pub(crate) mod multipath;
mod neighbor;
mod reader;
mod store;
mod tbl8;
#[cfg(test)]
mod tests;
mod writer;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub use adjacency::{Adjacency, Egress, Forwarding};
pub(crate) use arena::LINE;
pub use ipv6::Lookup6;
pub use multipath::Member;
pub(crate) use reader::Extended;
pub use reader::{Fib, FibReader, FibView};
pub use writer::{FibError, FibWriter, MAX_PATHS, Reach};

use crate::pages::{AtomicArray, AtomicU16, AtomicU32, AtomicU64};

/// Next-hop groups, resolved neighbours among them.
pub const MAX_GROUPS: usize = 1 << 20;

const SLOTS: usize = 1 << 24;
/// In `tbl24`: look at the extended entry. The group of this number has [`Egress::EXTENDED`].
const EXTENDED: u16 = u16::MAX;

/// A way to forward that many routes share, so that one store redirects them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(pub(crate) u32);

impl GroupId {
    /// What an address without a route finds.
    pub const NONE: GroupId = GroupId(0);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The number of an address's /24.
#[inline]
pub(crate) fn slot(address: u32) -> usize {
    address as usize >> 8
}

/// One replica.
struct Tables {
    node: Option<u32>,
    tbl24: AtomicArray<AtomicU16, SLOTS>,
    /// A group or a [`tbl8::Location`]. Only the pages that are written take memory.
    extended: AtomicArray<AtomicU32, SLOTS>,
    ipv6: ipv6::Table,
    arena: arena::Arena,
    /// Each group's [`Adjacency`].
    adjacencies: AtomicArray<AtomicU64, MAX_GROUPS>,
    /// Each group's [`neighbor::Neighbor`].
    neighbors: AtomicArray<AtomicU64, MAX_GROUPS>,
    /// The same for all replicas.
    epochs: Arc<epoch::Epochs>,
}

impl Tables {
    fn new(node: Option<u32>, epochs: Arc<epoch::Epochs>) -> io::Result<Tables> {
        let tables = Tables {
            node,
            tbl24: AtomicArray::huge(node)?,
            extended: AtomicArray::sparse(node)?,
            ipv6: ipv6::Table::default(),
            arena: arena::Arena::new(),
            adjacencies: AtomicArray::sparse(node)?,
            neighbors: AtomicArray::sparse(node)?,
            epochs,
        };
        let extended = Adjacency::with(Egress::EXTENDED, 0);
        tables.adjacencies[usize::from(EXTENDED)].store(extended.0, Relaxed);
        Ok(tables)
    }
}
