//! The state machine of one TCP connection (RFC 4271 8), from Connect to Established.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::{IpFamily, Time};

use super::route::{ConnectionId, Established};
use super::wire::{self, Dialect, Kind, Notification, Open, Update};
use super::{Counters, State, Transport};

/// The "large value" of the hold timer until the peer's OPEN comes (RFC 4271 8.2.2).
const OPEN_WAIT: Duration = Duration::from_secs(240);

/// Who we are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity {
    pub(super) asn: u32,
    pub(super) router_id: Ipv4Addr,
}

/// The four ways for a connection to end, which are BMP's reasons for a peer going down.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Sent(Notification),
    Failed(String),
    Received(Notification),
    ClosedByPeer,
}

impl fmt::Display for Ending {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Ending::Sent(notification) => write!(out, "sent {notification}"),
            Ending::Failed(cause) => out.write_str(cause),
            Ending::Received(notification) => write!(out, "received {notification}"),
            Ending::ClosedByPeer => out.write_str("the peer closed the connection"),
        }
    }
}

enum Phase {
    Connect,
    OpenSent { local: SocketAddr, remote: SocketAddr, sent_open: Vec<u8> },
    OpenConfirm(Arc<Established>),
    Established(Arc<Established>),
}

/// What a message means to the rest of the speaker.
pub(super) enum Input {
    Opened(Identity),
    Established(Arc<Established>),
    Update(Update),
    Refresh(IpFamily),
    Nothing,
}

pub(super) struct Session {
    pub(super) id: ConnectionId,
    pub(super) outgoing: bool,
    phase: Phase,
    inbox: Vec<u8>,
    /// How much of `inbox` has been handled.
    consumed: usize,
    pub(super) outbox: Vec<u8>,
    expires: Time,
    next_keepalive: Time,
}

impl Session {
    pub(super) fn new(id: ConnectionId, outgoing: bool, expires: Time) -> Session {
        Session {
            id,
            outgoing,
            phase: Phase::Connect,
            inbox: Vec::new(),
            consumed: 0,
            outbox: Vec::new(),
            expires,
            next_keepalive: Time::NEVER,
        }
    }

    pub(super) fn state(&self) -> State {
        match self.phase {
            Phase::Connect => State::Connect,
            Phase::OpenSent { .. } => State::OpenSent,
            Phase::OpenConfirm(_) => State::OpenConfirm,
            Phase::Established(_) => State::Established,
        }
    }

    pub(super) fn open(&mut self, now: Time, ends: [SocketAddr; 2], sent_open: Vec<u8>) {
        let [local, remote] = ends;
        self.outbox.extend_from_slice(&sent_open);
        self.phase = Phase::OpenSent { local, remote, sent_open };
        self.expires = now + OPEN_WAIT;
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.inbox.drain(..std::mem::take(&mut self.consumed));
        self.inbox.extend_from_slice(bytes);
    }

    /// Handles the next whole message, if there is one.
    pub(super) fn next_input(
        &mut self,
        now: Time,
        own: Identity,
        transport: &Transport,
    ) -> Result<Option<Input>, Ending> {
        let stream = &self.inbox[self.consumed..];
        let Some((kind, message)) = wire::first_message(stream).map_err(Ending::Sent)? else {
            return Ok(None);
        };
        self.consumed += message.len();
        let body = &message[wire::HEADER_LEN..];
        let unexpected = |error: Notification| Err(Ending::Sent(error.with(&[kind as u8])));
        let input = match (&self.phase, kind) {
            (_, Kind::Notification) => return Err(Ending::Received(Notification::decode(body))),
            (Phase::OpenSent { local, remote, sent_open }, Kind::Open) => {
                let external = transport.asn != own.asn;
                let open = Open::decode(body).map_err(Ending::Sent)?;
                let own_id = (!external).then_some(own.router_id);
                open.check(transport.asn, own_id).map_err(Ending::Sent)?;
                let dialect = Dialect {
                    four_byte_as: open.four_byte_as(),
                    external,
                    families: open.agree_on(transport.families).map_err(Ending::Sent)?,
                    takes_extended_next_hop: transport.extended_next_hop,
                };
                self.phase = Phase::OpenConfirm(Arc::new(Established {
                    id: self.id,
                    local: *local,
                    remote: *remote,
                    asn: open.asn,
                    router_id: open.router_id,
                    hold_time: open.hold_time.min(transport.hold_time),
                    dialect,
                    sends_extended_next_hop: transport.extended_next_hop && open.extended_next_hop,
                    link: transport.link,
                    since: now,
                    sent_open: sent_open.clone(),
                    received_open: message.to_vec(),
                }));
                self.send_keepalive(now);
                Input::Opened(Identity { asn: open.asn, router_id: open.router_id })
            }
            (Phase::Connect | Phase::OpenSent { .. }, _) => {
                return unexpected(Notification::UNEXPECTED_IN_OPEN_SENT);
            }
            (Phase::OpenConfirm(session), Kind::Keepalive) => {
                let session = Arc::clone(session);
                self.phase = Phase::Established(Arc::clone(&session));
                Input::Established(session)
            }
            (Phase::OpenConfirm(_), _) => {
                return unexpected(Notification::UNEXPECTED_IN_OPEN_CONFIRM);
            }
            (Phase::Established(_), Kind::Open) => {
                return unexpected(Notification::UNEXPECTED_IN_ESTABLISHED);
            }
            (Phase::Established(session), Kind::Update) => {
                Input::Update(Update::decode(body, session.dialect).map_err(Ending::Sent)?)
            }
            (Phase::Established(_), Kind::RouteRefresh) => {
                wire::family_to_refresh(body).map_or(Input::Nothing, Input::Refresh)
            }
            (Phase::Established(_), Kind::Keepalive) => Input::Nothing,
        };
        self.expires = self.hold_time().map_or(Time::NEVER, |hold_time| now + hold_time);
        Ok(Some(input))
    }

    /// None while it is not agreed, and if it is agreed to be zero.
    fn hold_time(&self) -> Option<Duration> {
        let (Phase::OpenConfirm(session) | Phase::Established(session)) = &self.phase else {
            return None;
        };
        (session.hold_time > 0).then(|| Duration::from_secs(session.hold_time.into()))
    }

    fn send_keepalive(&mut self, now: Time) {
        wire::put_message(&mut self.outbox, Kind::Keepalive, &[]);
        self.next_keepalive = self.hold_time().map_or(Time::NEVER, |hold| now + hold / 3);
    }

    pub(super) fn tick(&mut self, now: Time, counters: &mut Counters) -> Result<(), Ending> {
        if now >= self.expires {
            return Err(match self.phase {
                Phase::Connect => Ending::Failed("cannot connect: no answer".to_owned()),
                _ => Ending::Sent(Notification::HOLD_TIMER_EXPIRED),
            });
        }
        if now >= self.next_keepalive {
            let waiting = self.outbox.len();
            self.send_keepalive(now);
            // They must not pile up behind a peer that has stopped reading.
            if waiting > 0 {
                self.outbox.truncate(waiting);
            } else {
                counters.messages_sent += 1;
            }
        }
        Ok(())
    }

    pub(super) fn deadline(&self) -> Time {
        self.expires.min(self.next_keepalive)
    }
}
