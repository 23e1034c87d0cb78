//! The state that the slow core's parts share, and the counting of what becomes of each frame.

use std::sync::Arc;

use catenet_dataplane::fib::FibReader;
use catenet_dataplane::reassembly::Reassembler;
use catenet_dataplane::{DropReason, InterfaceId, Time};
use parking_lot::Mutex;
use serde::Serialize;

use super::Output;
use super::addresses::Addresses;
use super::limit::Limits;
use super::neighbors::Neighbors;
use super::ping::Pings;
use super::upkeep::Upkeep;
use crate::Config;
use crate::fast::counters::CoreCounters;
use crate::fast::features::FeatureArc;
use crate::fast::observe::{Observer, Step};
use crate::routing::Routing;

const MILLIS_A_DAY: u64 = 86_400_000;

/// What became of a frame that was not dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Forwarded,
    Local,
    /// Given to an ARP queue or to reassembly, which counts it when it leaves or dies.
    Held,
}

/// Totals since the start, but for the last two, which are of the moment.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Stats {
    pub icmp_errors_sent: u64,
    pub icmp_errors_limited: u64,
    pub arp_requests_sent: u64,
    pub arp_failures: u64,
    pub datagrams_reassembled: u64,
    pub neighbors: u64,
    pub reassembly_bytes: u64,
}

pub(super) struct Stack {
    pub(super) config: Arc<Config>,
    routing: Arc<Mutex<Routing>>,
    pub(super) counters: Arc<CoreCounters>,
    pub(super) stats: Stats,
    pub(super) observer: Option<Box<dyn Observer>>,
    pub(super) egress_features: FeatureArc,
    pub(super) fib: FibReader,
    pub(super) addresses: Addresses,
    pub(super) neighbors: Neighbors,
    pub(super) upkeep: Upkeep,
    pub(super) reassembler: Reassembler,
    pub(super) limits: Limits,
    pub(super) pings: Pings,
    /// The identification of the last datagram that the router built.
    pub(super) last_id: u16,
}

impl Stack {
    pub(super) fn new(
        config: Arc<Config>,
        routing: Arc<Mutex<Routing>>,
        counters: Arc<CoreCounters>,
    ) -> Stack {
        let fib = routing.lock().fib().reader();
        let reassembly = &config.reassembly;
        Stack {
            addresses: Addresses::new(&config),
            neighbors: Neighbors::new(&config),
            upkeep: Upkeep::default(),
            reassembler: Reassembler::new(reassembly.timeout.0, reassembly.memory.0 as usize),
            limits: Limits::new(),
            pings: Pings::default(),
            stats: Stats::default(),
            observer: None,
            egress_features: FeatureArc::default(),
            last_id: 0,
            config,
            routing,
            counters,
            fib,
        }
    }

    pub(super) fn replace_config(&mut self, config: Arc<Config>) -> Arc<Config> {
        self.addresses = Addresses::new(&config);
        self.neighbors.set_statics(&config);
        let reassembly = &config.reassembly;
        self.reassembler.set_limits(reassembly.timeout.0, reassembly.memory.0 as usize);
        std::mem::replace(&mut self.config, config)
    }

    pub(super) fn next_deadline(&self) -> Time {
        let arp = self.neighbors.next_deadline().min(self.upkeep.next_deadline());
        arp.min(self.reassembler.next_deadline())
    }

    pub(super) fn context<'a>(&'a mut self, now: Time, out: &'a mut dyn Output) -> Context<'a> {
        Context { now, stack: self, out }
    }
}

/// The stack for the length of one call, with the time and a way out.
pub(super) struct Context<'a> {
    pub(super) now: Time,
    pub(super) stack: &'a mut Stack,
    pub(super) out: &'a mut dyn Output,
}

impl Context<'_> {
    pub(super) fn config(&self) -> &Arc<Config> {
        &self.stack.config
    }

    /// Not to be waited for long: table loads hold it.
    pub(super) fn routing(&self) -> &Arc<Mutex<Routing>> {
        &self.stack.routing
    }

    /// RFC 791's standard time: milliseconds since midnight UT.
    pub(super) fn timestamp(&self) -> u32 {
        (self.now.as_nanos() / 1_000_000 % MILLIS_A_DAY) as u32
    }

    pub(super) fn observe(&mut self, step: Step, frame: &[u8]) {
        if let Some(observer) = &mut self.stack.observer {
            observer.see(step, 0, frame);
        }
    }

    /// Counts the end of `frame`, which stands for `frames` received ones if it was reassembled.
    pub(super) fn settle(
        &mut self,
        interface: InterfaceId,
        frame: &[u8],
        frames: u64,
        fate: Result<Fate, DropReason>,
    ) {
        let counters = &self.stack.counters;
        match fate {
            Ok(Fate::Held) => {}
            Ok(Fate::Forwarded) => counters.forwarded.add(frames),
            Ok(Fate::Local) => {
                counters.local.add(frames);
                self.observe(Step::Local, frame);
            }
            Err(reason) => {
                counters.dropped(reason).add(frames);
                self.observe(Step::Dropped(interface, reason), frame);
            }
        }
    }

    pub(super) fn transmit(&mut self, by: InterfaceId, frame: &[u8]) -> Result<(), DropReason> {
        self.out.send(by, frame).then_some(()).ok_or(DropReason::TxFull)?;
        self.observe(Step::Queued(by), frame);
        Ok(())
    }

    /// Transmits a frame of the router's own, and says whether it was taken.
    pub(super) fn originate(&mut self, by: InterfaceId, frame: &[u8]) -> bool {
        let sent = self.transmit(by, frame).is_ok();
        self.stack.counters.generated.add(sent.into());
        sent
    }
}
