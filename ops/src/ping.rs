//! `catenet ping`: echo requests that the slow core sends, and what comes back.

use std::collections::HashSet;
use std::io::Write;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::{Duration, Instant};

use catenet_dataplane::{InterfaceId, is_link_local};
use serde::Serialize;

use super::answered;
use super::control::{Error, Ping, Reply};
use super::text::counted;
use catenet_pipelines::runtime::Handle;
use catenet_pipelines::slow::{Answer, Probe};

const POLL: Duration = Duration::from_millis(10);
/// Copper links take seconds to come up after a start.
const NEGOTIATION: Duration = Duration::from_secs(15);
/// Ample for duplicate address detection.
const DETECTION: Duration = Duration::from_secs(4);

#[derive(Serialize)]
struct Report {
    destination: IpAddr,
    sent: u16,
    /// Requests that got an echo reply; duplicates count once.
    received: u16,
    answers: Vec<Line>,
}

#[derive(Serialize)]
struct Line {
    sequence: u16,
    from: IpAddr,
    ttl: u8,
    bytes: usize,
    milliseconds: f64,
    error: Option<String>,
}

pub(super) fn serve(handle: &Handle, ping: &Ping, reply: &mut Reply<'_>) -> Result<(), Error> {
    static SESSIONS: AtomicU16 = AtomicU16::new(0);
    check(handle, ping).map_err(Error::Input)?;
    let zone = zone_of(handle, ping).map_err(Error::Input)?;
    let identifier = SESSIONS.fetch_add(1, Relaxed).wrapping_add(std::process::id() as u16);
    let report =
        Report { destination: ping.destination, sent: 0, received: 0, answers: Vec::new() };
    let mut session = Session { handle, ping, zone, identifier, report, answered: HashSet::new() };
    reply.begin()?;
    session.run(reply)?;
    reply.report(&session.report, summary)?;
    match session.report.received {
        0 => Err(Error::Failed(format!("no echo reply from {}", ping.destination))),
        _ => Ok(()),
    }
}

fn check(handle: &Handle, ping: &Ping) -> Result<(), String> {
    let most = if ping.destination.is_ipv4() { 65_507 } else { 65_527 };
    match ping.source {
        _ if ping.count == 0 || ping.ttl == 0 => Err("--count and --ttl start at 1".into()),
        _ if ping.size > most => Err(format!("--size is at most {most}")),
        _ if ping.interval < POLL => Err(format!("--interval is at least {POLL:?}")),
        Some(source) if source.is_ipv4() != ping.destination.is_ipv4() => {
            Err(format!("{source} and {} are of different address families", ping.destination))
        }
        Some(source) if !handle.config().is_own(source) => {
            Err(format!("{source} is not one of the router's addresses; see `catenet show ports`"))
        }
        _ => Ok(()),
    }
}

fn zone_of(
    handle: &Handle,
    Ping { destination, port, .. }: &Ping,
) -> Result<Option<InterfaceId>, String> {
    let config = handle.config();
    match (
        port.as_ref().map(|name| (name, config.interface_named(name))),
        is_link_local(*destination),
    ) {
        (None, false) => Ok(None),
        (None, true) => {
            Err(format!("{destination} could be on any link; write {destination}%PORT"))
        }
        (Some((name, None)), _) => {
            Err(format!("there is no port {name:?}; see `catenet show ports`"))
        }
        (Some(_), false) => {
            Err(format!("{destination} is not a link-local unicast address, and takes no %PORT"))
        }
        (Some((_, Some(on))), true) if on.has_ipv6() && !on.is_loopback() => Ok(Some(on.id)),
        (Some((name, _)), true) => Err(format!("{name} has no link with IPv6 on it")),
    }
}

/// The interface that `address` is a neighbour on, and whether it has a link.
fn link_of(handle: &Handle, address: IpAddr) -> Option<(String, bool)> {
    let (config, ports) = (handle.config(), handle.ports());
    let mut interfaces = config.interfaces().iter().filter(|it| !it.is_loopback());
    let found =
        interfaces.find(|it| it.routed_addresses().any(|own| own.subnet().contains(address)))?;
    let is_up = config.ports_of(found).any(|port| ports.get(&port.id).is_some_and(|it| it.link_up));
    Some((found.name.clone(), is_up))
}

fn fails_with(sent: &Result<(), Error>, words: &str) -> bool {
    matches!(sent, Err(Error::Failed(cause)) if cause.contains(words))
}

fn lacks_route(sent: &Result<(), Error>) -> bool {
    fails_with(sent, "no route")
}

