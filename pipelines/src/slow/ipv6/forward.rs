//! Forwarding what a worker could not. Extension headers pass unread (RFC 8200 4, RFC 9673).

use std::net::IpAddr;

use catenet_dataplane::wire::icmpv6::Error;
use catenet_dataplane::wire::ipv6;
use catenet_dataplane::{DropReason, InterfaceId};

use crate::fast::features::FeatureArc;
use crate::fast::observe::Step;
use crate::slow::accounting::Fate;
use crate::slow::addresses6::is_on_link;
use crate::slow::arrival::Arrival6;
use crate::slow::icmp::{IcmpErrors, unreachable6_for};
use crate::slow::neighbors::{Neighbor, Origin, Outgoing};
use crate::slow::output::IpOutput;

pub(super) fn forward(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    egress_features: &mut FeatureArc,
    arrival: Arrival6,
) -> Result<Fate, DropReason> {
    let hop = admit(ip, arrival).map_err(|(reason, error)| {
        error.into_iter().for_each(|error| errors.report6(ip, arrival, error));
        reason
    })?;
    let Arrival6 { interface, frame, .. } = arrival;
    ip.frames.accounting.observe(Step::Routed(hop.interface), frame);
    redirect(ip, errors, arrival, hop);
    let mut datagram = arrival.datagram.bytes().to_vec();
    egress_features.run_one(hop.interface, &mut datagram)?;
    datagram[ipv6::HOP_LIMIT_AT] -= 1;
    let Some(mac) = ip.mac_of(hop) else {
        let origin = Origin::Transit { interface, frame: frame.to_vec(), frames: 1 };
        ip.send(hop, Outgoing { datagram, origin });
        return Ok(Fate::Held);
    };
    ip.forward_to(hop.interface, mac, &datagram, 1).map(|()| Fate::Forwarded)
}

/// The next hop, or why there is none and what the sender is told.
fn admit(ip: &IpOutput, arrival: Arrival6) -> Result<Neighbor, (DropReason, Option<Error>)> {
    let datagram = arrival.datagram;
    let found = ip.route_datagram6(arrival.interface, datagram);
    let hop = found.map_err(|reason| (reason, unreachable6_for(reason)))?;
    let mtu = ip.env.config.interface(hop.interface).mtu;
    if datagram.hop_limit() <= 1 {
        Err((DropReason::TtlExpired, Some(Error::HopLimitExceeded)))
    } else if datagram.source().is_unicast_link_local() {
        Err((DropReason::BeyondScope, Some(Error::BeyondScope)))
    } else if datagram.bytes().len() > mtu.into() {
        Err((DropReason::FragmentationNeeded, Some(Error::PacketTooBig { mtu })))
    } else {
        Ok(hop)
    }
}

/// Takes the copy of a packet that a worker sent back out of the interface that it came by.
pub(in crate::slow) fn redirect_forwarded(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    interface: InterfaceId,
    frame: &[u8],
) {
    if let Ok(arrival) = Arrival6::parse(interface, frame)
        && let Ok(hop) = ip.route_datagram6(interface, arrival.datagram)
    {
        redirect(ip, errors, arrival, hop);
    }
}

/// RFC 4861 8.2: only to a neighbour, and another router can be named only by a link-local address.
fn redirect(ip: &mut IpOutput, errors: &mut IcmpErrors, arrival: Arrival6, hop: Neighbor) {
    let (source, destination) = (arrival.datagram.source(), arrival.datagram.destination());
    if let IpAddr::V6(target) = hop.address
        && hop.interface == arrival.interface
        && (target == destination || target.is_unicast_link_local())
        && target != source
        && is_on_link(ip.env.config.interface(hop.interface), source)
    {
        errors.redirect6(ip, arrival, target);
    }
}
