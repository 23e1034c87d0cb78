//! Validation: sorts a burst into usual packets, which need only a lookup and a rewrite, and the
//! rest, which the caller examines one by one.
//!
//! A usual packet is IPv4 on Ethernet II for our MAC address. It has no options, a correct checksum
//! and lengths (RFC 1812 5.2.2), no padding beyond Ethernet's minimum, a TTL above 1 (5.3.1), and
//! two addresses that hosts can have, the source not being one of ours (5.3.7). A checksum of 0xffff,
//! which no sender should compute (RFC 1624), also counts as unusual.

use std::net::Ipv4Addr;
use std::ops::Range;

use super::{Batch, OwnAddresses};
use crate::buffer::BURST;
use crate::fib::FibView;
use crate::simd::{Level, prefetch, prefetch_many};
use crate::wire::{ethernet, ipv4};
use crate::{MacAddr, checksum, is_martian};

const CHECKSUM_AT: usize = ethernet::HEADER_LEN + ipv4::CHECKSUM_AT;
const TTL_AT: usize = ethernet::HEADER_LEN + ipv4::TTL_AT;
const SOURCE_AT: usize = ethernet::HEADER_LEN + ipv4::SOURCE_AT;
pub(super) const DESTINATION_AT: usize = ethernet::HEADER_LEN + ipv4::DESTINATION_AT;
const HEADERS_LEN: usize = ethernet::HEADER_LEN + ipv4::MIN_HEADER_LEN;

impl Batch {
    /// Takes the packets of [`Batch::input`], and gives those that are not usual. It also starts
    /// fetching what [`Batch::lookup`] will read from `fib`.
    #[inline]
    pub fn validate(&mut self, mac: MacAddr, own: &OwnAddresses, fib: FibView<'_>) -> u64 {
        self.count = std::mem::take(&mut self.input().len);
        self.live = u64::MAX.unbounded_shr((BURST - self.count) as u32);
        self.only_mbufs = self.burst.only_mbufs;
        let exceptions = match self.simd.level() {
            Level::Scalar => self.validate_scalar(mac, own, fib),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            Level::Avx2 => unsafe { self.validate_avx2(mac, own, fib) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Level::Avx512 => unsafe { self.validate_avx512(mac, own, fib) },
        };
        exceptions & self.live
    }

    fn validate_scalar(&mut self, mac: MacAddr, own: &OwnAddresses, fib: FibView<'_>) -> u64 {
        let mut exceptions = 0;
        for index in 0..self.count {
            self.describe(index);
            self.fetch_routes(index..index + 1, fib);
            let (headers, len) = (self.headers(index), self.lens[index] as usize);
            let usual = is_usual(headers, len, mac)
                && (self.burst.checksums_verified
                    || checksum::sum(&headers[ethernet::HEADER_LEN..]) == 0xffff)
                && !own.contains(self.source(index));
            exceptions |= u64::from(!usual) << index;
        }
        let lens = &self.lens[..self.count];
        (self.bytes, self.longest) = (lens.iter().sum(), lens.iter().copied().fold(0, u32::max));
        exceptions
    }

    /// Makes the packets a whole number of vectors by repeating the first. Gives how many it adds.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn pad(&mut self, lanes: usize) -> u32 {
        let (padding, first) = (self.count.wrapping_neg() % lanes, self.burst.slots[0]);
        if padding != 0 {
            self.burst.slots[self.count..][..padding].fill(first);
        }
        padding as u32
    }

    /// Of the `suspects` that a filter could not clear, those whose source really is ours.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn spoofed(&self, suspects: u64, own: &OwnAddresses) -> u64 {
        let verdicts = super::bits(suspects & self.live)
            .map(|index| u64::from(own.contains(self.source(index))) << index);
        verdicts.fold(0, |mask, verdict| mask | verdict)
    }

    /// Starts fetching the FIB entries of some described packets, for [`Batch::lookup`].
    #[inline(always)]
    pub(super) fn fetch_routes(&self, packets: Range<usize>, fib: FibView<'_>) {
        let (table, shift) = fib.first_table(self.skips_front);
        let entries = self.destinations[packets].iter().map(|destination| {
            // SAFETY: it is a reference. Left alone, the compiler picks the addresses out of the
            // vector that it has stored, which is slower than loading them.
            table
                .as_ptr()
                .wrapping_add(unsafe { std::ptr::read_volatile(destination) } as usize >> shift)
        });
        if self.scattered { entries.for_each(prefetch_many) } else { entries.for_each(prefetch) }
    }

    /// Fills a live packet's places in `lens`, `destinations` and `odd_networks`.
    #[inline]
    pub(super) fn describe(&mut self, index: usize) {
        let destination = u32::from_be_bytes(four_at(self.headers(index), DESTINATION_AT));
        self.lens[index] = self.packet(index).frame().len() as u32;
        self.destinations[index] = destination;
        self.odd_networks =
            self.odd_networks & !(1 << index) | u64::from(destination >> 8 & 1) << index;
    }

    /// Of a live packet. Beyond the frame's length the bytes are stale.
    #[inline(always)]
    pub(super) fn headers(&self, index: usize) -> &[u8; HEADERS_LEN] {
        // SAFETY: every buffer has 64 bytes after its frame's start, however short the frame.
        unsafe { &*self.packet(index).start().cast() }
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
        & (headers[CHECKSUM_AT..][..2] != [0xff; 2])
        & !is_martian(four_at(headers, SOURCE_AT).into())
        & !is_martian(four_at(headers, DESTINATION_AT).into())
}

/// Ones' complement has two zeroes, and the rewrite is shorter for knowing only one.
#[inline]
pub(super) fn prefer_plus_zero(frame: &mut [u8]) {
    if let Some(checksum @ [0xff, 0xff]) = frame.get_mut(CHECKSUM_AT..CHECKSUM_AT + 2) {
        checksum.fill(0);
    }
}
