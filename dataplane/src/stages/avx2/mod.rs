//! The stages on AVX2, and the small vector operations that they share.

mod primitives;
mod validate;
mod validate6;

use std::arch::x86_64::*;

pub(super) use primitives::Avx2;

const LANES: usize = 8;

/// One 32-bit field of eight packets.
type Field = __m256i;

/// For [`pick`]: a zero byte.
const ZERO: u8 = 0x80;

/// Rearranges the bytes of each packet's field.
#[inline]
#[target_feature(enable = "avx2")]
fn pick(field: Field, order: [u8; 4]) -> Field {
    let starts = load(&[0, 4, 8, 12, 0, 4, 8, 12].map(|start| start * 0x0101_0101));
    _mm256_shuffle_epi8(field, add(starts, splat(u32::from_le_bytes(order))))
}

#[inline]
#[target_feature(enable = "avx2")]
fn reduce(field: Field, with: impl Fn(Field, Field) -> Field) -> u32 {
    let four = with(field, _mm256_permute2x128_si256::<1>(field, field));
    let two = with(four, _mm256_bsrli_epi128::<8>(four));
    _mm256_cvtsi256_si32(with(two, _mm256_bsrli_epi128::<4>(two))) as u32
}

#[inline]
#[target_feature(enable = "avx2")]
fn load(values: &[u32; LANES]) -> Field {
    // SAFETY: the array is one vector long, and the load needs no alignment.
    unsafe { _mm256_loadu_si256(values.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn store(values: &mut [u32; LANES], field: Field) {
    // SAFETY: the array is one vector long, and the store needs no alignment.
    unsafe { _mm256_storeu_si256(values.as_mut_ptr().cast(), field) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn top_bits(field: Field) -> u8 {
    _mm256_movemask_ps(_mm256_castsi256_ps(field)) as u8
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: u32) -> Field {
    _mm256_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx2")]
fn add(a: Field, b: Field) -> Field {
    _mm256_add_epi32(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn or(a: Field, b: Field) -> Field {
    _mm256_or_si256(a, b)
}
