//! Longest-prefix match for a batch, and sorting it by the way out.

use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::kernels::mask_of;
use super::{Batch, Kernels, LANES, Scalar, bits};
use crate::buffer::BURST;
use crate::fib::{self, Adjacency, BEYOND_FRONT, Egress, FAR, FibView};
use crate::simd::{Level, prefetch_many};
use crate::wire::{ethernet, ipv4};

/// Beyond this many next hops it is cheaper to fetch each packet's own and sort by egress.
pub(super) const MAX_SHARES: usize = 6;

/// Up to this many unrouted packets and misses of the front table are looked up one by one.
const FEW: u32 = 8;

/// Packets that have one next hop, and so need nothing of their own fetched.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    pub(super) packets: u64,
    pub(super) adjacency: Adjacency,
}

impl Batch {
    /// Finds the next hop of each live packet, and gives those that are stranded: their egress is
    /// not an interface. `flow_seed` is for [`ipv4::flow_hash`].
    #[inline]
    pub fn lookup(&mut self, fib: FibView<'_>, flow_seed: u32) -> u64 {
        match self.simd.level() {
            Level::Scalar => self.lookup_with(Scalar, fib, flow_seed),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 | Level::Avx512 => unsafe { self.lookup_avx2(fib, flow_seed) },
        }
    }

    /// Some live packets that have one egress, until none is left. Packets for the same
    /// destination are never parted, unless they take different equal-cost paths.
    #[inline]
    pub fn next_egress(&mut self) -> Option<(Egress, u64)> {
        while let Some(share) = self.share() {
            if share.packets & self.live != 0 {
                return Some((share.adjacency.egress(), share.packets & self.live));
            }
            self.share_count -= 1;
        }
        let egress = self.egresses[bits(self.live).next()?];
        let sharing = match self.simd.level() {
            Level::Scalar => Scalar.egress_matches(&self.egresses, egress),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 | Level::Avx512 => unsafe {
                super::avx2::egress_matches(&self.egresses, egress)
            },
        };
        Some((egress, sharing & self.live))
    }

    /// The share whose turn it is.
    #[inline]
    pub(super) fn share(&self) -> Option<Share> {
        self.shares.get(self.share_count.wrapping_sub(1)).copied()
    }

    /// The egress of a packet that [`Batch::lookup`] has found stranded.
    #[inline]
    pub fn egress(&self, index: usize) -> Egress {
        self.egresses[index]
    }

    #[inline(always)]
    pub(super) fn lookup_with(
        &mut self,
        kernels: impl Kernels,
        fib: FibView<'_>,
        flow_seed: u32,
    ) -> u64 {
        let found = self.find_groups(kernels, fib);
        let adjacency_of =
            |group: u8| Adjacency(fib.adjacencies()[usize::from(group)].load(Acquire));
        let (mut rest, mut shared) = (self.live & !found, 0);
        self.share_count = 0;
        for _ in 0..if self.skips_front { 1 } else { MAX_SHARES } {
            let Some(first) = bits(rest).next() else { break };
            let group = self.groups[first];
            let share = Share {
                packets: kernels.group_matches(&self.groups, group) & rest,
                adjacency: adjacency_of(group),
            };
            rest ^= share.packets;
            if share.adjacency.egress().interface().is_some() {
                self.shares[self.share_count] = share;
                self.share_count += 1;
                shared |= share.packets;
            }
        }
        let singles = self.live & !shared;
        self.scattered = self.share_count > 1 || singles != 0;
        if singles == 0 {
            return 0;
        }

        bits(singles & !found)
            .for_each(|index| self.set_adjacency(index, adjacency_of(self.groups[index])));
        for index in bits(kernels.egress_matches(&self.egresses, Egress::MULTIPATH) & singles) {
            let protocol = self.headers(index)[ethernet::HEADER_LEN + ipv4::PROTOCOL_AT];
            let destination = Ipv4Addr::from_bits(self.destinations[index]);
            let hash = ipv4::flow_hash(self.source(index), destination, protocol, flow_seed);
            let member = fib.member(self.adjacencies[index], hash);
            self.set_adjacency(
                index,
                member.map_or(Adjacency::default(), |member| fib.adjacency(member)),
            );
        }
        mask_of(&self.egresses, |egress| egress.interface().is_none()) & singles
    }

    /// Fills `groups`. Gives the packets for which it has gone on and set the hop itself.
    #[inline(always)]
    fn find_groups(&mut self, kernels: impl Kernels, fib: FibView<'_>) -> u64 {
        let ((table, shift), used_front) = (fib.first_table(self.skips_front), !self.skips_front);
        for start in (0..self.count.min(BURST).div_ceil(LANES)).map(|vector| vector * LANES) {
            for index in start..start + LANES {
                // SAFETY: the table has an entry for every address shifted so far.
                let entry =
                    unsafe { table.get_unchecked(self.destinations[index] as usize >> shift) };
                self.groups[index] = entry.load(Acquire);
            }
        }
        if used_front {
            kernels.pick_halves(&mut self.groups, self.odd_networks);
        }
        let beyond = kernels.group_at_least(&self.groups, BEYOND_FRONT) & self.live;
        // Where the front table seldom has the answer, its cache miss comes on top of the near one's.
        self.skips_front = 4 * beyond.count_ones() > self.count as u32;

        // For a few, one loop costs less in mispredicted ends than several loops gain.
        let odd = beyond | kernels.group_matches(&self.groups, 0) & self.live;
        if odd.count_ones() <= FEW {
            for index in bits(odd) {
                self.set_adjacency(
                    index,
                    fib.adjacency(fib.group_beyond_front(self.destinations[index])),
                );
            }
            return odd;
        }
        for index in bits(if used_front { beyond } else { 0 }) {
            self.groups[index] = fib.near()[fib::slot(self.destinations[index])].load(Acquire);
        }
        let far = kernels.group_matches(&self.groups, FAR) & beyond;
        if far != 0 {
            self.look_far(fib, far);
        }
        far
    }

    /// Each level is fetched for all the packets before any of them goes on to the next.
    #[inline(always)]
    fn look_far(&mut self, fib: FibView<'_>, far: u64) {
        let mut cells = [&fib::NO_CELL; BURST];
        for index in bits(far) {
            cells[index] = fib.far_entry(self.destinations[index]);
            prefetch_many(cells[index]);
        }
        let mut entries = [0; BURST];
        for index in bits(far) {
            entries[index] = cells[index].load(Acquire);
            prefetch_many(fib.node(entries[index]).and_then(<[_]>::first).unwrap_or(cells[index]));
        }
        for index in bits(far) {
            cells[index] =
                fib.group_cell(entries[index], self.destinations[index]).unwrap_or(&fib::NO_CELL);
            prefetch_many(cells[index]);
        }
        for index in bits(far) {
            self.set_adjacency(
                index,
                fib.adjacency(fib::far_group(entries[index], cells[index].load(Relaxed))),
            );
        }
    }

    #[inline(always)]
    fn set_adjacency(&mut self, index: usize, adjacency: Adjacency) {
        (self.adjacencies[index], self.egresses[index]) = (adjacency, adjacency.egress());
    }
}
