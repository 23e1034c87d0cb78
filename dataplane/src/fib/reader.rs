//! Lookups.

use std::cell::Cell;
use std::marker::PhantomData;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::epoch::Participant;
use super::{
    Adjacency, BEYOND_FRONT, Egress, FAR, Forwarding, GroupId, MAX_GROUPS, NEAR_LEN, NODE, Tables,
    adjacency, far_group, node, slot,
};
use crate::pages::{AtomicU8, AtomicU32, AtomicU64};
use crate::simd::prefetch_many;

/// A handle from which any thread can get a reader.
#[derive(Clone)]
pub struct Fib(pub(super) Arc<Tables>);

impl Fib {
    pub fn reader(&self) -> FibReader {
        FibReader {
            participant: self.0.epochs.join(),
            tables: self.0.clone(),
            one_thread: PhantomData,
        }
    }
}

/// One thread's access to the table.
pub struct FibReader {
    tables: Arc<Tables>,
    participant: Participant,
    one_thread: PhantomData<Cell<()>>,
}

impl FibReader {
    /// One lookup, for a thread that makes them now and then. `flow_hash` picks among equal paths.
    pub fn route(&self, destination: Ipv4Addr, flow_hash: u32) -> Forwarding {
        self.participant.pass(&self.tables.epochs);
        let view = FibView(&self.tables);
        let (group, adjacency) = view.path(view.group(destination), flow_hash);
        let neighbor = self.tables.neighbors[group.index()].load(Relaxed);
        self.participant.offline();
        adjacency::unpack(adjacency, neighbor)
    }

    /// Opens the table for a burst of lookups. The writer reuses no memory until the next call,
    /// or [`FibReader::offline`].
    #[inline]
    pub fn view(&mut self) -> FibView<'_> {
        self.participant.pass(&self.tables.epochs);
        FibView(&self.tables)
    }

    /// Says that this thread has stopped looking for now.
    pub fn offline(&mut self) {
        self.participant.offline();
    }
}

#[derive(Clone, Copy)]
pub struct FibView<'a>(&'a Tables);

impl<'a> FibView<'a> {
    /// The group of the longest prefix that holds `address`.
    #[inline]
    pub fn group(self, address: Ipv4Addr) -> GroupId {
        match self.front(address.to_bits()) {
            BEYOND_FRONT => self.group_beyond_front(address.to_bits()),
            front => GroupId(front.into()),
        }
    }

    #[inline]
    fn front(self, address: u32) -> u8 {
        self.0.front[slot(address) / 2].load(Acquire) >> (slot(address) % 2 * 4) & 0xf
    }

    #[inline(always)]
    pub(crate) fn group_beyond_front(self, address: u32) -> GroupId {
        let near = self.0.near[slot(address)].load(Acquire);
        if near != FAR {
            return GroupId(near.into());
        }
        let entry = self.far_entry(address).load(Acquire);
        far_group(entry, self.group_cell(entry, address).map_or(0, |cell| cell.load(Relaxed)))
    }

    /// How the route to `address` leaves, before any choice among equal paths.
    #[inline]
    pub fn egress(self, address: Ipv4Addr) -> Egress {
        self.adjacency(self.group(address)).egress()
    }

    /// [`FibView::group`] for many addresses, whose cache misses overlap.
    pub fn groups(self, addresses: &[Ipv4Addr], groups: &mut [GroupId]) {
        for address in addresses {
            prefetch_many(&self.0.front[slot(address.to_bits()) / 2]);
        }
        for (address, group) in addresses.iter().zip(groups) {
            *group = self.group(*address);
        }
    }

    /// The table that a batch looks in first, and the shift that makes any address its index.
    #[inline]
    pub(crate) fn first_table(self, skip_front: bool) -> (&'a [AtomicU8], u32) {
        if skip_front { (&*self.0.near, 8) } else { (&*self.0.front, 9) }
    }

    #[inline]
    pub(crate) fn near(self) -> &'a [AtomicU8; NEAR_LEN] {
        &self.0.near
    }

    #[inline]
    pub(crate) fn adjacencies(self) -> &'a [AtomicU64; MAX_GROUPS] {
        &self.0.adjacencies
    }

    /// Only for an address whose near entry was [`FAR`].
    #[inline]
    pub(crate) fn far_entry(self, address: u32) -> &'a AtomicU32 {
        let entries = self.0.arena.record(self.0.far[address as usize >> 16].load(Acquire));
        &entries[address as usize >> 8 & 0xff]
    }

    /// The node that a far entry points to, if it is not itself a group.
    #[inline]
    pub(crate) fn node(self, far_entry: u32) -> Option<&'a [AtomicU32]> {
        (far_entry & NODE != 0).then(|| self.0.arena.record(far_entry & !NODE))
    }

    /// Where a far entry's node has the group of `address`.
    #[inline]
    pub(crate) fn group_cell(self, far_entry: u32, address: u32) -> Option<&'a AtomicU32> {
        self.node(far_entry).map(|node| node::find(node, address as u8))
    }

    #[inline]
    pub(crate) fn adjacency(self, group: GroupId) -> Adjacency {
        Adjacency(self.0.adjacencies[group.index()].load(Acquire))
    }

    /// The member of a multipath hop that a flow takes. Each owns a range of hashes (RFC 2992),
    /// so that losing one moves few of the others' flows.
    #[inline]
    pub(crate) fn member(self, adjacency: Adjacency, flow_hash: u32) -> Option<GroupId> {
        let members = self.0.arena.record(adjacency.members()?);
        let choice = (u64::from(flow_hash) * u64::from(members[0].load(Relaxed))) >> 32;
        Some(GroupId(members[1 + choice as usize].load(Relaxed)))
    }

    fn path(self, group: GroupId, flow_hash: u32) -> (GroupId, Adjacency) {
        let adjacency = self.adjacency(group);
        self.member(adjacency, flow_hash)
            .map_or((group, adjacency), |member| (member, self.adjacency(member)))
    }
}
