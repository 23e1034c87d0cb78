//! The frames that synthetic traffic is made of.

use std::net::Ipv4Addr;

use catenet_dataplane::buffer::Packet;
use catenet_dataplane::wire::ethernet::{self, HEADER_LEN, MIN_FRAME_LEN};
use catenet_dataplane::wire::ipv4::{self, Builder};
use catenet_dataplane::{MacAddr, checksum};

use super::model::Verdict;
use super::topology::{self, ENTRY, SENDER};

/// Only this much of a frame is written. A NIC delivers the rest without the CPU, and a router
/// does not look at it.
pub(crate) const HEAD_LEN: usize = 64;

// Offsets in a frame. The two bytes of the IP identification tell a port what to expect.
pub(super) const SENT_TTL_AT: usize = HEADER_LEN + 4;
pub(super) const VERDICT_AT: usize = HEADER_LEN + 5;
pub(super) const SOURCE_AT: usize = HEADER_LEN + ipv4::SOURCE_AT;
const CHECKSUM_AT: usize = HEADER_LEN + ipv4::CHECKSUM_AT;
const DESTINATION_AT: usize = HEADER_LEN + ipv4::DESTINATION_AT;
const STAMP_AT: usize = 48;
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
        let (asker, asker_mac) =
            (topology::neighbor(ENTRY).octets(), topology::neighbor_mac(ENTRY));
        let target = topology::router(ENTRY).octets();
        let arp = [&ARP_REQUEST[..], &asker_mac.0, &asker, &MacAddr::ZERO.0, &target].concat();
        Shape::new(ethernet::TYPE_ARP, &arp, 0)
    }

    pub(super) fn with_bad_checksum(mut self) -> Shape {
        self.head[CHECKSUM_AT] ^= 0x10;
        self
    }

    pub(super) fn is_arp(&self) -> bool {
        self.head[HEADER_LEN - 2..HEADER_LEN] == ethernet::TYPE_ARP.to_be_bytes()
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
    pub(super) fn write(self, head: &mut [u8; HEAD_LEN]) {
        head[VERDICT_AT] = self.verdict.0;
        head[CHECKSUM_AT..][..2].copy_from_slice(&self.checksum);
        head[DESTINATION_AT..][..4].copy_from_slice(&self.destination.octets());
    }
}

/// Writes the time into the payload of a frame that must be forwarded.
#[inline]
pub(super) fn stamp(frame: &mut [u8], ticks: u64) {
    if Verdict(frame[VERDICT_AT]).is_required() {
        frame[STAMP_AT..][..4].copy_from_slice(&STAMP_MARK);
        frame[STAMP_AT + 4..][..8].copy_from_slice(&ticks.to_ne_bytes());
    }
}

#[inline]
pub(super) fn stamp_of(frame: &[u8]) -> Option<u64> {
    let ticks = frame.get(STAMP_AT..)?.strip_prefix(&STAMP_MARK)?.first_chunk()?;
    Some(u64::from_ne_bytes(*ticks))
}
