//! `catenet route`.

use std::net::IpAddr;

use catenet_dataplane::{IpPrefix, parse_ip_address};
use catenet_ops::{Request, RouteAction};
use catenet_pipelines::config::{Destination, parse_gateway};
use catenet_pipelines::routing::GivenPath;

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
    /// Add a route, in place of one added with the same metric; it outlives a reload but not a restart
    #[command(
        override_usage = "catenet route add [OPTIONS] <PREFIX> via <ADDRESS> [port <NAME>] [weight <N>]... [track neighbor]\n       \
        catenet route add [OPTIONS] <PREFIX> port <NAME>\n       \
        catenet route add [OPTIONS] <PREFIX> blackhole|unreachable"
    )]
    Add {
        /// `default` is of its gateways' family
        prefix: Destination,
        /// `via` and one or more next hops, or `port`, or `blackhole`, or `unreachable`
        #[arg(required = true)]
        target: Vec<String>,
        /// The lower wins among routes of equal preference
        #[arg(long, default_value_t = 0)]
        metric: u32,
    },
    /// Delete a prefix's added routes, or else its configured ones until the next reload
    #[command(alias = "delete")]
    Del {
        /// `default` is IPv4's; IPv6's is ::/0
        prefix: IpPrefix,
        /// Only the route with this metric
        #[arg(long)]
        metric: Option<u32>,
    },
    /// Show the route that packets to an address take
    Get {
        #[arg(value_parser = parse_ip_address)]
        address: IpAddr,
    },
}

pub(crate) fn execute(args: Args) -> Outcome {
    let request = match args.action {
        Action::Add { prefix, target, metric } => {
            let target = parse_target(&target).map_err(Failure::input)?;
            let prefix = prefix.prefix(gateways(&target)).map_err(Failure::input)?;
            Request::RouteAdd { prefix, target, metric }
        }
        Action::Del { prefix, metric } => Request::RouteDel { prefix, metric },
        Action::Get { address } => Request::RouteGet { address },
    };
    args.router.ask(request, args.format)
}

fn gateways(target: &RouteAction) -> Vec<IpAddr> {
    match target {
        RouteAction::Via(gateways) => gateways.clone(),
        RouteAction::Paths { paths, .. } => paths.iter().filter_map(|path| path.via).collect(),
        _ => Vec::new(),
    }
}

const USAGE: &str =
    "after the prefix, give `via ADDRESS`, `port NAME`, `blackhole` or `unreachable`";

/// Also takes the words of `ip route`.
fn parse_target(words: &[String]) -> Result<RouteAction, String> {
    let text = words.join(" ").replace(',', " ");
    match text.trim().to_lowercase().as_str() {
        "blackhole" => return Ok(RouteAction::Blackhole),
        "unreachable" => return Ok(RouteAction::Unreachable),
        _ => {}
    }
    let (mut words, mut paths, mut tracked) = (text.split_whitespace(), Vec::new(), false);
    while let Some(word) = words.next() {
        let mut value = || words.next().ok_or(USAGE);
        match word.to_lowercase().as_str() {
            "via" => match value()? {
                "inet" | "inet6" => add_gateway(&mut paths, value()?)?,
                address => add_gateway(&mut paths, address)?,
            },
            "port" | "dev" => {
                path_without(&mut paths, |it| it.port.is_some()).port = Some(value()?.into())
            }
            "weight" => {
                let weight = value()?.parse().map_err(|_| "use a weight from 1 to 65535")?;
                paths.last_mut().ok_or(USAGE)?.weight = Some(weight);
            }
            "track" if matches!(value(), Ok("neighbor" | "neighbour")) => tracked = true,
            "track" => return Err("write `track neighbor`".into()),
            "metric" => return Err("write the metric as `--metric N`".into()),
            "nexthop" => paths.push(GivenPath::default()),
            "onlink" => {}
            _ if paths.is_empty() => return Err(USAGE.into()),
            _ => add_gateway(&mut paths, word)?,
        }
    }
    // A router that is older than this command understands the plain form.
    let plain = |path: &GivenPath| {
        path.via.filter(|_| !tracked && path.port.is_none() && path.weight.is_none())
    };
    let gateways: Option<Vec<_>> = paths.iter().map(plain).collect();
    Ok(gateways.map_or(RouteAction::Paths { paths, tracked }, RouteAction::Via))
}

fn add_gateway(paths: &mut Vec<GivenPath>, address: &str) -> Result<(), String> {
    let (address, zone) = parse_gateway(address).map_err(|cause| cause.to_string())?;
    let path = path_without(paths, |path| path.via.is_some());
    path.via = Some(address);
    path.port = zone.map(str::to_owned).or(path.port.take());
    Ok(())
}

/// The last path, or a new one if the last already has the part in question.
fn path_without(paths: &mut Vec<GivenPath>, has: fn(&GivenPath) -> bool) -> &mut GivenPath {
    let index = paths.len() - usize::from(paths.last().is_some_and(|last| !has(last)));
    paths.resize_with(index + 1, GivenPath::default);
    &mut paths[index]
}
