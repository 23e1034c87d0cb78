//! One burst's way from a receive queue to the transmit queues.
//!
//! It has three steps: [`InFlight::validate`], [`InFlight::look_up`] and [`InFlight::transmit`].
//! A busy worker interleaves those of two bursts.

use catenet_dataplane::buffer::{BURST, Burst, Packet};
use catenet_dataplane::fib::FibView;
use catenet_dataplane::stages::{Batch, Exit, Field, bits};
use catenet_dataplane::wire::ethernet;
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, Simd, fragment};

use super::bond::{self, BondHashes};
use super::encap;
use super::features::Features;
use super::host_tap::DHCP_CLIENT_PORTS;
use super::observe::Step;
use super::output::Output;
use super::punt::Class;
use super::stopwatch::{Stage, Stopwatch};
use super::worker_config::{Encap, Interface, WorkerConfig};

/// The longest frame that a buffer holds, cut for the smallest MTU, gives fewer than this.
const MAX_FRAGMENTS: usize = 256;

/// What all the bursts of a worker share.
pub(super) struct Pipeline {
    pub(super) output: Output,
    pub(super) stopwatch: Stopwatch,
    pub(super) features: Features,
    rewritten: Burst,
    fragments: Vec<Packet>,
}

impl Pipeline {
    pub(super) fn new(output: Output) -> Pipeline {
        Pipeline {
            output,
            stopwatch: Stopwatch::new(),
            features: Features::default(),
            rewritten: Burst::default(),
            fragments: Vec::with_capacity(MAX_FRAGMENTS),
        }
    }
}

pub(super) struct InFlight {
    pub(super) batch: Batch,
    /// The port that it came by, and the untagged interface of that port or of its bond.
    pub(super) port: usize,
    pub(super) untagged: InterfaceId,
    /// The [`Exit::port`] that leads back.
    pub(super) exit_port: usize,
    /// The packets that arrived on a VLAN of the port, and which that was.
    pub(super) on_vlan: u64,
    vlans: [InterfaceId; BURST],
    pub(super) exceptions: u64,
    oversize: u64,
    /// The packets that an observer is shown.
    pub(super) watched: u64,
    pub(super) bond_hashes: BondHashes,
    /// The stopwatch runs for this burst.
    pub(super) timed: bool,
}

impl InFlight {
    pub(super) fn new(simd: Simd) -> InFlight {
        InFlight {
            batch: Batch::new(simd),
            port: 0,
            untagged: InterfaceId::default(),
            exit_port: 0,
            on_vlan: 0,
            vlans: [InterfaceId::default(); BURST],
            exceptions: 0,
            oversize: 0,
            watched: 0,
            bond_hashes: BondHashes::NONE,
            timed: false,
        }
    }

    /// Takes the batch's input, received on the port of `untagged`. Gives its bytes on the wire.
    #[inline]
    pub(super) fn validate(
        &mut self,
        untagged: InterfaceId,
        pipeline: &mut Pipeline,
        config: &WorkerConfig,
    ) -> u32 {
        pipeline.stopwatch.resume(self.timed);
        let (link, output) = (config.arrival_link(untagged), &mut pipeline.output);
        let count = self.batch.input().len();
        (self.port, self.untagged, self.on_vlan, self.watched) = (link.port, untagged, 0, 0);
        (self.exit_port, self.bond_hashes.of) = (link.port, None);
        let wire_bytes =
            matches!(link.encap, Encap::Experimental(_)).then(|| self.decap(link, output));
        self.exceptions = self.batch.validate(link.mac, !link.vlans.is_empty(), &config.own);
        if let Some(own) = &config.own_digests6 {
            self.exceptions ^= self.batch.validate6(own);
        }
        let bytes = wire_bytes.unwrap_or(self.batch.bytes());
        output.counters.record_burst(untagged, count, bytes);
        if config.flow_hash.ports {
            self.batch.read_ports();
        }
        if let Some(bond) = link.member_of {
            self.collect(bond, output);
        }
        if self.batch.tagged() != 0 {
            self.find_vlans(link, output);
        }
        if self.batch.other_mac() != 0 {
            self.accept_virtual_macs(config);
        }
        if self.batch.ipv6() != 0 && !config.has_ipv6_everywhere {
            self.exceptions |= self.on_links_without_ipv6(config);
        }
        if output.observer.is_some() && wire_bytes.is_none() {
            self.choose_watched(untagged, output);
        }
        pipeline.stopwatch.lap(self.timed, Stage::Validate);
        bytes
    }

