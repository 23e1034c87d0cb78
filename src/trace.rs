//! `catenet trace`.

use catenet_ops::Request;

use crate::control::{Router, Selection};
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many packets to follow
    #[arg(short, long, short_alias = 'n', default_value_t = 10, value_name = "N")]
    count: u64,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let request = Request::Trace(args.selection.watch(Some(args.count)));
    Ok(args.router.follow(request, args.format, &mut std::io::stdout())??)
}
