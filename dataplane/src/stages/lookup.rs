//! Longest-prefix match for a batch, and sorting it by the way out.

use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::Acquire;

use super::{Batch, LANES, bits, scalar_matches};
use crate::buffer::BURST;
use crate::fib::{Egress, FAR, FibView, Hop, NEAR_LEN};
use crate::simd::{Level, prefetch};
use crate::wire::{ethernet, ipv4};

impl Batch {
    /// Finds the next hop of each live packet. `flow_seed` is for [`ipv4::flow_hash`].
    #[inline]
    pub fn lookup(&mut self, fib: FibView<'_>, flow_seed: u32) {
        match self.simd.level() {
            Level::Scalar => self.lookup_with(fib, flow_seed, scalar_matches, scalar_matches),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 => unsafe { self.lookup_avx2(fib, flow_seed) },
        }
    }

    /// The egress of the first live packet, and all the live packets that share it.
    #[inline]
    pub fn next_egress(&self) -> Option<(Egress, u64)> {
        let first = bits(self.live).next()?;
        if let Some(hop) = self.common_hop {
            return Some((hop.egress(), self.live));
        }
        let egress = self.egresses[first];
        let sharing = match self.simd.level() {
            Level::Scalar => scalar_matches(&self.egresses, egress),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 => unsafe { super::avx2::egress_matches(&self.egresses, egress) },
        };
        Some((egress, sharing & self.live))
    }

    #[inline(always)]
    pub(super) fn lookup_with(
        &mut self,
        fib: FibView<'_>,
        flow_seed: u32,
        group_matches: impl Fn(&[u8; BURST], u8) -> u64,
        egress_matches: impl Fn(&[Egress; BURST], Egress) -> u64,
    ) {
        let Some(first) = bits(self.live).next() else { return };
        let (near, hops) = (fib.near(), fib.hops());
        let vectors = self.count.min(BURST).div_ceil(LANES);
        for start in (0..vectors).map(|vector| vector * LANES) {
            for index in start..start + LANES {
                let place = self.places[index] as usize;
                // SAFETY: a place is the top 24 bits of an address.
                unsafe { std::hint::assert_unchecked(place < NEAR_LEN) };
                self.near_groups[index] = near[place].load(Acquire);
            }
        }

        let group = self.near_groups[first];
        let hop = Hop(hops[usize::from(group)].load(Acquire));
        let shared = self.live & !group_matches(&self.near_groups, group) == 0;
        let decided = group != FAR && hop.egress() != Egress::MULTIPATH;
        self.common_hop = (shared && decided).then_some(hop);
        if self.common_hop.is_some() {
            return;
        }

        for start in (0..vectors).map(|vector| vector * LANES) {
            for index in start..start + LANES {
                self.set_hop(index, Hop(hops[usize::from(self.near_groups[index])].load(Acquire)));
            }
        }
        let far = group_matches(&self.near_groups, FAR) & self.live;
        if far != 0 {
            self.look_far(fib, far);
        }
        for index in bits(egress_matches(&self.egresses, Egress::MULTIPATH) & self.live) {
            let protocol = self.headers(index)[ethernet::HEADER_LEN + ipv4::PROTOCOL_AT];
            let destination = Ipv4Addr::from_bits(self.destination(index));
            let hash = ipv4::flow_hash(self.source(index), destination, protocol, flow_seed);
            let member = fib.member(self.hops[index], hash);
            self.set_hop(index, member.map_or(Hop::default(), |member| fib.hop(member)));
        }
    }

    /// Each level is fetched for all the packets before any of them goes on to the next.
    #[inline(always)]
    fn look_far(&mut self, fib: FibView<'_>, far: u64) {
        let mut entries = [0; BURST];
        for index in bits(far) {
            entries[index] = fib.far_entry(self.destination(index)).load(Acquire);
        }
        for index in bits(far) {
            if let Some([start, ..]) = fib.node(entries[index]) {
                prefetch(start);
            }
        }
        for index in bits(far) {
            self.set_hop(index, fib.hop(fib.far_group(entries[index], self.destination(index))));
        }
    }

    #[inline(always)]
    fn destination(&self, index: usize) -> u32 {
        self.destinations[index].swap_bytes()
    }

    #[inline(always)]
    fn set_hop(&mut self, index: usize, hop: Hop) {
        (self.hops[index], self.egresses[index]) = (hop, hop.egress());
    }
}
