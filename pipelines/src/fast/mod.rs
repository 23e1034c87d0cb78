//! A worker: it polls its receive queues and runs each burst to completion, with no lock,
//! allocation or clock on the way.

mod bond;
mod budget;
mod burst;
mod classify;
mod classify6;
mod congestion;
mod control_queue;
pub(crate) mod counters;
mod encap;
mod exceptions;
pub(crate) mod features;
pub(crate) mod host_tap;
pub(crate) mod inject;
pub mod observe;
mod output;
pub mod punt;
mod queues;
pub mod ring;
mod stopwatch;
pub(crate) mod talkers;
mod worker_config;

use std::os::fd::RawFd;
use std::sync::Arc;

use catenet_dataplane::buffer::{BURST, Pool};
use catenet_dataplane::fib::FibReader;
use catenet_dataplane::{Simd, Time};

pub(crate) use bond::MemberStates;
pub(crate) use congestion::Congestion;
pub(crate) use control_queue::{BACKLOG, ControlQueue};
pub(crate) use queues::{MAX_RX_QUEUES, RxQueue};
pub(crate) use worker_config::WorkerConfig;

use crate::config::PORT_IDS;
use burst::{InFlight, Pipeline};
use counters::CoreCounters;
use inject::Injected;
use observe::Observer;
use output::{Output, TxQueue};
use punt::Punter;

/// Full bursts taken from one queue before the others get their turn.
const STREAK: usize = 8;

/// What a worker is made of. Its queues are attached later.
pub(crate) struct Parts<'a> {
    /// The one pool that it keeps for good.
    pub(crate) pool: &'a Pool,
    pub(crate) punter: Punter,
    /// The slow core's frames, for the one worker that sends them.
    pub(crate) injected: Option<Box<Injected>>,
    /// The same for all workers.
    pub(crate) congestion: Arc<Congestion>,
    pub(crate) counters: Arc<CoreCounters>,
    pub(crate) members: Arc<MemberStates>,
}

pub(crate) struct Worker {
    pipeline: Pipeline,
    bursts: [InFlight; 2],
    rx_queues: Vec<RxQueue>,
    injected: Option<Box<Injected>>,
    config: Arc<WorkerConfig>,
    fib: FibReader,
}

impl Worker {
    pub(crate) fn new(
        parts: Parts<'_>,
        config: Arc<WorkerConfig>,
        fib: FibReader,
        simd: Simd,
    ) -> Box<Worker> {
        let Parts { pool, punter, injected, congestion, counters, members } = parts;
        // With room for the most that can ever be attached.
        let mut caches = Vec::with_capacity(1 + PORT_IDS);
        caches.push(pool.cache());
        let output = Output {
            tx_queues: Vec::with_capacity(PORT_IDS),
            touched: Default::default(),
            caches,
            congestion,
            punter,
            has_punted: false,
            counters,
            members,
            observer: None,
        };
        let pipeline = Pipeline::new(output);
        Box::new(Worker {
            pipeline,
            bursts: [InFlight::new(simd), InFlight::new(simd)],
            rx_queues: Vec::with_capacity(MAX_RX_QUEUES),
            injected,
            config,
            fib,
        })
    }

