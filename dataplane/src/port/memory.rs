//! A port whose other end is a pair of queues in this process, for replay and tests.

use std::sync::Arc;

use crossbeam_queue::ArrayQueue;

use super::{Port, Receiver, Transmitter};
use crate::buffer::{Burst, Cache, Packet};

/// The far end of an in-memory port.
#[derive(Clone)]
pub struct Wire {
    inbound: Lane,
    outbound: Lane,
}

#[derive(Clone)]
struct Lane(Arc<ArrayQueue<Packet>>);

impl Wire {
    /// Holds up to `depth` packets each way.
    pub fn new(depth: usize) -> Wire {
        let lane = || Lane(Arc::new(ArrayQueue::new(depth)));
        Wire { inbound: lane(), outbound: lane() }
    }

    /// The near end.
    pub fn port(&self) -> Port {
        Port {
            mac: None,
            receivers: vec![Box::new(self.inbound.clone())],
            transmitters: vec![Box::new(self.outbound.clone())],
            device: Arc::new(()),
            description: "in memory".to_owned(),
            ..Port::default()
        }
    }

    /// Queues a packet for the port to receive, or gives it back if the wire is full.
    pub fn send(&self, packet: Packet) -> Result<(), Packet> {
        self.inbound.0.push(packet)
    }

    /// The oldest packet that the port has transmitted.
    pub fn take(&self) -> Option<Packet> {
        self.outbound.0.pop()
    }
}

impl Receiver for Lane {
    fn receive(&mut self, burst: &mut Burst, _: &mut Cache) {
        while !burst.is_full()
            && let Some(packet) = self.0.pop()
        {
            burst.push(packet);
        }
    }
}

impl Transmitter for Lane {
    fn transmit(&mut self, burst: &mut Burst, _: &mut Cache) {
        let room = self.0.capacity() - self.0.len();
        // This is the lane's only writer, so the room cannot shrink.
        burst.drain_front(room.min(burst.len()), |packet| drop(self.0.push(packet)));
    }
}
