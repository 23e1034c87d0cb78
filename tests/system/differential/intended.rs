//! Where catenet means to differ from Linux, and the clause that decides it.
//!
//! Each entry recognises its own narrow circumstance and rewrites Linux's output into what the
//! clause asks for, so that everything else about the case is still compared.

use std::net::Ipv4Addr;

use catenet_dataplane::test_frames::padded;
use catenet_dataplane::wire::ipv4::{MORE_FRAGMENTS, OFFSET_MASK};
use catenet_dataplane::wire::options::{LOOSE_ROUTE, RECORD_ROUTE, STRICT_ROUTE, TIMESTAMP};
use catenet_dataplane::wire::{icmp, ipv4};

use super::packet::{Case, Output};
use super::topology::{ROUTER, ROUTER_PAIRED, ROUTER_WAN, is_router};

pub(super) type Outputs = Vec<Output>;

pub(super) struct Difference {
    pub(super) name: &'static str,
    pub(super) clause: &'static str,
    /// Takes the case, Linux's output and catenet's.
    pub(super) reconcile: fn(&Case, &mut Outputs, &mut Outputs),
}

pub(super) const fn differs(
    name: &'static str,
    clause: &'static str,
    reconcile: fn(&Case, &mut Outputs, &mut Outputs),
) -> Difference {
    Difference { name, clause, reconcile }
}

pub(super) const DIFFERENCES: &[Difference] = &[
    differs("Reserved addresses", "RFC 1812 5.3.7", reserved_addresses),
    differs("Subnet broadcasts", "RFC 1812 4.2.3.1, 5.3.7; RFC 2644", subnet_broadcasts),
    differs("LLC/SNAP", "RFC 1122 2.3.3", snap),
    differs("TCP without a host tap", "RFC 1122 3.2.2.1", tcp),
    differs("Misaligned fragments", "RFC 791 3.2", misaligned_fragments),
    differs("Source route without a route", "RFC 1812 5.2.4.3", unroutable_source_route),
    differs("Redirects across subnets", "RFC 1812 5.2.7.2", redirects_across_subnets),
    differs("Nearly full options", "RFC 1812 4.3.3.6, 5.3.13", nearly_full_options),
    differs("Reserved flag in fragments", "RFC 1812 5.2.5", reserved_flag),
    differs("Options in later fragments", "RFC 791 3.2", options_in_later_fragments),
    differs("Bytes after the end of options", "RFC 1812 4.2.2.1", bytes_after_end),
    differs("Timestamps for a group", "RFC 1812 5.3.13.6", timestamps_for_a_group),
    differs("Address in options", "RFC 1812 4.2.2.2", recorded_address),
    differs("Route of a parameter problem", "RFC 1812 4.3.2.6", parameter_problem_route),
    differs("Source of errors", "RFC 1812 4.3.2.4", error_source),
    differs("Options in errors", "RFC 1812 4.3.2.6", options_in_errors),
    differs("Quotes", "RFC 1812 4.3.2.3", quotes),
];

/// The options of a header, up to its end or the first that has no sound length.
fn split_options(mut bytes: &[u8]) -> Vec<&[u8]> {
    let mut options = Vec::new();
    loop {
        let len = match *bytes {
            [1, ..] => 1,
            [2..=255, len @ 2..=255, ..] if usize::from(len) <= bytes.len() => len.into(),
            _ => return options,
        };
        let (option, rest) = bytes.split_at(len);
        options.push(option);
        bytes = rest;
    }
}

fn is_source_route(option: &[u8]) -> bool {
    matches!(option[0], LOOSE_ROUTE | STRICT_ROUTE)
}

fn has_address(case: &Case, which: impl Fn([u8; 4]) -> bool) -> bool {
    case.ip().is_some_and(|ip| which(ip.source().octets()) || which(ip.destination().octets()))
}

fn has_options(case: &Case) -> bool {
    case.ip().is_some_and(|ip| !ip.options().is_empty())
}

fn is_only(outputs: &[Output], kind: (u8, u8)) -> bool {
    matches!(outputs, [one] if one.icmp_kind() == Some(kind))
}

fn reserved_addresses(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    if has_address(case, |address| matches!(address, [0, _, _, 1..=255] | [240, ..])) {
        linux.clear();
    }
}

