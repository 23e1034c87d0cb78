//! Whether one build is slower than another, judged against the noise of the measurements.
//!
//! All arithmetic is on the logarithms of rates, where a change is the same share at any speed.

mod interleave;
mod report;
mod turns;

#[cfg(test)]
mod sensitivity;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub use interleave::{InterleaveError, Interleaving, binaries};
pub(crate) use turns::pass_turn;

use crate::result::{Run, Series};
use crate::statistics::{Estimate, deviation, median, scatter, step_noise};

/// The chance of calling any benchmark of an unchanged suite slower. It is set well under the
/// promised one in twenty, because real noise is not quite what the model assumes, and because
/// interleaving stops soonest where chance has made the noise look small.
const FALSE_ALARM_RISK: f64 = 0.005;

/// The chance of missing a slowdown of the size that is reported as detectable; likewise set
/// under the promised one in ten.
const MISS_RISK: f64 = 0.04;

/// How many earlier runs tell the noise between runs.
const HISTORY_RUNS: std::ops::RangeInclusive<usize> = 8..=100;

/// How many benchmarks tell it, by how unevenly they changed, where there is no history.
const SCATTER_BENCHMARKS: std::ops::RangeInclusive<usize> = 8..=1000;

#[derive(Debug, Serialize)]
pub struct Comparison {
    old: String,
    new: String,
    interleaved: bool,
    complete: bool,
    warnings: Vec<String>,
    benchmarks: Vec<Difference>,
}

#[derive(Debug, Serialize)]
struct Difference {
    name: String,
    unit: String,
    old: Option<f64>,
    new: Option<f64>,
    /// Samples of each file, or pairs of interleaved runs.
    samples: usize,
    #[serde(flatten)]
    judgement: Judgement,
}

#[derive(Debug, Serialize)]
struct Judgement {
    verdict: Verdict,
    change_percent: Option<f64>,
    /// A slowdown counts once it exceeds this.
    threshold_percent: Option<f64>,
    /// The smallest slowdown that this noise lets through less than one time in ten.
    detectable_percent: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Verdict {
    Slower,
    Faster,
    WithinNoise,
    TooFewSamples,
    Added,
    Removed,
}

impl Comparison {
    pub fn regressions(&self) -> usize {
        self.count(Verdict::Slower)
    }

    /// Whether every measurement was made, and at least one benchmark could be judged.
    pub fn is_conclusive(&self) -> bool {
        self.complete && self.judged() > 0
    }

    fn judged(&self) -> usize {
        [Verdict::Slower, Verdict::Faster, Verdict::WithinNoise].map(|v| self.count(v)).iter().sum()
    }

    fn count(&self, verdict: Verdict) -> usize {
        self.benchmarks.iter().filter(|row| row.judgement.verdict == verdict).count()
    }
}

impl Judgement {
    /// `suite` benchmarks share the risk of a false alarm equally.
    fn of(change: Option<Estimate>, suite: usize) -> Judgement {
        let Some(change) = change else { return Judgement::without(Verdict::TooFewSamples) };
        let margin = change.margin(FALSE_ALARM_RISK / suite as f64);
        let verdict = match change.value {
            value if value < -margin => Verdict::Slower,
            value if value > margin => Verdict::Faster,
            _ => Verdict::WithinNoise,
        };
        let slowdown = |distance: f64| Some((-distance).exp_m1().abs() * 100.0);
        Judgement {
            verdict,
            change_percent: Some(change.value.exp_m1() * 100.0),
            threshold_percent: slowdown(margin),
            detectable_percent: slowdown(margin + change.margin(MISS_RISK)),
        }
    }

