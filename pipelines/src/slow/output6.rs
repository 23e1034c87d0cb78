//! What is IPv6's own in sending a datagram: scoped routes, sources and fragments.

use std::net::Ipv6Addr;

use catenet_dataplane::wire::ipv6::{self, Datagram};
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, fragment, is_martian6};

use super::addresses6;
use super::neighbors::Neighbor;
use super::output::IpOutput;

impl IpOutput<'_> {
    /// `zone` is the link of a link-local destination. `flow` picks among equal paths.
    pub(super) fn route6(
        &self,
        zone: InterfaceId,
        destination: Ipv6Addr,
        flow: u32,
    ) -> Result<Neighbor, DropReason> {
        if is_martian6(destination) || self.env.addresses6.role(zone, destination).is_some() {
            return Err(DropReason::MartianDestination);
        }
        let hop = match destination.is_unicast_link_local() {
            true => Neighbor { interface: zone, address: destination.into() },
            false => self.look_up(destination.into(), flow)?,
        };
        let by = self.env.config.find_interface(hop.interface);
        by.filter(|by| by.has_ipv6() && !by.is_loopback()).map(|_| hop).ok_or(DropReason::NoRoute)
    }

    /// Among equal paths it is the one that a worker would choose.
    pub(super) fn route_datagram6(
        &self,
        zone: InterfaceId,
        datagram: Datagram,
    ) -> Result<Neighbor, DropReason> {
        self.route6(zone, datagram.destination(), self.env.config.ecmp.flow_hash().of6(datagram))
    }

    /// The next hop and the source for an ICMPv6 message that answers `asked` (RFC 4443 2.2). It
    /// follows the flow of `asked` back, to that one of several servers which sent it.
    pub(super) fn way_back6(
        &self,
        arrived: InterfaceId,
        asked: Datagram,
    ) -> Option<(Neighbor, Ipv6Addr)> {
        let (to, addressed) = (asked.source(), asked.destination());
        let hop =
            self.route6(arrived, to, self.env.config.ecmp.flow_hash().of_answer6(asked)).ok()?;
        let own = Some(addressed).filter(|it| self.may_send_from(arrived, *it));
        let is_in_scope = |own: &Ipv6Addr| {
            !own.is_unicast_link_local()
                || hop == Neighbor { interface: arrived, address: to.into() }
        };
        Some((hop, own.or_else(|| self.source6(hop.interface, to)).filter(is_in_scope)?))
    }

    /// None while every address that could serve is tentative.
    pub(super) fn source6(&self, by: InterfaceId, to: Ipv6Addr) -> Option<Ipv6Addr> {
        addresses6::source_for(self.env, self.dad, self.env.config.interface(by), to)
    }

    /// What routers speak from (RFC 4861 6.1.2, 8.1), once it has been found to be unique.
    pub(super) fn link_local(&self, on: InterfaceId) -> Option<Ipv6Addr> {
        self.source6(on, ipv6::ALL_NODES).filter(Ipv6Addr::is_unicast_link_local)
    }

    /// Whether the address is the router's on the link of `zone`, and may be sent from.
    pub(super) fn may_send_from(&self, zone: InterfaceId, address: Ipv6Addr) -> bool {
        let owner = self.env.addresses6.owner(zone, address);
        owner.is_some_and(|owner| self.dad.is_usable(owner, address))
    }

    /// Transmits a datagram of the router's own to its destination, which is a group on the link.
    pub(super) fn multicast(&mut self, by: InterfaceId, datagram: &[u8]) {
        self.originate_to(by, group_mac(datagram), datagram);
    }

    /// RFC 7739: the identification must not be predictable.
    pub(super) fn split6(
        &mut self,
        datagram: &[u8],
        mtu: usize,
    ) -> Result<Vec<Vec<u8>>, DropReason> {
        if mtu < ipv6::MIN_MTU {
            return Err(DropReason::FragmentationNeeded);
        }
        Ok(fragment::split6(Datagram::parse(datagram)?, mtu, self.rng.u32(..)))
    }
}

fn group_mac(datagram: &[u8]) -> MacAddr {
    Datagram::parse_quoted(datagram)
        .map_or(MacAddr::BROADCAST, |it| ipv6::multicast_mac(it.destination()))
}
