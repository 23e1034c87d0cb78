//! Sending datagrams: the route, the neighbour and the fragments. `output6` has what only IPv6 needs.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use catenet_dataplane::fib::{FibReader, Forwarding};
use catenet_dataplane::wire::ipv4::{self, Builder, Datagram};
use catenet_dataplane::wire::{ethernet, experimental, ipv6};
use catenet_dataplane::{DropReason, InterfaceId, MacAddr, Time, fragment, is_martian};

use super::accounting::{Accounting, Fate};
use super::addresses::Addresses;
use super::addresses6::Addresses6;
use super::arp;
use super::env::Env;
use super::frames::{FrameOutput, Output};
use super::nd::{self, Dad};
use super::neighbors::{Neighbor, NeighborCache, Origin, Outgoing, Solicitation};
use crate::Config;
use crate::config::LinkLayer;
use crate::fast::observe::Step;

/// What [`IpOutput`] keeps between calls.
pub(super) struct OutputState {
    pub(super) config: Arc<Config>,
    pub(super) accounting: Accounting,
    pub(super) neighbors: NeighborCache,
    pub(super) dad: Dad,
    addresses: Addresses,
    addresses6: Addresses6,
    rng: fastrand::Rng,
    fib: FibReader,
    last_id: u16,
    undelivered: VecDeque<(Outgoing, DropReason)>,
}

impl OutputState {
    pub(super) fn new(
        config: Arc<Config>,
        fib: FibReader,
        accounting: Accounting,
        now: Time,
    ) -> OutputState {
        // A replay is repeatable, and two routers that start together still differ.
        let macs = config.interfaces().iter().flat_map(|on| on.mac.0);
        let seed = macs.fold(now.as_nanos(), |seed, byte| seed.rotate_left(7) ^ u64::from(byte));
        OutputState {
            rng: fastrand::Rng::with_seed(seed),
            dad: Dad::default(),
            addresses6: Addresses6::new(&config),
            addresses: Addresses::new(&config),
            neighbors: NeighborCache::new(arp::cache_settings(&config)),
            last_id: 0,
            undelivered: VecDeque::new(),
            config,
            accounting,
            fib,
        }
    }

    /// Gives the old one.
    pub(super) fn replace_config(&mut self, config: Arc<Config>) -> Arc<Config> {
        self.addresses = Addresses::new(&config);
        self.addresses6 = Addresses6::new(&config);
        self.neighbors.configure(arp::cache_settings(&config));
        std::mem::replace(&mut self.config, config)
    }

    pub(super) fn at<'a>(&'a mut self, now: Time, out: &'a mut dyn Output) -> IpOutput<'a> {
        IpOutput {
            env: Env {
                now,
                config: &self.config,
                addresses: &self.addresses,
                addresses6: &self.addresses6,
            },
            frames: FrameOutput { out, accounting: &mut self.accounting },
            neighbors: &mut self.neighbors,
            dad: &mut self.dad,
            rng: &mut self.rng,
            fib: &self.fib,
            last_id: &mut self.last_id,
            undelivered: &mut self.undelivered,
        }
    }
}

/// The way out for one call. It calls nothing above itself: a packet that cannot leave is set
/// aside, to be counted and reported by whoever takes [`IpOutput::next_undelivered`].
pub(super) struct IpOutput<'a> {
    pub(super) env: Env<'a>,
    pub(super) frames: FrameOutput<'a>,
    pub(super) neighbors: &'a mut NeighborCache,
    pub(super) dad: &'a mut Dad,
    pub(super) rng: &'a mut fastrand::Rng,
    fib: &'a FibReader,
    /// The identification of the last datagram that the router built.
    last_id: &'a mut u16,
    undelivered: &'a mut VecDeque<(Outgoing, DropReason)>,
}

