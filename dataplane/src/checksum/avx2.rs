//! The bulk checksum on AVX2.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use crate::Simd;

/// Short enough that no 32-bit sum of 16-bit words overflows.
const BLOCK: usize = 1 << 16;

/// A 32-byte window into this keeps just the last bytes of a vector.
static TAIL_MASK: [[u8; 32]; 2] = [[0; 32], [0xff; 32]];

#[inline]
pub(super) fn sum(simd: Simd, data: &[u8]) -> u64 {
    assert_ne!(simd, Simd::SCALAR);
    // SAFETY: every `Simd` but the scalar one is made only after AVX2 is detected.
    data.chunks(BLOCK).map(|block| unsafe { sum_block(block) }).sum()
}

#[target_feature(enable = "avx2")]
fn load(bytes: &[u8; 32]) -> __m256i {
    // SAFETY: the reference covers the 32 bytes, and the load needs no alignment.
    unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
}

#[target_feature(enable = "avx2")]
fn sum_block(data: &[u8]) -> u64 {
    let (even, odd_byte) = data.split_at(data.len() & !1);
    let Some(last) = even.last_chunk() else { return super::scalar(data) };
    let (vectors, tail) = even.as_chunks::<32>();

    // Whole lanes are summed with wrap-around, and their high words apart; the low words' sum is
    // the difference. That is three operations a vector.
    let keep = TAIL_MASK.as_flattened()[tail.len()..].first_chunk().expect("the tail is short");
    let mut whole = _mm256_and_si256(load(last), load(keep));
    let mut high = _mm256_srli_epi32::<16>(whole);
    for vector in vectors {
        let words = load(vector);
        whole = _mm256_add_epi32(whole, words);
        high = _mm256_add_epi32(high, _mm256_srli_epi32::<16>(words));
    }
    let low = _mm256_sub_epi32(whole, _mm256_slli_epi32::<16>(high));
    let lanes = _mm256_add_epi32(low, high);

    let four = _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256::<1>(lanes));
    let two = _mm_cvtsi128_si64(_mm_add_epi32(four, _mm_unpackhi_epi64(four, four))) as u64;
    (two >> 32) + (two & 0xffff_ffff) + odd_byte.first().map_or(0, |&byte| u64::from(byte))
}
