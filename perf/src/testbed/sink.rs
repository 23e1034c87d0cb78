//! The transmit queues of the synthetic ports, which judge what they are given.

use std::hint::select_unpredictable;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use catenet_dataplane::buffer::{Burst, Cache, Packet};
use catenet_dataplane::port::{Device, Transmitter};
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN};
use catenet_dataplane::wire::ipv4::{self, MIN_HEADER_LEN};
use catenet_dataplane::wire::ipv6;
use catenet_dataplane::{MacAddr, ticks};
use hdrhistogram::Histogram;
use parking_lot::Mutex;

use super::frame::{
    self, ARP_REPLY, SENT_TTL_AT, SOURCE_AT, TAG_LEN, VERDICT_AT, is_ipv6, tag_len, verdict_at,
};
use super::model::Verdict;
use super::peering::{Layout, NextHop, Peering};
use super::ring::TxRing;
use super::topology::{self, LINKS};
use super::{Nic, Setup};
use crate::result::Latency;

/// Looking a frame up in the model takes longer than forwarding it, so a queue keeps this many
/// frames' next hops to be judged after the run.
const CHOICES_KEPT: usize = 1 << 16;
/// Of all IPv6 traffic.
const SENT_HOP_LIMIT: u8 = 64;

/// One synthetic port: the faults that it is told to have, and what it has seen.
pub(crate) struct Link {
    port: u8,
    mtu: usize,
    peering: Option<Peering>,
    /// One burst in this many has its headers checked in full. Every frame's exit is checked.
    bursts_per_check: u32,
    pub(crate) down: AtomicBool,
    /// Takes only a few frames of each burst.
    pub(crate) ring_full: AtomicBool,
    /// Keeps every buffer that it is given, until the pool is empty.
    pub(crate) hoarding: AtomicBool,
    pub(super) timing: AtomicBool,
    pub(super) arp_replies: AtomicU64,
    /// Complete once the queues have been dropped.
    pub(super) seen: Mutex<Seen>,
}

#[derive(Clone)]
pub(crate) struct Seen {
    /// Frames that had to arrive here, and did.
    pub(crate) required: u64,
    pub(crate) checked_in_full: u64,
    pub(crate) wrong: u64,
    pub(crate) first_wrong: Option<String>,
    /// Destinations, and the next hops that they were sent to.
    pub(super) choices: Vec<(IpAddr, NextHop)>,
    pub(crate) nanos: Histogram<u64>,
}

impl Default for Seen {
    fn default() -> Seen {
        let nanos = Latency::empty_histogram();
        Seen {
            required: 0,
            checked_in_full: 0,
            wrong: 0,
            first_wrong: None,
            choices: Vec::new(),
            nanos,
        }
    }
}

impl Seen {
    pub(super) fn add(&mut self, other: &Seen) {
        self.required += other.required;
        self.checked_in_full += other.checked_in_full;
        self.wrong += other.wrong;
        self.first_wrong = self.first_wrong.take().or_else(|| other.first_wrong.clone());
        self.choices.extend(&other.choices);
        self.nanos += &other.nanos;
    }
}

impl Link {
    pub(crate) fn new(port: u8, mtu: usize, bursts_per_check: u32) -> Arc<Link> {
        Link::of(None, port, mtu, bursts_per_check)
    }

    pub(super) fn of(
        peering: Option<Peering>,
        port: u8,
        mtu: usize,
        bursts_per_check: u32,
    ) -> Arc<Link> {
        let [down, ring_full, hoarding, timing] = [false; 4].map(AtomicBool::new);
        let (arp_replies, seen) = Default::default();
        Arc::new(Link {
            port,
            mtu,
            peering,
            bursts_per_check,
            down,
            ring_full,
            hoarding,
            timing,
            arp_replies,
            seen,
        })
    }

