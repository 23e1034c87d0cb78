//! Whether what was measured had its CPU to itself.

use std::fs;
use std::ops::AddAssign;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// Interrupts take some percent, and Linux brings a running thread's time up to date only each tick.
const LEAST_SHARE: f64 = 0.85;

/// The seconds that busy threads ran for, and those that they would have with a CPU each.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CpuShare {
    pub(crate) got: f64,
    pub(crate) wanted: f64,
}

impl AddAssign for CpuShare {
    fn add_assign(&mut self, other: CpuShare) {
        (self.got, self.wanted) = (self.got + other.got, self.wanted + other.wanted);
    }
}

impl CpuShare {
    /// Of this thread, during `work`.
    pub(crate) fn during<T>(work: impl FnOnce() -> T) -> (T, CpuShare) {
        let ran = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
        let (before, start) = (ran(), Instant::now());
        let outcome = work();
        let (got, wanted) = ((ran() - before).as_secs_f64(), start.elapsed().as_secs_f64());
        (outcome, CpuShare { got, wanted })
    }

    /// `None` if nothing was timed.
    pub(crate) fn share(self) -> Option<f64> {
        (self.wanted > 0.0).then(|| (self.got / self.wanted).min(1.0))
    }

    /// Warns, and gives the percentage that `what` got, if that spoils its figures.
    pub(crate) fn warn_if_shared(self, what: &str) -> Option<f64> {
        let percent = (self.share().filter(|share| *share < LEAST_SHARE)? * 100.0).round();
        log::warn!(
            "the CPU was shared: {what} ran for only {percent}% of the time, so its rate is too low \
             and its cycles too high; stop other work, or choose idle CPUs with taskset"
        );
        Some(percent)
    }
}

/// The scheduler's accounts of this process's workers.
pub(super) struct WorkerClocks(Vec<PathBuf>);

impl WorkerClocks {
    pub(super) fn find() -> WorkerClocks {
        let threads = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        let workers = threads.map(|thread| thread.path()).filter(|thread| {
            fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.starts_with("worker"))
        });
        WorkerClocks(workers.map(|thread| thread.join("schedstat")).collect())
    }

    /// How long they have run, if the kernel keeps count.
    pub(super) fn seconds(&self) -> Option<f64> {
        let nanos = |path| fs::read_to_string(path).ok()?.split(' ').next()?.parse::<f64>().ok();
        self.0.iter().map(nanos).sum::<Option<f64>>().filter(|sum| *sum > 0.0).map(|sum| sum / 1e9)
    }
}