    /// Makes Ethernet frames of a 3 Mbit port's input. Gives their length as they arrived.
    #[inline(never)]
    fn decap(&mut self, link: &Interface, output: &mut Output) -> u32 {
        let (input, mut bytes) = (self.batch.input(), 0);
        self.watched = if output.observer.is_some() { u64::MAX } else { 0 };
        std::mem::take(input).drain(|mut packet| {
            bytes += packet.frame().len() as u32;
            output.see(Step::Received(link.id), &packet);
            match encap::decap(&mut packet, &link.encap) {
                Ok(()) => input.push(packet),
                Err(reason) => output.dispose(packet, link.port, link.id, reason.into()),
            }
        });
        bytes
    }

    /// A tag that names no VLAN of the port makes its packet an exception.
    #[inline(never)]
    fn find_vlans(&mut self, link: &Interface, output: &Output) {
        let (counters, mut unknown) = (&output.counters.interfaces[..], 0);
        let Some(by_tag) = link.vlans.first_chunk::<{ 1 << 12 }>() else { return };
        for index in bits(self.batch.tagged()) {
            match (by_tag[usize::from(self.batch.vlan(index))], self.batch.frame_len(index)) {
                (Some(vlan), encap::TAGGED_HEADER_LEN..) => self.vlans[index] = vlan,
                _ => unknown |= 1 << index,
            }
        }
        self.on_vlan = self.batch.tagged() ^ unknown;
        self.exceptions |= unknown;
        // In one loop, each addition would wait until the place of the one before it was known.
        for index in bits(self.on_vlan) {
            counters[self.vlans[index].index()].arrived(1, self.batch.frame_len(index) as u64);
        }
    }

    #[inline(never)]
    fn accept_virtual_macs(&mut self, config: &WorkerConfig) {
        let on_unknown_vlan = self.batch.tagged() & !self.on_vlan;
        for index in bits(self.batch.other_mac() & !on_unknown_vlan) {
            let link = config.arrival_link(self.arrival(index));
            let mac = self.batch.packet(index).frame().first_chunk().copied().map(MacAddr);
            self.exceptions ^= u64::from(mac.is_some_and(|mac| link.has_virtual_mac(mac))) << index;
        }
    }

    #[inline(never)]
    fn on_links_without_ipv6(&self, config: &WorkerConfig) -> u64 {
        let is_off = |id| config.arrival_link(id).ipv6.is_none();
        let untagged = if is_off(self.untagged) { !self.on_vlan } else { 0 };
        let on_vlans = bits(self.batch.ipv6() & self.on_vlan);
        on_vlans.fold(self.batch.ipv6() & untagged, |off, index| {
            off | u64::from(is_off(self.vlans[index])) << index
        })
    }

    #[inline(never)]
    fn choose_watched(&mut self, of_port: InterfaceId, output: &mut Output) {
        let Some(observer) = &mut output.observer else { return };
        self.watched = observer.select(&mut self.batch) | self.exceptions;
        for index in bits(self.watched) {
            output.see(Step::Received(of_port), self.batch.packet(index));
        }
    }

    #[inline]
    pub(super) fn arrival(&self, index: usize) -> InterfaceId {
        if self.on_vlan >> index & 1 != 0 { self.vlans[index] } else { self.untagged }
    }

    /// Of a packet that has an exit.
    #[inline]
    pub(super) fn departure(&self, index: usize) -> InterfaceId {
        self.batch.egress(index).interface().unwrap_or_default()
    }

    /// Leaves only packets that have an exit.
    #[inline(never)]
    pub(super) fn look_up(
        &mut self,
        pipeline: &mut Pipeline,
        config: &WorkerConfig,
        fib: FibView<'_>,
    ) {
        pipeline.stopwatch.resume(self.timed);
        let mut exceptions = self.exceptions;
        if pipeline.features.ingress.is_on() {
            exceptions &= self.run_ingress_features(exceptions, pipeline, config);
        }
        let mut forced = self.batch.tagged() & !self.on_vlan;
        if config.arrival_link(self.untagged).reassemble {
            forced |= self.batch.matching(Field::Fragment, 1..=u32::MAX);
        }
        if config.arrival_link(self.untagged).awaits_lease {
            forced |= self.batch.matching(Field::DestinationPort, DHCP_CLIENT_PORTS);
        }
        // These need no parsing, and are judged once their routes are known.
        let faulty = self.batch.well_formed() & !forced;
        exceptions = (exceptions | forced) ^ faulty;
        if exceptions != 0 {
            self.examine(exceptions, &mut pipeline.output, config, fib);
            pipeline.stopwatch.lap(self.timed, Stage::Exceptions);
        }

        let no_egress = self.batch.lookup(self.batch.live(), fib, &config.exits, config.flow_hash);
        let oversize = self.batch.oversize(&config.exits);
        pipeline.stopwatch.lap(self.timed, Stage::Lookup);
        if faulty | no_egress | oversize != 0 {
            self.divert(faulty, no_egress, oversize, &mut pipeline.output);
            pipeline.stopwatch.lap(self.timed, Stage::Exceptions);
        }
        if pipeline.features.egress.is_on() {
            self.run_egress_features(pipeline);
            pipeline.stopwatch.lap(self.timed, Stage::Lookup);
        }
        self.oversize = oversize;
    }

