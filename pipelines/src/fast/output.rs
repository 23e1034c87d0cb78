//! The ends of a packet's way through a worker: a port, the slow core, or a drop counter.

use std::sync::Arc;

use catenet_dataplane::buffer::{BURST, Burst, Cache, Packet};
use catenet_dataplane::port::Transmitter;
use catenet_dataplane::stages::bits;
use catenet_dataplane::{DropReason, InterfaceId};

use super::bond::MemberStates;
use super::classify::Verdict;
use super::congestion::Congestion;
use super::counters::CoreCounters;
use super::encap;
use super::observe::{Observer, Step};
use super::punt::{Permit, Punter};
use super::worker_config::{Encap, Interface};
use crate::config::PORT_IDS;

/// A worker's transmit queue on one port.
pub(super) struct TxQueue {
    pub(super) pending: Burst,
    pub(super) bytes: u32,
    /// The pending packets that stand for no received one: all fragments but the last.
    extras: u64,
    /// The pending packets that an observer is shown.
    watched: u64,
    pub(super) transmitter: Box<dyn Transmitter>,
    /// The port's own interface.
    pub(super) untagged: InterfaceId,
    /// Which of the worker's caches is of the port's pool.
    pub(super) pool: usize,
}

impl TxQueue {
    /// Of a port that is not open. It refuses every packet.
    pub(super) fn closed(untagged: InterfaceId) -> TxQueue {
        let transmitter = Box::new(Closed);
        TxQueue {
            pending: Burst::default(),
            bytes: 0,
            extras: 0,
            watched: 0,
            transmitter,
            untagged,
            pool: 0,
        }
    }
}

struct Closed;

impl Transmitter for Closed {
    fn transmit(&mut self, _: &mut Burst, _: &mut Cache) {}
}

pub(super) struct Output {
    /// Indexed by [`catenet_dataplane::PortId`].
    pub(super) tx_queues: Vec<TxQueue>,
    /// The ports that may have packets pending.
    pub(super) touched: [u64; PORT_IDS / 64],
    pub(super) caches: Vec<Cache>,
    pub(super) congestion: Arc<Congestion>,
    pub(super) punter: Punter,
    pub(super) has_punted: bool,
    pub(super) counters: Arc<CoreCounters>,
    pub(super) members: Arc<MemberStates>,
    pub(super) observer: Option<Box<dyn Observer>>,
}

impl Output {
    #[inline]
    pub(super) fn see(&mut self, step: Step, packet: &Packet) {
        if let Some(observer) = &mut self.observer {
            observer.see(step, packet.id(), packet.frame());
        }
    }

    /// Ends the worker's part for a packet that arrived on `interface`, a link of `port`.
    #[inline(always)]
    pub(super) fn dispose(
        &mut self,
        packet: Packet,
        port: usize,
        interface: InterfaceId,
        verdict: Verdict,
    ) {
        let permit = self.punter.admit(verdict.class, interface, packet.frame());
        self.punt_or_drop(packet, port, interface, permit, verdict.reason);
    }

    #[inline(always)]
    pub(super) fn punt_or_drop(
        &mut self,
        packet: Packet,
        port: usize,
        interface: InterfaceId,
        permit: Option<Permit>,
        reason: DropReason,
    ) {
        if let Some(permit) = permit
            && self.punt(permit, interface, [packet.frame(), &[]])
        {
            self.see(Step::Punted(interface, permit.class), &packet);
        } else {
            self.counters.dropped(reason).add(1);
            self.see(Step::Dropped(interface, reason), &packet);
        }
        self.caches[self.tx_queues[port].pool].free(packet);
    }

    /// Drops a packet of `port` that no observer is to see.
    #[inline(always)]
    pub(super) fn discard(&mut self, packet: Packet, port: usize, reason: DropReason) {
        self.counters.dropped(reason).add(1);
        self.caches[self.tx_queues[port].pool].free(packet);
    }

    /// The frame is the two parts joined.
    #[inline(never)]
    pub(super) fn punt(
        &mut self,
        permit: Permit,
        interface: InterfaceId,
        frame: [&[u8]; 2],
    ) -> bool {
        let taken = self.punter.punt(permit, interface, frame);
        if taken {
            self.has_punted = true;
            self.counters.punted[permit.class as usize].add(1);
        }
        taken
    }

    /// A port's transmit queue, with room for `count` more packets.
    #[inline(always)]
    fn tx_queue(&mut self, port: usize, count: usize) -> &mut TxQueue {
        if self.tx_queues[port].pending.len() + count > BURST {
            self.make_room(port);
        }
        self.touched[port / 64] |= 1 << (port % 64);
        &mut self.tx_queues[port]
    }

    #[cold]
    fn make_room(&mut self, port: usize) {
        self.transmit(port);
    }

    /// A port's transmit queue, for a burst's `packets` to be appended at once.
    #[inline(always)]
    pub(super) fn tx_queue_for(&mut self, port: usize, packets: u64, watched: u64) -> &mut TxQueue {
        // The queue is usually empty, and counting bits is slow in a portable build.
        let is_empty = self.tx_queues[port].pending.is_empty();
        let tx_queue =
            self.tx_queue(port, if is_empty { 0 } else { packets.count_ones() as usize });
        for index in bits(packets & watched) {
            let earlier = (packets & !(u64::MAX << index)).count_ones() as usize;
            tx_queue.watched |= 1 << (tx_queue.pending.len() + earlier);
        }
        tx_queue
    }

    /// The port by which an untagged frame leaves. None if it is for a bond that is down.
    #[inline]
    pub(super) fn port_for(&self, link: &Interface, frame: &[u8]) -> Option<usize> {
        link.bond.as_ref().map_or(Some(link.port), |bond| bond.member_for(frame, &self.members))
    }

