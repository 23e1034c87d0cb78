//! The checks on a received IPv4 datagram, and the choice between delivering and forwarding it
//! (RFC 1812 5.2.3).

use std::net::Ipv4Addr;

use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4;
use catenet_dataplane::wire::options::{Fault, Options};
use catenet_dataplane::{DropReason, InterfaceId, is_martian};

use super::accounting::Fate;
use super::addresses::Role;
use super::arrival::{Arrival, Audience};
use super::env::Env;
use super::forward::Forwarder;
use super::host_tap;
use super::icmp::{IcmpErrors, answer_on_network_zero};
use super::local::LocalDelivery;
use super::output::IpOutput;
use super::reassembly::Reassembly;
use crate::Config;

pub(super) struct IpInput {
    pub(super) reassembly: Reassembly,
    pub(super) forwarder: Forwarder,
}

impl IpInput {
    pub(super) fn new(config: &Config) -> IpInput {
        IpInput { reassembly: Reassembly::new(config), forwarder: Forwarder::default() }
    }

    pub(super) fn receive(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        local: &mut LocalDelivery,
        interface: InterfaceId,
        frame: &[u8],
    ) -> Result<Fate, DropReason> {
        let arrival = Arrival::parse(interface, frame)?;
        if answer_on_network_zero(ip, arrival) {
            return Ok(Fate::Local);
        }
        if host_tap::is_offered_lease(ip.env, arrival) {
            return host_tap::deliver(ip, interface, arrival.ethernet, arrival.datagram.bytes());
        }
        self.accept(ip, errors, local, arrival)
    }

    fn accept(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        local: &mut LocalDelivery,
        arrival: Arrival,
    ) -> Result<Fate, DropReason> {
        let audience = audience(ip.env, arrival)?;
        let (options, onward) = read_options(ip, errors, arrival, audience)?;
        let ends_at = onward.filter(|last| ip.env.addresses.is_own(*last));
        let is_transit = audience == Audience::Other || (onward.is_some() && ends_at.is_none());
        let wanted_whole = !is_transit || ip.env.config.interface(arrival.interface).reassemble;
        if arrival.datagram.is_fragment() && wanted_whole {
            self.reassemble(ip, errors, local, arrival);
            Ok(Fate::Held)
        } else if is_transit {
            self.forwarder.forward(ip, errors, arrival, options, onward)
        } else {
            let addressee = ends_at.unwrap_or(arrival.addressee);
            local.deliver(ip, errors, Arrival { addressee, ..arrival }, audience, options)
        }
    }

    fn reassemble(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        local: &mut LocalDelivery,
        fragment: Arrival,
    ) {
        let Some(whole) = self.reassembly.insert(ip, errors, fragment) else { return };
        let frames = whole.fragments as u64;
        let fate = Arrival::parse(whole.interface, &whole.frame).and_then(|arrival| {
            self.accept(ip, errors, local, Arrival { frames, largest: whole.largest, ..arrival })
        });
        ip.frames.accounting.settle(whole.interface, &whole.frame, frames, fate);
    }
}

fn audience(env: Env, arrival: Arrival) -> Result<Audience, DropReason> {
    let (source, destination) = (arrival.datagram.source(), arrival.datagram.destination());
    let audience = audience_of(env, arrival.interface, destination);
    // RFC 1812 4.2.2.11 (a): a node that has no address yet may call on its link.
    let is_booting = source.is_unspecified() && audience == Ok(Audience::Link);
    if !is_booting && !env.addresses.is_other_node(source) {
        return Err(DropReason::MartianSource);
    }
    // RFC 1812 5.3.4.
    if audience? != Audience::Link && arrival.ethernet.destination.is_group() {
        return Err(DropReason::LinkBroadcast);
    }
    audience
}

fn audience_of(env: Env, on: InterfaceId, destination: Ipv4Addr) -> Result<Audience, DropReason> {
    let zero_forms = env.config.ip.zero_broadcast;
    match (env.addresses.role(destination), destination.octets()) {
        (Some(Role::Own(_)), _) => Ok(Audience::Router),
        (Some(Role::Broadcast(of)), _) if of == on => Ok(Audience::Link),
        (Some(Role::Network(of)), _) if of == on && zero_forms => Ok(Audience::Link),
        (Some(Role::Network(of)), _) if of == on => Err(DropReason::MartianDestination),
        // RFC 2644.
        (Some(_), _) => Err(DropReason::DirectedBroadcast),
        (None, [255, 255, 255, 255] | [224, 0, 0, _]) => Ok(Audience::Link),
        (None, [0, 0, 0, 0]) if zero_forms => Ok(Audience::Link),
        (None, _) if destination.is_multicast() => Err(DropReason::Multicast),
        (None, _) if is_martian(destination) => Err(DropReason::MartianDestination),
        (None, _) => Ok(Audience::Other),
    }
}

/// The options, and the address to which their source route sends the datagram on: the first
/// that is not the router's, or else the last.
fn read_options(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    arrival: Arrival,
    audience: Audience,
) -> Result<(Options, Option<Ipv4Addr>), DropReason> {
    let parsed = Options::parse(arrival.datagram.options());
    let options = parsed.map_err(|fault| bad_option(ip, errors, arrival, fault))?;
    if options.is_source_routed() && !ip.env.config.ip.source_route {
        return Err(DropReason::SourceRouteRefused);
    }
    if audience == Audience::Other && options.is_strictly_routed() {
        // RFC 1812 5.2.2: the last router should not have sent it here.
        errors.report(ip, arrival, Error::ParameterProblem { pointer: ipv4::DESTINATION_AT as u8 });
        return Err(DropReason::SourceRouteFailed);
    }
    if audience == Audience::Link && options.is_source_routed() {
        return Err(DropReason::SourceRouteFailed);
    }
    if audience != Audience::Router {
        return Ok((options, None));
    }
    let (mut advanced, mut last) = (options, None);
    loop {
        match advanced.next_in_route().map_err(|fault| bad_option(ip, errors, arrival, fault))? {
            Some(own) if ip.env.addresses.is_own(own) => {
                advanced.advance_route(own);
                last = Some(own);
            }
            Some(other) => return Ok((advanced, Some(other))),
            None => return Ok((options, last)),
        }
    }
}

fn bad_option(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    arrival: Arrival,
    Fault(pointer): Fault,
) -> DropReason {
    errors.report(ip, arrival, Error::ParameterProblem { pointer });
    DropReason::BadOption
}