    #[inline(never)]
    pub(super) fn transmit(&mut self, pipeline: &mut Pipeline, config: &WorkerConfig) {
        pipeline.stopwatch.resume(self.timed);
        let (mut to_vlans, oversize) = (0, self.oversize);
        while let Some((exit, packets)) = self.batch.next_exit() {
            to_vlans |= self.send(exit, packets, oversize, pipeline, config);
            pipeline.stopwatch.lap(self.timed, Stage::Rewrite);
            // The routes that the rewrite asked for arrive while the driver works.
            pipeline.output.flush();
            pipeline.stopwatch.lap(self.timed, Stage::Transmit);
        }
        let counters = &pipeline.output.counters.interfaces[..];
        for index in bits(to_vlans) {
            counters[self.departure(index).index()].sent(1, self.batch.frame_len(index) as u64);
        }
        pipeline.stopwatch.finish(self.timed, self.batch.count(), &pipeline.output.counters);
    }

    /// Queues the packets of one exit. Gives those that their VLANs have yet to count.
    #[inline(always)]
    fn send(
        &mut self,
        exit: Exit,
        mut packets: u64,
        oversize: u64,
        pipeline: &mut Pipeline,
        config: &WorkerConfig,
    ) -> u64 {
        let (port, output) = (exit.port().index(), &mut pipeline.output);
        if port == self.exit_port && config.redirects && output.punter.has_budget(Class::Redirect) {
            self.offer_redirects(packets, output);
        }
        for index in bits(self.watched & packets) {
            output.see(Step::Routed(self.departure(index)), self.batch.packet(index));
        }
        for index in bits(self.batch.retag(packets, exit)) {
            packets ^= 1 << index;
            self.drop_packet(index, DropReason::BadFrame, output);
        }
        if oversize & packets != 0 || config.is_experimental(port) {
            self.send_singly(exit, packets, pipeline, config);
            return 0;
        }
        if bond::is_bond(port) {
            packets = self.distribute(exit, packets, output, config);
        } else {
            let tx_queue = output.tx_queue_for(port, packets, self.watched);
            tx_queue.bytes +=
                self.batch.rewrite(packets, exit, &config.exits, &mut tx_queue.pending);
        }
        if exit.is_tagged() { packets } else { 0 }
    }

    /// For packets that need more than a rewrite. They all keep their order.
    #[inline(never)]
    fn send_singly(
        &mut self,
        exit: Exit,
        packets: u64,
        pipeline: &mut Pipeline,
        config: &WorkerConfig,
    ) {
        let Pipeline { output, fragments, rewritten, .. } = pipeline;
        self.batch.rewrite(packets, exit, &config.exits, rewritten);
        let mut indexes = bits(packets);
        rewritten.drain(|mut packet| {
            let index = indexes.next().unwrap_or_default();
            let link = config.link(self.departure(index)).expect("an exit is of an interface");
            let mut fitted = if exit.is_tagged() { encap::remove_tag(&mut packet) } else { Ok(()) };
            // Chosen before it is cut, so that it keeps its place in its flow.
            let Some(port) = output.port_for(link, packet.frame()) else {
                return output.dispose(
                    packet,
                    self.port,
                    self.arrival(index),
                    DropReason::BondDown.into(),
                );
            };
            if fitted.is_ok() && packet.frame().len() > ethernet::HEADER_LEN + link.mtu {
                let cache = &mut output.caches[output.tx_queues[self.port].pool];
                fitted = fragment::split_packet(&mut packet, link.mtu, cache, fragments);
            }
            if let Err(reason) = fitted {
                return output.dispose(packet, self.port, self.arrival(index), reason.into());
            }
            if !fragments.is_empty() {
                output.counters.fragmented.add(1);
                output.see(Step::Fragmented(1 + fragments.len()), &packet);
            }
            for next in fragments.drain(..) {
                output.queue(std::mem::replace(&mut packet, next), port, link, true);
            }
            output.queue(packet, port, link, false);
        });
    }
}
