//! ARP between the kernel and the link.
//!
//! The kernel resolves the hosts of a host tap's subnets itself, as on any interface. For every
//! other address it is given the tap's own MAC address, which leaves the choice to the router.
//! It hears the link's ARP, but only the router answers that.

use catenet_dataplane::DropReason;
use catenet_dataplane::port::kernel::HOST_TAP_GATEWAY;
use catenet_dataplane::wire::arp::{Operation, Packet};
use catenet_dataplane::wire::{ethernet, ipv4};

use super::addresses::is_on_subnet;
use super::arp;
use super::neighbors::Neighbor;
use super::output::IpOutput;
use crate::Interface;

/// The router deals with the packet too, and counts it.
pub(super) fn copy_to_kernel(ip: &mut IpOutput, on: &Interface, frame: &[u8]) {
    if on.host_tap.is_some() && arp::runs_on(on) {
        ip.frames.out.to_host(on.id, frame);
    }
}

pub(super) fn send_for_kernel(
    ip: &mut IpOutput,
    on: &Interface,
    header: ethernet::Header,
    payload: &[u8],
) -> Result<(), DropReason> {
    let packet = Packet::parse(payload).ok_or(DropReason::BadArp)?;
    // RFC 5227's probes and announcements, and the reply that some programs announce with.
    let is_for_link = match packet.operation {
        Operation::Request => packet.sender.is_unspecified() || packet.sender == packet.target,
        Operation::Reply if header.destination.is_group() => true,
        Operation::Reply => return Ok(()),
    };
    // An entry that the router gave is confirmed by asking the router.
    if is_for_link || (header.destination != on.mac && is_resolved_on_link(ip, on, packet)) {
        if arp::runs_on(on) {
            ip.frames.originate(on.id, &header.frame(&packet.to_bytes()));
        }
    } else {
        let back = ethernet::Header { destination: header.source, source: on.mac, ..header };
        ip.frames.out.to_host(on.id, &back.frame(&packet.reply(on.mac).to_bytes()));
    }
    Ok(())
}

/// Whether the router would itself ask for the target on this link.
fn is_resolved_on_link(ip: &IpOutput, on: &Interface, request: Packet) -> bool {
    let target = Neighbor { interface: on.id, address: request.target.into() };
    arp::runs_on(on)
        && request.target != HOST_TAP_GATEWAY
        && is_on_subnet(on, request.target)
        && ip.neighbors.static_mac(target).is_none()
        && ip.route(request.sender, request.target, ipv4::UDP) == Ok(target)
}
