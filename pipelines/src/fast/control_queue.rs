//! The way out of one port for the router's own frames, where those that the device refuses wait.

use std::collections::VecDeque;

use catenet_dataplane::DropReason;
use catenet_dataplane::buffer::{Burst, Packet};
use catenet_dataplane::port::Transmitter;
use catenet_dataplane::wire::{ethernet, ipv4, ipv6, mld};

use super::counters::CoreCounters;
use super::output::Output;
use super::punt::Class;
use super::{classify, classify6};

const PRIORITIES: usize = 4;
const FRAMES_A_PRIORITY: usize = 128;
/// The most buffers that one port's waiting frames hold.
pub(crate) const BACKLOG: usize = PRIORITIES * FRAMES_A_PRIORITY;
/// Few, since a device that has just refused will have little room.
const RETRIED_AT_ONCE: usize = 8;

/// For this many housekeepings others give way to a frame. One that the device will never take
/// must not stop the port. They are not times, so a worker that lost its CPU loses no frame.
const PRECEDENCE: u64 = 50;
/// After this many it is dropped.
const LIFETIME: u64 = 200;

/// Each has its own room, so that neither a scan's requests nor a table's updates keep out a hello.
#[derive(Clone, Copy, Default)]
pub(super) enum Priority {
    /// LACP, BFD, VRRP, OSPF, IS-IS and EGP.
    Hello,
    /// ARP, neighbour discovery and MLD.
    Resolution,
    Bgp,
    #[default]
    Other,
}

impl Priority {
    /// Of a plain Ethernet frame that the slow core built.
    pub(super) fn of(frame: &[u8]) -> Priority {
        let Some((header, payload)) = ethernet::Header::parse(frame) else {
            return Priority::Other;
        };
        match header.ether_type {
            ethernet::TYPE_ARP => Priority::Resolution,
            ethernet::TYPE_IPV4 => match ipv4::Datagram::parse_unverified(payload) {
                Ok((datagram, _)) if classify::local_class(frame) == Class::Routing => {
                    if datagram.protocol() == ipv4::TCP { Priority::Bgp } else { Priority::Hello }
                }
                _ => Priority::Other,
            },
            ethernet::TYPE_IPV6 => Priority::of_ipv6(payload).unwrap_or_default(),
            ethernet::TYPE_PUP => Priority::Other,
            _ => Priority::Hello,
        }
    }

    fn of_ipv6(bytes: &[u8]) -> Option<Priority> {
        let datagram = ipv6::Datagram::parse(bytes).ok()?;
        let upper = datagram.upper_layer().ok()?;
        match (classify6::local_class(datagram), upper.protocol) {
            (Class::Routing, ipv4::TCP) => Some(Priority::Bgp),
            (Class::Routing, _) => Some(Priority::Hello),
            (Class::Nd, _) => Some(Priority::Resolution),
            (_, ipv6::ICMPV6) if mld::is_mld(*upper.bytes.first()?) => Some(Priority::Resolution),
            _ => None,
        }
    }
}

pub(crate) struct ControlQueue {
    /// The device's ring for them. Without one they share the worker's.
    transmitter: Option<Box<dyn Transmitter>>,
    /// By priority, each with the housekeeping at which it came.
    waiting: [VecDeque<(Packet, u64)>; PRIORITIES],
}

/// What a [`ControlQueue`] works with during one call.
pub(super) struct Context<'a> {
    pub(super) output: &'a mut Output,
    pub(super) port: usize,
    /// The slow core's, which count what leaves by a device's control ring.
    pub(super) counters: &'a CoreCounters,
    pub(super) housekeepings: u64,
}

impl ControlQueue {
    pub(crate) fn new(transmitter: Option<Box<dyn Transmitter>>) -> ControlQueue {
        let waiting = std::array::from_fn(|_| VecDeque::with_capacity(FRAMES_A_PRIORITY));
        ControlQueue { transmitter, waiting }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.iter().all(VecDeque::is_empty)
    }

