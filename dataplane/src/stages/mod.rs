//! The stages of the fast path: validate, look up, rewrite.
//!
//! A [`Batch`] holds one burst as parallel arrays, and each stage answers with a mask that has a
//! bit for each packet. No stage branches on the contents of a usual packet.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod lookup;
mod own;
mod rewrite;
#[cfg(test)]
mod tests;
mod validate;

use std::{ptr, slice};

pub use own::OwnAddresses;

use crate::Simd;
use crate::buffer::{BURST, Burst, Packet};
use crate::fib::{Egress, Hop};

/// Packets that one step of a vector kernel covers.
const LANES: usize = 8;

/// Stands in for the packets that a partly filled vector lacks.
static NO_FRAME: [u8; 64] = [0; 64];

#[repr(C, align(64))]
pub struct Batch {
    /// Receives the packets. After validation its slots are owned through `live`.
    burst: Burst,
    frames: [*mut u8; BURST],
    lens: [u32; BURST],
    /// The four bytes as they lie in the frame, read as little-endian.
    destinations: [u32; BURST],
    /// The destinations' places in the FIB's near table.
    places: [u32; BURST],
    /// TTL, protocol and checksum as they are to leave, read as little-endian.
    ttl_words: [u32; BURST],
    hops: [Hop; BURST],
    egresses: [Egress; BURST],
    near_groups: [u8; BURST],
    /// The hop of every packet, if they share one. `hops` and `egresses` are then not filled.
    common_hop: Option<Hop>,
    /// The packets that are still here.
    live: u64,
    count: usize,
    /// Of all `count` frames.
    bytes: u32,
    longest: u32,
    only_mbufs: bool,
    simd: Simd,
}

// SAFETY: the frame pointers lead into the packets that the batch owns, which are `Send`.
unsafe impl Send for Batch {}

impl Batch {
    pub fn new(simd: Simd) -> Batch {
        Batch {
            burst: Burst::default(),
            frames: [ptr::null_mut(); BURST],
            lens: [0; BURST],
            destinations: [0; BURST],
            places: [0; BURST],
            ttl_words: [0; BURST],
            hops: [Hop::default(); BURST],
            egresses: [Egress::default(); BURST],
            near_groups: [0; BURST],
            common_hop: None,
            live: 0,
            count: 0,
            bytes: 0,
            longest: 0,
            only_mbufs: false,
            simd,
        }
    }

    /// The burst that the next [`Batch::validate`] takes. Packets left from the last are freed.
    #[inline]
    pub fn input(&mut self) -> &mut Burst {
        if self.live != 0 {
            self.free_live();
        }
        &mut self.burst
    }

    #[cold]
    fn free_live(&mut self) {
        bits(self.live).for_each(|index| drop(self.take(index)));
    }

    /// The packets that have been neither taken nor rewritten.
    #[inline]
    pub fn live(&self) -> u64 {
        self.live
    }

    /// The total length of the frames.
    #[inline]
    pub fn bytes(&self) -> u32 {
        self.bytes
    }

    /// No frame is longer than this.
    #[inline]
    pub fn longest(&self) -> usize {
        self.longest as usize
    }

    /// Panics unless the packet is live.
    #[inline]
    pub fn packet(&self, index: usize) -> &Packet {
        assert!(index < BURST && self.live >> index & 1 != 0);
        // SAFETY: a live slot holds an owned packet, and `Packet` is a transparent pointer.
        unsafe { &*slice::from_ref(&self.burst.slots[index]).as_ptr().cast() }
    }

    /// Removes a packet. Panics unless it is live.
    #[inline]
    pub fn take(&mut self, index: usize) -> Packet {
        // SAFETY: clearing the bit ends the batch's ownership.
        let packet = unsafe { ptr::read(self.packet(index)) };
        self.live &= !(1 << index);
        packet
    }

    /// Puts back, before the lookup, a taken packet that has been found fit to forward. It keeps
    /// its place in the order.
    pub fn restore(&mut self, index: usize, packet: Packet) {
        assert!(index < self.count && self.live >> index & 1 == 0 && self.burst.is_empty());
        self.only_mbufs &= !packet.is_native();
        self.burst.slots[index] = packet.into_raw();
        self.live |= 1 << index;
        self.bytes -= self.lens[index];
        self.gather_one(index);
        self.prepare_one(index);
        self.bytes += self.lens[index];
        self.longest = self.longest.max(self.lens[index]);
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.free_live();
    }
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

/// The positions at which `values` holds `wanted`.
#[inline]
fn scalar_matches<T: Copy + PartialEq>(values: &[T; BURST], wanted: T) -> u64 {
    values.iter().rev().fold(0, |mask, value| mask << 1 | u64::from(*value == wanted))
}
