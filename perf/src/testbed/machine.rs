//! The machine under the benchmarks: its CPUs, and a process's memory.

use std::fs;

use catenet_dataplane::Simd;
use catenet_dataplane::buffer::{PageKind, Pool};
use catenet_pipelines::runtime::allowed_cpus;

use crate::result::Machine;

pub(crate) const MIB: f64 = (1 << 20) as f64;

/// The CPUs that the process may use, in the order in which workers get them. The last one is the
/// slow core's, and a worker's only when there is no other left.
pub(crate) struct CpuOrder {
    cpus: Vec<usize>,
    /// What the workers run on them.
    simd: Simd,
}

impl CpuOrder {
    pub(crate) fn allowed() -> CpuOrder {
        let (slow, others) = allowed_cpus().split_first().unwrap_or((&0, &[]));
        CpuOrder { cpus: [others, &[*slow]].concat(), simd: Simd::best() }
    }

    pub(crate) fn with_simd(self, simd: Simd) -> CpuOrder {
        CpuOrder { simd, ..self }
    }

    pub(crate) fn simd(&self) -> Simd {
        self.simd
    }

    pub(crate) fn count(&self) -> usize {
        self.cpus.len()
    }

    /// The first worker's.
    pub(crate) fn worker(&self) -> usize {
        self.cpus[0]
    }

    pub(crate) fn slow(&self) -> usize {
        self.cpus[self.cpus.len() - 1]
    }

    /// The `[cores]` of a configuration.
    pub(crate) fn section(&self, workers: usize) -> String {
        let (workers, slow, simd) = (&self.cpus[..workers], self.slow(), self.simd);
        format!("[cores]\nworkers = {workers:?}\nslow = {slow}\nsimd = '{simd}'\n")
    }
}

pub(crate) fn machine(simd: Simd) -> Machine {
    let pages = Pool::new(1, 0, None).map_or(PageKind::Plain, |pool| pool.page_kind());
    let size = match pages {
        PageKind::Huge => "2 MiB hugetlb",
        PageKind::Transparent => "2 MiB transparent",
        PageKind::Plain => "plain",
    };
    Machine::detect(simd.name(), size)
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