    /// Queues one finished Ethernet frame. An `extra` one is counted as no packet's fate.
    #[inline]
    pub(super) fn queue(&mut self, mut packet: Packet, port: usize, link: &Interface, extra: bool) {
        if let Err(reason) = encap::encap(&mut packet, &link.encap) {
            if !extra {
                self.dispose(packet, port, link.id, reason.into());
            }
            return;
        }
        let len = packet.frame().len();
        self.count_on_link(link, len);
        let tx_queue = self.tx_queue(port, 1);
        tx_queue.extras |= u64::from(extra) << tx_queue.pending.len();
        tx_queue.watched |= 1 << tx_queue.pending.len();
        tx_queue.bytes += len as u32;
        tx_queue.pending.push(packet);
    }

    /// Counts a frame for the VLAN and the bond that it leaves by. Its port counts it when sent.
    #[inline]
    pub(super) fn count_on_link(&self, link: &Interface, len: usize) {
        if let Encap::Vlan(_) = link.encap {
            self.counters.interfaces[link.id.index()].sent(1, len as u64);
        }
        if let Some(bond) = &link.bond {
            self.counters.interfaces[bond.id.index()].sent(1, len as u64);
        }
    }

    #[inline(always)]
    pub(super) fn flush(&mut self) {
        for word in 0..self.tx_queues.len().div_ceil(64) {
            for bit in bits(std::mem::take(&mut self.touched[word])) {
                self.transmit(word * 64 + bit);
            }
        }
    }

    #[inline(always)]
    fn transmit(&mut self, port: usize) {
        let tx_queue = &mut self.tx_queues[port];
        let watched = std::mem::take(&mut tx_queue.watched);
        if let Some(observer) = &mut self.observer {
            for packet in bits(watched).map(|position| &tx_queue.pending[position]) {
                observer.see(Step::Sent(tx_queue.untagged), packet.id(), packet.frame());
            }
        }
        let offered = tx_queue.pending.len();
        if !self.congestion.transit_yields(port) {
            tx_queue.transmitter.transmit(&mut tx_queue.pending, &mut self.caches[tx_queue.pool]);
        }
        let sent = offered - tx_queue.pending.len();
        if sent < offered {
            self.discard_unsent(port, sent);
        }
        let tx_queue = &mut self.tx_queues[port];
        let (extras, bytes) =
            (std::mem::take(&mut tx_queue.extras), std::mem::take(&mut tx_queue.bytes));
        let extras = if extras == 0 { 0 } else { extras.count_ones() };
        self.counters.forwarded.add(sent as u64 - u64::from(extras));
        self.counters.interfaces[tx_queue.untagged.index()].sent(sent as u64, bytes.into());
    }

    /// Waiting for a full queue would stall every other port. Leaves the transmit queue's figures
    /// describing the `sent` packets alone.
    #[cold]
    fn discard_unsent(&mut self, port: usize, sent: usize) {
        self.congestion.transit_refused(port);
        let tx_queue = &mut self.tx_queues[port];
        let (unsent, extras) = (tx_queue.pending.len() as u32, tx_queue.extras >> sent);
        tx_queue.extras ^= extras << sent;
        self.counters.interfaces[tx_queue.untagged.index()].tx_refused.add(unsent.into());
        self.counters.dropped(DropReason::TxFull).add((unsent - extras.count_ones()).into());
        let step = Step::Dropped(tx_queue.untagged, DropReason::TxFull);
        tx_queue.pending.drain(|packet| {
            tx_queue.bytes = tx_queue.bytes.saturating_sub(packet.frame().len() as u32);
            if let Some(observer) = &mut self.observer {
                observer.see(step, packet.id(), packet.frame());
            }
            self.caches[tx_queue.pool].free(packet);
        });
    }

    /// Sends the slow core's frames, by the worker's own ring unless another is given with its
    /// counters. Gives how many the device took; the others stay in `burst`.
    pub(super) fn transmit_now(
        &mut self,
        burst: &mut Burst,
        port: usize,
        ring: Option<(&mut dyn Transmitter, &CoreCounters)>,
    ) -> usize {
        let size = |burst: &Burst| burst.iter().map(|it| it.frame().len() as u64).sum::<u64>();
        let (offered, bytes) = (burst.len(), size(burst));
        let TxQueue { transmitter, untagged, pool, .. } = &mut self.tx_queues[port];
        let (ring, counters) = match ring {
            Some((ring, counters)) => (ring as &mut dyn Transmitter, counters),
            None => (&mut **transmitter as _, &*self.counters),
        };
        ring.transmit(burst, &mut self.caches[*pool]);
        let sent = offered - burst.len();
        counters.interfaces[untagged.index()].sent(sent as u64, bytes.saturating_sub(size(burst)));
        sent
    }

    /// Ends a frame of the slow core's that did not leave, and with it `received` packets.
    pub(super) fn refuse(
        &mut self,
        packet: Packet,
        port: usize,
        received: u64,
        reason: DropReason,
    ) {
        let TxQueue { untagged, pool, .. } = self.tx_queues[port];
        self.count_refusal(untagged, received, reason);
        self.see(Step::Dropped(untagged, reason), &packet);
        self.caches[pool].free(packet);
    }

    pub(super) fn count_refusal(&self, on: InterfaceId, received: u64, reason: DropReason) {
        self.counters.interfaces[on.index()].tx_refused.add(1);
        self.counters.dropped(reason).add(received);
    }

    pub(super) fn tidy(&mut self) {
        for tx_queue in &mut self.tx_queues {
            tx_queue.transmitter.tidy(&mut self.caches[tx_queue.pool]);
        }
    }
}
