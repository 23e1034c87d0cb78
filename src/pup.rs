//! `catenet pup`.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;

use catenet_control::pup::{MAX_CONTENTS, Port};
use catenet_dataplane::input::units::Span;
use catenet_dataplane::wire::experimental::Framing;
use catenet_ops::pup_workstation::{EchoPlan, Endpoint, Options, Reply};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;

use crate::interrupt;
use crate::outcome::{Failure, Format, Outcome};

/// Clear of the sockets that Xerox's own servers use.
const STREAM_SOCKET: u32 = 64;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Ping a Pup host
    Echo(Echo),
    /// Send standard input over a byte stream, and print what comes back
    Send {
        /// NETWORK.HOST[.SOCKET], or NETWORK#HOST#[SOCKET] in octal; the socket defaults to 64
        #[arg(value_parser = one_host)]
        server: Port,
        #[command(flatten)]
        stream: Stream,
    },
    /// Accept one byte stream and copy it to standard output
    Receive {
        /// The Pup socket to listen on
        #[arg(default_value_t = STREAM_SOCKET, value_parser = value_parser!(u32).range(1..))]
        socket: u32,
        #[command(flatten)]
        stream: Stream,
    },
}

#[derive(clap::Args)]
struct Echo {
    /// NETWORK.HOST[.SOCKET], or NETWORK#HOST#[SOCKET] in octal; network 0 is this one
    target: Port,
    /// Requests to send
    #[arg(short, long, default_value_t = 4, value_parser = value_parser!(u32).range(1..))]
    count: u32,
    /// Content bytes in each
    #[arg(short, long, default_value_t = 56, value_parser = value_parser!(u16).range(..=MAX_CONTENTS as i64))]
    size: u16,
    /// Time between requests
    #[arg(short, long, default_value = "1s")]
    interval: Span,
    /// How long to wait for a route, and for each answer
    #[arg(long, default_value = "3s")]
    timeout: Span,
    #[command(flatten)]
    wire: Wire,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
struct Stream {
    /// Give up when the other end is silent for this long
    #[arg(long, default_value = "30s", value_parser = patience)]
    timeout: Duration,
    #[command(flatten)]
    wire: Wire,
}

#[derive(clap::Args)]
struct Wire {
    /// This workstation's host number, in decimal; no other host on the network may have it
    #[arg(long, value_parser = value_parser!(u8).range(1..))]
    host: u8,
    /// This workstation's network number [default: asked of a gateway]
    #[arg(long)]
    network: Option<u8>,
    /// The UDP address to receive on
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.2:42424")]
    listen: SocketAddr,
    /// The UDP address to send to: a gateway's, or a broadcast address
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:42424")]
    peer: SocketAddr,
    /// How datagrams hold Pups; `counted` is the form of ContrAlto and IFS
    #[arg(long, default_value = "counted", value_parser = framings())]
    framing: Framing,
}

fn framings() -> impl TypedValueParser<Value = Framing> {
    let names = PossibleValuesParser::new(["counted", "raw", "bare", "arpanet"]);
    names.try_map(|name| serde_json::from_value(name.into()))
}

fn one_host(text: &str) -> Result<Port, String> {
    match text.parse()? {
        Port { host: 0, .. } => Err("host 0 is broadcast, and a stream needs one host".into()),
        port @ Port { socket: 0, .. } => Ok(Port { socket: STREAM_SOCKET, ..port }),
        port => Ok(port),
    }
}

fn patience(text: &str) -> Result<Duration, String> {
    let Span(span) = text.parse::<Span>().map_err(|cause| cause.to_string())?;
    (span >= Duration::from_secs(1)).then_some(span).ok_or_else(|| "use at least 1s".into())
}

impl Wire {
    fn open(self) -> Outcome<Endpoint> {
        let Wire { host, network, listen, peer, framing } = self;
        let options = Options { listen, peer, framing, network: network.unwrap_or(0), host };
        Endpoint::open(options, interrupt::watch()?).map_err(Failure::run)
    }
}

pub(crate) fn execute(args: Args) -> Outcome {
    let done = match args.command {
        Command::Echo(args) => return echo(args),
        Command::Send { server, stream: Stream { timeout, wire } } => {
            wire.open()?.send_stream(server, timeout, io::stdin(), io::stdout())
        }
        Command::Receive { socket, stream: Stream { timeout, wire } } => {
            wire.open()?.receive_stream(socket, timeout, io::stdout())
        }
    };
    done.map_err(Failure::run)
}

fn echo(args: Echo) -> Outcome {
    let Echo { target, count, size, interval: Span(interval), timeout: Span(timeout), .. } = args;
    let plan = EchoPlan { target, count, size: size.into(), interval, timeout };
    let show = |reply: &Reply| args.format.json || writeln!(io::stdout(), "{reply}").is_ok();
    let report = args.wire.open()?.echo(plan, show).map_err(Failure::run)?;
    args.format.print(&report)?;
    if report.was_answered() { Ok(()) } else { Err(Failure::run("no echo came back")) }
}
