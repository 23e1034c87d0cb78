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
    last: u64,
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
        Stopwatch { countdown: 0, weight: 1, overhead, last: 0, laps: [0; STAGES.len()] }
    }

    #[inline]
    fn is_running(&self) -> bool {
        self.countdown == 0
    }

    #[inline]
    pub(super) fn start(&mut self) {
        if self.is_running() {
            (self.laps, self.last) = ([0; STAGES.len()], ticks::now());
        }
    }

    /// Charges the time since the last lap to `stage`.
    #[inline]
    pub(super) fn lap(&mut self, stage: Stage) {
        if self.is_running() {
            let now = ticks::now();
            self.laps[stage as usize] += now.saturating_sub(self.last + self.overhead);
            self.last = now;
        }
    }

    #[inline]
    pub(super) fn finish(&mut self, packets: usize, counters: &CoreCounters) {
        match self.countdown {
            0 => self.record(packets as u64, counters),
            _ => self.countdown -= 1,
        }
    }

    #[cold]
    fn record(&mut self, packets: u64, counters: &CoreCounters) {
        counters.stage_ticks.iter().zip(self.laps).for_each(|(counter, lap)| counter.add(lap));
        let total = self.laps.iter().sum();
        counters.timed_packets.add(packets);
        counters.busy_ticks.add(total * u64::from(self.weight));
        counters.record_latency(total, packets);
        (self.countdown, self.weight) = (INTERVAL - 1, INTERVAL);
    }

    /// Has the next burst timed, so that light traffic is sampled too.
    pub(super) fn hurry(&mut self) {
        self.weight -= std::mem::take(&mut self.countdown);
    }
}
