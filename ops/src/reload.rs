//! `catenet reload` and SIGHUP.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use catenet_control::rib::Changes;
use catenet_dataplane::printable;
use parking_lot::Mutex;
use serde::Serialize;

use super::control::{Error, Reply};
use super::text::{grouped, listed};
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
    routes: Changes,
    warnings: Vec<String>,
}

impl Report {
    fn applied(&self) -> String {
        let Changes { added, removed, changed } = self.routes;
        let [added, removed, changed] = [added, removed, changed].map(|it| grouped(it as u64));
        let routes = (self.routes != Changes::default())
            .then(|| format!("; routes: {added} added, {removed} removed, {changed} changed"));
        let sections = match &self.changed[..] {
            [] if self.needs_restart.is_empty() && routes.is_none() => {
                format!("reloaded {} and its route files; no section changed", self.file)
            }
            [] => format!("reloaded {} and its route files", self.file),
            changed => format!("reloaded {}; changed: {}", self.file, listed(changed)),
        };
        sections + &routes.unwrap_or_default()
    }

    fn left_over(&self) -> Option<String> {
        let sections = listed(self.needs_restart.iter().map(|name| format!("[{name}]")));
        (!sections.is_empty())
            .then(|| format!("not applied: the change to {sections} needs a restart"))
    }
}

/// A refusal comes with the warnings before it, which may explain it.
pub(super) fn run(daemon: &Daemon) -> Result<Report, (StartError, Vec<String>)> {
    let (reloads, _turn) = (&daemon.reloads, daemon.reloads.turn.lock());
    notify::reloading();
    let (outcome, warnings) = logging::with_warnings(|| daemon.handle.reload());
    reloads.last_refused.store(outcome.is_err(), Relaxed);
    let Reloaded { changed, needs_restart, routes } = outcome
        .inspect_err(|cause| {
            reloads.refused.fetch_add(1, Relaxed);
            // The other lines draw the place in the file, which is for a terminal.
            let cause = cause.to_string().lines().next().unwrap_or_default().to_owned();
            log::error!("reload refused, the old configuration stays: {cause}");
            notify::ready(&format!("forwarding; reload refused: {cause}"));
        })
        .map_err(|cause| (cause, warnings.clone()))?;
    daemon.watches.follow_reload(daemon);
    reloads.applied.fetch_add(1, Relaxed);
    let config = daemon.handle.config();
    daemon.cleared.follow_reload(&config);
    logging::configure(&config);
    let report = Report {
        file: config.path.display().to_string(),
        changed,
        needs_restart,
        routes,
        warnings,
    };
    log::info!("{}", report.applied());
    report.left_over().inspect(|warning| log::warn!("{warning}"));
    notify::ready(
        &report.left_over().map_or("forwarding".into(), |left| format!("forwarding; {left}")),
    );
    Ok(report)
}

pub(super) fn serve(daemon: &Daemon, reply: &mut Reply<'_>) -> Result<(), Error> {
    let outcome = run(daemon);
    for warning in outcome.as_ref().map_or_else(|(_, warnings)| warnings, |done| &done.warnings) {
        reply.note(&format!("warning: {}", printable(warning)))?;
    }
    let report = outcome.map_err(|(cause, _)| {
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
