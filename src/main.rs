//! The `catenet` command line: one module a subcommand.

mod bench;
mod bgp;
mod bmp;
mod capture;
mod check;
mod clear;
mod control;
mod demo;
mod doctor;
mod generate;
mod interrupt;
mod logging;
mod lookup;
#[cfg(feature = "manuals")]
mod manuals;
mod outcome;
mod perf;
mod ping;
mod pup;
mod reload;
mod replay;
mod route;
mod run;
mod search;
mod show;
mod top;
mod trace;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(name = "catenet", version, about)]
struct Cli {
    #[command(flatten)]
    logging: logging::Args,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Forward mixed traffic on a full-size table; needs no root and no files
    Demo(demo::Args),
    /// Run the router in the foreground
    Run(run::Args),
    /// Validate a configuration without opening any device
    Check(check::Args),
    /// Say whether this host is ready, and how to mend each fault
    Doctor(doctor::Args),
    /// Run captures through the whole router, on their own clock
    Replay(replay::Args),
    /// Find the longest matching prefix in a route file
    Lookup(lookup::Args),
    /// Show the state of a running router
    Show(show::Args),
    /// Clear the counters that `show` gives
    Clear(clear::Args),
    /// Add, delete or look up a route in a running router
    Route(route::Args),
    /// Clear, shut down or restore a BGP neighbour of a running router
    Bgp(bgp::Args),
    /// Make a running router apply its changed configuration
    Reload(reload::Args),
    /// Watch a running router's rates, load and drops
    Top(top::Args),
    /// Follow the next packets through a running router
    Trace(trace::Args),
    /// Write a running router's traffic as pcapng
    Capture(capture::Args),
    /// Send ICMP echo requests from a running router
    Ping(ping::Args),
    /// Measure the pipeline and its kernels
    Bench(bench::Args),
    /// Generate paced traffic and measure what comes back
    Gen(generate::Args),
    /// Find a device's zero-loss rate, by RFC 2544
    Search(search::Args),
    /// Record, compare and chart benchmark results
    Perf(perf::Args),
    /// Act as a BMP monitoring station
    Bmp(bmp::Args),
    /// Talk to Pup hosts as a workstation
    Pup(pup::Args),
    /// Write the man pages and shell completions
    #[cfg(feature = "manuals")]
    #[command(hide = true)]
    Manuals(manuals::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    logging::start(&cli.logging);
    let outcome = match cli.command {
        Command::Demo(args) => demo::execute(args),
        Command::Run(args) => run::execute(args),
        Command::Check(args) => check::execute(args),
        Command::Doctor(args) => doctor::execute(args),
        Command::Replay(args) => replay::execute(args),
        Command::Lookup(args) => lookup::execute(args),
        Command::Show(args) => show::execute(args),
        Command::Clear(args) => clear::execute(args),
        Command::Route(args) => route::execute(args),
        Command::Bgp(args) => bgp::execute(args),
        Command::Reload(args) => reload::execute(args),
        Command::Top(args) => top::execute(args),
        Command::Trace(args) => trace::execute(args),
        Command::Capture(args) => capture::execute(args),
        Command::Ping(args) => ping::execute(args),
        Command::Bench(args) => bench::execute(args),
        Command::Gen(args) => generate::execute(args),
        Command::Search(args) => search::execute(args),
        Command::Perf(args) => perf::execute(args),
        Command::Bmp(args) => bmp::execute(args),
        Command::Pup(args) => pup::execute(args),
        #[cfg(feature = "manuals")]
        Command::Manuals(args) => manuals::execute(args, <Cli as clap::CommandFactory>::command()),
    };
    outcome.map_or_else(outcome::Failure::exit, |()| ExitCode::SUCCESS)
}
