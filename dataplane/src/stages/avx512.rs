//! Validation on AVX-512: the checks of `avx2`, on sixteen packets at a time. The other stages
//! work a packet at a time, and gain nothing from wider registers.

use std::arch::x86_64::*;
use std::cell::Cell;
use std::mem::{MaybeUninit, offset_of};

use super::own::MIX;
use super::validate::{Passed, is_tagged};
use super::{Batch, Column, OwnAddresses, TAG_LEN};
use crate::MacAddr;
use crate::buffer::{BURST, Descriptor};
use crate::wire::{ethernet, ipv4};

const LANES: usize = 16;

/// One 32-bit field of sixteen packets.
type Field = __m512i;

/// Where a descriptor has the frame's length. The frame's bytes at that offset are not needed, so
/// the length is loaded over them.
const LEN_AT: u8 = offset_of!(Descriptor, len) as u8;

/// The frame's bytes that make up each field. Those of the IP header are put in numeric order. The
/// last field is the tag control information, if there is a tag, and the length.
const FIELDS: [[u8; 4]; 8] = [
    [0, 1, 2, 3],
    [4, 5, 12, 13],
    [17, 16, 15, 14],
    [21, 20, 19, 18],
    [25, 24, 23, 22],
    [29, 28, 27, 26],
    [33, 32, 31, 30],
    [15, 14, LEN_AT, LEN_AT + 1],
];

/// Picks [`FIELDS`] from two frames, each field of the first followed by that of the second. The
/// index has a bit for each frame that is tagged.
static PICK: Picks = {
    let (mut picks, mut at) = ([[0; 64]; 4], 0);
    while at < 4 * 64 {
        let (tagged, field, frame) = (at / 64, at % 64 / 8, at / 4 % 2);
        let byte = FIELDS[field][at % 4];
        let moved = tagged >> frame & 1 != 0 && byte >= 12 && field < FIELDS.len() - 1;
        picks[tagged][at % 64] = byte + 64 * frame as u8 + if moved { TAG_LEN as u8 } else { 0 };
        at += 1;
    }
    Picks(picks)
};

#[repr(align(64))]
struct Picks([[u8; 64]; 4]);

impl Batch {
    #[target_feature(enable = "avx512bw,avx512vbmi,bmi1,bmi2")]
    pub(super) fn validate_avx512<const TAGS: bool>(
        &mut self,
        mac: MacAddr,
        own: &OwnAddresses,
    ) -> Passed {
        let padding = self.pad(LANES);
        let [a, b, c, d, e, f] = mac.0;
        let expected =
            [[a, b, c, d], [e, f, 0x08, 0x00]].map(|bytes| splat(u32::from_le_bytes(bytes)));
        let type6 = splat(ethernet::TYPE_IPV6.to_be().into());
        let (mut passed, mut suspect, mut tagged) = (Passed::default(), 0, 0);
        let (mut bytes, mut longest) = (splat(0), splat(0));
        // One loop would be one long chain of waits, of which the CPU could overlap little.
        let vectors = self.count.min(BURST).div_ceil(LANES);
        let mut others = [MaybeUninit::<[Field; 2]>::uninit(); BURST / LANES];
        for (vector, others) in others.iter_mut().enumerate().take(vectors) {
            // SAFETY: each of these slots is a packet that the batch owns.
            let (found, has_tag) = unsafe {
                let frames = &mut self.frames.as_chunks_mut().0[vector];
                fields::<TAGS>(&self.burst.slots.as_chunks().0[vector], frames)
            };
            let [mac_start, mac_end, first, fragment, protocol, source, destination, last] = found;
            others.write([mac_start, mac_end]);
            store(&mut self.length_words, vector, first);
            store(&mut self.fragment_words, vector, fragment);
            store(&mut self.protocol_words, vector, protocol);
            store(&mut self.sources, vector, source);
            store(&mut self.destinations, vector, destination);
            store(&mut self.tags, vector, last);
            tagged |= u64::from(has_tag) << (vector * LANES);
        }
        let first = splat(self.destinations[0]);
        let differing = (0..vectors)
            .fold(splat(0), |bits, vector| or(bits, xor(first, load(&self.destinations, vector))));
        self.one_network = _mm512_test_epi32_mask(differing, splat(!0xff)) == 0;
        for (vector, others) in others.iter().enumerate().take(vectors) {
            // SAFETY: the loop above has written as many.
            let [mac_start, mac_end] = unsafe { others.assume_init() };
            let first = load(&self.length_words, vector);
            let (source, destination) =
                (load(&self.sources, vector), load(&self.destinations, vector));
            let (ttl_word, len) =
                (load(&self.protocol_words, vector), top(load(&self.tags, vector)));
            let has_tag = (tagged >> (vector * LANES)) as u16;
            let untagged_len = _mm512_mask_sub_epi32(len, has_tag, len, splat(TAG_LEN as u32));

            // Each check gives zero for a packet that passes it.
            let link_end = xor(mac_end, expected[1]);
            let other_mac = or(xor(mac_start, expected[0]), _mm512_slli_epi32::<16>(link_end));
            // These two have a fault of form in the low half, and one of content in the high half.
            let halves = or(ttl_faults(ttl_word), martians(source, destination));
            let form = or(
                or(top(link_end), length_faults(first, untagged_len)),
                _mm512_slli_epi32::<16>(halves),
            );
            let mut faults = top(halves);
            if !self.burst.checksums_verified {
                let fragment = load(&self.fragment_words, vector);
                faults =
                    or(faults, checksum_faults([first, fragment, ttl_word, source, destination]));
            }
            let placed = |mask: u16| u64::from(mask) << (vector * LANES);
            passed.content |= placed(_mm512_testn_epi32_mask(faults, faults));
            passed.form |= placed(_mm512_testn_epi32_mask(form, form));
            passed.mac |= placed(_mm512_testn_epi32_mask(other_mac, other_mac));
            passed.type6 |= placed(_mm512_cmpeq_epi32_mask(top(mac_end), type6));
            suspect |= placed(filter_hits(source, own));
            store(&mut self.lens, vector, len);
            (bytes, longest) = (add(bytes, len), _mm512_max_epi32(longest, untagged_len));
        }
        self.tagged = tagged;
        self.bytes = _mm512_reduce_add_epi32(bytes) as u32 - padding * self.lens[0];
        self.longest = _mm512_reduce_max_epi32(longest) as u32;
        passed.form &= !self.spoofed(suspect, own);
        passed
    }
}

