//! Rewriting: both MAC addresses, the TTL and the header checksum, in three stores a packet.

use super::validate::TTL_AT;
use super::{Batch, bits};
use crate::MacAddr;
use crate::buffer::{BURST, Burst};
use crate::fib::Hop;
use crate::simd::Level;
use crate::wire::ethernet;

impl Batch {
    /// Rewrites the looked-up `packets` to go from `source` to their next hops, and appends them
    /// in order to `out`. Gives the total length of their frames. Panics if `out` lacks room.
    #[inline]
    pub fn rewrite(&mut self, packets: u64, source: MacAddr, out: &mut Burst) -> u32 {
        match self.simd.level() {
            Level::Scalar => self.rewrite_any(packets, source, out),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 => unsafe { self.rewrite_avx2(packets, source, out) },
        }
    }

    #[inline(always)]
    pub(super) fn rewrite_any(&mut self, packets: u64, source: MacAddr, out: &mut Burst) -> u32 {
        let count = packets.count_ones() as usize;
        assert!(packets & !self.live == 0 && out.len + count <= BURST);
        self.live &= !packets;
        out.only_mbufs = self.only_mbufs & (out.only_mbufs | (out.len == 0));
        out.checksums_verified = false;
        let mut link = [0; 8];
        link[..6].copy_from_slice(&source.0);
        link[6..].copy_from_slice(&ethernet::TYPE_IPV4.to_be_bytes());

        match self.common_hop {
            Some(hop) if count == self.count && out.len == 0 => {
                (0..count).for_each(|index| self.rewrite_one(index, hop, link));
                (out.slots, out.len) = (self.burst.slots, count);
                self.bytes
            }
            Some(hop) => self.rewrite_each(packets, |_| hop, link, out),
            None => self.rewrite_each(packets, |index| self.hops[index], link, out),
        }
    }

    #[inline(always)]
    fn rewrite_each(
        &self,
        packets: u64,
        hop_of: impl Fn(usize) -> Hop,
        link: [u8; 8],
        out: &mut Burst,
    ) -> u32 {
        let (mut len, mut bytes) = (out.len, 0);
        for index in bits(packets) {
            self.rewrite_one(index, hop_of(index), link);
            // SAFETY: the caller has checked that all of `packets` fit.
            unsafe { *out.slots.get_unchecked_mut(len) = self.burst.slots[index] };
            len += 1;
            bytes += self.lens[index];
        }
        out.len = len;
        bytes
    }

    /// `link` is the source address and the EtherType.
    #[inline(always)]
    fn rewrite_one(&self, index: usize, hop: Hop, link: [u8; 8]) {
        let (frame, ttl_word) = (self.frames[index], self.ttl_words[index]);
        // SAFETY: the packet is ours until the caller returns, and all three stores lie within the
        // 64 bytes that every buffer has. The second covers the hop's last two bytes.
        unsafe {
            *frame.cast() = hop.0.to_le_bytes();
            *frame.add(6).cast() = link;
            *frame.add(TTL_AT).cast() = ttl_word.to_le_bytes();
        }
    }
}
