//! Forwarding what a worker could not: packets with options, errors or no known neighbour.

use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4::{self, Datagram};
use catenet_dataplane::wire::options::Options;
use catenet_dataplane::{DropReason, InterfaceId};

use super::accounting::Fate;
use super::arrival::Arrival;
use super::env::Env;
use super::icmp::{IcmpErrors, unreachable_for};
use super::neighbors::{Neighbor, Origin, Outgoing};
use super::output::IpOutput;
use crate::fast::features::FeatureArc;
use crate::fast::observe::Step;

#[derive(Default)]
pub(super) struct Forwarder {
    pub(super) egress_features: FeatureArc,
}

impl Forwarder {
    /// `onward` is the source route's next address, if that replaces the destination.
    pub(super) fn forward(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        arrival: Arrival,
        options: Options,
        onward: Option<Ipv4Addr>,
    ) -> Result<Fate, DropReason> {
        let hop = admit(ip, arrival, &options, onward).map_err(|(reason, error)| {
            error.into_iter().for_each(|error| errors.report(ip, arrival, error));
            reason
        })?;
        ip.frames.accounting.observe(Step::Routed(hop.interface), arrival.frame);
        if !options.is_source_routed() {
            redirect(ip, errors, arrival, hop);
        }
        let mut datagram = update_options(ip.env, arrival.datagram, options, onward, hop);
        self.egress_features.run_one(hop.interface, &mut datagram)?;
        datagram[ipv4::TTL_AT] -= 1;
        ipv4::fill_checksum(&mut datagram);
        let Arrival { interface, frame, frames, .. } = arrival;
        let Some(mac) = ip.mac_of(hop) else {
            let origin = Origin::Transit { interface, frame: frame.to_vec(), frames };
            ip.send(hop, Outgoing { datagram, origin });
            return Ok(Fate::Held);
        };
        ip.forward_to(hop.interface, mac, &datagram, frames)
            .inspect_err(|reason| errors.report_unsent(ip, arrival, *reason))?;
        Ok(Fate::Forwarded)
    }
}

/// The next hop, or why there is none and what the sender is told.
fn admit(
    ip: &IpOutput,
    arrival: Arrival,
    options: &Options,
    onward: Option<Ipv4Addr>,
) -> Result<Neighbor, (DropReason, Option<Error>)> {
    const ROUTE_FAILED: (DropReason, Option<Error>) =
        (DropReason::SourceRouteFailed, Some(Error::SourceRouteFailed));
    let datagram = arrival.datagram;
    let destination = onward.unwrap_or(datagram.destination());
    let found = ip.route_datagram(datagram, destination);
    let hop = found.map_err(|reason| match reason {
        DropReason::NoRoute | DropReason::Unreachable if onward.is_some() => ROUTE_FAILED,
        _ => (reason, unreachable_for(reason)),
    })?;
    let mtu = ip.env.config.interface(hop.interface).mtu;
    if datagram.ttl() <= 1 {
        Err((DropReason::TtlExpired, Some(Error::TtlExceeded)))
    } else if options.is_strictly_routed() && hop.address != destination {
        Err(ROUTE_FAILED)
    } else if datagram.dont_fragment() && arrival.largest > mtu.into() {
        Err((DropReason::FragmentationNeeded, Some(Error::FragmentationNeeded { mtu })))
    } else {
        Ok(hop)
    }
}

fn update_options(
    env: Env,
    datagram: Datagram,
    mut options: Options,
    onward: Option<Ipv4Addr>,
    hop: Neighbor,
) -> Vec<u8> {
    let mut bytes = datagram.bytes().to_vec();
    // RFC 1812 4.2.2.2: options record the address of the interface that it leaves by.
    let own = env.address_facing(hop);
    options.count_overflow();
    env.record(&mut options, own);
    if let Some(onward) = onward {
        options.advance_route(own);
        bytes[ipv4::DESTINATION_AT..][..4].copy_from_slice(&onward.octets());
    }
    bytes[ipv4::MIN_HEADER_LEN..datagram.header_len()].copy_from_slice(options.bytes());
    ipv4::fill_checksum(&mut bytes);
    bytes
}

/// Takes the copy of a packet that a worker sent back out of the interface that it came by.
pub(super) fn redirect_forwarded(
    ip: &mut IpOutput,
    errors: &mut IcmpErrors,
    interface: InterfaceId,
    frame: &[u8],
) {
    let Ok(arrival @ Arrival { datagram, .. }) = Arrival::parse(interface, frame) else {
        return;
    };
    if let Ok(hop) = ip.route_datagram(datagram, datagram.destination()) {
        redirect(ip, errors, arrival, hop);
    }
}

/// RFC 1812 5.2.7.2: only to a sender that shares a subnet with the next hop.
fn redirect(ip: &mut IpOutput, errors: &mut IcmpErrors, arrival: Arrival, hop: Neighbor) {
    let source = arrival.datagram.source();
    let mut subnets = ip.env.config.interface(hop.interface).addresses.iter();
    if let IpAddr::V4(gateway) = hop.address
        && hop.interface == arrival.interface
        && gateway != source
        && subnets.any(|own| own.subnet.contains(source) && own.subnet.contains(gateway))
    {
        errors.report(ip, arrival, Error::Redirect { gateway });
    }
}
