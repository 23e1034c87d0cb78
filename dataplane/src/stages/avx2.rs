//! The stages on AVX2. Eight headers are transposed so that each register holds one field of all
//! eight, and every check is then one or two instructions.

use std::arch::x86_64::*;
use std::mem::{MaybeUninit, offset_of};

use super::own::MIX;
use super::{Batch, Kernels, LANES, OwnAddresses};
use crate::MacAddr;
use crate::buffer::{BURST, Burst, Descriptor};
use crate::fib::{Adjacency, Egress, FibView};

use super::validate::DESTINATION_AT;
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
        let padding = self.pad(LANES);
        let (filter, verified) = (load(&own.filter), self.burst.checksums_verified);
        let [mut usual, mut suspect, mut odd] = [0; 3];
        let (mut bytes, mut longest) = (splat(0), splat(0));
        // One loop would be one long chain of waits, of which the CPU could overlap little.
        let vectors = self.count.min(BURST).div_ceil(LANES);
        let mut all = [MaybeUninit::<([Field; 4], Field, Field)>::uninit(); BURST / LANES];
        for (vector, found) in all.iter_mut().enumerate().take(vectors) {
            // SAFETY: each of these slots is a packet that the batch owns.
            let Headers { link, header, destination, len } =
                unsafe { Headers::of(&self.burst.slots.as_chunks().0[vector]) };
            store(
                &mut self.destinations.as_chunks_mut().0[vector],
                pick(destination, [3, 2, 1, 0]),
            );
            store(&mut self.lens.as_chunks_mut().0[vector], len);
            found.write((header, destination, link_faults(link, mac)));
        }
        for (vector, found) in all.iter().enumerate().take(vectors) {
            self.fetch_routes(vector * LANES..(vector + 1) * LANES, fib);
            // SAFETY: the loop above has written as many.
            let (header, destination, link_faults) = unsafe { found.assume_init() };
            let len = load(&self.lens.as_chunks().0[vector]);
            let [first, _, ttl_word, source] = header;

            // Each check gives zero for a packet that passes it.
            let mut faults = or(link_faults, length_faults(first, len));
            faults = or(faults, or(ttl_faults(ttl_word), martians(source, destination)));
            if !verified {
                faults = or(faults, checksum_faults(header, destination));
            }
            let mask = |field| u64::from(top_bits(field)) << (vector * LANES);
            usual |= mask(_mm256_cmpeq_epi32(faults, splat(0)));
            suspect |= mask(filter_hits(source, filter));

            odd |= mask(_mm256_slli_epi32::<15>(destination));

            (bytes, longest) = (add(bytes, len), _mm256_max_epu32(longest, len));
        }
        self.odd_networks = odd;
        self.bytes = reduce(bytes, |a, b| add(a, b)) - padding * self.lens[0];
        self.longest = reduce(longest, |a, b| _mm256_max_epu32(a, b));
        !usual | self.spoofed(suspect, own)
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(super) fn lookup_avx2(&mut self, fib: FibView<'_>, flow_seed: u32) -> u64 {
        self.lookup_with(Avx2, fib, flow_seed)
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(super) fn rewrite_avx2(&mut self, packets: u64, source: MacAddr, out: &mut Burst) -> u32 {
        self.rewrite_with(Avx2, packets, source, out)
    }
}

/// What validation reads of eight packets.
struct Headers {
    /// Bytes 0 to 15 of the frame.
    link: [Field; 4],
    /// The IP header up to the source address.
    header: [Field; 4],
    destination: Field,
    len: Field,
}

