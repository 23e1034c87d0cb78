//! Whose packets began each resolution that is under way, so that a scan can be told from the rest.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use catenet_dataplane::{IpPrefix, Time};

use super::{Neighbor, NeighborCache, Queue, Segment, Solicitation};

/// An interface may have this many unanswered neighbours however many the others have.
const ASSURED_PENDING: usize = 16;

impl NeighborCache {
    /// Begins to resolve a neighbour for a packet from `asker`, unless that has begun or there is
    /// no room. Also gives the packets of a resolution that was given up to make room.
    pub(in crate::slow) fn resolve_for(
        &mut self,
        now: Time,
        neighbor: Neighbor,
        asker: IpAddr,
    ) -> (Option<Solicitation>, Queue) {
        let mut displaced = Queue::default();
        if !self.contains(neighbor)
            && !self.gateways.contains_key(&neighbor)
            && self.is_scanned(neighbor.segment())
        {
            match self.table.askers().displaced_by(asker, neighbor.segment()) {
                Some(other) => displaced = self.forget(other),
                None => return (None, displaced),
            }
        }
        (self.resolve(now, neighbor, asker), displaced)
    }

    /// A scan across many interfaces may push resolved entries out of only half of the table.
    fn is_scanned(&self, segment: Segment) -> bool {
        let is_crowded = self.is_full() && self.table.all_pending() > self.limits.max_entries / 2;
        let most = if is_crowded { ASSURED_PENDING } else { usize::MAX };
        self.table.pending(segment) >= most.min(self.limits.max_pending)
    }
}

/// An IPv6 host can send from any address of its /64, so that is one asker (RFC 6583 4).
fn asker_of(source: IpAddr) -> IpPrefix {
    IpPrefix::covering(source, if source.is_ipv4() { 32 } else { 64 })
}

pub(super) struct Askers {
    /// The addresses that each awaits in a segment, by when they are next asked for.
    awaited: BTreeMap<(Segment, IpPrefix), BTreeSet<(Time, IpAddr)>>,
    by_count: BTreeMap<Segment, BTreeSet<(usize, IpPrefix)>>,
}

impl Askers {
    pub(super) fn new() -> Askers {
        Askers { awaited: BTreeMap::new(), by_count: BTreeMap::new() }
    }

    pub(super) fn set(&mut self, source: IpAddr, neighbor: Neighbor, due: Time, is_awaited: bool) {
        let (asker, segment) = (asker_of(source), neighbor.segment());
        let awaited = self.awaited.entry((segment, asker)).or_default();
        let by_count = self.by_count.entry(segment).or_default();
        by_count.remove(&(awaited.len(), asker));
        if is_awaited {
            awaited.insert((due, neighbor.address));
        } else {
            awaited.remove(&(due, neighbor.address));
        }
        if awaited.is_empty() {
            self.awaited.remove(&(segment, asker));
        } else {
            by_count.insert((awaited.len(), asker));
        }
    }

    /// The longest unanswered neighbour of whoever awaits the most, if that is well more than
    /// `source` does. Equals do not displace each other, which would multiply the requests.
    fn displaced_by(&self, source: IpAddr, segment @ (interface, _): Segment) -> Option<Neighbor> {
        let (most, greatest) = *self.by_count.get(&segment)?.last()?;
        let own = self.awaited.get(&(segment, asker_of(source))).map_or(0, BTreeSet::len);
        let (_, address) = *self.awaited.get(&(segment, greatest))?.first()?;
        (most > own + 1).then_some(Neighbor { interface, address })
    }
}
