//! `catenet clear`.

use catenet_ops::Request;

use crate::control::Router;
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    subject: Subject,
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
#[command(infer_subcommands = true)]
enum Subject {
    /// Make `show ports` and `show drops` count from now; the metrics go on
    Counters {
        /// Only this port's counters
        port: Option<String>,
    },
}

pub(crate) fn execute(
    Args { subject: Subject::Counters { port }, router, format }: Args,
) -> Outcome {
    router.ask(Request::ClearCounters { port }, format)
}
