//! A BGP speaker: bytes, connection events and the time go in; bytes, socket actions, route
//! selections and events for monitoring come out.

mod inspect;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::{InterfaceId, IpFamily, IpPrefix, Time};

use super::audience::Stripped;
use super::networks::Networks;
use super::peer::{Command, CommandError, Peer};
use super::route::{ConnectionId, Established, Path, Route};
use super::session::{Ending, Identity, Input};
use super::sweep::Sweep;
use super::table::LocRib;
use super::wire::Notification;
use super::{NeighborName, Resolver, ScopedAddress, Selection, Settings, State, Transport};

/// Prefixes that one tick revisits.
const SWEEP_SLICE: usize = 4096;
/// How often the RIB is asked about next hops, our own networks and room.
const RIB_CHECK_INTERVAL: Duration = Duration::from_millis(200);

/// What the owner of the sockets must do.
#[derive(Debug)]
pub enum Action {
    /// Start connecting, then call [`Speaker::connected`] or [`Speaker::closed`].
    Connect { id: ConnectionId, address: ScopedAddress, transport: Transport },
    /// Send `farewell` after whatever is already on its way, and close.
    Close { id: ConnectionId, farewell: Vec<u8> },
}

/// A change to a session or its Adj-RIB-In, for [`crate::bmp::Feed`].
pub struct Event {
    pub(crate) time: Time,
    pub(crate) session: Arc<Established>,
    pub(crate) what: Observation,
}

pub(crate) enum Observation {
    Up,
    Down(Ending),
    Announced(Arc<Route>, Vec<IpPrefix>),
    Withdrawn(Vec<IpPrefix>),
    EndOfRib(IpFamily),
}

/// What peers leave for the speaker and its caller.
#[derive(Default)]
pub(super) struct Outputs {
    pub(super) actions: Vec<Action>,
    pub(super) sweep: Sweep,
    events: Vec<Event>,
    connections: u64,
}

impl Outputs {
    pub(super) fn next_id(&mut self, peer: ScopedAddress) -> ConnectionId {
        self.connections += 1;
        ConnectionId { peer, serial: self.connections }
    }

    pub(super) fn observe(&mut self, time: Time, session: &Arc<Established>, what: Observation) {
        self.events.push(Event { time, session: Arc::clone(session), what });
    }
}

/// After any call that changes it, drain the three `take_` methods and [`Speaker::transmit`].
#[derive(Default)]
pub struct Speaker {
    peers: BTreeMap<ScopedAddress, Peer>,
    stripped: Stripped,
    networks: Networks,
    table: LocRib,
    out: Outputs,
    check_rib_at: Time,
}

impl Speaker {
    /// Applies the difference. A session is reset only if its [`Transport`] or our own AS number or
    /// identifier has changed.
    pub fn configure(&mut self, now: Time, settings: Settings, rib: &mut dyn Resolver) {
        let own = Identity { asn: settings.asn, router_id: settings.router_id };
        let mut before = std::mem::take(&mut self.peers);
        for neighbor in settings.neighbors {
            let address = neighbor.address();
            let peer = match before.remove(&address) {
                Some(mut peer) => {
                    peer.reconfigure(now, own, neighbor, &mut self.out);
                    peer
                }
                None => Peer::new(now, own, neighbor),
            };
            self.peers.insert(address, peer);
        }
        for peer in before.values_mut() {
            peer.end_all(now, &Notification::DECONFIGURED, &mut self.out);
        }
        if self.table.chooser.max_paths != settings.max_paths {
            self.table.chooser.max_paths = settings.max_paths;
            self.out.sweep.request(false);
        }
        self.update_stripped();
        self.networks.configure(&settings.networks, &mut self.table, rib);
        self.disseminate();
    }

    /// What one neighbour's routes lose concerns every peer that is sent them.
    fn update_stripped(&mut self) {
        let of = |peer: &Peer| peer.neighbor.stripped_attributes(peer.own.asn);
        let now = self.peers.iter().map(|(address, peer)| (*address, of(peer))).collect();
        let before = std::mem::replace(&mut self.stripped, now);
        let differs = |(address, old)| self.stripped.get(address).is_some_and(|new| new != old);
        if before.iter().any(differs) {
            let sessions = self.peers.values_mut().flat_map(|peer| &mut peer.live);
            sessions.for_each(|live| live.adj_rib_out.resend_all());
        }
    }

    /// Says whether the neighbour had a connection on which to be told.
    pub fn command(
        &mut self,
        now: Time,
        neighbor: &NeighborName,
        command: &Command,
    ) -> Result<bool, CommandError> {
        let mut named = self.peers.values_mut().filter(|peer| {
            let NeighborName { address, zone } = &peer.neighbor.name;
            *address == neighbor.address && (neighbor.zone.is_none() || *zone == neighbor.zone)
        });
        match (named.next(), named.next()) {
            (Some(peer), None) => peer.obey(now, command, &mut self.out),
            (Some(_), Some(_)) => Err(CommandError::Ambiguous(neighbor.clone())),
            (None, _) => Err(CommandError::Stranger(neighbor.clone())),
        }
    }

    /// Names the prefixes whose latest selection the RIB could not take. They are kept from the
    /// peers, and selected again from time to time. Call it before [`Speaker::transmit`].
    pub fn not_installed(&mut self, prefixes: impl IntoIterator<Item = IpPrefix>) {
        prefixes.into_iter().for_each(|prefix| self.table.mark_refused(prefix));
        self.disseminate();
    }

    /// Tells every peer that we are going, and forgets them.
    pub fn shut_down(&mut self, now: Time) {
        for peer in std::mem::take(&mut self.peers).values_mut() {
            peer.end_all(now, &Notification::SHUTDOWN, &mut self.out);
        }
    }

