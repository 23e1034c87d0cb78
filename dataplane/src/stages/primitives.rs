//! What the stages need of an instruction set, and its portable form.

use std::ops::RangeInclusive;

use super::exits::LinkHeader;
use super::{Column, TAG_LEN};
use crate::buffer::BURST;
use crate::fib::{Adjacency, GroupId, LINE, multipath};
use crate::pages::AtomicU32;
use crate::wire::{ethernet, ipv4, ipv6};

pub(super) trait Primitives: Copy {
    fn equal(self, values: &[u16; BURST], wanted: u16) -> u64;
    /// No value may have its top bit set.
    fn below(self, values: &[u16; BURST], limit: u16) -> u64;
    /// The values that lie in `range` once they are cut down to the bits of `mask`.
    fn within(self, values: &Column, mask: u32, range: RangeInclusive<u32>) -> u64;
    /// [`multipath::choose_in_line`].
    fn choose_member(self, record: &[AtomicU32; LINE], flow_hash: u32) -> Option<GroupId>;
    /// For the start of a plain frame, whose checksum field, if it has one, is not 0xffff.
    fn rewrite<const TAGGED: bool>(
        self,
        frame: &mut [u8; 32],
        link: &LinkHeader,
        to: Adjacency,
        is_ipv6: bool,
    );
}

/// Evaluates `$body`, compiled for the instruction set `$simd`, with its [`Primitives`]. What the
/// body calls must be inlined to gain by that.
macro_rules! with_primitives {
    ($simd:expr, |$primitives:ident| $body:expr) => {
        match $crate::stages::primitives::Choice::of($simd) {
            $crate::stages::primitives::Choice::Scalar($primitives) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::stages::primitives::Choice::Avx2($primitives) => $primitives.run(
                #[inline(always)]
                || $body,
            ),
        }
    };
}
pub(super) use with_primitives;

pub(super) enum Choice {
    Scalar(Scalar),
    #[cfg(target_arch = "x86_64")]
    Avx2(super::avx2::Avx2),
}

impl Choice {
    #[inline(always)]
    pub(super) fn of(_simd: crate::Simd) -> Choice {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = super::avx2::Avx2::of(_simd) {
            return Choice::Avx2(avx2);
        }
        Choice::Scalar(Scalar)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scalar;

impl Primitives for Scalar {
    #[inline]
    fn equal(self, values: &[u16; BURST], wanted: u16) -> u64 {
        mask_of(values, |value| value == wanted)
    }

    #[inline]
    fn below(self, values: &[u16; BURST], limit: u16) -> u64 {
        mask_of(values, |value| value < limit)
    }

    #[inline]
    fn within(self, values: &Column, mask: u32, range: RangeInclusive<u32>) -> u64 {
        mask_of(values, |value| {
            (value & mask).wrapping_sub(*range.start()) <= range.end() - range.start()
        })
    }

    #[inline]
    fn choose_member(self, record: &[AtomicU32; LINE], flow_hash: u32) -> Option<GroupId> {
        multipath::choose_in_line(record, flow_hash)
    }

    #[inline]
    fn rewrite<const TAGGED: bool>(
        self,
        frame: &mut [u8; 32],
        link: &LinkHeader,
        to: Adjacency,
        is_ipv6: bool,
    ) {
        let tag_len = if TAGGED { TAG_LEN } else { 0 };
        frame[..6].copy_from_slice(&to.mac().0);
        frame[6..12].copy_from_slice(&link.source.0);
        frame[12..12 + tag_len].copy_from_slice(&link.tag[..tag_len]);
        let header = &mut frame[ethernet::HEADER_LEN + tag_len..];
        if is_ipv6 {
            header[ipv6::HOP_LIMIT_AT] = header[ipv6::HOP_LIMIT_AT].wrapping_sub(1);
            return;
        }
        header[ipv4::TTL_AT] = header[ipv4::TTL_AT].wrapping_sub(1);
        // RFC 1624: read as little-endian the checksum rises by one, and 0xffff becomes zero.
        let checksum = &mut header.as_chunks_mut().0[ipv4::CHECKSUM_AT / 2];
        *checksum = u16::from_le_bytes(*checksum).wrapping_add(2).saturating_sub(1).to_le_bytes();
    }
}

/// The tests are made into bytes first, which any compiler can vectorise. A multiplication then
/// gathers eight of them into its top byte.
#[inline]
fn mask_of<T: Copy>(values: &[T; BURST], test: impl Fn(T) -> bool) -> u64 {
    let flags = values.map(|value| u8::from(test(value)));
    let gather =
        |eight| (u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    u64::from_le_bytes(std::array::from_fn(|byte| gather(flags.as_chunks().0[byte])))
}
