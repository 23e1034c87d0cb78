//! Which CPUs the router takes, and keeping threads on them.

use std::io;
use std::sync::LazyLock;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::StartError;
use crate::Config;

/// The most workers that are started unasked.
const DEFAULT_WORKERS: usize = 4;

/// What the process was started with, before any of it was given to workers.
static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let set = sched_getaffinity(None).unwrap_or_default();
    (0..CpuSet::MAX_CPU).filter(|cpu| set.is_set(*cpu)).collect()
});

#[derive(Clone, Debug)]
pub struct Cpus {
    pub workers: Vec<usize>,
    pub slow: usize,
}

impl Cpus {
    pub(crate) fn of(config: &Config) -> Cpus {
        Cpus::choose(config.cores.workers.as_deref(), config.cores.slow, &ALLOWED)
    }

    pub fn choose(workers: Option<&[usize]>, slow: Option<usize>, allowed: &[usize]) -> Cpus {
        let spare = allowed.iter().find(|cpu| workers.is_none_or(|workers| !workers.contains(cpu)));
        let slow = slow.or(spare.or(allowed.first()).copied()).unwrap_or(0);
        let others = allowed.iter().copied().filter(|cpu| *cpu != slow);
        let mut workers =
            workers.map_or_else(|| others.take(DEFAULT_WORKERS).collect(), <[_]>::to_vec);
        if workers.is_empty() {
            workers.push(slow);
        }
        Cpus { workers, slow }
    }

    /// Moves the calling thread, and so all that it starts, off the workers' CPUs. Isolated CPUs
    /// are in no process's set at first, so each is tried and not merely looked for.
    pub(super) fn reserve(&self) -> Result<Reservation, StartError> {
        let reservation = Reservation(sched_getaffinity(None).ok());
        for &cpu in self.workers.iter().chain([&self.slow]) {
            confine(&[cpu]).map_err(|_| {
                let allowed = ALLOWED.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
                StartError::Input(format!(
                    "this process cannot run on CPU {cpu}; in [cores] choose from {allowed}"
                ))
            })?;
        }
        let spare: Vec<_> =
            ALLOWED.iter().copied().filter(|cpu| !self.workers.contains(cpu)).collect();
        confine(if spare.is_empty() { &ALLOWED } else { &spare }).map_err(StartError::system)?;
        Ok(reservation)
    }
}

/// Gives the thread that drops it the CPUs that the reserving one had.
pub(super) struct Reservation(Option<CpuSet>);

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.map(|set| sched_setaffinity(None, &set)) {
            log::debug!("cannot restore the CPU affinity: {error}");
        }
    }
}

/// Keeps the calling thread on `cpus`.
pub(super) fn confine(cpus: &[usize]) -> io::Result<()> {
    LazyLock::force(&ALLOWED);
    let mut set = CpuSet::new();
    cpus.iter().for_each(|cpu| set.set(*cpu));
    Ok(sched_setaffinity(None, &set)?)
}

/// Pins the calling thread to the CPU that the configuration's first worker would take.
pub fn pin_to_worker(config: &Config) -> io::Result<()> {
    confine(&Cpus::of(config).workers[..1])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slow_core_and_the_workers_avoid_each_other_where_they_can() {
        let choose = |workers, slow, allowed| {
            let Cpus { workers, slow } = Cpus::choose(workers, slow, allowed);
            (workers, slow)
        };
        assert_eq!(choose(None, None, &[2, 3, 4, 5, 6, 7]), (vec![3, 4, 5, 6], 2));
        assert_eq!(choose(Some(&[0]), None, &[0, 1]), (vec![0], 1));
        assert_eq!(choose(None, Some(1), &[0, 1]), (vec![0], 1));
        assert_eq!(choose(None, None, &[5]), (vec![5], 5));
    }
}
