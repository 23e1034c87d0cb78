//! A DPDK port's receive and transmit queues.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Nic;
use super::mempool::KEPT_APART;
use crate::buffer::{BURST, Burst, Cache, Packet};
use crate::port::{Receiver, Transmitter};

/// The most that Intel's vector drivers give in one call, however many are waiting.
const VECTOR_BURST: u16 = 32;

/// Each is made once for each direction, so `&mut` gives DPDK its one thread at a time.
pub(super) struct Queue {
    pub(super) port: u16,
    pub(super) number: u16,
    pub(super) verifies_checksums: bool,
    /// Keeps the port open.
    pub(super) nic: Arc<Nic>,
}

impl Receiver for Queue {
    fn receive(&mut self, burst: &mut Burst, _: &mut Cache) {
        assert!(burst.is_empty());
        let slots = burst.slots.as_mut_ptr().cast::<*mut dpdk_sys::Mbuf>();
        // SAFETY: the queue is started and ours, and DPDK writes at most `BURST` owned mbufs, whose
        // layout is that of a descriptor.
        unsafe {
            let receive = |at: u16| {
                dpdk_sys::catenet_receive(
                    self.port,
                    self.number,
                    slots.add(at.into()),
                    BURST as u16 - at,
                )
            };
            let mut count = receive(0);
            if count == VECTOR_BURST {
                count += receive(count);
            }
            (burst.len, burst.only_mbufs) = (count.into(), true);
            burst.checksums_verified =
                self.verifies_checksums && dpdk_sys::catenet_checksums_verified(slots, count);
        }
    }
}

impl Transmitter for Queue {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let apart = KEPT_APART.load(Relaxed);
        let as_it_is = burst.only_mbufs && !apart;
        let ready = if as_it_is { burst.len } else { self.copy_into_mbufs(burst, cache, apart) };
        // SAFETY: the queue is started and ours, and the first `ready` slots are owned mbufs.
        let sent = usize::from(unsafe {
            dpdk_sys::catenet_transmit(
                self.port,
                self.number,
                burst.slots.as_mut_ptr().cast(),
                ready as u16,
            )
        });
        // DPDK now owns what it took.
        if sent < burst.len {
            burst.slots.copy_within(sent..burst.len, 0);
        }
        burst.len -= sent;
    }

    fn tidy(&mut self, _: &mut Cache) {
        // SAFETY: the queue is started and ours. A driver that cannot free early says so.
        unsafe { dpdk_sys::rte_eth_tx_done_cleanup(self.port, self.number, 0) };
    }
}

impl Queue {
    /// Gives how many packets at the front of the burst are now mbufs, and of the port's own pool
    /// if the pools are kept `apart`.
    #[cold]
    fn copy_into_mbufs(&self, burst: &mut Burst, cache: &mut Cache, apart: bool) -> usize {
        let own = self.nic.pool.raw.addr();
        let foreign = |packet: &Packet| {
            packet.is_native() || (apart && packet.descriptor().owner.addr() != own)
        };
        for (index, packet) in burst.iter_mut().enumerate().filter(|(_, packet)| foreign(packet)) {
            // SAFETY: a mempool is never freed, and a new mbuf has no other handle.
            let mut copy = unsafe {
                let raw = dpdk_sys::catenet_mbuf_alloc(self.nic.pool.raw);
                if raw.is_null() {
                    return index;
                }
                Packet::from_raw(raw.cast())
            };
            if !copy.fill(packet.frame()) {
                return index;
            }
            cache.free(std::mem::replace(packet, copy));
        }
        burst.len
    }
}
