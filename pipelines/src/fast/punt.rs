//! The way from a worker to the slow core: a ring and a budget for each class of exception, so
//! that a flood of one kind can neither slow the worker nor starve another kind.

use catenet_dataplane::{InterfaceId, Time};

use super::ring;
use crate::config;

pub const RING_BYTES: usize = 1 << 20;
const SERVED_AT_ONCE: usize = 32;

/// In the order in which the slow core serves them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// LACPDUs and markers, which come only from a bond's own cables.
    Lacp,
    Arp,
    /// EGP, BGP and OSPF for the router.
    Routing,
    /// ICMP, broadcasts and whatever else is for the router.
    Local,
    /// TCP and UDP for the router.
    Host,
    /// Waiting for ARP.
    Resolve,
    Options,
    Reassembly,
    Pup,
    /// To be dropped, with an ICMP error.
    Error,
    /// A copy of a packet that was forwarded out of the interface that it came in by.
    Redirect,
}

impl Class {
    pub(crate) const ALL: [Class; 11] = {
        use Class::*;
        [Lacp, Arp, Routing, Local, Host, Resolve, Options, Reassembly, Pup, Error, Redirect]
    };

    pub fn name(self) -> &'static str {
        match self {
            Class::Lacp => "lacp",
            Class::Arp => "arp",
            Class::Routing => "routing",
            Class::Local => "local",
            Class::Host => "host",
            Class::Resolve => "resolve",
            Class::Options => "options",
            Class::Reassembly => "reassembly",
            Class::Pup => "pup",
            Class::Error => "error",
            Class::Redirect => "redirect",
        }
    }

    fn rate(self, rates: &config::Punt) -> u32 {
        match self {
            Class::Lacp => rates.lacp,
            Class::Arp => rates.arp,
            Class::Routing => rates.routing,
            Class::Local => rates.local,
            Class::Host => rates.host,
            Class::Resolve => rates.resolve,
            Class::Options => rates.options,
            Class::Reassembly => rates.reassembly,
            Class::Pup => rates.pup,
            Class::Error => rates.error,
            Class::Redirect => rates.redirect,
        }
    }
}

/// The slow core's ends of the rings: by class, then by worker.
#[derive(Default)]
pub(crate) struct Inbox([Vec<ring::Consumer>; Class::ALL.len()]);

impl Inbox {
    /// Adds a worker's rings, and gives it their other ends.
    pub(crate) fn connect(&mut self, rates: &config::Punt) -> Punter {
        let lanes = Class::ALL.map(|class| {
            let (ring, consumer) = ring::ring(RING_BYTES);
            self.0[class as usize].push(consumer);
            Lane { ring, rate: class.rate(rates), tokens: class.rate(rates) }
        });
        Punter { lanes, refilled: Time::ZERO }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rings().all(ring::Consumer::is_empty)
    }

    pub(crate) fn rings(&self) -> impl Iterator<Item = &ring::Consumer> {
        self.0.iter().flatten()
    }

    /// Serves a few frames of every ring, so that none starves. Gives whether there were any.
    pub(crate) fn serve(&mut self, mut take: impl FnMut(Class, InterfaceId, &[u8])) -> bool {
        let mut any = false;
        for (class, rings) in Class::ALL.into_iter().zip(&mut self.0) {
            for ring in rings.iter_mut().filter(|ring| !ring.is_empty()) {
                any = true;
                for _ in 0..SERVED_AT_ONCE {
                    let Some((interface, frame)) = ring.pop() else { break };
                    take(class, interface, frame);
                }
            }
        }
        any
    }

    /// The bytes waiting in one worker's rings, in the order of [`Class::ALL`].
    pub(crate) fn used_bytes(&self, worker: usize) -> impl Iterator<Item = usize> {
        self.0.iter().map(move |rings| rings[worker].used_bytes())
    }
}

pub(crate) struct Punter {
    lanes: [Lane; Class::ALL.len()],
    refilled: Time,
}

struct Lane {
    ring: ring::Producer,
    rate: u32,
    /// At most one second's worth.
    tokens: u32,
}

impl Punter {
    pub(crate) fn set_rates(&mut self, rates: &config::Punt) {
        for (lane, class) in self.lanes.iter_mut().zip(Class::ALL) {
            lane.rate = class.rate(rates);
            lane.tokens = lane.tokens.min(lane.rate);
        }
    }

    /// Adds the budget earned up to `now`, so that punting itself reads no clock.
    pub(crate) fn refill(&mut self, now: Time) {
        const SECOND: u64 = 1_000_000_000;
        for lane in &mut self.lanes {
            // Whole tokens since the epoch, so that no fraction is lost between two calls.
            let issued = |time: Time| {
                let (seconds, nanos) = (time.as_nanos() / SECOND, time.as_nanos() % SECOND);
                u128::from(seconds) * u128::from(lane.rate)
                    + u128::from(nanos * u64::from(lane.rate) / SECOND)
            };
            let earned = issued(now).saturating_sub(issued(self.refilled));
            lane.tokens = (u128::from(lane.tokens) + earned).min(lane.rate.into()) as u32;
        }
        self.refilled = now;
    }

    /// The class, if there is one and it has budget. Only the answer is branched on, which under a
    /// flood is nearly always no.
    #[inline]
    pub(crate) fn within_budget(&self, class: Option<Class>) -> Option<Class> {
        let tokens = self.lanes[class.unwrap_or(Class::Error) as usize].tokens;
        if std::hint::select_unpredictable(class.is_some(), tokens, 0) > 0 { class } else { None }
    }

    /// Copies a frame, given in two parts, unless the class is over budget or its ring is full.
    pub(crate) fn punt(&mut self, class: Class, interface: InterfaceId, frame: [&[u8]; 2]) -> bool {
        let lane = &mut self.lanes[class as usize];
        let Some(left) = lane.tokens.checked_sub(1) else { return false };
        lane.tokens = left;
        lane.ring.push_joined(interface, frame)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_flood_spends_only_its_own_budget_which_comes_back_with_time() {
        let mut inbox = Inbox::default();
        let mut punter = inbox.connect(&config::Punt { error: 100, ..Default::default() });
        let start = Time::from_nanos(1 << 40);
        let mut accepted = |class, now| {
            punter.refill(now);
            (0..1000).filter(|_| punter.punt(class, InterfaceId(0), [&[0; 60], &[]])).count()
        };
        assert_eq!(accepted(Class::Error, start), 100);
        assert_eq!(accepted(Class::Arp, start), 1000);
        assert_eq!(accepted(Class::Error, start + Duration::from_millis(250)), 25);
    }
}
