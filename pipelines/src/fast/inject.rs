//! The way from the slow core to the ports, through one worker.

use std::sync::Arc;

use catenet_dataplane::buffer::{BURST, Burst};
use catenet_dataplane::{DropReason, InterfaceId};

use super::control_queue::{Context, ControlQueue, Priority};
use super::counters::CoreCounters;
use super::observe::Step;
use super::output::Output;
use super::worker_config::WorkerConfig;
use super::{encap, ring};
use crate::config::PORT_IDS;

const RING_BYTES: usize = 4 << 20;
/// Transit traffic leaves this much of the ring to the router's own frames.
const RESERVED_BYTES: usize = RING_BYTES / 4;
/// Before each frame stands the number of received ones whose fate it shares, or this.
const OWN: u16 = u16::MAX;

/// `counters` are the slow core's. The worker writes in them what only the device can tell: which
/// packets were forwarded, and what left by a control queue.
pub(crate) fn channel(counters: Arc<CoreCounters>) -> (Injector, Box<Injected>) {
    let (producer, ring) = ring::ring(RING_BYTES);
    let ports = Ports {
        queues: (0..PORT_IDS).map(|_| None).collect(),
        attached: Vec::with_capacity(PORT_IDS),
        backlogged: Vec::with_capacity(PORT_IDS),
        housekeepings: 0,
        counters,
    };
    let run = Run {
        packets: Burst::default(),
        port: 0,
        is_own: false,
        received: [0; BURST],
        priorities: [Priority::default(); BURST],
    };
    (Injector(producer), Box::new(Injected { ring, run, ports }))
}

/// The slow core's end. Each method says whether there was room.
pub(crate) struct Injector(ring::Producer);

impl Injector {
    pub(crate) fn originate(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.0.push_leaving(0, interface, [&OWN.to_ne_bytes(), frame])
    }

    /// The frame's fate is counted for `received` packets: none for a fragment before the last.
    pub(crate) fn forward(&mut self, interface: InterfaceId, frame: &[u8], received: u64) -> bool {
        let received = received.min(u64::from(OWN) - 1) as u16;
        self.0.push_leaving(RESERVED_BYTES, interface, [&received.to_ne_bytes(), frame])
    }
}

/// The worker's end.
pub(crate) struct Injected {
    pub(super) ring: ring::Consumer,
    run: Run,
    ports: Ports,
}

/// Consecutive frames of one kind for one port.
struct Run {
    packets: Burst,
    port: usize,
    is_own: bool,
    received: [u16; BURST],
    priorities: [Priority; BURST],
}

struct Ports {
    /// Indexed by [`catenet_dataplane::PortId`].
    queues: Box<[Option<ControlQueue>]>,
    attached: Vec<usize>,
    /// Those with frames waiting.
    backlogged: Vec<usize>,
    housekeepings: u64,
    counters: Arc<CoreCounters>,
}

impl Injected {
    #[inline]
    pub(super) fn has_backlog(&self) -> bool {
        !self.ports.backlogged.is_empty()
    }

    /// Whether transit traffic waits for this worker on some port.
    pub(super) fn holds_up_transit(&self, output: &Output) -> bool {
        self.ports.backlogged.iter().any(|port| output.congestion.transit_yields(*port))
    }

