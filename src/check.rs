//! `catenet check`.

use std::fmt;
use std::path::{Path, PathBuf};

use catenet_ops::logging;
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
    /// They are logged too.
    warnings: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "ok: {} routes; interfaces {}", self.routes, self.interfaces.join(", "))?;
        match self.warnings.len() {
            0 => Ok(()),
            1 => write!(out, "; 1 warning"),
            count => write!(out, "; {count} warnings"),
        }
    }
}

pub(crate) fn execute(args: Args) -> Outcome {
    let (report, warnings) = logging::with_warnings(|| examine(&args.config));
    args.format.print(&Report { warnings, ..report? })
}

fn examine(path: &Path) -> Outcome<Report> {
    let config = Config::load(path).map_err(Failure::input)?;
    if let Some(fatal) = config.warnings().iter().find(|warning| warning.is_fatal) {
        return Err(Failure::input(format!("{}: {fatal}", path.display())));
    }
    config.log_warnings();
    let sizes = Routing::new(&config).map_err(Failure::input)?.sizes();
    Ok(Report {
        valid: true,
        interfaces: config.interfaces().iter().map(|interface| interface.name.clone()).collect(),
        routes: sizes.fib_prefixes,
        fib_bytes: sizes.fib_bytes,
        warnings: Vec::new(),
    })
}
