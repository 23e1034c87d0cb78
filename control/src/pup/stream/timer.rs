//! How long to wait for an answer before sending again.

use std::time::Duration;

const INITIAL: Duration = Duration::from_secs(1);
const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(4);

/// Twice the smoothed round trip, doubled again for each timeout in a row.
pub(super) struct Patience {
    round_trip: Option<Duration>,
    doublings: u32,
    longest: Duration,
}

impl Patience {
    /// Several tries always fit into the connection's `timeout`.
    pub(super) fn new(timeout: Duration) -> Patience {
        Patience { round_trip: None, doublings: 0, longest: (timeout / 5).clamp(SHORTEST, LONGEST) }
    }

    /// How long an idle connection waits before it asks whether the other end is still there.
    pub(super) fn idle_span(&self) -> Duration {
        2 * self.longest
    }

    pub(super) fn span(&self) -> Duration {
        let base = self.round_trip.map_or(INITIAL, |round_trip| SHORTEST.max(2 * round_trip));
        self.longest.min(base * (1 << self.doublings))
    }

    pub(super) fn measured(&mut self, sample: Duration) {
        self.round_trip = Some(self.round_trip.map_or(sample, |known| (7 * known + sample) / 8));
    }

    pub(super) fn timed_out(&mut self) {
        self.doublings += u32::from(self.span() < self.longest);
    }

    /// Until a round trip has been measured the longer wait stays, or a slow path never gives one.
    pub(super) fn progressed(&mut self) {
        if self.round_trip.is_some() {
            self.doublings = 0;
        }
    }
}
