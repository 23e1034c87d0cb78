//! Taking packets out of a burst one by one, to drop them or to give them to the slow core.

use std::hint::select_unpredictable;

use catenet_dataplane::DropReason;
use catenet_dataplane::buffer::Packet;
use catenet_dataplane::fib::{Egress, FibView};
use catenet_dataplane::stages::bits;
use catenet_dataplane::wire::ethernet;

use super::burst::InFlight;
use super::classify::{self, Verdict};
use super::output::Output;
use super::punt::{Class, Permit};
use super::talkers::Talker;
use super::worker_config::WorkerConfig;
use super::{classify6, encap};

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
        let unresolved = no_egress & !faulty & self.batch.with_egress(Egress::UNRESOLVED);
        let ending = faulty | no_egress ^ unresolved;
        for index in bits(ending & !self.batch.ipv6()) {
            let Verdict { mut class, reason } =
                Verdict::of_well_formed(self.batch.faults(index), self.batch.egress(index));
            if class == Some(Class::Local) {
                class = Some(classify::local_class(self.as_if_untagged(index)));
            }
            let source = Talker::v4(self.arrival(index), self.batch.source(index).octets());
            self.punt_or_drop(index, output.punter.admit_talker(class, source), reason, output);
        }
        if ending & self.batch.ipv6() != 0 {
            self.divert6(ending & self.batch.ipv6(), output);
        }
        for index in bits(unresolved | oversize & self.batch.live()) {
            let is_unresolved = unresolved >> index & 1 != 0;
            if !is_unresolved & self.batch.may_fragment(index) {
                continue;
            }
            let (class, to, reason) = select_unpredictable(
                is_unresolved,
                (Class::Resolve, self.batch.unresolved_on(index), DropReason::PuntPoliced),
                (Class::TooBig, self.departure(index), DropReason::FragmentationNeeded),
            );
            let permit = output.punter.admit_path(class, to, self.as_if_untagged(index));
            self.punt_or_drop(index, permit, reason, output);
        }
    }

    #[inline(never)]
    fn divert6(&mut self, packets: u64, output: &mut Output) {
        for index in bits(packets) {
            let frame = self.as_if_untagged(index);
            let Verdict { class, reason } =
                classify6::without_exit(&frame[ethernet::HEADER_LEN..], self.batch.egress(index));
            let permit = output.punter.admit(class, self.arrival(index), frame);
            self.punt_or_drop(index, permit, reason, output);
        }
    }

    /// A well-formed packet's frame, with the EtherType and the datagram at their usual offsets.
    #[inline(always)]
    fn as_if_untagged(&self, index: usize) -> &[u8] {
        &self.batch.packet(index).frame()[self.batch.link_len(index) - ethernet::HEADER_LEN..]
    }

    /// Under a flood nearly all are dropped unseen, and those can keep their tags.
    #[inline(always)]
    fn punt_or_drop(
        &mut self,
        index: usize,
        permit: Option<Permit>,
        reason: DropReason,
        output: &mut Output,
    ) {
        if permit.is_none() && output.observer.is_none() {
            output.discard(self.batch.take(index), self.port, reason);
        } else {
            self.punt_or_show(index, permit, reason, output);
        }
    }

    #[inline(never)]
    fn punt_or_show(
        &mut self,
        index: usize,
        permit: Option<Permit>,
        reason: DropReason,
        output: &mut Output,
    ) {
        if let Some(packet) = self.take_untagged(index, output) {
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
            let arrival = self.arrival(index);
            if let Some(permit) =
                output.punter.admit(Some(Class::Redirect), arrival, self.as_if_untagged(index))
            {
                output.punt(permit, arrival, [addresses, datagram]);
            }
        }
    }
}
