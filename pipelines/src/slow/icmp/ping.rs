//! Echo requests from the router, and their answers (RFC 1812 4.3.3.6).

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use catenet_dataplane::wire::icmp::{self, Message};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::{icmpv6, ipv6};
use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::ping6;
use crate::slow::neighbors::{Neighbor, Origin, Outgoing};
use crate::slow::output::IpOutput;

const MAX_SESSIONS: usize = 64;
/// The requests that a session remembers, and the answers that it keeps until they are collected.
const MAX_OUTSTANDING: usize = 1024;
/// After this long without a request, a session's identifier is the kernel's again.
const SESSION_LIFETIME: Duration = Duration::from_secs(60);
const MAX_SIZE: usize = ipv4::MAX_LEN - ipv4::MIN_HEADER_LEN - icmp::HEADER_LEN;

#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub destination: IpAddr,
    /// The link of a link-local destination.
    pub zone: Option<InterfaceId>,
    pub source: Option<IpAddr>,
    pub identifier: u16,
    pub sequence: u16,
    /// Bytes of data.
    pub size: usize,
    pub ttl: u8,
    pub dont_fragment: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    pub sequence: u16,
    pub from: IpAddr,
    pub ttl: u8,
    /// The length of the ICMP message.
    pub bytes: usize,
    pub round_trip: Duration,
    /// What went wrong, unless this is an echo reply.
    pub error: Option<String>,
}

#[derive(Default)]
struct Session {
    /// Each request's destination and sequence number, and when it left.
    requests: VecDeque<((IpAddr, u16), Time)>,
    answers: Vec<Answer>,
    ends: Time,
}

#[derive(Default)]
pub(in crate::slow) struct Pings {
    sessions: BTreeMap<u16, Session>,
}

/// An echo request and its next hop, or for one of the router's own addresses the reply and none.
pub(super) type Request = (Vec<u8>, Option<Neighbor>);

/// A message that may answer a request.
pub(super) struct Heard<'a> {
    pub(super) from: IpAddr,
    pub(super) ttl: u8,
    pub(super) message: Message<'a>,
    /// The request's destination, and the request or its reply.
    pub(super) echo: (IpAddr, Message<'a>),
    /// Of an error.
    pub(super) describe: Option<fn(Message) -> String>,
}

impl Probe {
    pub(super) fn data(&self) -> Vec<u8> {
        (0..self.size).map(|index| index as u8).collect()
    }
}

impl Pings {
    pub(in crate::slow) fn send(&mut self, ip: &mut IpOutput, probe: &Probe) -> Result<(), String> {
        if probe.ttl == 0 {
            return Err("the time to live must be at least 1".to_owned());
        }
        let (datagram, hop) = match (probe.destination, probe.source) {
            (IpAddr::V4(to), None) => request(ip, probe, to, None),
            (IpAddr::V4(to), Some(IpAddr::V4(from))) => request(ip, probe, to, Some(from)),
            (IpAddr::V6(to), None) => ping6::request(ip, probe, to, None),
            (IpAddr::V6(to), Some(IpAddr::V6(from))) => ping6::request(ip, probe, to, Some(from)),
            (_, Some(from)) => Err(format!("the source {from} is of the other address family")),
        }?;
        if let Some(port) = hop.map(|hop| ip.env.config.interface(hop.interface))
            && probe.dont_fragment
            && datagram.len() > port.mtu.into()
        {
            let (len, name, mtu) = (datagram.len(), &port.name, port.mtu);
            return Err(format!("{len} bytes do not fit the MTU of {name}, which is {mtu}"));
        }
        self.expect(ip.env.now, probe);
        if let Some(hop) = hop {
            ip.send(hop, Outgoing { datagram, origin: Origin::Ping });
        } else {
            self.loop_back(ip.env.now, &datagram);
        }
        Ok(())
    }

    /// Takes an ICMP or ICMPv6 datagram that the router has sent to itself.
    pub(in crate::slow) fn loop_back(&mut self, now: Time, datagram: &[u8]) {
        if let Ok(datagram) = Datagram::parse(datagram)
            && let Some(message) = Message::parse(datagram.payload())
        {
            self.claim(now, datagram, message);
        } else if let Ok(datagram) = ipv6::Datagram::parse(datagram)
            && let Some(message) = icmpv6::Message::parse_quoted(datagram.payload())
        {
            self.claim6(now, datagram, message);
        }
    }

    fn expect(&mut self, now: Time, probe: &Probe) {
        self.sessions.retain(|_, session| session.ends > now);
        if self.sessions.len() == MAX_SESSIONS && !self.sessions.contains_key(&probe.identifier) {
            let stalest = self.sessions.iter().min_by_key(|(_, session)| session.ends);
            let stalest = stalest.map(|(identifier, _)| *identifier);
            self.sessions.retain(|identifier, _| Some(*identifier) != stalest);
        }
        let session = self.sessions.entry(probe.identifier).or_default();
        session.ends = now + SESSION_LIFETIME;
        session.requests.truncate(MAX_OUTSTANDING - 1);
        session.requests.push_front(((probe.destination, probe.sequence), now));
    }

    /// Keeps `message` if it answers one of the router's requests, and says whether it does.
    pub(in crate::slow) fn claim(
        &mut self,
        now: Time,
        datagram: Datagram,
        message: Message,
    ) -> bool {
        heard(datagram, message).and_then(|it| self.file(now, it)).is_some()
    }

