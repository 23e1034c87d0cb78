//! The logging flags that every command takes.

use catenet_ops::logging;
use catenet_pipelines::config::{LogFormat, LogLevel};

#[derive(clap::Args)]
#[group(id = "logging")]
pub(crate) struct Args {
    /// Log this much: error, warn, info or debug [default: info]
    #[arg(long, global = true, value_name = "LEVEL", help_heading = "Logging")]
    log_level: Option<LogLevel>,
    /// Log as text or json [default: text]
    #[arg(long, global = true, value_name = "FORMAT", help_heading = "Logging")]
    log_format: Option<LogFormat>,
}

pub(crate) fn start(args: &Args) {
    logging::start(args.log_level, args.log_format);
}
