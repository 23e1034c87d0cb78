//! The stages of the fast path: validate, look up, rewrite.
//!
//! A [`Batch`] holds one burst as parallel arrays, and each stage answers with a mask that has a
//! bit for each packet. No stage branches on the contents of a plain packet.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod exits;
mod fields;
mod ipv6;
mod lookup;
mod own;
mod primitives;
mod rewrite;
mod spread;
#[cfg(test)]
mod tests;
mod validate;

use std::{ptr, slice};

pub use exits::{Exit, Exits};
pub use fields::Field;
pub use ipv6::OwnAddresses6;
pub use own::OwnAddresses;
pub use spread::{MAX_BOND_MEMBERS, Spread};
pub use validate::Faults;

pub use crate::buffer::burst::bits;

use crate::Simd;
use crate::buffer::{BURST, Burst, Packet};
use crate::fib::Adjacency;
use crate::simd::prefetch;
use crate::wire::ethernet;

/// The length of an 802.1Q tag.
pub const TAG_LEN: usize = 4;

/// One 32-bit value for each packet. Those of the IP header are in numeric order.
type Column = [u32; BURST];

#[repr(C, align(64))]
pub struct Batch {
    /// Receives the packets. After validation its slots are owned through `live`.
    burst: Burst,
    /// Where each live packet's frame starts, so that no later stage waits for a descriptor.
    frames: [*mut u8; BURST],
    /// Of the frames, with any tag.
    lens: Column,
    /// The header's first word: version, type of service and total length.
    length_words: Column,
    /// Its second: identification, flags and fragment offset.
    fragment_words: Column,
    /// Its third: TTL, protocol and checksum.
    protocol_words: Column,
    sources: Column,
    destinations: Column,
    /// The tag control information is the low half, for the packets in `tagged`.
    tags: Column,
    /// Source and destination port, once `has_ports`.
    ports: Column,
    adjacencies: [Adjacency; BURST],
    egresses: [u16; BURST],
    /// The addresses of the next batch's `tbl24` entries, if `prefetches`.
    next_routes: [usize; BURST],
    /// The packets of each exit, in the first `exits_left` places.
    by_exit: [(Exit, u64); BURST],

    /// The packets that are still here.
    live: u64,
    tagged: u64,
    /// The packets whose destination MAC address is the one expected.
    our_mac: u64,
    /// The packets whose EtherType is IPv6's, and those of them that `columns6` describes.
    type6: u64,
    ipv6: u64,
    /// The packets that are plain but for their destination MAC address.
    other_mac: u64,
    /// The exceptions that have nothing wrong but [`Faults`].
    well_formed: u64,
    count: usize,
    exits_left: usize,
    /// Of all `count` frames.
    bytes: u32,
    /// No frame is longer than this without its tag.
    longest: u32,
    /// All `count` packets are for one /24, and after the lookup for one adjacency.
    one_network: bool,
    prefetches: bool,
    has_ports: bool,
    only_mbufs: bool,
    simd: Simd,
    columns6: ipv6::Columns6,
}

// SAFETY: `frames` point into the packets, which are `Send`.
unsafe impl Send for Batch {}

