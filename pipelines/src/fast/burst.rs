//! One burst's way from a receive queue to the transmit queues.

use catenet_dataplane::buffer::{BURST, Burst, Packet};
use catenet_dataplane::fib::FibView;
use catenet_dataplane::stages::{Batch, bits};
use catenet_dataplane::wire::{ethernet, ipv4};
use catenet_dataplane::{DropReason, InterfaceId, fragment};

use super::classify::{self, Exit};
use super::encap;
use super::features::{Datagrams, Features};
use super::observe::Step;
use super::output::Output;
use super::punt::Class;
use super::stopwatch::{Stage, Stopwatch};
use super::worker_config::{Encap, Interface, WorkerConfig};

/// The longest frame that a buffer holds, cut for the smallest MTU, gives fewer than this.
const MAX_FRAGMENTS: usize = 256;

pub(super) struct Pipeline {
    pub(super) batch: Batch,
    pub(super) output: Output,
    pub(super) stopwatch: Stopwatch,
    pub(super) features: Features,
    /// The port of the burst in hand.
    port: usize,
    /// That port's own interface.
    untagged: InterfaceId,
    /// Each packet's interface, if the burst was unwrapped and so may be of several.
    arrivals: Option<[InterfaceId; BURST]>,
    /// An MTU, and the packets that exceed it. Most links of a router have the same one.
    oversize: (usize, u64),
    rewritten: Burst,
    fragments: Vec<Packet>,
}

impl Pipeline {
    pub(super) fn new(batch: Batch, output: Output) -> Pipeline {
        Pipeline {
            batch,
            output,
            stopwatch: Stopwatch::new(),
            features: Features::default(),
            port: 0,
            untagged: InterfaceId::default(),
            arrivals: None,
            oversize: (usize::MAX, 0),
            rewritten: Burst::default(),
            fragments: Vec::with_capacity(MAX_FRAGMENTS),
        }
    }

    /// Runs the batch's input, received on the port of `untagged`, to completion.
    #[inline]
    pub(super) fn run(&mut self, untagged: InterfaceId, config: &WorkerConfig, fib: FibView<'_>) {
        let (link, count) = (config.arrival_link(untagged), self.batch.input().len());
        (self.port, self.untagged, self.arrivals) = (link.port, untagged, None);
        let wire_bytes =
            (link.receives_wrapped() || self.output.observer.is_some()).then(|| self.decap(link));
        self.stopwatch.lap(Stage::Receive);

        let mut exceptions = self.batch.validate(link.mac, &config.own, fib);
        self.output.counters.record_burst(
            untagged,
            count,
            wire_bytes.unwrap_or(self.batch.bytes()),
        );
        self.stopwatch.lap(Stage::Validate);

        if self.features.ingress.is_on() {
            self.run_ingress_features(exceptions, config);
            exceptions &= self.batch.live();
        }
        if link.reassemble {
            exceptions |= self.fragments_among(self.batch.live() & !exceptions);
        }
        if exceptions != 0 {
            self.examine(exceptions, config, fib);
            self.stopwatch.lap(Stage::Exceptions);
        }

        let no_egress = self.batch.lookup(fib, config.flow_seed);
        self.stopwatch.lap(Stage::Lookup);
        if no_egress != 0 {
            self.divert(no_egress);
            self.stopwatch.lap(Stage::Exceptions);
        }

        self.oversize = (usize::MAX, 0);
        while let Some((egress, packets)) = self.batch.next_egress() {
            self.forward(
                packets,
                egress.interface().expect("those with no egress have gone"),
                config,
            );
        }
        self.stopwatch.lap(Stage::Rewrite);

        self.output.flush();
        self.stopwatch.lap(Stage::Transmit);
        self.stopwatch.finish(count, &self.output.counters);
    }

    /// Leaves plain Ethernet frames in the batch's input. Gives their length as they arrived.
    #[inline(never)]
    fn decap(&mut self, link: &Interface) -> u32 {
        let port = self.untagged;
        let (input, arrivals) = (self.batch.input(), self.arrivals.insert([port; BURST]));
        let mut bytes = 0;
        std::mem::take(input).drain(|mut packet| {
            let len = packet.frame().len();
            bytes += len as u32;
            self.output.see(Step::Received(port), &packet);
            match encap::decap(&mut packet, link) {
                Ok(interface) => {
                    if interface != port {
                        self.output.counters.interfaces[interface.index()].arrived(1, len as u64);
                    }
                    arrivals[input.len()] = interface;
                    input.push(packet);
                }
                Err(reason) => self.output.exit(packet, self.port, port, reason.into()),
            }
        });
        bytes
    }

    #[inline]
    fn arrival(&self, index: usize) -> InterfaceId {
        self.arrivals.as_ref().map_or(self.untagged, |each| each[index])
    }

    /// Rare encapsulations come off first, or they would hide a datagram from the features.
    #[inline(never)]
    fn run_ingress_features(&mut self, exceptions: u64, config: &WorkerConfig) {
        let arrivals = std::array::from_fn(|index| self.arrival(index));
        let mut datagrams = self.batch.live() & !exceptions;
        for index in bits(exceptions) {
            let interface = config.arrival_link(self.arrival(index));
            match classify::check_link_layer(self.batch.packet_mut(index), interface) {
                Ok(link) => datagrams |= u64::from(link.ether_type == ethernet::TYPE_IPV4) << index,
                Err(reason) => self.drop_arrived(index, reason),
            }
        }
        let arrived = &mut Arrived { batch: &mut self.batch, arrivals };
        for (index, reason) in self.features.ingress.run(arrived, datagrams) {
            self.drop_arrived(index, reason);
        }
    }

