//! What lookup and rewrite need of an instruction set, and its portable form.

use crate::MacAddr;
use crate::buffer::BURST;
use crate::fib::{Adjacency, Egress};
use crate::wire::{ethernet, ipv4};

pub(super) trait Kernels: Copy {
    fn group_matches(self, groups: &[u8; BURST], wanted: u8) -> u64;
    fn group_at_least(self, groups: &[u8; BURST], least: u8) -> u64;
    fn egress_matches(self, egresses: &[Egress; BURST], wanted: Egress) -> u64;
    /// Keeps each byte's high half where `high` has its bit, else its low half.
    fn pick_halves(self, groups: &mut [u8; BURST], high: u64);
    /// For the start of a usual frame, whose checksum field is not 0xffff.
    fn rewrite(self, frame: &mut [u8; 32], adjacency: Adjacency, source: MacAddr);
}

#[derive(Clone, Copy)]
pub(super) struct Scalar;

impl Kernels for Scalar {
    #[inline]
    fn group_matches(self, groups: &[u8; BURST], wanted: u8) -> u64 {
        mask_of(groups, |group| group == wanted)
    }

    #[inline]
    fn group_at_least(self, groups: &[u8; BURST], least: u8) -> u64 {
        mask_of(groups, |group| group >= least)
    }

    #[inline]
    fn egress_matches(self, egresses: &[Egress; BURST], wanted: Egress) -> u64 {
        mask_of(egresses, |egress| egress == wanted)
    }

    #[inline]
    fn pick_halves(self, groups: &mut [u8; BURST], high: u64) {
        for (index, group) in groups.iter_mut().enumerate() {
            *group = *group >> (4 * (high >> index & 1)) & 0xf;
        }
    }

    #[inline]
    fn rewrite(self, frame: &mut [u8; 32], adjacency: Adjacency, source: MacAddr) {
        let (link, header) = frame.split_at_mut(ethernet::HEADER_LEN);
        link[..6].copy_from_slice(&adjacency.mac().0);
        link[6..12].copy_from_slice(&source.0);
        header[ipv4::TTL_AT] = header[ipv4::TTL_AT].wrapping_sub(1);
        // RFC 1624: read as little-endian the checksum rises by one, and 0xffff becomes zero.
        let checksum = &mut header.as_chunks_mut().0[ipv4::CHECKSUM_AT / 2];
        *checksum = u16::from_le_bytes(*checksum).wrapping_add(2).saturating_sub(1).to_le_bytes();
    }
}

/// The tests are made into bytes first, which any compiler can vectorise. A multiplication then
/// gathers eight of them into its top byte.
#[inline]
pub(super) fn mask_of<T: Copy>(values: &[T; BURST], test: impl Fn(T) -> bool) -> u64 {
    let flags = values.map(|value| u8::from(test(value)));
    let gather =
        |eight| (u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    u64::from_le_bytes(std::array::from_fn(|byte| gather(flags.as_chunks().0[byte])))
}

/// The positions of a mask's bits, lowest first.
#[inline]
pub fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let index = (mask != 0).then(|| mask.trailing_zeros() as usize % BURST)?;
        mask &= mask - 1;
        Some(index)
    })
}
