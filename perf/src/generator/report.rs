//! What `catenet gen` prints.

use std::fmt;

use serde::Serialize;

use super::trial::Trial;
use crate::result::{Latency, WIRE_OVERHEAD};

#[derive(Debug, Serialize)]
pub struct Report {
    complete: bool,
    seconds: f64,
    #[serde(flatten)]
    sending: Option<Sending>,
    #[serde(flatten)]
    receiving: Option<Receiving>,
    /// Frames that the generator's own ports dropped.
    port_drops: u64,
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Sending {
    frame_bytes: f64,
    probes: u64,
    planned: u64,
    sent: u64,
    unsent: u64,
    sent_pps: f64,
    sent_gbits: f64,
    max_lag_ns: u64,
}

#[derive(Debug, Serialize)]
struct Receiving {
    received: u64,
    received_pps: f64,
    lost: u64,
    loss_percent: f64,
    reordered: u64,
    duplicates: u64,
    other: u64,
    latency: Option<Latency>,
}

/// What is known only of a trial in which we sent.
pub(super) struct Sent {
    pub(super) frame_bytes: f64,
    pub(super) probes: u64,
}

impl Report {
    pub(super) fn new(trial: &Trial, sent: Option<Sent>, received: bool) -> Report {
        let rate =
            |frames: u64| if trial.seconds > 0.0 { frames as f64 / trial.seconds } else { 0.0 };
        let sending = sent.map(|Sent { frame_bytes, probes }| Sending {
            frame_bytes,
            probes,
            planned: trial.planned,
            sent: trial.sent,
            unsent: trial.unsent(),
            sent_pps: rate(trial.sent),
            sent_gbits: rate(trial.sent) * (frame_bytes + WIRE_OVERHEAD) * 8.0 / 1e9,
            max_lag_ns: trial.lag.as_nanos() as u64,
        });
        let receiving = received.then(|| Receiving {
            received: trial.arrivals.received,
            received_pps: rate(trial.arrivals.received),
            lost: trial.lost(),
            loss_percent: trial.loss_percent(),
            reordered: trial.arrivals.reordered,
            duplicates: trial.arrivals.duplicates,
            other: trial.arrivals.other,
            latency: Latency::from_histogram(&trial.latency, rate(trial.sent) / 1e6),
        });
        let (complete, seconds, port_drops) = (!trial.interrupted, trial.seconds, trial.own_drops);
        Report { complete, seconds, sending, receiving, port_drops, warnings: warnings(trial) }
    }

    /// Why the run measured nothing, if it did not.
    pub fn failure(&self) -> Option<&'static str> {
        match (&self.sending, &self.receiving) {
            (Some(Sending { sent: 0, .. }), _) => Some("the port took no frames"),
            (Some(_), Some(Receiving { received: 0, .. })) => Some(super::NOTHING_CAME_BACK),
            (None, Some(Receiving { received: 0, .. })) => Some("no test frames arrived"),
            _ => None,
        }
    }
}

fn warnings(trial: &Trial) -> Vec<String> {
    let mut warnings = Vec::new();
    if trial.unsent() > 0 {
        let unsent = trial.unsent();
        warnings
            .push(format!("the generator was the limit: {unsent} frames were not sent in time"));
    }
    if trial.own_drops > 0 {
        warnings.push(format!("the generator's own ports dropped {} frames", trial.own_drops));
    }
    warnings
}

/// A rate with a fitting prefix.
pub(crate) fn pps_text(pps: f64) -> String {
    match pps {
        1e6.. => format!("{:.3} Mpps", pps / 1e6),
        1e3.. => format!("{:.2} kpps", pps / 1e3),
        _ => format!("{pps:.1} pps"),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = if self.complete { "" } else { ", then interrupted" };
        writeln!(out, "time      {:.3} s{end}", self.seconds)?;
        if let Some(Sending { sent, frame_bytes, sent_pps, sent_gbits, .. }) = &self.sending {
            let rate = format!("{}, {sent_gbits:.3} Gbit/s on the wire", pps_text(*sent_pps));
            writeln!(out, "sent      {sent} frames of {frame_bytes:.0} bytes, {rate}")?;
        }
        if let Some(found) = &self.receiving {
            let Receiving { received, lost, loss_percent, reordered, duplicates, other, .. } =
                found;
            writeln!(out, "received  {received} frames, {}", pps_text(found.received_pps))?;
            writeln!(out, "lost      {lost} ({loss_percent:.4}%)")?;
            writeln!(
                out,
                "also      {reordered} reordered, {duplicates} duplicates, {other} other frames"
            )?;
            if let Some(latency) = &found.latency {
                writeln!(out, "latency   {latency}")?;
            }
        }
        self.warnings.iter().try_for_each(|warning| writeln!(out, "warning: {warning}"))
    }
}
