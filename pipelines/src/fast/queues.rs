//! Attaching a port's queues to a worker between two polls, and taking them back.
//!
//! Nothing here allocates or closes: whatever leaves the worker is handed to the caller.

use std::sync::Arc;

use catenet_dataplane::buffer::Cache;
use catenet_dataplane::port::{Receiver, Transmitter};
use catenet_dataplane::{InterfaceId, PortId};

use super::counters::InterfaceCounters;
use super::output::{Output, TxQueue};
use super::{ControlQueue, Worker};

/// Every port with all its queues on one worker. Untouched room costs no memory.
pub(crate) const MAX_RX_QUEUES: usize = 256 * (128 + 1);

/// One receive queue.
pub(crate) struct RxQueue {
    pub(crate) receiver: Box<dyn Receiver>,
    pub(crate) port: PortId,
    /// The device steers control traffic to it.
    pub(crate) is_control: bool,
    pub(crate) counters: Arc<InterfaceCounters>,
}

impl Worker {
    /// Comes before any configuration that names the port. `cache` is of the port's pool, and is
    /// given back if the worker has one already.
    pub(crate) fn attach_tx(
        &mut self,
        port: PortId,
        untagged: InterfaceId,
        transmitter: Box<dyn Transmitter>,
        cache: Cache,
    ) -> Option<Cache> {
        let Output { tx_queues, caches, .. } = &mut self.pipeline.output;
        if tx_queues.len() <= port.index() {
            tx_queues.resize_with(port.index() + 1, || TxQueue::closed(InterfaceId::default()));
        }
        let known = caches.iter().position(|known| known.pool() == cache.pool());
        let tx_queue = &mut tx_queues[port.index()];
        (tx_queue.transmitter, tx_queue.untagged) = (transmitter, untagged);
        tx_queue.pool = known.unwrap_or(caches.len());
        if known.is_some() {
            return Some(cache);
        }
        caches.push(cache);
        None
    }

    /// For the worker that sends the slow core's frames, after [`Worker::attach_tx`].
    pub(crate) fn attach_control(&mut self, port: PortId, queue: ControlQueue) {
        if let Some(injected) = &mut self.injected {
            injected.attach(port.index(), queue);
        }
    }

    /// Comes before [`Worker::detach_tx`].
    pub(crate) fn detach_control(&mut self, port: PortId) -> Option<ControlQueue> {
        self.injected.as_mut()?.detach(port.index(), &mut self.pipeline.output)
    }

    /// Comes after the port's [`Worker::detach_rx`]. Packets for the port are refused from now on.
    /// The cache comes too if no other port uses it.
    pub(crate) fn detach_tx(&mut self, port: PortId) -> (Box<dyn Transmitter>, Option<Cache>) {
        self.pipeline.output.tidy();
        let Output { tx_queues, caches, .. } = &mut self.pipeline.output;
        let closed = TxQueue::closed(tx_queues[port.index()].untagged);
        let TxQueue { transmitter, pool, .. } =
            std::mem::replace(&mut tx_queues[port.index()], closed);
        if pool == 0 || tx_queues.iter().any(|other| other.pool == pool) {
            return (transmitter, None);
        }
        tx_queues.iter_mut().filter(|other| other.pool > pool).for_each(|other| other.pool -= 1);
        (transmitter, Some(caches.remove(pool)))
    }

    /// Empties `queues`, whose ports the worker's configuration must name. Control queues are
    /// polled first.
    pub(crate) fn attach_rx(&mut self, queues: &mut Vec<RxQueue>) {
        for queue in queues.drain(..) {
            self.rx_queues.insert(if queue.is_control { 0 } else { self.rx_queues.len() }, queue);
        }
    }

    /// Moves the port's receive queues to `into`, which should have the room.
    pub(crate) fn detach_rx(&mut self, port: PortId, into: &mut Vec<RxQueue>) {
        into.extend(self.rx_queues.extract_if(.., |queue| queue.port == port));
    }
}
