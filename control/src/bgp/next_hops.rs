//! Remembers which next hops can be reached, and notices when that changes.

use std::collections::BTreeMap;
use std::ops::Bound;

use catenet_dataplane::IpPrefix;

use super::ScopedAddress;

/// How many next hops one check asks about.
const CHECK_BATCH: usize = 2048;

/// The rest of the RIB, as BGP needs it.
pub trait Resolver {
    /// The interior cost of reaching `next_hop`, or none if it cannot be reached.
    fn cost(&mut self, next_hop: ScopedAddress) -> Option<u32>;

    /// Whether one of our own networks is cut off, as when its link is down.
    fn is_down(&mut self, network: IpPrefix) -> bool;
}

#[derive(Default)]
pub(super) struct NextHops {
    costs: BTreeMap<ScopedAddress, Option<u32>>,
    resume_at: Option<ScopedAddress>,
    /// How many the table used when they were last counted; the maximum while it is recounted.
    in_use: usize,
}

impl NextHops {
    pub(super) fn cost(&mut self, next_hop: ScopedAddress, rib: &mut dyn Resolver) -> Option<u32> {
        *self.costs.entry(next_hop).or_insert_with(|| rib.cost(next_hop))
    }

    pub(super) fn is_unreachable(&self, next_hop: ScopedAddress) -> bool {
        self.costs.get(&next_hop) == Some(&None)
    }

    /// Asks again about the next few; true if any answer differs.
    pub(super) fn check(&mut self, rib: &mut dyn Resolver) -> bool {
        let first = self.resume_at.map_or(Bound::Unbounded, Bound::Included);
        let mut rest = self.costs.range_mut((first, Bound::Unbounded));
        let mut changed = false;
        for (next_hop, cost) in rest.by_ref().take(CHECK_BATCH) {
            let now = rib.cost(*next_hop);
            changed |= std::mem::replace(cost, now) != now;
        }
        self.resume_at = rest.next().map(|(next_hop, _)| *next_hop);
        changed
    }

    /// Forgets everything once most entries may be unused. If so, the table needs a new pass.
    pub(super) fn forget_if_bloated(&mut self) -> bool {
        let bloated = self.costs.len() > self.in_use.saturating_mul(2).max(CHECK_BATCH);
        if bloated {
            *self = NextHops { in_use: usize::MAX, ..NextHops::default() };
        }
        bloated
    }

    pub(super) fn table_was_swept(&mut self) {
        self.in_use = self.in_use.min(self.costs.len());
    }
}
