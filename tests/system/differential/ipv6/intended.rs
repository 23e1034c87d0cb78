//! Where catenet's IPv6 means to differ from Linux's, in the manner of IPv4's list.

use std::net::Ipv6Addr;

use catenet_dataplane::wire::ipv6::{self, Datagram};
use catenet_dataplane::wire::{icmpv6, ipv4, ndp};

use super::topology::{ANYCAST, ROUTER, ROUTER_WAN, is_router, mac_of};
use crate::differential::intended::{Difference, Outputs, differs};
use crate::differential::packet::{Case, Output};

pub(super) const DIFFERENCES: &[Difference] = &[
    differs("The router's address as a source", "RFC 4862 5.4", own_source),
    differs("Length zero with hop-by-hop options", "RFC 2675 3", no_length),
    differs("The unspecified address", "RFC 4291 2.5.2", unspecified),
    differs("Link-local packets in transit", "RFC 4291 2.5.6", link_local_transit),
    differs("Hop-by-hop options in transit", "RFC 8200 4.3; RFC 9673", hop_by_hop),
    differs("TCP over IPv6 without a host tap", "RFC 8200 4", tcp),
    differs("Link-local answers to distant hosts", "RFC 4291 2.5.6", link_local_answers),
    differs("Source of ICMPv6 errors", "RFC 4443 2.2", error_source),
    differs("Quotes in ICMPv6", "RFC 4443 3.1; RFC 4861 4.6.3", quotes),
    differs("Echo for anycast or a group, from another link", "RFC 4443 4.2", distant_shared_echo),
    differs("Repeated redirects", "RFC 4861 8.2", repeated_redirects),
    differs("Answers to unicast solicitations", "RFC 4861 7.2.4", unicast_solicitations),
    differs("Routing header to a group", "RFC 8200 4.4", routing_header_to_a_group),
    differs("Padding that is not zero", "RFC 8504 5.3", odd_padding),
    differs("A fragment within another", "RFC 8200 4.5", contained_fragment),
    differs("Two Fragment headers", "RFC 8200 4.1", two_fragment_headers),
];

fn is_transit(ip: Datagram) -> bool {
    let to = ip.destination();
    !is_router(to) && to != ANYCAST && !to.is_multicast()
}

fn own_source(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    if case.ip6().is_some_and(|ip| is_router(ip.source())) {
        linux.clear();
    }
}

/// Linux sends such a packet on if it stays on its link.
fn link_local_transit(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let Some(ip) = case.ip6().filter(|ip| is_transit(*ip)) else { return };
    let is_refused = ours.iter().all(|out| out.icmp6_kind() == Some((icmpv6::UNREACHABLE, 2)));
    if ip.destination().is_unicast_link_local() {
        linux.clear();
    } else if ip.source().is_unicast_link_local()
        && is_refused
        && linux.iter().all(|out| out.port == 0)
    {
        linux.clone_from(ours);
    }
}

/// Linux drops the packet for an option that it cannot skip, perhaps with a parameter problem.
fn hop_by_hop(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_unjoined =
        |to: Ipv6Addr| to.is_multicast() && ![ipv6::ALL_NODES, ipv6::ALL_ROUTERS].contains(&to);
    let is_for_others = |ip: &Datagram| is_transit(*ip) || is_unjoined(ip.destination());
    let has_options =
        case.ip6().filter(is_for_others).is_some_and(|ip| ip.next_header() == ipv6::HOP_BY_HOP);
    let is_skippable =
        || case.datagram[41] == 0 && matches!(case.datagram[42..44], [0, 0x1e] | [5, 2]);
    let is_refused =
        linux.iter().all(|out| out.icmp6_kind() == Some((icmpv6::PARAMETER_PROBLEM, 2)));
    if has_options && !is_skippable() && is_refused {
        linux.clone_from(ours);
    }
}

fn tcp(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_refused =
        matches!(&ours[..], [one] if one.icmp6_kind() == Some((icmpv6::PARAMETER_PROBLEM, 1)));
    if case.ip6().is_some_and(|ip| ip.next_header() == ipv4::TCP) && is_refused {
        linux.clone_from(ours);
    }
}

fn unspecified(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let is_unicast_from_nobody =
        |ip: Datagram| ip.source().is_unspecified() && !ip.destination().is_multicast();
    if case.ip6().is_some_and(|ip| ip.destination().is_unspecified() || is_unicast_from_nobody(ip))
    {
        linux.clear();
    }
}

fn addresses(out: &Output) -> (Ipv6Addr, Ipv6Addr) {
    let header = Datagram::parse_quoted(&out.fixed).unwrap();
    (header.source(), header.destination())
}

fn link_local_answers(_: &Case, linux: &mut Outputs, _: &mut Outputs) {
    linux.retain(|out| {
        let (from, to) = addresses(out);
        let is_through_a_gateway = out.link.destination != mac_of(to) && !to.is_multicast();
        !(out.is_generated() && from.is_unicast_link_local() && is_through_a_gateway)
    });
}

/// Linux's is the anycast address that was asked, or one of the interface that the packet came by.
fn error_source(_: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    for (theirs, ours) in linux.iter_mut().zip(ours) {
        let is_error = ours.icmp6_kind().is_some_and(|(kind, _)| icmpv6::is_error(kind));
        let (from, own) = (addresses(theirs).0, addresses(ours).0);
        if is_error && (from == ANYCAST || (theirs.port, from, own) == (1, ROUTER, ROUTER_WAN)) {
            theirs.fixed[ipv6::SOURCE_AT..][..16].copy_from_slice(&own.octets());
            theirs.payload[2..4].fill(0);
        }
    }
}