    fn without(verdict: Verdict) -> Judgement {
        Judgement {
            verdict,
            change_percent: None,
            threshold_percent: None,
            detectable_percent: None,
        }
    }
}

/// Compares two stored results. Runs of `history` on the same setup tell how far one run strays
/// from the next, which a run's own samples cannot show.
pub fn results(old: &Run, new: &Run, history: Option<&[Run]>) -> Comparison {
    let setup = new.setup();
    let alike = history.unwrap_or_default().iter().rev().filter(|run| run.setup() == setup);
    let alike: Vec<&Run> = alike.take(*HISTORY_RUNS.end()).collect();
    let mut warnings = differences_in_setup(old, new);
    if history.is_some() && alike.len() < *HISTORY_RUNS.start() {
        warnings.push(format!(
            "the history has {} runs with this machine and settings, and {} are needed to use it",
            alike.len(),
            HISTORY_RUNS.start()
        ));
    }
    for (side, _) in [("old", old), ("new", new)].iter().filter(|(_, run)| !run.complete) {
        warnings.push(format!("the {side} run was interrupted"));
    }
    let shared = shared_series(old, new);
    let changes = shared.iter().map(|(old, new)| (median(new.samples) / median(old.samples)).ln());
    let changes: Vec<f64> = changes.take(*SCATTER_BENCHMARKS.end()).collect();
    let stray = if SCATTER_BENCHMARKS.contains(&changes.len()) { scatter(&changes) } else { 0.0 };
    let judged = shared.iter().map(|(old, new)| Difference {
        name: new.name.clone(),
        unit: new.unit.clone(),
        old: Some(median(old.samples)),
        new: Some(median(new.samples)),
        samples: old.samples.len().min(new.samples.len()),
        judgement: Judgement::of(change_between(old, new, &alike, stray), shared.len()),
    });
    let label = |run: &Run| run.commit.as_ref().map_or(run.started_text(), ToString::to_string);
    Comparison {
        old: label(old),
        new: label(new),
        interleaved: false,
        complete: true,
        warnings,
        benchmarks: judged.chain(unshared(old, new)).collect(),
    }
}

/// `stray` is the noise between the two runs as far as the rest of the suite shows it.
fn change_between(old: &Series, new: &Series, history: &[&Run], stray: f64) -> Option<Estimate> {
    let logs = |series: &Series| series.samples.iter().map(|rate| rate.ln()).collect::<Vec<_>>();
    let (old_logs, new_logs) = (logs(old), logs(new));
    let value = median(&new_logs) - median(&old_logs);
    let spread = deviation(&old_logs).hypot(deviation(&new_logs));
    let samples = old_logs.len().min(new_logs.len()) as f64;
    let past = history.iter().filter_map(|run| run.series().find(|past| past.name == new.name));
    let past: Vec<f64> = past.map(|past| median(past.samples).ln()).collect();
    if HISTORY_RUNS.contains(&past.len()) {
        let error = (step_noise(&past) * 2f64.sqrt()).max(spread / samples.sqrt());
        return Some(Estimate { value, error, freedom: past.len() as f64 / 2.0 });
    }
    // The samples of one run share its moment and its memory layout, so their spread does not
    // average out: it is not divided by the root of their number.
    let freedom = (old_logs.len() + new_logs.len()) as f64 - 2.0;
    (samples >= 3.0).then_some(Estimate { value, error: spread.max(stray), freedom })
}

fn shared_series<'a>(old: &'a Run, new: &'a Run) -> Vec<(Series<'a>, Series<'a>)> {
    let paired = |new: Series<'a>| Some((old.series().find(|old| old.name == new.name)?, new));
    new.series().filter_map(paired).collect()
}

fn unshared(old: &Run, new: &Run) -> Vec<Difference> {
    let mut rows = Vec::new();
    for (run, other, verdict) in [(old, new, Verdict::Removed), (new, old, Verdict::Added)] {
        for series in run.series().filter(|own| other.series().all(|it| it.name != own.name)) {
            let rate = median(series.samples);
            rows.push(Difference {
                old: (verdict == Verdict::Removed).then_some(rate),
                new: (verdict == Verdict::Added).then_some(rate),
                samples: series.samples.len(),
                name: series.name,
                unit: series.unit,
                judgement: Judgement::without(verdict),
            });
        }
    }
    rows
}

fn differences_in_setup(old: &Run, new: &Run) -> Vec<String> {
    let (a, b) = (&old.machine, &new.machine);
    let facts = [
        ("name", a.name.clone(), b.name.clone()),
        ("CPU", a.cpu.clone(), b.cpu.clone()),
        ("CPU count", a.cpus.to_string(), b.cpus.to_string()),
        ("SIMD level", a.simd.clone(), b.simd.clone()),
        ("page size", a.page_size.clone(), b.page_size.clone()),
        ("kernel", a.os.clone(), b.os.clone()),
    ];
    let mut warnings: Vec<String> = (facts.iter().filter(|(_, old, new)| old != new))
        .map(|(what, old, new)| format!("the machines differ in {what}: {old:?} and {new:?}"))
        .collect();
    if old.settings != new.settings {
        warnings.push(format!("the settings differ: {:?} and {:?}", old.settings, new.settings));
    }
    warnings
}