impl Batch {
    pub fn new(simd: Simd) -> Batch {
        Batch {
            burst: Burst::default(),
            frames: [ptr::null_mut(); BURST],
            lens: [0; BURST],
            length_words: [0; BURST],
            fragment_words: [0; BURST],
            protocol_words: [0; BURST],
            sources: [0; BURST],
            destinations: [0; BURST],
            tags: [0; BURST],
            ports: [0; BURST],
            adjacencies: [Adjacency::default(); BURST],
            egresses: [0; BURST],
            next_routes: [0; BURST],
            by_exit: [(Exit(Exit::NONE), 0); BURST],
            exits_left: 0,
            live: 0,
            tagged: 0,
            our_mac: 0,
            type6: 0,
            ipv6: 0,
            other_mac: 0,
            well_formed: 0,
            count: 0,
            bytes: 0,
            longest: 0,
            one_network: false,
            prefetches: false,
            has_ports: false,
            only_mbufs: false,
            simd,
            columns6: ipv6::Columns6::new(simd),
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

    /// Starts fetching the input's frames. A pool puts each at one distance from its descriptor, so
    /// only one descriptor is waited for.
    #[inline]
    pub fn prefetch_frames(&self) {
        let Some(first) = self.burst.first() else { return };
        let distance = first.start().addr().wrapping_sub(first.id());
        for eight in &self.burst.slots.as_chunks::<8>().0[..self.burst.len.div_ceil(8)] {
            eight.iter().for_each(|slot| prefetch(slot.wrapping_byte_add(distance)));
        }
    }

    /// The packets that have been neither taken nor rewritten.
    #[inline]
    pub fn live(&self) -> u64 {
        self.live
    }

    /// How many packets were validated.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// The total length of the frames as they were validated.
    #[inline]
    pub fn bytes(&self) -> u32 {
        self.bytes
    }

    /// The live packets whose frames have an 802.1Q tag.
    #[inline]
    pub fn tagged(&self) -> u64 {
        self.tagged & self.live
    }

    /// The exceptions that would be plain if their destination MAC address were ours too.
    #[inline]
    pub fn other_mac(&self) -> u64 {
        self.other_mac & self.live
    }

    /// The exceptions that have nothing wrong but [`Faults`], and so can be looked up.
    #[inline]
    pub fn well_formed(&self) -> u64 {
        self.well_formed & self.live
    }

    /// Of a packet that arrived with a tag.
    #[inline]
    pub fn vlan(&self, index: usize) -> u16 {
        self.tags[index] as u16 & 0xfff
    }

    /// With any tag. It is still known after the packet has been rewritten.
    #[inline]
    pub fn frame_len(&self, index: usize) -> usize {
        self.lens[index] as usize
    }

    /// Where a packet's IP header begins in its frame.
    #[inline(always)]
    pub fn link_len(&self, index: usize) -> usize {
        ethernet::HEADER_LEN + TAG_LEN * (self.tagged >> index & 1) as usize
    }

    /// Panics unless the packet is live.
    #[inline]
    pub fn packet(&self, index: usize) -> &Packet {
        assert!(index < BURST && self.live >> index & 1 != 0);
        // SAFETY: a live slot holds an owned packet, and `Packet` is a transparent pointer.
        unsafe { &*slice::from_ref(&self.burst.slots[index]).as_ptr().cast() }
    }

    #[inline]
    fn packet_mut(&mut self, index: usize) -> &mut Packet {
        assert!(index < BURST && self.live >> index & 1 != 0);
        // SAFETY: as in `packet`, and the batch is borrowed exclusively.
        unsafe { &mut *ptr::from_mut(&mut self.burst.slots[index]).cast() }
    }

    /// What follows a live packet's link header. Later stages do not see a change of addresses.
    #[inline]
    pub fn datagram_mut(&mut self, index: usize) -> &mut [u8] {
        let start = self.link_len(index);
        self.packet_mut(index).frame_mut().get_mut(start..).unwrap_or_default()
    }

    /// Removes a packet. Panics unless it is live.
    #[inline]
    pub fn take(&mut self, index: usize) -> Packet {
        // SAFETY: clearing the bit ends the batch's ownership.
        let packet = unsafe { ptr::read(self.packet(index)) };
        self.live &= !(1 << index);
        packet
    }

    /// Puts back, before the lookup, a taken packet that now has no tag. It keeps its place in the
    /// order. It may be rewritten only if it is IPv6, or its header checksum is not 0xffff.
    pub fn restore(&mut self, index: usize, packet: Packet) {
        assert!(index < self.count && self.live >> index & 1 == 0 && self.burst.is_empty());
        self.only_mbufs &= !packet.is_native();
        self.burst.slots[index] = packet.into_raw();
        self.live |= 1 << index;
        self.tagged &= !(1 << index);
        (self.has_ports, self.one_network) = (false, false);
        self.describe(index);
        self.ipv6 &= !(1 << index);
        if self.ether_type(index) == ethernet::TYPE_IPV6 {
            self.ipv6 |= 1 << index;
            self.describe6(index);
        }
        self.longest = self.longest.max(self.lens[index]);
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.free_live();
    }
}
