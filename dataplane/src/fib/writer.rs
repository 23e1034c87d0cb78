//! The one writer: routes and next-hop groups.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::neighbor::{self, Neighbor};
use super::store::{Retired, Store};
use super::{Adjacency, EXTENDED, Egress, Fib, Forwarding, GroupId, MAX_GROUPS, Member, Tables};
use super::{epoch, expand, ipv6, multipath};
use crate::{IpPrefix, Prefix};

/// Equal-cost paths of one route.
pub const MAX_PATHS: usize = 256;

/// Retired records that may gather before the writer asks after the readers by itself.
const RECLAIM_AT: usize = 1024;

/// What a group's routes will be. Only 65,534 groups can be found in one load, and they are kept for
/// those that can gain by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Networks,
    /// Only IPv6 prefixes or ones longer than /24, or only as a member of multipath groups.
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
    ipv6: ipv6::Writer,
    /// The groups that `tbl24` can name, and the others.
    direct: GroupIds,
    extended: GroupIds,
}

struct GroupIds {
    never_used: Range<u32>,
    freed: Vec<GroupId>,
    most_used: usize,
}

impl GroupIds {
    fn new(all: Range<u32>) -> GroupIds {
        GroupIds { never_used: all, freed: Vec::new(), most_used: 0 }
    }

    fn take(&mut self) -> Option<GroupId> {
        self.freed
            .pop()
            .or_else(|| self.never_used.next().map(GroupId).inspect(|_| self.most_used += 1))
    }
}

impl FibWriter {
    pub fn new() -> Result<FibWriter, FibError> {
        FibWriter::on_nodes(&[])
    }

    /// With a replica in the memory of each NUMA node, or one wherever Linux puts it.
    pub fn on_nodes(nodes: &[u32]) -> Result<FibWriter, FibError> {
        let epochs = Arc::new(epoch::Epochs::default());
        let nodes = nodes.iter().copied().map(Some).chain(nodes.is_empty().then_some(None));
        let replicas = nodes.map(|node| Tables::new(node, epochs.clone()).map(Arc::new));
        let replicas: Arc<[_]> = replicas.collect::<io::Result<_>>()?;
        Ok(FibWriter {
            ipv6: ipv6::Writer::new(replicas.clone()),
            store: Store::new(replicas),
            routes: BTreeMap::new(),
            direct: GroupIds::new(1..EXTENDED.into()),
            extended: GroupIds::new(u32::from(EXTENDED) + 1..MAX_GROUPS as u32),
        })
    }

    pub fn fib(&self) -> Fib {
        Fib(self.store.replicas.clone())
    }

    pub fn add_group(&mut self, forwarding: Forwarding, reach: Reach) -> Result<GroupId, FibError> {
        self.reclaim();
        let direct = if reach == Reach::Networks { self.direct.take() } else { None };
        let group = direct.or_else(|| self.extended.take()).or_else(|| self.direct.take());
        let group = group.ok_or(FibError::TooManyGroups)?;
        // A reused group's last records were retired with it.
        for tables in &*self.store.replicas {
            tables.adjacencies[group.index()].store(Adjacency::default().0, Relaxed);
            tables.neighbors[group.index()].store(Neighbor::default().0, Relaxed);
        }
        self.set_group(group, forwarding);
        Ok(group)
    }

    pub fn set_group(&mut self, group: GroupId, forwarding: Forwarding) {
        if let Some(neighbor) = Neighbor::pack(forwarding, |it| self.store.write_record(it)) {
            self.retire_neighbor(group);
            for tables in &*self.store.replicas {
                tables.neighbors[group.index()].store(neighbor.0, Release);
            }
        }
        self.set_adjacency(group, Adjacency::of(forwarding));
    }

    /// Spreads the group's flows over `members`: 1 to [`MAX_PATHS`] groups, none of them multipath.
    pub fn set_multipath(&mut self, group: GroupId, members: &[impl Copy + Into<Member>]) {
        assert!((1..=MAX_PATHS).contains(&members.len()));
        let members: Vec<Member> = members.iter().map(|member| (*member).into()).collect();
        let tables = &self.store.tables;
        let digest = |group| Neighbor::of(tables, group).digest(tables);
        // Interface numbers differ between routers, so they count only where addresses do not tell.
        let identity = |group| {
            let address = digest(group);
            let interface = u64::from(Neighbor::of(tables, group).interface().0) << 32;
            let sharing = members.iter().filter(|other| digest(other.group) == address);
            if sharing.count() == 1 { address } else { address ^ interface }
        };
        let record = multipath::encode(&members, identity);
        let offset = self.store.write_record(&record);
        self.set_adjacency(group, Adjacency::with(Egress::MULTIPATH, offset.into()));
    }

