//! One member's LACP machines (IEEE 802.1AX 6.4): receive, mux, periodic and transmit. Collecting
//! and distributing are controlled independently.

use std::time::Duration;

use catenet_dataplane::Time;

use super::MemberState;
use super::wire::{Flags, Pdu, PortInfo};

// 6.4.4.
const FAST_PERIOD: Duration = Duration::from_secs(1);
const SLOW_PERIOD: Duration = Duration::from_secs(30);
const PERIODS_TO_TIMEOUT: u32 = 3;

fn period(asked_by: Flags) -> Duration {
    if asked_by.short_timeout { FAST_PERIOD } else { SLOW_PERIOD }
}

/// The receive machine's states (6.4.12).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Receive {
    #[default]
    Disabled,
    Current {
        until: Time,
    },
    Expired {
        until: Time,
    },
    Defaulted,
}

#[derive(Default)]
pub(super) struct LacpPort {
    pub(super) actor: PortInfo,
    /// None while the defaults stand in, with which no link is aggregated.
    pub(super) partner: Option<PortInfo>,
    receive: Receive,
    /// The last LACPDU described this port rightly.
    is_known_to_partner: bool,
    /// A partner has been heard since the link came up.
    had_partner: bool,
    need_to_transmit: bool,
    last_periodic: Time,
    /// 6.4.16.
    lacpdus: PerSecond<3>,
    /// With the LACPDUs, the ten frames a second of any Slow Protocol (IEEE 802.3 57A.2).
    marker_responses: PerSecond<7>,
}

impl LacpPort {
    /// Takes the identity, activity and timeout of `actor`.
    pub(super) fn configure(&mut self, now: Time, actor: PortInfo) {
        let (old, Flags { active, short_timeout, aggregatable, .. }) = (self.actor, actor.flags);
        self.actor =
            PortInfo { flags: Flags { active, short_timeout, aggregatable, ..old.flags }, ..actor };
        self.need_to_transmit |= self.actor != old;
        self.is_known_to_partner &= self.actor.is_same_port(old);
        if short_timeout != old.flags.short_timeout
            && matches!(self.receive, Receive::Current { .. })
        {
            self.restart_timeout(now);
        }
    }

    pub(super) fn set_enabled(&mut self, now: Time, enabled: bool) {
        (self.partner, self.had_partner, self.receive) = (None, false, Receive::Disabled);
        if enabled {
            self.expire(now);
            self.need_to_transmit = true;
        }
    }

    /// `sender` is the LACPDU's actor, and `view` what it says of this port.
    pub(super) fn receive(&mut self, now: Time, mut sender: PortInfo, view: PortInfo) {
        if !self.partner.is_some_and(|known| known.is_same_port(sender)) {
            // update_Selected: the link is detached, and selected afresh.
            self.actor.flags.in_sync = false;
            self.need_to_transmit = true;
        }
        // update_NTT.
        let compared = |flags: Flags| (flags.active, flags.short_timeout, flags.in_sync);
        let names_us = view.is_same_port(self.actor);
        self.need_to_transmit |= !names_us || compared(view.flags) != compared(self.actor.flags);
        // recordPDU.
        self.is_known_to_partner = names_us || !sender.flags.aggregatable;
        sender.flags.in_sync &=
            sender.flags.active || (self.actor.flags.active && view.flags.active);
        (self.partner, self.had_partner) = (Some(sender), true);
        self.restart_timeout(now);
    }

    fn restart_timeout(&mut self, now: Time) {
        self.receive =
            Receive::Current { until: now + period(self.actor.flags) * PERIODS_TO_TIMEOUT };
    }

    fn expire(&mut self, now: Time) {
        self.receive = Receive::Expired { until: now + FAST_PERIOD * PERIODS_TO_TIMEOUT };
        if let Some(PortInfo { flags, .. }) = &mut self.partner {
            (flags.in_sync, flags.short_timeout) = (false, true);
        }
    }

    pub(super) fn run_timeout(&mut self, now: Time) {
        match self.receive {
            Receive::Current { until } if until <= now => self.expire(now),
            Receive::Expired { until } if until <= now => {
                (self.receive, self.partner) = (Receive::Defaulted, None);
            }
            _ => {}
        }
    }

