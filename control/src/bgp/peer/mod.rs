//! One neighbour: its one or two connections, when to try again, and the running session.

mod command;
mod export;
mod import;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::Time;

use super::adj_rib_out::AdjRibOut;
use super::audience::Audience;
use super::route::{ConnectionId, Established};
use super::session::{Ending, Identity, Session};
use super::speaker::{Action, Observation, Outputs};
use super::wire::{self, Notification, Open};
use super::{Counters, FamilyStatus, Neighbor, NeighborStatus, PerFamily, Policy, State};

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
    first_pass: PerFamily<Option<u64>>,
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
        let Some(live) = &mut self.live else { return };
        let rewriting = |policy: &Policy| {
            let to = Audience { session: &live.session, policy, own_asn: own.asn };
            (policy.prepend, policy.next_hop_self, PerFamily::from_fn(|it| to.own_next_hop(it)))
        };
        let rewrites_anew = rewriting(&before.policy) != rewriting(&self.neighbor.policy);
        if rewrites_anew {
            live.adj_rib_out.resend_all();
        }
        // Routes that had no next hop may have one now.
        out.sweep.request(rewrites_anew || before.policy.export != self.neighbor.policy.export);
        let id = live.session.id;
        if let Err(ending) = self.check_limit(now) {
            self.end(now, id, ending, out);
        }
        self.report_shortfall(now);
    }

    /// Takes a connection from the neighbour, unless a session is up or it is being shut out.
    pub(super) fn accept(&mut self, now: Time, out: &mut Outputs) -> Option<ConnectionId> {
        // A peer that flaps must not add routes faster than its old ones are removed.
        let hasty = !out.sweep.has_finished(self.cleanups[0]);
        if self.live.is_some() || self.is_idle(now) || hasty {
            return None;
        }
        self.end_where(now, &Notification::COLLISION, out, |session| !session.outgoing);
        let id = out.next_id(self.neighbor.address());
        self.sessions.push(Session::new(id, false, Time::NEVER));
        Some(id)
    }

    pub(super) fn connected(&mut self, now: Time, id: ConnectionId, ends: [SocketAddr; 2]) {
        let open = Open::encode(self.own.asn, self.own.router_id, &self.neighbor.transport);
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
        log::info!("BGP neighbor {} (AS {}) is up", self.neighbor.name, session.asn);
        self.counters.sessions_established += 1;
        self.up_or_down_since = now;
        out.observe(now, &session, Observation::Up);
        let first_pass = Some(out.sweep.request(true));
        self.live = Some(Live {
            session,
            adj_rib_in: import::AdjRibIn::default(),
            adj_rib_out: AdjRibOut::default(),
            first_pass: PerFamily::from_fn(|_| first_pass),
        });
        self.report_shortfall(now);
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
            log::warn!("BGP neighbor {} is down: {ending}", self.neighbor.name);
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
            log::warn!("BGP neighbor {}: {about}", self.neighbor.name);
        }
    }

    /// RFC 4486 4.
    fn check_limit(&mut self, now: Time) -> Result<(), Ending> {
        let Some(live) = &self.live else { return Ok(()) };
        let limits = self.neighbor.policy.max_prefixes;
        let is_over =
            |family: &_| live.adj_rib_in.counts[*family].received > limits[*family].into();
        let Some(family) = live.session.dialect.families.iter().find(is_over) else {
            return Ok(());
        };
        self.idle_until = now + LIMIT_PENALTY;
        let data = [&wire::afi_safi(family)[..], &limits[family].to_be_bytes()].concat();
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
            let (address, transport) = (self.neighbor.address(), self.neighbor.transport.clone());
            let id = out.next_id(address);
            self.sessions.push(Session::new(id, true, now + self.neighbor.connect_retry));
            out.actions.push(Action::Connect { id, address, transport });
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.sessions.iter().map(Session::deadline).fold(self.connect_at(), Time::min)
    }

    pub(super) fn status(&self, now: Time) -> NeighborStatus {
        let waiting = if self.is_idle(now) { State::Idle } else { State::Active };
        let live = self.live.as_ref();
        let of_family = |family| {
            let counts = live.map(|live| live.adj_rib_in.counts[family]).unwrap_or_default();
            FamilyStatus {
                family,
                negotiated: live.is_some_and(|live| live.session.dialect.families[family]),
                end_of_rib: counts.end_of_rib,
                prefixes_received: counts.received,
                prefixes_accepted: counts.accepted,
                prefixes_advertised: live.map_or(0, |it| it.adj_rib_out.advertised(family) as u64),
            }
        };
        let families = Vec::from_iter(self.neighbor.transport.families.iter().map(of_family));
        NeighborStatus {
            address: self.neighbor.name.clone(),
            asn: self.neighbor.transport.asn,
            state: self.sessions.iter().map(Session::state).max().unwrap_or(waiting),
            shut_down: self.shut_down,
            state_seconds: (now - self.up_or_down_since).as_secs(),
            router_id: live.map(|live| live.session.router_id),
            hold_time: live.map(|live| live.session.hold_time),
            prefixes_received: families.iter().map(|it| it.prefixes_received).sum(),
            prefixes_accepted: families.iter().map(|it| it.prefixes_accepted).sum(),
            prefixes_advertised: families.iter().map(|it| it.prefixes_advertised).sum(),
            families,
            extended_next_hop: live.is_some_and(|live| live.session.sends_extended_next_hop),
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
