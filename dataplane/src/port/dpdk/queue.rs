//! A DPDK port's receive and transmit queues.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::mempool::KEPT_APART;
use super::nic::Nic;
use crate::buffer::{BURST, Burst, Cache, Packet};
use crate::port::{Receiver, Transmitter};
use crate::wire::ethernet::MIN_FRAME_LEN;

/// The most that Intel's vector drivers give in one call, however many are waiting.
const VECTOR_BURST: u16 = 32;

/// Each is made once for each direction, so `&mut` gives DPDK its one thread at a time.
pub(super) struct Queue {
    port: u16,
    number: u16,
    verifies_checksums: bool,
    must_pad: bool,
    /// Keeps the port open.
    nic: Arc<Nic>,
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
            if self.nic.may_strip_tags.load(Relaxed) {
                dpdk_sys::catenet_restore_tags(slots, count);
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
        if self.must_pad && burst.iter().any(is_short) {
            pad(burst);
        }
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
}

fn is_short(packet: &Packet) -> bool {
    packet.frame().len() < MIN_FRAME_LEN
}

/// With zeros, since the buffer holds an earlier packet's bytes.
#[cold]
fn pad(burst: &mut Burst) {
    for packet in burst.iter_mut().filter(|packet| is_short(packet)) {
        let len = packet.frame().len();
        // Every buffer reaches this far past its frame's start.
        packet.room_mut()[len..MIN_FRAME_LEN].fill(0);
        packet.set_len(MIN_FRAME_LEN);
    }
}

impl Queue {
    pub(super) fn new(port: &dpdk_sys::Port, number: u16, nic: Arc<Nic>) -> Queue {
        let must_pad = !(nic.quirks.pads || nic.quirks.software);
        Queue { port: port.id, number, verifies_checksums: port.verifies_checksums, must_pad, nic }
    }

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