    /// Empties `burst`. What does not leave now waits for [`ControlQueue::retry`].
    pub(super) fn send(&mut self, burst: &mut Burst, priorities: &[Priority], at: &mut Context) {
        let sent = if self.is_empty() { self.transmit(burst, at) } else { 0 };
        let mut priorities = priorities[sent..].iter();
        burst.drain(|packet| {
            let queue = &mut self.waiting[priorities.next().copied().unwrap_or_default() as usize];
            if queue.len() < FRAMES_A_PRIORITY {
                queue.push_back((packet, at.housekeepings));
            } else {
                at.output.refuse(packet, at.port, 0, DropReason::TxFull);
            }
        });
    }

    /// Gives whether any frame left.
    pub(super) fn retry(&mut self, at: &mut Context) -> bool {
        let (mut any, mut has_precedence) = (false, false);
        for priority in 0..PRIORITIES {
            while !has_precedence && !self.waiting[priority].is_empty() {
                if self.retry_some(priority, at) {
                    any = true;
                    continue;
                }
                let (queue, now) = (&mut self.waiting[priority], at.housekeepings);
                match queue.pop_front_if(|(_, since)| now - *since > LIFETIME) {
                    Some((packet, _)) => at.output.refuse(packet, at.port, 0, DropReason::TxFull),
                    None => {
                        has_precedence = now - queue[0].1 <= PRECEDENCE;
                        break;
                    }
                }
            }
        }
        at.output.congestion.set_waiting(at.port, has_precedence);
        any
    }

    fn retry_some(&mut self, priority: usize, at: &mut Context) -> bool {
        let (mut burst, mut since) = (Burst::default(), [0; RETRIED_AT_ONCE]);
        let count = self.waiting[priority].len().min(RETRIED_AT_ONCE);
        for (packet, came) in self.waiting[priority].drain(..count) {
            since[burst.len()] = came;
            burst.push(packet);
        }
        let sent = self.transmit(&mut burst, at);
        let (queue, mut position) = (&mut self.waiting[priority], 0);
        burst.drain(|packet| {
            queue.insert(position, (packet, since[sent + position]));
            position += 1;
        });
        sent > 0
    }

    fn transmit(&mut self, burst: &mut Burst, at: &mut Context) -> usize {
        let ring = self.transmitter.as_deref_mut().map(|ring| (ring as _, at.counters));
        at.output.transmit_now(burst, at.port, ring)
    }

    pub(super) fn abandon(&mut self, at: &mut Context) {
        for (packet, _) in self.waiting.iter_mut().flat_map(|queue| queue.drain(..)) {
            at.output.refuse(packet, at.port, 0, DropReason::TxFull);
        }
        at.output.congestion.set_waiting(at.port, false);
    }

    pub(super) fn tidy(&mut self, at: &mut Context) {
        if let Some(ring) = &mut self.transmitter {
            ring.tidy(&mut at.output.caches[at.output.tx_queues[at.port].pool]);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv6Addr;

    use catenet_dataplane::MacAddr;
    use catenet_dataplane::test_frames::{ipv6_frame, udp6_between};
    use catenet_dataplane::wire::{icmpv6, ndp};

    use super::*;

    #[test]
    fn ipv6_control_traffic_has_the_priorities_of_ipv4s() {
        let own = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
        let header = |protocol| ipv6::Builder::new(own, ipv6::ALL_NODES, protocol);
        let message = |kind| icmpv6::Message::query(kind, 0, 0, &[]);
        let solicitation = ndp::Solicitation { target: own, source_mac: None, nonce: None };
        let cases = [
            (header(89).build(&[0; 16]), Priority::Hello),
            (header(112).build(&[0; 8]), Priority::Hello),
            (udp6_between(header(ipv4::UDP), [50_000, 3784], &[]), Priority::Hello),
            (solicitation.datagram(own, ipv6::ALL_NODES), Priority::Resolution),
            (
                mld::datagram(own, mld::ALL_MLDV2_ROUTERS, message(mld::REPORT_V2)),
                Priority::Resolution,
            ),
            (header(ipv4::TCP).build(&[0, 179, 0, 9]), Priority::Bgp),
            (icmpv6::datagram(header(0), message(icmpv6::ECHO_REPLY)), Priority::Other),
        ];
        for (datagram, priority) in cases {
            let frame = ipv6_frame(MacAddr::BROADCAST, MacAddr::ZERO, &datagram);
            assert_eq!(Priority::of(&frame) as usize, priority as usize, "{datagram:02x?}");
        }
    }
}
