//! The ring NIC: the habits of a real one that decide what is in the CPU's cache.
//!
//! A frame is written a whole ring before the worker gets it, and a sent buffer is free only when
//! the transmit ring has gone round. `competitors/ringnic.c` is the same for DPDK's ports.

use std::collections::VecDeque;

use catenet_dataplane::buffer::{BURST, Burst, Cache, Packet};

use super::topology;
use super::traffic::Traffic;

pub(crate) const RING_LEN: usize = 1024;
/// Drivers refill and free this many descriptors at once.
const STEP: usize = 32;

pub(super) struct RxRing {
    port: u8,
    packets: VecDeque<Packet>,
    fresh: Burst,
}

impl RxRing {
    pub(super) fn new(port: u8) -> RxRing {
        RxRing { port, packets: VecDeque::with_capacity(RING_LEN), fresh: Burst::default() }
    }

    /// Writes the packets from `next` on into the free places.
    #[inline]
    pub(super) fn refill(&mut self, traffic: &Traffic, next: &mut usize, cache: &mut Cache) {
        let mac = topology::router_mac(self.port).0;
        while self.packets.len() + STEP <= RING_LEN {
            traffic.fill(next, STEP, &mut self.fresh, cache);
            if self.fresh.is_empty() {
                return;
            }
            self.fresh.drain(|mut packet| {
                packet.frame_mut()[..mac.len()].copy_from_slice(&mac);
                self.packets.push_back(packet);
            });
        }
    }

    /// Hands over up to `count` of the oldest, writing their descriptors as a driver does.
    #[inline]
    pub(super) fn take(&mut self, count: usize, frame_len: usize, burst: &mut Burst) {
        for mut packet in self.packets.drain(..count.min(BURST).min(self.packets.len())) {
            packet.set_len(frame_len);
            burst.push(packet);
        }
    }
}

pub(super) struct TxRing(VecDeque<Packet>);

impl TxRing {
    pub(super) fn new() -> TxRing {
        TxRing(VecDeque::with_capacity(RING_LEN))
    }

    #[inline]
    pub(super) fn put(&mut self, burst: &mut Burst, cache: &mut Cache) {
        while self.0.len() + burst.len() > RING_LEN {
            self.0.drain(..STEP).for_each(|packet| cache.free(packet));
        }
        burst.drain(|packet| self.0.push_back(packet));
    }
}