    /// Offers a connection that someone else made, by `link` if it is link-local. None means that
    /// it is to be closed.
    pub fn accept(
        &mut self,
        now: Time,
        local: SocketAddr,
        remote: SocketAddr,
        link: Option<InterfaceId>,
    ) -> Option<(ConnectionId, &Transport)> {
        let peer = self.peers.get_mut(&ScopedAddress::new(remote.ip(), link))?;
        if peer.neighbor.transport.local_address.is_some_and(|wanted| wanted != local.ip()) {
            return None;
        }
        let id = peer.accept(now, &mut self.out)?;
        peer.connected(now, id, [local, remote]);
        Some((id, &peer.neighbor.transport))
    }

    pub fn connected(&mut self, now: Time, id: ConnectionId, local: SocketAddr) {
        if let Some(peer) = self.peers.get_mut(&id.peer) {
            let remote = SocketAddr::new(id.peer.address, peer.neighbor.transport.port);
            peer.connected(now, id, [local, remote]);
        }
    }

    /// The connection has reached its end of file, or has failed with `error`.
    pub fn closed(&mut self, now: Time, id: ConnectionId, error: Option<&io::Error>) {
        use io::ErrorKind::{BrokenPipe, ConnectionReset};
        let Some(peer) = self.peers.get_mut(&id.peer) else { return };
        let connecting = peer.session(id).is_some_and(|session| session.state() == State::Connect);
        let ending = match error {
            Some(error) if connecting => Ending::Failed(format!("cannot connect: {error}")),
            Some(error) if !matches!(error.kind(), BrokenPipe | ConnectionReset) => {
                Ending::Failed(format!("the connection failed: {error}"))
            }
            _ => Ending::ClosedByPeer,
        };
        peer.end(now, id, ending, &mut self.out);
    }

    pub fn receive(&mut self, now: Time, id: ConnectionId, bytes: &[u8], rib: &mut dyn Resolver) {
        let Some(peer) = self.peers.get_mut(&id.peer) else { return };
        let Some(session) = peer.session(id) else { return };
        session.push(bytes);
        if let Err(ending) = read_messages(now, id, peer, (&mut self.table, rib), &mut self.out) {
            peer.end(now, id, ending, &mut self.out);
        }
        self.disseminate();
    }

    /// Appends the next bytes for a connection. Call it only when the earlier ones have been sent.
    pub fn transmit(&mut self, id: ConnectionId, out: &mut Vec<u8>) {
        if let Some(peer) = self.peers.get_mut(&id.peer) {
            peer.transmit(id, &self.out.sweep, &self.stripped, out);
        }
    }

    /// Runs the timers that are due, and a bounded slice of any work on the whole table.
    pub fn tick(&mut self, now: Time, rib: &mut dyn Resolver) {
        for peer in self.peers.values_mut() {
            peer.tick(now, &mut self.out);
        }
        if now >= self.check_rib_at {
            self.check_rib_at = now + RIB_CHECK_INTERVAL;
            let next_hops = &mut self.table.chooser.next_hops;
            if next_hops.check(rib) || self.out.sweep.is_idle() && next_hops.forget_if_bloated() {
                self.out.sweep.request(false);
            }
            self.networks.check(&mut self.table, rib);
            self.table.retry_refused(rib);
            self.disseminate();
        }
        self.sweep_slice(rib);
    }

    fn sweep_slice(&mut self, rib: &mut dyn Resolver) {
        let Some(pass) = self.out.sweep.current() else { return };
        let review = |prefix, path: &mut Path| {
            path.route.peer().is_none_or(|address| {
                self.peers.get_mut(&address).is_some_and(|peer| peer.review(prefix, path))
            })
        };
        let next = self.table.revisit((pass.next, SWEEP_SLICE), pass.offer_all, rib, review);
        self.out.sweep.advance(next);
        if next.is_none() {
            self.table.chooser.next_hops.table_was_swept();
        }
        self.disseminate();
    }

    fn disseminate(&mut self) {
        let offers = &mut self.table.chooser.offers;
        self.peers.values_mut().for_each(|peer| peer.offer(offers));
        offers.clear();
    }

    /// When [`Speaker::tick`] is next needed.
    pub fn next_deadline(&self) -> Time {
        if !self.out.sweep.is_idle() {
            return Time::ZERO;
        }
        let needs_rib = self.table.len() > 0 || !self.networks.is_empty();
        let check = if needs_rib { self.check_rib_at } else { Time::NEVER };
        self.peers.values().map(Peer::deadline).fold(check, Time::min)
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.out.actions)
    }

    pub fn take_selections(&mut self) -> Vec<Selection> {
        std::mem::take(&mut self.table.chooser.selections)
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.out.events)
    }
}

fn read_messages(
    now: Time,
    id: ConnectionId,
    peer: &mut Peer,
    (table, rib): (&mut LocRib, &mut dyn Resolver),
    out: &mut Outputs,
) -> Result<(), Ending> {
    while let Some(session) = peer.sessions.iter_mut().find(|session| session.id == id) {
        let input = session.next_input(now, peer.own, &peer.neighbor.transport).transpose();
        let Some(input) = input else { break };
        peer.counters.messages_received += 1;
        match input? {
            Input::Opened(remote) => peer.opened(now, remote, out),
            Input::Established(session) => peer.establish(now, session, out),
            Input::Update(update) => peer.learn(now, update, (table, rib), out)?,
            Input::Refresh(family) => {
                peer.live.iter_mut().for_each(|live| live.adj_rib_out.resend(family));
            }
            Input::Nothing => {}
        }
    }
    Ok(())
}
