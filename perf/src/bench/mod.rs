//! `catenet bench`: named scenarios through the whole pipeline, and each microbenchmark alone.

mod catalog;
mod drivers;
mod fib;
mod fib6;
mod material;
mod microbenchmarks;
mod peering;
mod pipeline;
mod routes;
mod sampling;
mod stages;
mod watch;

use std::cell::{Cell, OnceCell};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use catenet_dataplane::input::{InputError, quoted};

pub use catalog::{Listing, list};
pub use material::Inputs;
pub(crate) use material::{Families, Material};
pub(crate) use pipeline::{LATENCY_LOAD, UPDATES_A_SECOND};
pub use sampling::Length;

use crate::competitors::Toolchain;
use crate::progress::Progress;
use crate::result::{Figure, Microbenchmark, Run, Scenario};
use crate::testbed::{CpuShare, USUAL_SEED, machine};
use catalog::Benchmark;
use material::{USUAL_NEXT_HOPS, most_workers};

#[derive(Debug, thiserror::Error)]
pub enum BenchError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
}

pub struct BenchOptions {
    pub inputs: Inputs,
    pub length: Length,
    /// The names of the benchmarks to run; all of them if empty.
    pub only: Vec<String>,
    /// Also measure the other programs that this machine has.
    pub competitors: bool,
    /// Pass the turn before each sample, to the process that this one is compared with.
    pub take_turns: bool,
}

/// A run's results, and what kept it from having more.
pub struct Findings {
    pub run: Run,
    pub failures: Vec<String>,
}

/// Why a benchmark has no result.
enum Halt {
    /// The machine or the build lacks something.
    Unavailable(String),
    Failed(String),
}

impl From<String> for Halt {
    fn from(cause: String) -> Halt {
        Halt::Failed(cause)
    }
}

enum Measured {
    Scenario(Scenario),
    Microbenchmark(Microbenchmark),
}

/// What the benchmarks of one run share.
struct Bench<'a> {
    options: &'a BenchOptions,
    material: Material,
    stop: &'a AtomicBool,
    cpu_name: String,
    /// Of the benchmark under way.
    cpu_share: Cell<CpuShare>,
    toolchain: OnceCell<Result<Toolchain<'a>, String>>,
}

impl Bench<'_> {
    fn note(&self, mut share: CpuShare) {
        share += self.cpu_share.get();
        self.cpu_share.set(share);
    }

    fn toolchain(&self) -> Result<&Toolchain<'_>, String> {
        let found = self.toolchain.get_or_init(|| Toolchain::find(&self.cpu_name, self.stop));
        found.as_ref().map_err(String::clone)
    }

    /// Starts a competitor if competitors are wanted. Without it the benchmark goes on alone.
    fn competitor<T>(&self, name: &str, start: impl FnOnce() -> Result<T, String>) -> Option<T> {
        let started = self.options.competitors.then(start)?;
        started.inspect_err(|cause| log::warn!("not measuring {name}: {cause}")).ok()
    }
}

/// Measures what `options` names. Once `stop` is set it gives the benchmarks that it has finished.
pub fn run(options: &BenchOptions, stop: &AtomicBool) -> Result<Findings, BenchError> {
    let chosen = choose(options)?;
    let material = Material::read(&options.inputs)?;
    if cfg!(debug_assertions) {
        log::warn!("this is a debug build, and many times slower than one made with --release");
    }
    let mut findings = Findings {
        run: Run::begin(machine::machine(material.cpus.simd()), settings(options, &material)),
        failures: vec![],
    };
    let cpu_name = findings.run.machine.cpu.clone();
    let bench = Bench {
        options,
        material,
        stop,
        cpu_name,
        cpu_share: Cell::default(),
        toolchain: OnceCell::new(),
    };
    let progress = Progress::new(chosen.len());
    for (done, benchmark) in chosen.iter().enumerate() {
        let name = &benchmark.name;
        progress.stage(done, &format!("{name}: {}", benchmark.description));
        let (measured, cpu) = (benchmark.measure(&bench), bench.cpu_share.take());
        let shared = || cpu.warn_if_shared(name).map(|got| figure("share of its CPU", got, "%"));
        match measured {
            Ok(Measured::Scenario(mut scenario)) => {
                scenario.figures.extend(shared());
                findings.run.scenarios.push(scenario);
            }
            Ok(Measured::Microbenchmark(mut microbenchmark)) => {
                microbenchmark.figures.extend(shared());
                findings.run.microbenchmarks.push(microbenchmark);
            }
            // Ctrl-C ends the competitors too, so their failure means nothing.
            Err(_) if stop.load(Relaxed) => return Ok(findings),
            Err(Halt::Unavailable(cause)) if options.only.is_empty() => {
                log::warn!("not measuring {name}: {cause}");
            }
            Err(Halt::Unavailable(cause) | Halt::Failed(cause)) => {
                findings.failures.push(format!("{name}: {cause}"));
            }
        }
    }
    findings.run.complete = true;
    Ok(findings)
}

fn choose(options: &BenchOptions) -> Result<Vec<Benchmark>, BenchError> {
    let mut all = catalog::all(&options.inputs)?;
    if let Some(unknown) = options.only.iter().find(|name| !all.iter().any(|b| b.name == **name)) {
        let names: Vec<&str> = all.iter().map(|benchmark| benchmark.name.as_str()).collect();
        let (unknown, names) = (quoted(unknown), names.join(", "));
        return Err(BenchError::Usage(format!(
            "there is no benchmark {unknown}; there are {names}"
        )));
    }
    all.retain(|benchmark| match options.only.is_empty() {
        true => options.length == Length::Full || !benchmark.is_slow(),
        false => options.only.contains(&benchmark.name),
    });
    Ok(all)
}

/// The instruction set is part of the machine.
fn settings(options: &BenchOptions, material: &Material) -> BTreeMap<String, String> {
    let Inputs { routes, capture, churn, routes6, churn6, .. } = &options.inputs;
    let files = [
        ("routes", routes),
        ("capture", capture),
        ("churn", churn),
        ("routes6", routes6),
        ("churn6", churn6),
    ];
    let named = files.into_iter().filter_map(|(key, path)| {
        Some((key, path.as_ref()?.file_name()?.to_string_lossy().into_owned()))
    });
    let build = cfg!(debug_assertions).then(|| ("build", "debug".to_owned()));
    // The usual values are left out, so that runs join the trends that were stored without them.
    let seed = (material.seed != USUAL_SEED).then(|| ("seed", material.seed.to_string()));
    let next_hops = (material.next_hops != USUAL_NEXT_HOPS)
        .then(|| ("next hops", material.next_hops.to_string()));
    let all = named
        .chain([("length", options.length.name().to_owned())])
        .chain(build)
        .chain(seed)
        .chain(next_hops);
    all.map(|(key, value)| (key.to_owned(), value)).collect()
}

fn figure(name: &str, value: f64, unit: &str) -> Figure {
    Figure { name: name.to_owned(), value, unit: unit.to_owned() }
}
