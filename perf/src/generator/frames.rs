//! The frames to send: UDP of chosen sizes and flows, or a capture's.

use std::cell::Cell;
use std::net::Ipv4Addr;

use catenet_dataplane::buffer::{BURST, Burst, Cache};
use catenet_dataplane::checksum;
use catenet_dataplane::wire::{ethernet, ipv4};

use super::capture::Captured;
use super::flows::Flows;
use super::stamp::{self, Stamper};

/// The frame check sequence, which sizes include and buffers do not hold.
pub(super) const FCS_LEN: usize = 4;

const HEAD_LEN: usize = 64;
const CHECKSUM_AT: usize = ethernet::HEADER_LEN + ipv4::CHECKSUM_AT;
const SOURCE_AT: usize = ethernet::HEADER_LEN + ipv4::SOURCE_AT;
const UDP_AT: usize = ethernet::HEADER_LEN + ipv4::MIN_HEADER_LEN;
const FLOW_END: usize = UDP_AT + 4;

pub(crate) enum Frames {
    Made(Box<Made>),
    Captured(Captured),
}

impl Frames {
    /// With the check sequence.
    pub(crate) fn mean_bytes(&self) -> f64 {
        let (bytes, count) = match self {
            Frames::Made(made) => {
                (made.round().iter().map(|head| head.len).sum(), made.round().len())
            }
            Frames::Captured(captured) => captured.bytes_and_count(),
        };
        bytes as f64 / count as f64 + FCS_LEN as f64
    }

    /// Goes back to the first frame.
    pub(super) fn rewind(&mut self) {
        match self {
            Frames::Made(made) => (made.next, made.flows) = (0, made.first_flow),
            Frames::Captured(captured) => captured.rewind(),
        }
    }

    /// Adds `count` frames to `burst`, or fewer if buffers run out.
    pub(super) fn fill(
        &mut self,
        count: usize,
        stamper: Stamper,
        burst: &mut Burst,
        cache: &mut Cache,
    ) {
        match self {
            Frames::Made(made) => made.fill(count, stamper, burst, cache),
            Frames::Captured(captured) => captured.fill(count, stamper, burst, cache),
        }
    }
}

pub(crate) struct Made {
    /// One for each frame of the mix of sizes, and a burst more so that no burst wraps.
    heads: Vec<Head>,
    next: usize,
    flows: Flows,
    first_flow: Flows,
}

/// The start of a frame of the first flow. Zeros follow it, up to the stamp.
struct Head {
    bytes: [u8; HEAD_LEN],
    len: usize,
    /// The ones' complement sum of the IP header without its addresses and checksum.
    sum: u16,
}

impl Made {
    /// Every length must fit the pool's buffers.
    pub(super) fn new(l2_header: ethernet::Header, lengths: &[u16], flows: Flows) -> Made {
        let head = |&length: &u16| Head::new(l2_header, usize::from(length) - FCS_LEN, flows);
        let heads = lengths.iter().cycle().take(lengths.len() + BURST).map(head).collect();
        Made { heads, next: 0, flows, first_flow: flows }
    }

    fn round(&self) -> &[Head] {
        &self.heads[..self.heads.len() - BURST]
    }

    fn fill(&mut self, count: usize, stamper: Stamper, burst: &mut Burst, cache: &mut Cache) {
        let (heads, first) = (&self.heads[self.next..][..count], burst.len());
        let stamper = Cell::new(stamper);
        cache.fill_burst(burst, heads, |head, packet| {
            let (len, mut stamps) = (head.len, stamper.get());
            packet.set_len(len);
            let room = packet.room_mut();
            room[..HEAD_LEN].copy_from_slice(&head.bytes);
            if len > HEAD_LEN {
                // Whatever the buffer last held must not reach the wire.
                room[HEAD_LEN..len].fill(0);
            }
            room[len - stamp::LEN..len].copy_from_slice(&stamps.next_bytes());
            stamper.set(stamps);
        });
        // A loop of its own, so that the state of each fits the registers.
        if !self.flows.is_single() {
            let mut flows = self.flows;
            for (packet, head) in burst[first..].iter_mut().zip(heads) {
                set_flow(&mut packet.frame_mut()[..FLOW_END], head.sum, &mut flows);
            }
            self.flows = flows;
        }
        self.next = (self.next + burst.len() - first) % self.round().len();
    }
}

impl Head {
    fn new(l2_header: ethernet::Header, len: usize, mut flows: Flows) -> Head {
        // The UDP checksum stays zero, which means that there is none.
        let mut udp = vec![0; len - UDP_AT];
        udp[4..6].copy_from_slice(&((len - UDP_AT) as u16).to_be_bytes());
        let nobody = Ipv4Addr::UNSPECIFIED;
        let mut frame = l2_header.frame(&ipv4::Builder::new(nobody, nobody, ipv4::UDP).build(&udp));
        frame.resize(HEAD_LEN, 0);
        let mut bytes: [u8; HEAD_LEN] = std::array::from_fn(|index| frame[index]);
        let sum = checksum::sum(&frame[ethernet::HEADER_LEN..CHECKSUM_AT]);
        set_flow(&mut bytes, sum, &mut flows);
        Head { bytes, len, sum }
    }
}

#[inline(always)]
fn set_flow(frame: &mut [u8], sum: u16, flows: &mut Flows) {
    let ([source, destination], [source_port, destination_port]) = flows.next_flow();
    let total = u64::from(sum) + u64::from(source) + u64::from(destination);
    let folded = (total >> 16) as u32 + u32::from(total as u16);
    let checksum = !(folded.wrapping_add(folded.rotate_left(16)) >> 16) as u16;
    let addresses = u64::from(source) << 32 | u64::from(destination);
    let ports = u32::from(source_port) << 16 | u32::from(destination_port);
    frame[CHECKSUM_AT..SOURCE_AT].copy_from_slice(&checksum.to_be_bytes());
    frame[SOURCE_AT..UDP_AT].copy_from_slice(&addresses.to_be_bytes());
    frame[UDP_AT..FLOW_END].copy_from_slice(&ports.to_be_bytes());
}
