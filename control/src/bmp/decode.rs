//! The station's side: bytes from one router in, reports out.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use netgauze_parse_utils::reader::SliceReader;

use super::add_path::AddPath;
use super::framing::{Frame, StreamError, end_of_bgp_message, first_frame};
use super::report::{Body, Notice, Opening, Peer, Report};
use super::{Version, kind, routes};
use crate::bgp::wire::{self, Notification, Open};

/// By the RFC's numbers.
const MESSAGES: [&str; 7] = [
    "route-monitoring",
    "statistics",
    "peer-down",
    "peer-up",
    "initiation",
    "termination",
    "route-mirroring",
];

/// By the RFC's numbers. The draft has the first five.
const STATISTICS: [&str; 14] = [
    "prefixes_rejected",
    "duplicate_announcements",
    "duplicate_withdrawals",
    "cluster_loops",
    "as_path_loops",
    "originator_loops",
    "confederation_loops",
    "adj_rib_in_routes",
    "loc_rib_routes",
    "adj_rib_in_routes",
    "loc_rib_routes",
    "updates_treated_as_withdraw",
    "prefixes_treated_as_withdraw",
    "duplicate_updates",
];

#[derive(Default)]
pub struct Decoder {
    inbox: Vec<u8>,
    /// How much of `inbox` has been reported.
    consumed: usize,
    /// Where to go on among the UPDATEs of a message that is partly reported.
    next_update: usize,
    add_path: AddPath,
}

impl Decoder {
    /// Take all the reports before pushing more, and at most 1 MiB is held back.
    pub fn push(&mut self, bytes: &[u8]) {
        self.inbox.drain(..std::mem::take(&mut self.consumed));
        self.inbox.extend_from_slice(bytes);
    }

    pub fn next_report(&mut self) -> Result<Option<Report>, StreamError> {
        let inbox = std::mem::take(&mut self.inbox);
        let frame = first_frame(&inbox[self.consumed..]);
        let report = frame.map(|frame| frame.map(|frame| self.report(&frame)));
        self.inbox = inbox;
        report
    }

    /// Whether the stream would be cut short if it ended here.
    pub fn is_inside_message(&self) -> bool {
        self.consumed < self.inbox.len()
    }

    fn report(&mut self, frame: &Frame<'_>) -> Report {
        let mut body = SliceReader::new(frame.body);
        let has_peer = frame.kind <= kind::PEER_UP || frame.kind == kind::ROUTE_MIRRORING;
        let peer = has_peer.then(|| peer_header(&mut body, frame.version)).flatten();
        let body = match (frame.kind, &peer) {
            (_, None) if has_peer => None,
            (kind::ROUTE_MONITORING, Some(peer)) => self.routes(peer, body.as_slice()),
            (kind::STATISTICS, _) => statistics(body, frame.version),
            (kind::PEER_DOWN, Some(peer)) => {
                self.add_path.peer_down(peer);
                peer_down(body)
            }
            (kind::PEER_UP, Some(peer)) => self.peer_up(peer, body),
            (kind::INITIATION | kind::TERMINATION, _) => information(frame.kind, body),
            _ => Some(Body::Unread { bytes: body.remaining() }),
        };
        if self.next_update == 0 {
            self.consumed += frame.length;
        }
        let malformed = || Body::Malformed { error: "its fields do not fit its length".to_owned() };
        let kind = MESSAGES.get(usize::from(frame.kind)).unwrap_or(&"unknown");
        Report { version: frame.version, kind, peer, body: body.unwrap_or_else(malformed) }
    }

    /// Some routers put several UPDATEs in one message. Each gets a report of its own.
    fn routes(&mut self, peer: &Peer, updates: &[u8]) -> Option<Body> {
        let start = std::mem::take(&mut self.next_update);
        let end_from =
            |start| end_of_bgp_message(updates, start)?.ok().filter(|end| *end <= updates.len());
        let end = end_from(start)?;
        if end_from(end).is_some() {
            self.next_update = end;
        }
        let routes = routes::read(&updates[start..end], peer, &mut self.add_path);
        Some(routes.map_or_else(|error| Body::Malformed { error }, Body::Routes))
    }

