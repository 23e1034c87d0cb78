//! The two places where filters, policers and samplers see packets.
//!
//! Ingress features see every IP datagram that a worker receives, before any is punted. Egress
//! features see every one that is forwarded, by a worker or by the slow core, before its TTL is
//! lowered and before it is fragmented. Each core has its own instances, so they need no shared writes.

use catenet_dataplane::buffer::BURST;
use catenet_dataplane::stages::bits;
use catenet_dataplane::wire::ethernet;
use catenet_dataplane::{DropReason, InterfaceId};

use super::burst::{InFlight, Pipeline};
use super::classify;
use super::worker_config::WorkerConfig;

/// Up to a burst of datagrams, each with the interface that it arrived on or leaves by.
pub(crate) trait Datagrams {
    /// On ingress the header may be malformed, and the link's padding may follow.
    #[cfg_attr(not(test), expect(dead_code, reason = "only tests have features so far"))]
    fn get(&mut self, index: usize) -> (InterfaceId, &mut [u8]);
}

/// Runs on a pinned core, so it must neither block nor allocate.
pub(crate) trait Feature: Send {
    /// Gives those of `packets` that are to be dropped, having set their `reasons`. It may change a
    /// datagram, but not its length or addresses, and must leave its checksums as right as they were.
    fn apply(
        &mut self,
        datagrams: &mut dyn Datagrams,
        packets: u64,
        reasons: &mut [DropReason; BURST],
    ) -> u64;
}

/// The features of one direction, in order. VPP calls this a feature arc.
#[derive(Default)]
pub(crate) struct FeatureArc(pub(crate) Vec<Box<dyn Feature>>);

#[derive(Default)]
pub(crate) struct Features {
    pub(crate) ingress: FeatureArc,
    pub(crate) egress: FeatureArc,
}

impl FeatureArc {
    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        !self.0.is_empty()
    }

    /// The packets to drop. A feature does not see what an earlier one has dropped.
    fn run(
        &mut self,
        datagrams: &mut dyn Datagrams,
        packets: u64,
    ) -> impl Iterator<Item = (usize, DropReason)> + use<> {
        let (mut passing, mut reasons) = (packets, [DropReason::BadFrame; BURST]);
        for feature in &mut self.0 {
            passing &= !feature.apply(datagrams, passing, &mut reasons);
        }
        bits(packets ^ passing).map(move |index| (index, reasons[index]))
    }

    pub(crate) fn run_one(
        &mut self,
        interface: InterfaceId,
        datagram: &mut [u8],
    ) -> Result<(), DropReason> {
        self.run(&mut (interface, datagram), 1).next().map_or(Ok(()), |(_, reason)| Err(reason))
    }
}

impl Datagrams for (InterfaceId, &mut [u8]) {
    fn get(&mut self, _: usize) -> (InterfaceId, &mut [u8]) {
        (self.0, self.1)
    }
}

/// A burst, and how to tell each packet's interface.
struct OfBurst<'a>(&'a mut InFlight, fn(&InFlight, usize) -> InterfaceId);

impl Datagrams for OfBurst<'_> {
    fn get(&mut self, index: usize) -> (InterfaceId, &mut [u8]) {
        (self.1(self.0, index), self.0.batch.datagram_mut(index))
    }
}

impl InFlight {
    /// Gives the packets that are left. Rare encapsulations come off first, or they would hide a
    /// datagram from the features.
    #[inline(never)]
    pub(super) fn run_ingress_features(
        &mut self,
        exceptions: u64,
        pipeline: &mut Pipeline,
        config: &WorkerConfig,
    ) -> u64 {
        let (mut datagrams, output) = (self.batch.live() & !exceptions, &mut pipeline.output);
        for index in bits(exceptions) {
            let Some(mut packet) = self.take_untagged(index, output) else { continue };
            let arrival = self.arrival(index);
            match classify::check_link_layer(&mut packet, config.arrival_link(arrival)) {
                Ok(link) => {
                    datagrams |= u64::from(matches!(
                        link.ether_type,
                        ethernet::TYPE_IPV4 | ethernet::TYPE_IPV6
                    )) << index;
                    self.batch.restore(index, packet);
                }
                Err(reason) => output.dispose(packet, self.port, arrival, reason.into()),
            }
        }
        let dropped =
            pipeline.features.ingress.run(&mut OfBurst(self, InFlight::arrival), datagrams);
        dropped.for_each(|(index, reason)| self.drop_packet(index, reason, output));
        self.batch.live()
    }

    #[inline(never)]
    pub(super) fn run_egress_features(&mut self, pipeline: &mut Pipeline) {
        let packets = self.batch.live();
        let dropped =
            pipeline.features.egress.run(&mut OfBurst(self, InFlight::departure), packets);
        dropped.for_each(|(index, reason)| self.drop_packet(index, reason, &mut pipeline.output));
    }
}
