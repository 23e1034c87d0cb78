//! A loop of packets, prepared beforehand, and what must come of them.

use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::buffer::{BURST, Burst, Cache};
use catenet_dataplane::wire::ethernet::HEADER_LEN;
use catenet_dataplane::wire::ipv4::{DONT_FRAGMENT, MIN_HEADER_LEN};

use super::Peering;
use super::dual::DualFlow;
use super::frame::{self, Flow, HEAD_LEN, Shape};
use super::model::{Model, Verdict};
use super::table::RouteTable;
use super::topology::{self, ENTRY, ENTRY_MTU, EXITS, NOWHERE, PORTS};

// Lengths of datagrams, each as often as it occurs.
/// What a 64-byte frame holds.
pub(crate) const SMALLEST: &[usize] = &[46];
pub(crate) const LARGEST: &[usize] = &[1500];
/// The simple Internet mix: frames of 64, 594 and 1518 bytes, seven to four to one.
pub(crate) const IMIX: &[usize] = &[46, 46, 46, 46, 46, 46, 46, 576, 576, 576, 576, 1500];

const FRAME_CHECK_LEN: usize = 4;
const MOST_FLOWS: usize = 1 << 20;
const FEWEST_FLOWS: usize = 256;
/// Rare enough to stay within the router's budget for ARP at a billion packets a second.
const PACKETS_PER_ARP: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(crate) struct Mix {
    pub(crate) lengths: &'static [usize],
    /// The share of packets that are [`Exception`]s.
    pub(crate) exceptions: f64,
    /// Whether [`Exception::MustFragment`] is among them, which a worker does forward.
    pub(crate) oversize: bool,
    /// One packet in this many is an ARP request.
    pub(crate) packets_per_arp: Option<usize>,
}

impl Mix {
    pub(crate) const fn plain(lengths: &'static [usize]) -> Mix {
        Mix { lengths, exceptions: 0.0, oversize: false, packets_per_arp: None }
    }

    pub(crate) const fn with_exceptions(lengths: &'static [usize], exceptions: f64) -> Mix {
        Mix { lengths, exceptions, oversize: true, packets_per_arp: Some(PACKETS_PER_ARP) }
    }
}

/// A packet that a worker cannot simply forward.
#[derive(Clone, Copy)]
enum Exception {
    LastHop,
    NoRoute,
    BadChecksum,
    MartianSource,
    RecordRoute,
    Ping,
    AbsentHost,
    MayNotFragment,
    MustFragment,
}

impl Exception {
    const ALL: [Exception; 9] = {
        use Exception::*;
        [
            LastHop,
            NoRoute,
            BadChecksum,
            MartianSource,
            RecordRoute,
            Ping,
            AbsentHost,
            MayNotFragment,
            MustFragment,
        ]
    };

    fn shape(self) -> Shape {
        let small = SMALLEST[0];
        match self {
            Exception::LastHop => Shape::udp(small, |ip| ip.ttl = 1),
            Exception::NoRoute | Exception::AbsentHost => Shape::udp(small, |_| ()),
            Exception::BadChecksum => Shape::udp(small, |_| ()).with_bad_checksum(),
            Exception::MartianSource => Shape::udp(small, |ip| ip.source = Ipv4Addr::LOCALHOST),
            Exception::RecordRoute => {
                Shape::udp(small, |ip| ip.options = &[7, 7, 4, 0, 0, 0, 0, 0])
            }
            Exception::Ping => Shape::echo_request(),
            Exception::MustFragment => Shape::udp(ENTRY_MTU, |_| ()),
            Exception::MayNotFragment => Shape::udp(ENTRY_MTU, |ip| ip.fragment = DONT_FRAGMENT),
        }
    }

    /// Where it is sent, given an ordinary destination, and what may come of it.
    fn aim(self, routed: Ipv4Addr, model: &Model) -> (Ipv4Addr, Verdict) {
        match self {
            Exception::NoRoute => (NOWHERE, model.verdict(NOWHERE)),
            Exception::Ping => (topology::router(ENTRY), Verdict::DROP),
            Exception::AbsentHost => (topology::host(EXITS.start, 99), Verdict::DROP),
            // The slow core's budget, or the pool, may run out.
            Exception::RecordRoute | Exception::MustFragment => {
                (routed, model.verdict(routed).optional())
            }
            _ => (routed, Verdict::DROP),
        }
    }
}

