//! The machine under the benchmarks: its CPUs, and a process's memory.

use std::fs;

use catenet_dataplane::Simd;
use catenet_dataplane::buffer::{PageKind, Pool};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::result::Machine;

pub(crate) const MIB: f64 = (1 << 20) as f64;

/// The CPUs that the process may use, in the order in which workers get them. The last one is the
/// slow core's, and a worker's only when there is no other left.
pub(crate) struct Cpus(Vec<usize>);

impl Cpus {
    pub(crate) fn allowed() -> Cpus {
        let set = sched_getaffinity(None).unwrap_or_default();
        let mut cpus: Vec<usize> = (0..CpuSet::MAX_CPU).filter(|cpu| set.is_set(*cpu)).collect();
        let slow = if cpus.is_empty() { 0 } else { cpus.remove(0) };
        cpus.sort_by_key(|cpu| is_second_thread(*cpu));
        cpus.push(slow);
        Cpus(cpus)
    }

    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    /// The first worker's.
    pub(crate) fn worker(&self) -> usize {
        self.0[0]
    }

    pub(crate) fn slow(&self) -> usize {
        self.0[self.0.len() - 1]
    }

    /// The `[cores]` of a configuration.
    pub(crate) fn section(&self, workers: usize) -> String {
        format!("[cores]\nworkers = {:?}\nslow = {}\n", &self.0[..workers], self.slow())
    }
}

/// Whether a CPU shares its core with one of a lower number.
fn is_second_thread(cpu: usize) -> bool {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
    let siblings = fs::read_to_string(path).unwrap_or_default();
    let first = siblings.trim().split([',', '-']).next().and_then(|text| text.parse().ok());
    first.is_some_and(|first: usize| first < cpu)
}

/// Does `work` with this thread pinned to `cpu`. Threads and processes started meanwhile would
/// stay there for good.
pub(crate) fn on_cpu<T>(cpu: usize, work: impl FnOnce() -> T) -> T {
    let Ok(before) = sched_getaffinity(None) else { return work() };
    let mut only = CpuSet::new();
    only.set(cpu);
    if let Err(cause) = sched_setaffinity(None, &only) {
        log::warn!("cannot move to CPU {cpu}, so the figures may be noisy: {cause}");
    }
    let outcome = work();
    // If this fails then so did the first, which has been reported.
    let _ = sched_setaffinity(None, &before);
    outcome
}

pub(crate) fn machine() -> Machine {
    let pages = Pool::new(1, 0, None).map_or(PageKind::Plain, |pool| pool.page_kind());
    let size = match pages {
        PageKind::Huge => "2 MiB hugetlb",
        PageKind::Transparent => "2 MiB transparent",
        PageKind::Plain => "plain",
    };
    Machine::detect(Simd::best().name(), size)
}

pub(crate) fn resident_mib() -> f64 {
    memory_mib("self", "VmRSS:")
}

pub(crate) fn peak_mib(process: u32) -> f64 {
    memory_mib(&process.to_string(), "VmHWM:")
}

/// Linux leaves reserved hugepages out of the resident size, so they are added.
fn memory_mib(process: &str, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let lines = status.lines().filter(|l| l.starts_with(field) || l.starts_with("HugetlbPages:"));
    lines.filter_map(|line| line.split_whitespace().nth(1)?.parse::<f64>().ok()).sum::<f64>()
        / 1024.0
}
