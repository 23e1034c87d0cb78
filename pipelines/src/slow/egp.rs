//! EGP on the slow core: carries the speaker's messages, and its routes to and from the RIB.

use std::time::Duration;

use catenet_control::egp::{NeighborStatus, Role, Speaker, Unheard};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::{DropReason, InterfaceId, Prefix, Time};
use serde::{Deserialize, Serialize};

use super::RIB_RETRY;
use super::output::IpOutput;
use crate::Config;
use crate::routing::{OwnNetworks, Snapshots, Update, UpdateQueue};

/// RFC 888 2: messages travel a single hop.
const TTL: u8 = 1;
/// RFC 1812 7.1.2: routing traffic has the precedence Internetwork Control.
const TOS: u8 = 0xc0;
/// How often we look for a new snapshot of our own networks.
const REVIEW_EVERY: Duration = Duration::from_secs(1);
/// The most route changes that one call sends, so that packets are not kept waiting.
const ROUTES_A_TURN: usize = 512;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EgpStatus {
    /// `None`, as is `role`, without `[egp]`.
    pub asn: Option<u16>,
    pub role: Option<Role>,
    pub neighbors: Vec<NeighborStatus>,
    /// The router's own networks that can be reached now.
    pub announced: Vec<Prefix>,
    /// Prefixes that would be announced if they were class A, B or C networks.
    pub inexpressible: Vec<Prefix>,
    /// Messages from addresses that are not peers.
    pub from_strangers: u64,
}

pub(super) struct Egp {
    speaker: Speaker,
    /// All but `neighbors`.
    status: EgpStatus,
    rib: UpdateQueue,
    own_networks: Snapshots<OwnNetworks>,
    deadline: Time,
}

impl Egp {
    pub(super) fn new(
        config: &Config,
        now: Time,
        rib: UpdateQueue,
        own_networks: Snapshots<OwnNetworks>,
    ) -> Egp {
        let (speaker, status) = Default::default();
        let deadline = if config.egp.is_some() { now } else { Time::NEVER };
        let mut egp = Egp { speaker, status, rib, own_networks, deadline };
        egp.configure(config, now);
        egp
    }

    fn configure(&mut self, config: &Config, now: Time) {
        let egp = config.egp.as_ref();
        (self.status.asn, self.status.role) = egp.map(|egp| (egp.asn(), egp.role)).unzip();
        self.status.inexpressible = egp.map(|egp| egp.networks(config).1).unwrap_or_default();
        self.speaker.configure(now, egp.into_iter().flat_map(|egp| egp.neighbors(config)));
    }

    /// Be it only one that has yet to acknowledge a cease.
    pub(super) fn has_peers(&self) -> bool {
        self.speaker.has_neighbors()
    }

    pub(super) fn is_enabled(&self) -> bool {
        self.status.asn.is_some() || self.speaker.has_neighbors()
    }

    pub(super) fn receive(
        &mut self,
        ip: &mut IpOutput,
        interface: InterfaceId,
        datagram: Datagram,
    ) -> Result<(), DropReason> {
        self.review_networks();
        let source = datagram.source();
        let heard = self.speaker.receive(ip.env.now, interface, source, datagram.payload());
        if heard == Err(Unheard::Stranger) {
            self.status.from_strangers += 1;
            log::warn!("ignoring EGP from {source}, which is not a configured neighbour");
        }
        self.flush(ip);
        heard.map_err(|_| DropReason::BadEgp)
    }

    pub(super) fn tick(&mut self, ip: &mut IpOutput) {
        if ip.env.now >= self.deadline {
            self.review_networks();
            self.speaker.tick(ip.env.now);
            self.flush(ip);
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.deadline
    }

    pub(super) fn link_changed(&mut self, ip: &mut IpOutput, interface: InterfaceId, up: bool) {
        self.speaker.set_link(ip.env.now, interface, up);
        self.flush(ip);
    }

    pub(super) fn reconfigure(&mut self, ip: &mut IpOutput, removed: &[InterfaceId]) {
        // Going down ends the sessions there, and coming up leaves the id as new.
        removed.iter().for_each(|id| self.speaker.set_link(ip.env.now, *id, false));
        self.configure(ip.env.config, ip.env.now);
        removed.iter().for_each(|id| self.speaker.set_link(ip.env.now, *id, true));
        self.deadline = ip.env.now;
        self.tick(ip);
    }

    pub(super) fn shutdown(&mut self, ip: &mut IpOutput) {
        self.speaker.shut_down(ip.env.now);
        self.flush(ip);
    }

    pub(super) fn status(&self, now: Time) -> EgpStatus {
        EgpStatus { neighbors: self.speaker.status(now), ..self.status.clone() }
    }

    fn review_networks(&mut self) {
        if let Some(own) = self.own_networks.take() {
            self.status.announced = own.keys().copied().collect();
            self.speaker.set_own_networks(own);
        }
    }

    fn flush(&mut self, ip: &mut IpOutput) {
        while let Some(message) = self.speaker.next_outgoing() {
            let header = Builder::new(message.source, message.destination, ipv4::EGP);
            if let Err(why) =
                ip.originate(Builder { ttl: TTL, tos: TOS, ..header }, &message.payload)
            {
                log::warn!("cannot send to EGP neighbour {}: {why}", message.destination);
            }
        }
        let changes = std::iter::from_fn(|| self.speaker.next_route_change());
        for (network, route) in changes.take(self.rib.room().min(ROUTES_A_TURN)) {
            self.rib.push(Update::EgpRoute(network, route));
        }
        let review = self.speaker.has_reachable_neighbor().then(|| ip.env.now + REVIEW_EVERY);
        let install = self.speaker.has_route_changes().then(|| ip.env.now + RIB_RETRY);
        self.deadline =
            [review, install].into_iter().flatten().fold(self.speaker.next_deadline(), Time::min);
    }
}
