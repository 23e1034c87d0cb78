//! The BGP thread's loop. Each turn gives every socket one bounded share of work.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use catenet_control::bgp::{Command, CommandError, NeighborName, PathStatus, Settings, Speaker};
use catenet_control::bmp::FeedSettings;
use catenet_dataplane::{IpPrefix, Time};
use crossbeam_channel::Receiver;
use parking_lot::Mutex;

use super::Status;
use super::bmp_export::Stations;
use super::listeners::Listeners;
use super::rib::Rib;
use super::sessions::Sessions;
use super::stream::Reactor;
use crate::config::{Config, Interface};
use crate::routing::Routing;

pub(super) type Job = Box<dyn FnOnce(&mut Engine) + Send>;

/// The part of a configuration that concerns the thread.
pub(super) struct BgpConfig {
    settings: Option<Settings>,
    listen: Vec<SocketAddr>,
    stations: Vec<(SocketAddr, FeedSettings)>,
    interfaces: Vec<Interface>,
}

impl BgpConfig {
    pub(super) fn of(config: &Config) -> BgpConfig {
        BgpConfig {
            settings: config.bgp.as_ref().map(|bgp| bgp.settings(config)),
            listen: config.bgp.as_ref().map(|bgp| bgp.listen()).unwrap_or_default(),
            stations: config.bmp.stations(),
            interfaces: config.interfaces().to_vec(),
        }
    }
}

pub(super) struct Engine {
    speaker: Speaker,
    identity: Option<(u32, Ipv4Addr)>,
    rib: Rib,
    reactor: Reactor,
    listeners: Listeners,
    sessions: Sessions,
    stations: Stations,
    stopped: bool,
}

impl Engine {
    pub(super) fn new(routing: Arc<Mutex<Routing>>) -> io::Result<(Engine, mio::Waker)> {
        let (reactor, waker) = Reactor::new()?;
        let engine = Engine {
            speaker: Speaker::default(),
            identity: None,
            rib: Rib::new(routing),
            reactor,
            listeners: Listeners::default(),
            sessions: Sessions::default(),
            stations: Stations::default(),
            stopped: false,
        };
        Ok((engine, waker))
    }

    pub(super) fn run(mut self, jobs: &Receiver<Job>) {
        loop {
            for job in jobs.try_iter().take(jobs.len()) {
                job(&mut self);
            }
            if self.stopped {
                return self.reactor.finish();
            }
            self.turn(Time::now());
            let deadlines = [
                self.speaker.next_deadline(),
                self.listeners.next_deadline(),
                self.stations.next_deadline(),
            ];
            self.reactor.wait(deadlines.into_iter().fold(Time::NEVER, Time::min));
        }
    }

    fn turn(&mut self, now: Time) {
        for stream in self.listeners.accept(now, &self.reactor) {
            self.sessions.admit(now, stream, &mut self.speaker, &self.rib, &mut self.reactor);
        }
        // Reading comes first, so that a hold timer cannot expire on bytes that have arrived.
        self.sessions.receive(now, &mut self.speaker, &mut self.rib, &mut self.reactor);
        self.speaker.tick(now, &mut self.rib);
        // Routes are in the FIB before any peer is asked to send traffic along them.
        let refused = self.rib.install(now, &self.speaker.take_selections());
        self.speaker.not_installed(refused);
        self.sessions.transmit(now, &mut self.speaker, &mut self.reactor);
        self.settle(now);
        self.stations.turn(now, &self.speaker, &mut self.reactor);
    }

    fn settle(&mut self, now: Time) {
        self.sessions.obey(now, &mut self.speaker, &self.rib, &mut self.reactor);
        self.stations.observe(now, &self.speaker.take_events());
    }

    pub(super) fn configure(&mut self, wanted: BgpConfig) -> Result<(), String> {
        let now = Time::now();
        let identity = wanted.settings.as_ref().map(|settings| (settings.asn, settings.router_id));
        let settings = wanted.settings.unwrap_or_default();
        self.listeners.configure(&wanted.listen, &settings.neighbors, &self.reactor)?;
        (self.identity, self.rib.interfaces) = (identity, wanted.interfaces);
        self.speaker.configure(now, settings, &mut self.rib);
        self.settle(now);
        self.stations.configure(now, wanted.stations, &mut self.reactor);
        Ok(())
    }

    pub(super) fn command(
        &mut self,
        neighbor: &NeighborName,
        command: &Command,
    ) -> Result<bool, CommandError> {
        let now = Time::now();
        let outcome = self.speaker.command(now, neighbor, command);
        self.settle(now);
        outcome
    }

    pub(super) fn shut_down(&mut self) {
        let now = Time::now();
        self.listeners = Listeners::default();
        self.speaker.shut_down(now);
        self.settle(now);
        self.stations.shut_down(&mut self.reactor);
        self.stopped = true;
    }

    pub(super) fn status(&self) -> Status {
        Status {
            asn: self.identity.map(|(asn, _)| asn),
            router_id: self.identity.map(|(_, router_id)| router_id),
            prefixes: self.speaker.prefixes() as u64,
            prefixes_not_installed: self.speaker.prefixes_not_installed() as u64,
            networks_down: self.speaker.networks_down(),
            connections_refused: self.sessions.refused,
            neighbors: self.speaker.neighbors(Time::now()),
            stations: self.stations.status(),
        }
    }

    pub(super) fn paths(&self, prefix: IpPrefix) -> Vec<PathStatus> {
        self.speaker.paths(prefix)
    }
}
