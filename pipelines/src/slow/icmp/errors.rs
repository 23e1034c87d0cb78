//! ICMP error messages, by the rules of RFC 1812 4.3.2.

use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::wire::ethernet;
use catenet_dataplane::wire::icmp::{self, Error};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::options::Options;
use catenet_dataplane::{DropReason, InterfaceId, IpFamily};

use super::limit::{Kind, RateLimits};
use crate::Interface;
use crate::slow::arrival::Arrival;
use crate::slow::env::Env;
use crate::slow::neighbors::{Origin, Outgoing};
use crate::slow::output::{IpOutput, is_ipv6};

/// RFC 1812 4.3.2.3.
const MAX_ERROR_LEN: usize = 576;
const DUMMY_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
const PRECEDENCE: u8 = 0xe0;
const INTERNETWORK_CONTROL: u8 = 0xc0;
const TYPE_OF_SERVICE: u8 = 0x1e;

pub(in crate::slow) struct IcmpErrors {
    /// By family, so that neither can use up the other's.
    limits: [RateLimits; 2],
    /// Errors about the router's own pings, as whole datagrams.
    pub(super) for_pings: Vec<Vec<u8>>,
    pub(in crate::slow) sent: u64,
    pub(in crate::slow) limited: u64,
}

impl IcmpErrors {
    pub(in crate::slow) fn new() -> IcmpErrors {
        IcmpErrors {
            limits: IpFamily::ALL.map(|_| RateLimits::new()),
            for_pings: Vec::new(),
            sent: 0,
            limited: 0,
        }
    }

    /// Tells a packet's sender of `error`, if the rules and the rate limits allow.
    pub(in crate::slow) fn report(&mut self, ip: &mut IpOutput, arrival: Arrival, error: Error) {
        let (env, to) = (ip.env, arrival.datagram.source());
        if !is_switched_on(env, error) || !may_report(env, arrival) {
            return;
        }
        let kind = match error {
            Error::FragmentationNeeded { .. } => Kind::too_big(arrival.datagram.destination()),
            Error::Redirect { .. } | Error::SourceQuench => Kind::Advice,
            _ => Kind::Other,
        };
        if !self.is_within_limits(env, kind, to) {
            return;
        }
        self.sent +=
            u64::from(send_error(ip, arrival.datagram, arrival.addressee, error).is_some());
        // The message may have pushed another packet out of a neighbour's queue.
        self.report_undelivered(ip);
    }

    /// Charges a message to the rate limits, or else counts it as held back.
    pub(super) fn is_within_limits(&mut self, env: Env, kind: Kind, to: impl Into<IpAddr>) -> bool {
        let to = to.into();
        let is_allowed =
            self.limits[IpFamily::of(to) as usize].allow(&env.config.icmp, env.now, kind, to);
        self.limited += u64::from(!is_allowed);
        is_allowed
    }

    /// Tells the sender of a packet that was routed but could not leave.
    pub(in crate::slow) fn report_unsent(
        &mut self,
        ip: &mut IpOutput,
        arrival: Arrival,
        reason: DropReason,
    ) {
        match reason {
            DropReason::NeighborUnresolved => self.report(ip, arrival, Error::HostUnreachable),
            DropReason::NeighborQueueFull | DropReason::TxFull => {
                self.report(ip, arrival, Error::SourceQuench);
            }
            _ => {}
        }
    }

    /// Counts the packets that `ip` has set aside, and tells their senders.
    pub(in crate::slow) fn report_undelivered(&mut self, ip: &mut IpOutput) {
        while let Some((packet, reason)) = ip.next_undelivered() {
            if !is_ipv6(&packet.datagram) {
                self.report_undelivered4(ip, &packet, reason);
            } else if reason == DropReason::NeighborUnresolved {
                self.report_unresolved6(ip, &packet);
            }
            if let Origin::Transit { interface, frame, frames } = packet.origin {
                ip.frames.accounting.settle(interface, &frame, frames, Err(reason));
            }
        }
    }

    fn report_undelivered4(&mut self, ip: &mut IpOutput, packet: &Outgoing, reason: DropReason) {
        let unresolved = reason == DropReason::NeighborUnresolved;
        match (&packet.origin, Datagram::parse(&packet.datagram)) {
            (Origin::Transit { interface, frame, .. }, _) => {
                if let Ok(arrival) = Arrival::parse(*interface, frame) {
                    self.report_unsent(ip, arrival, reason);
                }
            }
            (Origin::HostTap(tap), Ok(own)) if unresolved => {
                report_to_host_tap(ip, *tap, own, Error::HostUnreachable);
            }
            (Origin::Ping, Ok(own)) if unresolved => {
                self.for_pings.extend(error_to_self(ip, own, Error::HostUnreachable));
            }
            _ => {}
        }
    }

    pub(in crate::slow) fn take_for_pings(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.for_pings)
    }
}

fn is_switched_on(env: Env, error: Error) -> bool {
    match error {
        Error::Redirect { .. } => env.config.icmp.redirects,
        Error::SourceQuench => env.config.icmp.source_quench,
        _ => true,
    }
}

