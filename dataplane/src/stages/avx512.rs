//! Validation on AVX-512: the checks of `avx2`, on sixteen packets at a time. The other stages
//! work a packet at a time, and gain nothing from wider registers.

use std::arch::x86_64::*;
use std::mem::{MaybeUninit, offset_of};

use super::own::MIX;

use super::{Batch, OwnAddresses};
use crate::MacAddr;
use crate::buffer::{BURST, Descriptor};
use crate::fib::FibView;
use crate::wire::{ethernet, ipv4};

const LANES: usize = 16;

/// One 32-bit field of sixteen packets.
type Field = __m512i;

/// Where a descriptor has the frame's length. The frame's bytes at that offset are not needed, so
/// the length is loaded over them.
const LEN_AT: u8 = offset_of!(Descriptor, len) as u8;

/// The frame's bytes that make up each field. Those of the IP header are put in numeric order.
const FIELDS: [[u8; 4]; 8] = [
    [0, 1, 2, 3],
    [4, 5, 12, 13],
    [17, 16, 15, 14],
    [21, 20, 19, 18],
    [25, 24, 23, 22],
    [29, 28, 27, 26],
    [33, 32, 31, 30],
    [LEN_AT, LEN_AT + 1, LEN_AT, LEN_AT + 1],
];

/// Picks [`FIELDS`] from two frames, each field of the first followed by that of the second.
static PICK: [[[u8; 4]; 2]; 8] = {
    let (mut pick, mut field) = ([[[0; 4]; 2]; 8], 0);
    while field < FIELDS.len() {
        pick[field] =
            [FIELDS[field], (u32::from_ne_bytes(FIELDS[field]) + 0x4040_4040).to_ne_bytes()];
        field += 1;
    }
    pick
};

impl Batch {
    #[target_feature(enable = "avx512bw,avx512vbmi,bmi1,bmi2")]
    pub(super) fn validate_avx512(
        &mut self,
        mac: MacAddr,
        own: &OwnAddresses,
        fib: FibView<'_>,
    ) -> u64 {
        let padding = self.pad(LANES);
        // SAFETY: the filter is 32 bytes long, and the load needs no alignment.
        let filter =
            _mm512_broadcast_i64x4(unsafe { _mm256_loadu_si256(own.filter.as_ptr().cast()) });
        let [a, b, c, d, e, f] = mac.0;
        let expected =
            [[a, b, c, d], [e, f, 0x08, 0x00]].map(|bytes| splat(u32::from_le_bytes(bytes)));
        let [mut usual, mut suspect, mut odd] = [0; 3];
        let (mut bytes, mut longest) = (splat(0), splat(0));
        // One loop would be one long chain of waits, of which the CPU could overlap little.
        let vectors = self.count.min(BURST).div_ceil(LANES);
        let mut all = [MaybeUninit::<[Field; 8]>::uninit(); BURST / LANES];
        for (vector, found) in all.iter_mut().enumerate().take(vectors) {
            // SAFETY: each of these slots is a packet that the batch owns.
            let found = found.write(unsafe { fields(&self.burst.slots.as_chunks().0[vector]) });
            store(&mut self.destinations.as_chunks_mut().0[vector], found[6]);
        }
        for (vector, found) in all.iter().enumerate().take(vectors) {
            self.fetch_routes(vector * LANES..(vector + 1) * LANES, fib);
            // SAFETY: the loop above has written as many.
            let [mac_start, mac_end, header @ .., len] = unsafe { found.assume_init() };
            let ([first, _, ttl_word, source, destination], len) = (header, top(len));

            // Each check gives zero for a packet that passes it.
            let link = or(xor(mac_start, expected[0]), xor(mac_end, expected[1]));
            let mut faults = or(
                or(link, length_faults(first, len)),
                or(ttl_faults(ttl_word), martians(source, destination)),
            );
            if !self.burst.checksums_verified {
                faults = or(faults, checksum_faults(header));
            }
            let placed = |mask: u16| u64::from(mask) << (vector * LANES);
            usual |= placed(_mm512_testn_epi32_mask(faults, faults));
            suspect |= placed(filter_hits(source, filter));
            odd |= placed(_mm512_test_epi32_mask(destination, splat(1 << 8)));
            store(&mut self.lens.as_chunks_mut().0[vector], len);
            (bytes, longest) = (add(bytes, len), _mm512_max_epu32(longest, len));
        }
        self.odd_networks = odd;
        self.bytes = _mm512_reduce_add_epi32(bytes) as u32 - padding * self.lens[0];
        self.longest = _mm512_reduce_max_epu32(longest);
        !usual | self.spoofed(suspect, own)
    }
}

