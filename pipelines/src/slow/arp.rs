//! ARP (RFC 826, RFC 1122 2.3.2): answering, learning, asking and giving up.

use std::net::Ipv4Addr;

use catenet_dataplane::wire::arp::{Operation, Packet};
use catenet_dataplane::wire::ethernet;
use catenet_dataplane::wire::icmp::Error;
use catenet_dataplane::wire::ipv4::Datagram;
use catenet_dataplane::{DropReason, InterfaceId, MacAddr};

use super::arrival::Arrival;
use super::neighbors::{Entry, Sender, Waiting};
use super::output::NextHop;
use super::{Context, Fate, TICK_BUDGET};
use crate::config::LinkLayer;

impl Context<'_> {
    pub(super) fn receive_arp(
        &mut self,
        interface: InterfaceId,
        frame: &[u8],
    ) -> Result<Fate, DropReason> {
        if !self.uses_arp(interface) {
            return Err(DropReason::UnsupportedEtherType);
        }
        let packet = Packet::parse(&frame[ethernet::HEADER_LEN..]).ok_or(DropReason::BadArp)?;
        self.check_sender(interface, packet)?;
        let is_for_us = self.stack.addresses.owner(packet.target) == Some(interface);
        if is_for_us && packet.operation == Operation::Request {
            let reply = packet.reply(self.config().interface(interface).mac);
            self.send_arp(interface, packet.sender_mac, reply);
        }
        let hop = NextHop { interface, address: packet.sender };
        let neighbors = &self.stack.neighbors;
        // RFC 826: any packet updates an entry, but only one for us makes a new one.
        let is_welcome = neighbors.gateways.contains_key(&hop)
            || (is_for_us && self.is_on_subnet(hop) && !self.is_table_full());
        if (neighbors.contains(hop) || is_welcome) && neighbors.static_mac(hop).is_none() {
            self.learn(hop, packet.sender_mac);
        }
        Ok(Fate::Local)
    }

    fn check_sender(&self, interface: InterfaceId, packet: Packet) -> Result<(), DropReason> {
        let Packet { sender, sender_mac, .. } = packet;
        let (port, addresses) = (self.config().interface(interface), &self.stack.addresses);
        if addresses.owner(sender) == Some(interface) && sender_mac != port.mac {
            log::warn!("{sender_mac} on {} claims this router's address {sender}", port.name);
        }
        // RFC 5227: a host probes for an address from 0.0.0.0.
        let is_possible = addresses.is_other_host(sender) || sender.is_unspecified();
        // RFC 1812 3.3.2: never believe in a broadcast or multicast link address.
        let is_station = !sender_mac.is_group() && sender_mac != MacAddr::ZERO;
        (is_possible && is_station).then_some(()).ok_or(DropReason::BadArp)
    }

    pub(super) fn uses_arp(&self, interface: InterfaceId) -> bool {
        self.config().interface(interface).link == LinkLayer::Ethernet
    }

    fn is_on_subnet(&self, hop: NextHop) -> bool {
        let mut addresses = self.config().interface(hop.interface).addresses.iter();
        addresses.any(|own| own.subnet.contains(hop.address))
    }

    fn is_table_full(&self) -> bool {
        self.stack.neighbors.len() >= self.config().arp.max_entries
    }

    fn learn(&mut self, hop: NextHop, mac: MacAddr) {
        let old = self.stack.neighbors.take(hop).unwrap_or_default();
        if old.mac != Some(mac) {
            self.stack.upkeep.note_change(hop, Some(mac));
        }
        let (heard, due) = (self.now, self.now + self.config().arp.lifetime.0);
        let entry = Entry { mac: Some(mac), heard, due, wanted: old.wanted, ..Entry::default() };
        self.stack.neighbors.put(hop, entry);
        old.queue.into_packets().for_each(|packet| self.release(hop, packet, Ok(mac)));
    }

    /// Queues a packet for a neighbour that is not resolved, and asks for it.
    pub(super) fn hold(&mut self, hop: NextHop, packet: Waiting) {
        if !self.uses_arp(hop.interface) {
            return self.release(hop, packet, Err(DropReason::NeighborUnresolved));
        }
        if !self.stack.neighbors.contains(hop) && self.make_room_for(hop) {
            self.ask(hop, Entry { wanted: true, ..Entry::default() });
        }
        let limits = &self.config().arp;
        let (most, memory) = (limits.queue, limits.queue_memory.0 as usize);
        let needed = self.stack.neighbors.queue_memory() + packet.memory();
        let Some(mut entry) = self.stack.neighbors.take(hop) else {
            return self.release(hop, packet, Err(DropReason::NeighborQueueFull));
        };
        // Half of the memory is kept for each neighbour's first packet.
        let allowed = if entry.queue.len() == 0 { memory } else { memory / 2 };
        let shed = if needed > allowed {
            Some(packet)
        } else {
            entry.queue.push(packet);
            (entry.queue.len() > most).then(|| entry.queue.shed()).flatten()
        };
        self.stack.neighbors.put(hop, entry);
        if let Some(packet) = shed {
            self.release(hop, packet, Err(DropReason::NeighborQueueFull));
        }
    }

    /// A scan of a subnet cannot keep out a gateway, or the hosts of another interface.
    fn make_room_for(&mut self, hop: NextHop) -> bool {
        let is_gateway = self.stack.neighbors.gateways.contains_key(&hop);
        let pending = self.stack.neighbors.pending(hop.interface);
        if !is_gateway && pending >= self.config().arp.max_pending {
            return false;
        }
        self.shrink_table(self.config().arp.max_entries - 1);
        is_gateway || !self.is_table_full()
    }

    pub(super) fn shrink_table(&mut self, most: usize) {
        while self.stack.neighbors.len() > most
            && let Some(hop) = self.stack.neighbors.most_dispensable()
        {
            self.forget(hop, DropReason::NeighborQueueFull);
        }
    }

    /// Sends a request and files the entry. A known neighbour is asked directly, but the last
    /// time by broadcast in case its address has moved.
    pub(super) fn ask(&mut self, hop: NextHop, mut entry: Entry) {
        let limits = &self.config().arp;
        entry.requests += 1;
        entry.due = self.now + limits.interval.0;
        let to = entry.mac.filter(|_| entry.requests < limits.attempts);
        self.stack.neighbors.put(hop, entry);
        self.stack.stats.arp_requests_sent += 1;
        let sender = self.address_facing(hop);
        self.request(hop.interface, to.unwrap_or(MacAddr::BROADCAST), sender, hop.address);
    }

    pub(super) fn request(
        &mut self,
        by: InterfaceId,
        to: MacAddr,
        own: Ipv4Addr,
        target: Ipv4Addr,
    ) {
        let packet = Packet {
            operation: Operation::Request,
            sender_mac: self.config().interface(by).mac,
            sender: own,
            target_mac: MacAddr::ZERO,
            target,
        };
        self.send_arp(by, to, packet);
    }

    fn send_arp(&mut self, by: InterfaceId, destination: MacAddr, packet: Packet) {
        let (source, ether_type) = (packet.sender_mac, ethernet::TYPE_ARP);
        let link = ethernet::Header { destination, source, ether_type };
        self.originate(by, &link.frame(&packet.to_bytes()));
    }

    pub(super) fn tick_arp(&mut self) {
        for _ in 0..TICK_BUDGET {
            let Some(hop) = self.stack.neighbors.first_due(self.now) else { break };
            let Some(entry) = self.stack.neighbors.take(hop) else { break };
            if entry.requests < self.config().arp.attempts {
                self.ask(hop, entry);
            } else {
                self.stack.stats.arp_failures += 1;
                self.stack.upkeep.note_change(hop, None);
                self.gateway_failed(hop, entry.mac.is_some());
                self.dispose(hop, entry, DropReason::NeighborUnresolved);
            }
        }
        self.announce_due();
        self.resolve_gateways();
    }

    pub(super) fn forget_neighbors(&mut self, reason: DropReason, which: impl Fn(NextHop) -> bool) {
        let hops: Vec<NextHop> = self.stack.neighbors.hops().filter(|hop| which(*hop)).collect();
        hops.into_iter().for_each(|hop| self.forget(hop, reason));
    }

    fn forget(&mut self, hop: NextHop, reason: DropReason) {
        if let Some(entry) = self.stack.neighbors.take(hop) {
            self.dispose(hop, entry, reason);
        }
    }

    fn dispose(&mut self, hop: NextHop, entry: Entry, reason: DropReason) {
        if entry.mac.is_some() {
            self.stack.upkeep.note_change(hop, None);
        }
        // A reload may have made the neighbour static.
        let to = self.stack.neighbors.static_mac(hop).ok_or(reason);
        entry.queue.into_packets().for_each(|packet| self.release(hop, packet, to));
    }

    /// Ends a packet's wait: sends it, or tells its sender why not.
    fn release(&mut self, hop: NextHop, packet: Waiting, to: Result<MacAddr, DropReason>) {
        let Waiting { datagram, sender } = packet;
        let tap = match (sender, to) {
            (Sender::Transit { interface, frame, frames }, _) => {
                let sent = to.and_then(|mac| self.send_datagram(hop.interface, mac, datagram));
                let fate = Arrival::parse(interface, &frame).and_then(|arrival| {
                    self.finish_forwarding(Arrival { frames, ..arrival }, sent)
                });
                return self.settle(interface, &frame, frames, fate);
            }
            (_, Ok(mac)) => return self.originate_datagram(hop.interface, mac, datagram),
            (Sender::Host(tap), Err(DropReason::NeighborUnresolved)) => Some(tap),
            (Sender::Ping, Err(DropReason::NeighborUnresolved)) => None,
            (_, Err(_)) => return,
        };
        if let Ok(own) = Datagram::parse(&datagram) {
            self.report_inward(tap, own, Error::HostUnreachable);
        }
    }
}
