//! One neighbour: its one or two connections, when to try again, and the running session.

mod command;
mod import;

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::{Prefix, Time};

use super::adj_rib_out::{AdjRibOut, Audience, Stripped};
use super::route::{ConnectionId, Established, Path};
use super::session::{Ending, Identity, Session};
use super::speaker::{Action, Observation, Outputs};
use super::sweep::Sweep;
use super::wire::{self, Notification, Open};
use super::{Counters, Neighbor, NeighborStatus, State};

pub use command::{Command, CommandError, MAX_MESSAGE_BYTES};

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// A session that lasts this long is not flapping, and its successor is tried at once.
const STABLE: Duration = Duration::from_secs(60);
/// How long a peer that passed its prefix limit is shut out.
const LIMIT_PENALTY: Duration = Duration::from_secs(300);
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Peer {
    pub(super) neighbor: Neighbor,
    pub(super) own: Identity,
    pub(super) sessions: Vec<Session>,
    pub(super) live: Option<Live>,
    pub(super) counters: Counters,
    retry_at: Time,
    backoff: Duration,
    idle_until: Time,
    /// By an operator's command, which a reload does not undo.
    shut_down: bool,
    up_or_down_since: Time,
    quiet_until: Time,
    last_error: Option<String>,
    /// The passes that remove the routes of its last two sessions, the earlier first.
    cleanups: [u64; 2],
}

/// What exists only while a session is established.
pub(super) struct Live {
    pub(super) session: Arc<Established>,
    adj_rib_in: import::AdjRibIn,
    pub(super) adj_rib_out: AdjRibOut,
    /// The pass over the table after which End-of-RIB is due.
    first_pass: Option<u64>,
}

impl Peer {
    pub(super) fn new(now: Time, own: Identity, neighbor: Neighbor) -> Peer {
        Peer {
            neighbor,
            own,
            sessions: Vec::new(),
            live: None,
            counters: Counters::default(),
            retry_at: now,
            backoff: FIRST_RETRY,
            idle_until: now,
            shut_down: false,
            up_or_down_since: now,
            quiet_until: now,
            last_error: None,
            cleanups: [0; 2],
        }
    }

    pub(super) fn session(&mut self, id: ConnectionId) -> Option<&mut Session> {
        self.sessions.iter_mut().find(|session| session.id == id)
    }

    pub(super) fn is_live(&self, id: ConnectionId) -> bool {
        self.live.as_ref().is_some_and(|live| live.session.id == id)
    }

    fn is_idle(&self, now: Time) -> bool {
        self.shut_down || now < self.idle_until
    }

    pub(super) fn reconfigure(
        &mut self,
        now: Time,
        own: Identity,
        to: Neighbor,
        out: &mut Outputs,
    ) {
        if own == self.own && to == self.neighbor {
            return;
        }
        let before = std::mem::replace(&mut self.neighbor, to);
        if own != self.own || before.transport != self.neighbor.transport {
            self.end_all(now, &Notification::RECONFIGURED, out);
        }
        (self.own, self.idle_until, self.backoff) = (own, now, FIRST_RETRY);
        self.retry_at = self.retry_at.min(now + FIRST_RETRY);
        let rewrite = |n: &Neighbor| (n.policy.prepend, n.policy.next_hop, n.policy.next_hop_self);
        let Some(live) = &mut self.live else { return };
        if rewrite(&before) != rewrite(&self.neighbor) {
            live.adj_rib_out.resend();
        }
        out.sweep.request(before.policy.export != self.neighbor.policy.export);
        let id = live.session.id;
        if let Err(ending) = self.check_limit(now) {
            self.end(now, id, ending, out);
        }
    }

    /// Takes a connection from the neighbour, unless a session is up or it is being shut out.
    pub(super) fn accept(&mut self, now: Time, out: &mut Outputs) -> Option<ConnectionId> {
        // A peer that flaps must not add routes faster than its old ones are removed.
        let hasty = !out.sweep.has_finished(self.cleanups[0]);
        if self.live.is_some() || self.is_idle(now) || hasty {
            return None;
        }
        self.end_where(now, &Notification::COLLISION, out, |session| !session.outgoing);
        let id = out.next_id(self.neighbor.address);
        self.sessions.push(Session::new(id, false, Time::NEVER));
        Some(id)
    }