    fn set_adjacency(&mut self, group: GroupId, adjacency: Adjacency) {
        assert_ne!(group, GroupId::NONE);
        self.retire_members(group);
        for tables in &*self.store.replicas {
            tables.adjacencies[group.index()].store(adjacency.0, Release);
        }
        self.reclaim_if_due();
    }

    fn retire_members(&mut self, group: GroupId) {
        let tables = &self.store.tables;
        if let Some(offset) = Adjacency(tables.adjacencies[group.index()].load(Relaxed)).members() {
            let words = multipath::words(tables.arena.record(offset));
            self.store.retire(Retired::Record { offset, words });
        }
    }

    fn retire_neighbor(&mut self, group: GroupId) {
        if let Some(offset) = Neighbor::of(&self.store.tables, group).record() {
            self.store.retire(Retired::Record { offset, words: neighbor::RECORD_WORDS });
        }
    }

    /// No route or multipath group may name it any more. Packets in flight still find it intact.
    pub fn remove_group(&mut self, group: GroupId) {
        self.retire_members(group);
        self.retire_neighbor(group);
        self.store.retire(Retired::Group(group));
    }

    /// Adds a route or changes its group.
    pub fn insert(&mut self, prefix: impl Into<IpPrefix>, group: GroupId) {
        match prefix.into() {
            IpPrefix::V4(prefix) => {
                if self.routes.insert(prefix, group) != Some(group) {
                    self.expand(prefix);
                }
            }
            IpPrefix::V6(prefix) => {
                self.ipv6.insert(prefix, group);
                self.reclaim_if_due();
            }
        }
    }

    pub fn remove(&mut self, prefix: impl Into<IpPrefix>) {
        match prefix.into() {
            IpPrefix::V4(prefix) => {
                if self.routes.remove(&prefix).is_some() {
                    self.expand(prefix);
                }
            }
            IpPrefix::V6(prefix) => {
                self.ipv6.remove(prefix);
                self.reclaim_if_due();
            }
        }
    }

    /// [`FibWriter::insert`] for many routes; a large table is written in one pass.
    pub fn extend(&mut self, routes: impl IntoIterator<Item = (impl Into<IpPrefix>, GroupId)>) {
        let mut ipv6 = Vec::new();
        let ipv4 = routes.into_iter().filter_map(|(prefix, group)| {
            let prefix = prefix.into();
            ipv6.extend(prefix.v6().map(|prefix| (prefix, group)));
            Some((prefix.v4()?, group))
        });
        let mut added: BTreeMap<Prefix, GroupId> = ipv4.collect();
        if ipv6.len() <= self.ipv6.route_count() / 4 {
            ipv6.into_iter().for_each(|(prefix, group)| self.insert(prefix, group));
        } else {
            self.ipv6.rebuild_with(ipv6.into_iter().collect());
            self.reclaim_if_due();
        }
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
            _ => expand::enclosing(&self.routes, scope),
        };
        expand::runs(scope, outer, within, |start, end, group| {
            self.store.write_run(start, end, group)
        });
        self.reclaim_if_due();
    }

    /// Takes back the memory and groups that no reader can still be using.
    pub fn reclaim(&mut self) {
        self.ipv6.reclaim();
        self.store.reclaim(|group| {
            let ids = if group.0 < EXTENDED.into() { &mut self.direct } else { &mut self.extended };
            ids.freed.push(group);
        });
    }

    fn reclaim_if_due(&mut self) {
        if self.store.retired() + self.ipv6.retired() >= RECLAIM_AT {
            self.reclaim();
        }
    }

    pub fn route_count(&self) -> usize {
        self.routes.len() + self.ipv6.route_count()
    }

    /// The IPv6 parts of [`FibWriter::route_count`] and [`FibWriter::lookup_bytes`].
    pub fn ipv6_sizes(&self) -> (usize, usize) {
        (self.ipv6.route_count(), self.ipv6.bytes())
    }

    /// The size of all that a lookup can touch.
    pub fn lookup_bytes(&self) -> usize {
        let groups = self.direct.most_used + self.extended.most_used;
        self.store.bytes() + self.ipv6.bytes() + groups * 2 * size_of::<u64>()
    }
}
