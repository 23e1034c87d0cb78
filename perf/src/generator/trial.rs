//! One trial: frames sent on a fixed schedule, and what comes back.
//!
//! Frame `n` is due `n` intervals after the start and is stamped with that time, however late it
//! leaves. A stall therefore shows in the latency of every frame that it held up.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use catenet_dataplane::buffer::{BURST, Burst};
use hdrhistogram::Histogram;

use super::frames::Frames;
use super::stamp::Stamper;
use super::tally::{Arrivals, Tally};
use super::tester::Tester;

const MILLISECOND: u64 = 1_000_000;
const SECOND: f64 = 1e9;

/// A port that takes nothing for this long ends the trial.
const STUCK: u64 = 2000 * MILLISECOND;
/// How long to go on listening for duplicates once everything has come.
const LINGER: u64 = 5 * MILLISECOND;
/// A frame that has not come in this time is no longer worth spinning for.
const PATIENT_SPIN: u64 = 20 * MILLISECOND;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    /// `None` is as fast as the port takes them.
    pub(crate) pps: Option<f64>,
    pub(crate) frames: Option<u64>,
    /// What has not left by then is unsent.
    pub(crate) duration: Option<Duration>,
    /// The longest wait for the last frames.
    pub(crate) wait: Duration,
}

#[derive(Clone, Debug)]
pub(crate) struct Trial {
    pub(crate) planned: u64,
    pub(crate) sent: u64,
    pub(crate) arrivals: Arrivals,
    /// Frames that our own ports dropped, on either side.
    pub(crate) own_drops: u64,
    /// The furthest that the sender fell behind its schedule.
    pub(crate) lag: Duration,
    /// Frames that left faster than planned, because the sender was catching up.
    pub(crate) bunched: u64,
    /// How long the sending took.
    pub(crate) seconds: f64,
    pub(crate) latency: Histogram<u64>,
    pub(crate) interrupted: bool,
}

impl Trial {
    /// Unsent frames count as lost.
    pub(crate) fn lost(&self) -> u64 {
        self.planned.saturating_sub(self.arrivals.received)
    }

    pub(crate) fn unsent(&self) -> u64 {
        self.planned - self.sent
    }

    pub(crate) fn loss_percent(&self) -> f64 {
        self.lost() as f64 * 100.0 / self.planned.max(1) as f64
    }
}

/// The running totals, for another thread to show.
#[derive(Default)]
pub(super) struct Gauge {
    pub(super) sent: AtomicU64,
    pub(super) received: AtomicU64,
}

/// All times are nanoseconds on the tester's clock.
struct Schedule {
    start: u64,
    /// Zero when unpaced.
    interval: f64,
    total: u64,
    deadline: u64,
}

impl Schedule {
    fn new(load: &Load, start: u64) -> Schedule {
        let seconds = load.duration.map_or(f64::INFINITY, |duration| duration.as_secs_f64());
        let fitting = load.pps.map_or(u64::MAX, |pps| ((pps * seconds).round() as u64).max(1));
        // A hiccup at the very end should cost no more than one in the middle.
        let grace = load.pps.map_or(0.0, |_| (seconds * 0.005).min(0.01));
        Schedule {
            start,
            interval: load.pps.map_or(0.0, |pps| SECOND / pps),
            total: fitting.min(load.frames.unwrap_or(u64::MAX)),
            deadline: start.saturating_add(((seconds + grace) * SECOND) as u64),
        }
    }

    fn is_paced(&self) -> bool {
        self.interval > 0.0
    }

    /// How many frames should have left by `now`.
    fn due(&self, now: u64) -> u64 {
        if !self.is_paced() {
            return self.total;
        }
        (((now - self.start) as f64 / self.interval) as u64).saturating_add(1).min(self.total)
    }

    fn time_of(&self, frame: u64, now: u64) -> u64 {
        if !self.is_paced() {
            return now;
        }
        self.start.saturating_add((frame as f64 * self.interval) as u64)
    }
}

struct Sender<'a> {
    frames: &'a mut Frames,
    schedule: Schedule,
    trial: u16,
    /// Made, but not yet taken by the port.
    pending: Burst,
    sent: u64,
    last_sent_at: u64,
    /// Since when the port has taken nothing of what was due.
    refused_since: Option<u64>,
    lag: u64,
    /// The first frame of the backlog, while that is more than a burst.
    behind_from: Option<u64>,
    bunched: u64,
}

