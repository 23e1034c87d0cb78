//! One connection, from its rendezvous to its termination.

use std::time::Duration;

use catenet_dataplane::Time;

use super::interrupt::Interrupts;
use super::receiver::Receiver;
use super::sender::Sender;
use super::{Item, Path};
use crate::pup::error::ErrorCode;
use crate::pup::{Kind, Notice, Port, Pup};

/// How often an RFC, End or Interrupt is sent until it is answered.
pub(super) const RETRY: Duration = Duration::from_millis(500);
const DALLY: Duration = Duration::from_secs(10);

/// How a connection ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Ending {
    /// Both ends had all their bytes acknowledged.
    #[error("the connection ended normally")]
    Normal,
    #[error("the other end aborted: {0}")]
    Aborted(Notice),
    #[error("aborted: {0}")]
    Abandoned(Notice),
    #[error("the other host refused: {0}")]
    Refused(Notice),
    /// Holds the last Error Pup since the other end was heard, if any came.
    #[error("no answer from the other end{}", last_error(.0))]
    TimedOut(Option<Notice>),
}

fn last_error(notice: &Option<Notice>) -> String {
    notice.as_ref().map(|notice| format!("; the last error was: {notice}")).unwrap_or_default()
}

#[derive(Debug, PartialEq)]
enum State {
    Requesting { retry: Time },
    Open,
    EndReceived,
    EndSent { retry: Time },
    Dallying { until: Time },
    Closed(Ending),
}

/// After any call that changes it, call [`Connection::transmit`], and again at its deadline.
pub struct Connection {
    id: u32,
    path: Path,
    state: State,
    /// The user will write no more.
    closing: bool,
    sender: Sender,
    receiver: Receiver,
    interrupts: Interrupts,
    timeout: Duration,
    heard: Time,
    last_error: Option<Notice>,
}

impl Connection {
    /// Requests a connection from the listener at `server`. Old Pups must not be able to have
    /// this `id`. The connection is given up when the other end is silent for `timeout`.
    pub fn connect(now: Time, local: Port, server: Port, id: u32, timeout: Duration) -> Connection {
        Connection {
            id,
            path: Path { local, remote: server },
            state: State::Requesting { retry: now },
            closing: false,
            sender: Sender::new(id, timeout),
            receiver: Receiver::new(id),
            interrupts: Interrupts::new(id),
            timeout,
            heard: now,
            last_error: None,
        }
    }

    pub(super) fn accept(now: Time, path: Path, id: u32, timeout: Duration) -> Connection {
        let requesting = Connection::connect(now, path.local, path.remote, id, timeout);
        Connection { state: State::Open, ..requesting }
    }

    pub fn local(&self) -> Port {
        self.path.local
    }

    pub fn remote(&self) -> Port {
        self.path.remote
    }

    /// Takes as many bytes as there is room for, and gives their number.
    pub fn write(&mut self, bytes: &[u8]) -> usize {
        if self.is_writable() { self.sender.write(bytes) } else { 0 }
    }

    /// Says whether there was room for the mark.
    pub fn write_mark(&mut self, mark: u8) -> bool {
        self.is_writable() && self.sender.write_mark(mark)
    }

    /// Says whether it was taken: one interrupt must be acknowledged before the next.
    pub fn interrupt(&mut self, notice: Notice) -> bool {
        self.is_writable() && self.interrupts.send(notice)
    }

    pub fn read(&mut self) -> Option<Item> {
        self.receiver.read()
    }

    pub fn take_interrupt(&mut self) -> Option<Notice> {
        self.interrupts.incoming.take()
    }

    /// Whether the other end has ended its stream and all of it has been read.
    pub fn is_exhausted(&self) -> bool {
        self.peer_has_ended() && self.receiver.is_empty()
    }

    /// Sends End, or answers one, once all that was written has been acknowledged.
    pub fn close(&mut self) {
        self.closing = true;
    }

    pub fn abort(&mut self, notice: Notice, out: &mut Vec<Pup>) {
        if self.ending().is_none() {
            out.push(self.path.pup(Kind::ABORT, self.id, notice.encode()));
            self.state = State::Closed(Ending::Abandoned(notice));
        }
    }

    pub fn ending(&self) -> Option<&Ending> {
        if let State::Closed(ending) = &self.state { Some(ending) } else { None }
    }

    pub fn receive(&mut self, now: Time, pup: &Pup, out: &mut Vec<Pup>) {
        if self.ending().is_some() || !pup.destination.matches(self.path.local) {
            return;
        }
        if let Some((about, notice)) = Notice::parse_error(pup) {
            self.receive_error(about, notice);
        } else if matches!(self.state, State::Requesting { .. }) {
            self.receive_answer(now, pup);
        } else if pup.source.matches(self.path.remote) {
            (self.heard, self.last_error) = (now, None);
            self.receive_from_peer(now, pup, out);
        }
    }

    fn receive_error(&mut self, about: Port, notice: Notice) {
        if !about.matches(self.path.remote) || matches!(self.state, State::Dallying { .. }) {
            return;
        }
        // Other errors, such as a missing route, may pass.
        if notice.code == ErrorCode::NoSocket as u16 {
            self.state = State::Closed(Ending::Refused(notice));
        } else {
            self.last_error = Some(notice);
        }
    }