    /// Polls every queue, up to `rounds` times while there is a backlog, and leaves no packet under
    /// way. Gives how many rounds it made, or zero if no queue had anything.
    ///
    /// While there is a backlog, a burst waits after validation for the next. That one's frames
    /// arrive in the cache during its lookup, and that one's routes during its rewrite.
    #[inline]
    pub(crate) fn poll(&mut self, rounds: usize) -> usize {
        let Worker { pipeline, bursts: [incoming, waiting], rx_queues, config, fib, injected } =
            self;
        let (mut incoming, mut waiting, mut is_waiting, mut worked) = (incoming, waiting, false, 0);
        for round in 1..=rounds {
            for RxQueue { receiver, port, counters, .. } in &mut *rx_queues {
                for _ in 0..STREAK {
                    incoming.timed = pipeline.stopwatch.start();
                    let (input, output) = (incoming.batch.input(), &mut pipeline.output);
                    let TxQueue { pool, untagged, .. } = output.tx_queues[port.index()];
                    receiver.receive(input, &mut output.caches[pool]);
                    let count = input.len();
                    if count == 0 {
                        break;
                    }
                    worked = round;
                    pipeline.stopwatch.received(incoming.timed);
                    let fib = fib.view();
                    if is_waiting {
                        incoming.batch.prefetch_frames();
                        waiting.look_up(pipeline, config, fib);
                    }
                    let bytes = incoming.validate(untagged, pipeline, config);
                    counters.arrived(count as u64, bytes.into());
                    if is_waiting {
                        waiting.batch.prefetch_routes_of(&mut incoming.batch, fib);
                        waiting.transmit(pipeline, config);
                    } else {
                        incoming.batch.prefetch_routes(fib);
                    }
                    // A burst for one network has no routes to wait for.
                    is_waiting = count == BURST && !incoming.batch.is_for_one_network();
                    if is_waiting {
                        std::mem::swap(&mut incoming, &mut waiting);
                    } else {
                        incoming.look_up(pipeline, config, fib);
                        incoming.transmit(pipeline, config);
                    }
                    if count < BURST {
                        break;
                    }
                }
            }
            let has_injected =
                injected.as_ref().is_some_and(|it| !it.ring.is_empty() | it.has_backlog());
            if !is_waiting || worked < round || has_injected || pipeline.output.has_punted {
                break;
            }
        }
        if is_waiting {
            waiting.look_up(pipeline, config, fib.view());
            waiting.transmit(pipeline, config);
        }
        worked.max(self.send_injected().into())
    }

    /// Whether the slow core's frames need a poll at once.
    pub(crate) fn has_injected(&self) -> bool {
        let output = &self.pipeline.output;
        self.injected.as_ref().is_some_and(|it| !it.ring.is_empty() || it.holds_up_transit(output))
    }

    /// Whether frames of the router's own wait for a device to have room.
    pub(crate) fn has_backlog(&self) -> bool {
        self.injected.as_ref().is_some_and(|injected| injected.has_backlog())
    }

    /// Sends a burst of the slow core's frames. Gives whether any moved.
    #[inline]
    pub(crate) fn send_injected(&mut self) -> bool {
        self.injected.as_mut().is_some_and(|injected| {
            (!injected.ring.is_empty() | injected.has_backlog())
                && injected.send(&mut self.pipeline.output, &self.config)
        })
    }

    /// Sends what it can of the slow core's last frames, and counts the rest.
    pub(crate) fn finish(&mut self) {
        while self.send_injected() {}
        if let Some(injected) = &mut self.injected {
            injected.abandon(&mut self.pipeline.output);
        }
        self.offline();
    }

    /// Whether the slow core has been given anything since the last call.
    #[inline]
    pub(crate) fn take_punted(&mut self) -> bool {
        std::mem::take(&mut self.pipeline.output.has_punted)
    }

    /// What is kept out of the polls: due about every millisecond.
    pub(crate) fn housekeeping(&mut self, now: Time) {
        self.pipeline.output.punter.refill(now);
        self.pipeline.output.counters.polls.add(1);
        self.pipeline.stopwatch.hurry();
        if let Some(injected) = &mut self.injected {
            injected.housekeeping();
        }
        self.offline();
    }

    /// Lets go of all that others may be waiting for, before a sleep.
    pub(crate) fn offline(&mut self) {
        self.pipeline.output.tidy();
        if let Some(injected) = &mut self.injected {
            injected.tidy(&mut self.pipeline.output);
        }
        self.fib.offline();
    }

    /// For each receive queue, what tells of arrivals, if anything does.
    pub(crate) fn readable(&self) -> impl Iterator<Item = Option<RawFd>> {
        let receivers = || self.rx_queues.iter().map(|rx_queue| &rx_queue.receiver);
        let second = receivers().filter_map(|receiver| receiver.also_readable()).map(Some);
        receivers().map(|receiver| receiver.readable()).chain(second)
    }

    pub(crate) fn injected(&self) -> Option<&ring::Consumer> {
        self.injected.as_ref().map(|injected| &injected.ring)
    }

    /// Gives back the old one, for another thread to free.
    pub(crate) fn set_config(&mut self, config: Arc<WorkerConfig>) -> Arc<WorkerConfig> {
        self.pipeline.output.punter.set_rates(&config.rates);
        std::mem::replace(&mut self.config, config)
    }

    #[cfg(test)]
    pub(crate) fn set_features(&mut self, features: features::Features) {
        self.pipeline.features = features;
    }

    pub(crate) fn set_observer(&mut self, observer: Option<Box<dyn Observer>>) {
        self.pipeline.output.observer = observer;
    }
}
