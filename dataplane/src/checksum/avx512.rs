//! The bulk checksum on AVX-512, which can add a vector's signed words to a sum in one instruction.
//! Each word is made signed by taking 32768 from it, and the total is put right at the end.

use std::arch::x86_64::*;

/// Short enough that the sum fits 32 bits.
pub(super) const BLOCK: usize = 1 << 16;

/// The plain sum of little-endian words, in at most [`BLOCK`] bytes.
#[target_feature(enable = "avx512bw,avx512vnni,bmi2")]
pub(super) fn sum_block(data: &[u8]) -> u32 {
    let add = |sum, bytes: &[u8]| {
        let mask = _bzhi_u64(u64::MAX, bytes.len() as u32);
        // SAFETY: the mask keeps the load within `bytes`, and it needs no alignment.
        let words = unsafe { _mm512_maskz_loadu_epi8(mask, bytes.as_ptr().cast()) };
        _mm512_dpwssd_epi32(
            sum,
            _mm512_xor_si512(words, _mm512_set1_epi16(i16::MIN)),
            _mm512_set1_epi16(1),
        )
    };
    // A load that straddles two cache lines costs double.
    let (head, rest) = data.split_at(data.len().min(data.as_ptr().addr().wrapping_neg() & 62));
    let (vectors, tail) = rest.as_chunks::<64>();
    let (fours, singles) = vectors.as_chunks::<4>();

    // Four sums, so that no instruction waits for the one before.
    let zero = _mm512_setzero_si512();
    let mut sums = [zero, zero, add(zero, head), add(zero, tail)];
    for (sum, vector) in sums.iter_mut().zip(singles) {
        *sum = add(*sum, vector);
    }
    for [a, b, c, d] in fours {
        sums = [add(sums[0], a), add(sums[1], b), add(sums[2], c), add(sums[3], d)];
    }
    let total =
        _mm512_add_epi32(_mm512_add_epi32(sums[0], sums[1]), _mm512_add_epi32(sums[2], sums[3]));
    let words = 32 * (vectors.len() as u32 + 2);
    (_mm512_reduce_add_epi32(total) as u32).wrapping_add(words << 15)
}
