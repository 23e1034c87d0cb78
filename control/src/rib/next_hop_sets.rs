//! The distinct next-hop sets that routes share, each with one FIB group.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::{Index, IndexMut};

use catenet_dataplane::IpPrefix;
use catenet_dataplane::fib::{GroupId, Reach};
use rustc_hash::FxHashMap;

use super::resolution::Resolution;
use super::{NextHop, NextHopSet, Path, Source};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NextHopSetId(u32);

/// What routes must have in common to share a group.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) next_hop_set: NextHopSet,
    /// BGP's next hops never resolve through BGP, or a choice could undo its own grounds.
    pub(super) avoids_bgp: bool,
    gains_by_fast_group: bool,
}

impl Key {
    pub(super) fn new(source: Source, prefix: IpPrefix, next_hop_set: &NextHopSet) -> Key {
        let gains_by_fast_group = Key::gains_by_fast_group(prefix, next_hop_set);
        Key {
            next_hop_set: next_hop_set.clone(),
            avoids_bgp: source == Source::Bgp,
            gains_by_fast_group,
        }
    }

    /// Packets that find an on-link route go to the slow core, so it takes one of the few fast
    /// groups only when it is so wide that the alternative costs much memory. To IPv6's
    /// lookup all groups are alike.
    pub(super) fn gains_by_fast_group(prefix: IpPrefix, next_hop_set: &NextHopSet) -> bool {
        let on_link = matches!(next_hop_set.paths(), [Path::OnLink(_)]);
        prefix.v4().is_some_and(|prefix| prefix.length() <= if on_link { 15 } else { 24 })
    }

    pub(super) fn reach(&self) -> Reach {
        if self.gains_by_fast_group { Reach::Networks } else { Reach::Hosts }
    }
}

pub(super) struct SharedSet {
    pub(super) key: Key,
    pub(super) group: GroupId,
    pub(super) users: usize,
    pub(super) resolution: Resolution,
    /// The addresses whose routes or neighbours decided `resolution`.
    consulted: Vec<IpAddr>,
    /// The neighbours that count only while they answer.
    pub(super) tracked: Vec<NextHop>,
    /// The last sweep that must look at this next-hop set's routes.
    pub(super) sweep: u64,
}

#[derive(Default)]
pub(super) struct NextHopSets {
    slots: Vec<Option<SharedSet>>,
    free: Vec<NextHopSetId>,
    ids: FxHashMap<Key, NextHopSetId>,
    /// By each consulted address, as a host's prefix.
    watchers: BTreeSet<(IpPrefix, NextHopSetId)>,
    /// Those whose resolution may be out of date.
    stale: BTreeSet<NextHopSetId>,
}

impl NextHopSets {
    pub(super) fn find(&self, key: &Key) -> Option<NextHopSetId> {
        self.ids.get(key).copied()
    }

    pub(super) fn insert(&mut self, key: Key, group: GroupId) -> NextHopSetId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            NextHopSetId(self.slots.len() as u32 - 1)
        });
        self.ids.insert(key.clone(), id);
        let (resolution, consulted) = (Resolution::Unresolved, Vec::new());
        self.slots[id.0 as usize] = Some(SharedSet {
            key,
            group,
            users: 0,
            resolution,
            consulted,
            tracked: Vec::new(),
            sweep: 0,
        });
        id
    }

    pub(super) fn remove(&mut self, id: NextHopSetId) -> SharedSet {
        self.watch(id, Vec::new());
        self.stale.remove(&id);
        self.free.push(id);
        let shared = self.slots[id.0 as usize].take().expect("a target outlives its routes");
        self.ids.remove(&shared.key);
        shared
    }

    pub(super) fn watch(&mut self, id: NextHopSetId, consulted: Vec<IpAddr>) {
        for address in std::mem::take(&mut self[id].consulted) {
            self.watchers.remove(&(IpPrefix::host(address), id));
        }
        self.watchers.extend(consulted.iter().map(|address| (IpPrefix::host(*address), id)));
        self[id].consulted = consulted;
    }

    /// Marks the next-hop sets that consulted an address in `prefix`.
    pub(super) fn disturb(&mut self, prefix: IpPrefix) {
        let within = (prefix, NextHopSetId(0))..=(*prefix.subtree().end(), NextHopSetId(u32::MAX));
        self.stale.extend(self.watchers.range(within).map(|(_, id)| *id));
    }

    pub(super) fn disturb_all(&mut self) {
        self.stale = self.ids.values().copied().collect();
    }

    pub(super) fn next_stale(&mut self) -> Option<NextHopSetId> {
        self.stale.pop_first()
    }

    pub(super) fn any_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }
}

impl Index<NextHopSetId> for NextHopSets {
    type Output = SharedSet;

    fn index(&self, id: NextHopSetId) -> &SharedSet {
        self.slots[id.0 as usize].as_ref().expect("a target outlives its routes")
    }
}

impl IndexMut<NextHopSetId> for NextHopSets {
    fn index_mut(&mut self, id: NextHopSetId) -> &mut SharedSet {
        self.slots[id.0 as usize].as_mut().expect("a target outlives its routes")
    }
}
