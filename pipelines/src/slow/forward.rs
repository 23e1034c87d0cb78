//! Forwarding what a worker could not: packets with options, errors or no known neighbour.

use std::net::Ipv4Addr;

use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4::{self, Datagram};
use catenet_dataplane::wire::options::Options;
use catenet_dataplane::{DropReason, InterfaceId};

use super::arrival::Arrival;
use super::neighbors::{Sender, Waiting};
use super::output::NextHop;
use super::{Context, Fate};
use crate::fast::observe::Step;

impl Context<'_> {
    /// `onward` is the source route's next address, if that replaces the destination.
    pub(super) fn forward(
        &mut self,
        arrival: Arrival,
        options: Options,
        onward: Option<Ipv4Addr>,
    ) -> Result<Fate, DropReason> {
        let hop = self.admit(arrival, &options, onward).map_err(|(reason, error)| {
            error.into_iter().for_each(|error| self.report(arrival, error));
            reason
        })?;
        self.observe(Step::Routed(hop.interface), arrival.frame);
        if !options.is_source_routed() {
            self.redirect(arrival, hop);
        }
        let mut datagram = self.rewrite(arrival.datagram, options, onward, hop);
        self.stack.egress_features.run_one(hop.interface, &mut datagram)?;
        let Arrival { interface, frame, frames, .. } = arrival;
        let Some(mac) = self.link_address(hop) else {
            let sender = Sender::Transit { interface, frame: frame.to_vec(), frames };
            self.hold(hop, Waiting { datagram, sender });
            return Ok(Fate::Held);
        };
        let sent = self.send_datagram(hop.interface, mac, datagram);
        self.finish_forwarding(arrival, sent)
    }

    /// `sent` is the number of frames that the datagram left in, or why it did not.
    pub(super) fn finish_forwarding(
        &mut self,
        arrival: Arrival,
        sent: Result<usize, DropReason>,
    ) -> Result<Fate, DropReason> {
        match sent {
            Ok(2..) => self.stack.counters.fragmented.add(arrival.frames),
            Err(DropReason::NeighborUnresolved) => self.report(arrival, Error::HostUnreachable),
            Err(DropReason::NeighborQueueFull | DropReason::TxFull) => {
                self.report(arrival, Error::SourceQuench);
            }
            _ => {}
        }
        sent.map(|_| Fate::Forwarded)
    }

    /// The next hop, or why there is none and what the sender is told.
    fn admit(
        &self,
        arrival: Arrival,
        options: &Options,
        onward: Option<Ipv4Addr>,
    ) -> Result<NextHop, (DropReason, Option<Error>)> {
        const ROUTE_FAILED: (DropReason, Option<Error>) =
            (DropReason::SourceRouteFailed, Some(Error::SourceRouteFailed));
        let datagram = arrival.datagram;
        let destination = onward.unwrap_or(datagram.destination());
        let found = self.route(datagram.source(), destination, datagram.protocol());
        let hop = found.map_err(|reason| match reason {
            DropReason::NoRoute | DropReason::Unreachable if onward.is_some() => ROUTE_FAILED,
            _ => (reason, unreachable_for(reason)),
        })?;
        let mtu = self.config().interface(hop.interface).mtu;
        if datagram.ttl() <= 1 {
            Err((DropReason::TtlExpired, Some(Error::TtlExceeded)))
        } else if options.is_strictly_routed() && hop.address != destination {
            Err(ROUTE_FAILED)
        } else if datagram.dont_fragment() && arrival.largest > mtu.into() {
            Err((DropReason::FragmentationNeeded, Some(Error::FragmentationNeeded { mtu })))
        } else {
            Ok(hop)
        }
    }

    fn rewrite(
        &self,
        datagram: Datagram,
        mut options: Options,
        onward: Option<Ipv4Addr>,
        hop: NextHop,
    ) -> Vec<u8> {
        let mut bytes = datagram.bytes().to_vec();
        // RFC 1812 4.2.2.2: options record the address of the interface that it leaves by.
        let own = self.address_facing(hop);
        options.count_overflow();
        self.record(&mut options, own);
        if let Some(onward) = onward {
            options.advance_route(own);
            bytes[ipv4::DESTINATION_AT..][..4].copy_from_slice(&onward.octets());
        }
        bytes[ipv4::MIN_HEADER_LEN..datagram.header_len()].copy_from_slice(options.bytes());
        bytes[ipv4::TTL_AT] -= 1;
        ipv4::fill_checksum(&mut bytes);
        bytes
    }

    pub(super) fn record(&self, options: &mut Options, own: Ipv4Addr) {
        options.record(own, self.timestamp(), |named| self.stack.addresses.is_own(named));
    }

    /// Takes the copy of a packet that a worker sent back out of the interface that it came by.
    pub(super) fn redirect_forwarded(&mut self, interface: InterfaceId, frame: &[u8]) {
        let Ok(arrival @ Arrival { datagram, .. }) = Arrival::parse(interface, frame) else {
            return;
        };
        if let Ok(hop) = self.route(datagram.source(), datagram.destination(), datagram.protocol())
        {
            self.redirect(arrival, hop);
        }
    }

    /// RFC 1812 5.2.7.2: only to a sender that shares a subnet with the next hop.
    fn redirect(&mut self, arrival: Arrival, hop: NextHop) {
        let source = arrival.datagram.source();
        let mut subnets = self.config().interface(hop.interface).addresses.iter();
        if hop.interface == arrival.interface
            && hop.address != source
            && subnets.any(|own| own.subnet.contains(source) && own.subnet.contains(hop.address))
        {
            self.report(arrival, Error::Redirect { gateway: hop.address });
        }
    }
}

/// What the sender is told when a route lookup ends in `reason`.
pub(super) fn unreachable_for(reason: DropReason) -> Option<Error> {
    match reason {
        DropReason::NoRoute => Some(Error::NetUnreachable),
        DropReason::Unreachable => Some(Error::HostUnreachable),
        _ => None,
    }
}
