//! The frames that synthetic traffic is made of.

use std::hint::select_unpredictable;
use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::buffer::Packet;
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::wire::ipv6;
use catenet_dataplane::{MacAddr, checksum};

use super::model::Verdict;
use super::topology::{self, ENTRY, SENDER};

/// Only this much of a frame is written. A NIC delivers the rest without the CPU, and a router
/// does not look at it.
pub(crate) const HEAD_LEN: usize = 64;
pub(crate) const TAG_LEN: usize = 4;
const TYPE_AT: usize = HEADER_LEN - 2;

// Offsets in an untagged frame. The two bytes of the IP identification tell a port what to expect.
pub(super) const SENT_TTL_AT: usize = HEADER_LEN + 4;
pub(super) const VERDICT_AT: usize = HEADER_LEN + 5;
pub(super) const SOURCE_AT: usize = HEADER_LEN + ipv4::SOURCE_AT;
const CHECKSUM_AT: usize = HEADER_LEN + ipv4::CHECKSUM_AT;
const DESTINATION_AT: usize = HEADER_LEN + ipv4::DESTINATION_AT;
/// The end of the flow label.
const VERDICT6_AT: usize = HEADER_LEN + 3;
const STAMP_AT: usize = 48;
/// The smallest IPv6 frame has no room in its payload, so the stamp is the end of its source.
const STAMP6_AT: usize = HEADER_LEN + ipv6::SOURCE_AT + 4;
const STAMP_MARK: [u8; 4] = *b"\xcaT\xe7\x01";

pub(super) const ARP_REQUEST: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 1];
pub(super) const ARP_REPLY: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 2];

/// The start and the length of a frame that arrives at the entry.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    head: [u8; HEAD_LEN],
    pub(crate) len: usize,
}

/// What sets one packet apart from the others of its shape. It is kept to eight bytes so that a
/// million of them take little of the cache from the router.
#[derive(Clone, Copy)]
pub(crate) struct Flow {
    pub(crate) destination: Ipv4Addr,
    checksum: [u8; 2],
    pub(crate) verdict: Verdict,
    /// Its shape's place in the traffic's list.
    pub(super) shape: u8,
}

impl Shape {
    /// A frame of `len` bytes, or the minimum, whose payload begins with `start`.
    pub(super) fn new(ether_type: u16, start: &[u8], len: usize) -> Shape {
        let (destination, source) = (topology::router_mac(ENTRY), topology::neighbor_mac(ENTRY));
        let mut frame = ethernet::Header { destination, source, ether_type }.frame(start);
        frame.resize(HEAD_LEN, 0);
        Shape { head: std::array::from_fn(|at| frame[at]), len: len.max(MIN_FRAME_LEN) }
    }

    /// A UDP datagram of `ip_len` bytes to the discard port, with `change` made to its header.
    pub(crate) fn udp<'a>(ip_len: usize, change: impl FnOnce(&mut Builder<'a>)) -> Shape {
        let mut header = Builder::new(SENDER, Ipv4Addr::UNSPECIFIED, ipv4::UDP);
        change(&mut header);
        let mut udp = vec![0; ip_len - ipv4::MIN_HEADER_LEN - header.options.len()];
        let [high, low] = (udp.len() as u16).to_be_bytes();
        udp[..6].copy_from_slice(&[0xc0, 0, 0, 9, high, low]);
        Shape::new(ethernet::TYPE_IPV4, &header.build(&udp), HEADER_LEN + ip_len)
    }

    pub(super) fn echo_request() -> Shape {
        let mut echo = [8, 0, 0, 0, 0, 1, 0, 1];
        checksum::fill(&mut echo, 2);
        let datagram = Builder::new(SENDER, Ipv4Addr::UNSPECIFIED, ipv4::ICMP).build(&echo);
        Shape::new(ethernet::TYPE_IPV4, &datagram, 0)
    }

    /// The entry's neighbour asking for the router.
    pub(super) fn arp_request() -> Shape {
        Shape::arp_from(
            topology::neighbor(ENTRY),
            topology::neighbor_mac(ENTRY),
            topology::router(ENTRY),
        )
    }

    pub(super) fn arp_from(asker: Ipv4Addr, mac: MacAddr, target: Ipv4Addr) -> Shape {
        let (asker, target) = (asker.octets(), target.octets());
        let arp = [&ARP_REQUEST[..], &mac.0, &asker, &MacAddr::ZERO.0, &target].concat();
        let mut request = Shape::new(ethernet::TYPE_ARP, &arp, 0);
        request.head[6..TYPE_AT].copy_from_slice(&mac.0);
        request
    }

    /// The same with a VLAN tag. Nothing more can then be changed in it.
    pub(super) fn tagged(mut self, vlan: u16) -> Shape {
        self.head.copy_within(TYPE_AT..HEAD_LEN - TAG_LEN, TYPE_AT + TAG_LEN);
        let tag = [ethernet::TYPE_VLAN, vlan].map(u16::to_be_bytes);
        self.head[TYPE_AT..][..TAG_LEN].copy_from_slice(tag.as_flattened());
        Shape { len: self.len + TAG_LEN, ..self }
    }

    pub(super) fn sent_by(mut self, source: Ipv4Addr) -> Shape {
        let [a, b, c, d] = source.octets();
        self.set_word(SOURCE_AT, [a, b]);
        self.set_word(SOURCE_AT + 2, [c, d]);
        self
    }

    #[inline]
    pub(super) fn head(&self) -> [u8; HEAD_LEN] {
        self.head
    }

    pub(super) fn with_bad_checksum(mut self) -> Shape {
        self.head[CHECKSUM_AT] ^= 0x10;
        self
    }

    pub(super) fn is_arp(&self) -> bool {
        self.head[TYPE_AT..HEADER_LEN] == ethernet::TYPE_ARP.to_be_bytes()
    }

    /// This datagram sent to `destination` and marked with `verdict`. Its checksum stays as right
    /// or as wrong as it was.
    pub(crate) fn addressed(mut self, destination: Ipv4Addr, verdict: Verdict) -> Shape {
        let [a, b, c, d] = destination.octets();
        self.set_word(SENT_TTL_AT, [self.head[HEADER_LEN + ipv4::TTL_AT], verdict.0]);
        self.set_word(DESTINATION_AT, [a, b]);
        self.set_word(DESTINATION_AT + 2, [c, d]);
        self
    }

    fn set_word(&mut self, at: usize, word: [u8; 2]) {
        let [sum, old, new] =
            [self.bytes(CHECKSUM_AT), self.bytes(at), word].map(u16::from_be_bytes);
        self.head[CHECKSUM_AT..][..2]
            .copy_from_slice(&checksum::update(sum, old, new).to_be_bytes());
        self.head[at..][..2].copy_from_slice(&word);
    }

    fn bytes<const N: usize>(&self, at: usize) -> [u8; N] {
        std::array::from_fn(|index| self.head[at + index])
    }

    /// The flow that makes this very frame out of the listed shape that it was addressed from.
    pub(super) fn flow(&self, shape: usize) -> Flow {
        Flow {
            destination: self.bytes(DESTINATION_AT).into(),
            checksum: self.bytes(CHECKSUM_AT),
            verdict: Verdict(self.head[VERDICT_AT]),
            shape: shape as u8,
        }
    }

    #[inline]
    pub(crate) fn write<'a>(&self, packet: &'a mut Packet) -> &'a mut [u8; HEAD_LEN] {
        packet.set_len(self.len);
        let head = packet.room_mut().first_chunk_mut().expect("a buffer holds a whole frame");
        *head = self.head;
        head
    }
}

