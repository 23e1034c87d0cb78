//! `catenet reload` and SIGHUP.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use serde::Serialize;

use super::control::{Error, Reply};
use super::text::listed;
use super::{Daemon, logging, notify};
use catenet_pipelines::runtime::{Reloaded, StartError};

#[derive(Default)]
pub(super) struct Reloads {
    /// Held throughout, so that systemd hears of one reload at a time.
    turn: Mutex<()>,
    pub(super) applied: AtomicU64,
    pub(super) refused: AtomicU64,
    pub(super) last_refused: AtomicBool,
}

#[derive(Serialize)]
pub(super) struct Report {
    file: String,
    changed: Vec<String>,
    needs_restart: Vec<String>,
}

impl Report {
    fn applied(&self) -> String {
        match &self.changed[..] {
            [] if self.needs_restart.is_empty() => {
                format!("reloaded {} and its route files; no section changed", self.file)
            }
            [] => format!("reloaded {} and its route files", self.file),
            changed => format!("reloaded {}; changed: {}", self.file, listed(changed)),
        }
    }

    fn left_over(&self) -> Option<String> {
        let sections = listed(self.needs_restart.iter().map(|name| format!("[{name}]")));
        (!sections.is_empty())
            .then(|| format!("not applied: the change to {sections} needs a restart"))
    }
}

pub(super) fn run(daemon: &Daemon) -> Result<Report, StartError> {
    let (reloads, _turn) = (&daemon.reloads, daemon.reloads.turn.lock());
    notify::reloading();
    let outcome = daemon.handle.reload();
    reloads.last_refused.store(outcome.is_err(), Relaxed);
    let Reloaded { changed, needs_restart } = outcome.inspect_err(|cause| {
        reloads.refused.fetch_add(1, Relaxed);
        // The other lines draw the place in the file, which is for a terminal.
        let cause = cause.to_string().lines().next().unwrap_or_default().to_owned();
        log::error!("reload refused, the old configuration stays: {cause}");
        notify::ready(&format!("forwarding; reload refused: {cause}"));
    })?;
    daemon.watches.follow_reload(daemon);
    reloads.applied.fetch_add(1, Relaxed);
    let config = daemon.handle.config();
    daemon.cleared.follow_reload(&config);
    logging::configure(&config);
    let report = Report { file: config.path.display().to_string(), changed, needs_restart };
    log::info!("{}", report.applied());
    report.left_over().inspect(|warning| log::warn!("{warning}"));
    notify::ready(
        &report.left_over().map_or("forwarding".into(), |left| format!("forwarding; {left}")),
    );
    Ok(report)
}

pub(super) fn serve(daemon: &Daemon, reply: &mut Reply<'_>) -> Result<(), Error> {
    let report = run(daemon).map_err(|cause| {
        let message = format!("{cause}\nThe router keeps its old configuration.");
        if matches!(cause, StartError::Input(_)) {
            Error::Input(message)
        } else {
            Error::Failed(message)
        }
    })?;
    reply
        .report(&report, |report| report.applied() + "\n" + &report.left_over().unwrap_or_default())
}
