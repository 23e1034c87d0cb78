//! The logging flags that every command takes.

use catenet_pipelines::ops::logging::{self, Format, Level};

#[derive(clap::Args)]
#[group(id = "logging")]
pub(crate) struct Args {
    /// Log this much: error, warn, info or debug [default: info]
    #[arg(long, global = true, value_name = "LEVEL", help_heading = "Logging")]
    log_level: Option<Level>,
    /// Log as text or json [default: text]
    #[arg(long, global = true, value_name = "FORMAT", help_heading = "Logging")]
    log_format: Option<Format>,
}

pub(crate) fn start(args: &Args) {
    logging::start(args.log_level, args.log_format);
}
