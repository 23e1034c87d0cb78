//! The way from a worker to the slow core: a ring and a budget for each class of exception, so
//! that a flood of one kind can neither slow the worker nor starve another kind. Within a class,
//! quiet addresses come before busy ones.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::time::Duration;

use catenet_dataplane::wire::{ethernet, flow, ipv4, ipv6};
use catenet_dataplane::{InterfaceId, Time};

use super::budget::Budget;
use super::ring;
use super::talkers::{RANKS, Talker, Talkers};
use crate::config;

pub const RING_BYTES: usize = 1 << 20;
/// Each rank leaves this much more of a ring free than the one above it.
const RESERVED_BYTES: usize = RING_BYTES / 8;
const SERVED_AT_ONCE: usize = 32;
const CLASSES: usize = Class::ALL.len();
/// [`Talkers`] have forgotten a flood after this, and need no more draining.
const TALKERS_MEMORY: Duration = Duration::from_secs(5);

/// In the order in which the slow core serves them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// LACPDUs and markers, which come only from a bond's own cables.
    Lacp,
    Arp,
    /// Neighbour discovery and MLD queries.
    Nd,
    /// EGP, BGP, OSPF, IS-IS, BFD and VRRP for the router.
    Routing,
    /// ICMP, broadcasts and whatever else is for the router.
    Local,
    /// TCP and UDP for the router.
    Host,
    /// Waiting for a neighbour's MAC address.
    Resolve,
    Options,
    Reassembly,
    Pup,
    /// To be dropped, with "fragmentation needed" or Packet Too Big.
    TooBig,
    /// To be dropped, with any other ICMP error.
    Error,
    /// A copy of a packet that was forwarded out of the interface that it came in by.
    Redirect,
}

impl Class {
    pub(crate) const ALL: [Class; 13] = {
        use Class::*;
        [
            Lacp, Arp, Nd, Routing, Local, Host, Resolve, Options, Reassembly, Pup, TooBig, Error,
            Redirect,
        ]
    };

    pub fn name(self) -> &'static str {
        match self {
            Class::Lacp => "lacp",
            Class::Arp => "arp",
            Class::Nd => "nd",
            Class::Routing => "routing",
            Class::Local => "local",
            Class::Host => "host",
            Class::Resolve => "resolve",
            Class::Options => "options",
            Class::Reassembly => "reassembly",
            Class::Pup => "pup",
            Class::TooBig => "too_big",
            Class::Error => "error",
            Class::Redirect => "redirect",
        }
    }

    fn rate(self, rates: &config::Punt) -> u32 {
        match self {
            Class::Lacp => rates.lacp,
            Class::Arp => rates.arp,
            Class::Nd => rates.nd,
            Class::Routing => rates.routing,
            Class::Local => rates.local,
            Class::Host => rates.host,
            Class::Resolve => rates.resolve,
            Class::Options => rates.options,
            Class::Reassembly => rates.reassembly,
            Class::Pup => rates.pup,
            Class::TooBig => rates.too_big.unwrap_or(rates.error),
            Class::Error => rates.error,
            Class::Redirect => rates.redirect,
        }
    }
}

/// The slow core's ends of the rings: by class, then by worker.
pub(crate) struct Inbox([Vec<ring::Consumer>; CLASSES]);

