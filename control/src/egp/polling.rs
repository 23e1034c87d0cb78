//! Polls and the updates that answer them, in both directions (RFC 888 6 and 7).

use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_dataplane::Time;

use super::State;
use super::announce::{Told, View};
use super::codes::{Fault, UNSOLICITED};
use super::neighbor::Neighbor;
use super::receive::is_too_soon;
use super::update::Update;
use super::wire::{Body, Quote};

/// How often one poll is sent before the neighbour is taken to reach nothing.
const POLL_ATTEMPTS: u8 = 3;
/// RFC 904 4.4 allows one repeat, and GateD takes a second as "excessive polling rate".
const RFC904_POLL_ATTEMPTS: u8 = 2;
/// How many copies of one poll we answer, as an answer can be 4,000 times their size.
const MAX_REPEATS: u8 = 8;

/// Our polls.
#[derive(Default)]
pub(super) struct Asking {
    pub(super) due: Time,
    last_sent: Time,
    /// Transmissions of a poll that has no answer yet.
    unanswered: u8,
    quote: Quote,
    had_unsolicited: bool,
}

impl Asking {
    /// Ends the current poll. The neighbour may have seen only its last copy, so the next period
    /// starts from that.
    pub(super) fn abandon(&mut self, period: Duration) {
        if std::mem::take(&mut self.unanswered) > 0 {
            self.due = self.last_sent + period;
        }
    }
}

/// The neighbour's polls.
#[derive(Default)]
pub(super) struct Asked {
    /// The sequence number and first arrival of the last one accepted.
    last: Option<(u16, Time)>,
    repeats: u8,
    pub(super) owed: bool,
    /// The period's one unsolicited update is still to be had.
    pub(super) may_volunteer: bool,
    pub(super) told: Told,
}

impl Neighbor {
    pub(super) fn poll(&mut self, now: Time) {
        let attempts = if self.is_rfc904() { RFC904_POLL_ATTEMPTS } else { POLL_ATTEMPTS };
        let asking = &mut self.session.asking;
        if asking.unanswered >= attempts {
            let quote = asking.quote;
            asking.abandon(self.session.poll_every);
            self.learned.forget();
            return self.complain(Fault::NoResponse, Some(quote));
        }
        if asking.unanswered == 0 {
            self.sequence = self.sequence.wrapping_add(1);
            asking.had_unsolicited = false;
        }
        asking.unanswered += 1;
        (asking.last_sent, asking.due) = (now, now + self.session.hello_every);
        self.counters.polls_sent += 1;
        let poll = Body::Poll(self.shared_network());
        self.session.asking.quote = self.send(poll, self.verdict_in_passing(), self.sequence);
    }

    /// The update has the sequence number of our last poll.
    pub(super) fn updated(&mut self, now: Time, update: &Update, status: u8, quote: Quote) {
        if update.network != self.shared_network() {
            return self.complain(Fault::UpdateNetwork, Some(quote));
        }
        let unsolicited = status & UNSOLICITED != 0;
        self.hear_verdict_in_passing(now, status);
        if self.is_rfc904() && !self.session.passive && !unsolicited {
            self.sign_of_life(now);
        }
        let asking = &mut self.session.asking;
        // A second copy of an answer must not age the networks that it omits.
        if self.state != State::Up || (!unsolicited && asking.unanswered == 0) {
            return self.counters.ignored += 1;
        }
        if unsolicited && std::mem::replace(&mut asking.had_unsolicited, true) {
            return self.complain(Fault::ExcessUpdate, Some(quote));
        }
        asking.abandon(self.session.poll_every);
        self.counters.updates_received += 1;
        if let Some(unused) = self.learned.take_in(update, &self.settings) {
            self.note(unused);
        }
    }

    pub(super) fn polled(&mut self, now: Time, network: Ipv4Addr, quote: Quote) {
        let (rfc904, down) = (self.is_rfc904(), self.state == State::Down);
        if rfc904 && down {
            return self.counters.ignored += 1;
        }
        if network != self.shared_network() {
            return self.complain(Fault::PollNetwork, Some(quote));
        }
        let asked = &mut self.session.asked;
        let repeated = asked.last.is_some_and(|(sequence, _)| sequence == self.their_sequence);
        if !is_too_soon(asked.last.map(|(_, at)| at), now, self.settings.intervals.poll) {
            (asked.last, asked.repeats) = (Some((self.their_sequence, now)), 0);
            asked.may_volunteer = true;
        } else if repeated && asked.repeats < MAX_REPEATS {
            asked.repeats += 1;
            // RFC 904 4.4: a second answer uses up the unsolicited update.
            asked.may_volunteer &= !rfc904;
        } else {
            return self.complain(Fault::ExcessPoll, Some(quote));
        }
        asked.owed = true;
        self.counters.polls_received += 1;
        // Section 6 demands an answer even now, and section 7 an error.
        if down && !self.session.untried {
            self.complain(Fault::PollWhileDown, Some(quote));
        }
    }

    pub(super) fn may_volunteer(&self) -> bool {
        self.state == State::Up && self.session.asked.may_volunteer
    }

    /// Sends the update that is owed, or else an unsolicited one if there is news.
    pub(super) fn tell(&mut self, view: View) {
        let (network, rfc904) = (self.shared_network(), self.is_rfc904());
        let asked = &mut self.session.asked;
        let unsolicited = !std::mem::take(&mut asked.owed);
        if unsolicited {
            if asked.told.is_current(&view) {
                return;
            }
            asked.may_volunteer = false;
        }
        let mut update = asked.told.update(view, network, self.settings.local.address);
        let sequence = asked.last.filter(|_| !rfc904).map_or(self.their_sequence, |last| last.0);
        let cut = update.fit();
        if cut > 0 {
            self.note(format_args!("{cut} networks do not fit in our update, and are left out"));
        }
        self.counters.updates_sent += 1;
        let status = self.verdict_in_passing() | if unsolicited { UNSOLICITED } else { 0 };
        self.send(Body::Update(update), status, sequence);
    }
}
