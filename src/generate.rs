//! `catenet gen`: paced traffic, and what comes back of it.

use std::path::PathBuf;
use std::time::Duration;

use catenet_dataplane::input::units::{Rate, Span};
use catenet_perf::generator::{
    self, Addresses, Connection, FlowRanges, GenOptions, NamedPorts, Ports, Sizes, Synthetic,
    Traffic, Via,
};
use catenet_pipelines::Config;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("ports").args(["tx", "rx", "synthetic"]).multiple(true).required(true))]
pub(crate) struct Args {
    /// The file that describes the ports, in the router's format
    #[arg(short, long, value_name = "FILE", required_unless_present = "synthetic")]
    config: Option<PathBuf>,
    /// The port to send on
    #[arg(long, value_name = "PORT")]
    tx: Option<String>,
    /// The port to receive on; alone, it counts the frames of a generator elsewhere
    #[arg(long, value_name = "PORT")]
    rx: Option<String>,
    /// Measure the generator itself, on a port with no device
    #[arg(long, value_name = "KIND", conflicts_with_all = ["config", "tx", "rx", "via"])]
    #[arg(num_args = 0..=1, default_missing_value = "loopback")]
    synthetic: Option<SyntheticKind>,
    /// Such as 100kpps, 10Gbit/s on the wire, or max [default: 1kpps; max if synthetic]
    #[arg(long, value_parser = pace)]
    rate: Option<Pace>,
    /// Stop after this long [default: 10s, unless there is a --count]
    #[arg(long, value_name = "TIME", value_parser = positive_span)]
    duration: Option<Duration>,
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..1 << 48))]
    count: Option<u64>,
    /// Frame sizes with the check sequence: 64, 64-1518, 64x7,1518 or imix
    #[arg(long, value_name = "SIZES", default_value = "64")]
    size: Sizes,
    /// Send the IPv4 packets of this capture, on a loop
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["size", "source", "destination", "source_port", "destination_port", "scatter"])]
    capture: Option<PathBuf>,
    /// How long to wait for the last frames
    #[arg(long, value_name = "TIME", default_value = "1s")]
    wait: Span,
    /// Do not get a frame through first to let the device resolve addresses
    #[arg(long)]
    no_probe: bool,
    #[command(flatten)]
    addressing: Addressing,
    #[command(flatten)]
    format: Format,
}

/// The flags that `gen` and `search` share.
#[derive(clap::Args)]
pub(crate) struct Addressing {
    /// The IP or MAC address of the router under test [default: the sending port's [[route]]]
    #[arg(long, value_name = "ADDRESS")]
    pub(crate) via: Option<Via>,
    /// An address, FIRST-LAST or a prefix [default: the sending port's address]
    #[arg(long, value_name = "RANGE")]
    source: Option<Addresses>,
    /// An address, FIRST-LAST or a prefix [default: the receiving port's address]
    #[arg(long, value_name = "RANGE")]
    destination: Option<Addresses>,
    /// A UDP port or FIRST-LAST
    #[arg(long, value_name = "RANGE", default_value = "49184")]
    source_port: Ports,
    /// A UDP port or FIRST-LAST
    #[arg(long, value_name = "RANGE", default_value = "9")]
    destination_port: Ports,
    /// Walk the ranges in a scattered order, which defeats the device's caches
    #[arg(long)]
    scatter: bool,
}

impl Addressing {
    pub(crate) fn flows(&self) -> FlowRanges {
        let Addressing { source, destination, source_port, destination_port, scatter, .. } = *self;
        FlowRanges { source, destination, source_port, destination_port, scatter }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum SyntheticKind {
    /// Every frame is received, checked and timed
    Loopback,
    /// Frames are only made
    Discard,
}

/// `None` is as fast as possible.
#[derive(Clone, Copy)]
struct Pace(Option<Rate>);

fn pace(text: &str) -> Result<Pace, String> {
    let unpaced = text.trim().eq_ignore_ascii_case("max");
    (!unpaced).then(|| text.parse()).transpose().map(Pace)
}

pub(crate) fn positive_span(text: &str) -> Result<Duration, String> {
    let Span(duration) = text.parse()?;
    if duration.is_zero() { Err("it must be longer than zero".to_owned()) } else { Ok(duration) }
}

pub(crate) fn execute(args: Args) -> Outcome {
    let connection = match (args.config, args.synthetic) {
        (Some(path), _) => {
            let config = Config::load(&path).map_err(Failure::input)?;
            let (tx, rx, via) = (args.tx, args.rx, args.addressing.via);
            Connection::Ports(Box::new(NamedPorts { config, tx, rx, via }))
        }
        (None, Some(SyntheticKind::Discard)) => Connection::Synthetic(Synthetic::Discard),
        (None, _) => Connection::Synthetic(Synthetic::Loopback),
    };
    let gentle = args.synthetic.is_none().then_some(Rate::Packets(1000.0));
    let plan = GenOptions {
        traffic: args
            .capture
            .map_or(Traffic::Udp(args.size, args.addressing.flows()), Traffic::Capture),
        rate: args.rate.map_or(gentle, |pace| pace.0),
        count: args.count,
        duration: args.duration.or(args.count.is_none().then_some(Duration::from_secs(10))),
        wait: args.wait.0,
        probe: !args.no_probe,
    };
    let report = generator::run(&connection, &plan, crate::interrupt::watch()?)?;
    args.format.print(&report)?;
    report.failure().map_or(Ok(()), |cause| Err(Failure::run(cause)))
}

impl From<generator::Error> for Failure {
    fn from(error: generator::Error) -> Failure {
        match error {
            generator::Error::Input(cause) => Failure::Input(cause),
            generator::Error::Run(cause) => Failure::Run(cause),
        }
    }
}
