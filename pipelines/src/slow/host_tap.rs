//! The host taps: what they are given, and what becomes of what they send.
//!
//! The kernel sees no ICMP query and no transit packet, so it has nothing to answer twice or to
//! forward. What it sends to the tap's own MAC address is routed and resolved here, by the router's
//! own tables. The rest leaves by the tap's interface, as it is.

use std::net::Ipv4Addr;

use catenet_dataplane::wire::ethernet;
use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::{DropReason, InterfaceId, MacAddr};

use super::accounting::Fate;
use super::addresses::Role;
use super::arrival::Arrival;
use super::env::Env;
use super::icmp::{report_to_host_tap, unreachable_for};
use super::neighbors::{Origin, Outgoing};
use super::output::IpOutput;
use super::{arp, host_arp, ipv6};
use crate::Interface;
use crate::fast::host_tap::{is_for_dhcp_client, link_protocol_class};

/// Where `chaddr` is in a UDP datagram that holds DHCP (RFC 2131 2).
const DHCP_CLIENT_MAC_AT: usize = 8 + 28;

/// The host tap for a local datagram.
pub(super) fn tap_for(env: Env, arrival: Arrival) -> Option<InterfaceId> {
    let owner = env.addresses.owner(arrival.datagram.destination());
    // Linux's reverse path filter refuses what comes by a device without an address.
    tap_for_owner(env, env.config.interface(arrival.interface), owner, |it| {
        !it.addresses.is_empty()
    })
}

/// The host tap for a datagram to an address of `owner`, or else to a group. The kernel has only the
/// addresses of interfaces with host taps and those of its `lo`, and would try to forward a packet
/// for any other.
pub(super) fn tap_for_owner(
    env: Env,
    arrived: &Interface,
    owner: Option<InterfaceId>,
    has_family: fn(&Interface) -> bool,
) -> Option<InterfaceId> {
    let has_tap = |interface: &&Interface| interface.host_tap.is_some();
    let is_usable = |interface: &&Interface| has_tap(interface) && has_family(interface);
    let chosen = match owner.map(|id| env.config.interface(id)) {
        Some(owner) if has_tap(&owner) => [arrived, owner].into_iter().find(is_usable),
        Some(owner) if owner.is_linux_loopback() => {
            [arrived].into_iter().chain(env.config.interfaces()).find(is_usable)
        }
        Some(_) => None,
        None => Some(arrived).filter(has_tap),
    };
    chosen.map(|interface| interface.id)
}

/// RFC 2131 4.1: a server sends to the address that it offers, which is not yet the router's.
pub(super) fn is_offered_lease(env: Env, arrival: Arrival) -> bool {
    let (datagram, to) = (arrival.datagram, arrival.ethernet.destination);
    is_for_dhcp_client(datagram)
        && datagram.payload().get(DHCP_CLIENT_MAC_AT..).is_some_and(|rest| rest.starts_with(&to.0))
        && env.addresses.is_other_node(datagram.source())
        && env.addresses.is_other_node(datagram.destination())
        && env.config.interface(arrival.interface).host_tap.is_some()
}

pub(super) fn deliver(
    ip: &mut IpOutput,
    tap: InterfaceId,
    mut header: ethernet::Header,
    datagram: &[u8],
) -> Result<Fate, DropReason> {
    let on = ip.env.config.interface(tap);
    if !header.destination.is_group() && !on.virtual_macs.contains(&header.destination) {
        header.destination = on.mac;
    }
    give(ip, tap, &header.frame(datagram))
}

/// For a frame of no protocol that the router speaks.
pub(super) fn deliver_other(
    ip: &mut IpOutput,
    on: &Interface,
    frame: &[u8],
) -> Result<Fate, DropReason> {
    if on.host_tap.is_none() || link_protocol_class(frame).is_none() {
        return Err(DropReason::UnsupportedEtherType);
    }
    give(ip, on.id, frame)
}

fn give(ip: &mut IpOutput, tap: InterfaceId, frame: &[u8]) -> Result<Fate, DropReason> {
    ip.frames.out.to_host(tap, frame).then_some(Fate::Local).ok_or(DropReason::HostTapFull)
}

