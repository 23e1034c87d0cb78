//! The IPv6 form of the router's echo requests, and of their answers.

use std::net::{IpAddr, Ipv6Addr};

use catenet_dataplane::wire::icmpv6::{self, Message};
use catenet_dataplane::wire::ipv6::{self, Builder, Datagram};

use super::ping::{Heard, Probe, Request, refusal};
use crate::slow::output::IpOutput;

const MAX_SIZE: usize = ipv6::MAX_PAYLOAD_LEN - icmpv6::HEADER_LEN;

pub(super) fn request(
    ip: &IpOutput,
    probe: &Probe,
    destination: Ipv6Addr,
    source: Option<Ipv6Addr>,
) -> Result<Request, String> {
    if probe.size > MAX_SIZE {
        return Err(format!("a ping holds at most {MAX_SIZE} bytes"));
    }
    if destination.is_unicast_link_local() && probe.zone.is_none() {
        return Err(format!("it could be on any link; write {destination}%PORT"));
    }
    let zone = probe.zone.unwrap_or_default();
    let is_to_self = ip.env.addresses6.role(zone, destination).is_some();
    let hash = ip.env.config.ecmp.flow_hash();
    let flow = hash.of_fields6(source.unwrap_or(destination), destination, 0, ipv6::ICMPV6, 0);
    let route = || ip.route6(zone, destination, flow);
    let hop = (!is_to_self).then(route).transpose().map_err(|why| refusal(probe, why))?;
    let source = match (hop, source) {
        (None, _) => destination,
        (Some(hop), Some(own)) if ip.may_send_from(hop.interface, own) => own,
        (Some(hop), Some(own)) if ip.env.addresses6.owner(hop.interface, own).is_none() => {
            let name = &ip.env.config.interface(hop.interface).name;
            return Err(format!(
                "{own} is not an address that the router has on the link of {name}"
            ));
        }
        (Some(hop), given) => {
            let chosen = ip.source6(hop.interface, destination).filter(|_| given.is_none());
            let in_scope = |own: &Ipv6Addr| {
                !own.is_unicast_link_local() || destination.is_unicast_link_local()
            };
            let is_checking = given.is_some() || ip.dad.is_checking(hop.interface);
            chosen.filter(in_scope).ok_or(match is_checking {
                true => "the address to send from is tentative, or another node has it",
                false => "the router has no address to send from",
            })?
        }
    };
    let (kind, data) = (if is_to_self { icmpv6::ECHO_REPLY } else { icmpv6::ECHO }, probe.data());
    let header = Builder { hop_limit: probe.ttl, ..ip.env.icmpv6_header(source, destination) };
    Ok((
        icmpv6::datagram(header, Message::query(kind, probe.identifier, probe.sequence, &data)),
        hop,
    ))
}

pub(super) fn heard<'a>(datagram: Datagram, message: Message<'a>) -> Option<Heard<'a>> {
    let (from, is_reply) = (datagram.source().into(), message.kind == icmpv6::ECHO_REPLY);
    let echo = if is_reply { (from, message) } else { quoted_request(message)? };
    let describe = (!is_reply).then_some(describe as _);
    Some(Heard { from, ttl: datagram.hop_limit(), message, echo, describe })
}

/// The echo request that an error message quotes, with its destination.
fn quoted_request(error: Message<'_>) -> Option<(IpAddr, Message<'_>)> {
    let quote = Datagram::parse_quoted(error.body).filter(|_| icmpv6::is_error(error.kind))?;
    let upper = quote.upper_layer().ok().filter(|upper| upper.protocol == ipv6::ICMPV6)?;
    let echo = Message::parse_quoted(upper.bytes).filter(|echo| echo.kind == icmpv6::ECHO)?;
    Some((quote.destination().into(), echo))
}

/// Words for a received error message.
fn describe(error: Message) -> String {
    let words = match (error.kind, error.code) {
        (icmpv6::UNREACHABLE, 0) => "no route",
        (icmpv6::UNREACHABLE, 1 | 5 | 6) => "administratively prohibited",
        (icmpv6::UNREACHABLE, 2) => "beyond the scope of the source address",
        (icmpv6::UNREACHABLE, 3) => "address unreachable",
        (icmpv6::UNREACHABLE, code) => return format!("destination unreachable (code {code})"),
        (icmpv6::PACKET_TOO_BIG, _) => {
            return format!("packet too big (MTU {})", u32::from_be_bytes(error.detail));
        }
        (icmpv6::TIME_EXCEEDED, 0) => "hop limit exceeded",
        (icmpv6::TIME_EXCEEDED, _) => "reassembly time exceeded",
        (icmpv6::PARAMETER_PROBLEM, _) => "parameter problem",
        (kind, code) => return format!("ICMPv6 type {kind}, code {code}"),
    };
    words.to_owned()
}
