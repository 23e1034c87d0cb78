//! `catenet doctor`.

use std::path::PathBuf;

use catenet_ops::doctor;
use catenet_pipelines::Config;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Judge the host by what this configuration needs; without it, nothing counts as a fault
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Examine the sys, proc and dev in this folder
    #[arg(long, value_name = "DIR", default_value = "/")]
    root: PathBuf,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let config = args.config.as_deref().map(Config::load).transpose().map_err(Failure::input)?;
    let report = doctor::examine(&args.root, config.as_ref()).map_err(Failure::input)?;
    let printed = args.format.print(&report);
    if report.is_ready() { printed } else { Err(Failure::run("this host is not ready")) }
}
