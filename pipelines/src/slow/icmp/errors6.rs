//! ICMPv6 error messages, by the rules of RFC 4443 2.4, and redirects.

use std::net::Ipv6Addr;

use catenet_dataplane::wire::icmpv6::{self, Error};
use catenet_dataplane::wire::ipv6::{self, Datagram};
use catenet_dataplane::wire::{ethernet, ndp};
use catenet_dataplane::{DropReason, InterfaceId, is_martian6};

use super::IcmpErrors;
use super::limit::Kind;
use crate::Interface;
use crate::slow::arrival::Arrival6;
use crate::slow::env::Env;
use crate::slow::neighbors::{Neighbor, Origin, Outgoing};
use crate::slow::output::IpOutput;

/// RFC 4443 2.4 (c).
const MAX_QUOTE: usize = ipv6::MIN_MTU - ipv6::HEADER_LEN - icmpv6::HEADER_LEN;

impl IcmpErrors {
    /// Tells a packet's sender of `error`, if the rules and the rate limits allow.
    pub(in crate::slow) fn report6(&mut self, ip: &mut IpOutput, arrival: Arrival6, error: Error) {
        let offender = arrival.datagram;
        let kind = match error {
            Error::PacketTooBig { .. } => Kind::too_big(offender.destination()),
            _ => Kind::Other,
        };
        if may_report(arrival, error)
            && self.is_within_limits(ip.env, kind, offender.source())
            && let Some((hop, own)) = ip.way_back6(arrival.interface, offender)
        {
            self.send6(ip, hop, quoting(ip.env, own, offender, error));
        }
    }

    /// Tells a packet's sender, which is a neighbour, that `target` is a better first hop.
    pub(in crate::slow) fn redirect6(
        &mut self,
        ip: &mut IpOutput,
        arrival: Arrival6,
        target: Ipv6Addr,
    ) {
        let (interface, source) = (arrival.interface, arrival.datagram.source());
        if ip.env.config.icmp.redirects
            && let Some(own) = ip.link_local(interface)
            && self.is_within_limits(ip.env, Kind::Advice, source)
        {
            let target_mac = ip.mac_of(Neighbor { interface, address: target.into() });
            let redirect = ndp::redirect(own, target, target_mac, arrival.datagram);
            self.send6(ip, Neighbor { interface, address: source.into() }, redirect);
        }
    }

    fn send6(&mut self, ip: &mut IpOutput, hop: Neighbor, datagram: Vec<u8>) {
        ip.send(hop, Outgoing { datagram, origin: Origin::Router });
        self.sent += 1;
        // The message may have pushed another packet out of a neighbour's queue.
        self.report_undelivered(ip);
    }

    /// Tells the sender of a packet whose next hop did not answer.
    pub(super) fn report_unresolved6(&mut self, ip: &mut IpOutput, packet: &Outgoing) {
        let error = Error::AddressUnreachable;
        match (&packet.origin, Datagram::parse(&packet.datagram)) {
            (Origin::Transit { interface, frame, .. }, _) => {
                if let Ok(arrival) = Arrival6::parse(*interface, frame) {
                    self.report6(ip, arrival, error);
                }
            }
            (Origin::HostTap(tap), Ok(own)) => report_to_host_tap6(ip, *tap, own, error),
            (Origin::Ping, Ok(own)) => {
                self.for_pings.push(quoting(ip.env, own.source(), own, error))
            }
            _ => {}
        }
    }
}

/// RFC 4443 2.4 (e).
fn may_report(Arrival6 { ethernet, datagram, .. }: Arrival6, error: Error) -> bool {
    let is_for_many = ethernet.destination.is_group() || datagram.destination().is_multicast();
    !is_martian6(datagram.source())
        && (!is_for_many || matches!(error, Error::UnknownOption { .. }))
        && may_provoke_error(datagram)
}

/// Neither an error nor a redirect may. A later fragment may, for it too can be too big.
fn may_provoke_error(datagram: Datagram) -> bool {
    let icmp = datagram.upper_layer().ok().filter(|upper| upper.protocol == ipv6::ICMPV6);
    let kind = icmp.and_then(|upper| upper.bytes.first());
    !kind.is_some_and(|kind| icmpv6::is_error(*kind) || *kind == ndp::REDIRECT)
}

fn quoting(env: Env, own: Ipv6Addr, offender: Datagram, error: Error) -> Vec<u8> {
    let quote = &offender.bytes()[..offender.bytes().len().min(MAX_QUOTE)];
    icmpv6::datagram(env.icmpv6_header(own, offender.source()), error.quoting(quote))
}

/// Tells the kernel that a datagram which it sent on `tap` could not leave.
pub(in crate::slow) fn report_to_host_tap6(
    ip: &mut IpOutput,
    tap: InterfaceId,
    own: Datagram,
    error: Error,
) {
    if let Some(&Interface { mac, .. }) = ip.env.config.find_interface(tap)
        && may_provoke_error(own)
        && !own.source().is_unspecified()
    {
        let header =
            ethernet::Header { destination: mac, source: mac, ether_type: ethernet::TYPE_IPV6 };
        ip.frames.out.to_host(tap, &header.frame(&quoting(ip.env, own.source(), own, error)));
    }
}

/// What the sender is told when a route lookup ends in `reason`.
pub(in crate::slow) fn unreachable6_for(reason: DropReason) -> Option<Error> {
    matches!(reason, DropReason::NoRoute | DropReason::Unreachable).then_some(Error::NoRoute)
}
