//! `catenet show`.

use std::net::IpAddr;

use catenet_dataplane::{IpPrefix, PrefixError};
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
    /// Ports and VLANs, with their addresses and traffic
    Ports {
        /// Only this one, with its queues and the NIC's own counters
        port: Option<String>,
    },
    /// Bonds, and why each member is in or out
    Bonds,
    /// The routing table
    Routes {
        /// Only routes inside this prefix, such as ::/0 for IPv6's; or, of an address, the route that covers it
        #[arg(value_name = "PREFIX|ADDRESS", value_parser = parse_scope)]
        scope: Option<Scope>,
        /// Only routes from this source, such as static or bgp
        #[arg(long)]
        source: Option<String>,
        /// Also the routes that lost to a better one
        #[arg(long)]
        all: bool,
    },
    /// Static neighbours and those learned by ARP
    #[command(alias = "neighbours", alias = "arp")]
    Neighbors,
    /// Dropped packets by reason, with what each reason means
    Drops {
        /// Also the reasons that have not occurred
        #[arg(long)]
        all: bool,
    },
    /// EGP neighbours
    Egp,
    /// BGP sessions and BMP stations
    #[command(alias = "b")]
    Bgp {
        /// Show every neighbour's path to this prefix instead
        prefix: Option<IpPrefix>,
    },
    /// Pup networks and routes
    Pup,
}

#[derive(Clone, Copy)]
struct Scope {
    prefix: IpPrefix,
    /// If it was written without a length.
    address: Option<IpAddr>,
}

fn parse_scope(text: &str) -> Result<Scope, PrefixError> {
    Ok(Scope { prefix: text.parse()?, address: text.parse().ok() })
}

pub(crate) fn execute(args: Args) -> Outcome {
    let request = match args.subject {
        Subject::Ports { port } => port.map_or(Request::Ports, |name| Request::Port { name }),
        Subject::Bonds => Request::Bonds,
        Subject::Routes { scope, source, all } => Request::Routes {
            within: scope.map(|scope| scope.prefix),
            covering: scope.and_then(|scope| scope.address),
            source,
            all,
        },
        Subject::Neighbors => Request::Neighbors,
        Subject::Drops { all } => Request::Drops { all },
        Subject::Egp => Request::Egp,
        Subject::Bgp { prefix } => Request::Bgp { prefix },
        Subject::Pup => Request::Pup,
    };
    args.router.ask(request, args.format)
}
