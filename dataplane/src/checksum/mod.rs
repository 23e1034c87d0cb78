//! The Internet checksum (RFC 1071) and its incremental update (RFC 1624).
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

use std::net::Ipv4Addr;

use crate::Simd;
use crate::simd::Level;

/// The ones' complement sum of big-endian words, an odd last byte padded with zero. Data that
/// holds its own correct checksum sums to 0xffff.
#[inline]
pub fn sum(data: &[u8]) -> u16 {
    if data.len() < 64 { fold(scalar(data)) } else { sum_with(Simd::best(), data) }
}

/// [`sum`] on a chosen instruction set.
#[inline]
pub fn sum_with(simd: Simd, data: &[u8]) -> u16 {
    fold(match simd.level() {
        Level::Scalar => scalar(data),
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 => {
            // SAFETY: a `Simd` of this level shows that the CPU has the instructions.
            by_blocks(data, avx2::BLOCK, |block| unsafe { avx2::sum_block(block) })
        }
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => {
            // SAFETY: as above.
            by_blocks(data, avx512::BLOCK, |block| unsafe { avx512::sum_block(block) })
        }
    })
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn by_blocks(data: &[u8], block: usize, sum_of: impl Fn(&[u8]) -> u32) -> u64 {
    if data.len() <= block {
        sum_of(data).into()
    } else {
        data.chunks(block).map(sum_of).map(u64::from).sum()
    }
}

/// For an IP header, whose options are a whole number of 32-bit words.
#[inline]
pub(crate) fn header_is_correct(fixed: &[u8; 20], mut options: &[u8]) -> bool {
    let mut total = scalar(fixed);
    while let Some((word, rest)) = options.split_first_chunk() {
        (total, options) = (total + u64::from(u32::from_ne_bytes(*word)), rest);
    }
    fold_native(total) == 0xffff
}

/// Adds two sums.
#[inline]
pub fn add(a: u16, b: u16) -> u16 {
    let (total, carry) = a.overflowing_add(b);
    total + u16::from(carry)
}

/// Writes the checksum of `data` into the field at offset `field` within it.
#[inline]
pub fn fill(data: &mut [u8], field: usize) {
    data[field..field + 2].fill(0);
    let checksum = !sum(data);
    data[field..field + 2].copy_from_slice(&checksum.to_be_bytes());
}

/// RFC 1624 equation 3: the checksum after one word changes from `old` to `new`.
#[inline]
pub fn update(checksum: u16, old: u16, new: u16) -> u16 {
    !add(add(!checksum, !old), new)
}

/// The sum of the pseudo-header that UDP and TCP checksums cover.
pub fn pseudo_header(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, length: u16) -> u16 {
    add(add(sum(&source.octets()), sum(&destination.octets())), add(protocol.into(), length))
}

/// Sums in native byte order, which RFC 1071 2(B) allows; `fold` swaps once at the end.
#[inline]
fn scalar(data: &[u8]) -> u64 {
    let (words, rest) = data.as_chunks::<4>();
    let last = std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0));
    let widen = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
    words.iter().map(widen).sum::<u64>() + widen(&last)
}

#[inline]
fn fold(total: u64) -> u16 {
    u16::from_be(fold_native(total))
}

#[inline]
fn fold_native(total: u64) -> u16 {
    let (half, carry) = (total as u32).overflowing_add((total >> 32) as u32);
    let half = half + u32::from(carry);
    add(half as u16, (half >> 16) as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_the_book(data: &[u8]) -> u16 {
        let word = |pair: &[u8]| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]);
        data.chunks(2).map(word).fold(0, add)
    }

    #[test]
    fn example_of_rfc_1071() {
        assert_eq!(sum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]), 0xddf2);
    }

    #[test]
    fn example_of_rfc_1624_gives_plus_zero() {
        assert_eq!(update(0xdd2f, 0x5555, 0x3285), 0x0000);
    }

    #[test]
    fn every_kernel_equals_the_definition_at_every_length_and_alignment() {
        let kernels = Simd::to_test();
        let mut rng = fastrand::Rng::with_seed(1071);
        let random: Vec<u8> = (0..600_000).map(|_| rng.u8(..)).collect();
        // The last two put the vector kernel's estimate furthest below and above the sum.
        let rounded_up =
            (0..300_000).flat_map(|word| [[16, 16, 16, 16, 16, 16, 16, 9][word / 16 % 8], 0]);
        for bytes in [
            random,
            vec![0xff; 600_000],
            vec![0; 600_000],
            [127, 0].repeat(300_000),
            rounded_up.collect(),
        ] {
            for length in (0..700).chain(1700..2100).chain([1500, 9000, 65_535, 599_000]) {
                let data = &bytes[rng.usize(..64)..][..length];
                for &simd in &kernels {
                    assert_eq!(sum_with(simd, data), by_the_book(data), "{simd}, {length} bytes");
                }
            }
        }
    }
}