    fn drop_arrived(&mut self, index: usize, reason: DropReason) {
        self.output.exit(self.batch.take(index), self.port, self.arrival(index), reason.into());
    }

    #[inline(never)]
    fn fragments_among(&self, packets: u64) -> u64 {
        let fragments =
            bits(packets).filter(|index| classify::is_fragment(self.batch.packet(*index).frame()));
        fragments.fold(0, |mask, index| mask | 1 << index)
    }

    #[inline(never)]
    fn examine(&mut self, exceptions: u64, config: &WorkerConfig, fib: FibView<'_>) {
        for index in bits(exceptions) {
            let (mut packet, interface) = (self.batch.take(index), self.arrival(index));
            match classify::classify(&mut packet, config.arrival_link(interface), config, fib) {
                Ok(()) => self.batch.restore(index, packet),
                Err(exit) => self.output.exit(packet, self.port, interface, exit),
            }
        }
    }

    #[inline(never)]
    fn divert(&mut self, no_egress: u64) {
        for index in bits(no_egress) {
            let packet = self.batch.take(index);
            let exit = Exit::of_route(self.batch.egress(index), packet.frame());
            self.output.exit(packet, self.port, self.arrival(index), exit);
        }
    }

    #[inline]
    fn forward(&mut self, mut packets: u64, interface: InterfaceId, config: &WorkerConfig) {
        let Some(link) = config.link(interface) else { return self.drop_unroutable(packets) };
        if self.oversize.0 != link.mtu {
            self.oversize = (link.mtu, self.batch.longer_than(ethernet::HEADER_LEN + link.mtu));
        }
        let mut large = self.oversize.1 & packets;
        if large != 0 {
            let refused = self.refuse_unfragmentable(large);
            (packets, large) = (packets ^ refused, large ^ refused);
        }
        if link.port == self.port
            && config.redirects
            && self.output.punter.within_budget(Some(Class::Redirect)).is_some()
        {
            self.offer_redirects(packets, interface);
        }
        let watched = self.output.observer.is_some() || self.features.egress.is_on();
        if large != 0 || !matches!(link.encap, Encap::None) || watched {
            return self.forward_singly(packets, interface, link);
        }
        // The transmit queue is usually empty, and counting bits is slow in a portable build.
        let pending = !self.output.tx_queues[link.port].pending.is_empty();
        let tx_queue = self
            .output
            .tx_queue(link.port, if pending { packets.count_ones() as usize } else { 0 });
        tx_queue.bytes += self.batch.rewrite(packets, link.mac, &mut tx_queue.pending);
    }

    /// The route names a loopback, or an interface that a reload is adding or has removed.
    #[cold]
    fn drop_unroutable(&mut self, packets: u64) {
        bits(packets).for_each(|index| self.drop_arrived(index, DropReason::NoRoute));
    }

    /// Diverts those of the `large` packets that have Don't Fragment set, and gives them.
    #[inline(never)]
    fn refuse_unfragmentable(&mut self, large: u64) -> u64 {
        let mut refused = 0;
        for index in bits(large) {
            if classify::fragment_field(self.batch.packet(index).frame()) & ipv4::DONT_FRAGMENT != 0
            {
                let exit = Exit::error(DropReason::FragmentationNeeded);
                self.output.exit(self.batch.take(index), self.port, self.arrival(index), exit);
                refused |= 1 << index;
            }
        }
        refused
    }

    /// RFC 1812 5.2.7.2: the slow core decides whether the sender should know a better way.
    #[inline(never)]
    fn offer_redirects(&mut self, packets: u64, interface: InterfaceId) {
        for index in bits(packets) {
            if self.arrival(index) == interface {
                self.output.punt(Class::Redirect, interface, self.batch.packet(index).frame());
            }
        }
    }

    /// For packets that need more than a rewrite. They all keep their order.
    #[inline(never)]
    fn forward_singly(&mut self, packets: u64, interface: InterfaceId, link: &Interface) {
        if self.output.observer.is_some() {
            bits(packets).for_each(|index| {
                self.output.see(Step::Routed(interface), self.batch.packet(index))
            });
        }
        self.batch.rewrite(packets, link.mac, &mut self.rewritten);
        let Pipeline { output, fragments, port, untagged, features, .. } = self;
        self.rewritten.drain(|mut packet| {
            if features.egress.is_on()
                && let Err(reason) = features
                    .egress
                    .run_one(interface, &mut packet.frame_mut()[ethernet::HEADER_LEN..])
            {
                return output.exit(packet, *port, interface, reason.into());
            }
            if packet.frame().len() > ethernet::HEADER_LEN + link.mtu {
                let cache = &mut output.caches[output.tx_queues[*port].pool];
                if let Err(reason) = fragment::split_packet(&mut packet, link.mtu, cache, fragments)
                {
                    return output.exit(packet, *port, *untagged, reason.into());
                }
                output.counters.fragmented.add(1);
                output.see(Step::Fragmented(1 + fragments.len()), &packet);
                for next in fragments.drain(..) {
                    output.queue(std::mem::replace(&mut packet, next), interface, link, true);
                }
            }
            output.queue(packet, interface, link, false);
        });
    }
}

struct Arrived<'a> {
    batch: &'a mut Batch,
    arrivals: [InterfaceId; BURST],
}

impl Datagrams for Arrived<'_> {
    fn get(&mut self, index: usize) -> (InterfaceId, &mut [u8]) {
        let frame = self.batch.packet_mut(index).frame_mut();
        (self.arrivals[index], &mut frame[ethernet::HEADER_LEN..])
    }
}
