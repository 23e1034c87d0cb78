//! Reassembly for both families, within one memory limit, and the end of each fragment given up.

use catenet_dataplane::reassembly::{Fragment, Reassembler, Whole};
use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::{icmpv6, ipv6};
use catenet_dataplane::{DropReason, InterfaceId, Time};

use super::TICK_BUDGET;
use super::arrival::{Arrival, Arrival6};
use super::icmp::IcmpErrors;
use super::output::{IpOutput, is_ipv6_frame};
use crate::Config;

pub(super) struct Reassembly {
    reassembler: Reassembler,
    pub(super) completed: u64,
}

impl Reassembly {
    pub(super) fn new(config: &Config) -> Reassembly {
        let limits = &config.reassembly;
        let reassembler = Reassembler::new(limits.timeout.0, limits.memory.0 as usize);
        Reassembly { reassembler, completed: 0 }
    }

    /// Whoever is given a whole datagram counts the fate of its fragments.
    pub(super) fn insert(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        Arrival { interface, ethernet, datagram, .. }: Arrival,
    ) -> Option<Whole> {
        let whole = self.reassembler.insert(ip.env.now, interface, ethernet, datagram);
        self.settle_discards(ip, errors);
        whole.inspect(|_| self.completed += 1)
    }

    pub(super) fn insert6(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        Arrival6 { interface, ethernet, datagram, .. }: Arrival6,
        header: ipv6::ExtensionHeader,
    ) -> Option<Whole> {
        let whole = self.reassembler.insert6(ip.env.now, interface, ethernet, datagram, header);
        self.settle_discards(ip, errors);
        whole.inspect(|_| self.completed += 1)
    }

    pub(super) fn tick(&mut self, ip: &mut IpOutput, errors: &mut IcmpErrors) {
        for _ in 0..TICK_BUDGET {
            if !self.reassembler.expire_one(ip.env.now) {
                break;
            }
            self.settle_discards(ip, errors);
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.reassembler.next_deadline()
    }

    pub(super) fn memory(&self) -> usize {
        self.reassembler.memory()
    }

    pub(super) fn reconfigure(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        removed: &[InterfaceId],
    ) {
        self.reassembler.clear_from(removed, DropReason::InterfaceRemoved);
        let limits = &ip.env.config.reassembly;
        self.reassembler.set_limits(limits.timeout.0, limits.memory.0 as usize);
        self.settle_discards(ip, errors);
    }

    pub(super) fn shutdown(&mut self, ip: &mut IpOutput, errors: &mut IcmpErrors) {
        self.reassembler.clear(DropReason::Shutdown);
        self.settle_discards(ip, errors);
    }

    fn settle_discards(&mut self, ip: &mut IpOutput, errors: &mut IcmpErrors) {
        for (fragment, reason) in self.reassembler.take_discards() {
            ip.frames.accounting.settle(fragment.interface(), fragment.frame(), 1, Err(reason));
            let report = if is_ipv6_frame(fragment.frame()) { report6 } else { report };
            report(ip, errors, &fragment, reason);
        }
    }
}

/// Only a first fragment can provoke a message, so a datagram gets one at most.
fn report(ip: &mut IpOutput, errors: &mut IcmpErrors, fragment: &Fragment, reason: DropReason) {
    let Ok(arrival) = Arrival::parse(fragment.interface(), fragment.frame()) else { return };
    let is_ours = ip.env.addresses.is_own(arrival.datagram.destination());
    match reason {
        DropReason::ReassemblyTimeout if is_ours => {
            errors.report(ip, arrival, Error::ReassemblyTimeout)
        }
        DropReason::ReassemblyEvicted => errors.report(ip, arrival, Error::SourceQuench),
        _ => {}
    }
}

/// RFC 8200 4.5.
fn report6(ip: &mut IpOutput, errors: &mut IcmpErrors, fragment: &Fragment, reason: DropReason) {
    if reason == DropReason::ReassemblyTimeout
        && let Ok(arrival) = Arrival6::parse(fragment.interface(), fragment.frame())
        && arrival.datagram.upper_layer().is_ok_and(|upper| !upper.is_later_fragment())
    {
        errors.report6(ip, arrival, icmpv6::Error::ReassemblyTimeout);
    }
}
