//! Pinging a host, and the report of it.

use std::fmt;
use std::time::Duration;

use catenet_control::pup::{ECHO_SOCKET, EchoEvent, EchoResult, Pinger, Port};
use catenet_dataplane::Time;
use serde::Serialize;

use super::{Endpoint, Error};

#[derive(Clone, Copy, Debug)]
pub struct EchoPlan {
    /// Socket 0 stands for the usual echo server.
    pub target: Port,
    pub count: u32,
    pub size: usize,
    pub interval: Duration,
    pub timeout: Duration,
}

/// What became of one request, shown as a line.
pub struct Reply(EchoEvent);

#[derive(Debug, Default, Serialize)]
pub struct EchoReport {
    target: String,
    sent: u32,
    received: u32,
    damaged: u32,
    errors: u32,
    lost: u32,
    /// The gateways that the last echo passed.
    hops: Option<u8>,
    round_trip_ms: Option<RoundTrips>,
    last_error: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct RoundTrips {
    min: f64,
    mean: f64,
    max: f64,
}

impl Endpoint {
    /// Tells `each` of every request's result as it comes, until `each` says false.
    pub fn echo(
        &mut self,
        plan: EchoPlan,
        mut each: impl FnMut(&Reply) -> bool,
    ) -> Result<EchoReport, Error> {
        let EchoPlan { mut target, count, size, interval, timeout } = plan;
        if target.socket == 0 {
            target.socket = ECHO_SOCKET;
        }
        self.find_route(target, timeout)?;
        let local = self.fresh_port();
        let mut pinger = Pinger::new(local, target, size, count, interval, timeout);
        let mut report = EchoReport { target: target.to_string(), ..EchoReport::default() };
        while let Some(deadline) = pinger.next_deadline().filter(|_| !self.is_stopped()) {
            let pups = self.wait(deadline, |socket| socket == local.socket)?;
            let now = Time::now();
            let mut events: Vec<_> =
                pups.iter().filter_map(|pup| pinger.receive(now, pup)).collect();
            events.extend(std::iter::from_fn(|| pinger.expire(now)));
            events.iter().for_each(|event| report.add(&event.result));
            if !events.into_iter().all(|event| each(&Reply(event))) {
                break;
            }
            let request = pinger.transmit(Time::now());
            report.sent += u32::from(request.is_some());
            self.send(request)?;
        }
        Ok(report)
    }
}

impl EchoReport {
    pub fn was_answered(&self) -> bool {
        self.received > 0
    }

    fn add(&mut self, result: &EchoResult) {
        match result {
            EchoResult::Echoed { hops, round_trip, .. } => {
                let ms = milliseconds(*round_trip);
                (self.received, self.hops) = (self.received + 1, Some(*hops));
                let all =
                    self.round_trip_ms.get_or_insert(RoundTrips { min: ms, mean: ms, max: ms });
                (all.min, all.max) = (all.min.min(ms), all.max.max(ms));
                all.mean += (ms - all.mean) / f64::from(self.received);
            }
            EchoResult::Damaged { .. } => self.damaged += 1,
            EchoResult::Error { notice, .. } => {
                (self.errors, self.last_error) = (self.errors + 1, Some(notice.to_string()));
            }
            EchoResult::Lost => self.lost += 1,
        }
    }
}

fn milliseconds(span: Duration) -> f64 {
    span.as_secs_f64() * 1e3
}

impl fmt::Display for Reply {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: ", self.0.sequence)?;
        match &self.0.result {
            EchoResult::Echoed { from, hops, round_trip } => {
                write!(out, "echo from {from}, hops {hops}, {:.3} ms", milliseconds(*round_trip))
            }
            EchoResult::Damaged { from } => write!(out, "damaged echo from {from}"),
            EchoResult::Error { from, notice } => write!(out, "error from {from}: {notice}"),
            EchoResult::Lost => write!(out, "no answer"),
        }
    }
}

impl fmt::Display for EchoReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let EchoReport { target, sent, received, damaged, errors, lost, .. } = self;
        write!(out, "{target}: {sent} sent, {received} received, ")?;
        writeln!(out, "{damaged} damaged, {errors} errors, {lost} lost")?;
        self.round_trip_ms.map_or(Ok(()), |RoundTrips { min, mean, max }| {
            writeln!(out, "round trip: min {min:.3}, mean {mean:.3}, max {max:.3} ms")
        })
    }
}
