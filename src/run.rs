//! `catenet run`.

use std::path::PathBuf;

use catenet_pipelines::runtime::Router;
use catenet_pipelines::{Config, ops};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::outcome::{Failure, Format, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration, which SIGHUP reads again
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn execute(args: Args) -> Outcome {
    let config = Config::load(&args.config).map_err(Failure::input)?;
    ops::logging::configure(&config);
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM]).map_err(Failure::run)?;
    let router = Router::start(config)?;
    router.announce();
    for _ in signals.forever().take_while(|signal| *signal == SIGHUP) {
        if let Err(error) = router.handle().reload() {
            log::error!("{error}");
        }
    }
    log::info!("stopping");
    args.format.print(&router.stop().fates)
}
