//! The way from a worker to the slow core: a ring and a budget for each class of exception, so
//! that a flood of one kind can neither slow the worker nor starve another kind.

use std::time::Duration;

use catenet_dataplane::{InterfaceId, Time};

use crate::{config, ring};

pub(crate) const RING_BYTES: usize = 1 << 20;

/// In the order in which the slow core serves them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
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
    pub(crate) const ALL: [Class; 10] = {
        use Class::*;
        [Arp, Routing, Local, Host, Resolve, Options, Reassembly, Pup, Error, Redirect]
    };

    pub(crate) fn name(self) -> &'static str {
        match self {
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

/// One worker's rings: its end, and the slow core's ends in the order of [`Class::ALL`].
pub(crate) fn rings(rates: &config::Punt) -> (Punter, Vec<ring::Consumer>) {
    let mut consumers = Vec::new();
    let lanes = Class::ALL.map(|class| {
        let (ring, consumer) = ring::ring(RING_BYTES);
        consumers.push(consumer);
        Lane { ring, rate: class.rate(rates), tokens: class.rate(rates), refilled: Time::ZERO }
    });
    (Punter { lanes }, consumers)
}

pub(crate) struct Punter {
    lanes: [Lane; Class::ALL.len()],
}

struct Lane {
    ring: ring::Producer,
    rate: u32,
    /// At most one second's worth.
    tokens: u32,
    refilled: Time,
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
        const SECOND: Duration = Duration::from_secs(1);
        for lane in &mut self.lanes {
            let nanos = (now - lane.refilled).min(SECOND).as_nanos() as u64;
            let earned = (nanos * u64::from(lane.rate) / SECOND.as_nanos() as u64) as u32;
            if earned > 0 {
                lane.tokens = lane.tokens.saturating_add(earned).min(lane.rate);
                lane.refilled = now;
            }
        }
    }

    #[inline]
    pub(crate) fn has_budget(&self, class: Class) -> bool {
        self.lanes[class as usize].tokens > 0
    }

    /// Copies the frame to the slow core, unless the class is over budget or its ring is full.
    pub(crate) fn punt(&mut self, class: Class, interface: InterfaceId, frame: &[u8]) -> bool {
        let lane = &mut self.lanes[class as usize];
        let Some(left) = lane.tokens.checked_sub(1) else { return false };
        lane.tokens = left;
        lane.ring.push(interface, frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_spends_only_its_own_budget_which_comes_back_with_time() {
        let (mut punter, _ends) = rings(&config::Punt { error: 100, ..Default::default() });
        let start = Time::from_nanos(1 << 40);
        let mut accepted = |class, now| {
            punter.refill(now);
            (0..1000).filter(|_| punter.punt(class, InterfaceId(0), &[0; 60])).count()
        };
        assert_eq!(accepted(Class::Error, start), 100);
        assert_eq!(accepted(Class::Arp, start), 1000);
        assert_eq!(accepted(Class::Error, start + Duration::from_millis(250)), 25);
    }
}
