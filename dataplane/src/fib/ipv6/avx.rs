//! The two halves of a batch lookup for x86-64. AVX-512 follows the near tables by gathers. AVX2 only
//! searches ranges in vectors, because many of the CPUs that have no more gather slowly.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;
use std::sync::atomic::Ordering::Acquire;

use super::batch::{Lookup6, TABLES_AHEAD};
use super::entry::{Entry, KEY_SIGN, NEAR_DEPTH, RUNS};
use super::{LINE, ROOT, Words};
use crate::Simd;
use crate::buffer::BURST;
use crate::pages::AtomicU32;
use crate::simd::{Level, prefetch};

const WIDTH: usize = 16;
/// A gather costs the same however few of its lanes count.
const FEWEST_GATHERED: u32 = 6;

fn gathers(simd: Simd, lookup: &Lookup6) -> bool {
    assert_ne!(simd.level(), Level::Scalar);
    simd.level() == Level::Avx512 && lookup.lanes.count_ones() >= FEWEST_GATHERED
}

#[inline]
pub(super) fn start(simd: Simd, lookup: &mut Lookup6, words: Words<'_>, high: &[u64; BURST]) {
    // SAFETY: `simd` shows that the CPU has the instructions.
    unsafe {
        if gathers(simd, lookup) {
            start_avx512(lookup, words, high)
        } else {
            start_avx2(lookup, words, high)
        }
    }
}

