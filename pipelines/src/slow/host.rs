//! The host taps: what they are given, and what becomes of what they send.
//!
//! Linux sees no ARP, no ICMP query and no transit packet, so it has nothing to answer twice or to
//! forward. What it sends is routed and resolved here, by the router's own tables.

use std::net::Ipv4Addr;

use catenet_dataplane::wire::ethernet;
use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::{DropReason, InterfaceId, MacAddr};

use super::addresses::Role;
use super::arrival::Arrival;
use super::forward::unreachable_for;
use super::neighbors::{Sender, Waiting};
use super::{Context, Fate};

impl Context<'_> {
    /// The host tap for a local datagram. Linux has only the addresses of interfaces with host taps, and
    /// would try to forward a packet for any other.
    pub(super) fn tap_for(&self, arrival: Arrival) -> Option<InterfaceId> {
        let with_tap = |id| self.config().interface(id).host_tap.is_some().then_some(id);
        match self.stack.addresses.owner(arrival.datagram.destination()) {
            Some(owner) => with_tap(owner).map(|_| with_tap(arrival.interface).unwrap_or(owner)),
            None => with_tap(arrival.interface),
        }
    }

    pub(super) fn give_to_host(
        &mut self,
        tap: InterfaceId,
        mut link: ethernet::Header,
        datagram: &[u8],
    ) -> Result<Fate, DropReason> {
        if !link.destination.is_group() {
            link.destination = self.config().interface(tap).mac;
        }
        let taken = self.out.to_host(tap, &link.frame(datagram));
        taken.then_some(Fate::Local).ok_or(DropReason::HostTapFull)
    }

    /// No worker received these frames, so those that go nowhere are in no drop counter.
    pub(super) fn receive_from_host(&mut self, tap: InterfaceId, frame: &[u8]) {
        let is_ipv4 = |(link, _): (ethernet::Header, _)| link.ether_type == ethernet::TYPE_IPV4;
        if ethernet::Header::parse(frame).is_some_and(is_ipv4)
            && let Err(reason) = Arrival::parse(tap, frame).and_then(|a| self.send_for_host(a))
        {
            let port = &self.config().interface(tap).name;
            log::debug!("a packet from the host tap of {port} went nowhere: {reason}");
        }
    }

    fn send_for_host(&mut self, sent: Arrival) -> Result<(), DropReason> {
        let Arrival { interface: tap, datagram, .. } = sent;
        let (source, destination) = (datagram.source(), datagram.destination());
        let group = self.group_mac(tap, destination);
        // With any other source, Linux is forwarding.
        let is_booting = source.is_unspecified() && group.is_some();
        if !self.stack.addresses.is_own(source) && !is_booting {
            return Err(DropReason::MartianSource);
        }
        if let Some(mac) = group.or_else(|| self.chosen_mac(sent)) {
            self.originate_datagram(tap, mac, datagram.bytes().to_vec());
            return Ok(());
        }
        let hop = self.route(source, destination, datagram.protocol()).inspect_err(|reason| {
            if let Some(error) = unreachable_for(*reason) {
                self.report_inward(Some(tap), datagram, error);
            }
        })?;
        let mtu = self.config().interface(hop.interface).mtu;
        if datagram.dont_fragment() && datagram.bytes().len() > mtu.into() {
            self.report_inward(Some(tap), datagram, Error::FragmentationNeeded { mtu });
            return Err(DropReason::FragmentationNeeded);
        }
        let packet = Waiting { datagram: datagram.bytes().to_vec(), sender: Sender::Host(tap) };
        self.send_own(hop, packet);
        Ok(())
    }

    /// Linux does no ARP on a host tap and addresses frames to the host tap itself, unless a program, such
    /// as a DHCP server, has written the link header.
    fn chosen_mac(&self, sent: Arrival) -> Option<MacAddr> {
        let (own, written) = (self.config().interface(sent.interface).mac, sent.link.destination);
        (![own, sent.link.source, MacAddr::ZERO].contains(&written)).then_some(written)
    }

    fn group_mac(&self, on: InterfaceId, destination: Ipv4Addr) -> Option<MacAddr> {
        let [_, b, c, d] = destination.octets();
        if destination.is_multicast() {
            // RFC 1112 6.4.
            return Some(MacAddr([0x01, 0x00, 0x5e, b & 0x7f, c, d]));
        }
        let is_directed = self.stack.addresses.role(destination) == Some(Role::Broadcast(on));
        (is_directed || destination.is_broadcast()).then_some(MacAddr::BROADCAST)
    }
}
