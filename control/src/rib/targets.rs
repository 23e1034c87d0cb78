//! The distinct targets that routes share, each with one FIB group.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::ops::{Index, IndexMut};

use catenet_dataplane::Prefix;
use catenet_dataplane::fib::{GroupId, Reach};
use rustc_hash::FxHashMap;

use super::resolve::Resolution;
use super::{Path, Source, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TargetId(u32);

/// What routes must have in common to share a group.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) target: Target,
    /// BGP's next hops never resolve through BGP, or a choice could undo its own grounds.
    pub(super) avoids_bgp: bool,
    gains_by_fast_group: bool,
}

impl Key {
    pub(super) fn new(source: Source, prefix: Prefix, target: &Target) -> Key {
        let gains_by_fast_group = Key::gains_by_fast_group(prefix, target);
        Key { target: target.clone(), avoids_bgp: source == Source::Bgp, gains_by_fast_group }
    }

    /// Packets that find an on-link route go to the slow core, so it takes one of the few fast
    /// groups only when it is so wide that the alternative costs much memory.
    pub(super) fn gains_by_fast_group(prefix: Prefix, target: &Target) -> bool {
        let on_link = matches!(target.paths(), [Path::OnLink(_)]);
        prefix.length() <= if on_link { 15 } else { 24 }
    }

    pub(super) fn reach(&self) -> Reach {
        if self.gains_by_fast_group { Reach::Networks } else { Reach::Hosts }
    }
}

pub(super) struct Shared {
    pub(super) key: Key,
    pub(super) group: GroupId,
    pub(super) users: usize,
    pub(super) resolution: Resolution,
    /// The addresses whose routes or neighbours decided `resolution`.
    consulted: Vec<Ipv4Addr>,
    /// The last sweep that must look at this target's routes.
    pub(super) sweep: u64,
}

#[derive(Default)]
pub(super) struct Targets {
    slots: Vec<Option<Shared>>,
    free: Vec<TargetId>,
    ids: FxHashMap<Key, TargetId>,
    watchers: BTreeSet<(Ipv4Addr, TargetId)>,
    /// Those whose resolution may be out of date.
    stale: BTreeSet<TargetId>,
}

impl Targets {
    pub(super) fn find(&self, key: &Key) -> Option<TargetId> {
        self.ids.get(key).copied()
    }

    pub(super) fn insert(&mut self, key: Key, group: GroupId) -> TargetId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            TargetId(self.slots.len() as u32 - 1)
        });
        self.ids.insert(key.clone(), id);
        let (resolution, consulted) = (Resolution::Unresolved, Vec::new());
        self.slots[id.0 as usize] =
            Some(Shared { key, group, users: 0, resolution, consulted, sweep: 0 });
        id
    }

    pub(super) fn remove(&mut self, id: TargetId) -> Shared {
        self.watch(id, Vec::new());
        self.stale.remove(&id);
        self.free.push(id);
        let shared = self.slots[id.0 as usize].take().expect("a target outlives its routes");
        self.ids.remove(&shared.key);
        shared
    }

    pub(super) fn watch(&mut self, id: TargetId, consulted: Vec<Ipv4Addr>) {
        for address in std::mem::take(&mut self[id].consulted) {
            self.watchers.remove(&(address, id));
        }
        self.watchers.extend(consulted.iter().map(|address| (*address, id)));
        self[id].consulted = consulted;
    }

    /// Marks the targets that consulted an address in `prefix`.
    pub(super) fn disturb(&mut self, prefix: Prefix) {
        let within = (prefix.address(), TargetId(0))..=(prefix.last(), TargetId(u32::MAX));
        self.stale.extend(self.watchers.range(within).map(|(_, id)| *id));
    }

    pub(super) fn disturb_all(&mut self) {
        self.stale = self.ids.values().copied().collect();
    }

    pub(super) fn next_stale(&mut self) -> Option<TargetId> {
        self.stale.pop_first()
    }

    pub(super) fn any_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }
}

impl Index<TargetId> for Targets {
    type Output = Shared;

    fn index(&self, id: TargetId) -> &Shared {
        self.slots[id.0 as usize].as_ref().expect("a target outlives its routes")
    }
}

impl IndexMut<TargetId> for Targets {
    fn index_mut(&mut self, id: TargetId) -> &mut Shared {
        self.slots[id.0 as usize].as_mut().expect("a target outlives its routes")
    }
}