fn subnet_broadcasts(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let is_from_broadcast = case.ip().is_some_and(|ip| ip.source().octets() == [192, 0, 2, 255]);
    if is_from_broadcast || has_address(case, |address| matches!(address, [198, 51, 100, 0 | 255]))
    {
        linux.clear();
    }
}

fn snap(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_forwarded = matches!(&ours[..], [one] if case.datagram.ends_with(&one.payload));
    if case.frames[0][14..].starts_with(&[0xaa, 0xaa, 3]) && linux.is_empty() && is_forwarded {
        linux.clone_from(ours);
    }
}

fn tcp(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    if case.ip().is_some_and(|ip| ip.protocol() == ipv4::TCP) && is_only(ours, (3, 2)) {
        linux.clone_from(ours);
    }
}

fn misaligned_fragments(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let mut pieces = case.frames.iter().filter_map(|f| ipv4::Datagram::parse(&f[14..]).ok());
    let is_misaligned =
        |ip: ipv4::Datagram| ip.more_fragments() && !ip.payload().len().is_multiple_of(8);
    if case.frames.len() > 1 && pieces.any(is_misaligned) {
        linux.clear();
    }
}

fn unroutable_source_route(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let is_routed =
        case.ip().is_some_and(|ip| split_options(ip.options()).into_iter().any(is_source_route));
    let has_no_route = has_address(case, |address| matches!(address, [10, 8..=10, ..]));
    let is_told = |kinds: &[(u8, u8)]| kinds.iter().any(|kind| is_only(ours, *kind));
    let is_expected = is_told(&[(3, 5)]) || (has_no_route && is_told(&[(3, 0), (3, 1), (12, 0)]));
    if linux.is_empty() && is_routed && is_expected {
        linux.clone_from(ours);
    }
}

fn redirects_across_subnets(_: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let is_redirect = |out: &Output| out.icmp_kind() == Some((icmp::REDIRECT, 1));
    linux.retain(|out| !is_redirect(out) || out.payload[4..7] == out.fixed[16..19]);
}

/// Linux sends nothing back if its own entry leaves room for only part of another.
fn nearly_full_options(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let leaves_a_part = |option: &[u8]| match *option {
        [TIMESTAMP, len, pointer, flags, ..] if flags & 1 == 1 => {
            len.wrapping_sub(pointer) % 8 != 7
        }
        [TIMESTAMP | RECORD_ROUTE, len, pointer, ..] => len.wrapping_sub(pointer) % 4 != 3,
        _ => false,
    };
    let options = case.ip().map(|ip| split_options(ip.options())).unwrap_or_default();
    if options.into_iter().any(leaves_a_part) && !linux.iter().any(Output::is_generated) {
        linux.extend(ours.iter().filter(|out| out.is_generated()).cloned());
    }
}

/// Linux retraces a source route even when it complains of it, or refuses such routes.
fn parameter_problem_route(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let (Some(theirs), Some(ours)) = (linux.last_mut(), ours.last()) else { return };
    let is_direct = case.ip().is_some_and(|ip| ours.fixed[16..] == ip.source().octets());
    let is_retraced = split_options(&theirs.options).into_iter().any(is_source_route);
    if theirs.icmp_kind() == Some((icmp::PARAMETER_PROBLEM, 0)) && is_retraced && is_direct {
        (theirs.port, theirs.link, theirs.options) = (ours.port, ours.link, Vec::new());
        theirs.fixed[12..].copy_from_slice(&ours.fixed[12..]);
        extend_quote(case, theirs);
    }
}

fn reserved_flag(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    if case.datagram.get(6).is_some_and(|flags| flags & 0x80 != 0) {
        linux.iter_mut().filter(|out| !out.is_generated()).for_each(|out| out.fixed[6] |= 0x80);
    }
}

/// Linux blanks the options that are not to be copied, and so cuts elsewhere. The pieces of both
/// routers are joined, once their copied options have been compared.
fn options_in_later_fragments(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let copied = |out: &Output| {
        let options = split_options(&out.options).into_iter();
        options.filter(|option| option[0] & 0x80 != 0).collect::<Vec<_>>().concat()
    };
    let end =
        |out: &Output| usize::from(out.fragment_field() & OFFSET_MASK) * 8 + out.payload.len();
    let join = |outputs: &mut Outputs| {
        outputs.dedup_by(|next, first| {
            let follows = first.fragment_field() & MORE_FRAGMENTS != 0
                && end(first) == end(next) - next.payload.len()
                && (first.port, &first.fixed[8..]) == (next.port, &next.fixed[8..])
                && copied(first) == copied(next);
            if follows {
                first.payload.append(&mut next.payload);
                first.fixed[6] &= next.fixed[6] | !0x20;
            }
            follows
        });
    };
    if has_options(case) {
        [linux, ours].into_iter().for_each(join);
    }
}

