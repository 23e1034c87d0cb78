//! The [`Primitives`] on AVX2. They work a packet at a time or on few vectors, and would gain
//! nothing from AVX-512.

use std::arch::x86_64::*;
use std::ops::RangeInclusive;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::{LANES, load, splat, top_bits};
use crate::Simd;
use crate::buffer::BURST;
use crate::fib::{Adjacency, GroupId, LINE, multipath};
use crate::pages::AtomicU32;
use crate::simd::Level;
use crate::stages::Column;
use crate::stages::exits::LinkHeader;
use crate::stages::primitives::Primitives;

/// Shows that the CPU has AVX2, BMI and POPCNT.
#[derive(Clone, Copy)]
pub(in crate::stages) struct Avx2(());

impl Avx2 {
    #[inline(always)]
    pub(in crate::stages) fn of(simd: Simd) -> Option<Avx2> {
        (simd.level() != Level::Scalar).then_some(Avx2(()))
    }

    /// Runs `work`, compiled for those instructions.
    #[inline(always)]
    pub(in crate::stages) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn enabled<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` shows that the CPU has the instructions.
        unsafe { enabled(work) }
    }
}

impl Primitives for Avx2 {
    #[inline(always)]
    fn equal(self, values: &[u16; BURST], wanted: u16) -> u64 {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe {
            mask_of(values, |some| _mm256_cmpeq_epi16(some, _mm256_set1_epi16(wanted as i16)))
        }
    }

    #[inline(always)]
    fn below(self, values: &[u16; BURST], limit: u16) -> u64 {
        // SAFETY: as above.
        unsafe { mask_of(values, |some| _mm256_cmpgt_epi16(_mm256_set1_epi16(limit as i16), some)) }
    }

    #[inline(always)]
    fn within(self, values: &Column, mask: u32, range: RangeInclusive<u32>) -> u64 {
        // SAFETY: as above.
        unsafe { within(values, mask, range) }
    }

    #[inline(always)]
    fn choose_member(self, record: &[AtomicU32; LINE], flow_hash: u32) -> Option<GroupId> {
        // SAFETY: as above. The three parts lie in the line, the loads need no alignment, and a
        // record is not written while a reader can reach it.
        unsafe {
            let parts = record[1..].as_ptr().cast::<__m128i>();
            let mut scores =
                _mm_mullo_epi32(_mm_set1_epi32(flow_hash as i32), _mm_loadu_si128(parts));
            match record[0].load(Relaxed) {
                multipath::FOUR => {}
                multipath::FOUR_WEIGHTED => {
                    let draws = _mm_cvtepi32_ps(_mm_srli_epi32::<1>(scores));
                    let below = |limit| _mm_sub_ps(_mm_set1_ps(limit), draws);
                    let factors = _mm_div_ps(below(multipath::ZERO), below(multipath::POLE));
                    let weighed = _mm_mul_ps(
                        _mm_mul_ps(draws, _mm_castsi128_ps(_mm_loadu_si128(parts.add(2)))),
                        factors,
                    );
                    scores = _mm_and_si128(_mm_castps_si128(weighed), _mm_set1_epi32(!0xff));
                }
                _ => return None,
            }
            let scores = _mm_or_si128(scores, _mm_setr_epi32(0, 1, 2, 3));
            let pairs = _mm_min_epu32(scores, _mm_shuffle_epi32::<0b01_00_11_10>(scores));
            let best = _mm_min_epu32(pairs, _mm_shuffle_epi32::<0b10_11_00_01>(pairs));
            let group = _mm_permutevar_ps(_mm_castsi128_ps(_mm_loadu_si128(parts.add(1))), best);
            Some(GroupId(_mm_cvtsi128_si32(_mm_castps_si128(group)) as u32))
        }
    }

    #[inline(always)]
    fn rewrite<const TAGGED: bool>(
        self,
        frame: &mut [u8; 32],
        link: &LinkHeader,
        to: Adjacency,
        is_ipv6: bool,
    ) {
        // SAFETY: as above.
        unsafe { rewrite::<TAGGED>(frame, link, to, is_ipv6) }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn mask_of(values: &[u16; BURST], test: impl Fn(__m256i) -> __m256i) -> u64 {
    let quarter = |at: usize| {
        // SAFETY: all four quarters lie in the array, and the load needs no alignment.
        test(unsafe { _mm256_loadu_si256(values.as_ptr().cast::<__m256i>().add(at)) })
    };
    let half = |at: usize| {
        // Packing works within each 128-bit lane, so the middle two parts come out swapped.
        let packed = _mm256_packs_epi16(quarter(at), quarter(at + 1));
        u64::from(_mm256_movemask_epi8(_mm256_permute4x64_epi64::<0b11_01_10_00>(packed)) as u32)
    };
    half(0) | half(2) << 32
}

#[inline]
#[target_feature(enable = "avx2")]
fn within(values: &Column, mask: u32, range: RangeInclusive<u32>) -> u64 {
    let (low, span) = (splat(*range.start()), splat(range.end() - range.start()));
    let mut found = 0;
    for (vector, values) in values.as_chunks().0.iter().enumerate() {
        let above = _mm256_sub_epi32(_mm256_and_si256(load(values), splat(mask)), low);
        let inside = _mm256_cmpeq_epi32(_mm256_min_epu32(above, span), above);
        found |= u64::from(top_bits(inside)) << (vector * LANES);
    }
    found
}

/// One load and one store of the frame. The TTL or hop limit falls by one; a checksum rises by two and then
/// falls by one unless it has wrapped to zero.
#[inline]
#[target_feature(enable = "avx2")]
fn rewrite<const TAGGED: bool>(
    frame: &mut [u8; 32],
    link: &LinkHeader,
    to: Adjacency,
    is_ipv6: bool,
) {
    let [rise, fall]: &[_; 2] = &match TAGGED {
        true => &[
            [[0, 0, 0, 0, 0, 0, 0, 2], [0, 0, 0, 0, 0, 0, 1 << 16, 1]],
            [[0; LANES], [0, 0, 0, 0, 0, 0, 1 << 8, 0]],
        ],
        false => &[
            [[0, 0, 0, 0, 0, 0, 2, 0], [0, 0, 0, 0, 0, 1 << 16, 1, 0]],
            [[0; LANES], [0, 0, 0, 0, 0, 1 << 8, 0, 0]],
        ],
    }[usize::from(is_ipv6)];
    // SAFETY: `link` is 16 bytes without padding, the frame is one vector long, and no access needs
    // alignment.
    unsafe {
        let link = _mm_loadu_si128(ptr::from_ref(link).cast());
        let link =
            _mm256_castsi128_si256(_mm_blend_epi16::<0b111>(link, _mm_cvtsi64_si128(to.0 as i64)));
        let old = _mm256_loadu_si256(frame.as_ptr().cast());
        let aged = _mm256_subs_epu16(_mm256_add_epi16(old, load(rise)), load(fall));
        let new = match TAGGED {
            true => _mm256_blend_epi32::<0b1111>(aged, link),
            false => _mm256_blend_epi32::<0b111>(aged, link),
        };
        _mm256_storeu_si256(frame.as_mut_ptr().cast(), new);
    }
}
