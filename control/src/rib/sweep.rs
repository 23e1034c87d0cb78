//! The work that a change leaves behind, in slices of about a millisecond at most.
//!
//! When a next-hop set dies or revives its group changes at once. Its routes then give way to, or take
//! over from, other routes. They are found by a pass over the table, which spares every route an
//! index entry.

use std::ops::Bound;

use catenet_dataplane::IpPrefix;

use super::Rib;
use super::table::Few;

const SETS_PER_SLICE: usize = 128;
pub(super) const PREFIXES_READ_PER_SLICE: usize = 16_384;
pub(super) const PREFIXES_WRITTEN_PER_SLICE: usize = 512;

#[derive(Default)]
pub(super) struct Sweep {
    /// The number of the pass under way, or of the last one.
    number: u64,
    /// The last pass that some next-hop set asks for.
    wanted: u64,
    /// Where the pass under way goes on.
    cursor: Option<Bound<IpPrefix>>,
}

impl Rib {
    pub fn is_settled(&self) -> bool {
        let Sweep { number, wanted, cursor } = self.sweep;
        !self.next_hop_sets.any_stale() && cursor.is_none() && wanted <= number
    }

    pub fn has_stale_groups(&self) -> bool {
        self.next_hop_sets.any_stale()
    }

    /// Redirects the groups that a change has touched, or the first of them if they are many.
    pub fn refresh_some(&mut self) {
        for _ in 0..SETS_PER_SLICE {
            let Some(id) = self.next_hop_sets.next_stale() else { return };
            if self.refresh(id) {
                self.sweep.wanted = self.sweep.number + 1;
                self.next_hop_sets[id].sweep = self.sweep.wanted;
            }
        }
    }

    /// Does one slice of what remains until [`Rib::is_settled`].
    pub fn settle_some(&mut self) {
        self.refresh_some();
        if self.sweep.cursor.is_none() && self.sweep.wanted > self.sweep.number {
            self.sweep.number += 1;
            self.sweep.cursor = Some(Bound::Unbounded);
        }
        let Some(start) = self.sweep.cursor.take() else { return };
        let mut due = Vec::new();
        for (read, (prefix, routes)) in self.table.from(start).enumerate() {
            if read == PREFIXES_READ_PER_SLICE || due.len() == PREFIXES_WRITTEN_PER_SLICE {
                self.sweep.cursor = Some(Bound::Included(prefix));
                break;
            }
            if routes
                .iter()
                .any(|route| self.next_hop_sets[route.next_hop_set].sweep >= self.sweep.number)
            {
                due.push((prefix, Few::from_slice(routes)));
            }
        }
        due.into_iter().for_each(|(prefix, routes)| self.install(prefix, &routes));
    }

    pub fn settle(&mut self) {
        while !self.is_settled() {
            self.settle_some();
        }
    }
}
