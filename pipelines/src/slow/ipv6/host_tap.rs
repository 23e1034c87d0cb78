//! IPv6 between the kernel and the link.
//!
//! As with ARP, the kernel resolves the neighbours of a host tap's link itself, and for every other
//! address is given the tap's own MAC address, which leaves the choice to the router. Only the
//! router answers the link's solicitations.

use std::net::Ipv6Addr;

use catenet_dataplane::wire::icmpv6::{self, Error};
use catenet_dataplane::wire::ndp::{self, Advertisement, Message};
use catenet_dataplane::wire::{ethernet, ipv6};
use catenet_dataplane::{DropReason, InterfaceId, MacAddr};

use crate::Interface;
use crate::slow::addresses6::is_on_link;
use crate::slow::arrival::Arrival6;
use crate::slow::env::Env;
use crate::slow::host_tap::{chosen_mac, tap_for_owner};
use crate::slow::icmp::{report_to_host_tap6, unreachable6_for};
use crate::slow::neighbors::{Neighbor, Origin, Outgoing};
use crate::slow::output::IpOutput;

/// The host tap for a local datagram. The kernel forwards nothing, and so has no anycast address.
pub(super) fn tap_for(env: Env, arrival: Arrival6) -> Option<InterfaceId> {
    let (arrived, destination) =
        (env.config.interface(arrival.interface), arrival.datagram.destination());
    let owner = env.addresses6.owner(arrived.id, destination);
    let is_meant = owner.is_some() || destination.is_multicast();
    let tap = tap_for_owner(env, arrived, owner, Interface::has_ipv6).filter(|_| is_meant)?;
    // By another tap, a link-local source would be taken for a node of that one's link.
    (tap == arrived.id || !arrival.datagram.source().is_unicast_link_local()).then_some(tap)
}

/// It would answer a solicitation a second time, and a router takes no advice on routes.
pub(super) fn kernel_hears(message: Message) -> bool {
    !matches!(message, Message::NeighborSolicitation(_) | Message::Redirect)
}

pub(in crate::slow) fn send_for_kernel(
    ip: &mut IpOutput,
    on: &Interface,
    frame: &[u8],
) -> Result<(), DropReason> {
    let sent @ Arrival6 { datagram, .. } = Arrival6::parse(on.id, frame)?;
    let (source, destination) = (datagram.source(), datagram.destination());
    if let Some(Message::NeighborSolicitation(question)) = discovery_message(datagram)
        && !source.is_unspecified()
        && let Some(mac) = answer_for(ip, on, sent, question.target)
    {
        answer_kernel(ip, on, sent, question.target, mac);
        return Ok(());
    }
    let group = destination.is_multicast().then(|| ipv6::multicast_mac(destination));
    let chosen = group.or_else(|| chosen_mac(on, sent.ethernet));
    // A macvlan on the tap has a link-local address of its own making, and speaks VRRP from it.
    let is_link_only =
        source.is_unicast_link_local() || (source.is_unspecified() && group.is_some());
    match ip.env.addresses6.owner(on.id, source) {
        Some(owner) if !ip.dad.is_usable(owner, source) => {
            return Err(DropReason::AddressTentative);
        }
        // With any other source, the kernel is forwarding.
        None if !(is_link_only && chosen.is_some()) => return Err(DropReason::MartianSource),
        _ => {}
    }
    if let Some(mac) = chosen {
        return send_on_link(ip, on, sent, mac);
    }
    let hop = ip.route_datagram6(on.id, datagram).inspect_err(|reason| {
        unreachable6_for(*reason)
            .into_iter()
            .for_each(|it| report_to_host_tap6(ip, on.id, datagram, it));
    })?;
    if is_link_only && hop.interface != on.id {
        report_to_host_tap6(ip, on.id, datagram, Error::BeyondScope);
        return Err(DropReason::BeyondScope);
    }
    check_mtu(ip, sent, hop.interface)?;
    ip.send(hop, Outgoing { datagram: datagram.bytes().to_vec(), origin: Origin::HostTap(on.id) });
    Ok(())
}

fn discovery_message(datagram: ipv6::Datagram) -> Option<Message> {
    let is_icmp = datagram.next_header() == ipv6::ICMPV6;
    let message = icmpv6::Message::parse_quoted(datagram.payload()).filter(|_| is_icmp)?;
    ndp::Message::parse(datagram, message)
}

/// The MAC address that the router gives the kernel for `target`, unless the link is to be asked.
fn answer_for(ip: &IpOutput, on: &Interface, sent: Arrival6, target: Ipv6Addr) -> Option<MacAddr> {
    let neighbor = Neighbor { interface: on.id, address: target.into() };
    // An entry that the router gave is confirmed by asking the router.
    let is_resolved_on_link = sent.ethernet.destination != on.mac
        && is_on_link(on, target)
        && ip.route6(on.id, target, 0) == Ok(neighbor);
    ip.neighbors.static_mac(neighbor).or((!is_resolved_on_link).then_some(on.mac))
}

fn answer_kernel(
    ip: &mut IpOutput,
    on: &Interface,
    asked: Arrival6,
    target: Ipv6Addr,
    mac: MacAddr,
) {
    let answer = Advertisement {
        target,
        target_mac: Some(mac),
        is_router: true,
        is_solicited: true,
        overrides: true,
    };
    let back =
        ethernet::Header { destination: asked.ethernet.source, source: mac, ..asked.ethernet };
    ip.frames.out.to_host(on.id, &back.frame(&answer.datagram(target, asked.datagram.source())));
}

fn send_on_link(
    ip: &mut IpOutput,
    on: &Interface,
    sent: Arrival6,
    destination: MacAddr,
) -> Result<(), DropReason> {
    if on.is_loopback() {
        return Err(DropReason::Unreachable);
    }
    check_mtu(ip, sent, on.id)?;
    // RFC 9568 7.2: switches learn where a virtual router is from the source of its frames.
    let header = ethernet::Header { destination, ..sent.ethernet };
    let datagram = match discovery_message(sent.datagram) {
        // The kernel takes itself for a host, and hosts would stop using a gateway that said so.
        Some(Message::NeighborAdvertisement(it)) => &Advertisement { is_router: true, ..it }
            .datagram(sent.datagram.source(), sent.datagram.destination()),
        _ => sent.datagram.bytes(),
    };
    ip.frames.originate(on.id, &header.frame(datagram));
    Ok(())
}

fn check_mtu(ip: &mut IpOutput, sent: Arrival6, by: InterfaceId) -> Result<(), DropReason> {
    let mtu = ip.env.config.interface(by).mtu;
    if sent.datagram.bytes().len() > mtu.into() {
        report_to_host_tap6(ip, sent.interface, sent.datagram, Error::PacketTooBig { mtu });
        return Err(DropReason::FragmentationNeeded);
    }
    Ok(())
}
