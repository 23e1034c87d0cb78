//! A fixed array of packets, which DPDK can fill and drain directly.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::{ptr, slice};

use super::{Descriptor, Packet};

/// Packets in a burst: as many as one `u64` mask covers.
pub const BURST: usize = 64;

/// The positions of a mask's bits, lowest first.
#[inline]
pub fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let index = (mask != 0).then(|| mask.trailing_zeros() as usize % BURST)?;
        mask &= mask - 1;
        Some(index)
    })
}

#[repr(C, align(64))]
pub struct Burst {
    /// The first `len` are owned packets.
    pub(crate) slots: [*mut Descriptor; BURST],
    pub(crate) len: usize,
    /// True only while every packet is an mbuf, so that DPDK can take them unseen.
    pub(crate) only_mbufs: bool,
    /// The NIC has verified the IP header checksum of every packet.
    pub(crate) checksums_verified: bool,
}

// SAFETY: it is an array of `Packet`, which is `Send`.
unsafe impl Send for Burst {}

impl Default for Burst {
    fn default() -> Burst {
        let slots = [ptr::null_mut(); BURST];
        Burst { slots, len: 0, only_mbufs: false, checksums_verified: false }
    }
}

impl Burst {
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len == BURST
    }

    /// Panics if the burst is full.
    #[inline]
    pub fn push(&mut self, packet: Packet) {
        self.only_mbufs = (self.only_mbufs || self.len == 0) && !packet.is_native();
        self.checksums_verified = false;
        self.slots[self.len] = packet.into_raw();
        self.len += 1;
    }

    /// Hands the first `count` packets to `take` in order, and moves the rest to the front.
    #[inline]
    pub fn drain_front(&mut self, count: usize, mut take: impl FnMut(Packet)) {
        assert!(count <= self.len);
        // If `take` panics the rest leak, which is sound.
        let len = std::mem::take(&mut self.len);
        for &raw in &self.slots[..count] {
            // SAFETY: the slot held an owned packet, and is now outside `len`.
            take(unsafe { Packet::from_raw(raw) });
        }
        self.slots.copy_within(count..len, 0);
        self.len = len - count;
    }

    #[inline]
    pub fn drain(&mut self, take: impl FnMut(Packet)) {
        self.drain_front(self.len, take);
    }
}

impl Deref for Burst {
    type Target = [Packet];

    #[inline]
    fn deref(&self) -> &[Packet] {
        // SAFETY: `Packet` is a transparent non-null pointer, and the first `len` slots are owned.
        unsafe { slice::from_raw_parts(self.slots.as_ptr().cast(), self.len) }
    }
}

impl DerefMut for Burst {
    #[inline]
    fn deref_mut(&mut self) -> &mut [Packet] {
        // The caller may swap in any packet.
        self.only_mbufs = false;
        self.checksums_verified = false;
        // SAFETY: as in `deref`, and the burst is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.slots.as_mut_ptr().cast(), self.len) }
    }
}

impl Drop for Burst {
    fn drop(&mut self) {
        self.drain(drop);
    }
}
