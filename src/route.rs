//! `catenet route`.

use std::net::Ipv4Addr;

use catenet_dataplane::{Prefix, parse_address};
use catenet_ops::{Request, RouteAction};

use crate::control::Router;
use crate::outcome::{Failure, Format, Outcome};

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
    /// Add or replace a route; it outlives a reload but not a restart
    #[command(override_usage = "catenet route add [OPTIONS] <PREFIX> via <ADDRESS>...\n       \
        catenet route add [OPTIONS] <PREFIX> blackhole|unreachable")]
    Add {
        prefix: Prefix,
        /// `via` and one or more next hops, or `blackhole`, or `unreachable`
        #[arg(required = true)]
        target: Vec<String>,
        /// The lower wins among routes of equal preference
        #[arg(long, default_value_t = 0)]
        metric: u32,
    },
    /// Delete an added route, or a configured one until the next reload
    #[command(alias = "delete")]
    Del { prefix: Prefix },
    /// Show the route that packets to an address take
    Get {
        #[arg(value_parser = parse_address)]
        address: Ipv4Addr,
    },
}

pub(crate) fn execute(args: Args) -> Outcome {
    let request = match args.action {
        Action::Add { prefix, target, metric } => {
            Request::RouteAdd { prefix, target: parse_target(&target)?, metric }
        }
        Action::Del { prefix } => Request::RouteDel { prefix },
        Action::Get { address } => Request::RouteGet { address },
    };
    args.router.ask(request, args.format)
}

fn parse_target(words: &[String]) -> Outcome<RouteAction> {
    let text = words.join(" ").to_lowercase().replace(',', " ");
    match &text.split_whitespace().collect::<Vec<_>>()[..] {
        ["blackhole"] => Ok(RouteAction::Blackhole),
        ["unreachable"] => Ok(RouteAction::Unreachable),
        ["via", hops @ ..] if hops.last().is_some_and(|last| *last != "via") => {
            let hops = hops.iter().filter(|word| **word != "via").map(|word| parse_address(word));
            hops.collect::<Result<_, _>>().map(RouteAction::Via).map_err(Failure::input)
        }
        _ => Err(Failure::input(
            "after the prefix, give `via ADDRESS`, `blackhole` or `unreachable`",
        )),
    }
}
