//! Timing the stages of a sample of the bursts.

use catenet_dataplane::ticks;

use super::counters::{CoreCounters, STAGES};

/// One burst in this many is timed. It is prime so as not to fall in step with the queues.
const INTERVAL: u32 = 127;

/// In the order of [`STAGES`].
#[derive(Clone, Copy)]
pub(super) enum Stage {
    Receive,
    Validate,
    Lookup,
    Rewrite,
    Exceptions,
    Transmit,
}

pub(super) struct Stopwatch {
    /// Bursts until the next timed one.
    countdown: u32,
    /// How many bursts that one will stand for.
    weight: u32,
    /// What reading the clock costs, which is not the stages' doing.
    overhead: u64,
    /// The timed burst has been received and has not left.
    is_running: bool,
    last: u64,
    /// What it has spent waiting for the burst before it, and for the one after.
    waited: u64,
    laps: [u64; STAGES.len()],
}

impl Stopwatch {
    pub(super) fn new() -> Stopwatch {
        let mut costs: [u64; 33] = std::array::from_fn(|_| {
            let start = ticks::now();
            ticks::now().saturating_sub(start)
        });
        costs.sort_unstable();
        let overhead = costs[costs.len() / 2];
        Stopwatch {
            countdown: 0,
            weight: 1,
            overhead,
            is_running: false,
            last: 0,
            waited: 0,
            laps: [0; STAGES.len()],
        }
    }

    /// Before a receive call. Gives whether its burst, if there is one, is to be timed.
    #[inline]
    pub(super) fn start(&mut self) -> bool {
        let is_due = self.countdown == 0 && !self.is_running;
        if is_due {
            (self.laps, self.waited, self.last) = ([0; STAGES.len()], 0, ticks::now());
        }
        is_due
    }

    /// After a receive call that gave packets.
    #[inline]
    pub(super) fn received(&mut self, timed: bool) {
        self.is_running |= timed;
        self.countdown = self.countdown.saturating_sub(1);
        self.lap(timed, Stage::Receive);
    }

    /// Charges the time since the last lap to `stage`.
    #[inline]
    pub(super) fn lap(&mut self, timed: bool, stage: Stage) {
        if timed {
            self.laps[stage as usize] += self.split();
        }
    }

    /// The time since the last lap went to another burst.
    #[inline]
    pub(super) fn resume(&mut self, timed: bool) {
        if timed {
            self.waited += self.split();
        }
    }

    #[inline]
    fn split(&mut self) -> u64 {
        let before = std::mem::replace(&mut self.last, ticks::now());
        self.last.saturating_sub(before + self.overhead)
    }

    #[inline]
    pub(super) fn finish(&mut self, timed: bool, packets: usize, counters: &CoreCounters) {
        if timed {
            self.record(packets as u64, counters);
        }
    }

    #[cold]
    fn record(&mut self, packets: u64, counters: &CoreCounters) {
        counters.stage_ticks.iter().zip(self.laps).for_each(|(counter, lap)| counter.add(lap));
        let total: u64 = self.laps.iter().sum();
        counters.timed_packets.add(packets);
        counters.busy_ticks.add(total * u64::from(self.weight));
        counters.record_latency(total + self.waited, packets);
        (self.countdown, self.weight, self.is_running) = (INTERVAL - 1, INTERVAL, false);
    }

    /// Has the next burst timed, so that light traffic is sampled too.
    pub(super) fn hurry(&mut self) {
        self.weight -= std::mem::take(&mut self.countdown);
    }
}