    /// What is wrong with a forwarded frame, if anything.
    pub(crate) fn fault_in(&self, frame: &[u8]) -> Option<&'static str> {
        let (inner, tagged) = (&frame[tag_len(frame)..], tag_len(frame) > 0);
        let (Some((l2_header, _)), Some((ethernet::Header { ether_type, .. }, ip))) =
            (ethernet::Header::parse(frame), ethernet::Header::parse(inner))
        else {
            return Some("it is cut short");
        };
        let Some(header) = ip.get(..header_len(ether_type, ip)) else {
            return Some("it is cut short");
        };
        let word = |at: usize| usize::from(u16::from_be_bytes([header[at], header[at + 1]]));
        let (len, ttl, sent_ttl, sum) = if is_ipv6(frame) {
            (
                header.len() + word(ipv6::PAYLOAD_LEN_AT),
                header[ipv6::HOP_LIMIT_AT],
                SENT_HOP_LIMIT,
                0,
            )
        } else {
            let sum: usize = (0..header.len()).step_by(2).map(word).sum();
            (word(ipv4::TOTAL_LEN_AT), header[ipv4::TTL_AT], inner[SENT_TTL_AT], sum)
        };
        let vlan = tagged.then(|| u16::from_be_bytes([frame[HEADER_LEN], frame[HEADER_LEN + 1]]));
        let neighbors_vlan = self.vlan_of_neighbor(l2_header.destination);
        let faults = [
            (
                !Verdict(inner[verdict_at(inner)]).allows(self.port),
                "it should not leave by this port",
            ),
            (neighbors_vlan.is_none(), "its destination MAC is wrong"),
            (neighbors_vlan != Some(vlan), "its VLAN tag is wrong"),
            (l2_header.source != topology::router_mac(self.port), "its source MAC is wrong"),
            (ether_type != ethernet::TYPE_IPV4 && !is_ipv6(frame), "its EtherType is wrong"),
            (ttl != sent_ttl.wrapping_sub(1), "its TTL is not one less"),
            (ttl == 0, "its TTL has run out"),
            (sum % 0xffff != 0, "its header checksum is wrong"),
            (len > ip.len(), "it is cut short"),
            (len > self.mtu, "it exceeds the MTU"),
        ];
        faults.into_iter().find(|(found, _)| *found).map(|(_, fault)| fault)
    }

    /// `None` unless routes lead by this port to a neighbour with that address.
    fn vlan_of_neighbor(&self, mac: MacAddr) -> Option<Option<u16>> {
        let Some(peering) = self.peering else {
            return (mac == topology::neighbor_mac(self.port)).then_some(None);
        };
        let hop = peering.with_mac(mac).filter(|hop| peering.port(*hop) == self.port)?;
        Some(peering.vlan(hop))
    }

    fn choice_in(&self, frame: &[u8]) -> Option<(IpAddr, NextHop)> {
        let hop = self.peering?.with_mac(MacAddr(*frame.first_chunk()?))?;
        Some((frame::destination_of(frame)?, hop))
    }
}

fn header_len(ether_type: u16, ip: &[u8]) -> usize {
    match ether_type {
        ethernet::TYPE_IPV6 => ipv6::HEADER_LEN,
        _ => ip.first().map_or(0, |byte| usize::from(byte & 0xf) * 4).max(MIN_HEADER_LEN),
    }
}

impl Device for Link {
    fn link_up(&self) -> bool {
        !self.down.load(Relaxed)
    }
}

/// On lines of its own, as another core's sink is allocated next to it.
#[repr(align(128))]
pub(super) struct Sink {
    link: Arc<Link>,
    seen: Seen,
    bursts_to_check: u32,
    nanos_per_tick: f64,
    hoard: Vec<Packet>,
    tagged: bool,
    ipv6: bool,
    ring: Option<TxRing>,
}

impl Sink {
    pub(super) fn new(link: Arc<Link>, setup: Setup) -> Sink {
        let nanos_per_tick = 1e9 / ticks::per_second();
        let tagged = link.peering.is_some_and(|peering| peering.layout == Layout::Tagged);
        let ring = (setup.nic == Nic::Ring).then(TxRing::new);
        Sink {
            tagged,
            ipv6: setup.ipv6,
            ring,
            link,
            seen: Seen::default(),
            bursts_to_check: 0,
            nanos_per_tick,
            hoard: Vec::new(),
        }
    }

    fn time(&mut self, packets: &[Packet]) {
        let now = ticks::now();
        for due in packets.iter().filter_map(|packet| frame::stamp_of(packet.frame())) {
            let nanos = now.saturating_sub(due) as f64 * self.nanos_per_tick;
            self.seen.nanos.saturating_record(nanos as u64);
        }
    }

