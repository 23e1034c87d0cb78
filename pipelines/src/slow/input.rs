//! The checks on a received datagram, and the choice between delivering and forwarding it
//! (RFC 1812 5.2.3).

use std::net::Ipv4Addr;

use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4;
use catenet_dataplane::wire::options::{Fault, Options};
use catenet_dataplane::{DropReason, InterfaceId, is_martian};

use super::addresses::Role;
use super::arrival::Arrival;
use super::{Context, Fate, TICK_BUDGET, egp};

/// Whom a destination address means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Audience {
    Router,
    /// Every station on the link, or a group of them.
    Link,
    Other,
}

impl Context<'_> {
    pub(super) fn receive_ipv4(
        &mut self,
        interface: InterfaceId,
        frame: &[u8],
        egp: &mut egp::Adapter,
    ) -> Result<Fate, DropReason> {
        let arrival = Arrival::parse(interface, frame)?;
        if self.answer_on_network_zero(arrival) {
            return Ok(Fate::Local);
        }
        self.accept(arrival, egp)
    }

    fn accept(&mut self, arrival: Arrival, egp: &mut egp::Adapter) -> Result<Fate, DropReason> {
        let audience = self.audience(arrival)?;
        let (options, onward) = self.read_options(arrival, audience)?;
        let ends_at = onward.filter(|last| self.stack.addresses.is_own(*last));
        let is_transit = audience == Audience::Other || (onward.is_some() && ends_at.is_none());
        let wanted_whole = !is_transit || self.config().interface(arrival.interface).reassemble;
        if arrival.datagram.is_fragment() && wanted_whole {
            self.reassemble(arrival, egp);
            Ok(Fate::Held)
        } else if is_transit {
            self.forward(arrival, options, onward)
        } else {
            let addressee = ends_at.unwrap_or(arrival.addressee);
            self.deliver(Arrival { addressee, ..arrival }, audience, options, egp)
        }
    }

    fn audience(&self, arrival: Arrival) -> Result<Audience, DropReason> {
        let (source, destination) = (arrival.datagram.source(), arrival.datagram.destination());
        let audience = self.audience_of(arrival.interface, destination);
        // RFC 1812 4.2.2.11 (a): a host that has no address yet may call on its link.
        let is_booting = source.is_unspecified() && audience == Ok(Audience::Link);
        if !is_booting && !self.stack.addresses.is_other_host(source) {
            return Err(DropReason::MartianSource);
        }
        // RFC 1812 5.3.4.
        if audience? != Audience::Link && arrival.link.destination.is_group() {
            return Err(DropReason::LinkBroadcast);
        }
        audience
    }

    fn audience_of(&self, on: InterfaceId, destination: Ipv4Addr) -> Result<Audience, DropReason> {
        let zero_forms = self.config().ip.zero_broadcast;
        match (self.stack.addresses.role(destination), destination.octets()) {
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
        &mut self,
        arrival: Arrival,
        audience: Audience,
    ) -> Result<(Options, Option<Ipv4Addr>), DropReason> {
        let parsed = Options::parse(arrival.datagram.options());
        let options = parsed.map_err(|fault| self.bad_option(arrival, fault))?;
        if options.is_source_routed() && !self.config().ip.source_route {
            return Err(DropReason::SourceRouteRefused);
        }
        if audience == Audience::Other && options.is_strictly_routed() {
            // RFC 1812 5.2.2: the last router should not have sent it here.
            self.report(arrival, Error::ParameterProblem { pointer: ipv4::DESTINATION_AT as u8 });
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
            match advanced.next_in_route().map_err(|fault| self.bad_option(arrival, fault))? {
                Some(own) if self.stack.addresses.is_own(own) => {
                    advanced.advance_route(own);
                    last = Some(own);
                }
                Some(other) => return Ok((advanced, Some(other))),
                None => return Ok((options, last)),
            }
        }
    }

    fn bad_option(&mut self, arrival: Arrival, Fault(pointer): Fault) -> DropReason {
        self.report(arrival, Error::ParameterProblem { pointer });
        DropReason::BadOption
    }

    fn reassemble(&mut self, fragment: Arrival, egp: &mut egp::Adapter) {
        let Arrival { interface, link, datagram, .. } = fragment;
        let whole = self.stack.reassembler.insert(self.now, interface, link, datagram);
        self.settle_discarded_fragments();
        let Some(whole) = whole else { return };
        self.stack.stats.datagrams_reassembled += 1;
        let frames = whole.fragments as u64;
        let fate = Arrival::parse(whole.interface, &whole.frame).and_then(|arrival| {
            self.accept(Arrival { frames, largest: whole.largest, ..arrival }, egp)
        });
        self.settle(whole.interface, &whole.frame, frames, fate);
    }

    pub(super) fn tick_reassembly(&mut self) {
        for _ in 0..TICK_BUDGET {
            if !self.stack.reassembler.expire_one(self.now) {
                break;
            }
            self.settle_discarded_fragments();
        }
    }

    pub(super) fn settle_discarded_fragments(&mut self) {
        for (fragment, reason) in self.stack.reassembler.take_discards() {
            self.settle(fragment.interface(), fragment.frame(), 1, Err(reason));
            // Only a first fragment can provoke a message, so a datagram gets one at most.
            let Ok(arrival) = Arrival::parse(fragment.interface(), fragment.frame()) else {
                continue;
            };
            let is_ours = self.stack.addresses.is_own(arrival.datagram.destination());
            match reason {
                DropReason::ReassemblyTimeout if is_ours => {
                    self.report(arrival, Error::ReassemblyTimeout);
                }
                DropReason::ReassemblyEvicted => self.report(arrival, Error::SourceQuench),
                _ => {}
            }
        }
    }
}
