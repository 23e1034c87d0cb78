//! The slow core's logic: all that a worker cannot do at once.
//!
//! It does no I/O, reads no clock and takes no lock, so a live router and a replay give the same
//! bytes. Every frame that it is given ends in exactly one of the forwarded, local and dropped
//! counters.
//!
//! Each part owns its state, and is handed only parts from the lines below its own:
//!
//! - `input`, and beneath it `forward` and `local`; `ipv6`, which has the same three
//! - `reassembly`, `nd`, `host_tap` with `host_arp`, `egp`, and ICMP's queries and pings
//! - `resolution`
//! - the errors of ICMP and ICMPv6
//! - `output` with `output6`, for datagrams
//! - `arp`, `pup`, `bonds`, and of `nd` the solicitations and the tentative addresses
//! - `neighbors`, `frames` and `accounting`, which know no network protocol
//!
//! A *node* is any machine with an address, a *link* an attached network, a *neighbour* a node on
//! one, and a *peer* the other end of a routing protocol. *Host* is kept for the host taps, behind
//! which is the *kernel*.

mod accounting;
mod addresses;
mod addresses6;
mod arp;
mod arrival;
mod bonds;
mod egp;
mod env;
mod forward;
mod frames;
mod host_arp;
mod host_tap;
mod icmp;
mod input;
mod ipv6;
mod local;
mod nd;
mod neighbors;
mod output;
mod output6;
mod pup;
mod reassembly;
mod resolution;
#[cfg(test)]
mod tests;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::wire::ethernet;
use catenet_dataplane::{DropReason, InterfaceId, IpFamily, PortId, Time};
use serde::Serialize;

use accounting::Accounting;
use bonds::Bonds;
pub use bonds::{BondStatus, MemberStatus};
use egp::Egp;
pub use egp::EgpStatus;
pub(crate) use frames::Output;
pub use icmp::{Answer, Probe};
use icmp::{IcmpErrors, Pings};
use input::IpInput;
use ipv6::Ipv6Input;
use local::LocalDelivery;
use nd::Discovery;
pub use neighbors::NeighborStatus;
use output::OutputState;
use pup::PupGateway;
use resolution::Resolution;

use crate::Config;
use crate::fast::MemberStates;
use crate::fast::counters::CoreCounters;
use crate::fast::observe::{Observer, Step};
use crate::fast::punt::Class;
use crate::routing::{Interfaces, RibClient, Update, UpdateQueue};

/// The most timers of one kind that a tick serves, so that packets are not kept waiting.
const TICK_BUDGET: usize = 64;
/// The pause before the RIB is offered what its queue had no room for.
const RIB_RETRY: Duration = Duration::from_millis(1);

/// Totals since the start, but for the last three, which are of the moment.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Stats {
    pub icmp_errors_sent: u64,
    pub icmp_errors_limited: u64,
    pub arp_requests_sent: u64,
    pub arp_failures: u64,
    pub nd_solicitations_sent: u64,
    pub nd_failures: u64,
    pub datagrams_reassembled: u64,
    pub host_tap_discards: u64,
    pub neighbors: u64,
    pub reassembly_bytes: u64,
    pub duplicate_addresses: u64,
}

pub(crate) struct SlowPath {
    input: IpInput,
    local: LocalDelivery,
    discovery: Discovery,
    resolution: Resolution,
    errors: IcmpErrors,
    output: OutputState,
    pup: PupGateway,
    bonds: Bonds,
    rib: UpdateQueue,
    /// When to go on with the neighbour changes that the RIB has not been sent.
    rib_deadline: Time,
    host_tap_discards: u64,
}

