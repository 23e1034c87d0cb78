//! `catenet ping`.

use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::parse_address;
use catenet_ops::{Ping, Request};

use crate::control::{Router, duration};
use crate::outcome::{Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(value_parser = parse_address)]
    address: Ipv4Addr,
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
    /// The time to live
    #[arg(short, long, default_value_t = 64)]
    ttl: u8,
    /// One of the router's addresses [default: the outgoing port's]
    #[arg(short = 'I', long, value_name = "ADDRESS", value_parser = parse_address)]
    source: Option<Ipv4Addr>,
    /// Set Don't Fragment
    #[arg(long)]
    dont_fragment: bool,
    #[command(flatten)]
    router: Router,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let Args {
        address: destination,
        count,
        interval,
        timeout,
        size,
        ttl,
        source,
        dont_fragment,
        ..
    } = args;
    let ping = Ping { destination, source, count, interval, timeout, size, ttl, dont_fragment };
    Ok(args.router.follow(Request::Ping(ping), args.format, &mut std::io::stdout())??)
}
