//! `catenet check`.

use std::fmt;
use std::path::PathBuf;

use catenet_pipelines::Config;
use catenet_pipelines::routing::Routing;
use serde::Serialize;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration; its route files are read too
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Report {
    valid: bool,
    interfaces: Vec<String>,
    /// Prefixes in the forwarding table, the connected and local ones among them.
    routes: usize,
    fib_bytes: usize,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "ok: {} routes; interfaces {}", self.routes, self.interfaces.join(", "))
    }
}

pub(crate) fn execute(args: Args) -> Outcome {
    let config = Config::load(&args.config).map_err(Failure::input)?;
    let sizes = Routing::new(&config).map_err(Failure::input)?.sizes();
    let interfaces = config.interfaces().iter().map(|interface| interface.name.clone()).collect();
    args.format.print(&Report {
        valid: true,
        interfaces,
        routes: sizes.fib_prefixes,
        fib_bytes: sizes.fib_bytes,
    })
}