    pub(super) fn connected(&mut self, now: Time, id: ConnectionId, ends: [SocketAddrV4; 2]) {
        let open =
            Open::encode(self.own.asn, self.neighbor.transport.hold_time, self.own.router_id);
        if let Some(session) = self.session(id) {
            session.open(now, ends, open);
            self.counters.messages_sent += 1;
        }
    }

    /// RFC 4271 6.8 and RFC 6286 2.3: of two connections, the one that the greater speaker made
    /// survives.
    pub(super) fn opened(&mut self, now: Time, remote: Identity, out: &mut Outputs) {
        self.counters.messages_sent += 1;
        let greater = (self.own.router_id, self.own.asn) > (remote.router_id, remote.asn);
        let collision = matches!(&self.sessions[..], [a, b] if a.state() == b.state());
        self.end_where(now, &Notification::COLLISION, out, |session| {
            session.state() == State::Connect || collision && session.outgoing != greater
        });
    }

    pub(super) fn establish(&mut self, now: Time, session: Arc<Established>, out: &mut Outputs) {
        self.end_where(now, &Notification::COLLISION, out, |other| other.id != session.id);
        log::info!("BGP neighbor {} (AS {}) is up", self.neighbor.address, session.asn);
        self.counters.sessions_established += 1;
        self.up_or_down_since = now;
        out.observe(now, &session, Observation::Up);
        self.live = Some(Live {
            session,
            adj_rib_in: import::AdjRibIn::default(),
            adj_rib_out: AdjRibOut::default(),
            first_pass: Some(out.sweep.request(true)),
        });
    }

    pub(super) fn end_all(&mut self, now: Time, why: &Notification, out: &mut Outputs) {
        self.end_where(now, why, out, |_| true);
    }

    fn end_where(
        &mut self,
        now: Time,
        why: &Notification,
        out: &mut Outputs,
        doomed: impl Fn(&Session) -> bool,
    ) {
        while let Some(session) = self.sessions.iter().find(|session| doomed(session)) {
            self.end(now, session.id, Ending::Sent(why.clone()), out);
        }
    }

    pub(super) fn end(&mut self, now: Time, id: ConnectionId, ending: Ending, out: &mut Outputs) {
        let Some(place) = self.sessions.iter().position(|session| session.id == id) else { return };
        let session = self.sessions.remove(place);
        let connected = session.state() != State::Connect;
        let mut farewell = session.outbox;
        if let Ending::Sent(notification) = &ending
            && connected
        {
            notification.encode(&mut farewell);
            self.counters.messages_sent += 1;
            self.counters.malformed_messages += u64::from(notification.blames_message());
        }
        out.actions.push(Action::Close { id, farewell });

        if let Some(live) = self.live.take_if(|live| live.session.id == id) {
            log::warn!("BGP neighbor {} is down: {ending}", self.neighbor.address);
            if now - self.up_or_down_since >= STABLE {
                self.backoff = FIRST_RETRY;
            }
            if matches!(&ending, Ending::Sent(notification) if notification.blames_message()) {
                // Or it could come straight back and do the same, as fast as we can log it.
                self.idle_until = now + self.backoff.min(self.neighbor.connect_retry);
            }
            (self.up_or_down_since, self.last_error) = (now, Some(ending.to_string()));
            out.observe(now, &live.session, Observation::Down(ending));
            self.cleanups = [self.cleanups[1], out.sweep.request(false)];
        } else if self.sessions.is_empty() && ending != Ending::Sent(Notification::COLLISION) {
            let cause = ending.to_string();
            if self.last_error.as_ref() != Some(&cause) {
                self.complain(now, format_args!("{cause}"));
            }
            self.last_error = Some(cause);
        }
        self.retry_at = now + jittered(self.backoff.min(self.neighbor.connect_retry), now);
        self.backoff = (self.backoff * 2).min(self.neighbor.connect_retry);
    }

    fn complain(&mut self, now: Time, about: std::fmt::Arguments<'_>) {
        if now >= self.quiet_until {
            self.quiet_until = now + LOG_INTERVAL;
            log::warn!("BGP neighbor {}: {about}", self.neighbor.address);
        }
    }

