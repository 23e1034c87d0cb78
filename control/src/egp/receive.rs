//! What a neighbour's messages do: acquisition, Hellos and ceasing (RFC 904 3.4).

use std::time::Duration;

use catenet_dataplane::{Time, checksum};

use super::codes::{Fault, Parting, STATUS_DOWN, STATUS_UP, UNSOLICITED};
use super::neighbor::Neighbor;
use super::wire::{self, Body, Message, Quote};
use super::{Dialect, Intervals, Mode, State};

/// Longer intervals than these could not keep a neighbour through the hour that it is given.
pub const MAX_INTERVALS: Intervals = Intervals { hello: 900, poll: 3600 };
const REQUEST_GAP_SECONDS: u16 = 1;

/// Whether `now` is too soon after `last`. An eighth is allowed for bunching in the network.
pub(super) fn is_too_soon(last: Option<Time>, now: Time, least_seconds: u16) -> bool {
    last.is_some_and(|last| now - last < Duration::from_secs(least_seconds.into()) * 7 / 8)
}

/// Whether it has a code that RFC 888 would not have put there.
fn shows_rfc904(message: &Message) -> bool {
    let stated = matches!(message.status & !UNSOLICITED, 1 | 2);
    match &message.body {
        Body::Request(_) | Body::Confirm(_) | Body::Poll(_) | Body::Update(_) => stated,
        // Reason 1 would be "bad checksum", but the message is quoted whole, and its sum is good.
        Body::Error(reason, about) => stated || *reason == 1 && checksum::sum(about) == 0xffff,
        Body::Refuse | Body::Cease => matches!(message.status, 3..=7),
        Body::CeaseAck | Body::Hello | Body::IHeardYou => false,
    }
}

impl Neighbor {
    /// Says whether the message was well formed and from the right system.
    pub(super) fn receive(&mut self, now: Time, bytes: &[u8]) -> bool {
        self.counters.received += 1;
        let quote = wire::quote(bytes);
        let message = match Message::parse(bytes).and_then(|message| self.check_status(message)) {
            Ok(message) => message,
            Err(fault) => {
                self.complain(fault, Some(quote).filter(|_| !wire::is_error(bytes)));
                return false;
            }
        };
        if message.asn != self.settings.asn {
            self.wrong_system(&message);
            return false;
        }
        self.session.silence = 0;
        if self.settings.dialect.is_none() && !self.is_rfc904() && shows_rfc904(&message) {
            self.follow_rfc904(now, &message.body);
        }
        self.dispatch(now, message, quote);
        true
    }

    fn follow_rfc904(&mut self, now: Time, heard: &Body) {
        log::info!("EGP neighbour {} speaks RFC 904, and so will we", self.settings.address);
        (self.dialect, self.session.untried) = (Dialect::Rfc904, false);
        // It has thrown our Hellos away, so the session starts again by its rules.
        if self.state == State::Down && matches!(heard, Body::Error(..)) {
            let theirs = self.session.theirs;
            if let Some(mode) = self.agree(theirs, 0) {
                self.begin(now, mode, theirs);
            }
        }
    }

    fn check_status(&self, message: Message) -> Result<Message, Fault> {
        let (status, most) = match message.body {
            Body::Request(_) | Body::Confirm(_) | Body::Hello | Body::IHeardYou | Body::Poll(_) => {
                (message.status, 2)
            }
            Body::Update(_) | Body::Error(..) => (message.status & !UNSOLICITED, 2),
            Body::Refuse | Body::Cease | Body::CeaseAck => (message.status, 7),
        };
        // RFC 888 has no error for this, and RFC 904's extra codes do it no harm.
        if self.is_rfc904() && status > most { Err(Fault::Status) } else { Ok(message) }
    }

    fn wrong_system(&mut self, message: &Message) {
        self.counters.faults += 1;
        let expected = self.settings.asn;
        self.note(format_args!("it says that it is of system {}, not {expected}", message.asn));
        match message.body {
            Body::Request(_) => self.refuse(Parting::Prohibited, message.sequence),
            Body::Confirm(_) if !self.is_direct() => self.send_cease(Parting::Prohibited),
            _ => {}
        }
    }

