//! Validation on AVX2. Eight headers are transposed so that each register holds one field of all
//! eight, as it lies in the frame, and every check is then one or two instructions.

use std::arch::x86_64::*;
use std::cell::Cell;
use std::mem::{MaybeUninit, offset_of};

use super::{Field, LANES, ZERO, add, load, or, pick, reduce, splat, store, top_bits};
use crate::MacAddr;
use crate::buffer::{BURST, Descriptor};
use crate::stages::own::MIX;
use crate::stages::validate::{Passed, is_tagged};
use crate::stages::{Batch, Column, OwnAddresses, TAG_LEN};
use crate::wire::{ethernet, ipv4};

impl Batch {
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub(in crate::stages) fn validate_avx2<const TAGS: bool>(
        &mut self,
        mac: MacAddr,
        own: &OwnAddresses,
    ) -> Passed {
        let padding = self.pad(LANES);
        let (filters, verified) =
            ([load(&own.folded[0]), load(&own.folded[1])], self.burst.checksums_verified);
        let (mut passed, mut suspect, mut tagged) = (Passed::default(), 0, 0);
        let (mut bytes, mut longest) = (splat(0), splat(0));
        // One loop would be one long chain of waits, of which the CPU could overlap little.
        let vectors = self.count.min(BURST).div_ceil(LANES);
        let mut all = [MaybeUninit::<([Field; 5], Field, Field)>::uninit(); BURST / LANES];
        for (vector, found) in all.iter_mut().enumerate().take(vectors) {
            // SAFETY: each of these slots is a packet that the batch owns.
            let Headers { mac_start, mac_end, outer_type, inner_type, header, len } = unsafe {
                let frames = &mut self.frames.as_chunks_mut().0[vector];
                Headers::of::<TAGS>(&self.burst.slots.as_chunks().0[vector], frames)
            };
            let numeric = |column: &mut Column, field| {
                store(&mut column.as_chunks_mut().0[vector], pick(field, [3, 2, 1, 0]));
            };
            numeric(&mut self.length_words, header[0]);
            numeric(&mut self.fragment_words, header[1]);
            numeric(&mut self.protocol_words, header[2]);
            numeric(&mut self.sources, header[3]);
            numeric(&mut self.destinations, header[4]);
            store(&mut self.lens.as_chunks_mut().0[vector], len);
            let mut untagged_len = len;
            if TAGS {
                numeric(&mut self.tags, outer_type);
                let kind = _mm256_slli_epi32::<16>(outer_type);
                let has_tag =
                    _mm256_cmpeq_epi32(kind, splat(u32::from(ethernet::TYPE_VLAN.to_be()) << 16));
                tagged |= u64::from(top_bits(has_tag)) << (vector * LANES);
                untagged_len =
                    _mm256_sub_epi32(len, _mm256_and_si256(has_tag, splat(TAG_LEN as u32)));
            }
            let is_ours = _mm256_cmpeq_epi32(mac_faults(mac_start, mac_end, mac), splat(0));
            passed.mac |= u64::from(top_bits(is_ours)) << (vector * LANES);
            found.write((header, untagged_len, inner_type));
            bytes = add(bytes, len);
        }
        let (first, destinations) =
            (splat(self.destinations[0]), &self.destinations.as_chunks().0[..vectors]);
        let differing = destinations
            .iter()
            .fold(splat(0), |bits, eight| or(bits, _mm256_xor_si256(first, load(eight))));
        self.one_network = _mm256_testz_si256(differing, splat(!0xff)) != 0;
        for (vector, found) in all.iter().enumerate().take(vectors) {
            // SAFETY: the loop above has written as many.
            let (header, len, kind) = unsafe { found.assume_init() };
            let [first, _, ttl_word, source, destination] = header;

            // Each check gives zero for a packet that passes it.
            let not_ipv4 = _mm256_srli_epi32::<16>(_mm256_xor_si256(kind, splat(0x0008_0000)));
            // These two have a fault of content in the low half, and one of form in the high half.
            let halves = or(ttl_faults(ttl_word), martians(source, destination));
            let form = or(or(not_ipv4, length_faults(first, len)), _mm256_srli_epi32::<16>(halves));
            let mut faults = _mm256_slli_epi32::<16>(halves);
            if !verified {
                faults = or(faults, checksum_faults(header));
            }
            let mask = |field| u64::from(top_bits(field)) << (vector * LANES);
            passed.content |= mask(_mm256_cmpeq_epi32(faults, splat(0)));
            passed.form |= mask(_mm256_cmpeq_epi32(form, splat(0)));
            let ipv6 = splat((ethernet::TYPE_IPV4 ^ ethernet::TYPE_IPV6).to_be().into());
            passed.type6 |= mask(_mm256_cmpeq_epi32(not_ipv4, ipv6));
            suspect |= mask(filter_hits(source, filters));
            longest = _mm256_max_epi32(longest, len);
        }
        self.tagged = tagged;
        self.bytes = reduce(bytes, |a, b| add(a, b)) - padding * self.lens[0];
        self.longest = reduce(longest, |a, b| _mm256_max_epu32(a, b));
        passed.form &= !self.spoofed(suspect, own);
        passed
    }
}

