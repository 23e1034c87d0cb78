//! Keeping threads on their CPUs.

use std::collections::BTreeSet;
use std::io;
use std::sync::LazyLock;

use core_affinity::CoreId;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::StartError;
use super::placement::{Cpus, rank_cpus};
use super::topology::Topology;
use crate::Config;

/// The CPUs that the process was started with, before any was given to workers: the lowest
/// first, then one thread of each core before any second thread.
pub fn allowed_cpus() -> &'static [usize] {
    static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(|| {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        rank_cpus(cores.iter().map(|core| core.id), &Topology::of_this_machine())
    });
    &ALLOWED
}

impl Cpus {
    /// Moves the calling thread, and so all that it starts, off the workers' CPUs. Isolated CPUs
    /// are in no process's set at first, so each is tried and not merely looked for.
    pub(super) fn reserve(&self) -> Result<Reservation, StartError> {
        let (allowed, reservation) = (allowed_cpus(), Reservation::of_this_thread());
        for &cpu in self.workers.iter().chain([&self.slow]) {
            pin(cpu).map_err(|_| {
                let allowed = BTreeSet::from_iter(allowed).into_iter().map(usize::to_string);
                let allowed = allowed.collect::<Vec<_>>().join(", ");
                StartError::Input(format!(
                    "this process cannot run on CPU {cpu}; in [cores] choose from {allowed}"
                ))
            })?;
        }
        let spare: Vec<_> =
            allowed.iter().copied().filter(|cpu| !self.workers.contains(cpu)).collect();
        confine(if spare.is_empty() { allowed } else { &spare }).map_err(StartError::system)?;
        Ok(reservation)
    }
}

/// Gives the thread that drops it the CPUs that the reserving one had.
pub(super) struct Reservation(Option<CpuSet>);

impl Reservation {
    fn of_this_thread() -> Reservation {
        Reservation(sched_getaffinity(None).ok())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.map(|set| sched_setaffinity(None, &set)) {
            log::debug!("cannot restore the CPU affinity: {error}");
        }
    }
}

/// Keeps the calling thread on one CPU.
pub(super) fn pin(cpu: usize) -> io::Result<()> {
    // They must be read before any thread narrows its own set.
    allowed_cpus();
    let pinned = core_affinity::set_for_current(CoreId { id: cpu });
    if pinned { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Keeps the calling thread on a set of CPUs, which core_affinity cannot do.
fn confine(cpus: &[usize]) -> io::Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().for_each(|cpu| set.set(*cpu));
    Ok(sched_setaffinity(None, &set)?)
}

/// Does `work` with this thread pinned to `cpu`. Threads and processes started meanwhile would
/// stay there for good.
pub fn on_cpu<T>(cpu: usize, work: impl FnOnce() -> T) -> T {
    let _restore = Reservation::of_this_thread();
    if let Err(error) = pin(cpu) {
        log::warn!("cannot move to CPU {cpu}, so the figures may be noisy: {error}");
    }
    work()
}

/// Pins the calling thread to the CPU that the configuration's first worker would take.
pub fn pin_to_worker(config: &Config) -> io::Result<()> {
    pin(Cpus::of(config).workers[0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_is_pinned_for_the_work_and_then_gets_its_cpus_back() {
        let (before, cpu) = (core_affinity::get_core_ids(), *allowed_cpus().last().unwrap());
        assert_eq!(on_cpu(cpu, core_affinity::get_core_ids), Some(vec![CoreId { id: cpu }]));
        assert_eq!(core_affinity::get_core_ids(), before);
    }
}