/// Also gives the packets that are tagged, and notes where their `frames` are.
///
/// # Safety
/// Each slot is a packet, and so has 64 readable bytes at its frame's start.
#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi")]
unsafe fn fields<const TAGS: bool>(
    slots: &[*mut Descriptor; LANES],
    frames: &mut [*mut u8; LANES],
) -> ([Field; 8], u16) {
    let (tagged, frames) = (Cell::new(0), Cell::from_mut(frames).as_array_of_cells());
    // SAFETY: the caller vouches for the packets, a descriptor and a pick are 64 bytes long too,
    // and no load needs alignment.
    let pair = |pair: usize| unsafe {
        let one = |lane: usize| {
            let (slot, frame) = (slots[lane], (*slots[lane]).frame_start());
            frames[lane].set(frame);
            let bytes = _mm512_loadu_si512(frame.cast());
            let has_tag = u16::from(TAGS && is_tagged(frame));
            (_mm512_mask_loadu_epi32(bytes, 1 << (LEN_AT / 4), slot.cast()), has_tag)
        };
        let ((first, first_tag), (second, second_tag)) = (one(2 * pair), one(2 * pair + 1));
        let tags = first_tag + 2 * second_tag;
        tagged.set(tagged.get() | tags << (2 * pair));
        let pick = _mm512_loadu_si512(PICK.0[usize::from(tags)].as_ptr().cast());
        _mm512_permutex2var_epi8(first, pick, second)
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
    ([f0, f1, f2, f3, f4, f5, f6, f7], tagged.get())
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
        _mm512_srli_epi16::<8>(_mm512_mask_blend_epi16(0xaaaa_aaaa, top(destination), source));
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
fn filter_hits(source: Field, own: &OwnAddresses) -> u16 {
    let bit = |filter: &[u32; 32], hash| {
        // SAFETY: a filter is two vectors long, and the loads need no alignment.
        let half =
            |half: usize| unsafe { _mm512_loadu_si512(filter.as_ptr().add(half * LANES).cast()) };
        let word = _mm512_permutex2var_epi32(half(0), _mm512_srli_epi32::<27>(hash), half(1));
        _mm512_rolv_epi32(word, _mm512_srli_epi32::<22>(hash))
    };
    let hash = _mm512_mullo_epi32(source, splat(MIX));
    let (first, second) =
        (bit(&own.filters[0], hash), bit(&own.filters[1], _mm512_slli_epi32::<10>(hash)));
    _mm512_test_epi32_mask(_mm512_and_si512(first, second), splat(1 << 31))
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn load(column: &Column, vector: usize) -> Field {
    // SAFETY: the chunk is one vector long, and the load needs no alignment.
    unsafe { _mm512_loadu_si512(column.as_chunks::<LANES>().0[vector].as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn store(column: &mut Column, vector: usize, field: Field) {
    let values = &mut column.as_chunks_mut::<LANES>().0[vector];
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
