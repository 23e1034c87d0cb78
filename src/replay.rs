//! `catenet replay`.

use std::path::PathBuf;

use catenet_dataplane::input::units::Span;
use catenet_pipelines::Config;
use catenet_pipelines::replay::Replay;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The router; without it, ports `in` and `out`, a default route and --any-mac
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Captures to receive, merged by time; the first port takes those that name none
    #[arg(long = "in", value_name = "[PORT=]CAPTURE", required = true, num_args = 1..)]
    inputs: Vec<PathBuf>,
    /// The folder for each port's PORT.pcap
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Take unicast frames whatever their destination MAC address
    #[arg(long)]
    any_mac: bool,
    /// Let time run on after the last packet, so that timers expire
    #[arg(long, value_name = "SECONDS", default_value = "0")]
    linger: Span,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let mut replay = Replay::default();
    replay.config = args.config.as_deref().map(Config::load).transpose().map_err(Failure::input)?;
    (replay.inputs, replay.out) = (args.inputs, args.out);
    (replay.any_mac, replay.linger) = (args.any_mac, args.linger.0);
    args.format.print(&replay.run()?)
}