/// What validation reads of eight packets.
struct Headers {
    mac_start: Field,
    mac_end: Field,
    /// The four bytes after the MAC addresses.
    outer_type: Field,
    /// The four bytes before the IP header.
    inner_type: Field,
    header: [Field; 5],
    len: Field,
}

impl Headers {
    /// Notes where the `frames` are.
    ///
    /// # Safety
    /// Each slot is a packet, and so has 64 readable bytes at its frame's start.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn of<const TAGS: bool>(
        slots: &[*mut Descriptor; LANES],
        frames: &mut [*mut u8; LANES],
    ) -> Headers {
        let frames = Cell::from_mut(frames).as_array_of_cells();
        // Packets `low` and `low + 4`, each in its own half of the registers.
        let pair = |low: usize| {
            // SAFETY: the caller vouches for the packets, and no load needs alignment.
            unsafe {
                let places = |lane: usize| {
                    let (slot, frame) = (slots[lane], (*slots[lane]).frame_start());
                    frames[lane].set(frame);
                    let ip = frame.add(
                        ethernet::HEADER_LEN + TAG_LEN * usize::from(TAGS && is_tagged(frame)),
                    );
                    let len = slot.cast::<u8>().add(offset_of!(Descriptor, len));
                    [frame, ip.sub(4), ip.add(ipv4::SOURCE_AT), len]
                };
                let (a, b) = (places(low), places(low + 4));
                let both = |part: usize| _mm256_loadu2_m128i(b[part].cast(), a[part].cast());
                [both(0), both(1), both(2), both(3)]
            }
        };
        let pairs = [pair(0), pair(1), pair(2), pair(3)];
        let fields = |part: usize| {
            transpose([pairs[0][part], pairs[1][part], pairs[2][part], pairs[3][part]])
        };
        let [mac_start, mac_end, _, outer_type] = fields(0);
        let ([inner_type, first, second, third], [source, destination, ..]) =
            (fields(1), fields(2));
        let (header, len) = ([first, second, third, source, destination], fields(3)[0]);
        let len = _mm256_and_si256(len, splat(0xffff));
        Headers { mac_start, mac_end, outer_type, inner_type, header, len }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn transpose([a, b, c, d]: [__m256i; 4]) -> [Field; 4] {
    let (ab_low, cd_low) = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
    let (ab_high, cd_high) = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
    [
        _mm256_unpacklo_epi64(ab_low, cd_low),
        _mm256_unpackhi_epi64(ab_low, cd_low),
        _mm256_unpacklo_epi64(ab_high, cd_high),
        _mm256_unpackhi_epi64(ab_high, cd_high),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn mac_faults(mac_start: Field, mac_end: Field, mac: MacAddr) -> Field {
    let [a, b, c, d, e, f] = mac.0;
    let differs = |field, bytes| _mm256_xor_si256(field, splat(u32::from_le_bytes(bytes)));
    let mac_end = _mm256_slli_epi32::<16>(differs(mac_end, [e, f, 0, 0]));
    or(differs(mac_start, [a, b, c, d]), mac_end)
}

/// Version 4 with five words, and a frame as long as the total length or padded to the minimum.
#[inline]
#[target_feature(enable = "avx2")]
fn length_faults(first: Field, len: Field) -> Field {
    const PADDED: u32 = (ethernet::MIN_FRAME_LEN - ethernet::HEADER_LEN) as u32;
    let total = pick(first, [3, 2, ZERO, ZERO]);
    let carried = _mm256_sub_epi32(len, splat(ethernet::HEADER_LEN as u32));
    let short = _mm256_cmpgt_epi32(splat(ipv4::MIN_HEADER_LEN as u32), total);
    let allowed = _mm256_max_epi32(_mm256_min_epi32(carried, splat(PADDED)), total);
    let version = _mm256_slli_epi32::<24>(_mm256_xor_si256(first, splat(0x45)));
    or(or(version, short), _mm256_xor_si256(allowed, carried))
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
fn checksum_faults([a, b, c, d, e]: [Field; 5]) -> Field {
    let top = |field| _mm256_srli_epi32::<16>(field);
    let whole = add(add(add(a, b), add(c, d)), e);
    let high = add(add(add(top(a), top(b)), add(top(c), top(d))), top(e));
    let minus_k = add(add(whole, high), _mm256_slli_epi32::<16>(whole));
    _mm256_andnot_si256(minus_k, splat(!15))
}

/// The top bit is set where the source may be one of [`OwnAddresses`].
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn filter_hits(source: Field, [first, second]: [__m256i; 2]) -> Field {
    let bit = |filter, hash| {
        let word = _mm256_permutevar8x32_epi32(filter, _mm256_srli_epi32::<27>(hash));
        _mm256_sllv_epi32(word, _mm256_and_si256(_mm256_srli_epi32::<22>(hash), splat(31)))
    };
    let hash = _mm256_mullo_epi32(pick(source, [3, 2, 1, 0]), splat(MIX));
    _mm256_and_si256(bit(first, hash), bit(second, _mm256_slli_epi32::<10>(hash)))
}
