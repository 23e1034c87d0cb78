//! `catenet bench`: named scenarios through the whole pipeline, and each microbenchmark alone.

mod catalog;
mod drivers;
mod microbenchmarks;
mod pipeline;
mod routes;
mod sampling;
mod stages;

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use catenet_dataplane::input::{InputError, quoted};

pub use catalog::{Listing, list};
pub(crate) use pipeline::{LATENCY_LOAD, UPDATES_A_SECOND};
pub use sampling::Length;

use crate::competitors::Toolchain;
use crate::progress::Progress;
use crate::result::{Figure, Microbenchmark, Run, Scenario};
use crate::testbed::{Capture, Churn, CpuOrder, RouteTable, machine};
use catalog::Benchmark;

/// What the router is measured on, where it is not made up.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub routes: Option<PathBuf>,
    pub capture: Option<PathBuf>,
    pub churn: Option<PathBuf>,
    /// The most workers to use.
    pub workers: Option<usize>,
}

#[derive(Debug, thiserror::Error)]
pub enum BenchError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
}

/// [`Inputs`], read and checked. What is made up instead is made when it is first needed.
pub(crate) struct Material {
    pub(crate) cpus: CpuOrder,
    pub(crate) workers: usize,
    capture: Option<Capture>,
    table: OnceCell<RouteTable>,
    churn: OnceCell<Churn>,
}

impl Material {
    pub(crate) fn read(inputs: &Inputs) -> Result<Material, BenchError> {
        let cpus = CpuOrder::allowed();
        let workers = most_workers(inputs, &cpus)?;
        let table = inputs.routes.as_deref().map(RouteTable::read).transpose()?;
        let churn = inputs.churn.as_deref().map(Churn::read).transpose()?;
        Ok(Material {
            cpus,
            workers,
            capture: inputs.capture.as_deref().map(Capture::read).transpose()?,
            table: table.map(OnceCell::from).unwrap_or_default(),
            churn: churn.map(OnceCell::from).unwrap_or_default(),
        })
    }

    pub(crate) fn table(&self) -> &RouteTable {
        self.table.get_or_init(RouteTable::internet)
    }

    pub(crate) fn churn(&self) -> &Churn {
        self.churn.get_or_init(|| Churn::synthetic(self.table()))
    }
}

/// By default the slow core keeps a CPU to itself, unless that would leave nothing to scale to.
fn most_workers(inputs: &Inputs, cpus: &CpuOrder) -> Result<usize, BenchError> {
    const MOST: usize = 128;
    let most = cpus.count().min(MOST);
    match inputs.workers {
        None => Ok((cpus.count() - 1).max(2).min(most)),
        Some(workers) if (1..=most).contains(&workers) => Ok(workers),
        Some(_) => {
            Err(BenchError::Usage(format!("--workers is from 1 to {most} on the CPUs allowed")))
        }
    }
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
    toolchain: OnceCell<Result<Toolchain<'a>, String>>,
}

impl Bench<'_> {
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
    let mut findings =
        Findings { run: Run::begin(machine::machine(), settings(options)), failures: vec![] };
    let cpu_name = findings.run.machine.cpu.clone();
    let bench = Bench { options, material, stop, cpu_name, toolchain: OnceCell::new() };
    let progress = Progress::new(chosen.len());
    for (done, benchmark) in chosen.iter().enumerate() {
        let name = &benchmark.name;
        progress.stage(done, &format!("{name}: {}", benchmark.description));
        match benchmark.measure(&bench) {
            Ok(Measured::Scenario(scenario)) => findings.run.scenarios.push(scenario),
            Ok(Measured::Microbenchmark(microbenchmark)) => {
                findings.run.microbenchmarks.push(microbenchmark)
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

fn settings(options: &BenchOptions) -> BTreeMap<String, String> {
    let Inputs { routes, capture, churn, workers: _ } = &options.inputs;
    let files = [("routes", routes), ("capture", capture), ("churn", churn)];
    let named = files.into_iter().filter_map(|(key, path)| {
        Some((key, path.as_ref()?.file_name()?.to_string_lossy().into_owned()))
    });
    let build = cfg!(debug_assertions).then(|| ("build", "debug".to_owned()));
    let all = named.chain([("length", options.length.name().to_owned())]).chain(build);
    all.map(|(key, value)| (key.to_owned(), value)).collect()
}

fn figure(name: &str, value: f64, unit: &str) -> Figure {
    Figure { name: name.to_owned(), value, unit: unit.to_owned() }
}
