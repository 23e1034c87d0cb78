//! What the page's script is given: columns of figures, already analysed.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use rayon::prelude::*;
use serde::Serialize;

use crate::history::{History, RUNS_FOR_A_CHANGE, Shift, Trend, fnv1a, trends};
use crate::result::{Commit, Run, Scenario, Stage};
use crate::statistics::{median, quantile};

#[derive(Serialize)]
pub(super) struct Page<'a> {
    /// The most recently used first.
    pub(super) setups: Vec<Setup<'a>>,
    pub(super) skipped: Vec<String>,
    nines: Vec<f64>,
    runs_needed: usize,
}

/// The runs of one machine with one set of settings.
#[derive(Serialize)]
pub(super) struct Setup<'a> {
    /// Keeps a link to this setup valid as the history grows.
    id: String,
    pub(super) label: String,
    pub(super) runs: Vec<RunLabel>,
    pub(super) trends: Vec<Chart<'a>>,
}

#[derive(Serialize)]
pub(super) struct RunLabel {
    time: u64,
    commit: String,
    pub(super) subject: String,
}

#[derive(Serialize)]
pub(super) struct Chart<'a> {
    pub(super) name: String,
    description: &'a str,
    unit: String,
    #[serde(rename = "kernel")]
    microbenchmark: bool,
    /// It is still being measured.
    pub(super) current: bool,
    runs: Vec<usize>,
    median: Vec<f32>,
    low: Vec<f32>,
    high: Vec<f32>,
    pub(super) shifts: Vec<Shift>,
    #[serde(rename = "peers")]
    competitors: Vec<Competitor>,
    /// Of the latest run, then of the last run before a regression.
    stages: Vec<Stages<'a>>,
    /// Of the latest run, then of the last run before a regression or else of the run before.
    latency: Vec<Curve>,
}

#[derive(Serialize)]
struct Competitor {
    name: String,
    runs: Vec<usize>,
    ratio: Vec<f32>,
}

#[derive(Serialize)]
struct Stages<'a> {
    run: usize,
    stages: &'a [Stage],
}

#[derive(Serialize)]
struct Curve {
    run: usize,
    offered_mpps: f64,
    p99_ns: u64,
    nanos: Vec<u64>,
}

/// A benchmark that none of this many latest runs measured has been retired.
const RETIRED_AFTER: usize = 20;

/// The points of a latency curve: 1 is the 90th percentile, 5 the 99.999th.
fn nines() -> impl Iterator<Item = f64> {
    (0..=50).map(|tenths| f64::from(tenths) / 10.0)
}

impl Page<'_> {
    pub(super) fn of(history: &History) -> Page<'_> {
        let mut groups: HashMap<String, Vec<&Run>> = HashMap::new();
        for run in &history.runs {
            groups.entry(run.setup()).or_default().push(run);
        }
        let mut groups: Vec<_> = groups.into_iter().collect();
        groups.sort_by_cached_key(|(label, runs)| (runs.last().map(|r| r.started), label.clone()));
        Page {
            setups: groups.into_par_iter().rev().map(|(label, runs)| setup(label, &runs)).collect(),
            skipped: history.skipped.iter().map(ToString::to_string).collect(),
            nines: nines().collect(),
            runs_needed: RUNS_FOR_A_CHANGE,
        }
    }
}

fn setup<'a>(label: String, runs: &[&'a Run]) -> Setup<'a> {
    Setup {
        id: format!("{:016x}", fnv1a(label.as_bytes())),
        label,
        runs: runs.iter().map(|run| RunLabel::of(run)).collect(),
        trends: trends(runs).par_iter().map(|trend| chart(trend, runs)).collect(),
    }
}

impl RunLabel {
    fn of(run: &Run) -> RunLabel {
        RunLabel {
            time: run.unix_seconds(),
            commit: run.commit.as_ref().map(Commit::short_id).unwrap_or_default(),
            subject: run.commit.as_ref().map(|commit| commit.subject.clone()).unwrap_or_default(),
        }
    }

    pub(super) fn name(&self) -> String {
        let time = SystemTime::UNIX_EPOCH + Duration::from_secs(self.time);
        match self.commit.as_str() {
            "" => humantime::format_rfc3339_seconds(time).to_string(),
            commit => commit.to_owned(),
        }
    }
}

fn chart<'a>(trend: &Trend, runs: &[&'a Run]) -> Chart<'a> {
    let indexes: Vec<usize> = trend.points.iter().map(|(run, _)| *run).collect();
    let (latest, series) = (indexes[indexes.len() - 1], trend.latest());
    let scenario = |run: usize| runs[run].scenarios.iter().find(|it| it.name == series.name);
    let microbenchmark = runs[latest]
        .microbenchmarks
        .iter()
        .find(|microbenchmark| microbenchmark.name == series.benchmark);
    let description =
        scenario(latest).map(|it| &it.description).or(microbenchmark.map(|k| &k.description));
    let last_good = trend.shifts.iter().rfind(|shift| shift.regressed).map(|it| it.previous_run);
    let earlier = last_good.or(indexes.iter().rev().nth(1).copied());
    let beside = |other: Option<usize>| {
        [latest].into_iter().chain(other).filter_map(|run| Some((run, scenario(run)?)))
    };
    let column = |figure: fn(&[f64]) -> f64| {
        trend.points.iter().map(|(_, series)| rounded(figure(series.samples))).collect()
    };
    Chart {
        name: series.name.clone(),
        description: description.map_or("", String::as_str),
        unit: series.unit.clone(),
        microbenchmark: scenario(latest).is_none(),
        current: latest + RETIRED_AFTER >= runs.len(),
        median: column(median),
        low: column(|samples| quantile(samples, 0.1)),
        high: column(|samples| quantile(samples, 0.9)),
        shifts: trend.shifts.clone(),
        competitors: competitors(trend),
        stages: (beside(last_good).map(|(run, it)| Stages { run, stages: &it.stages }))
            .take_while(|found| !found.stages.is_empty())
            .collect(),
        latency: beside(earlier).map_while(|(run, scenario)| curve(run, scenario)).collect(),
        runs: indexes,
    }
}

fn competitors(trend: &Trend) -> Vec<Competitor> {
    let mut competitors: Vec<Competitor> = Vec::new();
    for (run, series) in &trend.points {
        for rates in series.competitors {
            let place = competitors
                .iter()
                .position(|competitor| competitor.name == rates.name)
                .unwrap_or_else(|| {
                    competitors.push(Competitor {
                        name: rates.name.clone(),
                        runs: Vec::new(),
                        ratio: Vec::new(),
                    });
                    competitors.len() - 1
                });
            competitors[place].runs.push(*run);
            competitors[place].ratio.push(rounded(series.ratio_to(rates)));
        }
    }
    competitors
}

fn curve(run: usize, scenario: &Scenario) -> Option<Curve> {
    let latency = scenario.latency.as_ref()?;
    let histogram = latency.histogram()?;
    // The axis is logarithmic, so zero has no place on it.
    let nanos = nines().map(|n| histogram.value_at_quantile(1.0 - 0.1f64.powf(n)).max(1)).collect();
    Some(Curve { run, offered_mpps: latency.offered_mpps, p99_ns: latency.p99_ns, nanos })
}

/// Four digits are more than a chart shows, and keep a long history's page small.
fn rounded(value: f64) -> f32 {
    let scale = 10f64.powf(3.0 - value.log10().floor());
    ((value * scale).round() / scale) as f32
}