impl Flow {
    #[inline]
    pub(super) fn write(self, head: &mut [u8]) {
        head[VERDICT_AT] = self.verdict.0;
        head[CHECKSUM_AT..][..2].copy_from_slice(&self.checksum);
        head[DESTINATION_AT..][..4].copy_from_slice(&self.destination.octets());
    }

    /// For traffic from many hosts.
    #[inline]
    pub(super) fn write_with_source(self, head: &mut [u8; HEAD_LEN], tagged: bool) {
        let head = &mut head[usize::from(tagged) * TAG_LEN..];
        self.write(head);
        head[SOURCE_AT..][..4].copy_from_slice(&source_for(self.destination).octets());
    }
}

/// A host in 100.64.0.0/10. It is a hash, so that a [`Flow`] need not hold it.
#[inline]
pub(super) fn source_for(destination: Ipv4Addr) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x6440_0000 | destination.to_bits().wrapping_mul(0x9e37_79b1) >> 10)
}

/// Without this many bytes at its start, a frame has the offsets of an untagged one.
#[inline]
pub(crate) fn tag_len(frame: &[u8]) -> usize {
    let tagged = frame.get(TYPE_AT..HEADER_LEN) == Some(&ethernet::TYPE_VLAN.to_be_bytes());
    usize::from(tagged) * TAG_LEN
}

/// Only untagged frames are IPv6 here.
#[inline]
pub(super) fn is_ipv6(frame: &[u8]) -> bool {
    frame.get(TYPE_AT..HEADER_LEN) == Some(&ethernet::TYPE_IPV6.to_be_bytes())
}

#[inline]
pub(super) fn verdict_at(untagged: &[u8]) -> usize {
    select_unpredictable(is_ipv6(untagged), VERDICT6_AT, VERDICT_AT)
}

pub(super) fn destination_of(frame: &[u8]) -> Option<IpAddr> {
    if is_ipv6(frame) {
        return Some(
            (*frame.get(HEADER_LEN + ipv6::DESTINATION_AT..)?.first_chunk::<16>()?).into(),
        );
    }
    Some((*frame.get(tag_len(frame) + DESTINATION_AT..)?.first_chunk::<4>()?).into())
}

#[inline]
fn stamp_at(frame: &[u8]) -> usize {
    select_unpredictable(is_ipv6(frame), STAMP6_AT, STAMP_AT)
}

/// Writes the time into a frame that must be forwarded.
#[inline]
pub(super) fn stamp(frame: &mut [u8], ticks: u64) {
    if Verdict(frame[tag_len(frame) + verdict_at(frame)]).is_required() {
        let at = stamp_at(frame);
        frame[at..][..4].copy_from_slice(&STAMP_MARK);
        frame[at + 4..][..8].copy_from_slice(&ticks.to_ne_bytes());
    }
}

#[inline]
pub(super) fn stamp_of(frame: &[u8]) -> Option<u64> {
    let ticks = frame.get(stamp_at(frame)..)?.strip_prefix(&STAMP_MARK)?.first_chunk()?;
    Some(u64::from_ne_bytes(*ticks))
}
