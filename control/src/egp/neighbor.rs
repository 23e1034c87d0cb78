//! One neighbour's state and timers. The states are RFC 904's, which also describe RFC 888.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::Time;
use serde::{Deserialize, Serialize};

use super::codes::{Fault, Parting, STATUS_DOWN, STATUS_UP};
use super::learned::Learned;
use super::polling::{Asked, Asking};
use super::reachability::Window;
use super::wire::{Body, Message, Quote};
use super::{Counters, Dialect, Intervals, Mode, Outgoing, Settings, network_of};

/// How often a request or a cease is sent. That many retry intervals make RFC 904's P5.
const ATTEMPTS: u32 = 4;
/// How long an unreachable neighbour remains one: RFC 888 4, and RFC 904's P4.
const PATIENCE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Idle,
    Acquisition,
    Down,
    Up,
    Cease,
}

/// What lasts from one acquisition to the next.
#[derive(Default)]
pub(super) struct Session {
    pub(super) passive: bool,
    /// The intervals that it asked for.
    pub(super) theirs: Intervals,
    pub(super) hello_every: Duration,
    pub(super) poll_every: Duration,
    pub(super) window: Window,
    /// Under RFC 888, not yet judged either way: its first answer is enough.
    pub(super) untried: bool,
    /// Hello intervals since it last sent anything.
    pub(super) silence: u32,
    pub(super) hello_sequence: u16,
    pub(super) last_hello: Option<Time>,
    pub(super) abort_at: Option<Time>,
    pub(super) asking: Asking,
    pub(super) asked: Asked,
}

pub(super) struct Neighbor {
    pub(super) settings: Settings,
    pub(super) dialect: Dialect,
    pub(super) state: State,
    pub(super) since: Time,
    pub(super) link_up: bool,
    /// RFC 904's S and R.
    pub(super) sequence: u16,
    pub(super) their_sequence: u16,
    /// RFC 904's t1, which in the idle state is the wait before trying again.
    pub(super) timer: Time,
    attempts: u32,
    pub(super) parting: Parting,
    pub(super) last_request: Option<Time>,
    pub(super) session: Session,
    pub(super) learned: Learned,
    pub(super) counters: Counters,
    pub(super) last_problem: Option<String>,
    pub(super) outbox: VecDeque<Outgoing>,
}

impl Neighbor {
    pub(super) fn new(settings: Settings, link_up: bool, now: Time) -> Neighbor {
        Neighbor {
            settings,
            dialect: settings.dialect.unwrap_or_default(),
            state: State::Idle,
            since: now,
            link_up,
            sequence: 0,
            their_sequence: 0,
            timer: if settings.initiate { now } else { Time::NEVER },
            attempts: 0,
            parting: Parting::NotNeeded,
            last_request: None,
            session: Session::default(),
            learned: Learned::default(),
            counters: Counters::default(),
            last_problem: None,
            outbox: VecDeque::new(),
        }
    }

    pub(super) fn is_direct(&self) -> bool {
        matches!(self.state, State::Down | State::Up)
    }

    pub(super) fn is_rfc904(&self) -> bool {
        self.dialect == Dialect::Rfc904
    }

    /// Acquired, but not heard from for a whole window.
    pub(super) fn is_silent(&self) -> bool {
        self.state == State::Down && self.session.silence >= self.settings.thresholds.n.into()
    }

    /// It has fallen silent, ignored a round of requests, or turned us away a while ago.
    pub(super) fn has_failed(&self, now: Time) -> bool {
        match self.state {
            State::Idle => self.counters.sent > 0 && now >= self.timer,
            State::Acquisition => self.attempts >= ATTEMPTS && now >= self.timer,
            _ => self.is_silent(),
        }
    }

    pub(super) fn shared_network(&self) -> Ipv4Addr {
        network_of(self.settings.address).map_or(Ipv4Addr::UNSPECIFIED, |net| net.address())
    }

    pub(super) fn next_deadline(&self) -> Time {
        let poll = (self.state == State::Up).then_some(self.session.asking.due);
        [poll, self.session.abort_at].into_iter().flatten().fold(self.timer, Time::min)
    }

    pub(super) fn tick(&mut self, now: Time) {
        if self.session.abort_at.is_some_and(|abort| now >= abort) {
            self.note("it has been unreachable too long to remain a neighbour");
            self.stop(now, Parting::GoingDown);
        }
        if now >= self.timer {
            match self.state {
                State::Down | State::Up => self.hello_interval(now),
                State::Cease if self.attempts == ATTEMPTS => self.rest(now),
                // RFC 888 asks for ever; RFC 904 gives up and starts afresh.
                State::Acquisition if self.attempts == ATTEMPTS && self.is_rfc904() => {
                    self.rest(now);
                }
                State::Idle => {
                    self.enter(State::Acquisition, now);
                    self.retransmit(now);
                }
                State::Acquisition | State::Cease => self.retransmit(now),
            }
        }
        if self.state == State::Up && now >= self.session.asking.due {
            self.poll(now);
        }
    }

    fn retransmit(&mut self, now: Time) {
        self.attempts = self.attempts.saturating_add(1);
        self.timer = now + self.settings.retry;
        if self.state == State::Cease { self.send_cease(self.parting) } else { self.send_request() }
    }

    fn hello_interval(&mut self, now: Time) {
        if self.state == State::Up && self.session.window.says_down() {
            self.declare_down(now);
        }
        self.session.silence = self.session.silence.saturating_add(1);
        if self.is_silent() {
            self.session.untried = false;
            // It may have restarted, and would then ignore our Hellos for the next hour.
            if self.settings.initiate {
                self.send_request();
            }
        }
        self.session.window.shift();
        self.hello(now);
    }