    /// RFC 4486 4.
    fn check_limit(&mut self, now: Time) -> Result<(), Ending> {
        let limit = self.neighbor.policy.max_prefixes;
        if self.live.as_ref().is_none_or(|live| live.adj_rib_in.received <= limit.into()) {
            return Ok(());
        }
        self.idle_until = now + LIMIT_PENALTY;
        let data = [&[0, 1, 1][..], &limit.to_be_bytes()].concat();
        Err(Ending::Sent(Notification::TOO_MANY_PREFIXES.with(&data)))
    }

    fn connect_at(&self) -> Time {
        let wanted = self.sessions.is_empty() && !self.neighbor.passive && !self.shut_down;
        if wanted { self.retry_at.max(self.idle_until) } else { Time::NEVER }
    }

    pub(super) fn tick(&mut self, now: Time, out: &mut Outputs) {
        for place in (0..self.sessions.len()).rev() {
            if let Err(ending) = self.sessions[place].tick(now, &mut self.counters) {
                self.end(now, self.sessions[place].id, ending, out);
            }
        }
        if now >= self.connect_at() {
            let (address, transport) = (self.neighbor.address, self.neighbor.transport.clone());
            let id = out.next_id(address);
            self.sessions.push(Session::new(id, true, now + self.neighbor.connect_retry));
            out.actions.push(Action::Connect { id, address, transport });
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.sessions.iter().map(Session::deadline).fold(self.connect_at(), Time::min)
    }

    pub(super) fn offer(&mut self, offers: &[(Prefix, Option<Path>)]) {
        let Some(live) = &mut self.live else { return };
        let (policy, own_asn) = (&self.neighbor.policy, self.own.asn);
        let to = Audience { session: &live.session, policy, own_asn };
        for (prefix, best) in offers {
            live.adj_rib_out.offer(*prefix, best.as_ref(), to);
        }
    }

    pub(super) fn transmit(
        &mut self,
        id: ConnectionId,
        sweep: &Sweep,
        stripped: &Stripped,
        out: &mut Vec<u8>,
    ) {
        let Some(session) = self.session(id) else { return };
        out.append(&mut session.outbox);
        let Some(live) = self.live.as_mut().filter(|live| live.session.id == id) else { return };
        let (policy, own_asn) = (&self.neighbor.policy, self.own.asn);
        let to = Audience { session: &live.session, policy, own_asn };
        let mut updates = 0;
        while updates == 0 && !live.adj_rib_out.is_drained() {
            updates = live.adj_rib_out.write(to, stripped, out);
        }
        let drained = live.adj_rib_out.is_drained();
        if live.first_pass.take_if(|pass| drained && sweep.has_finished(*pass)).is_some() {
            out.extend(wire::end_of_rib());
            updates += 1;
        }
        self.counters.updates_sent += updates;
        self.counters.messages_sent += updates;
    }

    pub(super) fn status(&self, now: Time) -> NeighborStatus {
        let waiting = if self.is_idle(now) { State::Idle } else { State::Active };
        let live = self.live.as_ref();
        NeighborStatus {
            address: self.neighbor.address,
            asn: self.neighbor.transport.asn,
            state: self.sessions.iter().map(Session::state).max().unwrap_or(waiting),
            shut_down: self.shut_down,
            state_seconds: (now - self.up_or_down_since).as_secs(),
            router_id: live.map(|live| live.session.router_id),
            hold_time: live.map(|live| live.session.hold_time),
            prefixes_received: live.map_or(0, |live| live.adj_rib_in.received),
            prefixes_accepted: live.map_or(0, |live| live.adj_rib_in.accepted),
            prefixes_advertised: live.map_or(0, |live| live.adj_rib_out.advertised() as u64),
            last_error: self.last_error.clone(),
            counters: self.counters.clone(),
        }
    }
}

/// From 75% to 100% of `wait` (RFC 4271 10), by the clock's low digits, so that two speakers that
/// failed together do not try again together.
fn jittered(wait: Duration, now: Time) -> Duration {
    wait * (1000 - (now.as_nanos() % 251) as u32) / 1000
}