impl Sender<'_> {
    fn send_due(&mut self, tester: &mut Tester, now: u64) {
        let backlog = self.schedule.due(now) - self.sent;
        if backlog == 0 {
            return;
        }
        self.lag = self.lag.max(now.saturating_sub(self.schedule.time_of(self.sent, now)));
        if backlog > BURST as u64 {
            self.behind_from.get_or_insert(self.sent);
        } else if let Some(first) = self.behind_from.take() {
            self.bunched += self.sent + backlog - first;
        }
        let next = self.sent + self.pending.len() as u64;
        let due_at = self.schedule.time_of(next, now).min(now);
        let stamper = Stamper::new(self.trial, next, due_at, self.schedule.interval);
        let count = backlog.min(BURST as u64) as usize - self.pending.len();
        self.frames.fill(count, stamper, &mut self.pending, &mut tester.cache);
        match tester.transmit(&mut self.pending) {
            0 => self.refused_since = self.refused_since.or(Some(now)),
            taken => {
                self.sent += taken as u64;
                (self.last_sent_at, self.refused_since) = (now, None);
            }
        }
    }

    fn is_done(&self, now: u64) -> bool {
        let stuck = self.refused_since.is_some_and(|since| now - since > STUCK);
        self.sent == self.schedule.total || now >= self.schedule.deadline || stuck
    }

    /// Whether a nap would neither delay a frame nor miss the arrival of one.
    fn may_nap(&self, now: u64, awaited: bool) -> bool {
        self.schedule.time_of(self.sent, now) > now + 2 * MILLISECOND
            && (!awaited || now - self.last_sent_at > PATIENT_SPIN)
    }

    /// What should have been sent, once sending has ended at `now`.
    fn planned(&self, now: u64, interrupted: bool) -> u64 {
        let endless = self.schedule.total == u64::MAX;
        match (self.schedule.is_paced(), interrupted || endless) {
            (true, true) => self.schedule.due(now),
            (true, false) => self.schedule.total,
            (false, _) if self.refused_since.is_some() && now < self.schedule.deadline => {
                self.sent + self.pending.len() as u64
            }
            (false, _) => self.sent,
        }
    }
}

impl Tester {
    pub(crate) fn trial(&mut self, frames: &mut Frames, load: &Load) -> Trial {
        frames.rewind();
        let trial = self.next_trial();
        let (mut tally, drops) = (Tally::new(Some(trial)), self.own_drops());
        let start = self.clock.now();
        let mut sender = Sender {
            frames,
            schedule: Schedule::new(load, start),
            trial,
            pending: Burst::default(),
            sent: 0,
            last_sent_at: start,
            refused_since: None,
            lag: 0,
            behind_from: None,
            bunched: 0,
        };
        let (end, interrupted) = self.send(&mut sender, &mut tally);
        self.await_rest(sender.sent, load.wait, &mut tally);
        Trial {
            planned: sender.planned(end, interrupted),
            sent: sender.sent,
            arrivals: tally.arrivals,
            own_drops: self.own_drops().saturating_sub(drops),
            lag: Duration::from_nanos(sender.lag),
            bunched: sender.bunched,
            // The last frame has its interval too.
            seconds: ((end - start) as f64 + sender.schedule.interval).max(1.0) / SECOND,
            latency: tally.latency(),
            interrupted,
        }
    }

    /// Gives the time of the end, and whether the user caused it.
    fn send(&mut self, sender: &mut Sender, tally: &mut Tally) -> (u64, bool) {
        loop {
            let now = self.clock.now();
            sender.send_due(self, now);
            self.receive(tally, now);
            self.gauge.sent.store(sender.sent, Ordering::Relaxed);
            if sender.is_done(now) {
                return (now, false);
            }
            if self.is_stopped() {
                return (now, true);
            }
            if sender.may_nap(now, self.awaits(sender.sent, tally)) {
                self.clock.nap();
            }
        }
    }

    fn awaits(&self, sent: u64, tally: &Tally) -> bool {
        self.receives() && tally.arrivals.received < sent
    }

    fn await_rest(&mut self, sent: u64, wait: Duration, tally: &mut Tally) {
        let mut now = self.clock.now();
        let (mut end, mut last_heard) = (now.saturating_add(nanos(wait)), now);
        while now < end {
            if self.receive(tally, now) {
                last_heard = now;
            } else if now - last_heard > PATIENT_SPIN {
                self.clock.nap();
            }
            if !self.awaits(sent, tally) {
                end = end.min(now + LINGER);
            } else if self.is_stopped() {
                end = end.min(now + 100 * MILLISECOND);
            }
            now = self.clock.now();
        }
        self.receive(tally, now);
    }

    /// Counts the frames of a generator that runs elsewhere, until `frames` have come or
    /// `duration` is over. Its numbers tell how many it sent.
    pub(super) fn listen(&mut self, frames: Option<u64>, duration: Option<Duration>) -> Trial {
        let (mut tally, drops) = (Tally::new(None), self.own_drops());
        let mut now = self.clock.now();
        let (end, mut heard) = (now.saturating_add(duration.map_or(u64::MAX, nanos)), None);
        while now < end && tally.implied() < frames.unwrap_or(u64::MAX) && !self.is_stopped() {
            let before = tally.arrivals.received;
            self.receive(&mut tally, now);
            if tally.arrivals.received > before {
                heard = Some((heard.map_or(now, |(first, _)| first), now));
            }
            now = self.clock.now();
        }
        Trial {
            planned: tally.implied(),
            sent: tally.implied(),
            arrivals: tally.arrivals,
            own_drops: self.own_drops().saturating_sub(drops),
            lag: Duration::ZERO,
            bunched: 0,
            seconds: heard.map_or(0, |(first, last)| last - first) as f64 / SECOND,
            // The sender's clock is not ours.
            latency: Tally::new(None).latency(),
            interrupted: self.is_stopped(),
        }
    }

    /// Stays idle but for answering ARP.
    pub(crate) fn pause(&mut self, duration: Duration) {
        let mut tally = Tally::new(None);
        let mut now = self.clock.now();
        let end = now.saturating_add(nanos(duration));
        while now < end && !self.is_stopped() {
            if !self.receive(&mut tally, now) {
                self.clock.nap();
            }
            now = self.clock.now();
        }
    }
}

fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}