    pub(super) fn hello(&mut self, now: Time) {
        self.timer = now + self.session.hello_every;
        if !self.session.passive {
            self.session.hello_sequence = self.sequence;
            self.send(Body::Hello, self.verdict(), self.sequence);
        }
    }

    /// Begins a session, in the down state.
    pub(super) fn acquire(&mut self, now: Time, mode: Mode) {
        self.enter(State::Down, now);
        self.session = Session {
            passive: mode == Mode::Passive,
            window: Window::new(self.settings.thresholds, mode),
            untried: !self.is_rfc904(),
            ..Session::default()
        };
        self.session.asked.may_volunteer = self.is_rfc904();
    }

    pub(super) fn start_abort_timer(&mut self, now: Time) {
        // P5, unless the neighbour's Hellos are so rare that it could not come up within it.
        let window = self.session.hello_every * (u32::from(self.settings.thresholds.m) + 1);
        let wait = if self.is_rfc904() { self.settings.retry * ATTEMPTS } else { PATIENCE };
        self.session.abort_at = Some(now + wait.max(window));
    }

    /// RFC 904's neighbour-reachability indication.
    pub(super) fn sign_of_life(&mut self, now: Time) {
        self.session.window.mark();
        if self.state == State::Down && (self.session.untried || self.session.window.says_up()) {
            if std::mem::take(&mut self.session.untried) || self.session.window.says_down() {
                self.session.window.fill();
            }
            self.enter(State::Up, now);
            self.session.abort_at = None;
        }
        if self.is_rfc904() {
            self.session.abort_at = Some(now + PATIENCE);
        }
    }

    pub(super) fn declare_down(&mut self, now: Time) {
        self.enter(State::Down, now);
        self.session.untried = false;
        self.session.asking.abandon(self.session.poll_every);
        self.session.abort_at.get_or_insert(now + PATIENCE);
    }

    /// RFC 888 4: what the link says counts at once, but only Hellos bring the neighbour back.
    pub(super) fn set_link(&mut self, now: Time, up: bool) {
        let was_up = std::mem::replace(&mut self.link_up, up);
        if !up && self.is_direct() {
            self.session.window.clear();
            self.declare_down(now);
        } else if up && !was_up && self.settings.initiate && !self.is_direct() {
            self.timer = now;
        }
    }

    /// RFC 904's Stop event.
    pub(super) fn stop(&mut self, now: Time, why: Parting) {
        if self.is_direct() {
            self.cease(now, why);
        } else if self.state == State::Acquisition {
            self.rest(now);
        }
    }

    pub(super) fn cease(&mut self, now: Time, why: Parting) {
        self.enter(State::Cease, now);
        (self.session, self.parting) = (Session::default(), why);
        self.retransmit(now);
    }

    pub(super) fn rest(&mut self, now: Time) {
        self.enter(State::Idle, now);
        self.session = Session::default();
        let again = now + self.settings.retry * ATTEMPTS;
        self.timer = if self.settings.initiate { again } else { Time::NEVER };
    }

    fn enter(&mut self, state: State, now: Time) {
        if state == self.state {
            return;
        }
        if self.state == State::Up || state == State::Up {
            let verdict = if state == State::Up { "reachable" } else { "no longer reachable" };
            log::info!("EGP neighbour {} is {verdict}", self.settings.address);
            self.learned.forget();
        }
        (self.state, self.since, self.attempts) = (state, now, 0);
    }

    /// What we think of the neighbour, for a Hello or its answer.
    pub(super) fn verdict(&self) -> u8 {
        match self.state {
            State::Up => STATUS_UP,
            State::Down if !self.session.untried => STATUS_DOWN,
            _ => 0,
        }
    }

    /// The same for a poll, an update or an error, where RFC 888 has no such field.
    pub(super) fn verdict_in_passing(&self) -> u8 {
        if self.is_rfc904() { self.verdict() } else { 0 }
    }

    fn send_request(&mut self) {
        let Settings { mode, intervals, .. } = self.settings;
        self.send(Body::Request(intervals), self.dialect.offer(mode), self.sequence);
    }

    pub(super) fn send_cease(&mut self, why: Parting) {
        self.send(Body::Cease, self.dialect.parting(why, false), self.sequence);
    }

    pub(super) fn send(&mut self, body: Body, status: u8, sequence: u16) -> Quote {
        let Settings { local, address, local_asn, .. } = self.settings;
        let payload = Message { status, asn: local_asn, sequence, body }.encode(self.dialect);
        let quote = super::wire::quote(&payload);
        if self.link_up {
            self.counters.sent += 1;
            let source = local.address;
            self.outbox.push_back(Outgoing { source, destination: address, payload });
        }
        quote
    }

    /// Counts and logs a fault, and tells the neighbour if the dialect has a code for it.
    pub(super) fn complain(&mut self, fault: Fault, about: Option<Quote>) {
        self.counters.faults += 1;
        self.note(format_args!("it sent {}", fault.text()));
        if let (Some(reason), Some(about)) = (self.dialect.reason(fault), about) {
            let sequence = if self.is_rfc904() { self.their_sequence } else { self.sequence };
            self.counters.errors_sent += 1;
            self.send(Body::Error(reason, about), self.verdict_in_passing(), sequence);
        }
    }

    pub(super) fn note(&mut self, problem: impl std::fmt::Display) {
        log::warn!("EGP neighbour {}: {problem}", self.settings.address);
        self.last_problem = Some(problem.to_string());
    }
}
