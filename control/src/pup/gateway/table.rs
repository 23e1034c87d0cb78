//! The Pup routing table: attached networks first, then static routes, then learned ones.

use std::collections::BTreeMap;
use std::time::Duration;

use catenet_dataplane::{InterfaceId, Time};
use serde::{Deserialize, Serialize};

use crate::pup::information::{Entry, UNREACHABLE};

/// A route whose gateway has been silent this long gives way to any other.
const STALE: Duration = Duration::from_secs(90);
const LIFETIME: Duration = Duration::from_secs(180);
/// How long a lost network is still announced, as unreachable.
const MOURNING: Duration = Duration::from_secs(90);

/// The gateway's place on one network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attachment {
    pub interface: InterfaceId,
    pub name: String,
    pub network: u8,
    pub host: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StaticRoute {
    pub network: u8,
    /// The next gateway's network, which is an attached one, and its host.
    pub via: (u8, u8),
    pub hops: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Source {
    Attached,
    Static,
    Learned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) entry: Entry,
    pub(super) source: Source,
}

#[derive(Default)]
pub(super) struct RoutingTable {
    pub(super) attachments: Vec<Attachment>,
    statics: Vec<StaticRoute>,
    down: Vec<InterfaceId>,
    /// The best offer for each network, and when it was last heard.
    learned: BTreeMap<u8, (Entry, Time)>,
    /// When each neighbouring gateway, by network and host, last announced itself.
    neighbors: BTreeMap<(u8, u8), Time>,
    best: BTreeMap<u8, Route>,
    /// Networks that have lost their route, and until when to say so.
    lost: BTreeMap<u8, (Entry, Time)>,
}

impl RoutingTable {
    pub(super) fn configure(&mut self, attachments: Vec<Attachment>, statics: Vec<StaticRoute>) {
        (self.attachments, self.statics) = (attachments, statics);
    }

    pub(super) fn set_link(&mut self, interface: InterfaceId, up: bool) {
        self.down.retain(|&other| other != interface);
        self.down.extend((!up).then_some(interface));
    }

    pub(super) fn live(&self) -> impl Iterator<Item = &Attachment> {
        self.attachments.iter().filter(|attachment| !self.down.contains(&attachment.interface))
    }

    pub(super) fn is_own(&self, address: (u8, u8)) -> bool {
        self.attachments.iter().any(|ours| (ours.network, ours.host) == address)
    }

    pub(super) fn is_gateway(&self, now: Time, address: (u8, u8)) -> bool {
        self.neighbors.get(&address).is_some_and(|&heard| now < heard + LIFETIME)
            || self.statics.iter().any(|route| route.via == address)
    }

    /// The interface and the host on it that take Pups for this network and host.
    pub(super) fn next_hop(&self, network: u8, host: u8) -> Option<(InterfaceId, u8)> {
        let Route { entry: Entry { via, .. }, source } = *self.best.get(&network)?;
        let attachment = self.live().find(|attachment| attachment.network == via.0)?;
        Some((attachment.interface, if source == Source::Attached { host } else { via.1 }))
    }

    pub(super) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.best.values()
    }

    pub(super) fn last_heard(&self, network: u8) -> Option<Time> {
        self.learned.get(&network).map(|&(_, heard)| heard)
    }

    /// What the gateway tells others.
    pub(super) fn entries(&self) -> Vec<Entry> {
        let lost = self.lost.values().map(|&(entry, _)| Entry { hops: UNREACHABLE, ..entry });
        self.routes().map(|route| route.entry).chain(lost).collect()
    }

    pub(super) fn learn(&mut self, now: Time, via: (u8, u8), offers: impl Iterator<Item = Entry>) {
        self.neighbors.insert(via, now);
        for Entry { network, via: onward, hops } in offers {
            // A route that leads back through this gateway is no route for it.
            let hops = if self.is_own(onward) { UNREACHABLE } else { hops + 1 };
            let known = self.learned.get(&network);
            let same_gateway = known.is_some_and(|(known, _)| known.via == via);
            let better =
                known.is_none_or(|&(known, heard)| hops < known.hops || now >= heard + STALE);
            if hops < UNREACHABLE && (same_gateway || better) {
                self.learned.insert(network, (Entry { network, via, hops }, now));
            } else if same_gateway {
                self.learned.remove(&network);
            }
        }
    }

    /// Forgets what has expired and chooses the routes again. Says whether any changed.
    pub(super) fn refresh(&mut self, now: Time) -> bool {
        let attached: BTreeMap<u8, u8> =
            self.live().map(|ours| (ours.network, ours.host)).collect();
        let usable = |via: (u8, u8)| attached.get(&via.0).is_some_and(|&host| host != via.1);
        self.learned.retain(|_, (entry, heard)| now < *heard + LIFETIME && usable(entry.via));

        let mut best = BTreeMap::new();
        let mut prefer = |source, entry: Entry| best.insert(entry.network, Route { entry, source });
        for &(entry, _) in self.learned.values() {
            prefer(Source::Learned, entry);
        }
        for &StaticRoute { network, via, hops } in self.statics.iter().filter(|r| usable(r.via)) {
            prefer(Source::Static, Entry { network, via, hops });
        }
        for (&network, &host) in &attached {
            prefer(Source::Attached, Entry { network, via: (network, host), hops: 0 });
        }

        let previous = std::mem::replace(&mut self.best, best);
        self.lost.extend(previous.iter().map(|(&net, route)| (net, (route.entry, now + MOURNING))));
        self.lost.retain(|network, (_, until)| now < *until && !self.best.contains_key(network));
        previous != self.best
    }

    pub(super) fn next_expiry(&self) -> Time {
        self.learned.values().map(|&(_, heard)| heard + LIFETIME).min().unwrap_or(Time::NEVER)
    }
}
