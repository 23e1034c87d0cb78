//! What IPv6 says on a link: neighbour discovery (RFC 4861), duplicate address detection, router
//! advertisements and MLD.

mod advertiser;
mod dad;
mod listeners;
mod neighbors;

use std::collections::BTreeSet;
use std::time::Duration;

use catenet_dataplane::wire::ndp::Message;
use catenet_dataplane::{DropReason, InterfaceId, Time};

use advertiser::Advertiser;
pub(super) use dad::Dad;
use listeners::Listeners;
pub(super) use neighbors::solicit;

use super::arrival::Arrival6;
use super::icmp::IcmpErrors;
use super::output::IpOutput;
use crate::{Config, Interface};

#[derive(Default)]
pub(super) struct Discovery {
    /// The router checks and announces its addresses only on links that have been reported up.
    links_up: BTreeSet<InterfaceId>,
    pub(super) advertiser: Advertiser,
    pub(super) listeners: Listeners,
}

impl Discovery {
    pub(super) fn receive(
        &mut self,
        ip: &mut IpOutput,
        errors: &mut IcmpErrors,
        arrival: Arrival6,
        message: Message,
    ) -> Result<(), DropReason> {
        if arrival.ethernet.source.is_group() {
            return Err(DropReason::BadNd);
        }
        match message {
            Message::NeighborSolicitation(it) => {
                neighbors::hear_solicitation(ip, errors, arrival, it)
            }
            Message::NeighborAdvertisement(it) => {
                neighbors::hear_advertisement(ip, errors, arrival, it)
            }
            Message::RouterSolicitation { source_mac } => {
                let is_served = self.advertiser.hear_solicitation(ip, arrival, source_mac);
                neighbors::note_sender(ip, errors, arrival, source_mac, is_served);
            }
            Message::RouterAdvertisement { source_mac } => {
                neighbors::note_sender(ip, errors, arrival, source_mac, false);
            }
            // RFC 4861 8.2: a router takes no advice on routes.
            Message::Redirect => {}
        }
        Ok(())
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.advertiser.next_deadline().min(self.listeners.next_deadline())
    }

    pub(super) fn tick(&mut self, ip: &mut IpOutput) {
        self.listeners.tick(ip);
        for (interface, address) in dad::tick(ip) {
            if ip.env.config.arp.announce {
                neighbors::announce(ip, interface, address);
            }
            if ip.link_local(interface) == Some(address) {
                // RFC 9777 5.2.14: a querier may have ignored the reports that had no source.
                self.listeners.join_again(ip, interface);
                self.advertiser.update(ip, interface);
            }
        }
        self.advertiser.tick(ip);
    }

    pub(super) fn link_up(&mut self, ip: &mut IpOutput, interface: InterfaceId) {
        if self.links_up.insert(interface) {
            self.follow(ip, ip.env.config.interface(interface), None);
        }
    }

    pub(super) fn link_down(&mut self, ip: &mut IpOutput, interface: InterfaceId) {
        self.links_up.remove(&interface);
        ip.dad.retain(interface, |_| false);
        self.listeners.forget(interface);
        self.advertiser.forget(interface);
    }

    /// [`Discovery::link_down`] has been called for each interface that is gone.
    pub(super) fn reconfigure(&mut self, ip: &mut IpOutput, old: &Config) {
        for on in ip.env.config.interfaces() {
            if self.links_up.contains(&on.id) {
                self.follow(ip, on, old.find_interface(on.id).map(|before| (old, before)));
            }
        }
    }

    /// Does what is needed for the addresses of `on`, given those that it had.
    fn follow(&mut self, ip: &mut IpOutput, on: &Interface, old: Option<(&Config, &Interface)>) {
        if on.is_loopback() {
            return;
        }
        let config = ip.env.config;
        ip.dad.retain(on.id, |address| on.has_address(address));
        self.listeners.set_groups(ip, on);
        for own in on.all_addresses6().map(|own| own.address) {
            match old.filter(|(_, before)| before.has_address(own)) {
                Some((old, before)) if old.mac_for(before, own) == config.mac_for(on, own) => {}
                None if config.needs_dad(on, own) => dad::begin(ip, on.id, own),
                _ if config.arp.announce => neighbors::announce(ip, on.id, own),
                _ => {}
            }
        }
        self.advertiser.update(ip, on.id);
    }

    /// Tells the switches that an interface and its VLANs are now behind another port.
    pub(super) fn announce_move(&mut self, ip: &mut IpOutput, untagged: InterfaceId) {
        for on in ip.env.config.interfaces().iter().filter(|it| it.untagged() == untagged) {
            on.all_addresses6().for_each(|own| neighbors::announce(ip, on.id, own.address));
            self.listeners.join_again(ip, on.id);
        }
    }
}

/// A random time within `most` from now, which keeps a link's nodes from all speaking at once.
fn within(ip: &mut IpOutput, most: Duration) -> Time {
    ip.env.now + most.mul_f64(ip.rng.f64())
}
