//! Lookups.

use std::cell::Cell;
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use super::arena::LINE;
use super::epoch::Participant;
use super::neighbor::Neighbor;
use super::tbl8::{self, Location};
use super::{
    Adjacency, EXTENDED, Egress, Forwarding, GroupId, MAX_GROUPS, SLOTS, Tables, multipath, slot,
};
use crate::pages::{AtomicU16, AtomicU32, AtomicU64};

/// A handle from which any thread can get a reader.
#[derive(Clone)]
pub struct Fib(pub(super) Arc<[Arc<Tables>]>);

impl Fib {
    pub fn reader(&self) -> FibReader {
        self.reader_on(None)
    }

    /// Reads the node's replica, or else the first.
    pub fn reader_on(&self, node: Option<u32>) -> FibReader {
        let tables = self.0.iter().find(|tables| tables.node == node).unwrap_or(&self.0[0]).clone();
        FibReader { participant: tables.epochs.join(), tables, one_thread: PhantomData }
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
    pub fn route(&self, destination: impl Into<IpAddr>, flow_hash: u32) -> Forwarding {
        self.participant.pass(&self.tables.epochs);
        let view = FibView(&self.tables);
        let (group, adjacency) = view.path(view.group_of_either(destination.into()), flow_hash);
        let forwarding = Neighbor::of(&self.tables, group).unpack(adjacency, &self.tables);
        self.participant.offline();
        forwarding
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
pub struct FibView<'a>(pub(super) &'a Tables);

impl<'a> FibView<'a> {
    /// The group of the longest prefix that holds `address`.
    #[inline]
    pub fn group(self, address: Ipv4Addr) -> GroupId {
        match self.tbl24()[slot(address.to_bits())].load(Acquire) {
            EXTENDED => self.extended(address.to_bits()).group(address.to_bits()),
            direct => GroupId(direct.into()),
        }
    }

    #[inline(always)]
    fn group_of_either(self, address: IpAddr) -> GroupId {
        match address {
            IpAddr::V4(address) => self.group(address),
            IpAddr::V6(address) => self.group6(address),
        }
    }

    /// How the route to `address` leaves, before any choice among equal paths.
    #[inline]
    pub fn egress(self, address: impl Into<IpAddr>) -> Egress {
        self.adjacency(self.group_of_either(address.into())).egress()
    }

    #[inline(always)]
    pub(crate) fn tbl24(self) -> &'a [AtomicU16; SLOTS] {
        &self.0.tbl24
    }

    /// By group. A `tbl24` entry is a group too, though its egress may be [`Egress::EXTENDED`].
    #[inline(always)]
    pub(crate) fn adjacencies(self) -> &'a [AtomicU64; MAX_GROUPS] {
        &self.0.adjacencies
    }

    #[inline(always)]
    pub(crate) fn extended_entry(self, address: u32) -> &'a AtomicU32 {
        &self.0.extended[slot(address)]
    }

    /// Only for an address whose `tbl24` entry was [`EXTENDED`].
    #[inline(always)]
    pub(crate) fn extended(self, address: u32) -> Extended<'a> {
        let entry = self.extended_entry(address).load(Acquire);
        match Location::in_entry(entry) {
            Some(tbl8) => {
                let line = self.0.arena.record(tbl8.offset(address as u8)).first_chunk();
                Extended::Line(line.expect("the arena is made of whole lines"))
            }
            None => Extended::Group(GroupId(entry)),
        }
    }

    #[inline(always)]
    pub(crate) fn adjacency(self, group: GroupId) -> Adjacency {
        Adjacency(self.0.adjacencies[group.index()].load(Acquire))
    }

    /// The member of a multipath adjacency that a flow takes.
    #[inline(always)]
    fn member(self, adjacency: Adjacency, flow_hash: u32) -> Option<GroupId> {
        Some(multipath::choose(self.0.arena.record(adjacency.members()?), flow_hash))
    }

    /// [`FibView::member`] for a loop over multipath adjacencies.
    #[inline(always)]
    pub(crate) fn member_chooser(
        self,
        choose_in_line: impl Fn(&[AtomicU32; LINE], u32) -> Option<GroupId>,
    ) -> impl Fn(Adjacency, u32) -> GroupId {
        let lines = self.0.arena.first_lines();
        #[inline(always)]
        move |adjacency, flow_hash| {
            let line = lines.get(adjacency.0 as u32 as usize / LINE);
            let chosen = line.and_then(|line| choose_in_line(line, flow_hash));
            chosen.or_else(|| self.member(adjacency, flow_hash)).unwrap_or(GroupId::NONE)
        }
    }

    fn path(self, group: GroupId, flow_hash: u32) -> (GroupId, Adjacency) {
        let adjacency = self.adjacency(group);
        self.member(adjacency, flow_hash)
            .map_or((group, adjacency), |member| (member, self.adjacency(member)))
    }
}

/// What an extended entry has for one address. A batch fetches all its lines before it reads any.
#[derive(Clone, Copy)]
pub(crate) enum Extended<'a> {
    Group(GroupId),
    Line(&'a [AtomicU32; LINE]),
}

impl Extended<'_> {
    #[inline(always)]
    pub(crate) fn group(self, address: u32) -> GroupId {
        match self {
            Extended::Group(group) => group,
            Extended::Line(line) => tbl8::find(line, address as u8),
        }
    }
}