#[derive(Clone)]
pub(crate) enum Traffic {
    Flows {
        shapes: Vec<Shape>,
        flows: Vec<Flow>,
    },
    /// From many hosts, in frames of one length. There is a shape for each VLAN, if they are tagged.
    Peering {
        shapes: Vec<Shape>,
        flows: Vec<Flow>,
        tagged: bool,
    },
    /// From many hosts, over IPv6 or both families, untagged.
    Dual {
        shapes: Vec<Shape>,
        flows: Vec<DualFlow>,
    },
    /// Each packet in full, as from a capture.
    Frames(Vec<Shape>),
}

/// What the router owes for the packets that it was given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Owed {
    /// Frames on each port, counting each fragment.
    pub(crate) frames: [u64; PORTS.end as usize],
    /// Frames that have a choice of ports.
    pub(crate) multipath: u64,
    pub(crate) arp_replies: u64,
}

pub(crate) fn flow_count(table: &RouteTable) -> usize {
    (table.prefixes().len() * 4).clamp(FEWEST_FLOWS, MOST_FLOWS)
}

impl Traffic {
    /// Packets to random addresses under random routes, the same on every run.
    pub(crate) fn new(table: &RouteTable, model: &Model, mix: Mix) -> Traffic {
        let ordinary = mix.lengths.iter().map(|len| Shape::udp(*len, |_| ()));
        let unaddressed = ordinary.chain(Exception::ALL.map(Exception::shape));
        let mut shapes: Vec<Shape> =
            unaddressed.map(|shape| shape.addressed(NOWHERE, Verdict::DROP)).collect();
        let fewest = mix.packets_per_arp.unwrap_or(FEWEST_FLOWS);
        let count = flow_count(table).max(fewest);
        let mut random = table.random(9);
        let destinations = table.destinations(count, &mut random);
        let flow = |routed| {
            let (shape, (destination, verdict)) = if random.f64() < mix.exceptions {
                let kind = random.usize(..Exception::ALL.len() - usize::from(!mix.oversize));
                (mix.lengths.len() + kind, Exception::ALL[kind].aim(routed, model))
            } else {
                (random.usize(..mix.lengths.len()), (routed, model.verdict(routed)))
            };
            shapes[shape].addressed(destination, verdict).flow(shape)
        };
        let mut flows: Vec<Flow> = destinations.into_iter().map(flow).collect();
        random.shuffle(&mut flows);
        if let Some(step) = mix.packets_per_arp {
            let request = Shape::arp_request();
            let places = flows.iter_mut().step_by(step);
            places.for_each(|place| *place = request.flow(shapes.len()));
            shapes.push(request);
        }
        Traffic::Flows { shapes, flows }
    }

    /// The smallest packets, from many hosts to random addresses under random routes.
    pub(crate) fn peering(table: &RouteTable, model: &Model, peering: Peering) -> Traffic {
        if table.has_ipv6() {
            return Traffic::dual(table, model, SMALLEST);
        }
        let plain = Shape::udp(SMALLEST[0], |_| ()).addressed(NOWHERE, Verdict::DROP);
        let mut shapes = Vec::from_iter(peering.vlans().map(|vlan| plain.tagged(vlan)));
        let tagged = !shapes.is_empty();
        shapes.extend((!tagged).then_some(plain));
        let count = flow_count(table);
        let mut random = table.random(9);
        let flow = |destination| {
            let source = frame::source_for(destination);
            let packet = plain.addressed(destination, model.verdict(destination)).sent_by(source);
            packet.flow(source.to_bits() as usize % shapes.len())
        };
        let mut flows =
            Vec::from_iter(table.destinations(count, &mut random).into_iter().map(flow));
        random.shuffle(&mut flows);
        Traffic::Peering { shapes, flows, tagged }
    }