/// # Safety
/// Each slot is a packet, and so has 64 readable bytes at its frame's start.
#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
unsafe fn fields(slots: &[*mut Descriptor; LANES]) -> [Field; 8] {
    // SAFETY: the caller vouches for the packets, a descriptor and `PICK` are 64 bytes long too,
    // and no load needs alignment.
    let pair = |pair: usize| unsafe {
        let one = |slot: *mut Descriptor| {
            let frame = _mm512_loadu_si512((*slot).frame_start().cast());
            _mm512_mask_loadu_epi32(frame, 1 << (LEN_AT / 4), slot.cast())
        };
        let pick = _mm512_loadu_si512(PICK.as_ptr().cast());
        _mm512_permutex2var_epi8(one(slots[2 * pair]), pick, one(slots[2 * pair + 1]))
    };
    // What is left is to transpose 8 by 8 quadwords.
    let interleave = |a, b| (_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b));
    let deal = |a, b| (_mm512_shuffle_i64x2::<0x88>(a, b), _mm512_shuffle_i64x2::<0xdd>(a, b));
    let half = |first: usize| {
        let ((a, b), (c, d)) = (
            interleave(pair(first), pair(first + 1)),
            interleave(pair(first + 2), pair(first + 3)),
        );
        (deal(a, c), deal(b, d))
    };
    let (((a0, a2), (a1, a3)), ((b0, b2), (b1, b3))) = (half(0), half(4));
    let [(f0, f4), (f1, f5), (f2, f6), (f3, f7)] =
        [deal(a0, b0), deal(a1, b1), deal(a2, b2), deal(a3, b3)];
    [f0, f1, f2, f3, f4, f5, f6, f7]
}

/// Version 4 with five words, and a frame as long as the total length or padded to the minimum.
#[inline]
#[target_feature(enable = "avx512bw")]
fn length_faults(first: Field, len: Field) -> Field {
    const PADDED: u32 = (ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN) as u32;
    let version = _mm512_and_si512(xor(first, splat(0x45 << 24)), splat(0xff << 24));
    let short = _mm512_subs_epu16(splat(ipv4::MIN_HEADER_LEN as u32), first);
    let carried = _mm512_sub_epi32(len, splat(ethernet::HEADER_LEN as u32));
    let total = _mm512_and_si512(first, splat(0xffff));
    let allowed = _mm512_max_epi32(_mm512_min_epi32(carried, splat(PADDED)), total);
    or(or(version, short), xor(allowed, carried))
}

/// The TTL is under 2, or the checksum in the bottom half is 0xffff.
#[inline]
#[target_feature(enable = "avx512bw")]
fn ttl_faults(ttl_word: Field) -> Field {
    or(_mm512_subs_epu8(splat(2 << 24), ttl_word), _mm512_subs_epu16(ttl_word, splat(0xffff_fffe)))
}

/// The first byte of either address is 0, 127, or 224 and above.
#[inline]
#[target_feature(enable = "avx512bw")]
fn martians(source: Field, destination: Field) -> Field {
    let networks =
        _mm512_srli_epi16::<8>(_mm512_mask_blend_epi16(0xaaaa_aaaa, top(source), destination));
    let outside =
        _mm512_subs_epu16(_mm512_add_epi16(networks, splat(u32::MAX)), splat(0x00de_00de));
    or(outside, _mm512_subs_epu16(splat(0x0001_0001), xor(networks, splat(0x007f_007f))))
}

/// See `avx2::checksum_faults`.
#[inline]
#[target_feature(enable = "avx512bw")]
fn checksum_faults([a, b, c, d, e]: [Field; 5]) -> Field {
    let whole = add(add(add(a, b), add(c, d)), e);
    let high = add(add(add(top(a), top(b)), add(top(c), top(d))), top(e));
    _mm512_andnot_si512(add(add(whole, high), _mm512_slli_epi32::<16>(whole)), splat(!15))
}

/// The sources that may be among [`OwnAddresses`]. A rotation takes its count modulo 32.
#[inline]
#[target_feature(enable = "avx512bw")]
fn filter_hits(source: Field, filter: __m512i) -> u16 {
    let hash = _mm512_mullo_epi32(source, splat(MIX));
    let bit = |word, place| _mm512_rolv_epi32(_mm512_permutexvar_epi32(word, filter), place);
    let first = bit(_mm512_srli_epi32::<29>(hash), _mm512_srli_epi32::<24>(hash));
    let second = bit(_mm512_srli_epi32::<21>(hash), top(hash));
    _mm512_test_epi32_mask(_mm512_and_si512(first, second), splat(1 << 31))
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn store(values: &mut [u32; LANES], field: Field) {
    // SAFETY: the array is one vector long, and the store needs no alignment.
    unsafe { _mm512_storeu_si512(values.as_mut_ptr().cast(), field) }
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn top(field: Field) -> Field {
    _mm512_srli_epi32::<16>(field)
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn splat(value: u32) -> Field {
    _mm512_set1_epi32(value as i32)
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn add(a: Field, b: Field) -> Field {
    _mm512_add_epi32(a, b)
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn or(a: Field, b: Field) -> Field {
    _mm512_or_si512(a, b)
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn xor(a: Field, b: Field) -> Field {
    _mm512_xor_si512(a, b)
}
