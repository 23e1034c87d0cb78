//! Finds where a noisy series steps to a new level.
//!
//! This is seeded binary segmentation: the strongest step within overlapping windows of every
//! scale is taken first, which also finds a short dip that was later mended.

use std::ops::Range;

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::statistics::{median, step_noise};

/// A level must last this many runs: fewer cannot be told from a disturbed machine.
pub(super) const MIN_RUNS: usize = 3;
pub(crate) const RUNS_FOR_A_CHANGE: usize = 2 * MIN_RUNS;

/// The chance of any false step in an unchanged suite, were the noise normal and independent.
const FALSE_ALARM_RISK: f64 = 0.01;

/// Given enough runs the slightest drift is significant, so a step must also be this many
/// standard deviations high.
const MIN_STEP: f64 = 1.0;

/// Keeps a series of equal values from having no noise at all.
const MIN_NOISE: f64 = 0.001;

/// The noise of `series`, and how many deviations chance could reach in one of `tries` looks.
pub(super) fn noise_and_threshold(series: &[f64], tries: usize) -> (f64, f64) {
    // The noise estimate is robust at the price of about half the degrees of freedom.
    let freedom = (series.len() as f64 / 2.0).max(1.0);
    let student = StudentsT::new(0.0, 1.0, freedom).expect("freedom is positive");
    let threshold = student.inverse_cdf(1.0 - FALSE_ALARM_RISK / tries as f64);
    (step_noise(series).max(MIN_NOISE), threshold)
}

/// How much more a level of this many runs must stand out than normal noise would ask. A shared
/// machine has slow and fast spells of a few runs; the factor is fitted to the noise in `noise/`.
pub(super) fn mood_allowance(runs: f64) -> f64 {
    1.0 + 1.3 / runs.sqrt()
}

/// The first index of each new level, in order. `suite` series share the risk of a false alarm.
pub(super) fn change_points(series: &[f64], suite: usize) -> Vec<usize> {
    if series.len() < RUNS_FOR_A_CHANGE {
        return Vec::new();
    }
    let (noise, threshold) = noise_and_threshold(series, suite * series.len());
    let sums = Sums::of(&without_spikes(series, noise), noise);
    let mut candidates: Vec<(f64, usize, Range<usize>)> = windows(series.len())
        .filter_map(|window| sums.best_step(&window).map(|(score, at)| (score, at, window)))
        .filter(|(score, ..)| *score > threshold)
        .collect();
    candidates.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut bounds = vec![0, series.len()];
    for (_, at, window) in candidates {
        let next = bounds.partition_point(|&bound| bound <= window.start);
        if bounds[next] >= window.end {
            bounds.insert(next, at);
        }
    }
    // A window saw only part of the two levels; place and judge each step on all of them.
    let mut index = 1;
    while index + 1 < bounds.len() {
        match sums.best_step(&(bounds[index - 1]..bounds[index + 1])) {
            Some((score, at)) if score > threshold => {
                bounds[index] = at;
                index += 1;
            }
            _ => drop(bounds.remove(index)),
        }
    }
    bounds[1..bounds.len() - 1].to_vec()
}

/// Pulls each value to within two deviations of the median of five around it. That removes
/// spikes of one or two runs and leaves steps where they are.
fn without_spikes(series: &[f64], noise: f64) -> Vec<f64> {
    let tame = |(index, value): (usize, &f64)| {
        let start = index.saturating_sub(2).min(series.len() - 5);
        let level = median(&series[start..start + 5]);
        value.clamp(level - 2.0 * noise, level + 2.0 * noise)
    };
    series.iter().enumerate().map(tame).collect()
}

/// The whole, then halves, quarters and so on, each overlapping its neighbour by half.
fn windows(length: usize) -> impl Iterator<Item = Range<usize>> {
    let widths = std::iter::successors(Some(length), |width| Some(width.div_ceil(2)));
    widths.take_while(|&width| width >= RUNS_FOR_A_CHANGE).flat_map(move |width| {
        let starts = (0..length - width).step_by(width / 2).chain([length - width]);
        starts.map(move |start| start..start + width)
    })
}

/// Running sums of the values and their squares, in units of the noise.
struct Sums(Vec<(f64, f64)>);

impl Sums {
    fn of(series: &[f64], noise: f64) -> Sums {
        let mut sums = vec![(0.0, 0.0)];
        for value in series.iter().map(|value| (value - series[0]) / noise) {
            let (sum, squares) = sums[sums.len() - 1];
            sums.push((sum + value, squares + value * value));
        }
        Sums(sums)
    }

    /// The count, the mean and the sum of squared distances from it.
    fn moments(&self, start: usize, end: usize) -> (f64, f64, f64) {
        let (count, sum) = ((end - start) as f64, self.0[end].0 - self.0[start].0);
        (count, sum / count, self.0[end].1 - self.0[start].1 - sum * sum / count)
    }

    /// The t score and place of the best split.
    fn best_step(&self, window: &Range<usize>) -> Option<(f64, usize)> {
        let mut best = None;
        for at in window.start + MIN_RUNS..=window.end.saturating_sub(MIN_RUNS) {
            let (before, old_level, old_squares) = self.moments(window.start, at);
            let (after, new_level, new_squares) = self.moments(at, window.end);
            // A stretch that is noisier than the whole is judged by its own noise.
            let variance = ((old_squares + new_squares) / (before + after - 2.0)).max(1.0);
            let step = (new_level - old_level).abs();
            let error = (variance * (1.0 / before + 1.0 / after)).sqrt();
            let score = step / (error * mood_allowance(before.min(after)));
            if step >= MIN_STEP && best.is_none_or(|(highest, _)| score > highest) {
                best = Some((score, at));
            }
        }
        best
    }
}
