//! The slow core's logic: all that a worker cannot do at once.
//!
//! It does no I/O and reads no clock, so a live router and a replay give the same bytes. Every
//! frame that it is given ends in exactly one of the forwarded, local and dropped counters.

mod addresses;
mod arp;
mod arrival;
mod context;
mod egp;
mod errors;
mod forward;
mod host;
mod input;
mod limit;
mod local;
mod neighbors;
mod output;
mod ping;
mod pup;
mod queries;
#[cfg(test)]
mod tests;
mod upkeep;

use std::sync::Arc;

use catenet_dataplane::wire::ethernet;
use catenet_dataplane::{DropReason, InterfaceId, Time};
use parking_lot::Mutex;

pub use context::Stats;
use context::{Context, Fate, Stack};
pub use egp::EgpStatus;
pub use neighbors::NeighborStatus;
pub use ping::{Answer, Probe};

use crate::Config;
use crate::fast::counters::CoreCounters;
use crate::fast::observe::{Observer, Step};
use crate::fast::punt::Class;
use crate::routing::Routing;

/// The most timers of one kind that a tick serves, so that packets are not kept waiting.
const TICK_BUDGET: usize = 64;

/// Where plain Ethernet frames go. Each method says whether the frame was taken.
pub(crate) trait Output {
    fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool;
    /// To the interface's host tap.
    fn to_host(&mut self, interface: InterfaceId, frame: &[u8]) -> bool;
}

pub(crate) struct SlowPath {
    stack: Stack,
    egp: egp::Adapter,
    pup: pup::Adapter,
}

impl SlowPath {
    pub(crate) fn new(
        config: Arc<Config>,
        routing: Arc<Mutex<Routing>>,
        counters: Arc<CoreCounters>,
        now: Time,
    ) -> SlowPath {
        SlowPath {
            egp: egp::Adapter::new(&config, now),
            pup: pup::Adapter::new(&config, now),
            stack: Stack::new(config, routing, counters),
        }
    }

    /// Takes a frame that a worker punted.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        class: Class,
        interface: InterfaceId,
        frame: &[u8],
        out: &mut dyn Output,
    ) {
        let cx = &mut self.stack.context(now, out);
        cx.observe(Step::Taken(interface), frame);
        if class == Class::Redirect {
            cx.redirect_forwarded(interface, frame);
        } else {
            let fate = match ethernet::Header::parse(frame).map(|(link, _)| link.ether_type) {
                Some(ethernet::TYPE_IPV4) => cx.receive_ipv4(interface, frame, &mut self.egp),
                Some(ethernet::TYPE_ARP) => cx.receive_arp(interface, frame),
                Some(ethernet::TYPE_PUP) => self.pup.receive(cx, interface, frame),
                Some(_) => Err(DropReason::UnsupportedEtherType),
                None => Err(DropReason::BadFrame),
            };
            cx.settle(interface, frame, 1, fate);
        }
        cx.observe(Step::Done, frame);
        cx.publish_neighbors();
    }

    /// Takes a frame that Linux sent on an interface's host tap.
    pub(crate) fn receive_from_host(
        &mut self,
        now: Time,
        interface: InterfaceId,
        frame: &[u8],
        out: &mut dyn Output,
    ) {
        self.stack.context(now, out).receive_from_host(interface, frame);
    }

    /// Serves the timers that are due. A live router also calls it a few times a second, to find
    /// new gateways.
    pub(crate) fn tick(&mut self, now: Time, out: &mut dyn Output) {
        let cx = &mut self.stack.context(now, out);
        cx.tick_arp();
        cx.tick_reassembly();
        self.egp.tick(cx);
        self.pup.tick(cx);
        cx.publish_neighbors();
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.stack.next_deadline().min(self.egp.next_deadline()).min(self.pup.next_deadline())
    }

    /// ARP speaks unprovoked only on interfaces that have been reported up.
    pub(crate) fn link_changed(
        &mut self,
        now: Time,
        interface: InterfaceId,
        up: bool,
        out: &mut dyn Output,
    ) {
        let cx = &mut self.stack.context(now, out);
        cx.arp_link_changed(interface, up);
        self.egp.link_changed(cx, interface, up);
        self.pup.link_changed(cx, interface, up);
        cx.publish_neighbors();
    }

    /// The new configuration has the same interfaces, though their settings may differ.
    pub(crate) fn reconfigure(&mut self, now: Time, config: Arc<Config>, out: &mut dyn Output) {
        let old = self.stack.replace_config(config);
        let cx = &mut self.stack.context(now, out);
        cx.reconfigure_arp(&old);
        cx.settle_discarded_fragments();
        self.egp.reconfigure(cx);
        self.pup.reconfigure(cx);
        cx.publish_neighbors();
    }

    pub(crate) fn shutdown(&mut self, now: Time, out: &mut dyn Output) {
        let cx = &mut self.stack.context(now, out);
        self.egp.shutdown(cx);
        self.pup.shutdown(cx);
        cx.forget_neighbors(DropReason::Shutdown, |_| true);
        cx.stack.reassembler.clear(DropReason::Shutdown);
        cx.settle_discarded_fragments();
    }

    #[cfg(test)]
    pub(crate) fn set_egress_features(&mut self, features: crate::fast::features::FeatureArc) {
        self.stack.egress_features = features;
    }

    pub(crate) fn set_observer(&mut self, observer: Option<Box<dyn Observer>>) {
        self.stack.observer = observer;
    }

    /// Sends an echo request. What comes of it is collected with [`SlowPath::ping_answers`].
    pub(crate) fn ping(
        &mut self,
        now: Time,
        probe: &Probe,
        out: &mut dyn Output,
    ) -> Result<(), String> {
        self.stack.context(now, out).ping(probe)
    }

    pub(crate) fn ping_answers(&mut self, identifier: u16) -> Vec<Answer> {
        self.stack.pings.take_answers(identifier)
    }

    pub(crate) fn neighbors(&self, now: Time) -> Vec<NeighborStatus> {
        self.stack.neighbors.status(&self.stack.config, now)
    }

    pub(crate) fn stats(&self) -> Stats {
        Stats {
            neighbors: self.stack.neighbors.len() as u64,
            reassembly_bytes: self.stack.reassembler.memory() as u64,
            ..self.stack.stats
        }
    }

    pub(crate) fn egp_status(&self, now: Time) -> EgpStatus {
        self.egp.status(now)
    }

    pub(crate) fn pup_status(&self, now: Time) -> pup::Status {
        self.pup.status(now)
    }
}
