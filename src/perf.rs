//! `catenet perf`: record, compare, chart and export benchmark results.

use std::ffi::OsString;
use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use catenet_perf::compare::{self, Comparison, InterleaveError, Interleaving};
use catenet_perf::dashboard::Dashboard;
use catenet_perf::export;
use catenet_perf::history::{History, write_atomically};
use catenet_perf::result::{Commit, Run};
use serde::Serialize;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Add a result of `catenet bench` to a history
    Record(Record),
    /// Compare two results, or two binaries in turn; exits 1 on a regression
    Compare(Compare),
    /// Draw a history as one self-contained HTML file
    Dashboard(Draw),
    /// Print a result or a history in another tool's format
    Export(Export),
}

#[derive(clap::Args)]
struct Record {
    #[arg(value_name = "RESULT.json")]
    result: PathBuf,
    /// The history's folder; made if need be
    #[arg(long, value_name = "DIR")]
    history: PathBuf,
    /// Record it under this git revision of the working directory, or under this label
    #[arg(long, value_name = "REVISION")]
    commit: Option<String>,
    /// Record it under this name, for machines whose host name changes from run to run
    #[arg(long, value_name = "NAME")]
    machine: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
struct Compare {
    /// A result, or with --interleave a catenet binary
    old: PathBuf,
    /// The same, to be judged against OLD
    new: PathBuf,
    /// Take the noise between runs from this history
    #[arg(long, value_name = "DIR", conflicts_with = "interleave")]
    history: Option<PathBuf>,
    /// Run two binaries in turn, which finds far smaller changes
    #[arg(long)]
    interleave: bool,
    /// Repeat each benchmark until a slowdown of this many percent would be found
    #[arg(long, value_name = "PERCENT", default_value = "5", value_parser = share)]
    #[arg(requires = "interleave")]
    resolution: f64,
    /// Give up on the resolution after this many pairs of runs
    #[arg(long, value_name = "N", default_value_t = 100, requires = "interleave")]
    #[arg(value_parser = clap::value_parser!(u16).range(3..))]
    max_rounds: u16,
    /// Run only these scenarios and kernels
    #[arg(long, value_name = "NAME", value_delimiter = ',', requires = "interleave")]
    only: Vec<String>,
    /// Print Markdown instead of text
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
    #[command(flatten)]
    format: Format,
    /// Passed on to `catenet bench`
    #[arg(last = true, requires = "interleave")]
    bench_arguments: Vec<OsString>,
}

#[derive(clap::Args)]
struct Draw {
    /// The history's folder
    #[arg(long, value_name = "DIR")]
    history: PathBuf,
    /// The page to write
    #[arg(long, value_name = "FILE.html")]
    out: PathBuf,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
struct Export {
    #[arg(value_name = "RESULT.json", required_unless_present = "history")]
    result: Option<PathBuf>,
    /// Export a history: every run as csv or hdr-log, the latest in other formats
    #[arg(long, value_name = "DIR", conflicts_with = "result")]
    history: Option<PathBuf>,
    #[arg(long)]
    format: ExportFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum ExportFormat {
    Text,
    Csv,
    Markdown,
    Bencher,
    GithubActionBenchmark,
    HdrLog,
}

pub(crate) fn execute(args: Args) -> Outcome {
    match args.command {
        Command::Record(args) => record(args),
        Command::Compare(args) => compare(args),
        Command::Dashboard(args) => draw(args),
        Command::Export(args) => export(args),
    }
}

#[derive(Serialize)]
struct Recorded {
    file: String,
}

impl fmt::Display for Recorded {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "recorded {}", self.file)
    }
}

fn record(args: Record) -> Outcome {
    let mut run = read(&args.result)?;
    run.commit = args.commit.as_deref().map(Commit::named).or(run.commit);
    run.machine.name = args.machine.unwrap_or(run.machine.name);
    if run.commit.is_none() {
        log::warn!("the result names no commit; --commit gives it one");
    }
    let file = History::record(&args.history, &run).map_err(cannot_write(&args.history))?;
    args.format.print(&Recorded { file: file.display().to_string() })
}

fn compare(args: Compare) -> Outcome {
    let comparison = if args.interleave { interleave(&args)? } else { compare_results(&args)? };
    let printed =
        if args.markdown { print(&comparison.markdown()) } else { args.format.print(&comparison) };
    // The verdict outranks a reader that has gone.
    match comparison.regressions() {
        0 if comparison.is_conclusive() => printed,
        0 => Err(Failure::run("no verdict: interrupted, or no benchmark could be compared")),
        1 => Err(Failure::run("1 benchmark is slower")),
        count => Err(Failure::run(format_args!("{count} benchmarks are slower"))),
    }
}

fn compare_results(args: &Compare) -> Outcome<Comparison> {
    let (old, new) = (read(&args.old)?, read(&args.new)?);
    let history = args.history.as_deref().map(open).transpose()?;
    Ok(compare::results(&old, &new, history.as_ref().map(|history| &history.runs[..])))
}

fn interleave(args: &Compare) -> Outcome<Comparison> {
    let plan = Interleaving {
        resolution: args.resolution,
        max_rounds: args.max_rounds.into(),
        only: args.only.clone(),
        bench_arguments: args.bench_arguments.clone(),
    };
    let stop = crate::interrupt::watch()?;
    compare::binaries([&args.old, &args.new], &plan, &stop).map_err(|error| match error {
        InterleaveError::Unusable(_) => Failure::input(error),
        InterleaveError::Failed(_) => Failure::run(error),
    })
}

fn draw(args: Draw) -> Outcome {
    let dashboard = Dashboard::of(&open(&args.history)?).ok_or_else(|| no_runs(&args.history))?;
    write_atomically(&args.out, dashboard.html.as_bytes()).map_err(cannot_write(&args.out))?;
    args.format.print(&dashboard)
}

fn export(args: Export) -> Outcome {
    let folder = args.history.unwrap_or_default();
    let runs = match args.result {
        Some(result) => vec![read(&result)?],
        None => open(&folder)?.runs,
    };
    let latest = runs.last().ok_or_else(|| no_runs(&folder))?;
    print(&match args.format {
        ExportFormat::Text => latest.to_string(),
        ExportFormat::Csv => export::csv(&runs),
        ExportFormat::Markdown => export::markdown(latest),
        ExportFormat::Bencher => export::bencher(latest),
        ExportFormat::GithubActionBenchmark => export::github_action_benchmark(latest),
        ExportFormat::HdrLog => export::hdr_log(&runs).map_err(Failure::run)?,
    })
}

fn read(result: &Path) -> Outcome<Run> {
    Run::read(result).map_err(Failure::input)
}

fn open(folder: &Path) -> Outcome<History> {
    let history = History::open(folder).map_err(|error| {
        Failure::input(format_args!("cannot read the history {}: {error}", folder.display()))
    })?;
    history.skipped.iter().for_each(|cause| log::warn!("skipped {cause}"));
    Ok(history)
}

fn print(text: &str) -> Outcome {
    io::stdout().write_all(text.as_bytes()).map_err(Failure::output)
}

fn no_runs(folder: &Path) -> Failure {
    Failure::input(format_args!(
        "{} holds no runs; `catenet perf record` adds one",
        folder.display()
    ))
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::run(format_args!("cannot write {}: {error}", path.display()))
}

/// A percentage above 0 and below 100, with or without its sign, as a share of 1.
pub(crate) fn share(text: &str) -> Result<f64, String> {
    let percent = text.trim_end_matches('%').trim().parse::<f64>().ok();
    let share = percent.filter(|percent| *percent > 0.0 && *percent < 100.0).map(|p| p / 100.0);
    share.ok_or_else(|| "expected a percentage above 0 and below 100".to_owned())
}
