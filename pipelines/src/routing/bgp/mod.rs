//! BGP and its monitoring on Linux's TCP. One ordinary thread owns the speaker and every socket,
//! and never waits for any one of them.

mod bmp_export;
mod engine;
mod listeners;
mod rib;
mod sessions;
mod stream;
mod tcp_options;

#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::thread::JoinHandle;

use catenet_control::bgp::{Command, CommandError, NeighborName, NeighborStatus, PathStatus};
use catenet_dataplane::IpPrefix;
use crossbeam_channel::Sender;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::routing::Routing;
pub use bmp_export::StationStatus;
use engine::{BgpConfig, Engine, Job};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// None if BGP is not configured.
    pub asn: Option<u32>,
    pub router_id: Option<Ipv4Addr>,
    /// Those with at least one path, usable or not.
    pub prefixes: u64,
    /// Those whose best path the RIB had no room for. They are not advertised.
    #[serde(default)]
    pub prefixes_not_installed: u64,
    /// Those of `networks` that are withdrawn until they can be reached.
    #[serde(default)]
    pub networks_down: Vec<IpPrefix>,
    /// From strangers, and from neighbours that already have a session or are shut out.
    pub connections_refused: u64,
    pub neighbors: Vec<NeighborStatus>,
    pub stations: Vec<StationStatus>,
}

pub struct Service {
    jobs: Sender<Job>,
    waker: mio::Waker,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Service {
    pub(crate) fn start(config: &Config, routing: Arc<Mutex<Routing>>) -> Result<Service, String> {
        let failed = |error| format!("cannot start BGP: {error}");
        let (mut engine, waker) = Engine::new(routing).map_err(failed)?;
        engine.configure(BgpConfig::of(config))?;
        let (jobs, inbox) = crossbeam_channel::unbounded();
        let builder = std::thread::Builder::new().name("bgp".to_owned());
        let thread = builder.spawn(move || engine.run(&inbox)).map_err(failed)?;
        Ok(Service { jobs, waker, thread: Mutex::new(Some(thread)) })
    }

    /// Resets only the sessions whose transport has changed. On an error nothing changes.
    pub(crate) fn reconfigure(&self, config: &Config) -> Result<(), String> {
        let wanted = BgpConfig::of(config);
        self.ask(|engine| engine.configure(wanted)).unwrap_or(Ok(()))
    }

    pub fn status(&self) -> Status {
        self.ask(|engine| engine.status()).unwrap_or_default()
    }

    /// Every path to exactly this prefix, the best first.
    pub fn paths(&self, prefix: IpPrefix) -> Vec<PathStatus> {
        self.ask(move |engine| engine.paths(prefix)).unwrap_or_default()
    }

    /// Says whether the neighbour had a connection on which to be told. None if BGP has stopped.
    pub fn command(
        &self,
        neighbor: NeighborName,
        command: Command,
    ) -> Option<Result<bool, CommandError>> {
        self.ask(move |engine| engine.command(&neighbor, &command))
    }

    /// Tells peers and stations that we are going, and gives them a second to take the news.
    pub(crate) fn stop(&self) {
        if let Some(thread) = self.thread.lock().take() {
            self.ask(Engine::shut_down);
            if thread.join().is_err() {
                log::error!("the BGP thread failed");
            }
        }
    }

    /// Runs `question` between two turns of the thread. None if that has stopped.
    fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Engine) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = crossbeam_channel::bounded(1);
        self.jobs.send(Box::new(move |engine| drop(reply.send(question(engine))))).ok()?;
        self.waker.wake().ok()?;
        answer.recv().ok()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.stop();
    }
}