    /// The link has only just come up, and its partner may yet speak.
    pub(super) fn awaits_partner(&self) -> bool {
        self.partner.is_none() && matches!(self.receive, Receive::Expired { .. })
    }

    /// The link would carry traffic if it were selected.
    pub(super) fn is_partner_ready(&self) -> bool {
        let is_ready = |partner: PortInfo| partner.flags.in_sync && partner.flags.collecting;
        self.is_known_to_partner && self.partner.is_some_and(is_ready)
    }

    /// The mux machine (6.4.15). `selected` is the selection logic's word, or its reason against.
    pub(super) fn run_mux(&mut self, selected: Result<(), MemberState>) -> MemberState {
        let partner = self.partner.unwrap_or_default().flags;
        let state = match (self.receive, selected) {
            (Receive::Disabled, _) => MemberState::NoCarrier,
            (Receive::Expired { .. } | Receive::Defaulted, _) if self.had_partner => {
                MemberState::PartnerTimedOut
            }
            (_, Err(reason)) => reason,
            _ if !self.is_known_to_partner => MemberState::PartnerDisagrees,
            _ if !partner.in_sync => MemberState::PartnerOutOfSync,
            _ if !partner.collecting => MemberState::PartnerNotCollecting,
            _ => MemberState::Active,
        };
        let flags = Flags {
            in_sync: selected.is_ok(),
            collecting: state.is_collecting(),
            distributing: state.is_distributing(),
            defaulted: self.partner.is_none(),
            expired: matches!(self.receive, Receive::Expired { .. }),
            ..self.actor.flags
        };
        self.need_to_transmit |= std::mem::replace(&mut self.actor.flags, flags) != flags;
        state
    }

    /// When an LACPDU is next to be sent (6.4.13, 6.4.16).
    fn next_transmission(&self) -> Time {
        if !self.may_speak() {
            return Time::NEVER;
        }
        // An unknown partner is called every second, so that it is found soon.
        let period = self.partner.map_or(FAST_PERIOD, |partner| period(partner.flags));
        let due = if self.need_to_transmit { Time::ZERO } else { self.last_periodic + period };
        due.max(self.lacpdus.next_allowed())
    }

    fn may_speak(&self) -> bool {
        let one_is_active =
            self.actor.flags.active || self.partner.is_some_and(|it| it.flags.active);
        self.receive != Receive::Disabled && one_is_active
    }

    pub(super) fn transmit(&mut self, now: Time) -> Option<Pdu> {
        (self.next_transmission() <= now && self.lacpdus.allow(now)).then(|| {
            (self.need_to_transmit, self.last_periodic) = (false, now);
            self.lacpdu(self.actor.flags)
        })
    }

    /// Tells the partner to stop using the link, sooner than its timeout would.
    pub(super) fn farewell(&self) -> Option<Pdu> {
        let flags =
            Flags { in_sync: false, collecting: false, distributing: false, ..self.actor.flags };
        (self.may_speak() && self.actor.flags.in_sync).then(|| self.lacpdu(flags))
    }

    fn lacpdu(&self, flags: Flags) -> Pdu {
        let mut partner = self.partner.unwrap_or_default();
        partner.flags.in_sync &= self.is_known_to_partner;
        Pdu::Lacp { actor: PortInfo { flags, ..self.actor }, partner }
    }

    pub(super) fn may_answer_marker(&mut self, now: Time) -> bool {
        self.marker_responses.allow(now)
    }

    pub(super) fn next_deadline(&self) -> Time {
        match self.receive {
            Receive::Current { until } | Receive::Expired { until } => {
                until.min(self.next_transmission())
            }
            Receive::Disabled | Receive::Defaulted => self.next_transmission(),
        }
    }
}

/// Allows `N` events in any second. It holds the times at which the last ones stop counting.
struct PerSecond<const N: usize>([Time; N]);

impl<const N: usize> Default for PerSecond<N> {
    fn default() -> Self {
        PerSecond([Time::ZERO; N])
    }
}

impl<const N: usize> PerSecond<N> {
    fn next_allowed(&self) -> Time {
        self.0[0]
    }

    fn allow(&mut self, now: Time) -> bool {
        let allowed = self.next_allowed() <= now;
        if allowed {
            self.0[0] = now + Duration::from_secs(1);
            self.0.rotate_left(1);
        }
        allowed
    }
}
