//! Each benchmark's course over the runs of one setup.

use std::collections::HashMap;

use rayon::prelude::*;
use serde::Serialize;

use super::changes::{MIN_RUNS, change_points, mood_allowance, noise_and_threshold};
use crate::result::{Run, Series};
use crate::statistics::median;

pub(crate) struct Trend<'a> {
    /// The runs that measured it, each with its index among the runs given. Never empty.
    pub(crate) points: Vec<(usize, Series<'a>)>,
    pub(crate) shifts: Vec<Shift>,
}

/// A step from one level to another.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Shift {
    /// The first run at the new level.
    pub(crate) run: usize,
    /// The last run at the old level; the cause lies after it.
    pub(crate) previous_run: usize,
    pub(crate) before: f64,
    pub(crate) after: f64,
    /// False while too few runs have shown it.
    pub(crate) confirmed: bool,
    /// It is a slowdown, and at least half of it is still there.
    pub(crate) regressed: bool,
}

/// In the order of the newest run, followed by benchmarks that only older runs have.
pub(crate) fn trends<'a>(runs: &[&'a Run]) -> Vec<Trend<'a>> {
    let mut places = HashMap::new();
    let mut trends: Vec<Trend> = Vec::new();
    for (index, run) in runs.iter().enumerate().rev() {
        for series in run.series() {
            let place = *places.entry(series.name.clone()).or_insert(trends.len());
            if place == trends.len() {
                trends.push(Trend { points: Vec::new(), shifts: Vec::new() });
            }
            trends[place].points.push((index, series));
        }
    }
    let suite = trends.len();
    trends.par_iter_mut().for_each(|trend| {
        trend.points.reverse();
        trend.shifts = trend.find_shifts(suite);
    });
    trends
}

impl Trend<'_> {
    pub(crate) fn latest(&self) -> &Series<'_> {
        &self.points[self.points.len() - 1].1
    }

    fn find_shifts(&self, suite: usize) -> Vec<Shift> {
        let logs: Vec<f64> =
            self.points.iter().map(|(_, series)| median(series.samples).ln()).collect();
        let mut bounds = [vec![0], change_points(&logs, suite)].concat();
        let confirmed = bounds.len() - 1;
        bounds.extend(fresh_drop(&logs, bounds[confirmed], suite));
        bounds.push(logs.len());
        let levels: Vec<f64> =
            bounds.windows(2).map(|ends| median(&logs[ends[0]..ends[1]])).collect();
        let shift = |index: usize| {
            let (before, after, at) = (levels[index], levels[index + 1], bounds[index + 1]);
            let halfway = before.midpoint(after);
            Shift {
                run: self.points[at].0,
                previous_run: self.points[at - 1].0,
                before: before.exp(),
                after: after.exp(),
                confirmed: index < confirmed,
                regressed: after < before && levels[index + 1..].iter().all(|&l| l < halfway),
            }
        };
        (0..levels.len() - 1).map(shift).collect()
    }
}

/// Where the last one or two runs fall far below the level that began at `level_start`.
pub(super) fn fresh_drop(logs: &[f64], level_start: usize, suite: usize) -> Option<usize> {
    (1..MIN_RUNS).rev().filter_map(|fresh| logs.len().checked_sub(fresh)).find(|&start| {
        start >= level_start + MIN_RUNS && {
            let (noise, threshold) = noise_and_threshold(&logs[..start], suite);
            let margin = threshold * noise * mood_allowance((logs.len() - start) as f64);
            let floor = median(&logs[level_start..start]) - margin;
            logs[start..].iter().all(|&value| value < floor)
        }
    })
}
