//! A paced traffic generator and receiver, on ports of any driver.

mod capture;
mod flows;
mod frames;
mod neighbor;
mod open;
mod report;
mod sequence;
mod sizes;
mod stamp;
mod synthetic;
mod tally;
mod tester;
mod traffic;
mod trial;

#[cfg(test)]
pub(crate) mod simulated;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use catenet_dataplane::input::units::Rate;

pub use flows::{Addresses, Ports};
pub(crate) use frames::Frames;
pub use open::{Connection, NamedPorts, Via};
pub use report::Report;
pub(crate) use report::pps_text;
pub use sizes::Sizes;
pub use synthetic::Synthetic;
pub(crate) use tester::Tester;
pub use traffic::FlowRanges;
pub(crate) use traffic::frames_a_second;
pub(crate) use trial::{Load, Trial};

use crate::progress::Progress;

pub(crate) const NOTHING_CAME_BACK: &str = "no test frame came back; check the links and the \
    device's routes, and if it is a router name it with --via or a [[route]]";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The flags, the configuration or a file are wrong.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Run(String),
}

impl Error {
    pub(crate) fn input(cause: impl Display) -> Error {
        Error::Input(cause.to_string())
    }

    pub(crate) fn run(cause: impl Display) -> Error {
        Error::Run(cause.to_string())
    }
}

pub enum Traffic {
    Udp(Sizes, FlowRanges),
    /// The IPv4 packets of this file, on a loop.
    Capture(PathBuf),
}

/// A run ends at `count` or `duration`, whichever comes first, or when it is stopped.
pub struct GenOptions {
    pub traffic: Traffic,
    /// `None` is as fast as the port takes them.
    pub rate: Option<Rate>,
    pub count: Option<u64>,
    pub duration: Option<Duration>,
    /// The longest wait for the last frames.
    pub wait: Duration,
    /// Get a frame through before the count begins.
    pub probe: bool,
}

/// Sends, receives or both. Once `stop` is set it reports what it has.
pub fn run(
    connection: &Connection,
    options: &GenOptions,
    stop: Arc<AtomicBool>,
) -> Result<Report, Error> {
    if let Some(rate) = options.rate {
        frames_a_second(rate, 64.0)?;
    }
    let mut tester = connection.open(stop)?;
    let gauge = tester.gauge.clone();
    let (running, ended) = mpsc::channel::<()>();
    // Drawing takes long enough to make frames late, so another thread does it.
    std::thread::scope(|scope| {
        scope.spawn(move || show_progress(&gauge, options, &ended));
        let _running = running;
        connection.take_core();
        if connection.sends() {
            return generate(&mut tester, options);
        }
        log::info!("listening");
        Ok(Report::new(&tester.listen(options.count, options.duration), None, true))
    })
}

fn generate(tester: &mut Tester, options: &GenOptions) -> Result<Report, Error> {
    let mut frames = match &options.traffic {
        Traffic::Udp(sizes, flows) => tester.udp_frames(sizes, flows)?,
        Traffic::Capture(path) => tester.captured_frames(path)?,
    };
    let frame_bytes = frames.mean_bytes();
    let pps = options.rate.map(|rate| frames_a_second(rate, frame_bytes)).transpose()?;
    let probes = if options.probe && tester.receives() { tester.probe(&mut frames).0 } else { 0 };
    log::info!("sending at {}", pps.map_or("full speed".to_owned(), pps_text));
    let load = Load { pps, frames: options.count, duration: options.duration, wait: options.wait };
    let trial = tester.trial(&mut frames, &load);
    Ok(Report::new(&trial, Some(report::Sent { frame_bytes, probes }), tester.receives()))
}

fn show_progress(gauge: &trial::Gauge, options: &GenOptions, ended: &mpsc::Receiver<()>) {
    const STEPS: usize = 1000;
    const TICK: Duration = Duration::from_millis(250);
    const TICKS_A_LOG_LINE: usize = 20;
    let (progress, start) = (Progress::new(STEPS), Instant::now());
    let ticks =
        (1..).take_while(|_| ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout));
    for tick in ticks {
        let [sent, received] = [&gauge.sent, &gauge.received].map(|n| n.load(Ordering::Relaxed));
        let by_count = options.count.map_or(0.0, |count| sent.max(received) as f64 / count as f64);
        let by_time = options.duration.map_or(0.0, |all| start.elapsed().div_duration_f64(all));
        let done = (by_count.max(by_time).min(1.0) * STEPS as f64) as usize;
        let show = if tick % TICKS_A_LOG_LINE == 0 { Progress::stage } else { Progress::update };
        show(&progress, done, &format!("sent {sent}, received {received}"));
    }
}