/// RFC 1812 4.3.2.7.
fn may_report(env: Env, Arrival { ethernet, datagram, .. }: Arrival) -> bool {
    let (addresses, destination) = (env.addresses, datagram.destination());
    !ethernet.destination.is_group()
        && addresses.is_other_node(datagram.source())
        && (addresses.is_other_node(destination) || addresses.is_own(destination))
        && may_provoke_error(datagram)
}

fn send_error(
    ip: &mut IpOutput,
    offender: Datagram,
    addressed: Ipv4Addr,
    error: Error,
) -> Option<()> {
    let (first_hop, options) = way_back(ip.env, offender, error);
    let hop = ip.route(addressed, first_hop, ipv4::ICMP).ok()?;
    // RFC 1812 4.3.2.4: an address of the interface that the message leaves by.
    let as_destination = matches!(
        error,
        Error::ProtocolUnreachable
            | Error::PortUnreachable
            | Error::ReassemblyTimeout
            | Error::ParameterProblem { .. }
    );
    // A loopback's addresses answer from any interface.
    let is_there = |owner| owner == hop.interface || ip.env.config.interface(owner).is_loopback();
    let was_addressed_there = ip.env.addresses.owner(addressed).is_some_and(is_there);
    let source =
        if as_destination && was_addressed_there { addressed } else { ip.env.address_facing(hop) };
    // A router that forwards IPv4 with no IPv4 address has RFC 7600's dummy one.
    let source =
        if source.is_unspecified() && hop.address.is_ipv6() { DUMMY_ADDRESS } else { source };
    if source.is_unspecified() || (options.is_strictly_routed() && hop.address != first_hop) {
        return None;
    }
    let mtu = usize::from(ip.env.config.interface(hop.interface).mtu);
    let header_len = ipv4::MIN_HEADER_LEN + options.bytes().len().next_multiple_of(4);
    let message = error.quoting(quote(offender, MAX_ERROR_LEN.min(mtu) - header_len));
    let (tos, options) = (error_tos(offender, error), options.bytes());
    let header = Builder { tos, options, ..ip.env.icmp_header(source, first_hop) };
    let datagram = ip.build(header, &message.to_bytes()).ok()?;
    ip.send(hop, Outgoing { datagram, origin: Origin::Router });
    Some(())
}

/// RFC 1812 4.3.2.6: a source route is retraced, unless it is itself at fault or forbidden.
fn way_back(env: Env, offender: Datagram, error: Error) -> (Ipv4Addr, Options) {
    let bytes = offender.options();
    let sound_len = match error {
        _ if !env.config.ip.source_route => 0,
        Error::ParameterProblem { pointer } => {
            usize::from(pointer).saturating_sub(ipv4::MIN_HEADER_LEN)
        }
        _ => bytes.len(),
    };
    let sound = (0..=sound_len).rev().find_map(|len| Options::parse(bytes.get(..len)?).ok());
    sound.unwrap_or(Options::NONE).for_error(offender.source())
}

/// Tells the kernel that a datagram which it sent on `tap` could not leave.
pub(in crate::slow) fn report_to_host_tap(
    ip: &mut IpOutput,
    tap: InterfaceId,
    own: Datagram,
    error: Error,
) {
    if let Some(&Interface { mac, .. }) = ip.env.config.find_interface(tap)
        && let Some(datagram) = error_to_self(ip, own, error)
    {
        let ether_type = ethernet::TYPE_IPV4;
        let header = ethernet::Header { destination: mac, source: mac, ether_type };
        ip.frames.out.to_host(tap, &header.frame(&datagram));
    }
}

fn error_to_self(ip: &mut IpOutput, own: Datagram, error: Error) -> Option<Vec<u8>> {
    if !may_provoke_error(own) {
        return None;
    }
    let message = error.quoting(quote(own, MAX_ERROR_LEN - ipv4::MIN_HEADER_LEN));
    let header = ip.env.icmp_header(own.source(), own.source());
    ip.build(Builder { tos: error_tos(own, error), ..header }, &message.to_bytes()).ok()
}

/// What the sender is told when a route lookup ends in `reason`.
pub(in crate::slow) fn unreachable_for(reason: DropReason) -> Option<Error> {
    match reason {
        DropReason::NoRoute => Some(Error::NetUnreachable),
        DropReason::Unreachable => Some(Error::HostUnreachable),
        _ => None,
    }
}

/// Neither a later fragment nor an ICMP error may.
fn may_provoke_error(datagram: Datagram) -> bool {
    let is_query = || datagram.payload().first().is_some_and(|kind| icmp::is_query(*kind));
    datagram.fragment_offset() == 0 && (datagram.protocol() != ipv4::ICMP || is_query())
}

/// As much as fits a message of `room` bytes, but never less than RFC 792's header and 8 bytes.
fn quote(offender: Datagram<'_>, room: usize) -> &[u8] {
    let wanted = (room - icmp::HEADER_LEN).max(offender.header_len() + 8);
    &offender.bytes()[..wanted.min(offender.bytes().len())]
}

/// RFC 1812 4.3.2.5.
fn error_tos(offender: Datagram, error: Error) -> u8 {
    let precedence = match error {
        Error::SourceQuench => offender.tos() & PRECEDENCE,
        _ => INTERNETWORK_CONTROL,
    };
    precedence | offender.tos() & TYPE_OF_SERVICE
}
