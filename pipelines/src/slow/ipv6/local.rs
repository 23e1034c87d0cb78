//! Delivery of a whole datagram that is addressed to the router.

use catenet_dataplane::DropReason;
use catenet_dataplane::wire::icmpv6::{self, Error, Message};
use catenet_dataplane::wire::ipv6::{self, Builder};
use catenet_dataplane::wire::{ipv4, mld, ndp, udp};

use super::extension::Payload;
use super::{Ipv6Input, host_tap};
use crate::slow::accounting::Fate;
use crate::slow::arrival::Arrival6;
use crate::slow::host_tap::deliver as deliver_to_tap;
use crate::slow::neighbors::{Origin, Outgoing};
use crate::slow::output::IpOutput;

pub(super) fn deliver(
    parts: &mut Ipv6Input,
    ip: &mut IpOutput,
    arrival: Arrival6,
    payload: Payload,
) -> Result<Fate, DropReason> {
    let datagram = arrival.datagram;
    match (payload.protocol, host_tap::tap_for(ip.env, arrival)) {
        (ipv6::ICMPV6, _) => receive_icmp(parts, ip, arrival, payload),
        (_, Some(tap)) => deliver_to_tap(ip, tap, arrival.ethernet, datagram.bytes()),
        _ if datagram.destination().is_multicast() => Err(DropReason::Multicast),
        (ipv6::NO_NEXT_HEADER, None) => Ok(Fate::Local),
        (ipv4::UDP, None) if !udp::is_intact6(datagram, payload.bytes) => Err(DropReason::BadUdp),
        (ipv4::UDP, None) => {
            parts.errors.report6(ip, arrival, Error::PortUnreachable);
            Err(DropReason::PortUnreachable)
        }
        (_, None) => {
            parts.errors.report6(
                ip,
                arrival,
                Error::UnknownNextHeader { pointer: payload.named_at },
            );
            Err(DropReason::ProtocolUnreachable)
        }
    }
}

fn receive_icmp(
    parts: &mut Ipv6Input,
    ip: &mut IpOutput,
    arrival: Arrival6,
    payload: Payload,
) -> Result<Fate, DropReason> {
    let Arrival6 { interface, datagram, .. } = arrival;
    let (on, destination) = (ip.env.config.interface(interface), datagram.destination());
    let message = icmpv6::parse(datagram.source(), destination, payload.bytes);
    let message = message.ok_or(DropReason::BadIcmp)?;
    // Other groups are joined, if at all, by programs in the kernel.
    let is_member =
        !destination.is_multicast() || on.multicast_groups().any(|it| it == destination);
    let tap = host_tap::tap_for(ip.env, arrival);
    let to_kernel =
        |ip: &mut IpOutput, tap| deliver_to_tap(ip, tap, arrival.ethernet, datagram.bytes());
    match message.kind {
        kind if ndp::is_ndp(kind) => {
            // RFC 6980 5.
            let parsed = ndp::Message::parse(datagram, message).filter(|_| !payload.was_fragmented);
            let parsed = parsed.ok_or(DropReason::BadNd)?;
            if on.host_tap.is_some() && host_tap::kernel_hears(parsed) {
                // The router deals with the message too, and counts it.
                _ = to_kernel(ip, interface);
            }
            parts.discovery.receive(ip, parts.errors, arrival, parsed).map(|()| Fate::Local)
        }
        mld::QUERY => {
            // RFC 9777 5.1.14 and 6.2.
            let is_valid = datagram.source().is_unicast_link_local()
                && datagram.hop_limit() == 1
                && payload.has_router_alert;
            let query =
                mld::Query::parse(message).filter(|_| is_valid).ok_or(DropReason::BadIcmp)?;
            _ = tap.map(|tap| to_kernel(ip, tap));
            parts.discovery.listeners.hear(ip, interface, query);
            Ok(Fate::Local)
        }
        icmpv6::ECHO if is_member => {
            answer_echo(ip, arrival, message);
            Ok(Fate::Local)
        }
        _ if parts.pings.claim6(ip.env.now, datagram, message) => Ok(Fate::Local),
        _ => match tap {
            Some(tap) => to_kernel(ip, tap),
            None => Ok(Fate::Local),
        },
    }
}

/// RFC 4443 4.2. The request has been delivered even if there is no way back.
fn answer_echo(ip: &mut IpOutput, arrival: Arrival6, request: Message) {
    let Arrival6 { interface, datagram, .. } = arrival;
    let (asker, asked) = (datagram.source(), datagram.destination());
    if !ip.env.config.icmp.echo {
        return;
    }
    let Some((hop, own)) = ip.way_back6(interface, datagram) else {
        return log::debug!(
            "no ICMPv6 reply to {asker}, which asked {asked}: there is no way back"
        );
    };
    let header =
        Builder { traffic_class: datagram.traffic_class(), ..ip.env.icmpv6_header(own, asker) };
    let datagram = icmpv6::datagram(header, Message { kind: icmpv6::ECHO_REPLY, ..request });
    ip.send(hop, Outgoing { datagram, origin: Origin::Router });
}
