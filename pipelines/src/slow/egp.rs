//! EGP on the slow core: carries the speaker's messages, and its routes to and from the RIB.

use std::collections::BTreeMap;
use std::time::Duration;

use catenet_control::egp::{NeighborStatus, OwnNetwork, Role, Speaker, Unheard};
use catenet_control::rib::Source;
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::{DropReason, InterfaceId, Prefix, Time};
use parking_lot::MutexGuard;
use serde::{Deserialize, Serialize};

use super::{Context, Output, SlowPath};
use crate::Config;
use crate::routing::Routing;

/// RFC 888 2: messages travel a single hop.
const TTL: u8 = 1;
/// RFC 1812 7.1.2: routing traffic has the precedence Internetwork Control.
const TOS: u8 = 0xc0;
const LOCK_WAIT: Duration = Duration::from_millis(1);
/// How often the RIB is asked whether our own networks have changed.
const REVIEW_EVERY: Duration = Duration::from_secs(1);
const ROUTES_PER_LOCK: usize = 512;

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
    /// Messages from addresses that are not neighbours.
    pub from_strangers: u64,
}

impl SlowPath {
    /// Ceases EGP while the answers can still be received. Says whether any is still awaited.
    pub(crate) fn cease_egp(&mut self, now: Time, out: &mut dyn Output) -> bool {
        self.egp.shutdown(&mut self.stack.context(now, out));
        self.egp.speaker.has_neighbors()
    }
}

#[derive(Default)]
pub(super) struct Adapter {
    speaker: Speaker,
    /// All but `neighbors`.
    status: EgpStatus,
    networks: Vec<Prefix>,
    /// The operator listed them, and so vouches for one that has no route of its own.
    listed: bool,
    /// The RIB's version when `networks` were last looked up.
    reviewed: Option<u64>,
    deadline: Time,
}

impl Adapter {
    pub(super) fn new(config: &Config, now: Time) -> Adapter {
        let mut adapter = Adapter::default();
        adapter.configure(config, now);
        adapter.deadline = if adapter.is_enabled() { now } else { Time::NEVER };
        adapter
    }

    fn configure(&mut self, config: &Config, now: Time) {
        let egp = config.egp.as_ref();
        (self.status.asn, self.status.role) = egp.map(|egp| (egp.asn(), egp.role)).unzip();
        (self.networks, self.status.inexpressible) =
            egp.map(|egp| egp.networks(config)).unwrap_or_default();
        (self.listed, self.reviewed) = (egp.is_some_and(|egp| egp.lists_networks()), None);
        self.speaker.configure(now, egp.into_iter().flat_map(|egp| egp.neighbors(config)));
    }

    pub(super) fn is_enabled(&self) -> bool {
        self.status.asn.is_some() || self.speaker.has_neighbors()
    }

    pub(super) fn receive(
        &mut self,
        cx: &mut Context,
        interface: InterfaceId,
        datagram: Datagram,
    ) -> Result<(), DropReason> {
        self.review_networks(cx);
        let source = datagram.source();
        let heard = self.speaker.receive(cx.now, interface, source, datagram.payload());
        if heard == Err(Unheard::Stranger) {
            self.status.from_strangers += 1;
            log::warn!("ignoring EGP from {source}, which is not a configured neighbour");
        }
        self.flush(cx);
        heard.map_err(|_| DropReason::BadEgp)
    }

    pub(super) fn tick(&mut self, cx: &mut Context) {
        if cx.now >= self.deadline {
            self.review_networks(cx);
            self.speaker.tick(cx.now);
            self.flush(cx);
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.deadline
    }

    pub(super) fn link_changed(&mut self, cx: &mut Context, interface: InterfaceId, up: bool) {
        self.speaker.set_link(cx.now, interface, up);
        self.flush(cx);
    }

    pub(super) fn reconfigure(&mut self, cx: &mut Context) {
        self.configure(cx.config(), cx.now);
        self.deadline = cx.now;
        self.tick(cx);
    }

    pub(super) fn shutdown(&mut self, cx: &mut Context) {
        self.speaker.shut_down(cx.now);
        self.flush(cx);
    }

    pub(super) fn status(&self, now: Time) -> EgpStatus {
        EgpStatus { neighbors: self.speaker.status(now), ..self.status.clone() }
    }

    fn review_networks(&mut self, cx: &Context) {
        // Until the first look, an update would say that we reach nothing.
        let first = self.reviewed.is_none().then(|| cx.routing().lock());
        let Some(mut routing) = first.or_else(|| cx.routing().try_lock()) else { return };
        let version = routing.interior_version();
        if self.reviewed.replace(version) == Some(version) {
            return;
        }
        let mut own = BTreeMap::new();
        for some in self.networks.chunks(ROUTES_PER_LOCK) {
            own.extend(some.iter().filter_map(|net| Some((*net, self.way_to(&routing, *net)?))));
            MutexGuard::bump(&mut routing);
        }
        self.status.announced = own.keys().copied().collect();
        self.speaker.set_own_networks(own);
    }

    fn way_to(&self, routing: &Routing, network: Prefix) -> Option<OwnNetwork> {
        let mut routes = routing.entries(network);
        routes.retain(|route| route.source != Source::Egp);
        if routes.is_empty() {
            return self.listed.then_some(OwnNetwork { distance: 0, gateway: None });
        }
        let best = routes.iter().find(|route| route.usable)?;
        let gateway = best.next_hops.first().and_then(|(to, _)| to.address);
        let distance = best.route.metric.saturating_add(gateway.is_some().into());
        Some(OwnNetwork { distance: distance.try_into().unwrap_or(u8::MAX), gateway })
    }

    fn flush(&mut self, cx: &mut Context) {
        while let Some(message) = self.speaker.next_outgoing() {
            let header = Builder::new(message.source, message.destination, ipv4::EGP);
            if let Err(why) = cx.send_ip(Builder { ttl: TTL, tos: TOS, ..header }, &message.payload)
            {
                log::warn!("cannot send to EGP neighbour {}: {why}", message.destination);
            }
        }
        if self.speaker.has_route_changes()
            && let Some(mut routing) = cx.routing().try_lock_for(LOCK_WAIT)
        {
            self.install_some(&mut routing);
        }
        let review = self.speaker.has_reachable_neighbor().then(|| cx.now + REVIEW_EVERY);
        let install = self.speaker.has_route_changes().then(|| cx.now + LOCK_WAIT);
        self.deadline =
            [review, install].into_iter().flatten().fold(self.speaker.next_deadline(), Time::min);
    }

    fn install_some(&mut self, routing: &mut Routing) {
        let changes = std::iter::from_fn(|| self.speaker.next_route_change());
        for (network, route) in changes.take(ROUTES_PER_LOCK) {
            if let Err(error) = routing.set(Source::Egp, network, route.as_slice()) {
                log::warn!("EGP's route to {network} is refused: {error}");
            }
        }
    }
}