impl Inbox {
    /// Also gives each worker's end.
    pub(crate) fn new(rates: &config::Punt, workers: usize) -> (Inbox, Vec<Punter>) {
        let (mut inbox, spares) = (Inbox(Default::default()), Arc::<[_; CLASSES]>::default());
        let punter = |worker| {
            let rings = inbox.0.each_mut().map(|consumers| {
                let (producer, consumer) = ring::ring(RING_BYTES);
                consumers.push(consumer);
                producer
            });
            let lanes = std::array::from_fn(|lane| {
                let rate = Class::ALL.get(lane).map_or(0, |class| class.rate(rates));
                let budget = Budget::full(rate, worker, workers);
                Lane { budget, sources: Talkers::new(), last_punt: Time::ZERO }
            });
            Punter {
                lanes: Box::new(lanes),
                destinations: Box::new([(); 2].map(|()| [Talkers::new(), Talkers::new()])),
                rings,
                spares: spares.clone(),
                worker,
                workers,
                refilled: Time::ZERO,
            }
        };
        let punters = (0..workers).map(punter).collect();
        (inbox, punters)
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
    /// One more, with no budget, stands for no class.
    lanes: Box<[Lane; CLASSES + 1]>,
    /// Of [`Class::Resolve`] and [`Class::TooBig`]; then of busy sources and of quiet ones, so that
    /// one host's scan does not make the others' destinations look busy.
    destinations: Box<[[Talkers; 2]; 2]>,
    rings: [ring::Producer; CLASSES],
    spares: Arc<[AtomicI64; CLASSES]>,
    worker: usize,
    workers: usize,
    refilled: Time,
}

struct Lane {
    budget: Budget,
    sources: Talkers,
    last_punt: Time,
}

/// Leave to punt one frame.
#[derive(Clone, Copy)]
pub(super) struct Permit {
    pub(super) class: Class,
    rank: usize,
}

/// Which of a frame's addresses its packets are counted by.
#[derive(Clone, Copy, PartialEq)]
enum Party {
    Source,
    /// An IPv6 host can send from any address of its /64, and a scanner does.
    SourceSubnet,
    Destination,
}

/// In ARP and Pup, what stands at the place of the IP source is part of the sender's address too.
#[inline(always)]
fn talker(interface: InterfaceId, frame: &[u8], party: Party) -> Talker {
    if frame.get(ethernet::HEADER_LEN - 2..ethernet::HEADER_LEN)
        == Some(&ethernet::TYPE_IPV6.to_be_bytes())
    {
        return talker6(interface, frame, party);
    }
    let at = if party == Party::Destination { ipv4::DESTINATION_AT } else { ipv4::SOURCE_AT };
    Talker::v4(interface, address_at(frame, at))
}

#[inline(never)]
fn talker6(interface: InterfaceId, frame: &[u8], party: Party) -> Talker {
    let at = if party == Party::Destination { ipv6::DESTINATION_AT } else { ipv6::SOURCE_AT };
    let mut address: [u8; 16] = address_at(frame, at);
    if party == Party::SourceSubnet {
        address[8..].fill(0);
    }
    Talker::v6(interface, flow::fold(address.into()))
}

#[inline(always)]
fn address_at<const N: usize>(frame: &[u8], at: usize) -> [u8; N] {
    let address = frame.get(ethernet::HEADER_LEN + at..).and_then(<[u8]>::first_chunk);
    address.copied().unwrap_or([0; N])
}

impl Punter {
    pub(super) fn set_rates(&mut self, rates: &config::Punt) {
        for (lane, class) in self.lanes.iter_mut().zip(Class::ALL) {
            lane.budget.set_rate(class.rate(rates), self.worker, self.workers);
        }
    }

    /// Adds the budget earned up to `now`, so that punting itself reads no clock.
    pub(super) fn refill(&mut self, now: Time) {
        for ((lane, spare), class) in self.lanes.iter_mut().zip(&*self.spares).zip(Class::ALL) {
            lane.budget.refill(self.refilled, now, spare);
            if self.refilled < lane.last_punt + TALKERS_MEMORY {
                lane.sources.drain(now);
                if matches!(class, Class::Resolve | Class::TooBig) {
                    let destinations = &mut self.destinations[usize::from(class == Class::TooBig)];
                    destinations.iter_mut().for_each(|talkers| talkers.drain(now));
                }
            }
        }
        self.refilled = now;
    }

    /// If there is a class, and it has budget for the frame's source. Only the answer is branched
    /// on, which under a flood is nearly always no.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        class: Option<Class>,
        from: InterfaceId,
        frame: &[u8],
    ) -> Option<Permit> {
        self.admit_talker(class, talker(from, frame, Party::Source))
    }

    #[inline(always)]
    pub(super) fn admit_talker(&mut self, class: Option<Class>, source: Talker) -> Option<Permit> {
        let lane = &mut self.lanes[class.map_or(CLASSES, |class| class as usize)];
        let rank = lane.sources.note(source);
        if lane.budget.allows(rank) { Some(Permit { class: class?, rank }) } else { None }
    }