/// Linux quotes a hop limit that it has lowered, UDP only as far as its own length field, and in a
/// redirect only whole words.
fn quotes(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    for (theirs, ours) in linux.iter_mut().zip(ours) {
        let missing = ours.payload.get(theirs.payload.len()..).unwrap_or_default();
        match theirs.icmp6_kind() {
            Some((icmpv6::UNREACHABLE, 3)) => {
                theirs.payload[icmpv6::HEADER_LEN + ipv6::HOP_LIMIT_AT] += 1
            }
            Some((icmpv6::UNREACHABLE, 4))
                if case.datagram.starts_with(&ours.payload[icmpv6::HEADER_LEN..]) =>
            {
                theirs.payload.extend(missing);
            }
            Some((ndp::REDIRECT, 0)) if missing.len() == 8 => {
                const QUOTE_WORDS_AT: usize = 49;
                theirs.payload[QUOTE_WORDS_AT] += 1;
                theirs.payload.extend(missing);
            }
            _ => {}
        }
    }
}

fn no_length(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    if case.datagram[ipv6::PAYLOAD_LEN_AT..].starts_with(&[0, 0, ipv6::HOP_BY_HOP]) {
        linux.clear();
    }
}

/// Linux answers only by the interface that the request came by.
fn distant_shared_echo(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_shared =
        case.ip6().is_some_and(|ip| ip.destination() == ANYCAST || ip.destination().is_multicast());
    let is_reply = |out: &Output| {
        out.port == 1 && out.icmp6_kind().is_none_or(|(kind, _)| kind == icmpv6::ECHO_REPLY)
    };
    if is_shared && linux.is_empty() && ours.iter().all(is_reply) {
        linux.clone_from(ours);
    }
}

/// Linux limits those about each destination, in a way that a namespace cannot turn off.
fn repeated_redirects(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_redirect = |out: &&Output| out.icmp6_kind() == Some((ndp::REDIRECT, 0));
    let is_from_neighbor =
        case.ip6().is_some_and(|ip| ip.source().segments()[2] == ROUTER.segments()[2]);
    if is_from_neighbor && linux.iter().any(|out| !out.is_generated() && out.port == 0) {
        let sent = linux.iter().filter(is_redirect).count();
        linux.extend(ours.iter().filter(is_redirect).skip(sent).cloned());
    }
}

fn unicast_solicitations(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let [answer] = &mut linux[..] else { return };
    let is_advertisement = answer.icmp6_kind() == Some((ndp::NEIGHBOR_ADVERTISEMENT, 0));
    match case.ip6().filter(|_| is_advertisement).map(Datagram::destination) {
        Some(ANYCAST) => answer.payload.extend([2, 1].into_iter().chain(answer.link.source.0)),
        Some(own) if is_router(own) => answer.payload[4] |= 0x20,
        _ => {}
    }
}

/// The extension headers of a datagram that is for the router.
fn local_headers(case: &Case) -> impl Iterator<Item = ipv6::ExtensionHeader<'_>> {
    case.ip6()
        .filter(|ip| !is_transit(*ip))
        .into_iter()
        .flat_map(|ip| ip.extension_headers().flatten())
}

fn routing_header_to_a_group(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_to_group = case.ip6().is_some_and(|ip| ip.destination().is_multicast());
    if is_to_group
        && linux.is_empty()
        && local_headers(case).any(|it| it.kind == ipv6::ROUTING && it.bytes[3] == 0)
    {
        linux.clone_from(ours);
    }
}

fn odd_padding(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    if linux.is_empty()
        && local_headers(case).any(|it| matches!(it.bytes, [_, 0, 1, 4, .., 1..=255]))
    {
        linux.clone_from(ours);
    }
}

/// Linux takes it for a duplicate.
fn contained_fragment(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let spans = Vec::from_iter(case.frames.iter().filter_map(|frame| {
        let ip = Datagram::parse(&frame[14..]).ok()?;
        let offset = ip.upper_layer().ok()?.fragment?.offset;
        Some((offset, offset + ip.payload().len()))
    }));
    let is_within =
        |inner: &(_, _), outer: &(_, _)| inner != outer && outer.0 <= inner.0 && inner.1 <= outer.1;
    if spans.iter().any(|inner| spans.iter().any(|outer| is_within(inner, outer))) {
        linux.clear();
    }
}

fn two_fragment_headers(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let Some(second) = local_headers(case).filter(|it| it.kind == ipv6::FRAGMENT).nth(1) else {
        return;
    };
    let pointer = (second.at as u32).to_be_bytes();
    let points_at_it =
        |out: &Output| out.payload[0] == icmpv6::PARAMETER_PROBLEM && out.payload[4..8] == pointer;
    // A first fragment that holds a later one lacks its upper-layer header, whatever else is wrong.
    let lacks_header = second.fragment().is_some_and(|it| it.offset != 0)
        && matches!(&ours[..], [one] if one.icmp6_kind() == Some((icmpv6::PARAMETER_PROBLEM, 3)));
    if lacks_header || linux.iter().all(points_at_it) {
        linux.clone_from(ours);
    }
}