    pub(in crate::slow) fn claim6(
        &mut self,
        now: Time,
        datagram: ipv6::Datagram,
        message: Message,
    ) -> bool {
        ping6::heard(datagram, message).and_then(|it| self.file(now, it)).is_some()
    }

    fn file(&mut self, now: Time, heard: Heard) -> Option<()> {
        let Heard { from, ttl, message, echo: (pinged, echo), describe } = heard;
        let session = self.sessions.get_mut(&echo.identifier()).filter(|s| s.ends > now)?;
        let (_, sent) = session.requests.iter().find(|(to, _)| *to == (pinged, echo.sequence()))?;
        if session.answers.len() < MAX_OUTSTANDING {
            session.answers.push(Answer {
                sequence: echo.sequence(),
                from,
                ttl,
                bytes: icmp::HEADER_LEN + message.body.len(),
                round_trip: now - *sent,
                error: describe.map(|describe| describe(message)),
            });
        }
        Some(())
    }

    pub(in crate::slow) fn take_answers(&mut self, identifier: u16) -> Vec<Answer> {
        let session = self.sessions.get_mut(&identifier);
        session.map(|session| std::mem::take(&mut session.answers)).unwrap_or_default()
    }
}

fn request(
    ip: &mut IpOutput,
    probe: &Probe,
    destination: Ipv4Addr,
    source: Option<Ipv4Addr>,
) -> Result<Request, String> {
    if let Some(source) = source.filter(|source| !ip.env.addresses.is_own(*source)) {
        return Err(format!("{source} is not one of the router's addresses"));
    }
    if probe.size > MAX_SIZE {
        return Err(format!("a ping holds at most {MAX_SIZE} bytes"));
    }
    let is_to_self = ip.env.addresses.is_own(destination);
    let route = || ip.route(source.unwrap_or(destination), destination, ipv4::ICMP);
    let hop = (!is_to_self).then(route).transpose().map_err(|why| refusal(probe, why))?;
    let source = hop.map_or(destination, |hop| source.unwrap_or(ip.env.address_facing(hop)));
    if source.is_unspecified() {
        return Err("the router has no address to send from".to_owned());
    }
    let (kind, data) = (if is_to_self { icmp::ECHO_REPLY } else { icmp::ECHO }, probe.data());
    let message = Message::query(kind, probe.identifier, probe.sequence, &data);
    let fragment = if probe.dont_fragment { ipv4::DONT_FRAGMENT } else { 0 };
    let header = Builder { ttl: probe.ttl, fragment, ..ip.env.icmp_header(source, destination) };
    Ok((ip.build(header, &message.to_bytes()).map_err(|why| why.to_string())?, hop))
}

fn heard<'a>(datagram: Datagram, message: Message<'a>) -> Option<Heard<'a>> {
    let (from, is_reply) = (datagram.source().into(), message.kind == icmp::ECHO_REPLY);
    let echo = if is_reply { (from, message) } else { quoted_request(message)? };
    Some(Heard {
        from,
        ttl: datagram.ttl(),
        message,
        echo,
        describe: (!is_reply).then_some(describe),
    })
}

/// The echo request that an error message quotes, with its destination.
fn quoted_request(error: Message<'_>) -> Option<(IpAddr, Message<'_>)> {
    let header = error.body.first_chunk::<{ ipv4::MIN_HEADER_LEN }>()?;
    let &[version_and_len, .., protocol, _, _, _, _, _, _, a, b, c, d] = header;
    let echo = Message::parse_quoted(error.body.get(usize::from(version_and_len & 0xf) * 4..)?)?;
    let is_request = protocol == ipv4::ICMP && echo.kind == icmp::ECHO;
    (is_request && !icmp::is_query(error.kind)).then_some(([a, b, c, d].into(), echo))
}

pub(super) fn refusal(Probe { destination, .. }: &Probe, reason: DropReason) -> String {
    match reason {
        DropReason::NoRoute => format!("there is no route to {destination}"),
        DropReason::Blackhole => format!("the route to {destination} is a blackhole"),
        DropReason::Unreachable => format!("the route to {destination} is marked unreachable"),
        _ => format!("{destination} is not the address of a single host"),
    }
}

/// Words for a received error message.
fn describe(error: Message) -> String {
    let words = match (error.kind, error.code) {
        (icmp::UNREACHABLE, 0) => "network unreachable",
        (icmp::UNREACHABLE, 1) => "host unreachable",
        (icmp::UNREACHABLE, 2) => "protocol unreachable",
        (icmp::UNREACHABLE, 3) => "port unreachable",
        (icmp::UNREACHABLE, 4) => {
            let [_, _, mtu @ ..] = error.detail;
            return format!("fragmentation needed (MTU {})", u16::from_be_bytes(mtu));
        }
        (icmp::UNREACHABLE, 5) => "source route failed",
        (icmp::UNREACHABLE, 9 | 10 | 13) => "administratively prohibited",
        (icmp::UNREACHABLE, code) => return format!("destination unreachable (code {code})"),
        (icmp::TIME_EXCEEDED, 0) => "time to live exceeded",
        (icmp::TIME_EXCEEDED, _) => "reassembly time exceeded",
        (icmp::PARAMETER_PROBLEM, _) => "parameter problem",
        (icmp::SOURCE_QUENCH, _) => "source quench",
        (kind, code) => return format!("ICMP type {kind}, code {code}"),
    };
    words.to_owned()
}
