//! `catenet search`: RFC 2544 tests of the device between two ports.

use std::path::PathBuf;
use std::time::Duration;

use catenet_dataplane::input::units::{Rate, Span};
use catenet_perf::generator::{Connection, NamedPorts, Sizes};
use catenet_perf::search::{self, SearchOptions, Test, Timing};
use catenet_pipelines::Config;

use crate::generate::{Addressing, positive_span};
use crate::outcome::{Failure, Format, Outcome};
use crate::perf::share;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file that describes the ports, in the router's format
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// The port to send on
    #[arg(long, value_name = "PORT")]
    tx: String,
    /// The port to receive on
    #[arg(long, value_name = "PORT")]
    rx: String,
    /// The most to offer: the link's speed, or a packet rate
    #[arg(long, value_name = "RATE", default_value = "10Gbit/s")]
    line_rate: Rate,
    /// Frame sizes with the check sequence, each tested alone; imix is one too
    #[arg(long, value_delimiter = ',', default_value = "64,128,256,512,1024,1280,1518")]
    sizes: Vec<Sizes>,
    /// Which tests to run
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "throughput,latency,frame-loss,back-to-back"
    )]
    tests: Vec<TestName>,
    /// The loss allowed at the second rate, which is found beside the zero-loss rate
    #[arg(long, value_name = "PERCENT", default_value = "0.5", value_parser = share)]
    loss: f64,
    /// How near the search must come
    #[arg(long, value_name = "PERCENT", default_value = "0.5", value_parser = precision)]
    precision: f64,
    /// The length of a full trial
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = positive_span)]
    duration: Duration,
    /// How often to repeat the latency and back-to-back tests
    #[arg(long, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// How long to wait for the last frames of a trial
    #[arg(long, value_name = "TIME", default_value = "500ms")]
    wait: Span,
    /// Make the trials as long and as many as RFC 2544 asks, which takes hours a size
    #[arg(long, conflicts_with_all = ["duration", "repeats", "wait"])]
    strict: bool,
    #[command(flatten)]
    addressing: Addressing,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TestName {
    Throughput,
    Latency,
    FrameLoss,
    BackToBack,
}

fn precision(text: &str) -> Result<f64, String> {
    let too_fine = || "the finest is 0.01%".to_owned();
    Some(share(text)?).filter(|share| *share >= 0.0001).ok_or_else(too_fine)
}

pub(crate) fn execute(args: Args) -> Outcome {
    let config = Config::load(&args.config).map_err(Failure::input)?;
    let ports =
        NamedPorts { config, tx: Some(args.tx), rx: Some(args.rx), via: args.addressing.via };
    let test = |name| match name {
        TestName::Throughput => Test::Throughput,
        TestName::Latency => Test::Latency,
        TestName::FrameLoss => Test::FrameLoss,
        TestName::BackToBack => Test::BackToBack,
    };
    let chosen = Timing::new(args.duration, args.repeats.into(), args.wait.0);
    let plan = SearchOptions {
        sizes: args.sizes,
        flows: args.addressing.flows(),
        line_rate: args.line_rate,
        loss: args.loss,
        width: args.precision,
        tests: args.tests.into_iter().map(test).collect(),
        timing: if args.strict { Timing::RFC_2544 } else { chosen },
    };
    let report =
        search::run(&Connection::Ports(Box::new(ports)), &plan, crate::interrupt::watch()?)?;
    args.format.print(&report)?;
    if report.complete { Ok(()) } else { Err(Failure::run("interrupted")) }
}
