//! Validation of a batch's IPv6 packets, and the fields that the later stages need of them.
//!
//! A plain IPv6 packet has a payload that fills its frame, a hop limit above 1, and two addresses
//! that may leave their link (RFC 4291 2.5), the source not being one of ours. Its extension headers
//! are not read (RFC 8200 4, RFC 9673). Addresses in `::/32` or from `fe80::` up are exceptions, of
//! which the caller puts back the few that may be forwarded.

use std::net::Ipv6Addr;
use std::ops::RangeInclusive;

use super::{Batch, Column, OwnAddresses, bits};
use crate::Simd;
use crate::buffer::BURST;
use crate::fib::Lookup6;
use crate::simd::Level;
use crate::wire::{ethernet, ipv6};

/// The first 32 bits of a plain packet's addresses.
pub(super) const ROUTABLE: RangeInclusive<u32> = 1..=0xfe7f_ffff;

/// An IPv6 header's first five words stand in the batch's IPv4 columns. These are the rest.
#[repr(C, align(64))]
pub(super) struct Columns6 {
    pub(super) source_ends: Column,
    pub(super) destination_highs: [u64; BURST],
    pub(super) destination_lows: [u64; BURST],
    pub(super) lookup: Lookup6,
}

impl Columns6 {
    pub(super) fn new(simd: Simd) -> Columns6 {
        Columns6 {
            source_ends: [0; BURST],
            destination_highs: [0; BURST],
            destination_lows: [0; BURST],
            lookup: Lookup6::new(simd),
        }
    }
}

/// The router's own IPv6 addresses, by their digests. A packet from one of the few others that
/// share a digest with them is an exception too.
#[derive(Clone, Debug)]
pub struct OwnAddresses6(pub(super) OwnAddresses);

impl OwnAddresses6 {
    pub fn new(addresses: impl IntoIterator<Item = Ipv6Addr>) -> OwnAddresses6 {
        let digests = addresses.into_iter().map(|address| digest(address).into());
        OwnAddresses6(OwnAddresses::new(&Vec::from_iter(digests)))
    }

    #[inline]
    fn may_contain(&self, address: Ipv6Addr) -> bool {
        self.0.contains(digest(address).into())
    }
}

/// What each word of an address is multiplied by in its digest.
pub(super) const DIGEST_FACTORS: [u32; 4] = [0x85eb_ca6b, 0xc2b2_ae35, 0x27d4_eb2f, 2];

/// Never zero, which [`OwnAddresses`] cannot hold.
#[inline]
fn digest(address: Ipv6Addr) -> u32 {
    let term = |word: usize| {
        ((address.to_bits() >> (96 - 32 * word)) as u32).wrapping_mul(DIGEST_FACTORS[word])
    };
    (0..4).map(term).fold(0, u32::wrapping_add) | 1
}

impl Batch {
    /// Straight after [`Batch::validate`], finds those of its exceptions that are plain IPv6.
    #[inline]
    pub fn validate6(&mut self, own: &OwnAddresses6) -> u64 {
        if self.type6 == 0 {
            return 0;
        }
        assert!(self.live == u64::MAX >> (BURST - self.count) && self.burst.is_empty());
        let (passed, suspects) = match self.simd.level() {
            Level::Scalar => (self.validate6_scalar(), u64::MAX),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Simd` of either level shows that the CPU has AVX2, and no packet has left
            // since its frame was noted.
            Level::Avx2 | Level::Avx512 => unsafe { self.validate6_avx2(own) },
        };
        let ours = |index| u64::from(own.may_contain(self.source6(index))) << index;
        let passed = passed & self.type6;
        self.ipv6 = bits(passed & suspects).fold(passed, |passed, index| passed ^ ours(index));
        self.other_mac |= self.ipv6 & !self.our_mac;
        self.one_network = false;
        self.ipv6 & self.our_mac
    }

    fn validate6_scalar(&mut self) -> u64 {
        bits(self.type6).fold(0, |passed, index| {
            self.describe6(index);
            let (payload_len, hop_limit) =
                (self.fragment_words[index] as usize >> 16, self.fragment_words[index] as u8);
            let (start, total) = (self.link_len(index), ipv6::HEADER_LEN + payload_len);
            let padded = total.max(ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN);
            let is_plain = (self.length_words[index] >> 28 == 6)
                & (payload_len > 0)
                & (start + total..=start + padded).contains(&self.frame_len(index))
                & (hop_limit > 1)
                & ROUTABLE.contains(&self.protocol_words[index])
                & ROUTABLE.contains(&((self.columns6.destination_highs[index] >> 32) as u32));
            passed | u64::from(is_plain) << index
        })
    }

    /// Fills a live packet's places in [`Columns6`].
    pub(super) fn describe6(&mut self, index: usize) {
        let half = |at: usize| {
            u64::from(self.header_word(index, at)) << 32
                | u64::from(self.header_word(index, at + 4))
        };
        let (high, low) = (half(ipv6::DESTINATION_AT), half(ipv6::DESTINATION_AT + 8));
        self.columns6.source_ends[index] = self.header_word(index, ipv6::DESTINATION_AT - 4);
        self.columns6.destination_highs[index] = high;
        self.columns6.destination_lows[index] = low;
    }

    /// The live packets that the stages treat as IPv6.
    #[inline]
    pub fn ipv6(&self) -> u64 {
        self.ipv6 & self.live
    }

    #[inline(always)]
    pub(super) fn source6(&self, index: usize) -> Ipv6Addr {
        let words =
            [&self.protocol_words, &self.sources, &self.destinations, &self.columns6.source_ends];
        words.iter().fold(0, |bits, column| bits << 32 | u128::from(column[index])).into()
    }

    #[inline(always)]
    pub(super) fn destination6(&self, index: usize) -> Ipv6Addr {
        let Columns6 { destination_highs, destination_lows, .. } = &self.columns6;
        (u128::from(destination_highs[index]) << 64 | u128::from(destination_lows[index])).into()
    }
}
