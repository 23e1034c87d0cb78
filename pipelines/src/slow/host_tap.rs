//! The host taps: what they are given, and what becomes of what they send.
//!
//! The kernel sees no ARP, no ICMP query and no transit packet, so it has nothing to answer twice or
//! to forward. What it sends is routed and resolved here, by the router's own tables.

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

/// The host tap for a local datagram. The kernel has only the addresses of interfaces with
/// host taps, and would try to forward a packet for any other.
pub(super) fn tap_for(env: Env, arrival: Arrival) -> Option<InterfaceId> {
    let with_tap = |id| env.config.interface(id).host_tap.is_some().then_some(id);
    match env.addresses.owner(arrival.datagram.destination()) {
        Some(owner) => with_tap(owner).map(|_| with_tap(arrival.interface).unwrap_or(owner)),
        None => with_tap(arrival.interface),
    }
}

pub(super) fn deliver(
    ip: &mut IpOutput,
    tap: InterfaceId,
    mut header: ethernet::Header,
    datagram: &[u8],
) -> Result<Fate, DropReason> {
    if !header.destination.is_group() {
        header.destination = ip.env.config.interface(tap).mac;
    }
    let taken = ip.frames.out.to_host(tap, &header.frame(datagram));
    taken.then_some(Fate::Local).ok_or(DropReason::HostTapFull)
}

/// No worker received these frames, so those that go nowhere are in no drop counter.
pub(super) fn receive(ip: &mut IpOutput, tap: InterfaceId, frame: &[u8]) {
    let is_ipv4 = |(header, _): (ethernet::Header, _)| header.ether_type == ethernet::TYPE_IPV4;
    if let Some(on) = ip.env.config.find_interface(tap)
        && ethernet::Header::parse(frame).is_some_and(is_ipv4)
        && let Err(reason) = Arrival::parse(tap, frame).and_then(|a| send_for_kernel(ip, a))
    {
        log::debug!("a packet from the host tap of {} went nowhere: {reason}", on.name);
    }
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
    if let Some(mac) = group.or_else(|| chosen_mac(ip.env, sent)) {
        if ip.env.config.interface(tap).is_loopback() {
            return Err(DropReason::Unreachable);
        }
        ip.originate_to(tap, mac, datagram.bytes());
        return Ok(());
    }
    let hop = ip.route_datagram(datagram, destination).inspect_err(|reason| {
        if let Some(error) = unreachable_for(*reason) {
            report_to_host_tap(ip, tap, datagram, error);
        }
    })?;
    let mtu = ip.env.config.interface(hop.interface).mtu;
    if datagram.dont_fragment() && datagram.bytes().len() > mtu.into() {
        report_to_host_tap(ip, tap, datagram, Error::FragmentationNeeded { mtu });
        return Err(DropReason::FragmentationNeeded);
    }
    let packet = Outgoing { datagram: datagram.bytes().to_vec(), origin: Origin::HostTap(tap) };
    ip.send(hop, packet);
    Ok(())
}

/// The kernel does no ARP on a host tap and addresses frames to the host tap itself, unless a
/// program, such as a DHCP server, has written the Ethernet header.
fn chosen_mac(env: Env, sent: Arrival) -> Option<MacAddr> {
    let (own, written) = (env.config.interface(sent.interface).mac, sent.ethernet.destination);
    (![own, sent.ethernet.source, MacAddr::ZERO].contains(&written)).then_some(written)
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
