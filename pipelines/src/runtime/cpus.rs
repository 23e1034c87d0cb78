//! Which CPUs the router takes, and keeping threads on them.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::LazyLock;
use std::{fs, io};

use core_affinity::CoreId;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::StartError;
use crate::Config;

/// The most workers that are started unasked.
const DEFAULT_WORKERS: usize = 4;

/// The CPUs that the process was started with, before any was given to workers, by [`rank_cpus`].
pub fn allowed_cpus() -> &'static [usize] {
    static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(|| {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        rank_cpus(cores.iter().map(|core| core.id), Path::new("/sys/devices/system/cpu"))
    });
    &ALLOWED
}

/// Puts ascending CPUs in the order in which they are taken: the lowest for the slow core, then
/// one thread of each core before any second thread. `sysfs` holds Linux's `cpuN` folders.
pub fn rank_cpus(cpus: impl IntoIterator<Item = usize>, sysfs: &Path) -> Vec<usize> {
    let is_second_thread = |cpu: &usize| {
        let path = sysfs.join(format!("cpu{cpu}/topology/thread_siblings_list"));
        let siblings = fs::read_to_string(path).unwrap_or_default();
        let first = siblings.trim().split([',', '-']).next().and_then(|text| text.parse().ok());
        first.is_some_and(|first: usize| first < *cpu)
    };
    let mut cpus = Vec::from_iter(cpus);
    if let Some((_, others)) = cpus.split_first_mut() {
        others.sort_by_cached_key(is_second_thread);
    }
    cpus
}

#[derive(Clone, Debug)]
pub struct Cpus {
    pub workers: Vec<usize>,
    pub slow: usize,
}

impl Cpus {
    pub(crate) fn of(config: &Config) -> Cpus {
        Cpus::choose(config.cores.workers.as_deref(), config.cores.slow, allowed_cpus())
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
    fn whole_cores_are_taken_before_second_threads() {
        let sysfs = tempfile::tempdir().unwrap();
        for (cpu, siblings) in ["0-1", "0-1", "2,3", "2,3", "4-5", "4-5"].iter().enumerate() {
            let topology = sysfs.path().join(format!("cpu{cpu}/topology"));
            fs::create_dir_all(&topology).unwrap();
            fs::write(topology.join("thread_siblings_list"), siblings).unwrap();
        }
        assert_eq!(rank_cpus(0..7, sysfs.path()), [0, 2, 4, 6, 1, 3, 5]);
    }

    #[test]
    fn a_thread_is_pinned_for_the_work_and_then_gets_its_cpus_back() {
        let (before, cpu) = (core_affinity::get_core_ids(), *allowed_cpus().last().unwrap());
        assert_eq!(on_cpu(cpu, core_affinity::get_core_ids), Some(vec![CoreId { id: cpu }]));
        assert_eq!(core_affinity::get_core_ids(), before);
    }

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
