//! `catenet ping`.

use std::net::IpAddr;
use std::time::Duration;

use catenet_dataplane::{PrefixError, parse_ip_address};
use catenet_ops::{Ping, Request};
use catenet_pipelines::config::parse_gateway;

use crate::control::{Router, duration};
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An IPv4 or IPv6 address; a link-local one with its link, as in fe80::1%lan
    #[arg(value_parser = with_zone)]
    address: (IpAddr, Option<String>),
    /// How many requests to send
    #[arg(short, long, default_value_t = 4, value_name = "N")]
    count: u16,
    /// The time between requests
    #[arg(short, long, default_value = "1s", value_name = "TIME", value_parser = duration)]
    interval: Duration,
    /// How long to wait for answers after the last request
    #[arg(short = 'W', long, default_value = "4s", value_name = "TIME", value_parser = duration)]
    timeout: Duration,
    /// Bytes of data in each request
    #[arg(short, long, default_value_t = 56, value_name = "BYTES")]
    size: u16,
    /// The time to live or hop limit
    #[arg(short, long, default_value_t = 64)]
    ttl: u8,
    /// One of the router's addresses [default: the outgoing port's]
    #[arg(short = 'I', long, value_name = "ADDRESS", value_parser = parse_ip_address)]
    source: Option<IpAddr>,
    /// Set Don't Fragment; for IPv6, refuse to fragment
    #[arg(long)]
    dont_fragment: bool,
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

fn with_zone(text: &str) -> Result<(IpAddr, Option<String>), PrefixError> {
    parse_gateway(text).map(|(address, zone)| (address, zone.map(str::to_owned)))
}

pub(crate) fn execute(args: Args) -> Outcome {
    let Args {
        address: (destination, port),
        count,
        interval,
        timeout,
        size,
        ttl,
        source,
        dont_fragment,
        ..
    } = args;
    let ping =
        Ping { destination, port, source, count, interval, timeout, size, ttl, dont_fragment };
    Ok(args.router.follow(Request::Ping(ping), args.format, &mut std::io::stdout())??)
}
