//! Sending datagrams: the route, the neighbour and the fragments.

use std::net::Ipv4Addr;

use catenet_dataplane::fib::Forwarding;
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::{ethernet, experimental};
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, fragment, is_martian};

use super::Context;
use super::neighbors::{Sender, Waiting};
use crate::config::LinkLayer;
use crate::fast::observe::Step;

/// A station on one of the router's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NextHop {
    pub(super) interface: InterfaceId,
    pub(super) address: Ipv4Addr,
}

impl Context<'_> {
    /// The way to another host. Among equal paths it is the one that a worker would choose.
    pub(super) fn route(
        &self,
        source: Ipv4Addr,
        destination: Ipv4Addr,
        protocol: u8,
    ) -> Result<NextHop, DropReason> {
        if is_martian(destination) || self.stack.addresses.is_own(destination) {
            return Err(DropReason::MartianDestination);
        }
        if self.stack.addresses.role(destination).is_some() {
            return Err(DropReason::DirectedBroadcast);
        }
        let flow = ipv4::flow_hash(source, destination, protocol, self.config().flow_seed());
        match self.stack.fib.route(destination, flow) {
            Forwarding::Neighbor { interface, address, .. } => Ok(NextHop { interface, address }),
            Forwarding::Connected(interface) => Ok(NextHop { interface, address: destination }),
            Forwarding::Blackhole => Err(DropReason::Blackhole),
            Forwarding::Unreachable => Err(DropReason::Unreachable),
            // A reload changes the FIB a moment before it changes the addresses here.
            Forwarding::NoRoute | Forwarding::Local => Err(DropReason::NoRoute),
        }
    }

    pub(super) fn address_facing(&self, hop: NextHop) -> Ipv4Addr {
        self.stack.addresses.facing(self.config().interface(hop.interface), hop.address)
    }

    pub(super) fn link_address(&self, hop: NextHop) -> Option<MacAddr> {
        self.stack.neighbors.mac(hop).or_else(|| {
            // RFC 895: the host number is the address's low byte, and zero would be everyone.
            let maps =
                self.config().interface(hop.interface).link == LinkLayer::ExperimentalEthernet;
            let host = hop.address.octets()[3];
            (maps && host != 0).then(|| experimental::host_mac(host))
        })
    }

    /// Routes and sends a datagram of the router's own.
    pub(super) fn send_ip(&mut self, header: Builder, payload: &[u8]) -> Result<(), DropReason> {
        let hop = self.route(header.source, header.destination, header.protocol)?;
        let datagram = self.build(header, payload)?;
        self.send_own(hop, Waiting { datagram, sender: Sender::Router });
        Ok(())
    }

    pub(super) fn icmp_header(&self, source: Ipv4Addr, destination: Ipv4Addr) -> Builder<'static> {
        Builder { ttl: self.config().ip.ttl(), ..Builder::new(source, destination, ipv4::ICMP) }
    }

    /// Builds a datagram with the next identification.
    pub(super) fn build(&mut self, header: Builder, payload: &[u8]) -> Result<Vec<u8>, DropReason> {
        let header_len = ipv4::MIN_HEADER_LEN + header.options.len().next_multiple_of(4);
        if header_len + payload.len() > ipv4::MAX_LEN {
            return Err(DropReason::BadTotalLength);
        }
        self.stack.last_id = self.stack.last_id.wrapping_add(1);
        Ok(Builder { id: self.stack.last_id, ..header }.build(payload))
    }

    /// Sends a datagram of the router's or of Linux's, now or when ARP has answered.
    pub(super) fn send_own(&mut self, hop: NextHop, packet: Waiting) {
        match self.link_address(hop) {
            Some(mac) => self.originate_datagram(hop.interface, mac, packet.datagram),
            None => self.hold(hop, packet),
        }
    }

    pub(super) fn originate_datagram(&mut self, by: InterfaceId, to: MacAddr, datagram: Vec<u8>) {
        let sent = self.send_datagram(by, to, datagram).is_ok();
        self.stack.counters.generated.add(sent.into());
    }

    /// Frames and transmits a datagram, and says in how many pieces. Don't Fragment is the
    /// caller's to check: here it is set only on what was reassembled from pieces that did fit.
    pub(super) fn send_datagram(
        &mut self,
        by: InterfaceId,
        to: MacAddr,
        mut datagram: Vec<u8>,
    ) -> Result<usize, DropReason> {
        let interface = self.config().interface(by);
        let (source, mtu) = (interface.mac, usize::from(interface.mtu));
        let link = ethernet::Header { destination: to, source, ether_type: ethernet::TYPE_IPV4 };
        if datagram.len() <= mtu {
            return self.transmit(by, &link.frame(&datagram)).map(|()| 1);
        }
        datagram[ipv4::FRAGMENT_AT] &= !(ipv4::DONT_FRAGMENT >> 8) as u8;
        ipv4::fill_checksum(&mut datagram);
        let pieces = fragment::split(Datagram::parse(&datagram)?, mtu)?;
        self.observe(Step::Fragmented(pieces.len()), &link.frame(&pieces[0]));
        pieces.iter().try_for_each(|piece| self.transmit(by, &link.frame(piece)))?;
        Ok(pieces.len())
    }
}
