//! Getting routes into the table: a stream of updates, and a whole file at start-up.

use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Instant;
use std::{env, fs, io};

use catenet_dataplane::IpFamily;
use catenet_pipelines::routing::Routing;
use parking_lot::Mutex;

use super::microbenchmarks::microbenchmark;
use super::sampling::Contender;
use super::{Bench, Length, figure};
use crate::competitors::Child;
use crate::result::Microbenchmark;
use crate::statistics::median;
use crate::testbed::machine::{MIB, peak_mib, resident_mib};
use crate::testbed::topology::{self, EXITS};
use crate::testbed::{Player, RouteTable, Setup, install, text};

/// The routing table of the synthetic network, with no router around it.
pub(super) fn routing_with(
    bench: &Bench<'_>,
    table: &RouteTable,
    routes: &str,
) -> Result<Routing, String> {
    Routing::new(&Setup::for_table(table).config(&bench.material.cpus, routes)?).map_err(text)
}

/// A full run first plays all of the updates once. The samples then loop through them, and any
/// memory that those take is a leak.
pub(super) fn updates(bench: &Bench<'_>, family: IpFamily) -> Result<Microbenchmark, String> {
    const STEP: usize = 1000;
    let (table, churn) = (bench.material.table_of(family), bench.material.churn(family));
    let routing = Mutex::new(routing_with(bench, table, "")?);
    install(table, &routing)?;
    let (mut player, start) = (Player::new(churn, &routing), Instant::now());
    let full = bench.options.length == Length::Full;
    player.apply(if full { churn.len() } else { 0 })?;
    let (first_pass, memory) = (churn.len() as f64 / start.elapsed().as_secs_f64(), resident_mib());
    let ours = Contender::repeating("scalar", || player.apply(STEP).map(|()| STEP));
    let mut microbenchmark = microbenchmark(bench, "updates", vec![ours], None)?;
    if full {
        microbenchmark.figures = vec![
            figure("first pass through the updates", first_pass.round(), "a second"),
            figure("memory growth after it", resident_mib() - memory, "MiB"),
        ];
    }
    player.verify(table)?;
    Ok(microbenchmark)
}

pub(super) fn load(bench: &Bench<'_>, family: IpFamily) -> Result<Microbenchmark, String> {
    let (table, dir) = (bench.material.table_of(family), tempfile::tempdir().map_err(text)?);
    lay_out(bench, family, dir.path())
        .map_err(|cause| format!("{}: {cause}", dir.path().display()))?;
    let (routes, mut peak) = (table.prefixes().len() as f64, 0f64);
    let ours = Contender::new("scalar", |_| {
        let (seconds, mib) = start_router(dir.path(), bench.stop)?;
        peak = peak.max(mib);
        Ok(routes / seconds / 1e6)
    });
    let variants = bench.interleave(bench.options.length.process_schedule(), vec![ours])?;
    let mut figures = vec![
        figure("table", routes, "routes"),
        figure("start to forwarding", routes / median(&variants[0].samples) / 1e6, "s"),
        figure("peak memory of the process", peak, "MiB"),
    ];
    if bench.options.length != Length::Brief {
        let sizes = routing_with(bench, table, &table.section()?)?.sizes();
        let bytes = if family == IpFamily::V6 { sizes.fib_ipv6_bytes } else { sizes.fib_bytes };
        figures.push(figure("lookup structure", bytes as f64 / MIB, "MiB"));
    }
    Ok(Microbenchmark {
        counts: "routes".to_owned(),
        variants,
        figures,
        ..Microbenchmark::default()
    })
}

/// The user's file is read as it is, compression and all, but for its next hops.
fn lay_out(bench: &Bench<'_>, family: IpFamily, dir: &Path) -> io::Result<()> {
    let (inputs, table) = (&bench.options.inputs, bench.material.table_of(family));
    let file = if family == IpFamily::V6 { &inputs.routes6 } else { &inputs.routes };
    let via = match file {
        Some(path) => {
            std::os::unix::fs::symlink(fs::canonicalize(path)?, dir.join("routes"))?;
            format!(", via = '{}'", topology::neighbor_in(family, EXITS.start))
        }
        None => table.write(&dir.join("routes")).map(|()| String::new())?,
    };
    // The pool is the smallest that serves, as it counts towards the memory of the process.
    let more = format!(
        "[control]\nsocket = 'control.sock'\n[buffers]\ncount = 2048\n\
         [routes]\nfiles = [{{ path = 'routes'{via} }}]\n"
    );
    fs::write(
        dir.join("catenet.toml"),
        Setup::for_table(table).config_text(&bench.material.cpus, &more),
    )
}

/// The seconds until the router tells its service manager that it is ready, and its memory then.
fn start_router(dir: &Path, stop: &AtomicBool) -> Result<(f64, f64), String> {
    let own = tempfile::tempdir().map_err(text)?;
    let path = own.path().join("notify");
    let manager = UnixDatagram::bind(&path).map_err(text)?;
    manager.set_nonblocking(true).map_err(text)?;
    let mut run = Command::new(env::current_exe().map_err(text)?);
    run.args(["run", "-c"]).arg(dir.join("catenet.toml")).env("NOTIFY_SOCKET", path);
    let (start, mut message) = (Instant::now(), [0; 1024]);
    let mut router = Child::start("catenet run", &mut run)?;
    router.wait_until(stop, || {
        let len = manager.recv(&mut message).unwrap_or(0);
        message[..len].split(|byte| *byte == b'\n').any(|line| line == b"READY=1")
    })?;
    Ok((start.elapsed().as_secs_f64(), peak_mib(router.id())))
}
