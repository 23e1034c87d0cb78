//! Taking packets out of a burst one by one, to drop them or to give them to the slow core.

use catenet_dataplane::DropReason;
use catenet_dataplane::buffer::Packet;
use catenet_dataplane::fib::{Egress, FibView};
use catenet_dataplane::stages::{Field, bits};
use catenet_dataplane::wire::ethernet;

use super::burst::InFlight;
use super::classify::{self, Verdict};
use super::encap;
use super::output::Output;
use super::punt::Class;
use super::worker_config::WorkerConfig;

impl InFlight {
    /// Takes a packet out without its VLAN's tag, or else drops it.
    #[inline(always)]
    pub(super) fn take_untagged(&mut self, index: usize, output: &mut Output) -> Option<Packet> {
        let has_tag = (self.on_vlan & self.batch.tagged()) >> index & 1 != 0;
        let mut packet = self.batch.take(index);
        if has_tag && let Err(reason) = encap::remove_tag(&mut packet) {
            output.dispose(packet, self.port, self.arrival(index), reason.into());
            return None;
        }
        Some(packet)
    }

    pub(super) fn drop_packet(&mut self, index: usize, reason: DropReason, output: &mut Output) {
        if let Some(packet) = self.take_untagged(index, output) {
            output.dispose(packet, self.port, self.arrival(index), reason.into());
        }
    }

    /// Those that turn out fit to forward go back to their places.
    #[inline(never)]
    pub(super) fn examine(
        &mut self,
        exceptions: u64,
        output: &mut Output,
        config: &WorkerConfig,
        fib: FibView<'_>,
    ) {
        for index in bits(exceptions) {
            let Some(mut packet) = self.take_untagged(index, output) else { continue };
            let arrival = self.arrival(index);
            match classify::classify(&mut packet, config.arrival_link(arrival), config, fib) {
                Ok(()) => self.batch.restore(index, packet),
                Err(verdict) => output.dispose(packet, self.port, arrival, verdict),
            }
        }
    }

    /// Takes out the well-formed packets that are `faulty`, those with no exit, and the `oversize`
    /// ones that may not be fragmented.
    #[inline(never)]
    pub(super) fn divert(
        &mut self,
        faulty: u64,
        no_egress: u64,
        oversize: u64,
        output: &mut Output,
    ) {
        let refused = if oversize == 0 {
            0
        } else {
            oversize & self.batch.matching(Field::DontFragment, 1..=1)
        };
        let unresolved = no_egress & !faulty & self.batch.with_egress(Egress::UNRESOLVED);
        for index in bits(faulty | no_egress ^ unresolved) {
            let (faults, egress) = (self.batch.faults(index), self.batch.egress(index));
            let Some(packet) = self.take_untagged(index, output) else { continue };
            let verdict = Verdict::of_well_formed(faults, egress, packet.frame());
            output.dispose(packet, self.port, self.arrival(index), verdict);
        }
        for index in bits(unresolved | refused & self.batch.live()) {
            let Some(packet) = self.take_untagged(index, output) else { continue };
            let (class, to, reason) = if unresolved >> index & 1 != 0 {
                (Class::Resolve, self.batch.unresolved_on(index), DropReason::PuntPoliced)
            } else {
                (Class::TooBig, self.departure(index), DropReason::FragmentationNeeded)
            };
            let permit = output.punter.admit_path(class, to, packet.frame());
            output.punt_or_drop(packet, self.port, self.arrival(index), permit, reason);
        }
    }

    /// RFC 1812 5.2.7.2: the slow core decides whether the sender should know a better way.
    #[inline(never)]
    pub(super) fn offer_redirects(&mut self, packets: u64, output: &mut Output) {
        let turned_back = |index| u64::from(self.arrival(index) == self.departure(index)) << index;
        for index in bits(bits(packets).fold(0, |mask, index| mask | turned_back(index))) {
            let frame = self.batch.packet(index).frame();
            let (addresses, datagram) =
                (&frame[..encap::ADDRESSES_LEN], &frame[self.batch.link_len(index) - 2..]);
            let (arrival, tag_len) =
                (self.arrival(index), self.batch.link_len(index) - ethernet::HEADER_LEN);
            if let Some(permit) =
                output.punter.admit(Some(Class::Redirect), arrival, &frame[tag_len..])
            {
                output.punt(permit, arrival, [addresses, datagram]);
            }
        }
    }
}
