//! Two binaries run in turn, so that the machine's moods fall on both alike.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Output};
use std::sync::atomic::{AtomicBool, Ordering};

use catenet_dataplane::printable;

use super::turns::Player;
use super::{Comparison, Difference, Judgement, differences_in_setup, shared_series, unshared};
use crate::progress::Progress;
use crate::result::Run;
use crate::statistics::{Estimate, median};

/// Fewer pairs tell too little about the noise to stop on.
const MIN_ROUNDS: usize = 12;

/// The noise is looked at after this many rounds, in which each side has gone first as often.
const ROUNDS_A_LOOK: usize = 4;

pub struct Interleaving {
    /// A benchmark is repeated until a slowdown of this share would be found.
    pub resolution: f64,
    pub max_rounds: usize,
    /// Scenarios and microbenchmarks to run; all when empty.
    pub only: Vec<String>,
    /// Passed on to every `catenet bench`.
    pub bench_arguments: Vec<OsString>,
}

#[derive(Debug, thiserror::Error)]
pub enum InterleaveError {
    /// The program cannot be started, refuses its arguments or is not catenet.
    #[error("{}", printable(.0))]
    Unusable(String),
    #[error("{}", printable(.0))]
    Failed(String),
}

/// Runs the benchmarks of two catenet binaries, old and new, in turn. Once `stop` is set it
/// judges the pairs that it has.
pub fn binaries(
    programs: [&Path; 2],
    options: &Interleaving,
    stop: &AtomicBool,
) -> Result<Comparison, InterleaveError> {
    let measure = |first: usize, only: &[String]| {
        let runs = run_in_turns([programs[first], programs[1 - first]], only, options, stop);
        // Ctrl-C reaches the children too, so whatever they gave is suspect.
        if stop.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let mut runs = runs?;
        runs.rotate_left(first);
        Ok(Some(runs))
    };
    let labels = programs.map(|program| program.display().to_string());
    interleave(labels, options, &Progress::new(options.max_rounds), measure)
}

fn run_in_turns(
    programs: [&Path; 2],
    only: &[String],
    options: &Interleaving,
    stop: &AtomicBool,
) -> Result<[Run; 2], InterleaveError> {
    let start = |program: &Path| {
        // A bare name means the file here, not one on the PATH.
        let mut command = Command::new(Path::new(".").join(program));
        command.args(["bench", "--brief", "--take-turns", "--json"]);
        command.args(only.iter().map(|benchmark| format!("--only={benchmark}")));
        Player::start(command.args(&options.bench_arguments)).map_err(|error| {
            InterleaveError::Unusable(format!("{}: cannot run it: {error}", program.display()))
        })
    };
    let lost = |error| InterleaveError::Failed(format!("lost track of a benchmark: {error}"));
    let (mut first, mut second) = (start(programs[0])?, start(programs[1])?);
    while first.play().map_err(lost)? && second.play().map_err(lost)? {
        if stop.load(Ordering::Relaxed) {
            return Err(InterleaveError::Failed("interrupted".to_owned()));
        }
    }
    let outputs = [first.finish().map_err(lost)?, second.finish().map_err(lost)?];
    Ok([result_of(programs[0], &outputs[0])?, result_of(programs[1], &outputs[1])?])
}

fn result_of(program: &Path, output: &Output) -> Result<Run, InterleaveError> {
    let name = program.display();
    let unusable = |cause: String| InterleaveError::Unusable(format!("{name}: {cause}"));
    if output.status.success() {
        return Run::parse(&String::from_utf8_lossy(&output.stdout)).map_err(unusable);
    }
    let log = String::from_utf8_lossy(&output.stderr);
    let complaint = log.lines().rfind(|line| line.starts_with("error")).or(log.lines().last());
    let cause = format!("`bench` ended with {}: {}", output.status, complaint.unwrap_or_default());
    match output.status.code() {
        Some(2) => Err(unusable(cause)),
        _ => Err(InterleaveError::Failed(format!("{name}: {cause}"))),
    }
}

/// The rates of one series, old and new, a pair a round.
struct Pairs {
    name: String,
    benchmark: String,
    unit: String,
    rates: [Vec<f64>; 2],
    /// The logarithm of new over old, from neighbouring samples. It is one figure a round, because
    /// a process keeps its luck with memory layout through all its samples.
    changes: Vec<f64>,
    resolved: bool,
}

impl Pairs {
    fn judge(&self, suite: usize) -> Judgement {
        Judgement::of(Estimate::trimmed_mean(&self.changes), suite)
    }