/// Gives false for a frame that goes nowhere. No worker received it, so it has no drop reason.
pub(super) fn receive(ip: &mut IpOutput, tap: InterfaceId, frame: &[u8]) -> bool {
    let Some(on) = ip.env.config.find_interface(tap) else { return false };
    let Some((header, payload)) = ethernet::Header::parse(frame) else { return false };
    let outcome = match header.ether_type {
        ethernet::TYPE_IPV4 => Arrival::parse(tap, frame).and_then(|it| send_for_kernel(ip, it)),
        ethernet::TYPE_IPV6 if on.has_ipv6() => ipv6::send_for_kernel(ip, on, frame),
        ethernet::TYPE_ARP => host_arp::send_for_kernel(ip, on, header, payload),
        _ if !arp::runs_on(on) || link_protocol_class(frame).is_none() => {
            Err(DropReason::UnsupportedEtherType)
        }
        _ if payload.len() > on.mtu.into() => Err(DropReason::BadFrame),
        _ => {
            ip.frames.originate(tap, frame);
            Ok(())
        }
    };
    if let Err(reason) = outcome {
        log::debug!("a packet from the host tap of {} went nowhere: {reason}", on.name);
    }
    outcome.is_ok()
}

fn send_for_kernel(ip: &mut IpOutput, sent: Arrival) -> Result<(), DropReason> {
    let Arrival { interface: tap, datagram, .. } = sent;
    let (source, destination) = (datagram.source(), datagram.destination());
    let group = group_mac(ip.env, tap, destination);
    // With any other source, the kernel is forwarding.
    let is_booting = source.is_unspecified() && group.is_some();
    if !ip.env.addresses.is_own(source) && !is_booting {
        return Err(DropReason::MartianSource);
    }
    if let Some(mac) = group.or_else(|| chosen_mac(ip.env.config.interface(tap), sent.ethernet)) {
        return send_on_link(ip, sent, mac);
    }
    let hop = ip.route_datagram(datagram, destination).inspect_err(|reason| {
        if let Some(error) = unreachable_for(*reason) {
            report_to_host_tap(ip, tap, datagram, error);
        }
    })?;
    check_mtu(ip, sent, hop.interface)?;
    let packet = Outgoing { datagram: datagram.bytes().to_vec(), origin: Origin::HostTap(tap) };
    ip.send(hop, packet);
    Ok(())
}

fn send_on_link(ip: &mut IpOutput, sent: Arrival, destination: MacAddr) -> Result<(), DropReason> {
    let (on, datagram) = (ip.env.config.interface(sent.interface), sent.datagram.bytes());
    if on.is_loopback() {
        return Err(DropReason::Unreachable);
    }
    check_mtu(ip, sent, on.id)?;
    if datagram.len() <= on.mtu.into() && arp::runs_on(on) {
        // RFC 5798 7.2: switches learn where a virtual router is from the source of its frames.
        let header = ethernet::Header { destination, ..sent.ethernet };
        ip.frames.originate(on.id, &header.frame(datagram));
    } else {
        ip.originate_to(on.id, destination, datagram);
    }
    Ok(())
}

fn check_mtu(ip: &mut IpOutput, sent: Arrival, by: InterfaceId) -> Result<(), DropReason> {
    let mtu = ip.env.config.interface(by).mtu;
    if sent.datagram.dont_fragment() && sent.datagram.bytes().len() > mtu.into() {
        report_to_host_tap(ip, sent.interface, sent.datagram, Error::FragmentationNeeded { mtu });
        return Err(DropReason::FragmentationNeeded);
    }
    Ok(())
}

/// The neighbour that the kernel has resolved, or that a program has written in the header.
pub(super) fn chosen_mac(on: &Interface, sent: ethernet::Header) -> Option<MacAddr> {
    (![on.mac, sent.source, MacAddr::ZERO].contains(&sent.destination)).then_some(sent.destination)
}

fn group_mac(env: Env, on: InterfaceId, destination: Ipv4Addr) -> Option<MacAddr> {
    let [_, b, c, d] = destination.octets();
    if destination.is_multicast() {
        // RFC 1112 6.4.
        return Some(MacAddr([0x01, 0x00, 0x5e, b & 0x7f, c, d]));
    }
    let is_directed = env.addresses.role(destination) == Some(Role::Broadcast(on));
    (is_directed || destination.is_broadcast()).then_some(MacAddr::BROADCAST)
}
