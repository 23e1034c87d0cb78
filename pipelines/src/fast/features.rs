//! The two places where filters, policers and samplers see packets.
//!
//! Ingress features see every IP datagram that a worker receives, before any is punted. Egress
//! features see every one that is forwarded, by a worker or by the slow core, with its TTL lowered
//! and before it is fragmented. Each core has its own instances, so they need no shared writes.

use catenet_dataplane::buffer::BURST;
use catenet_dataplane::stages::bits;
use catenet_dataplane::{DropReason, InterfaceId};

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
    pub(super) fn run(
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