    fn peer_up(&mut self, peer: &Peer, mut body: SliceReader<'_>) -> Option<Body> {
        let local = address(body.read_array().ok()?, peer.address.is_ipv6());
        let local = SocketAddr::new(local, body.read_u16_be().ok()?);
        let remote_port = body.read_u16_be().ok()?;
        let mut open = || Open::decode(bgp_body(&mut body)?).ok();
        let (sent, received) = (open()?, open()?);
        self.add_path.peer_up(peer, &sent, &received);
        let [sent_open, received_open] = [sent, received]
            .map(|Open { asn, router_id, hold_time, .. }| Opening { asn, router_id, hold_time });
        Some(Body::PeerUp { local, remote_port, sent_open, received_open })
    }
}

fn peer_header(body: &mut SliceReader<'_>, version: Version) -> Option<Peer> {
    let [kind, flags] = body.read_array().ok()?;
    let flags = match version {
        _ if kind == Peer::LOC_RIB => 0,
        Version::Rfc7854 => flags,
        _ => flags & 0x80,
    };
    let distinguisher = body.read_u64_be().ok()?;
    let address = address(body.read_array().ok()?, flags & 0x80 != 0);
    let mut word = || body.read_u32_be().ok();
    let (asn, router_id, seconds, micros) = (word()?, word()?.into(), word()?, word()?);
    let micros = u64::from(seconds) * 1_000_000 + u64::from(micros);
    Some(Peer {
        address,
        asn,
        router_id,
        kind,
        distinguisher,
        post_policy: flags & 0x40 != 0,
        two_byte_as: flags & 0x20 != 0,
        adj_rib_out: flags & 0x10 != 0,
        time: (micros > 0).then(|| micros as f64 / 1e6),
    })
}

fn address(bytes: [u8; 16], ipv6: bool) -> IpAddr {
    let [.., a, b, c, d] = bytes;
    if ipv6 { bytes.into() } else { Ipv4Addr::new(a, b, c, d).into() }
}

fn bgp_body<'a>(body: &mut SliceReader<'a>) -> Option<&'a [u8]> {
    let length = end_of_bgp_message(body.as_slice(), 0)?.ok()?;
    body.read_bytes(length).ok()?.get(wire::HEADER_LEN..)
}

fn tlv<'a>(body: &mut SliceReader<'a>) -> Option<(u16, &'a [u8])> {
    Some((body.read_u16_be().ok()?, wire::counted(body, true)?))
}

fn statistics(mut body: SliceReader<'_>, version: Version) -> Option<Body> {
    let names = if version.is_draft() { &STATISTICS[..5] } else { &STATISTICS[..] };
    let mut statistics = BTreeMap::new();
    for _ in 0..body.read_u32_be().ok()? {
        let (kind, value) = tlv(&mut body)?;
        let known = names.get(usize::from(kind.wrapping_sub(version.first_type().into())));
        let name = known.map_or_else(|| format!("type_{kind}"), |name| (*name).to_owned());
        let (name, value) = match value {
            [high, low, safi, gauge @ ..] if gauge.len() == 8 => {
                (format!("{name}_{}_{safi}", u16::from_be_bytes([*high, *low])), gauge)
            }
            _ if matches!(value.len(), 4 | 8) => (name, value),
            // RFC 7854 4.8: unexpected data is ignored.
            _ => continue,
        };
        statistics.insert(name, value.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte)));
    }
    Some(Body::Statistics { statistics })
}

fn peer_down(mut body: SliceReader<'_>) -> Option<Body> {
    let reason = body.read_u8().ok()?;
    let notification = match reason {
        1 | 3 => Some(Notification::decode(bgp_body(&mut body)?)),
        _ => None,
    };
    let notification =
        notification.map(|n| Notice { code: n.code, subcode: n.subcode, text: n.to_string() });
    let fsm_event = body.read_u16_be().ok().filter(|_| reason == 2);
    Some(Body::PeerDown { reason, notification, fsm_event })
}

fn information(kind: u8, mut body: SliceReader<'_>) -> Option<Body> {
    let text = |value: &[u8]| String::from_utf8_lossy(value).into_owned();
    let (mut strings, mut first, mut second) = (Vec::new(), None, None);
    while !body.is_empty() {
        match tlv(&mut body)? {
            (0, value) => strings.push(text(value)),
            (1, value) => first = Some(value),
            (2, value) => second = Some(value),
            _ => {}
        }
    }
    Some(if kind == kind::INITIATION {
        Body::Initiation { name: second.map(text), description: first.map(text), strings }
    } else {
        let reason = first.and_then(|value| value.try_into().ok()).map(u16::from_be_bytes);
        Body::Termination { reason, strings }
    })
}
