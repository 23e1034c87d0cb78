//! `catenet bench`.

use std::path::{Path, PathBuf};

use catenet_perf::bench::{self, BenchError, BenchOptions, Findings, Inputs, Length};
use catenet_perf::{history, soak};

use crate::interrupt;
use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Take short samples and measure no other program: under 20 s
    #[arg(long)]
    quick: bool,
    /// Take only a glance at each rate, as `perf compare` does over and over
    #[arg(long, conflicts_with = "quick")]
    brief: bool,
    /// Stop before each sample until continued, for `perf compare --interleave`
    #[arg(long, hide = true, requires = "brief")]
    take_turns: bool,
    /// Run only this scenario or kernel; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
    /// Name the scenarios and kernels, and run none
    #[arg(long, conflicts_with_all = ["out", "only", "soak"])]
    list: bool,
    /// Measure the other programs even in a quick run
    #[arg(long, conflicts_with = "no_peers")]
    peers: bool,
    /// Do not measure DPDK's programs or Linux beside catenet
    #[arg(long)]
    no_peers: bool,
    /// Use the IPv4 prefixes of this route file, in place of a made-up Internet table
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
    /// Add the scenario `capture`, which loops through this file's packets
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Take the route updates from this file of `A PREFIX` and `W PREFIX` lines
    #[arg(long, value_name = "FILE")]
    churn: Option<PathBuf>,
    /// The same for IPv6
    #[arg(long, value_name = "FILE")]
    churn6: Option<PathBuf>,
    /// The most workers to scale to [default: all CPUs but one, or both of two]
    #[arg(long, value_name = "COUNT")]
    workers: Option<usize>,
    #[command(flatten)]
    variation: Variation,
    /// Also write the result to this file, as JSON
    #[arg(long, value_name = "RESULT.json")]
    out: Option<PathBuf>,
    /// Measure nothing, but put this many packets through churn, reloads, floods and faults
    #[arg(long, value_name = "PACKETS", conflicts_with_all = ["quick", "brief", "only", "capture", "out", "next_hops", "routes6", "churn6"])]
    soak: Option<u64>,
    #[command(flatten)]
    format: Format,
}

/// Shared with `demo`.
#[derive(clap::Args)]
pub(crate) struct Variation {
    /// Use the IPv6 prefixes of this route file, in place of a made-up IPv6 table
    #[arg(long, value_name = "FILE")]
    routes6: Option<PathBuf>,
    /// How many next hops share the routes, where there are many [default: 600]
    #[arg(long, value_name = "COUNT")]
    next_hops: Option<usize>,
    /// Make up another table, other next hops and other traffic [default: 1]
    #[arg(long, value_name = "NUMBER")]
    seed: Option<u64>,
    /// The workers' instruction set: scalar, avx2 or avx512 [default: the CPU's best]
    #[arg(long, value_name = "NAME")]
    simd: Option<String>,
}

impl Variation {
    pub(crate) fn inputs(self) -> Inputs {
        let Variation { routes6, next_hops, seed, simd } = self;
        Inputs { routes6, next_hops, seed, simd, ..Inputs::default() }
    }
}

impl From<BenchError> for Failure {
    fn from(error: BenchError) -> Failure {
        match error {
            BenchError::Failed(_) => Failure::run(error),
            _ => Failure::input(error),
        }
    }
}

pub(crate) fn execute(args: Args) -> Outcome {
    let Args { routes, capture, churn, churn6, workers, variation, format, .. } = args;
    let inputs = Inputs { routes, capture, churn, churn6, workers, ..variation.inputs() };
    if args.list {
        return format.print(&bench::list(&inputs)?);
    }
    let stop = interrupt::watch()?;
    if let Some(packets) = args.soak {
        return format.print(&soak::run(&inputs, packets, &stop)?);
    }
    let length = match (args.quick, args.brief) {
        (true, _) => Length::Quick,
        (_, true) => Length::Brief,
        _ => Length::Full,
    };
    args.out.as_deref().map_or(Ok(()), check_destination)?;
    let competitors = args.peers || length == Length::Full && !args.no_peers;
    let plan =
        BenchOptions { inputs, length, only: args.only, competitors, take_turns: args.take_turns };
    let mut findings = bench::run(&plan, &stop)?;
    let stored = args.out.map_or(Ok(()), |path| store(&findings, &path));
    let printed = format.print(&findings.run);
    findings.failures.extend((!findings.run.complete).then(|| "interrupted".to_owned()));
    if findings.failures.is_empty() {
        return stored.and(printed);
    }
    stored.and(Err(Failure::run(findings.failures.join("\nerror: "))))
}

/// A mistyped path should not cost a whole run.
fn check_destination(path: &Path) -> Outcome {
    let has_parent = Path::new(".").join(path).parent().is_some_and(Path::is_dir);
    if has_parent && !path.is_dir() {
        return Ok(());
    }
    Err(Failure::input(format!("cannot write {path:?}: it is not a file in an existing directory")))
}

/// A run that measured nothing leaves an earlier result alone.
fn store(Findings { run, .. }: &Findings, path: &Path) -> Outcome {
    if run.scenarios.is_empty() && run.microbenchmarks.is_empty() {
        return Ok(());
    }
    let json = serde_json::to_string_pretty(run).map_err(Failure::run)? + "\n";
    history::write_atomically(path, json.as_bytes())
        .map_err(|cause| Failure::run(format!("cannot write {path:?}: {cause}")))
}
