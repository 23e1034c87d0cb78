//! Whose packets began each resolution that is under way, so that a scan can be told from the rest.

use std::collections::{BTreeMap, BTreeSet};

use catenet_dataplane::{InterfaceId, Time};

use super::{Neighbor, NeighborCache, Queue, Solicitation};

/// An interface may have this many unanswered neighbours however many the others have.
const ASSURED_PENDING: usize = 16;

impl<A: Copy + Ord> NeighborCache<A> {
    /// Begins to resolve a neighbour for a packet from `asker`, unless that has begun or there is
    /// no room. Also gives the packets of a resolution that was given up to make room.
    pub(in crate::slow) fn resolve_for(
        &mut self,
        now: Time,
        neighbor: Neighbor<A>,
        asker: A,
    ) -> (Option<Solicitation<A>>, Queue) {
        let mut displaced = Queue::default();
        if !self.contains(neighbor)
            && !self.gateways.contains_key(&neighbor)
            && self.is_scanned(neighbor.interface)
        {
            match self.table.askers().displaced_by(asker, neighbor.interface) {
                Some(other) => displaced = self.forget(other),
                None => return (None, displaced),
            }
        }
        let question = self.resolve(now, neighbor);
        if question.is_some()
            && let Some(mut entry) = self.table.take(neighbor)
        {
            entry.asker = Some(asker);
            self.table.put(neighbor, entry);
        }
        (question, displaced)
    }

    /// A scan across many interfaces may push resolved entries out of only half of the table.
    fn is_scanned(&self, interface: InterfaceId) -> bool {
        let is_crowded = self.is_full() && self.table.all_pending() > self.limits.max_entries / 2;
        let most = if is_crowded { ASSURED_PENDING } else { usize::MAX };
        self.table.pending(interface) >= most.min(self.limits.max_pending)
    }
}

pub(super) struct Askers<A> {
    /// The addresses that each awaits on an interface, by when they are next asked for.
    awaited: BTreeMap<(InterfaceId, A), BTreeSet<(Time, A)>>,
    by_count: BTreeMap<InterfaceId, BTreeSet<(usize, A)>>,
}

impl<A: Copy + Ord> Askers<A> {
    pub(super) fn new() -> Askers<A> {
        Askers { awaited: BTreeMap::new(), by_count: BTreeMap::new() }
    }

    pub(super) fn set(&mut self, asker: A, neighbor: Neighbor<A>, due: Time, is_awaited: bool) {
        let Neighbor { interface, address } = neighbor;
        let awaited = self.awaited.entry((interface, asker)).or_default();
        let by_count = self.by_count.entry(interface).or_default();
        by_count.remove(&(awaited.len(), asker));
        if is_awaited {
            awaited.insert((due, address));
        } else {
            awaited.remove(&(due, address));
        }
        if awaited.is_empty() {
            self.awaited.remove(&(interface, asker));
        } else {
            by_count.insert((awaited.len(), asker));
        }
    }

    /// The longest unanswered neighbour of whoever awaits the most, if that is well more than
    /// `asker` does. Equals do not displace each other, which would multiply the requests.
    fn displaced_by(&self, asker: A, interface: InterfaceId) -> Option<Neighbor<A>> {
        let (most, greatest) = *self.by_count.get(&interface)?.last()?;
        let own = self.awaited.get(&(interface, asker)).map_or(0, BTreeSet::len);
        let (_, address) = *self.awaited.get(&(interface, greatest))?.first()?;
        (most > own + 1).then_some(Neighbor { interface, address })
    }
}
