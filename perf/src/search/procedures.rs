//! The four tests of RFC 2544 26, for one frame size.

use std::time::Duration;

use super::SearchOptions;
use super::report::{BackToBack, LatencyAt, SizeReport, Throughput};
use super::sample::{Limit, Sample};
use super::throughput::RateSearch;
use crate::generator::{Frames, Load, Tester, Trial, pps_text};
use crate::progress::Progress;
use crate::result::Latency;
use crate::statistics::{deviation, mean};

/// The longest burst that is tried lasts this long, or one trial if that is shorter.
const LONGEST_BURST: Duration = Duration::from_secs(2);

/// Each test fills in `report` as it goes, and gives `None` if it was interrupted.
pub(super) struct Procedures<'a> {
    pub(super) tester: &'a mut Tester,
    pub(super) frames: Frames,
    pub(super) options: &'a SearchOptions,
    pub(super) report: &'a mut SizeReport,
    pub(super) progress: &'a Progress,
    /// The tests finished so far, of all sizes.
    pub(super) done: usize,
}

impl Procedures<'_> {
    /// 26.1, and the same with a little loss allowed.
    pub(super) fn throughput(&mut self) -> Option<()> {
        let SearchOptions { loss, width, .. } = *self.options;
        let goals = vec![0.0, loss];
        let mut search =
            RateSearch::new(self.report.line_pps, width, goals, self.options.timing.trial);
        let mut outcome = Some(());
        while let Some((pps, duration)) = search.next_trial() {
            let Some(sample) = self.fair_sample(pps, duration) else {
                outcome = None;
                break;
            };
            search.samples.push(sample);
        }
        self.report.zero_loss = Some(Throughput::of(&search, 0.0));
        self.report.partial_loss = Some(Throughput::of(&search, loss));
        outcome
    }

    /// A trial that a hiccup of the generator spoiled says nothing of the device, and would cap
    /// the search for good. It gets one more try.
    fn fair_sample(&mut self, pps: f64, duration: Duration) -> Option<Sample> {
        let mut sample = self.sample("throughput", pps, duration)?;
        self.report.trials.push(sample.clone());
        if !sample.meets(0.0) && sample.meets(0.1) && sample.blame(0.0).is_ours() {
            sample = self.sample("throughput, again,", pps, duration)?;
            self.report.trials.push(sample.clone());
        }
        Some(sample)
    }

    /// 26.2, at the throughput, over every frame instead of one tagged frame a trial.
    pub(super) fn latency(&mut self) -> Option<()> {
        let Some(pps) = self.report.zero_loss.as_ref().and_then(|found| found.pps) else {
            return Some(());
        };
        let (duration, mut all) = (self.options.timing.latency_trial, Latency::empty_histogram());
        let (mut trials, mut lost) = (0, 0);
        while trials < self.options.timing.latency_repeats {
            let trial = self.trial("latency", pps, None, duration)?;
            all += &trial.latency;
            (trials, lost) = (trials + 1, lost + trial.lost());
            let nanos = Latency::from_histogram(&all, pps / 1e6);
            self.report.latency = nanos.map(|nanos| LatencyAt { trials, lost, nanos });
        }
        Some(())
    }

    /// 26.3: down from the line rate in tenths, until two trials in a row lose nothing.
    pub(super) fn frame_loss(&mut self) -> Option<()> {
        for tenths in (1..=10).rev() {
            let pps = self.report.line_pps * f64::from(tenths) / 10.0;
            let sample = self.sample("frame loss", pps, self.options.timing.trial)?;
            self.report.frame_loss.push(sample);
            let last_two = self.report.frame_loss.last_chunk::<2>();
            if last_two.is_some_and(|samples| samples.iter().all(|sample| sample.meets(0.0))) {
                break;
            }
        }
        Some(())
    }

    /// 26.4.
    pub(super) fn back_to_back(&mut self) -> Option<()> {
        let (mut lengths, mut rates, mut limits) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..self.options.timing.burst_repeats {
            let (frames, pps, limit) = self.longest_burst()?;
            lengths.push(frames as f64);
            rates.push(pps);
            limits.push(limit);
            self.report.back_to_back = Some(BackToBack {
                frames: mean(&lengths),
                deviation: deviation(&lengths),
                repeats: lengths.len(),
                sent_pps: mean(&rates),
                limit: limits.iter().copied().find(|limit| limit.is_ours()).unwrap_or(limit),
            });
        }
        Some(())
    }

    /// Its length, the rate at which the generator sends bursts, and what ended the search.
    fn longest_burst(&mut self) -> Option<(u64, f64, Limit)> {
        let (line_pps, longest) =
            (self.report.line_pps, LONGEST_BURST.min(self.options.timing.trial));
        let mut upper = self.trial("back-to-back", line_pps, None, longest)?;
        let sent_pps = upper.sent as f64 / upper.seconds;
        let mut lower = if upper.arrivals.received >= upper.sent { upper.sent } else { 0 };
        while upper.sent - lower > ((lower as f64 * self.options.width) as u64).max(1) {
            let middle = (lower.max(1) as f64 * upper.sent as f64).sqrt() as u64;
            let length = middle.clamp(lower + 1, upper.sent - 1);
            let burst = self.trial("back-to-back", line_pps, Some(length), longest)?;
            if burst.lost() == 0 {
                lower = length
            } else {
                upper = burst
            }
            lower = lower.min(upper.sent);
        }
        // Frames that leave with gaps between them are not back to back.
        let limit = match upper.lost() {
            0 => Limit::LineRate,
            lost if sent_pps < line_pps * 0.99 || lost <= upper.own_drops => Limit::Generator,
            _ => Limit::Device,
        };
        Some((lower, sent_pps, limit))
    }

    fn sample(&mut self, test: &str, pps: f64, duration: Duration) -> Option<Sample> {
        self.trial(test, pps, None, duration).map(|trial| Sample::new(&trial, pps, duration))
    }

    fn trial(
        &mut self,
        test: &str,
        pps: f64,
        frames: Option<u64>,
        duration: Duration,
    ) -> Option<Trial> {
        let length = frames.map_or(format!("{duration:?}"), |frames| format!("{frames} frames"));
        let what = format!("size {}: {test} at {} for {length}", self.report.size, pps_text(pps));
        self.progress.stage(self.done, &what);
        let load = Load {
            pps: Some(pps),
            frames,
            duration: Some(duration),
            wait: self.options.timing.wait,
        };
        let trial = self.tester.trial(&mut self.frames, &load);
        // Ctrl-C also cuts the wait for the last frames short, so the trial cannot be trusted.
        if self.tester.is_stopped() {
            return None;
        }
        self.tester.pause(self.options.timing.rest);
        Some(trial)
    }
}
