//! The bulk checksum on AVX2, in little more than two operations a vector.
//!
//! Wrapping 16-bit additions give the words' sum modulo 65536. Averages, which cannot overflow,
//! give an estimate of it that is off by less than that. Together they give the sum exactly.

use std::arch::x86_64::*;

/// Short enough that each lane's estimate, in units of 128, stays below 2^15.
pub(super) const BLOCK: usize = 62 * 32;
/// The most by which an estimate can be too high: three levels of averages round up, in 16 lanes
/// of 7 groups. It is too low by at most 127 in 16 lanes of 16 terms, so the range is under 65536.
const OVERESTIMATE: u32 = 12 * 16 * 7;

/// A 32-byte window into this keeps just the first, or the last, bytes of a vector.
static MASKS: [[u8; 32]; 3] = [[0xff; 32], [0; 32], [0xff; 32]];

#[inline]
#[target_feature(enable = "avx2")]
fn load(bytes: &[u8; 32]) -> __m256i {
    // SAFETY: the reference covers the 32 bytes, and the load needs no alignment.
    unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn masked(bytes: &[u8; 32], window: usize) -> __m256i {
    let mask = MASKS.as_flattened()[window..].first_chunk().expect("the window is in range");
    _mm256_and_si256(load(bytes), load(mask))
}

/// The plain sum of little-endian words, in at most [`BLOCK`] bytes.
#[target_feature(enable = "avx2")]
pub(super) fn sum_block(data: &[u8]) -> u32 {
    let (even, odd_byte) = data.split_at(data.len() & !1);
    let (Some(first), Some(last)) = (even.first_chunk(), even.last_chunk()) else {
        return super::fold_native(super::scalar(data)).into();
    };
    // A load that straddles two cache lines costs double.
    let head = even.as_ptr().addr().wrapping_neg() & 30;
    let (vectors, tail) = even[head..].as_chunks::<32>();
    let (groups, singles) = vectors.as_chunks::<8>();

    let add = |a, b| _mm256_add_epi16(a, b);
    let (head, tail) = (masked(first, 32 - head), masked(last, 32 + tail.len()));
    let mut wrapped = add(head, tail);
    let mut estimate = add(_mm256_srli_epi16::<7>(head), _mm256_srli_epi16::<7>(tail));
    for group in groups {
        let words = group.each_ref().map(|vector| load(vector));
        wrapped = add(wrapped, tree(words, add));
        estimate = add(estimate, _mm256_srli_epi16::<4>(tree(words, |a, b| average(a, b))));
    }
    for words in singles.iter().map(|vector| load(vector)) {
        wrapped = add(wrapped, words);
        estimate = add(estimate, _mm256_srli_epi16::<7>(words));
    }

    let (wrapped, estimate) = totals(wrapped, estimate);
    let least = (estimate << 7).wrapping_sub(OVERESTIMATE);
    let exact = least.wrapping_add(wrapped.wrapping_sub(least) & 0xffff);
    exact + odd_byte.first().map_or(0, |&byte| u32::from(byte))
}

/// Spelled out, because the compiler merges the intrinsic with the shift into a dozen instructions.
#[inline]
#[target_feature(enable = "avx2")]
fn average(a: __m256i, b: __m256i) -> __m256i {
    let mean;
    // SAFETY: the instruction is AVX2's, and touches only these registers.
    unsafe {
        std::arch::asm!("vpavgw {}, {}, {}", lateout(ymm_reg) mean, in(ymm_reg) a, in(ymm_reg) b, options(pure, nomem, nostack, preserves_flags));
    }
    mean
}

#[inline(always)]
fn tree<T>([a, b, c, d, e, f, g, h]: [T; 8], join: impl Fn(T, T) -> T) -> T {
    join(join(join(a, b), join(c, d)), join(join(e, f), join(g, h)))
}

/// The sum of each vector's signed 16-bit lanes.
#[inline]
#[target_feature(enable = "avx2")]
fn totals(a: __m256i, b: __m256i) -> (u32, u32) {
    let pairs = |words| _mm256_madd_epi16(words, _mm256_set1_epi16(1));
    let (a, b) = (pairs(a), pairs(b));
    let four = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let two = _mm_add_epi32(_mm256_castsi256_si128(four), _mm256_extracti128_si256::<1>(four));
    let both = _mm_cvtsi128_si64(_mm_add_epi32(two, _mm_unpackhi_epi64(two, two)));
    (both as u32, (both >> 32) as u32)
}
