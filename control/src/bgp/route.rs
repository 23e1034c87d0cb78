//! Routes, and the sessions that they come from.

use std::hash::{Hash, Hasher};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use catenet_dataplane::{InterfaceId, Time};
use rustc_hash::FxHashMap;

use super::ScopedAddress;
use super::wire::{Attributes, Dialect};

pub(super) const DEFAULT_PREFERENCE: u32 = 100;

/// Names one TCP connection, and is never used for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnectionId {
    pub(crate) peer: ScopedAddress,
    pub(super) serial: u64,
}

/// The facts of a session that stay fixed from the exchange of OPENs on.
#[derive(Debug)]
pub(crate) struct Established {
    pub(crate) id: ConnectionId,
    pub(crate) local: SocketAddr,
    pub(crate) remote: SocketAddr,
    pub(crate) asn: u32,
    pub(crate) router_id: Ipv4Addr,
    pub(crate) hold_time: u16,
    pub(crate) dialect: Dialect,
    /// IPv4 routes may go to the peer with IPv6 next hops (RFC 8950).
    pub(crate) sends_extended_next_hop: bool,
    /// Where its link-local next hops are.
    pub(crate) link: Option<InterfaceId>,
    pub(crate) since: Time,
    pub(crate) sent_open: Vec<u8>,
    pub(crate) received_open: Vec<u8>,
}

/// One set of attributes from one session, shared by all the prefixes that have it.
#[derive(Debug)]
pub(crate) struct Route {
    /// None for a network of our own.
    pub(crate) from: Option<Arc<Established>>,
    pub(crate) attributes: Attributes,
}

impl Route {
    pub(super) fn connection(&self) -> Option<ConnectionId> {
        self.from.as_ref().map(|from| from.id)
    }

    pub(super) fn peer(&self) -> Option<ScopedAddress> {
        self.connection().map(|id| id.peer)
    }

    /// Where its packets go: to the link-local next hop if the peer is on one of our links.
    pub(super) fn gateway(&self) -> ScopedAddress {
        let (next_hop, link) =
            (self.attributes.next_hop, self.from.as_ref().and_then(|it| it.link));
        let on_link = link.and_then(|_| next_hop.link_local());
        ScopedAddress::new(on_link.map_or(next_hop.address, Into::into), link)
    }

    pub(super) fn is_internal(&self) -> bool {
        self.from.as_ref().is_some_and(|from| !from.dialect.external)
    }
}

impl PartialEq for Route {
    fn eq(&self, other: &Route) -> bool {
        self.connection() == other.connection() && self.attributes == other.attributes
    }
}

impl Eq for Route {}

impl Hash for Route {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.attributes.hash(state);
    }
}

/// A route as one prefix holds it, with the import policy's verdict.
#[derive(Clone, Debug)]
pub(super) struct Path {
    pub(super) route: Arc<Route>,
    pub(super) preference: u32,
    pub(super) accepted: bool,
    /// It carries traffic: the best path, or one as good.
    pub(super) selected: bool,
}

impl Path {
    pub(super) fn same_as(&self, other: &Path) -> bool {
        Arc::ptr_eq(&self.route, &other.route) && self.preference == other.preference
    }
}

/// Gathers the prefixes that can share an UPDATE, in order of first appearance.
pub(crate) fn by_route<P, T: AsRef<Route>>(
    entries: impl IntoIterator<Item = (P, T)>,
) -> Vec<(T, Vec<P>)> {
    let mut places = FxHashMap::<*const Route, usize>::default();
    let mut groups: Vec<(T, Vec<P>)> = Vec::new();
    for (prefix, route) in entries {
        let place = *places.entry(route.as_ref()).or_insert(groups.len());
        match groups.get_mut(place) {
            Some((_, prefixes)) => prefixes.push(prefix),
            None => groups.push((route, vec![prefix])),
        }
    }
    groups
}

impl AsRef<Route> for Path {
    fn as_ref(&self) -> &Route {
        &self.route
    }
}

impl AsRef<Route> for Route {
    fn as_ref(&self) -> &Route {
        self
    }
}
