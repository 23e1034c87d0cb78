//! `[cores]`, `[buffers]`, `[punt]` and `[dpdk]`: how the router uses the machine.

use catenet_dataplane::Simd;
use serde::Deserialize;

use super::{Config, Port, Problem};

pub(crate) const MAX_WORKERS: usize = 128;
const MAX_CPU: usize = 1023;
const BUFFER_COUNTS: std::ops::RangeInclusive<usize> = 256..=1 << 24;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cores {
    pub workers: Option<Vec<usize>>,
    pub slow: Option<usize>,
    pub(crate) idle: Idle,
    /// The name of an instruction set; by default the best that the CPU has.
    simd: Option<String>,
}

impl Cores {
    pub(crate) fn simd(&self) -> Simd {
        self.chosen_simd().unwrap_or_else(Simd::best)
    }

    fn chosen_simd(&self) -> Option<Simd> {
        Simd::available().into_iter().find(|simd| Some(simd.name()) == self.simd.as_deref())
    }
}

/// What a core does while no packet arrives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Idle {
    #[default]
    Sleep,
    Poll,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Buffers {
    /// In each pool. By default, enough for every ring and cache.
    pub(crate) count: Option<usize>,
}

/// Packets a second that the workers together may pass to the slow core, by class.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Punt {
    pub(crate) lacp: u32,
    pub(crate) arp: u32,
    pub(crate) nd: u32,
    pub(crate) routing: u32,
    pub(crate) local: u32,
    pub(crate) host: u32,
    pub(crate) resolve: u32,
    pub(crate) options: u32,
    pub(crate) reassembly: u32,
    pub(crate) pup: u32,
    /// By default, as many as `error`.
    pub(crate) too_big: Option<u32>,
    pub(crate) error: u32,
    pub(crate) redirect: u32,
}

impl Default for Punt {
    fn default() -> Punt {
        Punt {
            lacp: 5000,
            arp: 20_000,
            nd: 20_000,
            routing: 100_000,
            local: 50_000,
            host: 200_000,
            resolve: 20_000,
            options: 50_000,
            reassembly: 100_000,
            pup: 50_000,
            too_big: None,
            error: 20_000,
            redirect: 1000,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Dpdk {
    pub eal: Vec<String>,
}

impl Config {
    /// A CPU that the port names and `[cores]` does not.
    pub(crate) fn stray_worker(&self, port: &Port) -> Option<usize> {
        let workers = self.cores.workers.as_deref().unwrap_or_default();
        port.workers.iter().flatten().copied().find(|cpu| !workers.contains(cpu))
    }
}

pub(super) fn check(config: &Config) -> Result<(), Problem> {
    let Cores { workers, slow, simd, .. } = &config.cores;
    let known: Vec<_> = Simd::available().into_iter().map(Simd::name).collect();
    let runs = simd.is_none() || config.cores.chosen_simd().is_some();
    Problem::unless(runs, "cores.simd", format!("this CPU can run: {}", known.join(", ")))?;
    let no_such_cpu = format!("CPUs are numbered from 0 to {MAX_CPU}");
    Problem::unless(slow.is_none_or(|cpu| cpu <= MAX_CPU), "cores.slow", &no_such_cpu)?;
    if let Some(workers) = workers {
        let message = format!("list from 1 to {MAX_WORKERS} CPUs");
        Problem::unless((1..=MAX_WORKERS).contains(&workers.len()), "cores.workers", message)?;
        for (index, cpu) in workers.iter().enumerate() {
            let key = format!("cores.workers.{index}");
            Problem::unless(*cpu <= MAX_CPU, &key, &no_such_cpu)?;
            Problem::unless(!workers[..index].contains(cpu), &key, "this CPU is listed twice")?;
        }
    }
    for (index, port) in config.ports.iter().enumerate() {
        let Some(named) = &port.workers else { continue };
        let key = format!("port.{index}.workers");
        let message = format!("list from 1 to {MAX_WORKERS} CPUs, one for each receive queue");
        Problem::unless((1..=MAX_WORKERS).contains(&named.len()), &key, message)?;
        let enough = port.queues.is_none_or(|queues| queues >= named.len());
        Problem::unless(enough, &key, "there are more of these than `queues`")?;
        if let Some(cpu) = config.stray_worker(port) {
            let message = format!("no worker runs on CPU {cpu}; list it in `workers` of [cores]");
            return Err(Problem::at(key, message));
        }
    }
    let (fewest, most) = BUFFER_COUNTS.into_inner();
    let in_range = config.buffers.count.is_none_or(|count| BUFFER_COUNTS.contains(&count));
    Problem::unless(in_range, "buffers.count", format!("a pool has {fewest} to {most} buffers"))
}
