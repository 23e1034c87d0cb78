//! `catenet run`.

use std::path::PathBuf;

use catenet_ops::{ControlSocket, Services, logging};
use catenet_pipelines::Config;
use catenet_pipelines::runtime::Router;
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
    logging::configure(&config);
    config.log_warnings();
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM]).map_err(Failure::run)?;
    crate::interrupt::end_when_repeated()?;
    let control = ControlSocket::bind(&config).map_err(Failure::run)?;
    let router = Router::start(config)?;
    let background_log = logging::Background::start().map_err(Failure::run)?;
    let services = Services::start(router.handle(), control).map_err(Failure::run)?;
    router.announce();
    for _ in signals.forever().take_while(|signal| *signal == SIGHUP) {
        services.reload();
    }
    log::info!("stopping");
    drop(services);
    let totals = router.stop().packets;
    drop(background_log);
    args.format.print(&totals)
}