    /// The check that every frame gets: a few cycles.
    #[inline]
    fn count<const TAG: usize, const IPV6: bool>(&mut self, packets: &[Packet]) {
        let (port, mut required) = (self.link.port, 0);
        let verdict = |head: &[u8]| Verdict(head[if IPV6 { verdict_at(head) } else { VERDICT_AT }]);
        let is_own = |head: &[u8]| {
            select_unpredictable(IPV6 && is_ipv6(head), is_own_ipv6(head), from_links(head))
        };
        for packet in packets {
            let inner = packet.frame().get(TAG..);
            match inner.and_then(<[u8]>::first_chunk::<{ HEADER_LEN + MIN_HEADER_LEN }>) {
                Some(head) if verdict(head).allows(port) && !is_own(head) => {
                    required += u64::from(verdict(head).is_required());
                }
                _ => self.unexpected(packet.frame()),
            }
        }
        self.seen.required += required;
    }

    #[cold]
    fn unexpected(&mut self, frame: &[u8]) {
        if !is_routers_own(frame) {
            self.check(frame);
        } else if frame[HEADER_LEN..].starts_with(&ARP_REPLY) && frame[0] & 1 == 0 {
            self.link.arp_replies.fetch_add(1, Relaxed);
        }
    }

    fn check(&mut self, frame: &[u8]) {
        self.seen.checked_in_full += 1;
        if let Some(fault) = self.link.fault_in(frame) {
            self.seen.wrong += 1;
            let (port, head) =
                (self.link.port, &frame[..frame.len().min(HEADER_LEN + MIN_HEADER_LEN)]);
            self.seen
                .first_wrong
                .get_or_insert_with(|| format!("on p{port}, {fault}: {head:02x?}"));
        } else if self.seen.choices.len() < CHOICES_KEPT {
            self.seen.choices.extend(self.link.choice_in(frame));
        }
    }
}

#[inline]
fn from_links(frame: &[u8]) -> bool {
    frame.get(SOURCE_AT..SOURCE_AT + LINKS.len()) == Some(&LINKS)
}

/// All IPv6 traffic is UDP, and nothing that the router sends is.
#[inline]
fn is_own_ipv6(frame: &[u8]) -> bool {
    frame.get(HEADER_LEN + ipv6::NEXT_HEADER_AT) != Some(&ipv4::UDP)
}

/// ARP and ICMP that the router sends; no traffic has a source on its links.
pub(crate) fn is_routers_own(frame: &[u8]) -> bool {
    let frame = &frame[tag_len(frame)..];
    let arp =
        ethernet::Header::parse(frame).is_some_and(|(h, _)| h.ether_type == ethernet::TYPE_ARP);
    if is_ipv6(frame) { is_own_ipv6(frame) } else { arp || from_links(frame) }
}

impl Transmitter for Sink {
    fn transmit(&mut self, burst: &mut Burst, cache: &mut Cache) {
        let taken = if self.link.ring_full.load(Relaxed) { burst.len() / 4 } else { burst.len() };
        let packets = &burst[..taken];
        if self.link.timing.load(Relaxed) {
            self.time(packets);
        }
        if self.tagged {
            self.count::<TAG_LEN, false>(packets)
        } else if self.ipv6 {
            self.count::<0, true>(packets)
        } else {
            self.count::<0, false>(packets)
        }
        if self.bursts_to_check == 0 {
            let before = self.seen.checked_in_full;
            let forwarded =
                packets.iter().map(Packet::frame).filter(|frame| !is_routers_own(frame));
            forwarded.for_each(|frame| self.check(frame));
            // A burst of the router's own, such as its first ARP announcement, is no check.
            if self.seen.checked_in_full > before {
                self.bursts_to_check = self.link.bursts_per_check;
            }
        }
        self.bursts_to_check = self.bursts_to_check.saturating_sub(1);
        if self.link.hoarding.load(Relaxed) {
            burst.drain_front(taken, |packet| self.hoard.push(packet));
        } else if taken < burst.len() {
            burst.drain_front(taken, |packet| cache.free(packet));
        } else if let Some(ring) = &mut self.ring {
            ring.put(burst, cache);
        } else {
            cache.free_all(burst);
        }
    }

    fn tidy(&mut self, _: &mut Cache) {
        if !self.link.hoarding.load(Relaxed) {
            self.hoard.clear();
        }
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.link.seen.lock().add(&self.seen);
    }
}
