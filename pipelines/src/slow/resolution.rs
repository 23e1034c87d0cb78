//! Address resolution for both families: drives the neighbour cache through timers, link changes
//! and reloads, and resolves gateways ahead of their traffic.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use catenet_dataplane::wire::ipv6;
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, Time};

use super::TICK_BUDGET;
use super::accounting::Fate;
use super::addresses::is_on_subnet;
use super::addresses6::is_on_link;
use super::arp::{self, Announcements, Heard};
use super::env::Env;
use super::icmp::IcmpErrors;
use super::neighbors::{Asked, Neighbor, Queue, Timeout};
use super::output::IpOutput;
use crate::routing::{Gateway, Gateways, Snapshots};
use crate::{Config, Interface};

const GATEWAY_POLL: Duration = Duration::from_secs(1);
const GATEWAYS_A_POLL: usize = 256;

pub(super) struct Resolution {
    links_up: BTreeSet<InterfaceId>,
    announcements: Announcements,
    published: Snapshots<Gateways>,
    /// The last that were published.
    gateways: Gateways,
    /// Whether any of them is tracked, so that a poll cannot wait for traffic.
    is_tracking: bool,
    next_poll: Time,
}

impl Resolution {
    pub(super) fn new(published: Snapshots<Gateways>) -> Resolution {
        Resolution {
            links_up: BTreeSet::new(),
            announcements: Announcements::default(),
            published,
            gateways: Gateways::new(),
            is_tracking: false,
            next_poll: Time::ZERO,
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        let poll = if self.is_tracking { self.next_poll } else { Time::NEVER };
        self.announcements.next_deadline().min(poll)
    }

    pub(super) fn tick(&mut self, ip: &mut IpOutput, errors: &mut IcmpErrors) {
        for _ in 0..TICK_BUDGET {
            match ip.neighbors.next_timeout(ip.env.now) {
                None => break,
                Some(Timeout::AskAgain(question)) => ip.solicit(question),
                Some(Timeout::Failed { neighbor, queue, is_lost_gateway }) => {
                    if is_lost_gateway {
                        let name = &ip.env.config.interface(neighbor.interface).name;
                        let what =
                            if neighbor.address.is_ipv4() { "ARP" } else { "neighbour discovery" };
                        log::warn!("gateway {} on {name} does not answer {what}", neighbor.address);
                    }
                    release(ip, errors, neighbor, queue, Err(DropReason::NeighborUnresolved));
                }
            }
        }
        self.announcements.send_due(ip.env, &mut ip.frames);
        self.resolve_gateways(ip);
    }

    fn resolve_gateways(&mut self, ip: &mut IpOutput) {
        let env = ip.env;
        if env.now < self.next_poll {
            return;
        }
        self.next_poll = env.now + GATEWAY_POLL;
        if let Some(gateways) = self.published.take() {
            self.is_tracking = gateways.iter().any(|gateway| gateway.tracked);
            self.gateways = gateways;
        }
        let how = |&Gateway { interface, address, tracked }: &Gateway| {
            // Until duplicate address detection is done there is nothing to ask from.
            let has_source = || match address {
                IpAddr::V4(_) => true,
                IpAddr::V6(gateway) => {
                    ip.source6(interface, ipv6::solicited_node(gateway)).is_some()
                }
            };
            let asked = match (self.speaks_on(env, interface) && has_source(), tracked) {
                (true, true) => Asked::Constantly,
                (true, false) => Asked::AheadOfTraffic,
                (false, true) if env.config.find_interface(interface).is_some() => {
                    Asked::OnceFailed
                }
                (false, _) => return None,
            };
            Some((Neighbor { interface, address }, asked))
        };
        let gateways: Vec<_> = self.gateways.iter().filter_map(how).collect();
        ip.neighbors.set_gateways(env.now, gateways.into_iter());
        for question in ip.neighbors.resolve_gateways(env.now, GATEWAYS_A_POLL) {
            ip.solicit(question);
        }
    }

    pub(super) fn link_up(&mut self, env: Env, interface: InterfaceId) {
        if self.links_up.insert(interface) {
            self.next_poll = env.now;
            self.announce(env, env.config.interface(interface), |_| true);
        }
    }

    /// Keeps nothing of the interface. The packets that waited on it are dropped for `reason`.
    pub(super) fn link_down(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        interface: InterfaceId,
        reason: DropReason,
    ) {
        self.links_up.remove(&interface);
        self.announcements.cancel(interface);
        ip.neighbors.forget_gateways_on(interface);
        let on_link = ip.neighbors.dynamic().filter(|it| it.interface == interface).collect();
        forget(ip, errors, on_link, reason);
    }

    /// [`Resolution::link_down`] has been called for each interface that is gone.
    pub(super) fn reconfigure(&mut self, ip: &mut IpOutput, errors: &mut IcmpErrors, old: &Config) {
        let env = ip.env;
        for after in env.config.interfaces() {
            let Some(before) = old.find_interface(after.id) else { continue };
            let had = |address| before.addresses.iter().any(|own| own.address == address);
            self.announce(env, after, |address| before.mac != after.mac || !had(address));
        }
        let is_outdated = |neighbor: &Neighbor| {
            let Neighbor { interface, address } = *neighbor;
            let (before, after) = (old.interface(interface), env.config.interface(interface));
            // Waiting packets were admitted under the old MTU.
            let may_not_fit = ip.neighbors.mac(*neighbor).is_none() && after.mtu < before.mtu;
            let is_misplaced = match address {
                IpAddr::V4(it) => {
                    (is_on_subnet(before, it) && !is_on_subnet(after, it))
                        || !env.addresses.is_other_node(it)
                }
                IpAddr::V6(it) => {
                    (is_on_link(before, it) && !is_on_link(after, it))
                        || !after.has_ipv6()
                        || env.addresses6.role(interface, it).is_some()
                }
            };
            may_not_fit || is_misplaced || ip.neighbors.static_mac(*neighbor).is_some()
        };
        let outdated = ip.neighbors.dynamic().filter(is_outdated).collect();
        forget(ip, errors, outdated, DropReason::NeighborUnresolved);
        ip.neighbors.trim();
        self.next_poll = env.now;
    }

    /// Tells the switches that an interface and its VLANs are now behind another port. They would
    /// otherwise go on sending to the old one, so `arp.announce` has no say.
    pub(super) fn announce_move(&mut self, env: Env, untagged: InterfaceId) {
        for on in env.config.interfaces().iter().filter(|it| it.untagged() == untagged) {
            for own in &on.addresses {
                self.announcements.schedule(env.now, on.id, own.address);
            }
        }
    }

    fn speaks_on(&self, env: Env, interface: InterfaceId) -> bool {
        self.links_up.contains(&interface) && arp::runs_on(env.config.interface(interface))
    }

    fn announce(&mut self, env: Env, on: &Interface, which: impl Fn(Ipv4Addr) -> bool) {
        if env.config.arp.announce && self.speaks_on(env, on.id) {
            for own in on.addresses.iter().filter(|own| which(own.address)) {
                self.announcements.schedule(env.now, on.id, own.address);
            }
        }
    }
}

pub(super) fn receive_arp(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    on: &Interface,
    frame: &[u8],
) -> Result<Fate, DropReason> {
    let packet = arp::parse(ip.env, on, frame)?;
    let is_for_us = arp::is_for_us(ip.env, on, packet, |to| ip.route(packet.sender, to, 0).ok());
    let Heard { neighbor, mac, may_create } =
        arp::receive(ip.env, &mut ip.frames, on, packet, is_for_us);
    let queue = ip.neighbors.learn(ip.env.now, neighbor, mac, may_create);
    release(ip, errors, neighbor, queue, Ok(mac));
    Ok(Fate::Local)
}

pub(super) fn forget(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    neighbors: Vec<Neighbor>,
    reason: DropReason,
) {
    for neighbor in neighbors {
        let queue = ip.neighbors.forget(neighbor);
        // A reload may have made the neighbour static.
        let to = ip.neighbors.static_mac(neighbor).ok_or(reason);
        release(ip, errors, neighbor, queue, to);
    }
}

pub(super) fn release(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    neighbor: Neighbor,
    queue: Queue,
    to: Result<MacAddr, DropReason>,
) {
    for packet in queue.into_packets() {
        ip.release(neighbor.interface, packet, to);
        errors.report_undelivered(ip);
    }
}
