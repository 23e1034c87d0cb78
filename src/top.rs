//! `catenet top`.

use std::io::{self, IsTerminal};
use std::time::Duration;

use catenet_ops::top;

use crate::control::{Router, duration};
use crate::interrupt;
use crate::outcome::{Failure, Format, Outcome};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The time over which rates are measured
    #[arg(short, long, default_value = "1s", value_name = "TIME", value_parser = duration)]
    interval: Duration,
    /// Print one interval's figures and exit, as also with --json or into a pipe
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    if args.interval < SHORTEST_INTERVAL {
        return Err(Failure::input(format_args!("--interval is at least {SHORTEST_INTERVAL:?}")));
    }
    let client = args.router.client();
    if args.once || args.format.json || !io::stdout().is_terminal() {
        return args.format.print(&top::measure(&client, args.interval)?);
    }
    Ok(top::watch(&client, args.interval, &*interrupt::watch()?)?)
}
