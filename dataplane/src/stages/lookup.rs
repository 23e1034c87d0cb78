//! Longest-prefix match for a batch: from each destination to an adjacency and an exit.

use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::Acquire;

use super::ipv6::Columns6;
use super::primitives::{Primitives, with_primitives};
use super::{Batch, Exit, Exits, bits};
use crate::buffer::BURST;
use crate::fib::{Adjacency, Egress, Extended, FibView, GroupId, MAX_GROUPS, slot};
use crate::simd::prefetch;
use crate::wire::flow::FlowHash;

/// Loops run over whole steps, which the compiler unrolls. Spare places hold stale addresses.
const STEP: usize = 8;

/// Gives what `tbl24` alone says of a destination.
#[inline(always)]
fn first_level(fib: FibView<'_>) -> impl Fn(u32) -> Adjacency {
    let (tbl24, adjacencies) = (fib.tbl24(), fib.adjacencies());
    move |to| Adjacency(adjacencies[usize::from(tbl24[slot(to)].load(Acquire))].load(Acquire))
}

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
            self.one_network = self.one_network && self.look_up_once(packets, fib, exits);
            if self.one_network {
                return 0;
            }
            match packets & self.ipv6 {
                0 => self.read_tbl24(fib),
                ipv6 => self.read_both_tables(packets ^ ipv6, ipv6, fib),
            }
            self.note_egresses();
            let extended = cpu.equal(&self.egresses, Egress::EXTENDED.0) & packets;
            if extended != 0 {
                self.read_extended(extended, fib);
                self.note_egresses();
            }
            let multipath = cpu.equal(&self.egresses, Egress::MULTIPATH.0) & packets;
            if multipath != 0 {
                self.choose_paths(cpu, multipath, fib, flow_hash);
                self.note_egresses();
            }
            self.sort_by_exit(cpu, packets, exits)
        })
    }

    /// For packets of one /24. Gives false, having done nothing, unless they share a way out.
    #[inline(always)]
    fn look_up_once(&mut self, packets: u64, fib: FibView<'_>, exits: &Exits) -> bool {
        let adjacency = first_level(fib)(self.destinations[0]);
        let (egress, exit) = (adjacency.egress().0, exits.reader()(adjacency).exit);
        if egress < Egress::FIRST_INTERFACE || exit == Exit::NONE {
            return false;
        }
        (self.adjacencies, self.egresses) = ([adjacency; BURST], [egress; BURST]);
        (self.by_exit[0], self.exits_left) = ((Exit(exit), packets), 1);
        true
    }

    #[inline(always)]
    fn note_egresses(&mut self) {
        self.egresses = self.adjacencies.map(|adjacency| adjacency.egress().0);
    }

    #[inline(always)]
    fn read_tbl24(&mut self, fib: FibView<'_>) {
        let adjacency_of = first_level(fib);
        for step in 0..self.count.min(BURST).div_ceil(STEP) {
            for index in step * STEP..(step + 1) * STEP {
                self.adjacencies[index] = adjacency_of(self.destinations[index]);
            }
        }
    }

    #[inline(always)]
    fn read_both_tables(&mut self, ipv4: u64, ipv6: u64, fib: FibView<'_>) {
        let Columns6 { lookup, destination_highs, destination_lows, .. } = &mut self.columns6;
        let groups = lookup.groups(fib, destination_highs, destination_lows, ipv6);
        let (adjacency_of, adjacencies) = (first_level(fib), fib.adjacencies());
        for (adjacency, group) in self.adjacencies.iter_mut().zip(groups) {
            *adjacency = Adjacency(adjacencies[group.index() % MAX_GROUPS].load(Acquire));
        }
        bits(ipv4)
            .for_each(|index| self.adjacencies[index] = adjacency_of(self.destinations[index]));
    }

    /// The `tbl8` lines of all the packets are fetched before any is read.
    #[inline(always)]
    fn read_extended(&mut self, packets: u64, fib: FibView<'_>) {
        let (mut lines, adjacencies) = ([None; BURST], fib.adjacencies());
        for index in bits(packets) {
            match fib.extended(self.destinations[index]) {
                Extended::Group(group) => self.adjacencies[index] = fib.adjacency(group),
                Extended::Line(line) => {
                    prefetch(line);
                    lines[index] = Some(line);
                }
            }
        }
        for (index, line) in bits(packets).filter_map(|index| Some((index, lines[index]?))) {
            let group = Extended::Line(line).group(self.destinations[index]);
            self.adjacencies[index] = Adjacency(adjacencies[group.index()].load(Acquire));
        }
    }

    #[inline(always)]
    fn choose_paths(
        &mut self,
        cpu: impl Primitives,
        packets: u64,
        fib: FibView<'_>,
        flow_hash: FlowHash,
    ) {
        let hashes = self.flow_hashes(packets, flow_hash);
        let choose = fib.member_chooser(
            #[inline(always)]
            move |record, hash| cpu.choose_member(record, hash),
        );
        let (mut groups, adjacencies) = ([GroupId::NONE; BURST], fib.adjacencies());
        for index in bits(packets) {
            groups[index] = choose(self.adjacencies[index], hashes[index]);
        }
        // In one loop each packet would wait for two cache misses, and few would overlap.
        for index in bits(packets) {
            self.adjacencies[index] = Adjacency(adjacencies[groups[index].index()].load(Acquire));
        }
    }

    /// Gives the packets that have no exit.
    #[inline(always)]
    fn sort_by_exit(&mut self, cpu: impl Primitives, mut packets: u64, exits: &Exits) -> u64 {
        // Egresses tell exits apart, unless VLANs share a port.
        let mut keys = self.egresses;
        let (link, mut count) = (exits.reader(), 0);
        let mut no_exit = cpu.below(&keys, Egress::FIRST_INTERFACE) & packets;
        packets ^= no_exit;
        if exits.has_vlans {
            keys = self.adjacencies.map(|adjacency| link(adjacency).sort_key);
        }
        while let Some(first) = bits(packets).next() {
            let (exit, alike) =
                (link(self.adjacencies[first]).exit, cpu.equal(&keys, keys[first]) & packets);
            packets ^= alike;
            no_exit |= if exit == Exit::NONE { alike } else { 0 };
            self.by_exit[count % BURST] = (Exit(exit), alike);
            count += 1;
        }
        self.exits_left = count;
        no_exit
    }

    /// What the lookup found for a packet. It is still known after the packet has been rewritten.
    #[inline]
    pub fn egress(&self, index: usize) -> Egress {
        Egress(self.egresses[index])
    }

    /// For a packet whose egress is [`Egress::UNRESOLVED`], the interface that it is to leave by.
    #[inline]
    pub fn unresolved_on(&self, index: usize) -> crate::InterfaceId {
        self.adjacencies[index].unresolved_on()
    }

    /// The live packets for which the lookup found `egress`.
    #[inline]
    pub fn with_egress(&self, egress: Egress) -> u64 {
        with_primitives!(self.simd, |cpu| cpu.equal(&self.egresses, egress.0)) & self.live
    }

    /// Whether all the packets are for one /24, as in a bulk transfer, and so need one lookup.
    #[inline]
    pub fn is_for_one_network(&self) -> bool {
        self.one_network
    }

    /// The live packets of some exit, until none is left. Those without one must have been taken.
    #[inline]
    pub fn next_exit(&mut self) -> Option<(Exit, u64)> {
        while let Some(&(exit, packets)) = self.by_exit.get(self.exits_left.wrapping_sub(1)) {
            if packets & self.live != 0 {
                return Some((exit, packets & self.live));
            }
            self.exits_left -= 1;
        }
        None
    }

    /// Starts fetching what the lookup will read first.
    #[inline]
    pub fn prefetch_routes(&mut self, fib: FibView<'_>) {
        let tbl24 = fib.tbl24();
        if self.ipv6 != 0 {
            bits(self.live & !self.ipv6)
                .for_each(|index| prefetch(&tbl24[slot(self.destinations[index])]));
            self.prefetch_routes6(fib);
        } else if !self.one_network {
            self.destinations[..self.count].iter().for_each(|to| prefetch(&tbl24[slot(*to)]));
        }
    }

    #[inline(never)]
    fn prefetch_routes6(&mut self, fib: FibView<'_>) {
        let Columns6 { lookup, destination_highs, .. } = &mut self.columns6;
        lookup.prefetch(fib, destination_highs, self.ipv6);
    }

    /// Has [`Batch::rewrite`] do the `next` batch's [`Batch::prefetch_routes`], one for each packet.
    /// Many at once would stall the CPU until the first had arrived.
    #[inline]
    pub fn prefetch_routes_of(&mut self, next: &mut Batch, fib: FibView<'_>) {
        self.prefetches = !next.one_network && next.live & !next.ipv6 != 0;
        if self.prefetches {
            let start = fib.tbl24().as_ptr();
            with_primitives!(self.simd, |_cpu| {
                self.next_routes = next.destinations.map(|to| start.wrapping_add(slot(to)).addr());
                bits(next.ipv6).for_each(|index| self.next_routes[index] = start.addr());
                bits(next.live & !self.live).for_each(|index| self.prefetch_next_route(index));
            });
        }
        if next.ipv6 != 0 {
            next.prefetch_routes6(fib);
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_next_route(&self, index: usize) {
        prefetch(std::ptr::without_provenance::<u16>(self.next_routes[index]));
    }

    /// Stands in for [`Batch::validate`] where the lookup is measured without packets.
    #[doc(hidden)]
    #[inline]
    pub fn set_destinations(&mut self, addresses: &[Ipv4Addr; BURST], fib: FibView<'_>) {
        self.input();
        (self.destinations, self.count) = (addresses.map(Ipv4Addr::to_bits), BURST);
        (self.one_network, self.ipv6) = (false, 0);
        self.prefetch_routes(fib);
    }
}
