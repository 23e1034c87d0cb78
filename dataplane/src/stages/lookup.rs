//! Longest-prefix match for a batch: from each destination to an adjacency and an exit.

use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::Acquire;

use super::primitives::{Primitives, with_primitives};
use super::{Batch, Exit, Exits, bits};
use crate::buffer::BURST;
use crate::fib::{Adjacency, Egress, Extended, FibView, GroupId};
use crate::simd::prefetch;
use crate::wire::flow::FlowHash;

/// Loops run over whole steps, which the compiler unrolls. Spare places hold stale addresses.
const STEP: usize = 8;

impl Batch {
    /// Finds the adjacency of each of `packets`, and gives those that have no exit.
    #[inline]
    pub fn lookup(
        &mut self,
        packets: u64,
        fib: FibView<'_>,
        exits: &Exits,
        flow_hash: FlowHash,
    ) -> u64 {
        with_primitives!(self.simd, |cpu| {
            self.read_tbl24(cpu, packets, fib, exits);
            let extended = cpu.equal(&self.exits, Exit::EXTENDED) & packets;
            if extended != 0 {
                self.read_extended(extended, fib, exits);
            }
            let multipath = cpu.equal(&self.exits, Exit::MULTIPATH) & packets;
            if multipath != 0 {
                self.choose_paths(multipath, fib, exits, flow_hash);
            }
            self.one_adjacency &= extended | multipath == 0;
            cpu.equal(&self.exits, Exit::NONE) & packets
        })
    }

    #[inline(always)]
    fn read_tbl24(&mut self, cpu: impl Primitives, packets: u64, fib: FibView<'_>, exits: &Exits) {
        let (steps, link) = (self.count.min(BURST).div_ceil(STEP), exits.reader());
        let places = |step| step * STEP..(step + 1) * STEP;
        // A loop that does nothing else has the most cache misses under way.
        let mut entries = [0; BURST];
        for step in 0..steps {
            for index in places(step) {
                entries[index] = fib.tbl24(self.destinations[index]).load(Acquire);
            }
        }
        // Behind a default route, or during a bulk transfer, whole bursts go one way.
        self.one_adjacency = packets & !cpu.equal(&entries, entries[0]) == 0;
        if self.one_adjacency {
            let adjacency = fib.direct_adjacency(entries[0]);
            (self.adjacencies, self.exits) = ([adjacency; BURST], [link(adjacency).exit; BURST]);
            return;
        }
        for step in 0..steps {
            for index in places(step) {
                let adjacency = fib.direct_adjacency(entries[index]);
                (self.adjacencies[index], self.exits[index]) = (adjacency, link(adjacency).exit);
            }
        }
    }

    /// Each level is fetched for all the packets before any of them goes on to the next.
    #[inline(always)]
    fn read_extended(&mut self, packets: u64, fib: FibView<'_>, exits: &Exits) {
        bits(packets).for_each(|index| prefetch(fib.extended_entry(self.destinations[index])));
        let (mut found, link) = ([Extended::Group(GroupId::NONE); BURST], exits.reader());
        for index in bits(packets) {
            found[index] = fib.extended(self.destinations[index]);
            if let Extended::Line(line) = found[index] {
                prefetch(line);
            }
        }
        for index in bits(packets) {
            let adjacency = fib.adjacency(found[index].group(self.destinations[index]));
            (self.adjacencies[index], self.exits[index]) = (adjacency, link(adjacency).exit);
        }
    }

    #[inline(always)]
    fn choose_paths(&mut self, packets: u64, fib: FibView<'_>, exits: &Exits, flow_hash: FlowHash) {
        let (hashes, link) = (self.flow_hashes(packets, flow_hash), exits.reader());
        for index in bits(packets) {
            let member = fib.member(self.adjacencies[index], hashes[index]);
            let adjacency = member.map_or(Adjacency::default(), |member| fib.adjacency(member));
            (self.adjacencies[index], self.exits[index]) = (adjacency, link(adjacency).exit);
        }
    }

    /// What the lookup found for a packet. It is still known after the packet has been rewritten.
    #[inline]
    pub fn egress(&self, index: usize) -> Egress {
        self.adjacencies[index].egress()
    }

    /// Whether the last lookup sent all packets to one neighbour.
    #[inline]
    pub fn has_one_adjacency(&self) -> bool {
        self.one_adjacency
    }

    /// The live packets of some exit, until none is left. Those without one must have been taken.
    #[inline]
    pub fn next_exit(&self) -> Option<(Exit, u64)> {
        let exit = self.exits[bits(self.live).next()?];
        if self.one_adjacency {
            return Some((Exit(exit), self.live));
        }
        Some((
            Exit(exit),
            with_primitives!(self.simd, |cpu| cpu.equal(&self.exits, exit)) & self.live,
        ))
    }

    /// Starts fetching what the lookup will read first for some validated packets.
    #[inline(always)]
    pub(super) fn prefetch_routes(&self, packets: std::ops::Range<usize>, fib: FibView<'_>) {
        for destination in &self.destinations[packets] {
            // SAFETY: it is a reference. Left alone, the compiler picks the addresses out of the
            // vector that it has stored, which is slower than loading them.
            prefetch(fib.tbl24(unsafe { std::ptr::read_volatile(destination) }));
        }
    }

    /// Stands in for [`Batch::validate`] where the lookup is measured without packets.
    #[doc(hidden)]
    #[inline]
    pub fn set_destinations(&mut self, addresses: &[Ipv4Addr; BURST], fib: FibView<'_>) {
        self.input();
        (self.destinations, self.count) = (addresses.map(Ipv4Addr::to_bits), BURST);
        self.prefetch_routes(0..BURST, fib);
    }
}