    /// Sends a burst of the slow core's frames, and those that wait. Gives whether any moved.
    #[inline(never)]
    pub(super) fn send(&mut self, output: &mut Output, config: &WorkerConfig) -> bool {
        let any = !self.ring.is_empty();
        for _ in 0..BURST {
            let Some((interface, entry)) = self.ring.pop() else { break };
            let Some((note, frame)) = entry.split_first_chunk() else { continue };
            let note = u16::from_ne_bytes(*note);
            let (is_own, received) = if note == OWN { (true, 0) } else { (false, note) };
            let Some(link) = config.link(interface) else {
                output.count_refusal(interface, received.into(), DropReason::InterfaceRemoved);
                continue;
            };
            let Some(port) = output.port_for(link, frame) else {
                output.count_refusal(interface, received.into(), DropReason::BondDown);
                continue;
            };
            if (port, is_own) != (self.run.port, self.run.is_own) {
                self.run.flush(&mut self.ports, output);
                (self.run.port, self.run.is_own) = (port, is_own);
            }
            let (pool, untagged) = (output.tx_queues[port].pool, output.tx_queues[port].untagged);
            let Some(mut packet) = output.caches[pool].copy_of(frame) else {
                output.count_refusal(untagged, received.into(), DropReason::NoBuffer);
                continue;
            };
            let ready = packet.defect().map_or_else(|| encap::encap(&mut packet, &link.encap), Err);
            if let Err(reason) = ready {
                output.refuse(packet, port, received.into(), reason);
                continue;
            }
            output.count_on_link(link, packet.frame().len());
            output.see(Step::Sent(untagged), &packet);
            let Run { packets, priorities, received: counts, .. } = &mut self.run;
            (priorities[packets.len()], counts[packets.len()]) = (Priority::of(frame), received);
            packets.push(packet);
        }
        self.run.flush(&mut self.ports, output);
        any | self.ports.retry(output)
    }

    pub(super) fn housekeeping(&mut self) {
        self.ports.housekeepings += 1;
    }

    pub(super) fn tidy(&mut self, output: &mut Output) {
        for index in 0..self.ports.attached.len() {
            self.ports.with(self.ports.attached[index], output, ControlQueue::tidy);
        }
    }

    pub(super) fn attach(&mut self, port: usize, queue: ControlQueue) {
        if self.ports.queues[port].replace(queue).is_none() {
            self.ports.attached.push(port);
        }
    }

    pub(super) fn detach(&mut self, port: usize, output: &mut Output) -> Option<ControlQueue> {
        self.ports.with(port, output, ControlQueue::abandon);
        self.ports.attached.retain(|other| *other != port);
        self.ports.backlogged.retain(|other| *other != port);
        self.ports.queues[port].take()
    }

    /// Counts the frames that still wait as refused.
    pub(super) fn abandon(&mut self, output: &mut Output) {
        while let Some(port) = self.ports.backlogged.pop() {
            self.ports.with(port, output, ControlQueue::abandon);
        }
    }
}

impl Run {
    fn flush(&mut self, ports: &mut Ports, output: &mut Output) {
        let Run { packets, port, is_own, received, priorities } = self;
        let (port, mut sent) = (*port, 0);
        if packets.is_empty() {
            return;
        }
        if *is_own {
            let waits = ports.with(port, output, |queue, at| {
                queue.send(packets, priorities, at);
                !queue.is_empty()
            });
            if waits == Some(true) && !ports.backlogged.contains(&port) {
                ports.backlogged.push(port);
            }
        } else if !output.congestion.transit_yields(port) {
            sent = output.transmit_now(packets, port, None);
            ports.counters.forwarded.add(received[..sent].iter().copied().map(u64::from).sum());
        }
        packets.drain(|packet| {
            output.congestion.transit_refused(port);
            output.refuse(packet, port, received[sent].into(), DropReason::TxFull);
            sent += 1;
        });
    }
}

impl Ports {
    /// None for a port that is closed.
    fn with<T>(
        &mut self,
        port: usize,
        output: &mut Output,
        work: impl FnOnce(&mut ControlQueue, &mut Context) -> T,
    ) -> Option<T> {
        let (counters, housekeepings) = (&*self.counters, self.housekeepings);
        let at = &mut Context { output, port, counters, housekeepings };
        self.queues[port].as_mut().map(|queue| work(queue, at))
    }

    fn retry(&mut self, output: &mut Output) -> bool {
        let (mut backlogged, mut any) = (std::mem::take(&mut self.backlogged), false);
        backlogged.retain(|port| {
            let waits = self.with(*port, output, |queue, at| {
                any |= queue.retry(at);
                !queue.is_empty()
            });
            waits == Some(true)
        });
        self.backlogged = backlogged;
        any
    }
}
