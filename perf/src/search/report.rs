//! What `catenet search` prints.

use std::fmt;

use catenet_dataplane::TextTable;
use serde::Serialize;

use super::sample::{Limit, Sample};
use super::throughput::RateSearch;
use super::{SearchOptions, Timing};
use crate::generator::{Sizes, pps_text};
use crate::result::{Latency, WIRE_OVERHEAD};

#[derive(Debug, Serialize)]
pub struct Report {
    pub complete: bool,
    line_rate: String,
    trial_seconds: f64,
    /// The trials were as long and as many as RFC 2544 asks.
    strict: bool,
    /// Some figure is the generator's, and the device may do better.
    pub(super) generator_limited: bool,
    pub(super) sizes: Vec<SizeReport>,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct SizeReport {
    pub(super) size: String,
    frame_bytes: f64,
    pub(super) line_pps: f64,
    pub(super) zero_loss: Option<Throughput>,
    pub(super) partial_loss: Option<Throughput>,
    pub(super) latency: Option<LatencyAt>,
    pub(super) frame_loss: Vec<Sample>,
    pub(super) back_to_back: Option<BackToBack>,
    /// Those of the throughput search, in order.
    pub(super) trials: Vec<Sample>,
}

#[derive(Debug, Serialize)]
pub(super) struct Throughput {
    allowed_loss_percent: f64,
    /// The highest rate that met the goal.
    pub(super) pps: Option<f64>,
    /// The lowest that did not.
    failed_pps: Option<f64>,
    /// `None` if the search was interrupted before it had settled.
    pub(super) limit: Option<Limit>,
}

#[derive(Debug, Serialize)]
pub(super) struct LatencyAt {
    pub(super) trials: usize,
    pub(super) lost: u64,
    #[serde(flatten)]
    pub(super) nanos: Latency,
}

#[derive(Debug, Serialize)]
pub(super) struct BackToBack {
    /// The mean over the repeats.
    pub(super) frames: f64,
    pub(super) deviation: f64,
    pub(super) repeats: usize,
    pub(super) sent_pps: f64,
    pub(super) limit: Limit,
}

impl Throughput {
    pub(super) fn of(search: &RateSearch, loss_ratio: f64) -> Throughput {
        Throughput {
            allowed_loss_percent: loss_ratio * 100.0,
            pps: search.best(loss_ratio).map(|sample| sample.offered_pps),
            failed_pps: search.upper(loss_ratio).map(|sample| sample.offered_pps),
            limit: search.limit(loss_ratio),
        }
    }
}

impl SizeReport {
    pub(super) fn new(sizes: &Sizes, frame_bytes: f64, line_pps: f64) -> SizeReport {
        SizeReport { size: sizes.to_string(), frame_bytes, line_pps, ..SizeReport::default() }
    }

    fn goals(&self) -> impl Iterator<Item = &Throughput> {
        self.zero_loss.iter().chain(&self.partial_loss)
    }

    fn limits(&self) -> impl Iterator<Item = Limit> {
        let lossy = self.frame_loss.iter().filter(|sample| sample.unsent + sample.port_drops > 0);
        let rates = self.goals().filter_map(|goal| goal.limit);
        rates
            .chain(self.back_to_back.iter().map(|it| it.limit))
            .chain(lossy.map(|_| Limit::Generator))
    }

    fn share(&self, pps: f64) -> String {
        format!("{:.1}%", pps * 100.0 / self.line_pps)
    }
}

impl Report {
    pub(super) fn new(options: &SearchOptions, sizes: Vec<SizeReport>, complete: bool) -> Report {
        let generator_limited = sizes.iter().flat_map(SizeReport::limits).any(Limit::is_ours);
        Report {
            complete,
            line_rate: options.line_rate.to_string(),
            trial_seconds: options.timing.trial.as_secs_f64(),
            strict: options.timing == Timing::RFC_2544,
            generator_limited,
            sizes,
        }
    }

    fn throughput(&self) -> TextTable {
        let headings =
            ["throughput", "loss allowed", "rate", "Gbit/s", "line rate", "of it", "limit"];
        let mut table = TextTable::of_figures(headings);
        for size in &self.sizes {
            for goal in size.goals() {
                let pps = goal.pps.unwrap_or(0.0);
                table.add([
                    size.size.clone(),
                    format!("{}%", goal.allowed_loss_percent as f32),
                    goal.pps.map_or("none".to_owned(), pps_text),
                    format!("{:.3}", pps * (size.frame_bytes + WIRE_OVERHEAD) * 8.0 / 1e9),
                    pps_text(size.line_pps),
                    size.share(pps),
                    goal.limit.map_or("unfinished", Limit::words).to_owned(),
                ]);
            }
        }
        table
    }

    fn latency(&self) -> TextTable {
        let headings = ["latency", "at", "mean"].into_iter().chain(Latency::HEADINGS);
        let mut table = TextTable::of_figures(headings.chain(["lost"]));
        for size in &self.sizes {
            if let Some(LatencyAt { nanos, lost, .. }) = &size.latency {
                let rate = pps_text(nanos.offered_mpps * 1e6);
                let start = [size.size.clone(), rate, Latency::cell(nanos.mean_ns)];
                table.add(start.into_iter().chain(nanos.cells()).chain([lost.to_string()]));
            }
        }
        table
    }

    fn frame_loss(&self) -> TextTable {
        let mut table = TextTable::of_figures([
            "frame loss",
            "of line rate",
            "offered",
            "lost",
            "in the generator",
        ]);
        for size in &self.sizes {
            for sample in &size.frame_loss {
                let ours = (sample.unsent + sample.port_drops) as f64 / sample.planned as f64;
                table.add([
                    size.size.clone(),
                    size.share(sample.offered_pps),
                    pps_text(sample.offered_pps),
                    format!("{:.3}%", sample.loss_percent),
                    format!("{:.3}%", ours * 100.0),
                ]);
            }
        }
        table
    }

    fn back_to_back(&self) -> TextTable {
        let mut table =
            TextTable::of_figures(["back-to-back", "frames", "deviation", "sent at", "limit"]);
        for size in &self.sizes {
            if let Some(BackToBack { frames, deviation, sent_pps, limit, .. }) = &size.back_to_back
            {
                let [frames, deviation] = [frames, deviation].map(|count| format!("{count:.0}"));
                table.add([&size.size, &frames, &deviation, &pps_text(*sent_pps), limit.words()]);
            }
        }
        table
    }

    fn notes(&self) -> impl Iterator<Item = &'static str> {
        let timed = self.sizes.iter().any(|size| size.latency.is_some());
        let notes = [
            (
                timed,
                "Latency runs from a frame's planned send time until it is received, in software.",
            ),
            (
                self.generator_limited,
                "The generator was the limit of some figures; the device may do better.",
            ),
            (
                !self.strict,
                "The trials were shorter or fewer than RFC 2544 asks; --strict follows it.",
            ),
            (!self.complete, "The search was interrupted; these are its results so far."),
        ];
        notes.into_iter().filter_map(|(applies, note)| applies.then_some(note))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report { line_rate, trial_seconds, .. } = self;
        writeln!(
            out,
            "UDP over IPv4, one way, on a line of {line_rate}; trials of {trial_seconds} s\n"
        )?;
        let tables = [self.throughput(), self.latency(), self.frame_loss(), self.back_to_back()];
        for table in tables.iter().filter(|table| !table.is_empty()) {
            writeln!(out, "{table}")?;
        }
        self.notes().try_for_each(|note| writeln!(out, "{note}"))
    }
}
