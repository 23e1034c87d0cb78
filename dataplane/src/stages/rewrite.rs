//! Rewriting: both MAC addresses, the tag, and the TTL and header checksum or the hop limit.

use super::primitives::{Primitives, with_primitives};
use super::{Batch, Exit, Exits, TAG_LEN, bits};
use crate::buffer::{BURST, Burst};

impl Batch {
    /// Makes room for a tag, or takes it away, in those of `packets` that came otherwise than they
    /// leave by `exit`. Gives any whose buffer does not allow that, which are left as they were.
    #[inline]
    pub fn retag(&mut self, packets: u64, exit: Exit) -> u64 {
        match packets & if exit.is_tagged() { !self.tagged } else { self.tagged } {
            0 => 0,
            changing => self.resize(changing, exit.is_tagged()),
        }
    }

    fn resize(&mut self, packets: u64, grow: bool) -> u64 {
        let mut refused = 0;
        for index in bits(packets) {
            let packet = self.packet_mut(index);
            let done = if grow { packet.push(TAG_LEN) } else { packet.pull(TAG_LEN) };
            (self.frames[index], self.lens[index]) = (packet.start(), packet.frame().len() as u32);
            refused |= u64::from(!done) << index;
        }
        self.tagged ^= packets ^ refused;
        self.one_network = false;
        refused
    }

    /// Rewrites `packets`, which are of `exit` and have been through [`Batch::retag`], and appends
    /// them in order to `out`. Gives the total length of their frames. Panics if `out` lacks room.
    #[inline]
    pub fn rewrite(&mut self, packets: u64, exit: Exit, exits: &Exits, out: &mut Burst) -> u32 {
        if self.ipv6 != 0 {
            return with_primitives!(self.simd, |cpu| match exit.is_tagged() {
                true => self.rewrite_as::<true, true>(cpu, packets, exits, out),
                false => self.rewrite_as::<false, true>(cpu, packets, exits, out),
            });
        }
        with_primitives!(self.simd, |cpu| match exit.is_tagged() {
            true => self.rewrite_as::<true, false>(cpu, packets, exits, out),
            false => self.rewrite_as::<false, false>(cpu, packets, exits, out),
        })
    }

    #[inline(always)]
    fn rewrite_as<const TAGGED: bool, const ANY_IPV6: bool>(
        &mut self,
        cpu: impl Primitives,
        packets: u64,
        exits: &Exits,
        out: &mut Burst,
    ) -> u32 {
        let (count, link) = (packets.count_ones() as usize, exits.reader());
        assert!(packets & !self.live == 0 && out.len + count <= BURST);
        self.live &= !packets;
        out.only_mbufs = self.only_mbufs & (out.only_mbufs | (out.len == 0));
        out.checksums_verified = false;
        let slots = &self.burst.slots;
        // SAFETY: it is called for `packets`, which were live until just now and which nothing else
        // has yet. Every buffer has 64 bytes after its frame's start.
        let frame = |index: usize| unsafe { &mut *self.frames[index].cast() };
        // Without a tag, all of them are for one interface.
        let first = self.adjacencies[packets.trailing_zeros() as usize % BURST];
        let shared = *link(first);
        if !ANY_IPV6 && self.one_network && count == BURST {
            for eight in 0..BURST / 8 {
                (8 * eight..8 * eight + 8)
                    .for_each(|index| cpu.rewrite::<TAGGED>(frame(index), &shared, first, false));
            }
            (out.slots, out.len) = (*slots, BURST);
            return self.bytes;
        }
        let (mut len, mut bytes, prefetches, ipv6) = (out.len, 0, self.prefetches, self.ipv6);
        for index in bits(packets) {
            if prefetches {
                self.prefetch_next_route(index);
            }
            let (slot, adjacency) = (slots[index], self.adjacencies[index]);
            cpu.rewrite::<TAGGED>(
                frame(index),
                if TAGGED { link(adjacency) } else { &shared },
                adjacency,
                ANY_IPV6 && ipv6 >> index & 1 != 0,
            );
            // SAFETY: the room was checked above.
            unsafe { *out.slots.get_unchecked_mut(len) = slot };
            len += 1;
            bytes += self.lens[index];
        }
        out.len = len;
        bytes
    }
}
