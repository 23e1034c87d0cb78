//! Rewriting: both MAC addresses, the TTL and the header checksum.

use super::{Batch, Kernels, Scalar, bits};
use crate::MacAddr;
use crate::buffer::{BURST, Burst};
use crate::fib::Adjacency;
use crate::simd::Level;

impl Batch {
    /// Rewrites `packets`, all or some of the last [`Batch::next_egress`], to go from `source` to
    /// their next hops, and appends them in order to `out`. Gives the total length of their frames.
    /// Panics if `out` lacks room.
    #[inline]
    pub fn rewrite(&mut self, packets: u64, source: MacAddr, out: &mut Burst) -> u32 {
        match self.simd.level() {
            Level::Scalar => self.rewrite_with(Scalar, packets, source, out),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 | Level::Avx512 => unsafe { self.rewrite_avx2(packets, source, out) },
        }
    }

    #[inline(always)]
    pub(super) fn rewrite_with(
        &mut self,
        kernels: impl Kernels,
        packets: u64,
        source: MacAddr,
        out: &mut Burst,
    ) -> u32 {
        let count = packets.count_ones() as usize;
        assert!(packets & !self.live == 0 && out.len + count <= BURST);
        self.live &= !packets;
        out.only_mbufs = self.only_mbufs & (out.only_mbufs | (out.len == 0));
        out.checksums_verified = false;
        // SAFETY: `packets` were live until just now, and nothing else has them yet.
        unsafe {
            match self.share().map(|share| share.adjacency) {
                Some(adjacency) if count == BURST => {
                    let eights = self.burst.slots.as_chunks::<8>().0;
                    for (eight, leaving) in eights.iter().zip(out.slots.as_chunks_mut().0) {
                        for &slot in eight {
                            kernels.rewrite(&mut *(*slot).frame_start().cast(), adjacency, source);
                        }
                        *leaving = *eight;
                    }
                    out.len = BURST;
                    self.bytes
                }
                Some(adjacency) => self.rewrite_each(kernels, packets, |_| adjacency, source, out),
                None => self.rewrite_each(
                    kernels,
                    packets,
                    |index| self.adjacencies[index],
                    source,
                    out,
                ),
            }
        }
    }

    /// # Safety
    /// The caller owns `packets` and gives them to `out`, which has room for them.
    #[inline(always)]
    unsafe fn rewrite_each(
        &self,
        kernels: impl Kernels,
        packets: u64,
        adjacency_of: impl Fn(usize) -> Adjacency,
        source: MacAddr,
        out: &mut Burst,
    ) -> u32 {
        let (mut len, mut bytes) = (out.len, 0);
        for index in bits(packets) {
            let slot = self.burst.slots[index];
            // SAFETY: see above; and every buffer has 64 bytes after its frame's start.
            unsafe {
                kernels.rewrite(&mut *(*slot).frame_start().cast(), adjacency_of(index), source);
                *out.slots.get_unchecked_mut(len) = slot;
            }
            len += 1;
            bytes += self.lens[index];
        }
        out.len = len;
        bytes
    }
}
