//! Validation: sorts a burst into usual packets, which need only a lookup and a rewrite, and the
//! rest, which the caller examines one by one.
//!
//! A usual packet is IPv4 on Ethernet II for our MAC address. It has no options, a correct checksum
//! and lengths (RFC 1812 5.2.2), no padding beyond Ethernet's minimum, a TTL above 1 (5.3.1), and
//! two addresses that hosts can have, the source not being one of ours (5.3.7).

use std::net::Ipv4Addr;

use super::{Batch, LANES, NO_FRAME, OwnAddresses};
use crate::buffer::BURST;
use crate::fib::FibView;
use crate::simd::{Level, prefetch};
use crate::wire::{ethernet, ipv4};
use crate::{MacAddr, checksum, is_martian};

pub(super) const TTL_AT: usize = ethernet::HEADER_LEN + ipv4::TTL_AT;
const SOURCE_AT: usize = ethernet::HEADER_LEN + ipv4::SOURCE_AT;
const DESTINATION_AT: usize = ethernet::HEADER_LEN + ipv4::DESTINATION_AT;
const HEADERS_LEN: usize = ethernet::HEADER_LEN + ipv4::MIN_HEADER_LEN;

impl Batch {
    /// Takes the packets of [`Batch::input`], and gives those that are not usual. It also starts
    /// fetching what [`Batch::lookup`] will read from `fib`.
    #[inline]
    pub fn validate(&mut self, mac: MacAddr, own: &OwnAddresses, fib: FibView<'_>) -> u64 {
        self.count = std::mem::take(&mut self.input().len);
        self.live = u64::MAX.unbounded_shr((BURST - self.count) as u32);
        self.only_mbufs = self.burst.only_mbufs;
        let unusual = match self.simd.level() {
            Level::Scalar => self.validate_scalar(mac, own, fib),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 => unsafe { self.validate_avx2(mac, own, fib) },
        };
        unusual & self.live
    }

    fn validate_scalar(&mut self, mac: MacAddr, own: &OwnAddresses, fib: FibView<'_>) -> u64 {
        self.gather(fib);
        let mut unusual = 0;
        for index in 0..self.count {
            self.prepare_one(index);
            let (headers, len) = (self.headers(index), self.lens[index] as usize);
            let usual = is_usual(headers, len, mac)
                && (self.burst.checksums_verified
                    || checksum::sum(&headers[ethernet::HEADER_LEN..]) == 0xffff)
                && !own.contains(self.source(index));
            unusual |= u64::from(!usual) << index;
        }
        let lens = &self.lens[..self.count];
        (self.bytes, self.longest) = (lens.iter().sum(), lens.iter().copied().fold(0, u32::max));
        unusual
    }

    /// Fills `frames`, `lens` and `destinations`, up to a whole number of vectors. This is the
    /// first touch of each frame, and nothing waits on it, so the cache misses overlap.
    #[inline(always)]
    pub(super) fn gather(&mut self, fib: FibView<'_>) {
        let (near, count) = (fib.near(), self.count.min(BURST));
        for index in 0..count {
            let destination = self.gather_one(index);
            prefetch(&near[destination.swap_bytes() as usize >> 8]);
        }
        for index in count..count.next_multiple_of(LANES).min(BURST) {
            self.frames[index] = NO_FRAME.as_ptr().cast_mut();
            self.lens[index] = 0;
        }
    }

    /// For a live packet. Gives its entry in `destinations`.
    #[inline(always)]
    pub(super) fn gather_one(&mut self, index: usize) -> u32 {
        // SAFETY: a live slot is a descriptor that the batch owns.
        let descriptor = unsafe { &*self.burst.slots[index] };
        let frame = descriptor.buffer.wrapping_add(descriptor.start.into());
        let len = descriptor.len.into();
        // SAFETY: every buffer has 64 bytes after its frame's start, however short the frame.
        let destination = u32::from_le_bytes(unsafe { *frame.add(DESTINATION_AT).cast() });
        (self.frames[index], self.lens[index], self.destinations[index]) =
            (frame, len, destination);
        destination
    }

    /// Fills `places` and `ttl_words` for a gathered packet.
    #[inline]
    pub(super) fn prepare_one(&mut self, index: usize) {
        self.places[index] = self.destinations[index].swap_bytes() >> 8;
        self.ttl_words[index] = aged(u32::from_le_bytes(four_at(self.headers(index), TTL_AT)));
    }

    /// For a gathered packet that is still live. Beyond the frame's length the bytes are stale.
    #[inline(always)]
    pub(super) fn headers(&self, index: usize) -> &[u8; HEADERS_LEN] {
        // SAFETY: the batch owns the buffer, which has 64 bytes after the frame's start.
        unsafe { &*self.frames[index].cast() }
    }

    #[inline(always)]
    pub(super) fn source(&self, index: usize) -> Ipv4Addr {
        four_at(self.headers(index), SOURCE_AT).into()
    }
}

#[inline(always)]
fn four_at(headers: &[u8; HEADERS_LEN], at: usize) -> [u8; 4] {
    std::array::from_fn(|offset| headers[at + offset])
}

#[inline]
fn is_usual(headers: &[u8; HEADERS_LEN], len: usize, mac: MacAddr) -> bool {
    let [version, _, total @ ..] = four_at(headers, ethernet::HEADER_LEN);
    let needed = ethernet::HEADER_LEN + usize::from(u16::from_be_bytes(total));
    (headers[..6] == mac.0)
        & (headers[12..14] == ethernet::TYPE_IPV4.to_be_bytes())
        & (version == 0x45)
        & (needed >= HEADERS_LEN)
        & (needed..=needed.max(ethernet::MIN_FRAME_LEN)).contains(&len)
        & (headers[TTL_AT] > 1)
        & !is_martian(four_at(headers, SOURCE_AT).into())
        & !is_martian(four_at(headers, DESTINATION_AT).into())
}

/// Takes one from the TTL and updates the checksum by RFC 1624, which never gives 0xffff. Read as
/// little-endian, the checksum is the top half and rises by one, with end-around carry.
#[inline]
fn aged(ttl_word: u32) -> u32 {
    ttl_word.wrapping_add(0xffff).wrapping_add(u32::from(ttl_word >= 0xfffe_0000) << 16)
}