#[inline]
pub(super) fn finish(
    simd: Simd,
    lookup: &mut Lookup6,
    words: Words<'_>,
    high: &[u64; BURST],
    lanes: u64,
) -> Option<u64> {
    // SAFETY: `simd` shows that the CPU has the instructions.
    unsafe {
        if gathers(simd, lookup) {
            finish_avx512(lookup, words, high, lanes)
        } else {
            finish_avx2(lookup, words, high, lanes)
        }
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn start_avx2(lookup: &mut Lookup6, words: Words<'_>, high: &[u64; BURST]) {
    lookup.start(words, high);
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn finish_avx2(
    lookup: &mut Lookup6,
    words: Words<'_>,
    high: &[u64; BURST],
    lanes: u64,
) -> Option<u64> {
    lookup.finish(words, high, lanes, |line, key| find(line, key))
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn find(line: &[AtomicU32; LINE], key: u32) -> Entry {
    // SAFETY: the keys are half of the line, and are not written while a reader can reach it.
    let lasts = unsafe { _mm256_loadu_si256(line.as_ptr().cast()) };
    let past = _mm256_cmpgt_epi32(_mm256_set1_epi32((key ^ KEY_SIGN) as i32), lasts);
    let earlier = _mm256_movemask_ps(_mm256_castsi256_ps(past)).count_ones() as usize;
    Entry(line[RUNS + earlier % RUNS].load(Acquire))
}

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2,popcnt")]
fn start_avx512(lookup: &mut Lookup6, words: Words<'_>, high: &[u64; BURST]) {
    lookup.remember(high);
    let evens = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    let odds = _mm512_add_epi32(evens, splat(1));
    let (mut roots, mut count) = ([0u32; BURST], 0);
    for (at, sixteen) in high.as_chunks::<WIDTH>().0.iter().enumerate() {
        // SAFETY: both types are 128 plain bytes.
        let [a, b]: [__m512i; 2] = unsafe { transmute(*sixteen) };
        // That leaves the root's index above the near key.
        let a = _mm512_srli_epi64::<{ 64 - NEAR_DEPTH }>(a);
        let b = _mm512_srli_epi64::<{ 64 - NEAR_DEPTH }>(b);
        let lanes = (lookup.lanes >> (at * WIDTH)) as u16;
        let packed =
            |half| _mm512_maskz_compress_epi32(lanes, _mm512_permutex2var_epi32(a, half, b));
        store(&mut lookup.keys[count..], packed(evens));
        store(&mut roots[count..], packed(odds));
        count += lanes.count_ones() as usize;
    }
    let steps = || (0..count.div_ceil(WIDTH)).map(|step| step % (BURST / WIDTH) * WIDTH);
    for at in steps() {
        let offsets = _mm512_add_epi32(load(&roots[at..]), splat(ROOT as u32));
        let lanes = _bzhi_u32(!0, (count - at) as u32) as u16;
        store(&mut lookup.entries[at..], gather(words, splat(0), lanes, offsets));
    }
    for _ in 0..TABLES_AHEAD {
        steps().for_each(|at| _ = follow_near_tables(lookup, words, at));
    }
    for at in steps() {
        let entries = load(&lookup.entries[at..]);
        if nodes(entries) != 0 {
            let offsets = near_words(entries, load(&lookup.keys[at..]));
            store(&mut roots, within(words, _mm512_maskz_mov_epi32(nodes(entries), offsets)));
            // Loads from the stack cost less than taking the lanes out of a register.
            for offset in &std::hint::black_box(&roots)[..WIDTH] {
                prefetch(words.0.as_ptr().wrapping_add(*offset as usize));
            }
        }
    }
}

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2,popcnt")]
fn finish_avx512(
    lookup: &mut Lookup6,
    words: Words<'_>,
    high: &[u64; BURST],
    lanes: u64,
) -> Option<u64> {
    lookup.remembers(high).then_some(())?;
    let mut count = lookup.lanes.count_ones() as usize;
    for at in (0..count).step_by(WIDTH) {
        while follow_near_tables(lookup, words, at) {}
    }
    let (mut ranges, mut far) = (0, 0);
    // Backwards, so that no packed entry is overwritten before it is read.
    for at in [3 * WIDTH, 2 * WIDTH, WIDTH, 0] {
        let packed = (lookup.lanes >> at) as u16;
        count -= packed.count_ones() as usize;
        let entries = _mm512_maskz_expand_epi32(packed, load(&lookup.entries[count..]));
        let entries = _mm512_maskz_mov_epi32((lanes >> at) as u16, entries);
        store(&mut lookup.entries[at..], entries);
        let near = _mm512_cmpeq_epi32_mask(tags(entries), splat(Entry::NEAR_RANGES));
        ranges |= u64::from(near) << at;
        far |= u64::from(nodes(entries) & !near) << at;
    }
    lookup.follow_near_ranges(words, high, ranges, |line, key| find(line, key));
    Some(far)
}

/// Takes one step in those of 16 packed lanes that are at a near table, and says whether any was.
#[inline]
#[target_feature(enable = "avx512f")]
fn follow_near_tables(lookup: &mut Lookup6, words: Words<'_>, at: usize) -> bool {
    let entries = load(&lookup.entries[at..]);
    let tables = near_tables(entries);
    if tables != 0 {
        let offsets = near_words(entries, load(&lookup.keys[at..]));
        store(&mut lookup.entries[at..], gather(words, entries, tables, offsets));
    }
    tables != 0
}

/// [`Entry::near_word`], or a node's first word if it is no near table. Some of the tag is left in.
#[inline]
#[target_feature(enable = "avx512f")]
fn near_words(entries: __m512i, keys: __m512i) -> __m512i {
    let by_tag = |values: &[u32]| _mm512_permutexvar_epi32(tags(entries), load(values));
    let shifted = _mm512_srlv_epi32(keys, by_tag(&Entry::NEAR_SHIFTS));
    let indices = _mm512_maskz_and_epi32(near_tables(entries), shifted, by_tag(&Entry::NEAR_MASKS));
    _mm512_add_epi32(_mm512_slli_epi32::<{ LINE.ilog2() }>(entries), indices)
}

/// The words at `offsets` in `lanes`, and `others` elsewhere.
#[inline]
#[target_feature(enable = "avx512f")]
fn gather(words: Words<'_>, mut others: __m512i, lanes: u16, offsets: __m512i) -> __m512i {
    // SAFETY: the offsets are within `words`. Each lane is an aligned load, which x86-64 makes atomic
    // and orders as `Acquire` does. The intrinsic would be a plain load, racing with the writer.
    unsafe {
        asm!(
            "vpgatherdd {others}{{{lanes}}}, [{words} + {offsets} * 4]",
            others = inout(zmm_reg) others,
            lanes = inout(kreg) lanes => _,
            words = in(reg) words.0.as_ptr(),
            offsets = in(zmm_reg) within(words, offsets),
            options(nostack, readonly, preserves_flags),
        );
    }
    others
}

/// There are at most 2^30 words, so this also clears what a shifted entry has left of its tag.
#[inline]
#[target_feature(enable = "avx512f")]
fn within(words: Words<'_>, offsets: __m512i) -> __m512i {
    _mm512_and_si512(offsets, splat(words.0.len() as u32 - 1))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn tags(entries: __m512i) -> __m512i {
    _mm512_srli_epi32::<{ Entry::TAG_SHIFT }>(entries)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn nodes(entries: __m512i) -> u16 {
    _mm512_test_epi32_mask(entries, splat(!0 << Entry::TAG_SHIFT))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn near_tables(entries: __m512i) -> u16 {
    _mm512_cmplt_epi32_mask(entries, _mm512_set1_epi32(Entry::FAR_TABLES))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn splat(value: u32) -> __m512i {
    _mm512_set1_epi32(value as i32)
}

/// Four bytes, of which any value is valid.
trait Lane: Copy {}
impl Lane for u32 {}
impl Lane for Entry {}

#[inline]
#[target_feature(enable = "avx512f")]
fn load(from: &[impl Lane]) -> __m512i {
    // SAFETY: the slice is 64 bytes.
    unsafe { _mm512_loadu_si512(from[..WIDTH].as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn store(to: &mut [impl Lane], lanes: __m512i) {
    // SAFETY: the slice is 64 bytes, and takes any.
    unsafe { _mm512_storeu_si512(to[..WIDTH].as_mut_ptr().cast(), lanes) }
}