    /// For [`Class::Resolve`] and [`Class::TooBig`], where a sender needs an answer for each
    /// destination. A scan has a busy source, and a stream to a dead host a busy destination.
    #[inline]
    pub(super) fn admit_path(
        &mut self,
        class: Class,
        to: InterfaceId,
        frame: &[u8],
    ) -> Option<Permit> {
        let lane = &mut self.lanes[class as usize];
        let party = if class == Class::Resolve { Party::SourceSubnet } else { Party::Source };
        let source = lane.sources.note(talker(to, frame, party));
        let destinations = &mut self.destinations[usize::from(class == Class::TooBig)][source];
        let rank = source + destinations.note(talker(to, frame, Party::Destination));
        lane.budget.allows(rank).then_some(Permit { class, rank })
    }

    /// Whether the class has budget even for a flood.
    #[inline]
    pub(super) fn has_budget(&self, class: Class) -> bool {
        self.lanes[class as usize].budget.allows(0)
    }

    /// Copies a frame, given in two parts, unless its ring is too full.
    pub(super) fn punt(
        &mut self,
        permit: Permit,
        interface: InterfaceId,
        frame: [&[u8]; 2],
    ) -> bool {
        let Permit { class, rank } = permit;
        let lane = &mut self.lanes[class as usize];
        lane.budget.spend(rank);
        lane.last_punt = self.refilled;
        let reserved = (RANKS - 1 - rank) * RESERVED_BYTES;
        self.rings[class as usize].push_leaving(reserved, interface, frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Time = Time::from_nanos(1 << 40);

    /// How many of `count` frames from the host `.source` are taken.
    fn offer(punter: &mut Punter, class: Class, source: u8, count: usize) -> usize {
        let mut frame = [0; 1000];
        frame[ethernet::HEADER_LEN + ipv4::SOURCE_AT + 3] = source;
        let taken = |_: &usize| {
            let permit = punter.admit(Some(class), InterfaceId(0), &frame);
            permit.is_some_and(|permit| punter.punt(permit, InterfaceId(0), [&frame, &[]]))
        };
        (0..count).filter(taken).count()
    }

    #[test]
    fn a_flood_spends_only_its_own_budget_which_comes_back_with_time() {
        let (_inbox, mut punters) =
            Inbox::new(&config::Punt { error: 100, ..Default::default() }, 1);
        let mut accepted = |class, now| {
            punters[0].refill(now);
            offer(&mut punters[0], class, 1, 500)
        };
        assert_eq!(accepted(Class::Error, START), 100);
        assert_eq!(accepted(Class::Arp, START), 500);
        assert_eq!(accepted(Class::Error, START + Duration::from_millis(250)), 25);
    }

    #[test]
    fn a_flood_that_fills_its_ring_leaves_room_for_a_quiet_source() {
        let (_inbox, mut punters) = Inbox::new(&config::Punt::default(), 1);
        assert!(offer(&mut punters[0], Class::Host, 1, 2000) < 1000);
        assert_eq!(offer(&mut punters[0], Class::Host, 2, 50), 50);
    }

    #[test]
    fn the_rate_is_the_routers_whether_one_worker_is_flooded_or_all() {
        for flooded in [1, 3, 8] {
            let rates = config::Punt { error: 1000, ..Default::default() };
            let (mut inbox, mut punters) = Inbox::new(&rates, 8);
            let mut in_second = |second: u64| -> usize {
                let mut taken = 0;
                for step in second * 100..(second + 1) * 100 {
                    for (worker, punter) in punters.iter_mut().enumerate() {
                        punter.refill(START + Duration::from_millis(10 * step));
                        taken +=
                            offer(punter, Class::Error, 1, if worker < flooded { 50 } else { 0 });
                    }
                    while inbox.serve(|_, _, _| {}) {}
                }
                taken
            };
            assert!(in_second(0) <= 3000);
            assert_eq!(in_second(1), 1000, "{flooded} workers");
        }
    }
}