fn bytes_after_end(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    let Some(received) = case.ip().map(|ip| ip.options()) else { return };
    let end = split_options(received).concat().len();
    for out in linux.iter_mut().filter(|out| !out.is_generated()) {
        if out.options.len() == received.len() {
            out.options[end..].copy_from_slice(&received[end..]);
        }
    }
}

fn timestamps_for_a_group(case: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    let names_a_group = |option: &[u8]| matches!(*option, [TIMESTAMP, _, _, 3, ..] if option[4..].chunks(8).any(|entry| entry[0] >> 4 == 0xe));
    if case.ip().is_some_and(|ip| split_options(ip.options()).into_iter().any(names_a_group)) {
        let pairs = linux.iter_mut().zip(ours).filter(|(theirs, _)| !theirs.is_error());
        pairs.for_each(|(theirs, ours)| theirs.options = ours.options.clone());
    }
}

/// Where Linux has recorded one of the router's addresses, catenet may have the outgoing one.
fn recorded_address(_: &Case, linux: &mut Outputs, ours: &mut Outputs) {
    for (theirs, ours) in linux.iter_mut().zip(ours) {
        let outgoing = [&[ROUTER, ROUTER_PAIRED][..], &[ROUTER_WAN]][ours.port];
        let address = |bytes: &[u8]| Ipv4Addr::from(<[u8; 4]>::try_from(&bytes[..4]).unwrap());
        for at in 0..theirs.options.len().min(ours.options.len()).saturating_sub(3) {
            let own = address(&ours.options[at..]);
            if is_router(address(&theirs.options[at..])) && outgoing.contains(&own) {
                theirs.options[at..at + 4].copy_from_slice(&own.octets());
            }
        }
    }
}

fn error_source(_: &Case, linux: &mut Outputs, _: &mut Outputs) {
    for error in linux.iter_mut().filter(|out| out.is_error()) {
        if error.port == 0 && error.source() == ROUTER_WAN {
            error.fixed[12..16].copy_from_slice(&ROUTER.octets());
        }
    }
}

fn options_in_errors(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    for error in linux.iter_mut().filter(|out| out.is_error()) {
        let options = split_options(&error.options);
        if options.iter().any(|option| matches!(option[0], RECORD_ROUTE | TIMESTAMP)) {
            let route = options.into_iter().find(|option| is_source_route(option));
            error.options = padded(route.unwrap_or_default().to_vec());
            extend_quote(case, error);
        }
    }
}

/// Linux quotes a header after it has lowered the TTL or filled in options, and UDP only as far
/// as its own length field.
fn quotes(case: &Case, linux: &mut Outputs, _: &mut Outputs) {
    for error in linux.iter_mut().filter(|out| out.is_error()) {
        let was_routed = matches!(error.icmp_kind(), Some((icmp::REDIRECT | icmp::UNREACHABLE, 1)));
        if has_options(case) || was_routed {
            let header = ipv4::Datagram::parse(offender(case, error)).unwrap().header();
            error.payload[icmp::HEADER_LEN..][..header.len()].copy_from_slice(header);
        }
        if error.icmp_kind() == Some((icmp::UNREACHABLE, 3)) {
            extend_quote(case, error);
        }
    }
}

/// Fills the message up to 576 bytes.
fn extend_quote(case: &Case, error: &mut Output) {
    let (quoted, room) = (error.payload.len() - icmp::HEADER_LEN, 576 - 28 - error.options.len());
    let offender = offender(case, error);
    error.payload.extend(offender.iter().take(room).skip(quoted));
}

/// The datagram that an error is about: one of the case's fragments, or all of them together.
fn offender<'a>(case: &'a Case, error: &Output) -> &'a [u8] {
    let pieces = case.frames.iter().filter_map(|frame| ipv4::Datagram::parse(&frame[14..]).ok());
    let is_quoted = |ip: &ipv4::Datagram| ip.bytes()[2..8] == error.payload[10..16];
    pieces.chain(case.ip()).find(is_quoted).or(case.ip()).unwrap().bytes()
}