struct Session<'a> {
    handle: &'a Handle,
    ping: &'a Ping,
    zone: Option<InterfaceId>,
    identifier: u16,
    report: Report,
    /// Sequence numbers, and whether the answer was an echo reply.
    answered: HashSet<(u16, bool)>,
}

impl Session<'_> {
    fn run(&mut self, reply: &mut Reply<'_>) -> Result<(), Error> {
        for sequence in 1..=self.ping.count {
            if sequence == 1 {
                self.send_first(reply)?;
            } else {
                self.send(sequence)?;
            }
            let (sent_at, last) = (Instant::now(), sequence == self.ping.count);
            let wait = if last { self.ping.timeout } else { self.ping.interval };
            while let Some(left) = wait.checked_sub(sent_at.elapsed()) {
                let wanted = reply.pause(left.min(POLL))?;
                self.collect(reply)?;
                if !wanted || (last && self.answered.len() >= sequence.into()) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// For a second or so after a link has come up, its IPv6 addresses are tentative, so this waits.
    fn send_first(&mut self, reply: &mut Reply<'_>) -> Result<(), Error> {
        let mut sent = self.send_once_routed(reply);
        let began = Instant::now();
        while fails_with(&sent, "tentative")
            && began.elapsed() < DETECTION
            && reply.pause(10 * POLL)?
        {
            sent = self.send(1);
        }
        sent
    }

    /// A neighbour lacks a route only while its link is down or has just come up, so this waits.
    fn send_once_routed(&mut self, reply: &mut Reply<'_>) -> Result<(), Error> {
        let (destination, began, mut sent) = (self.ping.destination, Instant::now(), self.send(1));
        let link = lacks_route(&sent).then(|| link_of(self.handle, destination)).flatten();
        let Some((name, _)) = link else { return sent };
        if !reply.json {
            writeln!(reply, "waiting for the link of {name}")?;
        }
        while lacks_route(&sent) && began.elapsed() < NEGOTIATION && reply.pause(10 * POLL)? {
            sent = self.send(1);
        }
        match link_of(self.handle, destination) {
            Some((_, false)) if lacks_route(&sent) => {
                Err(Error::Failed(format!("cannot ping {destination}: the link of {name} is down")))
            }
            _ => sent,
        }
    }

    fn send(&mut self, sequence: u16) -> Result<(), Error> {
        let Ping { destination, source, size, ttl, dont_fragment, .. } = *self.ping;
        let (identifier, zone, size) = (self.identifier, self.zone, size.into());
        let probe =
            Probe { destination, zone, source, identifier, sequence, size, ttl, dont_fragment };
        let sent = answered(self.handle.ping(probe))?;
        match sent {
            Err(cause) if sequence == 1 => {
                return Err(Error::Failed(format!("cannot ping {destination}: {cause}")));
            }
            // A route that goes away for a while is what a long ping is there to show.
            _ => self.report.sent = sequence,
        }
        Ok(())
    }

    fn collect(&mut self, reply: &mut Reply<'_>) -> Result<(), Error> {
        if self.report.received == self.report.sent {
            return Ok(());
        }
        let identifier = self.identifier;
        for answer in answered(self.handle.ping_answers(identifier))? {
            let Answer { sequence, from, ttl, bytes, round_trip, error } = answer;
            let expected = (1..=self.report.sent).contains(&sequence);
            if !expected || !self.answered.insert((sequence, error.is_none())) {
                continue;
            }
            self.report.received += u16::from(error.is_none());
            let milliseconds = round_trip.as_micros() as f64 / 1e3;
            match &error {
                _ if reply.json => {}
                Some(error) => writeln!(reply, "from {from}: seq={sequence} {error}")?,
                None => writeln!(
                    reply,
                    "{bytes} bytes from {from}: seq={sequence} ttl={ttl} time={milliseconds:.3} ms"
                )?,
            }
            self.report.answers.push(Line { sequence, from, ttl, bytes, milliseconds, error });
        }
        Ok(())
    }
}

fn summary(Report { destination, sent, received, answers }: &Report) -> String {
    let loss = 100.0 * f64::from(sent - received) / f64::from(*sent);
    let requests = counted((*sent).into(), "request");
    let mut text = format!("{destination}: {requests} sent, {received} received, {loss:.0}% loss");
    let times = || answers.iter().filter(|line| line.error.is_none()).map(|line| line.milliseconds);
    if let Some((least, most)) = times().reduce(f64::min).zip(times().reduce(f64::max)) {
        let mean = times().sum::<f64>() / f64::from(*received);
        text += &format!(", min/avg/max {least:.3}/{mean:.3}/{most:.3} ms");
    }
    text
}
