//! Answers to ICMP echo, timestamp, information and address mask requests.

use std::net::Ipv4Addr;

use catenet_dataplane::wire::icmp::{self, Message};
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::wire::options::Options;
use catenet_dataplane::{DropReason, InterfaceAddress, MacAddr};

use crate::slow::arrival::{Arrival, Audience};
use crate::slow::env::Env;
use crate::slow::output::IpOutput;

/// Originate, receive and transmit.
const TIMESTAMPS_LEN: usize = 12;

pub(in crate::slow) fn answer_query(
    ip: &mut IpOutput,
    arrival: Arrival,
    audience: Audience,
    options: Options,
    query: Message,
) -> Result<(), DropReason> {
    let allowed = &ip.env.config.icmp;
    let is_heard = audience == Audience::Router || allowed.answer_broadcasts;
    let own = specific_destination(ip.env, arrival);
    let mut answer = Vec::new();
    let reply = |kind, body| Message { kind, body, ..query };
    let reply = match query.kind {
        icmp::ECHO if allowed.echo && is_heard => reply(icmp::ECHO_REPLY, query.body),
        icmp::TIMESTAMP if allowed.timestamp && is_heard => {
            let times = query.body.get(..TIMESTAMPS_LEN).ok_or(DropReason::BadIcmp)?;
            let now = ip.env.timestamp().to_be_bytes();
            answer.extend([&times[..4], &now, &now].concat());
            reply(icmp::TIMESTAMP_REPLY, &answer)
        }
        icmp::INFORMATION if allowed.information => reply(icmp::INFORMATION_REPLY, &[]),
        icmp::ADDRESS_MASK if allowed.address_mask => {
            let Some(asked) = subnet_asked_about(ip.env, arrival, own) else { return Ok(()) };
            answer.extend(asked.subnet.netmask().octets());
            let reply = reply(icmp::ADDRESS_MASK_REPLY, &answer);
            if arrival.datagram.source().is_unspecified() {
                // RFC 1812 4.3.3.9: a node without an address is answered by broadcast.
                let all = asked.broadcast().unwrap_or(Ipv4Addr::BROADCAST);
                return reply_on_link(ip, arrival, own, all, MacAddr::BROADCAST, reply);
            }
            reply
        }
        _ => return Ok(()),
    };
    // The request has been delivered even if there is no way back.
    if let Err(reason) = send_reply(ip, arrival, own, options, reply) {
        log::debug!("no ICMP reply to {}: {reason}", arrival.datagram.source());
    }
    Ok(())
}

/// RFC 1122 3.2.1.3: the address of the router's that a datagram counts as sent to.
fn specific_destination(env: Env, arrival: Arrival) -> Ipv4Addr {
    let (source, destination) = (arrival.datagram.source(), arrival.addressee);
    if env.addresses.is_own(destination) {
        return destination;
    }
    let is_directed = env.addresses.role(destination).is_some();
    let near = if is_directed { destination } else { source };
    env.addresses.facing(env.config.interface(arrival.interface), near)
}

fn subnet_asked_about(env: Env, arrival: Arrival, own: Ipv4Addr) -> Option<InterfaceAddress> {
    let interface = env.config.interface(env.addresses.owner(own)?);
    let asked = *interface.addresses.iter().find(|candidate| candidate.address == own)?;
    let differs = |other: &InterfaceAddress| other.subnet.length() != asked.subnet.length();
    let is_ambiguous =
        arrival.datagram.source().is_unspecified() && interface.addresses.iter().any(differs);
    (!is_ambiguous).then_some(asked)
}

/// RFC 1122 3.2.2.6: recorded options carry on, here once for arriving and once for leaving.
fn send_reply(
    ip: &mut IpOutput,
    arrival: Arrival,
    own: Ipv4Addr,
    mut options: Options,
    reply: Message,
) -> Result<(), DropReason> {
    options.count_overflow();
    let reached = Some(arrival.datagram.destination()).filter(|at| ip.env.addresses.is_own(*at));
    ip.env.record(&mut options, reached.unwrap_or(own));
    let (first_hop, mut options) = options.for_reply(arrival.datagram.source());
    let hop = ip.route(own, first_hop, ipv4::ICMP)?;
    if options.is_strictly_routed() && hop.address != first_hop {
        return Err(DropReason::SourceRouteFailed);
    }
    ip.env.record(&mut options, ip.env.address_facing(hop));
    let (tos, options) = (arrival.datagram.tos(), options.bytes());
    let header = Builder { tos, options, ..ip.env.icmp_header(own, first_hop) };
    ip.originate(header, &reply.to_bytes())
}

fn reply_on_link(
    ip: &mut IpOutput,
    arrival: Arrival,
    own: Ipv4Addr,
    destination: Ipv4Addr,
    mac: MacAddr,
    reply: Message,
) -> Result<(), DropReason> {
    let header = Builder { tos: arrival.datagram.tos(), ..ip.env.icmp_header(own, destination) };
    let datagram = ip.build(header, &reply.to_bytes())?;
    ip.originate_to(arrival.interface, mac, &datagram);
    Ok(())
}

/// RFC 792: an information request may leave the network part of both addresses zero, and the
/// reply fills them in. Says whether this was such a request.
pub(in crate::slow) fn answer_on_network_zero(ip: &mut IpOutput, arrival: Arrival) -> bool {
    let Some((own, asker, query)) = network_zero_request(ip.env, arrival) else { return false };
    let reply = Message { kind: icmp::INFORMATION_REPLY, body: &[], ..query };
    reply_on_link(ip, arrival, own, asker, arrival.ethernet.source, reply).is_ok()
}

fn network_zero_request<'a>(
    env: Env,
    arrival: Arrival<'a>,
) -> Option<(Ipv4Addr, Ipv4Addr, Message<'a>)> {
    let datagram = arrival.datagram;
    let may_be = env.config.icmp.information
        && datagram.protocol() == ipv4::ICMP
        && !datagram.is_fragment()
        && !arrival.ethernet.source.is_group();
    let own = env.config.interface(arrival.interface).addresses.first().filter(|_| may_be)?;
    let completed = |node: Ipv4Addr| {
        (node & own.subnet.netmask()).is_unspecified().then(|| node | own.subnet.address())
    };
    let (asker, asked) = (completed(datagram.source())?, completed(datagram.destination())?);
    let is_for_us = asked == own.address || asked == own.subnet.address();
    let query = Message::parse(datagram.payload())?;
    (is_for_us && query.kind == icmp::INFORMATION && env.addresses.is_other_node(asker))
        .then_some((own.address, asker, query))
}
