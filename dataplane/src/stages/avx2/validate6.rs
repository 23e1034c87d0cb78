//! Validation of IPv6 on AVX2, eight packets at a time. All that it transposes is the last 20 bytes
//! of each header, so it would gain little from AVX-512.

use std::arch::x86_64::*;

use super::validate::{filter_hits, transpose};
use super::{Field, LANES, add, load, or, pick, splat, store, top_bits};
use crate::buffer::BURST;
use crate::stages::ipv6::{DIGEST_FACTORS, ROUTABLE};
use crate::stages::{Batch, Column, OwnAddresses6, TAG_LEN};
use crate::wire::{ethernet, ipv6};

impl Batch {
    /// Gives the packets that would pass if they were IPv6, and those whose source may be ours.
    ///
    /// # Safety
    /// No packet has left since [`Batch::validate`] noted the frames, of whole vectors.
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(in crate::stages) unsafe fn validate6_avx2(&mut self, own: &OwnAddresses6) -> (u64, u64) {
        let filters = [load(&own.0.folded[0]), load(&own.0.folded[1])];
        let (mut passed, mut suspects) = (0, 0);
        for vector in 0..self.count.min(BURST).div_ceil(LANES) {
            let tagged = (self.tagged >> (vector * LANES)) as u8;
            // Only the padding can be missing from `tagged`, and its fields are not used.
            let frames = self.frames.as_chunks::<LANES>().0[vector];
            let headers = match tagged {
                0 => frames,
                _ => std::array::from_fn(|lane| {
                    frames[lane].wrapping_add(TAG_LEN * usize::from(tagged >> lane & 1))
                }),
            };
            // SAFETY: the caller vouches for the frames, which have 64 readable bytes.
            let (source_end, destination) = unsafe { last_words(headers) };
            let columns = &mut self.columns6;
            store(&mut columns.source_ends.as_chunks_mut().0[vector], source_end);
            join(destination[0], destination[1], &mut columns.destination_highs, vector);
            join(destination[2], destination[3], &mut columns.destination_lows, vector);

            let field = |column: &Column| load(&column.as_chunks().0[vector]);
            let source =
                [field(&self.protocol_words), field(&self.sources), field(&self.destinations)];
            let untagged_len = _mm256_sub_epi32(field(&self.lens), tag_lens(tagged));
            // Each check gives zero for a packet that passes it.
            let faults = or(
                header_faults(field(&self.length_words), field(&self.fragment_words), untagged_len),
                or(unroutable(source[0]), unroutable(destination[0])),
            );
            let term = |word, at: usize| _mm256_mullo_epi32(word, splat(DIGEST_FACTORS[at]));
            let digest = add(
                add(term(source[0], 0), term(source[1], 1)),
                add(term(source[2], 2), term(source_end, 3)),
            );
            let mask = |field| u64::from(top_bits(field)) << (vector * LANES);
            passed |= mask(_mm256_cmpeq_epi32(faults, splat(0)));
            suspects |= mask(filter_hits(pick(or(digest, splat(1)), [3, 2, 1, 0]), filters));
        }
        (passed, suspects)
    }
}

/// The source's last word and the destination's four, in numeric order.
///
/// # Safety
/// Each of `headers` has an Ethernet and an IPv6 header's length of readable bytes.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn last_words(headers: [*mut u8; LANES]) -> (Field, [Field; 4]) {
    let fields = |at: usize| {
        // SAFETY: the caller vouches for the bytes, and the loads need no alignment.
        let pair = |low: usize| unsafe {
            let place = |lane: usize| headers[lane].add(ethernet::HEADER_LEN + at).cast();
            _mm256_loadu2_m128i(place(low + 4), place(low))
        };
        transpose([pair(0), pair(1), pair(2), pair(3)])
    };
    let numeric = |field| pick(field, [3, 2, 1, 0]);
    let [a, b, c, d] = fields(ipv6::DESTINATION_AT);
    (numeric(fields(ipv6::SOURCE_AT)[3]), [numeric(a), numeric(b), numeric(c), numeric(d)])
}

#[inline]
#[target_feature(enable = "avx2")]
fn join(high: Field, low: Field, column: &mut [u64; BURST], vector: usize) {
    let (first, second) = (_mm256_unpacklo_epi32(low, high), _mm256_unpackhi_epi32(low, high));
    let place = column.as_chunks_mut::<LANES>().0[vector].as_mut_ptr().cast::<__m256i>();
    // SAFETY: the chunk is two vectors long, and the stores need no alignment.
    unsafe {
        _mm256_storeu_si256(place, _mm256_permute2x128_si256::<0x20>(first, second));
        _mm256_storeu_si256(place.add(1), _mm256_permute2x128_si256::<0x31>(first, second));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn tag_lens(tagged: u8) -> Field {
    let lens = splat(u32::from(tagged) * TAG_LEN as u32);
    let lens = _mm256_srlv_epi32(lens, load(&[0, 1, 2, 3, 4, 5, 6, 7]));
    _mm256_and_si256(lens, splat(TAG_LEN as u32))
}

/// Version 6, some payload, a hop limit above 1, and a frame that is that long or padded.
#[inline]
#[target_feature(enable = "avx2")]
fn header_faults(first: Field, second: Field, len: Field) -> Field {
    const PADDED: u32 = (ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN) as u32;
    let version = _mm256_xor_si256(_mm256_srli_epi32::<28>(first), splat(6));
    let payload_len = _mm256_srli_epi32::<16>(second);
    let total = add(payload_len, splat(ipv6::HEADER_LEN as u32));
    let carried = _mm256_sub_epi32(len, splat(ethernet::HEADER_LEN as u32));
    let allowed = _mm256_max_epi32(_mm256_min_epi32(carried, splat(PADDED)), total);
    or(
        or(version, _mm256_subs_epu8(splat(2), second)),
        or(_mm256_cmpeq_epi32(payload_len, splat(0)), _mm256_xor_si256(allowed, carried)),
    )
}

#[inline]
#[target_feature(enable = "avx2")]
fn unroutable(first_word: Field) -> Field {
    let raised = _mm256_max_epu32(first_word, splat(*ROUTABLE.start()));
    _mm256_xor_si256(_mm256_min_epu32(raised, splat(*ROUTABLE.end())), first_word)
}