impl Headers {
    /// # Safety
    /// Each slot is a packet, and so has 64 readable bytes at its frame's start.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn of(slots: &[*mut Descriptor; LANES]) -> Headers {
        // Packets `low` and `low + 4`, each in its own half of the registers.
        let pair = |low: usize| {
            // SAFETY: the caller vouches for the packets, and no load needs alignment.
            unsafe {
                let (a, b) = (&*slots[low], &*slots[low + 4]);
                let (frame_a, frame_b) = (a.frame_start(), b.frame_start());
                let bytes =
                    |at| _mm256_loadu2_m128i(frame_b.add(at).cast(), frame_a.add(at).cast());
                let len = |one: &Descriptor| {
                    std::ptr::from_ref(one).byte_add(offset_of!(Descriptor, len)).cast()
                };
                [
                    bytes(0),
                    bytes(ethernet::HEADER_LEN),
                    bytes(DESTINATION_AT),
                    _mm256_loadu2_m128i(len(b), len(a)),
                ]
            }
        };
        let pairs = [pair(0), pair(1), pair(2), pair(3)];
        let fields = |part: usize| {
            transpose([pairs[0][part], pairs[1][part], pairs[2][part], pairs[3][part]])
        };
        let len = _mm256_and_si256(fields(3)[0], splat(0xffff));
        Headers { link: fields(0), header: fields(1), destination: fields(2)[0], len }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose([a, b, c, d]: [__m256i; 4]) -> [Field; 4] {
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

/// The TTL is under 2, or the checksum in the top half is 0xffff.
#[inline]
#[target_feature(enable = "avx2")]
fn ttl_faults(ttl_word: Field) -> Field {
    or(_mm256_subs_epu8(splat(2), ttl_word), _mm256_subs_epu16(ttl_word, splat(0xfffe_ffff)))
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
    let hash = _mm256_mullo_epi32(pick(source, [3, 2, 1, 0]), splat(MIX));
    let bit = |word, place| {
        let word = _mm256_permutevar8x32_epi32(filter, word);
        _mm256_sllv_epi32(word, _mm256_and_si256(place, splat(31)))
    };
    let first = bit(_mm256_srli_epi32::<29>(hash), _mm256_srli_epi32::<24>(hash));
    _mm256_and_si256(first, bit(_mm256_srli_epi32::<21>(hash), _mm256_srli_epi32::<16>(hash)))
}

/// One load and one store. The TTL falls by one; the checksum rises by two and then falls by one
/// unless it has wrapped to zero.
#[inline]
#[target_feature(enable = "avx2")]
fn rewrite(frame: &mut [u8; 32], adjacency: Adjacency, source: MacAddr) {
    let [a, b, c, d, e, f] = source.0;
    let source = _mm_set_epi64x(
        i64::from_le_bytes([c, d, e, f, 0, 0, 0, 0]),
        i64::from_le_bytes([0, 0, 0, 0, 0, 0, a, b]),
    );
    let addresses = _mm_blend_epi16::<0b111>(source, _mm_cvtsi64_si128(adjacency.0 as i64));
    let (rise, fall) = (load(&[0, 0, 0, 0, 0, 0, 2, 0]), load(&[0, 0, 0, 0, 0, 1 << 16, 1, 0]));
    // SAFETY: the array is one vector long, and neither access needs alignment.
    unsafe {
        let aged = _mm256_subs_epu16(
            _mm256_add_epi16(_mm256_loadu_si256(frame.as_ptr().cast()), rise),
            fall,
        );
        let addressed = _mm256_blend_epi32::<0b111>(aged, _mm256_castsi128_si256(addresses));
        _mm256_storeu_si256(frame.as_mut_ptr().cast(), addressed);
    }
}

/// Made only in functions that run on AVX2.
#[derive(Clone, Copy)]
struct Avx2;

impl Kernels for Avx2 {
    #[inline(always)]
    fn group_matches(self, groups: &[u8; BURST], wanted: u8) -> u64 {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe { groups_equal(groups, wanted, u8::MAX) }
    }

    #[inline(always)]
    fn group_at_least(self, groups: &[u8; BURST], least: u8) -> u64 {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe { groups_equal(groups, least, least) }
    }

    #[inline(always)]
    fn egress_matches(self, egresses: &[Egress; BURST], wanted: Egress) -> u64 {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe { egress_matches(egresses, wanted) }
    }

    #[inline(always)]
    fn pick_halves(self, groups: &mut [u8; BURST], high: u64) {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe { pick_halves(groups, high) }
    }

    #[inline(always)]
    fn rewrite(self, frame: &mut [u8; 32], adjacency: Adjacency, source: MacAddr) {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe { rewrite(frame, adjacency, source) }
    }
}

/// The groups that equal `wanted` once they are cut down to `cap`.
#[inline]
#[target_feature(enable = "avx2")]
fn groups_equal(groups: &[u8; BURST], wanted: u8, cap: u8) -> u64 {
    let half = |half: usize| {
        // SAFETY: both halves lie in the array, and the load needs no alignment.
        let groups = unsafe { _mm256_loadu_si256(groups.as_ptr().cast::<__m256i>().add(half)) };
        let capped = _mm256_min_epu8(groups, _mm256_set1_epi8(cap as i8));
        u64::from(
            _mm256_movemask_epi8(_mm256_cmpeq_epi8(capped, _mm256_set1_epi8(wanted as i8))) as u32
        )
    };
    half(0) | half(1) << 32
}

#[inline]
#[target_feature(enable = "avx2")]
fn pick_halves(groups: &mut [u8; BURST], high: u64) {
    let byte_of_bit = load(&[0, 0, 1, 1, 2, 2, 3, 3].map(|byte| byte * 0x0101_0101));
    let own_bit = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64 as i64);
    for (half, groups) in groups.as_chunks_mut::<32>().0.iter_mut().enumerate() {
        let spread = _mm256_shuffle_epi8(splat((high >> (32 * half)) as u32), byte_of_bit);
        let is_high = _mm256_cmpeq_epi8(_mm256_and_si256(spread, own_bit), own_bit);
        // SAFETY: the chunk is one vector long, and neither access needs alignment.
        unsafe {
            let pairs = _mm256_loadu_si256(groups.as_ptr().cast());
            let picked = _mm256_blendv_epi8(pairs, _mm256_srli_epi16::<4>(pairs), is_high);
            _mm256_storeu_si256(
                groups.as_mut_ptr().cast(),
                _mm256_and_si256(picked, splat(0x0f0f_0f0f)),
            );
        }
    }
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