    /// Each destination of [`Traffic::peering`], with its frame.
    pub(crate) fn peering_frames(&self) -> impl Iterator<Item = (IpAddr, [u8; HEAD_LEN])> {
        self.packets().enumerate().filter_map(move |(index, (shape, _))| {
            let mut head = shape.head();
            match self {
                Traffic::Peering { flows, tagged, .. } => {
                    flows[index].write_with_source(&mut head, *tagged)
                }
                Traffic::Dual { flows, .. } => flows[index].write(shape, &mut head),
                Traffic::Flows { .. } | Traffic::Frames(_) => return None,
            }
            Some((frame::destination_of(&head)?, head))
        })
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Traffic::Flows { flows, .. } | Traffic::Peering { flows, .. } => flows.len(),
            Traffic::Dual { flows, .. } => flows.len(),
            Traffic::Frames(frames) => frames.len(),
        }
    }

    pub(crate) fn packets(&self) -> impl Iterator<Item = (&Shape, Verdict)> {
        (0..self.len()).map(move |index| match self {
            Traffic::Flows { shapes, flows } | Traffic::Peering { shapes, flows, .. } => {
                (&shapes[usize::from(flows[index].shape)], flows[index].verdict)
            }
            Traffic::Dual { shapes, flows } => {
                (&shapes[usize::from(flows[index].shape)], flows[index].verdict)
            }
            Traffic::Frames(frames) => (&frames[index], frames[index].flow(0).verdict),
        })
    }

    pub(crate) fn mean_frame_bytes(&self) -> f64 {
        let bytes: usize = self.packets().map(|(shape, _)| shape.len + FRAME_CHECK_LEN).sum();
        bytes as f64 / self.len() as f64
    }

    /// The share of the packets that must be forwarded.
    pub(crate) fn required_share(&self) -> f64 {
        let required = self.packets().filter(|(_, verdict)| verdict.is_required());
        required.count() as f64 / self.len() as f64
    }

    /// Fills the empty `burst` with up to `count` packets from `next` on, and advances it.
    #[inline]
    pub(crate) fn fill(
        &self,
        next: &mut usize,
        count: usize,
        burst: &mut Burst,
        cache: &mut Cache,
    ) {
        let count = count.min(BURST);
        while burst.len() < count {
            let span = *next..self.len().min(*next + count - burst.len());
            let before = burst.len();
            self.write(span.clone(), burst, cache);
            *next += burst.len() - before;
            if *next < span.end {
                return;
            } else if *next == self.len() {
                *next = 0;
            }
        }
    }

    #[inline]
    fn write(&self, span: std::ops::Range<usize>, burst: &mut Burst, cache: &mut Cache) {
        match self {
            Traffic::Flows { shapes, flows } => {
                let shapes = shapes.as_slice();
                cache.fill_burst(burst, &flows[span], move |flow, packet| {
                    flow.write(shapes[usize::from(flow.shape)].write(packet));
                });
            }
            Traffic::Peering { shapes, flows, tagged } => {
                let (shapes, tagged) = (shapes.as_slice(), *tagged);
                cache.fill_burst(burst, &flows[span], move |flow, packet| {
                    flow.write_with_source(shapes[usize::from(flow.shape)].write(packet), tagged);
                });
            }
            Traffic::Dual { shapes, flows } => {
                let shapes = shapes.as_slice();
                cache.fill_burst(burst, &flows[span], move |flow, packet| {
                    let shape = &shapes[usize::from(flow.shape)];
                    flow.write(shape, shape.write(packet));
                });
            }
            Traffic::Frames(frames) => cache.fill_burst(burst, &frames[span], |frame, packet| {
                frame.write(packet);
            }),
        }
    }

    /// Adds what is owed for `count` packets from `first` on, when the exits' MTU is `mtu`.
    pub(crate) fn add_owed(&self, first: usize, count: u64, mtu: usize, owed: &mut Owed) {
        let len = self.len();
        let (laps, rest) = (count / len as u64, (count % len as u64) as usize);
        for (index, (shape, verdict)) in self.packets().enumerate() {
            let place = if index < first { index + len - first } else { index - first };
            let times = laps + u64::from(place < rest);
            if shape.is_arp() {
                owed.arp_replies += times;
            } else if let Some(exit) = verdict.required_exit() {
                owed.frames[usize::from(exit)] += times * fragments(shape.len - HEADER_LEN, mtu);
            } else if verdict.is_required() {
                owed.multipath += times;
            }
        }
    }
}

/// RFC 791: every fragment but the last holds a whole number of eight-byte blocks.
fn fragments(ip_len: usize, mtu: usize) -> u64 {
    if ip_len <= mtu {
        return 1;
    }
    (ip_len - MIN_HEADER_LEN).div_ceil((mtu - MIN_HEADER_LEN) & !7) as u64
}