impl IpOutput<'_> {
    /// The way for a datagram that the router is about to build.
    pub(super) fn route(
        &self,
        source: Ipv4Addr,
        destination: Ipv4Addr,
        protocol: u8,
    ) -> Result<Neighbor, DropReason> {
        self.route_flow(
            destination,
            self.env.config.ecmp.flow_hash().of_fields(source, destination, protocol, 0),
        )
    }

    /// Among equal paths it is the one that a worker would choose.
    pub(super) fn route_datagram(
        &self,
        datagram: Datagram,
        destination: Ipv4Addr,
    ) -> Result<Neighbor, DropReason> {
        self.route_flow(destination, self.env.config.ecmp.flow_hash().of(datagram))
    }

    fn route_flow(&self, destination: Ipv4Addr, flow: u32) -> Result<Neighbor, DropReason> {
        let addresses = self.env.addresses;
        if is_martian(destination) || addresses.is_own(destination) {
            return Err(DropReason::MartianDestination);
        }
        if addresses.role(destination).is_some() {
            return Err(DropReason::DirectedBroadcast);
        }
        self.look_up(destination.into(), flow)
    }

    pub(super) fn look_up(&self, destination: IpAddr, flow: u32) -> Result<Neighbor, DropReason> {
        // A reload changes the FIB a moment before it changes the addresses and interfaces here.
        let (interface, address) = match self.fib.route(destination, flow) {
            Forwarding::Neighbor { interface, address, .. } => (interface, address),
            Forwarding::Connected(interface) => (interface, destination),
            Forwarding::Blackhole => return Err(DropReason::Blackhole),
            Forwarding::Unreachable => return Err(DropReason::Unreachable),
            Forwarding::NoRoute | Forwarding::Local => return Err(DropReason::NoRoute),
        };
        if self.env.config.find_interface(interface).ok_or(DropReason::NoRoute)?.is_loopback() {
            return Err(DropReason::Unreachable);
        }
        Ok(Neighbor { interface, address })
    }

    pub(super) fn mac_of(&self, neighbor: Neighbor) -> Option<MacAddr> {
        self.neighbors.mac(neighbor).or_else(|| {
            // RFC 895: the MAC address is the IP address's low byte, and zero would be everyone.
            let on = self.env.config.interface(neighbor.interface);
            let IpAddr::V4(address) = neighbor.address else { return None };
            let low_byte = address.octets()[3];
            (on.link == LinkLayer::ExperimentalEthernet && low_byte != 0)
                .then(|| experimental::host_mac(low_byte))
        })
    }

    /// Builds a datagram with the next identification.
    pub(super) fn build(&mut self, header: Builder, payload: &[u8]) -> Result<Vec<u8>, DropReason> {
        let header_len = ipv4::MIN_HEADER_LEN + header.options.len().next_multiple_of(4);
        if header_len + payload.len() > ipv4::MAX_LEN {
            return Err(DropReason::BadTotalLength);
        }
        *self.last_id = self.last_id.wrapping_add(1);
        Ok(Builder { id: *self.last_id, ..header }.build(payload))
    }

    /// Routes, builds and sends a datagram of the router's own.
    pub(super) fn originate(&mut self, header: Builder, payload: &[u8]) -> Result<(), DropReason> {
        let hop = self.route(header.source, header.destination, header.protocol)?;
        let datagram = self.build(header, payload)?;
        self.send(hop, Outgoing { datagram, origin: Origin::Router });
        Ok(())
    }

    /// Sends a packet now, or when the neighbour has answered.
    pub(super) fn send(&mut self, to: Neighbor, packet: Outgoing) {
        if let Some(mac) = self.mac_of(to) {
            return self.release(to.interface, packet, Ok(mac));
        }
        if !arp::runs_on(self.env.config.interface(to.interface)) {
            return self.release(to.interface, packet, Err(DropReason::NeighborUnresolved));
        }
        let (question, displaced) =
            self.neighbors.resolve_for(self.env.now, to, source_of(&packet.datagram));
        if let Some(question) = question {
            self.solicit(question);
        }
        self.undelivered
            .extend(displaced.into_packets().map(|it| (it, DropReason::NeighborQueueFull)));
        if let Some(shed) = self.neighbors.hold(to, packet) {
            self.release(to.interface, shed, Err(DropReason::NeighborQueueFull));
        }
    }

    /// Asks for a neighbour, in the protocol of its family.
    pub(super) fn solicit(&mut self, question: Solicitation) {
        match question.neighbor.address {
            IpAddr::V4(target) => arp::solicit(self.env, &mut self.frames, target, question),
            IpAddr::V6(target) => nd::solicit(self, target, question),
        }
    }

    /// Ends a packet's wait: sends it, or sets it aside as undelivered.
    pub(super) fn release(
        &mut self,
        by: InterfaceId,
        packet: Outgoing,
        to: Result<MacAddr, DropReason>,
    ) {
        let sent = to.and_then(|mac| match &packet.origin {
            Origin::Transit { interface, frame, frames } => {
                self.forward_to(by, mac, &packet.datagram, *frames)?;
                self.frames.accounting.settle(*interface, frame, *frames, Ok(Fate::Forwarded));
                Ok(())
            }
            _ => {
                self.originate_to(by, mac, &packet.datagram);
                Ok(())
            }
        });
        self.undelivered.extend(sent.err().map(|reason| (packet, reason)));
    }

    pub(super) fn next_undelivered(&mut self) -> Option<(Outgoing, DropReason)> {
        self.undelivered.pop_front()
    }

    /// Transmits a datagram of the router's own or the kernel's.
    pub(super) fn originate_to(&mut self, by: InterfaceId, to: MacAddr, datagram: &[u8]) {
        let sent = self.transmit(by, to, datagram, None).is_ok();
        self.frames.accounting.counters.generated.add(sent.into());
    }

    /// Transmits a datagram that came in `frames` frames.
    pub(super) fn forward_to(
        &mut self,
        by: InterfaceId,
        to: MacAddr,
        datagram: &[u8],
        frames: u64,
    ) -> Result<(), DropReason> {
        if self.transmit(by, to, datagram, Some(frames))? > 1 {
            self.frames.accounting.counters.fragmented.add(frames);
        }
        Ok(())
    }

    /// Says in how many pieces it left. Don't Fragment is the caller's to check: here it is set
    /// only on what was reassembled from pieces that did fit.
    fn transmit(
        &mut self,
        by: InterfaceId,
        to: MacAddr,
        datagram: &[u8],
        received: Option<u64>,
    ) -> Result<usize, DropReason> {
        let interface = self.env.config.interface(by);
        let (source, mtu) = (interface.mac, usize::from(interface.mtu));
        let ether_type = if is_ipv6(datagram) { ethernet::TYPE_IPV6 } else { ethernet::TYPE_IPV4 };
        let header = ethernet::Header { destination: to, source, ether_type };
        if datagram.len() <= mtu {
            return self.frames.transmit(by, &header.frame(datagram), received).map(|()| 1);
        }
        let pieces = match (is_ipv6(datagram), received) {
            (false, _) => split(datagram, mtu)?,
            (true, None) => self.split6(datagram, mtu)?,
            // RFC 8200 4.5: only its source may. A reload has lowered the MTU while it waited.
            (true, Some(_)) => return Err(DropReason::FragmentationNeeded),
        };
        self.frames.accounting.observe(Step::Fragmented(pieces.len()), &header.frame(&pieces[0]));
        for (index, piece) in pieces.iter().enumerate() {
            // As in a worker, the last fragment's fate is the datagram's.
            let received = received.map(|count| if index + 1 == pieces.len() { count } else { 0 });
            self.frames.transmit(by, &header.frame(piece), received)?;
        }
        Ok(pieces.len())
    }
}

fn split(datagram: &[u8], mtu: usize) -> Result<Vec<Vec<u8>>, DropReason> {
    let mut datagram = datagram.to_vec();
    datagram[ipv4::FRAGMENT_AT] &= !(ipv4::DONT_FRAGMENT >> 8) as u8;
    ipv4::fill_checksum(&mut datagram);
    fragment::split(Datagram::parse(&datagram)?, mtu)
}

/// Of a datagram that has been checked or built.
pub(super) fn is_ipv6(datagram: &[u8]) -> bool {
    ipv6::Datagram::parse_quoted(datagram).is_some()
}

pub(super) fn is_ipv6_frame(frame: &[u8]) -> bool {
    ethernet::Header::parse(frame)
        .is_some_and(|(header, _)| header.ether_type == ethernet::TYPE_IPV6)
}

fn source_of(datagram: &[u8]) -> IpAddr {
    match ipv6::Datagram::parse_quoted(datagram) {
        Some(datagram) => datagram.source().into(),
        None => Datagram::parse(datagram).map_or(Ipv4Addr::UNSPECIFIED, |it| it.source()).into(),
    }
}
