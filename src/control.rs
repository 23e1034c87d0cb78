//! What the commands that talk to a running router share.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use catenet_ops::{Client, Error, Request, Watch};

use crate::interrupt;
use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Router {
    /// The router's control socket [default: your own router's, else /run/catenet/control.sock]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Router {
    pub(crate) fn client(self) -> Client {
        Client::new(self.socket)
    }

    /// Prints the answer.
    pub(crate) fn ask(self, request: Request, format: Format) -> Outcome {
        let never = AtomicBool::new(false);
        Ok(self.client().ask(request, format.json, &mut io::stdout(), &never)?)
    }

    /// Copies an answer that Ctrl-C brings to a tidy end.
    pub(crate) fn follow(
        self,
        request: Request,
        format: Format,
        out: &mut dyn Write,
    ) -> Outcome<Result<(), Error>> {
        Ok(self.client().ask(request, format.json, out, &*interrupt::watch()?))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        match error {
            Error::Input(message) => Failure::Input(message),
            Error::Failed(message) => Failure::Run(message),
            Error::Output(cause) => Failure::output(cause),
        }
    }
}

/// The packets that `trace` and `capture` take.
#[derive(clap::Args)]
pub(crate) struct Selection {
    /// As in tcpdump: [src|dst] host ADDRESS, net PREFIX, port N, portrange N-M, proto N, ip, ip6,
    /// arp, pup, icmp, icmp6, tcp, udp, egp, fragment; joined by and, or, not and parentheses
    filter: Vec<String>,
    /// Only this port or VLAN of the router; may be repeated
    #[arg(short, long = "port", short_alias = 'i', value_name = "NAME")]
    ports: Vec<String>,
    /// Only dropped packets, each with its reason
    #[arg(long)]
    drops: bool,
    /// Finish after this long, such as 30, 500ms or 2m
    #[arg(long, value_name = "TIME", value_parser = duration)]
    duration: Option<Duration>,
}

impl Selection {
    pub(crate) fn watch(self, count: Option<u64>) -> Watch {
        let Selection { filter, ports, drops, duration } = self;
        Watch { ports, filter: filter.join(" "), drops, count, duration }
    }
}

/// Seconds, unless a unit is given.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let parsed = seconds.or_else(|| humantime::parse_duration(text).ok());
    parsed.ok_or_else(|| "give seconds, or a time such as 500ms or 2m".into())
}
