//! `catenet lookup`.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use catenet_dataplane::input::{Input, InputError, Lines};
use catenet_dataplane::{IpPrefix, parse_ip_address};
use catenet_pipelines::routing::route_file::{self, Action, Ipv6, RouteFile};
use serde::Serialize;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A prefix list, `ip route` output, CSV or an MRT table dump; may be gzip or bzip2
    #[arg(long, value_name = "FILE")]
    routes: PathBuf,
    /// Addresses to look up [default: one a line from standard input]
    #[arg(value_name = "ADDRESS", value_parser = parse_ip_address)]
    addresses: Vec<IpAddr>,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let (routes, ipv6_fault) = load(&args.routes).map_err(Failure::input)?;
    let out = BufWriter::new(io::stdout().lock());
    let mut printer = Printer { routes, ipv6_fault, out, json: args.format.json, started: false };
    let answered = if args.addresses.is_empty() {
        answer_standard_input(&mut printer)
    } else {
        args.addresses.iter().try_for_each(|&one| printer.answer(one))
    };
    answered.and(printer.finish().map_err(Failure::output))
}

/// A fault among the IPv6 entries does not stand in the way of IPv4's, and is given beside them.
fn load(path: &Path) -> Result<(RouteFile, Option<InputError>), InputError> {
    match route_file::load(path, Ipv6::Read) {
        Ok(routes) => Ok((routes, None)),
        // A pipe cannot be read again.
        Err(fault) if !path.is_file() => Err(fault),
        Err(fault) => match route_file::load(path, Ipv6::Skip) {
            Ok(routes) if !routes.routes().is_empty() => {
                log::warn!("{fault}");
                Ok((routes, Some(fault)))
            }
            _ => Err(fault),
        },
    }
}

fn answer_standard_input(printer: &mut Printer) -> Outcome {
    let input = Input::new("standard input", io::stdin());
    let mut lines = input.and_then(Lines::new).map_err(Failure::input)?;
    while let Some(line) = lines.next_line().map_err(Failure::input)? {
        let text = line.text.split('#').next().unwrap_or_default();
        let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | ',' | ';'));
        if !text.is_empty() {
            let address =
                parse_ip_address(text).map_err(|cause| Failure::input(lines.error(cause)))?;
            printer.answer(address)?;
        }
        if lines.may_wait() {
            printer.out.flush().map_err(Failure::output)?;
        }
    }
    Ok(())
}

/// Prints each answer as it comes, so that the input may be endless.
struct Printer {
    routes: RouteFile,
    ipv6_fault: Option<InputError>,
    out: BufWriter<StdoutLock<'static>>,
    json: bool,
    started: bool,
}

#[derive(Serialize)]
struct Answer<'a> {
    address: IpAddr,
    prefix: Option<IpPrefix>,
    #[serde(flatten)]
    target: Option<&'a Action>,
}

impl Printer {
    fn answer(&mut self, address: IpAddr) -> Outcome {
        match self.ipv6_fault.as_ref().filter(|_| address.is_ipv6()) {
            Some(fault) => Err(Failure::input(fault)),
            None => self.print(address).map_err(Failure::output),
        }
    }

    fn print(&mut self, address: IpAddr) -> io::Result<()> {
        let route = self.routes.lookup(address);
        let prefix = route.map(|route| route.prefix);
        let target = route.map(|route| self.routes.target(&route));
        if self.json {
            self.out.write_all(if self.started { b",\n  " } else { b"[\n  " })?;
            self.started = true;
            return Ok(serde_json::to_writer(&mut self.out, &Answer { address, prefix, target })?);
        }
        let Some((prefix, target)) = prefix.zip(target) else {
            return writeln!(self.out, "{address} -");
        };
        write!(self.out, "{address} {prefix}")?;
        for via in target.hops.iter().filter_map(|hop| hop.via) {
            write!(self.out, " via {via}")?;
        }
        writeln!(self.out)
    }

    fn finish(mut self) -> io::Result<()> {
        if self.json {
            self.out.write_all(if self.started { b"\n]\n" } else { b"[]\n" })?;
        }
        self.out.flush()
    }
}
