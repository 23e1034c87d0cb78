//! The clock value that protocols are handed instead of reading a clock.

use std::ops::{Add, AddAssign, Sub};
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

/// Nanoseconds since the Unix epoch, on a clock that never steps back. Arithmetic saturates,
/// because a capture may hold any timestamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    pub const ZERO: Time = Time(0);
    pub const NEVER: Time = Time(u64::MAX);

    pub const fn from_nanos(nanos: u64) -> Time {
        Time(nanos)
    }

    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The wall clock at the first call, advanced by the monotonic clock.
    pub fn now() -> Time {
        static ORIGIN: LazyLock<(Time, Instant)> = LazyLock::new(|| {
            let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            (Time::ZERO + wall, Instant::now())
        });
        ORIGIN.0 + ORIGIN.1.elapsed()
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        Time(self.0.saturating_add(span.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

impl AddAssign<Duration> for Time {
    fn add_assign(&mut self, span: Duration) {
        *self = *self + span;
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