    /// The answer to an RFC is known by its ID, as a server may send it from any of its ports.
    fn receive_answer(&mut self, now: Time, pup: &Pup) {
        match (pup.kind, connection_port(pup)) {
            _ if pup.id != self.id => {}
            (Kind::RFC, Some(remote)) => {
                (self.path.remote, self.state) = (remote, State::Open);
                (self.heard, self.last_error) = (now, None);
            }
            (Kind::ABORT, _) => self.receive_abort(pup),
            _ => {}
        }
    }

    fn receive_from_peer(&mut self, now: Time, pup: &Pup, out: &mut Vec<Pup>) {
        match pup.kind {
            Kind::DATA | Kind::A_DATA | Kind::MARK | Kind::A_MARK => {
                self.receiver.receive(pup, self.peer_has_ended());
            }
            Kind::ACK => self.sender.receive_ack(now, pup),
            Kind::INTERRUPT => out.extend(self.interrupts.receive(pup)),
            Kind::INTERRUPT_REPLY => self.interrupts.receive_reply(pup),
            _ if pup.id != self.id => {}
            Kind::ABORT => self.receive_abort(pup),
            Kind::END if self.may_send_data() => self.state = State::EndReceived,
            // A repeated End, or one that crossed ours.
            Kind::END => self.dally(now, out),
            Kind::END_REPLY if !self.may_send_data() => {
                if matches!(self.state, State::EndSent { .. }) {
                    out.push(self.path.pup(Kind::END_REPLY, self.id, Vec::new()));
                }
                self.state = State::Closed(Ending::Normal);
            }
            _ => {}
        }
    }

    fn receive_abort(&mut self, pup: &Pup) {
        self.state = State::Closed(Ending::Aborted(Notice::parse(&pup.contents)));
    }

    /// Adds the Pups that are due to `out`.
    pub fn transmit(&mut self, now: Time, out: &mut Vec<Pup>) {
        match self.state {
            State::Closed(_) => return,
            State::Dallying { until } if now >= until => self.state = State::Closed(Ending::Normal),
            State::Dallying { .. } => {}
            _ if now >= self.heard + self.timeout => {
                self.abort(Notice { code: 0, text: "Timed out".into() }, out);
                self.state = State::Closed(Ending::TimedOut(self.last_error.take()));
                return;
            }
            State::Requesting { retry } if now >= retry => {
                out.push(self.path.pup(Kind::RFC, self.id, self.path.local.to_bytes().into()));
                self.state = State::Requesting { retry: now + RETRY };
            }
            State::EndSent { retry } if now >= retry => self.send_end(now, out),
            State::Requesting { .. } | State::EndSent { .. } => {}
            State::Open if self.is_finished() => self.send_end(now, out),
            State::EndReceived if self.is_finished() => self.dally(now, out),
            State::Open | State::EndReceived => {
                out.extend(self.interrupts.transmit(now, self.path));
                self.sender.transmit(now, self.path, out);
            }
        }
        out.extend(self.receiver.transmit(self.path));
    }

    pub fn next_deadline(&self) -> Time {
        let next = match self.state {
            State::Closed(_) => return Time::NEVER,
            _ if self.receiver.ack_due() => Time::ZERO,
            State::Dallying { until } => return until,
            State::Requesting { retry } | State::EndSent { retry } => retry,
            State::Open | State::EndReceived => {
                self.sender.deadline().min(self.interrupts.deadline().unwrap_or(Time::NEVER))
            }
        };
        next.min(self.heard + self.timeout)
    }

    fn send_end(&mut self, now: Time, out: &mut Vec<Pup>) {
        out.push(self.path.pup(Kind::END, self.id, Vec::new()));
        self.state = State::EndSent { retry: now + RETRY };
    }

    fn dally(&mut self, now: Time, out: &mut Vec<Pup>) {
        out.push(self.path.pup(Kind::END_REPLY, self.id, Vec::new()));
        self.state = State::Dallying { until: now + DALLY };
    }

    fn is_finished(&self) -> bool {
        self.closing && self.sender.is_drained() && self.interrupts.deadline().is_none()
    }

    fn is_writable(&self) -> bool {
        !self.closing && self.ending().is_none()
    }

    fn may_send_data(&self) -> bool {
        matches!(self.state, State::Open | State::EndReceived)
    }

    fn peer_has_ended(&self) -> bool {
        use State::{Closed, Dallying, EndReceived};
        matches!(self.state, EndReceived | Dallying { .. } | Closed(Ending::Normal))
    }
}

/// The port that an RFC names for the connection, its zeros filled in from the RFC's source.
pub(super) fn connection_port(rfc: &Pup) -> Option<Port> {
    let port = Port::from_bytes(*rfc.contents.first_chunk()?).on(rfc.source.network);
    let host = if port.host == 0 { rfc.source.host } else { port.host };
    (port.socket != 0).then_some(Port { host, ..port })
}