    fn dispatch(&mut self, now: Time, message: Message, quote: Quote) {
        let Message { status, sequence, body, .. } = message;
        let (dialect, answers_us) = (self.dialect, sequence == self.sequence);
        if matches!(body, Body::Request(_) | Body::Cease | Body::Hello | Body::Poll(_)) {
            self.their_sequence = sequence;
        }
        match (body, self.state) {
            (Body::Error(reason, _), _) => {
                self.counters.errors_received += 1;
                self.note(format_args!("it reports an error: {}", dialect.reason_text(reason)));
            }
            (Body::Cease, state) => {
                self.send(Body::CeaseAck, 0, sequence);
                if state != State::Idle {
                    self.note(format_args!("it ceased: {}", dialect.parting_text(status, false)));
                    self.rest(now);
                }
            }
            (Body::CeaseAck, State::Cease) if answers_us => self.rest(now),
            (Body::Request(_), State::Cease) => self.send_cease(self.parting),
            (Body::Request(theirs), _) => self.requested(now, theirs, status, quote),
            (Body::Confirm(theirs), State::Acquisition | State::Down | State::Up) if answers_us => {
                self.confirmed(now, theirs, status);
            }
            (Body::Refuse, State::Acquisition) if answers_us => {
                self.note(format_args!("it refused us: {}", dialect.parting_text(status, true)));
                self.rest(now);
            }
            (Body::Hello, State::Down | State::Up) => self.greeted(now, status, quote),
            (Body::IHeardYou, State::Down | State::Up)
                if sequence == self.session.hello_sequence && !self.session.passive =>
            {
                self.sign_of_life(now);
            }
            (Body::Poll(network), State::Down | State::Up) => {
                self.hear_verdict_in_passing(now, status);
                self.polled(now, network, quote);
            }
            (Body::Update(update), State::Down | State::Up) if answers_us => {
                self.updated(now, &update, status, quote);
            }
            (Body::Poll(_), _) if !self.is_rfc904() => {
                self.complain(Fault::PollFromStranger, Some(quote));
            }
            (Body::Hello | Body::Poll(_) | Body::Confirm(_), State::Idle) if self.is_rfc904() => {
                self.send_cease(Parting::OutOfTurn);
            }
            _ => self.counters.ignored += 1,
        }
    }

    /// Our mode, if the neighbour's offer can be worked with.
    fn agree(&mut self, theirs: Intervals, offer: u8) -> Option<Mode> {
        let ours = self.settings;
        if theirs.hello > MAX_INTERVALS.hello || theirs.poll > MAX_INTERVALS.poll {
            let Intervals { hello, poll } = theirs;
            self.note(format_args!("its intervals of {hello} and {poll} s are too long"));
            return None;
        }
        let mode = self.dialect.mode(ours.mode, offer, ours.local_asn <= ours.asn);
        if mode.is_none() {
            self.note("both of us are passive");
        }
        mode
    }

    /// RFC 904 4.1.2: somewhat slower than either side's limit.
    fn set_pace(&mut self, theirs: Intervals) {
        let pace = |a: u16, b: u16| Duration::from_secs(a.max(b).into()) * 17 / 16;
        self.session.theirs = theirs;
        self.session.hello_every = pace(self.settings.intervals.hello, theirs.hello);
        self.session.poll_every = pace(self.settings.intervals.poll, theirs.poll);
    }

    fn begin(&mut self, now: Time, mode: Mode, theirs: Intervals) {
        self.acquire(now, mode);
        self.set_pace(theirs);
        self.start_abort_timer(now);
        self.hello(now);
    }

    fn refuse(&mut self, why: Parting, sequence: u16) {
        self.send(Body::Refuse, self.dialect.parting(why, true), sequence);
    }

    fn requested(&mut self, now: Time, theirs: Intervals, offer: u8, quote: Quote) {
        let (ours, last) = (self.settings, self.last_request.replace(now));
        if self.is_rfc904() && is_too_soon(last, now, REQUEST_GAP_SECONDS) {
            return self.complain(Fault::ExcessRequest, Some(quote));
        }
        let Some(mode) = self.agree(theirs, offer) else {
            self.refuse(Parting::BadParameters, self.their_sequence);
            return self.stop(now, Parting::BadParameters);
        };
        self.send(
            Body::Confirm(ours.intervals),
            self.dialect.offer(ours.mode),
            self.their_sequence,
        );
        if self.is_direct() && !self.is_rfc904() {
            // It may have restarted, and with it the count of its polls.
            self.session.asked = Default::default();
            self.set_pace(theirs);
        } else {
            self.begin(now, mode, theirs);
        }
    }

    fn confirmed(&mut self, now: Time, theirs: Intervals, offer: u8) {
        let Some(mode) = self.agree(theirs, offer) else {
            return self.cease(now, Parting::BadParameters);
        };
        if self.is_direct() && self.session.passive == (mode == Mode::Passive) {
            self.set_pace(theirs);
        } else {
            self.begin(now, mode, theirs);
        }
        if self.is_rfc904() && !self.session.passive {
            self.sign_of_life(now);
        }
    }

    fn greeted(&mut self, now: Time, status: u8, quote: Quote) {
        if self.session.passive && status == STATUS_UP {
            self.sign_of_life(now);
        } else if self.session.passive && status >= STATUS_DOWN && !self.is_rfc904() {
            self.session.window.clear();
            self.declare_down(now);
        }
        self.send(Body::IHeardYou, self.verdict(), self.their_sequence);
        let last = self.session.last_hello.replace(now);
        if self.is_rfc904() && is_too_soon(last, now, self.settings.intervals.hello) {
            self.complain(Fault::ExcessHello, Some(quote));
        }
    }

    /// RFC 904 4.3: polls and updates stand in for Hellos.
    pub(super) fn hear_verdict_in_passing(&mut self, now: Time, status: u8) {
        if self.is_rfc904() && self.session.passive && status & !UNSOLICITED == STATUS_UP {
            self.sign_of_life(now);
        }
    }
}
