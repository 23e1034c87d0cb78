//! ARP on the wire (RFC 826, RFC 1122 2.3.2): answering, asking and announcing.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::wire::arp::{Operation, Packet};
use catenet_dataplane::wire::ethernet;
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, Time};

use super::TICK_BUDGET;
use super::addresses::is_on_subnet;
use super::env::Env;
use super::frames::FrameOutput;
use super::neighbors::{Limits, Neighbor, Settings, Solicitation};
use crate::config::LinkLayer;
use crate::{Config, Interface};

/// RFC 5227 2.3: each address is announced twice, this far apart.
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(2);

/// What a packet says of its sender.
pub(super) struct Heard {
    pub(super) neighbor: Neighbor,
    pub(super) mac: MacAddr,
    /// RFC 826: any packet updates an entry, but only one for us makes a new one.
    pub(super) may_create: bool,
}

pub(super) fn runs_on(interface: &Interface) -> bool {
    interface.link == LinkLayer::Ethernet && !interface.is_loopback()
}

pub(super) fn cache_settings(config: &Config) -> Settings {
    let statics = config
        .static_neighbors()
        .map(|(interface, it)| (Neighbor { interface, address: it.address }, it.mac));
    let arp = &config.arp;
    let limits = Limits {
        lifetime: arp.lifetime.0,
        interval: arp.interval.0,
        attempts: arp.attempts,
        max_entries: arp.max_entries,
        max_pending: arp.max_pending,
        queue: arp.queue,
        queue_memory: arp.queue_memory.0 as usize,
    };
    Settings { statics: statics.collect(), limits }
}

pub(super) fn parse(env: Env, on: &Interface, frame: &[u8]) -> Result<Packet, DropReason> {
    if !runs_on(on) {
        return Err(DropReason::UnsupportedEtherType);
    }
    let packet = Packet::parse(&frame[ethernet::HEADER_LEN..]).ok_or(DropReason::BadArp)?;
    check_sender(env, on, packet).map(|()| packet)
}

/// Whether the router stands for the packet's target on this link. `route` gives an address's
/// next hop.
pub(super) fn is_for_us(
    env: Env,
    on: &Interface,
    packet: Packet,
    route: impl Fn(Ipv4Addr) -> Option<Neighbor>,
) -> bool {
    let Packet { operation, sender, target, .. } = packet;
    // A probe or an announcement asks who else has the address, not for a way to it (RFC 5227).
    let seeks_way = operation == Operation::Request && !sender.is_unspecified() && sender != target;
    let is_proxy = on.proxy_arp && seeks_way;
    match env.addresses.owner(target) {
        _ if env.answers_arp_for(on, target) => true,
        // An unnumbered interface borrows the others' addresses (RFC 1812 2.2.7). If it shares a
        // switch with the sender's own interface, that one answers.
        Some(_) => {
            let is_elsewhere = |to: Neighbor| to.address == sender && to.interface != on.id;
            (on.addresses.is_empty() || is_proxy) && !route(sender).is_some_and(is_elsewhere)
        }
        // RFC 1027 2.2: never for a target that the sender can reach by itself.
        None => is_proxy && route(target).is_some_and(|to| to.interface != on.id),
    }
}

/// Answers the packet if it is a request for us.
pub(super) fn receive(
    env: Env,
    frames: &mut FrameOutput,
    on: &Interface,
    packet: Packet,
    is_for_us: bool,
) -> Heard {
    if is_for_us && packet.operation == Operation::Request {
        send(frames, on.id, packet.sender_mac, packet.reply(env.config.mac_for(on, packet.target)));
    }
    Heard {
        neighbor: Neighbor { interface: on.id, address: packet.sender.into() },
        mac: packet.sender_mac,
        may_create: is_for_us && is_on_subnet(on, packet.sender),
    }
}

fn check_sender(env: Env, on: &Interface, packet: Packet) -> Result<(), DropReason> {
    let Packet { sender, sender_mac, .. } = packet;
    if env.addresses.owner(sender) == Some(on.id) && sender_mac != env.config.mac_for(on, sender) {
        log::warn!("{sender_mac} on {} claims this router's address {sender}", on.name);
    }
    // RFC 5227: a node probes for an address from 0.0.0.0.
    let is_possible = env.addresses.is_other_node(sender) || sender.is_unspecified();
    // RFC 1812 3.3.2: never believe in a broadcast or multicast MAC address.
    let is_unicast = !sender_mac.is_group() && sender_mac != MacAddr::ZERO;
    (is_possible && is_unicast).then_some(()).ok_or(DropReason::BadArp)
}

pub(super) fn solicit(
    env: Env,
    frames: &mut FrameOutput,
    target: Ipv4Addr,
    solicitation: Solicitation,
) {
    let Solicitation { neighbor, unicast, .. } = solicitation;
    let (by, own) = (env.config.interface(neighbor.interface), env.address_facing(neighbor));
    send(frames, by.id, unicast.unwrap_or(MacAddr::BROADCAST), request(env, by, own, target));
}

fn request(env: Env, by: &Interface, sender: Ipv4Addr, target: Ipv4Addr) -> Packet {
    let (sender_mac, target_mac) = (env.config.mac_for(by, sender), MacAddr::ZERO);
    Packet { operation: Operation::Request, sender_mac, sender, target_mac, target }
}

fn send(frames: &mut FrameOutput, by: InterfaceId, destination: MacAddr, packet: Packet) {
    let (source, ether_type) = (packet.sender_mac, ethernet::TYPE_ARP);
    let header = ethernet::Header { destination, source, ether_type };
    frames.originate(by, &header.frame(&packet.to_bytes()));
}

/// The gratuitous requests that are yet to be sent.
#[derive(Default)]
pub(super) struct Announcements(BTreeSet<(Time, InterfaceId, Ipv4Addr)>);

impl Announcements {
    pub(super) fn schedule(&mut self, now: Time, interface: InterfaceId, own: Ipv4Addr) {
        self.0.extend([now, now + ANNOUNCE_INTERVAL].map(|due| (due, interface, own)));
    }

    pub(super) fn cancel(&mut self, interface: InterfaceId) {
        self.0.retain(|(_, on, _)| *on != interface);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.0.first().map_or(Time::NEVER, |(due, ..)| *due)
    }

    pub(super) fn send_due(&mut self, env: Env, frames: &mut FrameOutput) {
        for _ in 0..TICK_BUDGET {
            let due = self.next_deadline() <= env.now;
            let Some((_, by, own)) = due.then(|| self.0.pop_first()).flatten() else { break };
            if env.addresses.owner(own) == Some(by) {
                send(
                    frames,
                    by,
                    MacAddr::BROADCAST,
                    request(env, env.config.interface(by), own, own),
                );
            }
        }
    }
}