    /// This looks at the noise and never at the change: stopping on a promising change would
    /// breed false alarms.
    fn is_resolved(&self, suite: usize, resolution: f64) -> bool {
        let detectable = || self.judge(suite).detectable_percent.unwrap_or(f64::INFINITY);
        self.rates[0].len() >= MIN_ROUNDS && detectable() <= resolution * 100.0
    }

    fn add(&mut self, runs: &[Run; 2]) {
        let found = runs.each_ref().map(|run| run.series().find(|series| series.name == self.name));
        if let [Some(old), Some(new)] = found {
            let changes = old.samples.iter().zip(new.samples).map(|(old, new)| (new / old).ln());
            let changes: Vec<f64> = changes.collect();
            self.changes
                .push(Estimate::trimmed_mean(&changes).map_or(median(&changes), |it| it.value));
            self.rates[0].push(median(old.samples));
            self.rates[1].push(median(new.samples));
        }
    }

    fn difference(&self, suite: usize) -> Difference {
        let [old, new] = self.rates.each_ref().map(|rates| Some(median(rates)));
        let (name, unit, samples) = (self.name.clone(), self.unit.clone(), self.rates[0].len());
        Difference { name, unit, old, new, samples, judgement: self.judge(suite) }
    }
}

/// `pair` runs the named benchmarks on both sides, beginning with side 0 (old) or 1 (new). It gives
/// the old run and the new, or `None` to stop.
pub(super) fn interleave(
    [old, new]: [String; 2],
    options: &Interleaving,
    progress: &Progress,
    mut pair: impl FnMut(usize, &[String]) -> Result<Option<[Run; 2]>, InterleaveError>,
) -> Result<Comparison, InterleaveError> {
    progress.stage(0, "warming up both binaries and finding their benchmarks");
    let Some([old_run, new_run]) = pair(0, &options.only)? else {
        return Err(InterleaveError::Failed("interrupted before the first round".to_owned()));
    };
    let mut suite: Vec<Pairs> = (shared_series(&old_run, &new_run).into_iter())
        .map(|(_, series)| Pairs {
            benchmark: series.benchmark.to_owned(),
            name: series.name,
            unit: series.unit,
            rates: Default::default(),
            changes: Vec::new(),
            resolved: false,
        })
        .collect();
    let complete = run_rounds(&mut suite, options, progress, pair)?;

    let mut warnings = differences_in_setup(&old_run, &new_run);
    let noisy = unresolved(&mut suite, options.resolution);
    if complete && !noisy.is_empty() {
        let (rounds, percent) = (options.max_rounds, options.resolution * 100.0);
        let names = noisy.join(", ");
        warnings.push(format!("{rounds} rounds were too few to resolve {percent:.1}% in {names}"));
    }
    let measured = suite.iter().filter(|pairs| !pairs.rates[0].is_empty());
    let mut benchmarks: Vec<_> = measured.map(|pairs| pairs.difference(suite.len())).collect();
    benchmarks.extend(unshared(&old_run, &new_run));
    Ok(Comparison { old, new, interleaved: true, complete, warnings, benchmarks })
}

/// Returns false if it was stopped.
fn run_rounds(
    suite: &mut [Pairs],
    options: &Interleaving,
    progress: &Progress,
    mut pair: impl FnMut(usize, &[String]) -> Result<Option<[Run; 2]>, InterleaveError>,
) -> Result<bool, InterleaveError> {
    let mut open = Vec::new();
    for round in 0..options.max_rounds {
        if round % ROUNDS_A_LOOK == 0 {
            open = unresolved(suite, options.resolution);
        }
        if open.is_empty() {
            break;
        }
        progress.stage(round, &format!("round {}: {} benchmarks open", round + 1, open.len()));
        for benchmark in open.chunks(1) {
            // Taking turns to go first cancels whatever the first run leaves behind.
            let Some(runs) = pair(round % 2, benchmark)? else { return Ok(false) };
            let measured = suite.iter_mut().filter(|pairs| pairs.benchmark == benchmark[0]);
            measured.for_each(|pairs| pairs.add(&runs));
        }
    }
    Ok(true)
}

fn unresolved(suite: &mut [Pairs], resolution: f64) -> Vec<String> {
    let size = suite.len();
    for pairs in suite.iter_mut().filter(|pairs| !pairs.resolved) {
        pairs.resolved = pairs.is_resolved(size, resolution);
    }
    let open = suite.iter().filter(|pairs| !pairs.resolved);
    let mut benchmarks: Vec<String> = open.map(|pairs| pairs.benchmark.clone()).collect();
    benchmarks.dedup();
    benchmarks
}
