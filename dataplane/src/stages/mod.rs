//! The stages of the fast path: validate, look up, rewrite.
//!
//! A [`Batch`] holds one burst as parallel arrays, and each stage answers with a mask that has a
//! bit for each packet. No stage branches on the contents of a usual packet.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod kernels;
mod lookup;
mod own;
mod rewrite;
#[cfg(test)]
mod tests;
mod validate;

use std::{ptr, slice};

pub use kernels::bits;
pub use own::OwnAddresses;

use crate::Simd;
use crate::buffer::{BURST, Burst, Packet};
use crate::fib::{Adjacency, Egress};
use kernels::{Kernels, Scalar};
use lookup::{MAX_SHARES, Share};

/// Packets that one step of a vector kernel covers.
const LANES: usize = 8;

#[repr(C, align(64))]
pub struct Batch {
    /// Receives the packets. After validation its slots are owned through `live`.
    burst: Burst,
    lens: [u32; BURST],
    destinations: [u32; BURST],
    /// These two are filled only for packets that are in no share.
    adjacencies: [Adjacency; BURST],
    egresses: [Egress; BURST],
    /// As in the FIB's near table.
    groups: [u8; BURST],
    shares: [Share; MAX_SHARES],
    share_count: usize,
    /// The packets whose destination is in an odd-numbered /24.
    odd_networks: u64,
    /// Whether lookups start at the FIB's near table. It follows the last burst's traffic.
    skips_front: bool,
    /// The last burst had several next hops, so this one will probably miss the cache a lot.
    scattered: bool,
    /// The packets that are still here.
    live: u64,
    count: usize,
    /// Of all `count` frames.
    bytes: u32,
    longest: u32,
    only_mbufs: bool,
    simd: Simd,
}

impl Batch {
    pub fn new(simd: Simd) -> Batch {
        Batch {
            burst: Burst::default(),
            lens: [0; BURST],
            destinations: [0; BURST],
            adjacencies: [Adjacency::default(); BURST],
            egresses: [Egress::default(); BURST],
            groups: [0; BURST],
            shares: Default::default(),
            share_count: 0,
            odd_networks: 0,
            skips_front: false,
            scattered: false,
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

    /// The live packets whose frames are longer than `len`.
    #[inline]
    pub fn longer_than(&self, len: usize) -> u64 {
        if self.longest() <= len {
            return 0;
        }
        kernels::mask_of(&self.lens, |own| own as i32 > len as i32) & self.live
    }

    /// Panics unless the packet is live.
    #[inline]
    pub fn packet(&self, index: usize) -> &Packet {
        assert!(index < BURST && self.live >> index & 1 != 0);
        // SAFETY: a live slot holds an owned packet, and `Packet` is a transparent pointer.
        unsafe { &*slice::from_ref(&self.burst.slots[index]).as_ptr().cast() }
    }

    /// Panics unless the packet is live. After a change of its length or destination, it must be
    /// taken and restored before the lookup.
    #[inline]
    pub fn packet_mut(&mut self, index: usize) -> &mut Packet {
        assert!(index < BURST && self.live >> index & 1 != 0);
        // The caller may swap in any packet.
        self.only_mbufs = false;
        // SAFETY: as in `packet`, and the batch is borrowed exclusively.
        unsafe { &mut *ptr::from_mut(&mut self.burst.slots[index]).cast() }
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
    pub fn restore(&mut self, index: usize, mut packet: Packet) {
        assert!(index < self.count && self.live >> index & 1 == 0 && self.burst.is_empty());
        validate::prefer_plus_zero(packet.frame_mut());
        self.only_mbufs &= !packet.is_native();
        self.burst.slots[index] = packet.into_raw();
        self.live |= 1 << index;
        self.bytes -= self.lens[index];
        self.describe(index);
        self.bytes += self.lens[index];
        self.longest = self.longest.max(self.lens[index]);
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.free_live();
    }
}
