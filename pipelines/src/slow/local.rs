//! Delivery of a whole datagram that is addressed to the router.

use std::net::Ipv4Addr;

use catenet_dataplane::DropReason;
use catenet_dataplane::wire::icmp::{self, Error, Message};
use catenet_dataplane::wire::options::Options;
use catenet_dataplane::wire::{ipv4, udp};

use super::arrival::Arrival;
use super::input::Audience;
use super::{Context, Fate, egp};

const ALL_HOSTS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);

impl Context<'_> {
    pub(super) fn deliver(
        &mut self,
        arrival: Arrival,
        audience: Audience,
        options: Options,
        egp: &mut egp::Adapter,
    ) -> Result<Fate, DropReason> {
        let datagram = arrival.datagram;
        let destination = datagram.destination();
        // Other groups are joined, if at all, by programs in Linux.
        let is_member =
            !destination.is_multicast() || matches!(destination, ALL_HOSTS | ALL_ROUTERS);
        match (datagram.protocol(), self.tap_for(arrival)) {
            (ipv4::ICMP, _) if is_member => self.receive_icmp(arrival, audience, options),
            (ipv4::ICMP, _) => Err(DropReason::Multicast),
            (ipv4::EGP, _) if egp.is_enabled() && audience == Audience::Router => {
                egp.receive(self, arrival.interface, datagram).map(|()| Fate::Local)
            }
            (_, Some(tap)) => self.give_to_host(tap, arrival.link, datagram.bytes()),
            _ if destination.is_multicast() => Err(DropReason::Multicast),
            // RFC 1122 4.1.3.4: a damaged datagram gets no answer.
            (ipv4::UDP, None) if !udp::is_intact(datagram, arrival.addressee) => {
                Err(DropReason::BadUdp)
            }
            (ipv4::UDP, None) => {
                self.report(arrival, Error::PortUnreachable);
                Err(DropReason::PortUnreachable)
            }
            (_, None) => {
                self.report(arrival, Error::ProtocolUnreachable);
                Err(DropReason::ProtocolUnreachable)
            }
        }
    }

    fn receive_icmp(
        &mut self,
        arrival: Arrival,
        audience: Audience,
        options: Options,
    ) -> Result<Fate, DropReason> {
        let datagram = arrival.datagram;
        let message = Message::parse(datagram.payload()).ok_or(DropReason::BadIcmp)?;
        match message.kind {
            icmp::ECHO | icmp::TIMESTAMP | icmp::INFORMATION | icmp::ADDRESS_MASK => {
                self.answer_query(arrival, audience, options, message)?;
            }
            // RFC 1812 5.2.7.2: a router takes no advice on routes, and nor does its host tap.
            icmp::REDIRECT => {}
            _ if self.stack.pings.claim(self.now, datagram, message) => {}
            _ => {
                if let Some(tap) = self.tap_for(arrival) {
                    return self.give_to_host(tap, arrival.link, datagram.bytes());
                }
            }
        }
        Ok(Fate::Local)
    }
}
