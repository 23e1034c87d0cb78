//! `catenet bgp`.

use catenet_control::bgp::{Command, NeighborName};
use catenet_ops::Request;

use crate::control::Router;
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Action {
    /// End a neighbour's session and start another
    Clear(Cease),
    /// End a neighbour's session and keep it out; this outlives a reload but not a restart
    Shutdown(Cease),
    /// Let a neighbour back in after a shutdown, or after it passed its prefix limit
    Restore {
        /// Its address, with %INTERFACE if it is link-local on several
        neighbor: NeighborName,
    },
}

#[derive(clap::Args)]
struct Cease {
    /// Its address, with %INTERFACE if it is link-local on several
    neighbor: NeighborName,
    /// Up to 255 bytes for the neighbour's operator (RFC 9003)
    #[arg(short, long, value_name = "TEXT")]
    message: Option<String>,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let (neighbor, command) = match args.action {
        Action::Clear(Cease { neighbor, message }) => {
            (neighbor, Command::Clear { message: message.unwrap_or_default() })
        }
        Action::Shutdown(Cease { neighbor, message }) => {
            (neighbor, Command::Shutdown { message: message.unwrap_or_default() })
        }
        Action::Restore { neighbor } => (neighbor, Command::Restore),
    };
    args.router.ask(Request::BgpNeighbor { neighbor, command }, args.format)
}
