//! The checks on a received datagram, and the choice between delivering and forwarding it.

use std::net::Ipv6Addr;

use catenet_dataplane::wire::{ipv6, ndp};
use catenet_dataplane::{DropReason, InterfaceId, is_martian6};

use super::extension::{self, Content};
use super::{forward, local};
use crate::Interface;
use crate::fast::features::FeatureArc;
use crate::slow::accounting::Fate;
use crate::slow::addresses6::Role6;
use crate::slow::arrival::{Arrival6, Audience};
use crate::slow::icmp::{IcmpErrors, Pings};
use crate::slow::nd::Discovery;
use crate::slow::output::IpOutput;
use crate::slow::reassembly::Reassembly;

/// The parts that a datagram may reach, for one call. All but `discovery` serve IPv4 too.
pub(in crate::slow) struct Ipv6Input<'a> {
    pub(in crate::slow) errors: &'a mut IcmpErrors,
    pub(in crate::slow) reassembly: &'a mut Reassembly,
    pub(in crate::slow) egress_features: &'a mut FeatureArc,
    pub(in crate::slow) pings: &'a mut Pings,
    pub(in crate::slow) discovery: &'a mut Discovery,
}

impl Ipv6Input<'_> {
    pub(in crate::slow) fn receive(
        &mut self,
        ip: &mut IpOutput,
        interface: InterfaceId,
        frame: &[u8],
    ) -> Result<Fate, DropReason> {
        let arrival = Arrival6::parse(interface, frame)?;
        match audience(ip, arrival)? {
            Audience::Other => forward::forward(ip, self.errors, self.egress_features, arrival),
            Audience::Router | Audience::Link => self.accept(ip, arrival, false),
        }
    }

    fn accept(
        &mut self,
        ip: &mut IpOutput,
        arrival: Arrival6,
        was_reassembled: bool,
    ) -> Result<Fate, DropReason> {
        let content = extension::read(arrival.datagram).map_err(|(reason, error)| {
            error.into_iter().for_each(|error| self.errors.report6(ip, arrival, error));
            reason
        })?;
        match content {
            Content::Whole(mut payload) => {
                payload.was_fragmented |= was_reassembled;
                local::deliver(self, ip, arrival, payload)
            }
            // Each level of nesting would cost another reassembly.
            Content::Fragment(_) if was_reassembled => Err(DropReason::BadFragment),
            Content::Fragment(header) => {
                if let Some(whole) = self.reassembly.insert6(ip, self.errors, arrival, header) {
                    let fate = Arrival6::parse(whole.interface, &whole.frame)
                        .and_then(|arrival| self.accept(ip, arrival, true));
                    let frames = whole.fragments as u64;
                    ip.frames.accounting.settle(whole.interface, &whole.frame, frames, fate);
                }
                Ok(Fate::Held)
            }
        }
    }
}

fn audience(ip: &IpOutput, arrival: Arrival6) -> Result<Audience, DropReason> {
    let Arrival6 { interface, datagram, .. } = arrival;
    let (source, destination) = (datagram.source(), datagram.destination());
    let audience = audience_of(ip, arrival);
    // RFC 4861 4: a node that has no address yet may call on its link.
    let is_booting = source.is_unspecified() && destination.is_multicast();
    // A node that has one of the router's addresses defends it from that address.
    let is_discovery = || {
        let upper = datagram.upper_layer().ok().filter(|upper| upper.protocol == ipv6::ICMPV6);
        audience != Ok(Audience::Other)
            && upper.is_some_and(|upper| upper.bytes.first().copied().is_some_and(ndp::is_ndp))
    };
    let is_own = ip.env.addresses6.owner(interface, source).is_some();
    if (is_martian6(source) && !is_booting) || (is_own && !is_discovery()) {
        return Err(DropReason::MartianSource);
    }
    if audience? != Audience::Link && arrival.ethernet.destination.is_group() {
        return Err(DropReason::LinkBroadcast);
    }
    audience
}

fn audience_of(ip: &IpOutput, arrival: Arrival6) -> Result<Audience, DropReason> {
    let (on, destination) = (arrival.interface, arrival.datagram.destination());
    match ip.env.addresses6.role(on, destination) {
        Some(Role6::Own(owner)) if !ip.dad.is_usable(owner, destination) => {
            Err(DropReason::AddressTentative)
        }
        Some(_) => Ok(Audience::Router),
        None if destination.is_multicast() => match ipv6::multicast_scope(destination) {
            0 | 1 => Err(DropReason::MartianDestination),
            2 if is_heard(ip.env.config.interface(on), destination) => Ok(Audience::Link),
            _ => Err(DropReason::Multicast),
        },
        None if is_martian6(destination) => Err(DropReason::MartianDestination),
        None if destination.is_unicast_link_local() => Err(DropReason::BeyondScope),
        None => Ok(Audience::Other),
    }
}

/// Programs behind a host tap join groups that the router does not know of.
fn is_heard(on: &Interface, group: Ipv6Addr) -> bool {
    on.host_tap.is_some() || on.multicast_groups().any(|it| it == group)
}
