//! One search for the highest rates that meet several loss goals, after CSIT's MLRsearch.
//!
//! Every trial counts for every goal. Short trials find the neighbourhood, and trials of full
//! length confirm it. A trial that loses too much is an upper bound however short it was.

use std::time::Duration;

use super::sample::{Limit, Sample};

/// The search gives up below this share of the line rate, or below `MIN_FRAMES` a trial.
const MIN_SHARE: f64 = 1e-5;
const MIN_FRAMES: f64 = 10.0;

/// However many trials have failed, a step keeps this share of the rate.
const MIN_STRIDE: f64 = 0.25;

pub(super) struct RateSearch {
    line_pps: f64,
    /// The widest gap between the two bounds, as a share of the upper.
    width: f64,
    /// The loss ratios to meet.
    goals: Vec<f64>,
    /// Short, then full.
    durations: [Duration; 2],
    pub(super) samples: Vec<Sample>,
}

impl RateSearch {
    pub(super) fn new(
        line_pps: f64,
        width: f64,
        goals: Vec<f64>,
        duration: Duration,
    ) -> RateSearch {
        let short = (duration / 10).clamp(Duration::from_millis(50), Duration::from_secs(1));
        let durations = [short.min(duration), duration];
        RateSearch { line_pps, width, goals, durations, samples: Vec::new() }
    }

    /// The rate and length of the trial to make next, until the search is over.
    pub(super) fn next_trial(&self) -> Option<(f64, Duration)> {
        // Short trials flatter a device with buffers, so there is no going back to them.
        let confirming = self.lasting(self.durations[1]).next().is_some();
        self.durations.into_iter().skip(confirming.into()).find_map(|duration| {
            let pps = self.goals.iter().find_map(|&goal| self.next_rate(goal, duration));
            pps.map(|pps| (pps, duration))
        })
    }

    /// The slowest trial that lost too much.
    pub(super) fn upper(&self, goal: f64) -> Option<&Sample> {
        let failed = self.samples.iter().filter(|sample| !sample.meets(goal));
        failed.min_by(|a, b| a.offered_pps.total_cmp(&b.offered_pps))
    }

    /// The fastest trial below the upper bound: of full length, or else the best of the short.
    pub(super) fn best(&self, goal: f64) -> Option<&Sample> {
        self.lower(goal, self.durations[1]).or_else(|| self.lower(goal, Duration::ZERO))
    }

    /// `None` until the goal's bounds have met.
    pub(super) fn limit(&self, goal: f64) -> Option<Limit> {
        let settled = self.next_rate(goal, self.durations[1]).is_none();
        settled.then(|| self.upper(goal).map_or(Limit::LineRate, |upper| upper.blame(goal)))
    }

    fn lower(&self, goal: f64, duration: Duration) -> Option<&Sample> {
        let upper = self.upper(goal).map_or(f64::INFINITY, |upper| upper.offered_pps);
        let passed = self.lasting(duration).filter(|sample| sample.offered_pps < upper);
        passed.max_by(|a, b| a.offered_pps.total_cmp(&b.offered_pps))
    }

    fn lasting(&self, duration: Duration) -> impl Iterator<Item = &Sample> {
        self.samples.iter().filter(move |sample| sample.seconds >= duration.as_secs_f64())
    }

    fn next_rate(&self, goal: f64, duration: Duration) -> Option<f64> {
        let lower = self.lower(goal, duration).map(|lower| lower.offered_pps);
        let Some(upper) = self.upper(goal) else {
            return lower.is_none().then_some(self.line_pps);
        };
        let count = |passed| self.lasting(duration).filter(|it| it.meets(goal) == passed).count();
        // Each trial with the same outcome doubles the stride; rounding must not widen the first.
        let stride = |passed| {
            (1.0 - self.width * 0.99).powi(1 << (count(passed).clamp(1, 16) - 1)).max(MIN_STRIDE)
        };
        if let Some(lower) = lower {
            let halfway = (lower * upper.offered_pps).sqrt();
            let open = lower < upper.offered_pps * (1.0 - self.width);
            return open.then(|| halfway.min(lower / stride(true)));
        }
        // What an overloaded device forwards is a good guess at what it can take.
        let guess = (upper.received_pps() / (1.0 - goal)).min(upper.offered_pps * stride(false));
        let passed_briefly = self.lower(goal, Duration::ZERO).filter(|_| count(false) == 0);
        let passed_briefly = passed_briefly.map_or(0.0, |sample| sample.offered_pps);
        let floor = (self.line_pps * MIN_SHARE).max(MIN_FRAMES / self.durations[1].as_secs_f64());
        // A device that collapses under overload forwards nothing, which says little.
        let guess = if upper.received == 0 { upper.offered_pps * MIN_STRIDE } else { guess };
        (upper.offered_pps > floor).then(|| guess.max(passed_briefly).max(floor))
    }
}
