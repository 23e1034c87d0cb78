//! A trial as the search keeps it, and who is to blame for its loss.

use std::time::Duration;

use serde::Serialize;

use crate::generator::Trial;

/// What kept a rate or a burst from being larger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Limit {
    Device,
    /// It could not send or receive that fast, so the device may do better.
    Generator,
    /// It fell behind and caught up in bursts large enough to explain the loss.
    GeneratorStall,
    /// Nothing was lost at the most that the line carries.
    LineRate,
}

#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct Sample {
    pub(super) offered_pps: f64,
    /// As planned.
    pub(super) seconds: f64,
    pub(super) planned: u64,
    pub(super) unsent: u64,
    pub(super) received: u64,
    pub(super) loss_percent: f64,
    pub(super) reordered: u64,
    pub(super) duplicates: u64,
    pub(super) port_drops: u64,
    /// Frames that left faster than planned, after the generator had fallen behind.
    pub(super) bunched: u64,
}

impl Sample {
    pub(super) fn new(trial: &Trial, offered_pps: f64, duration: Duration) -> Sample {
        Sample {
            offered_pps,
            seconds: duration.as_secs_f64(),
            planned: trial.planned,
            unsent: trial.unsent(),
            received: trial.arrivals.received,
            loss_percent: trial.loss_percent(),
            reordered: trial.arrivals.reordered,
            duplicates: trial.arrivals.duplicates,
            port_drops: trial.own_drops,
            bunched: trial.bunched,
        }
    }

    pub(super) fn received_pps(&self) -> f64 {
        self.received as f64 / self.seconds
    }

    pub(super) fn meets(&self, loss_ratio: f64) -> bool {
        self.excess(loss_ratio) == 0
    }

    /// The frames lost beyond what `loss_ratio` allows.
    fn excess(&self, loss_ratio: f64) -> u64 {
        let allowed = (self.planned as f64 * loss_ratio) as u64;
        self.planned.saturating_sub(self.received).saturating_sub(allowed)
    }

    /// For a trial that did not meet `loss_ratio`.
    pub(super) fn blame(&self, loss_ratio: f64) -> Limit {
        let in_device = self.excess(loss_ratio).saturating_sub(self.unsent + self.port_drops);
        match in_device {
            0 => Limit::Generator,
            lost if lost <= self.bunched => Limit::GeneratorStall,
            _ => Limit::Device,
        }
    }
}

impl Limit {
    pub(super) fn words(self) -> &'static str {
        match self {
            Limit::Device => "device",
            Limit::Generator => "GENERATOR",
            Limit::GeneratorStall => "GENERATOR STALL",
            Limit::LineRate => "line rate",
        }
    }

    pub(super) fn is_ours(self) -> bool {
        matches!(self, Limit::Generator | Limit::GeneratorStall)
    }
}