impl SlowPath {
    pub(crate) fn new(
        config: Arc<Config>,
        rib: RibClient,
        counters: Arc<CoreCounters>,
        now: Time,
    ) -> SlowPath {
        let RibClient { fib, updates, gateways, own_networks } = rib;
        let egp = Egp::new(&config, now, updates.clone(), own_networks);
        SlowPath {
            input: IpInput::new(&config),
            local: LocalDelivery { pings: Pings::default(), egp },
            discovery: Discovery::default(),
            resolution: Resolution::new(gateways),
            errors: IcmpErrors::new(),
            pup: PupGateway::new(&config, now),
            bonds: Bonds::new(&config, now),
            output: OutputState::new(config, fib, Accounting { counters, observer: None }, now),
            rib: updates,
            rib_deadline: Time::NEVER,
            host_tap_discards: 0,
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
        let (ip, errors) = (&mut self.output.at(now, out), &mut self.errors);
        ip.frames.accounting.observe(Step::Taken(interface), frame);
        if class == Class::Redirect && output::is_ipv6_frame(frame) {
            ipv6::redirect_forwarded(ip, errors, interface, frame);
        } else if class == Class::Redirect {
            forward::redirect_forwarded(ip, errors, interface, frame);
        } else {
            let ether_type = ethernet::Header::parse(frame).map(|(header, _)| header.ether_type);
            let fate = match (ip.env.config.find_interface(interface), ether_type) {
                (None, _) => Err(DropReason::InterfaceRemoved),
                (_, Some(ethernet::TYPE_IPV4)) => {
                    self.input.receive(ip, errors, &mut self.local, interface, frame)
                }
                (Some(on), Some(ethernet::TYPE_IPV6)) if on.has_ipv6() => Ipv6Input {
                    errors,
                    reassembly: &mut self.input.reassembly,
                    egress_features: &mut self.input.forwarder.egress_features,
                    pings: &mut self.local.pings,
                    discovery: &mut self.discovery,
                }
                .receive(ip, interface, frame),
                (Some(on), Some(ethernet::TYPE_ARP)) => {
                    host_arp::copy_to_kernel(ip, on, frame);
                    resolution::receive_arp(ip, errors, on, frame)
                }
                (_, Some(ethernet::TYPE_PUP)) => {
                    self.pup.receive(ip.env, &mut ip.frames, interface, frame)
                }
                (Some(on), Some(ethernet::TYPE_SLOW_PROTOCOLS)) if on.member_of.is_some() => {
                    self.bonds.receive(ip.env, &mut ip.frames, on, frame)
                }
                (Some(on), Some(_)) => host_tap::deliver_other(ip, on, frame),
                (_, None) => Err(DropReason::BadFrame),
            };
            errors.report_undelivered(ip);
            ip.frames.accounting.settle(interface, frame, 1, fate);
        }
        ip.frames.accounting.observe(Step::Done, frame);
        self.finish(now, out);
    }

    /// Takes a frame that the kernel sent on an interface's host tap.
    pub(crate) fn receive_from_host(
        &mut self,
        now: Time,
        interface: InterfaceId,
        frame: &[u8],
        out: &mut dyn Output,
    ) {
        let sent = host_tap::receive(&mut self.output.at(now, out), interface, frame);
        self.host_tap_discards += u64::from(!sent);
        self.finish(now, out);
    }

    /// Serves the timers that are due. A live router also calls it a few times a second, to find
    /// new gateways.
    pub(crate) fn tick(&mut self, now: Time, out: &mut dyn Output) {
        let ip = &mut self.output.at(now, out);
        self.bonds.tick(ip.env, &mut ip.frames);
        self.discovery.tick(ip);
        self.resolution.tick(ip, &mut self.errors);
        self.input.reassembly.tick(ip, &mut self.errors);
        self.local.egp.tick(ip);
        self.pup.tick(ip.env, &mut ip.frames);
        self.finish(now, out);
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let neighbors = self.output.neighbors.next_deadline().min(self.resolution.next_deadline());
        let neighbors =
            neighbors.min(self.discovery.next_deadline()).min(self.output.dad.next_deadline());
        let protocols = self.local.egp.next_deadline().min(self.pup.next_deadline());
        let protocols = protocols.min(self.bonds.next_deadline());
        neighbors.min(protocols).min(self.input.reassembly.next_deadline()).min(self.rib_deadline)
    }

    /// ARP and neighbour discovery speak unprovoked only on interfaces that have been reported up since they appeared.
    pub(crate) fn link_changed(
        &mut self,
        now: Time,
        interface: InterfaceId,
        up: bool,
        out: &mut dyn Output,
    ) {
        let ip = &mut self.output.at(now, out);
        if ip.env.config.find_interface(interface).is_none() {
            return;
        }
        if up {
            self.resolution.link_up(ip.env, interface);
            self.discovery.link_up(ip, interface);
        } else {
            self.discovery.link_down(ip, interface);
            let reason = DropReason::NeighborUnresolved;
            self.resolution.link_down(ip, &mut self.errors, interface, reason);
        }
        self.bonds.link_changed(ip.env, &mut ip.frames, interface, up);
        self.local.egp.link_changed(ip, interface, up);
        self.pup.link_changed(now, interface, up);
        self.finish(now, out);
    }

    /// Nothing is kept of an interface that is gone, even if another has its id.
    pub(crate) fn reconfigure(&mut self, now: Time, config: Arc<Config>, out: &mut dyn Output) {
        let ip = &mut self.output.at(now, out);
        let removed = Interfaces::of(ip.env.config).removed_in(&Interfaces::of(&config));
        for &interface in &removed {
            let reason = DropReason::InterfaceRemoved;
            self.discovery.link_down(ip, interface);
            self.resolution.link_down(ip, &mut self.errors, interface, reason);
        }
        let old = self.output.replace_config(config);
        let ip = &mut self.output.at(now, out);
        self.bonds.reconfigure(ip.env, &mut ip.frames);
        self.discovery.reconfigure(ip, &old);
        self.resolution.reconfigure(ip, &mut self.errors, &old);
        self.input.reassembly.reconfigure(ip, &mut self.errors, &removed);
        self.local.egp.reconfigure(ip, &removed);
        self.pup.reconfigure(ip.env, &removed);
        self.finish(now, out);
    }

    /// Ceases EGP while the answers can still be received. Says whether any is still awaited.
    pub(crate) fn cease_egp(&mut self, now: Time, out: &mut dyn Output) -> bool {
        self.local.egp.shutdown(&mut self.output.at(now, out));
        self.finish(now, out);
        self.local.egp.has_peers()
    }

    /// Sends the last router advertisements of interfaces that are about to go.
    pub(crate) fn cease_advertising(
        &mut self,
        now: Time,
        going: &[InterfaceId],
        out: &mut dyn Output,
    ) {
        let ip = &mut self.output.at(now, out);
        going.iter().for_each(|on| self.discovery.advertiser.cease(ip, *on));
    }

    /// For a router whose links are never reported up, and whose addresses are taken to be unique.
    pub(crate) fn start_advertising(&mut self, now: Time, out: &mut dyn Output) {
        let ip = &mut self.output.at(now, out);
        ip.env
            .config
            .interfaces()
            .iter()
            .for_each(|on| self.discovery.advertiser.update(ip, on.id));
    }

    pub(crate) fn shutdown(&mut self, now: Time, out: &mut dyn Output) {
        let ip = &mut self.output.at(now, out);
        self.local.egp.shutdown(ip);
        ip.env.config.interfaces().iter().for_each(|on| self.discovery.advertiser.cease(ip, on.id));
        self.errors.report_undelivered(ip);
        self.pup.shutdown(ip.env, &mut ip.frames);
        let all = ip.neighbors.dynamic().collect();
        resolution::forget(ip, &mut self.errors, all, DropReason::Shutdown);
        self.input.reassembly.shutdown(ip, &mut self.errors);
        self.bonds.withdraw(ip.env, &mut ip.frames, |_| true);
    }

    /// Hands on what the parts have set aside for those above them. Ends each call that can send.
    fn finish(&mut self, now: Time, out: &mut dyn Output) {
        self.errors.report_undelivered(&mut self.output.at(now, out));
        while let Some(bond) = self.bonds.failed_over.pop() {
            let ip = &mut self.output.at(now, out);
            self.resolution.announce_move(ip.env, bond);
            self.discovery.announce_move(ip, bond);
        }
        for error in self.errors.take_for_pings() {
            self.local.pings.loop_back(now, &error);
        }
        let changes = &mut self.output.neighbors.changes;
        for (neighbor, mac) in std::iter::from_fn(|| changes.pop_first()).take(self.rib.room()) {
            self.rib.push(Update::Neighbor(neighbor.interface, neighbor.address, mac));
        }
        self.rib_deadline = if changes.is_empty() { Time::NEVER } else { now + RIB_RETRY };
    }

    #[cfg(test)]
    pub(crate) fn set_egress_features(&mut self, features: crate::fast::features::FeatureArc) {
        self.input.forwarder.egress_features = features;
    }

    pub(crate) fn set_observer(&mut self, observer: Option<Box<dyn Observer>>) {
        self.output.accounting.observer = observer;
    }

    /// Sends an echo request. What comes of it is collected with [`SlowPath::ping_answers`].
    pub(crate) fn ping(
        &mut self,
        now: Time,
        probe: &Probe,
        out: &mut dyn Output,
    ) -> Result<(), String> {
        let outcome = self.local.pings.send(&mut self.output.at(now, out), probe);
        self.finish(now, out);
        outcome
    }

    pub(crate) fn ping_answers(&mut self, identifier: u16) -> Vec<Answer> {
        self.local.pings.take_answers(identifier)
    }

    pub(crate) fn neighbors(&self, now: Time) -> Vec<NeighborStatus> {
        let OutputState { neighbors, dad, config, .. } = &self.output;
        neighbors.status(config, now).into_iter().chain(dad.status(config)).collect()
    }

    pub(crate) fn bonds(&self, now: Time) -> Vec<BondStatus> {
        self.bonds.status(&self.output.config, now)
    }

    pub(crate) fn member_states(&self) -> Arc<MemberStates> {
        self.bonds.states.clone()
    }

    pub(crate) fn presume_bonds_up(&mut self, now: Time, out: &mut dyn Output) {
        let ip = &mut self.output.at(now, out);
        self.bonds.presume_up(ip.env, &mut ip.frames);
        self.bonds.failed_over.clear();
    }

    /// Comes before the news that the port's link is up.
    pub(crate) fn set_link_speed(&mut self, port: PortId, megabits: Option<u32>) {
        self.bonds.speeds.insert(port, megabits);
    }

    pub(crate) fn withdraw_member(&mut self, now: Time, port: PortId, out: &mut dyn Output) {
        let ip = &mut self.output.at(now, out);
        self.bonds.withdraw(ip.env, &mut ip.frames, |member| member == port);
        self.finish(now, out);
    }

    pub(crate) fn stats(&self) -> Stats {
        let neighbors = &self.output.neighbors;
        Stats {
            icmp_errors_sent: self.errors.sent,
            icmp_errors_limited: self.errors.limited,
            arp_requests_sent: neighbors.solicitations[IpFamily::V4 as usize],
            arp_failures: neighbors.failures[IpFamily::V4 as usize],
            nd_solicitations_sent: neighbors.solicitations[IpFamily::V6 as usize],
            nd_failures: neighbors.failures[IpFamily::V6 as usize],
            datagrams_reassembled: self.input.reassembly.completed,
            host_tap_discards: self.host_tap_discards,
            neighbors: neighbors.dynamic().len() as u64,
            reassembly_bytes: self.input.reassembly.memory() as u64,
            duplicate_addresses: self.output.dad.duplicates().count() as u64,
        }
    }

    pub(crate) fn egp_status(&self, now: Time) -> EgpStatus {
        self.local.egp.status(now)
    }

    pub(crate) fn pup_status(&self, now: Time) -> pup::Status {
        self.pup.status(now)
    }
}
