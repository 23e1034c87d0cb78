//! The one writer: routes and next-hop groups.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::store::{Retired, Store};
use super::{Adjacency, Egress, FAR, Fib, Forwarding, GroupId, MAX_GROUPS, Tables};
use super::{adjacency, arena, epoch, expand};
use crate::Prefix;
use crate::pages::AtomicArray;

/// Equal-cost paths of one route.
pub const MAX_PATHS: usize = 256;

/// Retired records that may gather before the writer asks after the readers by itself.
const RECLAIM_AT: usize = 1024;

/// What a group's routes will be. Only 254 groups can be found in one load, and they are kept for
/// those that can gain by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Networks,
    /// Only prefixes longer than /24, or only as a member of multipath groups.
    Hosts,
}

#[derive(Debug, thiserror::Error)]
pub enum FibError {
    #[error("cannot map memory for the forwarding table: {0}")]
    Memory(#[from] io::Error),
    #[error("more than {MAX_GROUPS} distinct next hops and neighbours")]
    TooManyGroups,
}

pub struct FibWriter {
    store: Store,
    routes: BTreeMap<Prefix, GroupId>,
    /// The lowest is used first, since the front table holds only those.
    free_near: BTreeSet<GroupId>,
    free_far: Vec<GroupId>,
    next_far: u32,
}

impl FibWriter {
    pub fn new() -> Result<FibWriter, FibError> {
        let tables = Tables {
            front: AtomicArray::huge()?,
            near: AtomicArray::huge()?,
            far: AtomicArray::sparse()?,
            arena: arena::Arena::new(),
            adjacencies: AtomicArray::sparse()?,
            neighbors: AtomicArray::sparse()?,
            epochs: epoch::Epochs::default(),
        };

        Ok(FibWriter {
            store: Store::new(Arc::new(tables)),
            routes: BTreeMap::new(),
            free_near: (1..FAR).map(|id| GroupId(id.into())).collect(),
            free_far: Vec::new(),
            next_far: u32::from(FAR) + 1,
        })
    }

    pub fn fib(&self) -> Fib {
        Fib(self.store.tables.clone())
    }

    pub fn add_group(&mut self, forwarding: Forwarding, reach: Reach) -> Result<GroupId, FibError> {
        self.reclaim();
        let near = if reach == Reach::Networks { self.free_near.pop_first() } else { None };
        let group = match near.or_else(|| self.free_far.pop()) {
            Some(group) => group,
            None if self.next_far as usize == MAX_GROUPS => return Err(FibError::TooManyGroups),
            None => {
                self.next_far += 1;
                GroupId(self.next_far - 1)
            }
        };
        // A reused group's last member list was retired with it.
        self.store.tables.adjacencies[group.index()].store(Adjacency::default().0, Relaxed);
        self.set_group(group, forwarding);
        Ok(group)
    }

    pub fn set_group(&mut self, group: GroupId, forwarding: Forwarding) {
        if let Some(neighbor) = adjacency::pack_neighbor(forwarding) {
            self.store.tables.neighbors[group.index()].store(neighbor, Relaxed);
        }
        self.set_adjacency(group, Adjacency::of(forwarding));
    }

    /// Spreads the group's flows over `members`: 1 to [`MAX_PATHS`] groups, none of them multipath.
    pub fn set_multipath(&mut self, group: GroupId, members: &[GroupId]) {
        assert!((1..=MAX_PATHS).contains(&members.len()));
        let ids = members.iter().map(|member| member.0);
        let record: Vec<u32> = [members.len() as u32].into_iter().chain(ids).collect();
        let offset = self.store.write_record(&record);
        self.set_adjacency(group, Adjacency::with(Egress::MULTIPATH, offset.into()));
    }

    fn set_adjacency(&mut self, group: GroupId, adjacency: Adjacency) {
        assert_ne!(group, GroupId::NONE);
        self.retire_members(group);
        self.store.tables.adjacencies[group.index()].store(adjacency.0, Release);
        self.reclaim_if_due();
    }

    fn retire_members(&mut self, group: GroupId) {
        let tables = &self.store.tables;
        if let Some(offset) = Adjacency(tables.adjacencies[group.index()].load(Relaxed)).members() {
            let words = 1 + tables.arena.record(offset)[0].load(Relaxed) as usize;
            self.store.retire(Retired::Record { offset, words });
        }
    }

    /// No route or multipath group may name it any more. Packets in flight still find it intact.
    pub fn remove_group(&mut self, group: GroupId) {
        self.retire_members(group);
        self.store.retire(Retired::Group(group));
    }

    /// Adds a route or changes its group.
    pub fn insert(&mut self, prefix: Prefix, group: GroupId) {
        if self.routes.insert(prefix, group) != Some(group) {
            self.expand(prefix);
        }
    }

    pub fn remove(&mut self, prefix: Prefix) {
        if self.routes.remove(&prefix).is_some() {
            self.expand(prefix);
        }
    }

    /// [`FibWriter::insert`] for many routes; a large table is written in one pass.
    pub fn extend(&mut self, routes: impl IntoIterator<Item = (Prefix, GroupId)>) {
        let mut added: BTreeMap<Prefix, GroupId> = routes.into_iter().collect();
        if added.len() < 20_000.max(self.routes.len() / 8) {
            added.into_iter().for_each(|(prefix, group)| self.insert(prefix, group));
        } else {
            self.routes.append(&mut added);
            self.expand(Prefix::DEFAULT);
        }
    }

    fn expand(&mut self, changed: Prefix) {
        let scope = Prefix::covering(changed.address(), changed.length().min(24));
        let mut within = self.routes.range(scope.subtree()).map(|(p, g)| (*p, *g)).peekable();
        let outer = match within.peek() {
            Some((first, _)) if *first == scope => GroupId::NONE,
            _ => self.enclosing(scope),
        };
        expand::runs(scope, outer, within, |start, end, group| {
            self.store.write_run(start, end, group)
        });
        self.reclaim_if_due();
    }

    /// The group of the longest route that holds all of `scope`.
    fn enclosing(&self, scope: Prefix) -> GroupId {
        // An enclosing route sorts before `scope`, and so also holds the route just before it:
        // each miss rules out all lengths beyond the bits that the two share.
        let mut bound = scope;
        while let Some((before, group)) = self.routes.range(..=bound).next_back() {
            let shared = (before.address().to_bits() ^ scope.address().to_bits()).leading_zeros();
            if u32::from(before.length()) <= shared {
                return *group;
            }
            bound = Prefix::covering(scope.address(), shared as u8);
        }
        GroupId::NONE
    }

    /// Takes back the memory and groups that no reader can still be using.
    pub fn reclaim(&mut self) {
        self.store.reclaim(|group| {
            if group.0 < FAR.into() {
                self.free_near.insert(group);
            } else {
                self.free_far.push(group);
            }
        });
    }

    fn reclaim_if_due(&mut self) {
        if self.store.retired() >= RECLAIM_AT {
            self.reclaim();
        }
    }

    pub fn route_count(&self) -> usize {
        self.routes.len()
    }

    /// The size of all that a lookup can touch.
    pub fn lookup_bytes(&self) -> usize {
        let groups = self.next_far as usize * 2 * size_of::<u64>();
        let Tables { front, near, far, .. } = &*self.store.tables;
        front.len() + near.len() + size_of_val(&**far) + self.store.arena_bytes() + groups
    }
}
