//! `catenet demo`.

use std::path::PathBuf;

use catenet_dataplane::input::units::Span;
use catenet_perf::bench::Inputs;
use catenet_perf::demo;

use crate::bench::Variation;
use crate::interrupt;
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Use the IPv4 prefixes of this route file in place of a made-up table, and IPv6 only with --routes6
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
    /// How long to forward at full speed
    #[arg(long, value_name = "TIME", default_value = "3s")]
    duration: Span,
    #[command(flatten)]
    variation: Variation,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let inputs = Inputs { routes: args.routes, ..args.variation.inputs() };
    args.format.print(&demo::run(&inputs, args.duration.0, &*interrupt::watch()?)?)
}
