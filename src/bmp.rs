//! `catenet bmp`.

use std::net::SocketAddr;
use std::path::PathBuf;

use catenet_ops::bmp_station::{self, Printer, StationError};

use crate::outcome::{Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print what routers send, in RFC 7854 or draft 00, as one line of JSON a message
    Listen(Listen),
}

#[derive(clap::Args)]
struct Listen {
    /// Where routers connect
    #[arg(value_name = "ADDRESS:PORT", default_value = "127.0.0.1:11019")]
    address: SocketAddr,
    /// Read a packet capture or a saved stream instead; `-` is standard input
    #[arg(long, short, value_name = "FILE", conflicts_with = "address")]
    read: Option<PathBuf>,
    /// Stop after this many messages
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Changes nothing: the output is always JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn execute(Args { action: Action::Listen(args) }: Args) -> Outcome {
    let printer = Printer::new(std::io::stdout(), args.count);
    let outcome = match &args.read {
        Some(path) => bmp_station::read(path, printer),
        None => bmp_station::listen(args.address, printer),
    };
    outcome.map_err(|error| match error {
        StationError::Output(cause) => Failure::output(cause),
        StationError::Input(cause) => Failure::input(cause),
        other => Failure::run(other),
    })
}
