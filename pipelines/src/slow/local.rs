//! Delivery of a whole datagram that is addressed to the router.

use std::net::Ipv4Addr;

use catenet_dataplane::DropReason;
use catenet_dataplane::wire::icmp::{self, Error, Message};
use catenet_dataplane::wire::options::Options;
use catenet_dataplane::wire::{ipv4, udp};

use super::accounting::Fate;
use super::arrival::{Arrival, Audience};
use super::egp::Egp;
use super::host_tap;
use super::icmp::{IcmpErrors, Pings, answer_query};
use super::output::IpOutput;

const ALL_SYSTEMS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);

/// The protocols that end in the router. The rest is the kernel's, where there is a host tap.
pub(super) struct LocalDelivery {
    pub(super) pings: Pings,
    pub(super) egp: Egp,
}

impl LocalDelivery {
    pub(super) fn deliver(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        arrival: Arrival,
        audience: Audience,
        options: Options,
    ) -> Result<Fate, DropReason> {
        let datagram = arrival.datagram;
        let destination = datagram.destination();
        // Other groups are joined, if at all, by programs in the kernel.
        let is_member =
            !destination.is_multicast() || matches!(destination, ALL_SYSTEMS | ALL_ROUTERS);
        match (datagram.protocol(), host_tap::tap_for(ip.env, arrival)) {
            (ipv4::ICMP, _) if is_member => self.receive_icmp(ip, arrival, audience, options),
            (ipv4::ICMP, _) => Err(DropReason::Multicast),
            (ipv4::EGP, _) if self.egp.is_enabled() && audience == Audience::Router => {
                self.egp.receive(ip, arrival.interface, datagram).map(|()| Fate::Local)
            }
            (_, Some(tap)) => host_tap::deliver(ip, tap, arrival.ethernet, datagram.bytes()),
            _ if destination.is_multicast() => Err(DropReason::Multicast),
            // RFC 1122 4.1.3.4: a damaged datagram gets no answer.
            (ipv4::UDP, None) if !udp::is_intact(datagram, arrival.addressee) => {
                Err(DropReason::BadUdp)
            }
            (ipv4::UDP, None) => {
                errors.report(ip, arrival, Error::PortUnreachable);
                Err(DropReason::PortUnreachable)
            }
            (_, None) => {
                errors.report(ip, arrival, Error::ProtocolUnreachable);
                Err(DropReason::ProtocolUnreachable)
            }
        }
    }

    fn receive_icmp(
        &mut self,
        ip: &mut IpOutput,
        arrival: Arrival,
        audience: Audience,
        options: Options,
    ) -> Result<Fate, DropReason> {
        let datagram = arrival.datagram;
        let message = Message::parse(datagram.payload()).ok_or(DropReason::BadIcmp)?;
        match message.kind {
            icmp::ECHO | icmp::TIMESTAMP | icmp::INFORMATION | icmp::ADDRESS_MASK => {
                answer_query(ip, arrival, audience, options, message)?;
            }
            // RFC 1812 5.2.7.2: a router takes no advice on routes, and nor does its host tap.
            icmp::REDIRECT => {}
            _ if self.pings.claim(ip.env.now, datagram, message) => {}
            _ => {
                if let Some(tap) = host_tap::tap_for(ip.env, arrival) {
                    return host_tap::deliver(ip, tap, arrival.ethernet, datagram.bytes());
                }
            }
        }
        Ok(Fate::Local)
    }
}
