//! The stages on AVX2. Eight headers are transposed so that each register holds one field of all
//! eight, and every check is then one or two instructions.

use std::arch::x86_64::*;

use super::own::MIX;
use super::{Batch, LANES, OwnAddresses, bits};
use crate::MacAddr;
use crate::buffer::{BURST, Burst};
use crate::fib::{Egress, FibView};
use crate::wire::{ethernet, ipv4};

/// One 32-bit field of eight packets, as it lies in the frame.
type Field = __m256i;

impl Batch {
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(super) fn validate_avx2(
        &mut self,
        mac: MacAddr,
        own: &OwnAddresses,
        fib: FibView<'_>,
    ) -> u64 {
        self.gather(fib);
        let (filter, verified) = (load(&own.filter), self.burst.checksums_verified);
        let (mut unusual, mut suspect) = ([0u8; BURST / LANES], [0u8; BURST / LANES]);
        let (mut bytes, mut longest) = (splat(0), splat(0));
        for vector in 0..self.count.min(BURST).div_ceil(LANES) {
            let frames = &self.frames.as_chunks().0[vector];
            let len = load(&self.lens.as_chunks().0[vector]);
            let destination = load(&self.destinations.as_chunks().0[vector]);
            // SAFETY: `gather` has left each pointer at 64 readable bytes.
            let (link, header) =
                unsafe { (fields(frames, 0), fields(frames, ethernet::HEADER_LEN)) };
            let [first, _, ttl_word, source] = header;

            // Each check gives zero for a packet that passes it.
            let mut faults = or(link_faults(link, mac), length_faults(first, len));
            faults = or(faults, or(ttl_faults(ttl_word), martians(source, destination)));
            if !verified {
                faults = or(faults, checksum_faults(header, destination));
            }
            unusual[vector] = !top_bits(_mm256_cmpeq_epi32(faults, splat(0)));
            suspect[vector] = top_bits(filter_hits(source, filter));

            store(&mut self.places.as_chunks_mut().0[vector], pick(destination, [2, 1, 0, ZERO]));
            store(&mut self.ttl_words.as_chunks_mut().0[vector], aged(ttl_word));
            (bytes, longest) = (add(bytes, len), _mm256_max_epu32(longest, len));
        }
        self.bytes = reduce(bytes, |a, b| add(a, b));
        self.longest = reduce(longest, |a, b| _mm256_max_epu32(a, b));
        let mut unusual = u64::from_le_bytes(unusual);
        for index in bits(u64::from_le_bytes(suspect) & self.live) {
            unusual |= u64::from(own.contains(self.source(index))) << index;
        }
        unusual
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(super) fn lookup_avx2(&mut self, fib: FibView<'_>, flow_seed: u32) {
        self.lookup_with(fib, flow_seed, |a, b| group_matches(a, b), |a, b| egress_matches(a, b));
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(super) fn rewrite_avx2(&mut self, packets: u64, source: MacAddr, out: &mut Burst) -> u32 {
        self.rewrite_any(packets, source, out)
    }
}

/// The four fields from `offset` on, of eight frames.
///
/// # Safety
/// Each frame has 16 readable bytes at `offset`.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn fields(frames: &[*mut u8; LANES], offset: usize) -> [Field; 4] {
    // SAFETY: the caller vouches for the bytes, and the loads need no alignment.
    let pair = |low: usize| unsafe {
        _mm256_loadu2_m128i(frames[low + 4].add(offset).cast(), frames[low].add(offset).cast())
    };
    let (a, b, c, d) = (pair(0), pair(1), pair(2), pair(3));
    let (ab_low, cd_low) = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
    let (ab_high, cd_high) = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
    [
        _mm256_unpacklo_epi64(ab_low, cd_low),
        _mm256_unpackhi_epi64(ab_low, cd_low),
        _mm256_unpacklo_epi64(ab_high, cd_high),
        _mm256_unpackhi_epi64(ab_high, cd_high),
    ]
}

/// Our MAC address, EtherType IPv4, and version 4 with a header of five words.
#[inline]
#[target_feature(enable = "avx2")]
fn link_faults([mac_start, mac_end, _, kind]: [Field; 4], mac: MacAddr) -> Field {
    let [a, b, c, d, e, f] = mac.0;
    let differs = |field, bytes| _mm256_xor_si256(field, splat(u32::from_le_bytes(bytes)));
    let mac_end = _mm256_slli_epi32::<16>(differs(mac_end, [e, f, 0, 0]));
    let kind = _mm256_slli_epi32::<8>(differs(kind, [0x08, 0x00, 0x45, 0]));
    or(differs(mac_start, [a, b, c, d]), or(mac_end, kind))
}

/// The frame is as long as the total length says, or padded up to Ethernet's minimum.
#[inline]
#[target_feature(enable = "avx2")]
fn length_faults(first: Field, len: Field) -> Field {
    const PADDED: u32 = (ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN) as u32;
    let total = pick(first, [3, 2, ZERO, ZERO]);
    let carried = _mm256_sub_epi32(len, splat(ethernet::HEADER_LEN as u32));
    let short = _mm256_cmpgt_epi32(splat(ipv4::MIN_HEADER_LEN as u32), total);
    let allowed = _mm256_max_epi32(_mm256_min_epi32(carried, splat(PADDED)), total);
    or(short, _mm256_xor_si256(allowed, carried))
}

#[inline]
#[target_feature(enable = "avx2")]
fn ttl_faults(ttl_word: Field) -> Field {
    _mm256_subs_epu8(splat(2), ttl_word)
}

/// The first byte of either address is 0, 127, or 224 and above.
#[inline]
#[target_feature(enable = "avx2")]
fn martians(source: Field, destination: Field) -> Field {
    let both = _mm256_blend_epi16::<0xaa>(source, _mm256_slli_epi32::<16>(destination));
    // Less one, zero wraps to the top. The bytes that are not first get limits that none passes.
    let too_high = _mm256_subs_epu8(_mm256_add_epi8(both, splat(u32::MAX)), splat(0xffde_ffde));
    let loopback = _mm256_cmpeq_epi16(_mm256_slli_epi16::<8>(both), splat(0x7f00_7f00));
    or(too_high, loopback)
}

/// The header's ten words must sum to k * 65535. Multiplying by -65537, the inverse of 65535
/// modulo 2^32, gives k for just those sums; with `whole` and `high` that needs no multiplier.
#[inline]
#[target_feature(enable = "avx2")]
fn checksum_faults([a, b, c, d]: [Field; 4], e: Field) -> Field {
    let top = |field| _mm256_srli_epi32::<16>(field);
    let whole = add(add(add(a, b), add(c, d)), e);
    let high = add(add(add(top(a), top(b)), add(top(c), top(d))), top(e));
    let minus_k = add(add(whole, high), _mm256_slli_epi32::<16>(whole));
    _mm256_andnot_si256(minus_k, splat(!15))
}

/// The top bit is set where the source may be one of [`OwnAddresses`].
#[inline]
#[target_feature(enable = "avx2")]
fn filter_hits(source: Field, filter: __m256i) -> Field {
    let hash = _mm256_mullo_epi32(source, splat(MIX));
    let bit = |word, place| {
        let word = _mm256_permutevar8x32_epi32(filter, word);
        _mm256_sllv_epi32(word, _mm256_and_si256(place, splat(31)))
    };
    let first = bit(_mm256_srli_epi32::<29>(hash), _mm256_srli_epi32::<24>(hash));
    _mm256_and_si256(first, bit(_mm256_srli_epi32::<21>(hash), _mm256_srli_epi32::<16>(hash)))
}

/// The twin of `validate::aged`.
#[inline]
#[target_feature(enable = "avx2")]
fn aged(ttl_word: Field) -> Field {
    let carries = _mm256_cmpgt_epi32(_mm256_srli_epi32::<16>(ttl_word), splat(0xfffd));
    add(add(ttl_word, splat(0xffff)), _mm256_and_si256(carries, splat(0x1_0000)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn group_matches(groups: &[u8; BURST], wanted: u8) -> u64 {
    let half = |half: usize| {
        // SAFETY: both halves lie in the array, and the load needs no alignment.
        let groups = unsafe { _mm256_loadu_si256(groups.as_ptr().cast::<__m256i>().add(half)) };
        let equal = _mm256_cmpeq_epi8(groups, _mm256_set1_epi8(wanted as i8));
        u64::from(_mm256_movemask_epi8(equal) as u32)
    };
    half(0) | half(1) << 32
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn egress_matches(egresses: &[Egress; BURST], wanted: Egress) -> u64 {
    let quarter = |at: usize| {
        // SAFETY: all four quarters lie in the array, and the load needs no alignment.
        let egresses = unsafe { _mm256_loadu_si256(egresses.as_ptr().cast::<__m256i>().add(at)) };
        _mm256_cmpeq_epi16(egresses, _mm256_set1_epi16(wanted.0 as i16))
    };
    let half = |at: usize| {
        // Packing works within each 128-bit lane, so the middle two parts come out swapped.
        let packed = _mm256_packs_epi16(quarter(at), quarter(at + 1));
        u64::from(_mm256_movemask_epi8(_mm256_permute4x64_epi64::<0b11_01_10_00>(packed)) as u32)
    };
    half(0) | half(2) << 32
}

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
