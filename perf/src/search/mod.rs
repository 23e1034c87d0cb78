//! RFC 2544 benchmarks of any device between two ports.

mod procedures;
mod report;
mod sample;
mod throughput;

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use catenet_dataplane::input::units::Rate;

pub use report::Report;

use crate::generator::{
    Connection, Error, FlowRanges, NOTHING_CAME_BACK, Sizes, Tester, frames_a_second,
};
use crate::progress::Progress;
use procedures::Procedures;
use report::SizeReport;

pub struct SearchOptions {
    pub sizes: Vec<Sizes>,
    pub flows: FlowRanges,
    pub line_rate: Rate,
    /// The loss ratio of the second goal; the first is zero.
    pub loss: f64,
    /// How near the search must come to a rate or a burst's length, as a share of it.
    pub width: f64,
    pub tests: Vec<Test>,
    pub timing: Timing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Test {
    Throughput,
    /// Needs the throughput, and so implies that test.
    Latency,
    FrameLoss,
    BackToBack,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    trial: Duration,
    latency_trial: Duration,
    latency_repeats: usize,
    burst_repeats: usize,
    /// For the last frames of a trial.
    wait: Duration,
    /// Between trials.
    rest: Duration,
}

impl Timing {
    /// All that RFC 2544 23, 24, 26.2 and 26.4 ask for.
    pub const RFC_2544: Timing = Timing {
        trial: Duration::from_secs(60),
        latency_trial: Duration::from_secs(120),
        latency_repeats: 20,
        burst_repeats: 50,
        wait: Duration::from_secs(2),
        rest: Duration::from_secs(5),
    };

    pub fn new(trial: Duration, repeats: usize, wait: Duration) -> Timing {
        let (latency_repeats, burst_repeats, rest) = (repeats, repeats, Duration::ZERO);
        Timing { trial, latency_trial: trial, latency_repeats, burst_repeats, wait, rest }
    }
}

/// Once `stop` is set it reports what it has found so far.
pub fn run(
    connection: &Connection,
    options: &SearchOptions,
    stop: Arc<AtomicBool>,
) -> Result<Report, Error> {
    frames_a_second(options.line_rate, 64.0)?;
    let mut tester = connection.open(stop)?;
    connection.take_core();
    search(&mut tester, options, &Progress::new(options.sizes.len() * options.steps().len()))
}

impl SearchOptions {
    fn steps(&self) -> Vec<Test> {
        let wanted = |test: &Test| {
            self.tests.contains(test)
                || (*test == Test::Throughput && self.tests.contains(&Test::Latency))
        };
        let in_order = [Test::Throughput, Test::Latency, Test::FrameLoss, Test::BackToBack];
        in_order.into_iter().filter(wanted).collect()
    }
}

fn search(
    tester: &mut Tester,
    options: &SearchOptions,
    progress: &Progress,
) -> Result<Report, Error> {
    options.sizes.iter().try_for_each(|sizes| tester.check_fit(sizes))?;
    let (mut found, steps) = (Vec::new(), options.steps());
    for (index, sizes) in options.sizes.iter().enumerate() {
        let mut frames = tester.udp_frames(sizes, &options.flows)?;
        let line_pps = frames_a_second(options.line_rate, frames.mean_bytes())?;
        let mut report = SizeReport::new(sizes, frames.mean_bytes(), line_pps);
        // A later size that does not pass is a finding: its rate is zero (RFC 2544 9.4).
        if !tester.probe(&mut frames).1 && index == 0 && !tester.is_stopped() {
            return Err(Error::run(NOTHING_CAME_BACK));
        }
        let done = index * steps.len();
        let mut procedures =
            Procedures { tester, frames, options, report: &mut report, progress, done };
        let finished = steps.iter().try_for_each(|test| {
            match test {
                Test::Throughput => procedures.throughput(),
                Test::Latency => procedures.latency(),
                Test::FrameLoss => procedures.frame_loss(),
                Test::BackToBack => procedures.back_to_back(),
            }
            .inspect(|()| procedures.done += 1)
        });
        found.push(report);
        if finished.is_none() {
            return Ok(Report::new(options, found, false));
        }
    }
    Ok(Report::new(options, found, true))
}
