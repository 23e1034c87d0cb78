//! `catenet reload`.

use catenet_ops::Request;

use crate::control::Router;
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    args.router.ask(Request::Reload, args.format)
}
