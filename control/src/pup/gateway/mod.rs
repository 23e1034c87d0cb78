//! A Pup gateway: forwarding, gateway information, Echo and Error Pups.

mod receive;
mod status;
mod table;
#[cfg(test)]
mod tests;

use std::time::Duration;

use catenet_dataplane::{InterfaceId, Time};

pub use self::receive::{Arrival, Fate};
use self::status::Counters;
pub use self::status::Status;
use self::table::RoutingTable;
pub use self::table::{Attachment, StaticRoute};
use super::information::{self, Entry, UNREACHABLE};
use super::{MiscServices, Port, Pup};

const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(30);
/// Changes that come faster than this share one announcement.
const ANNOUNCE_GAP: Duration = Duration::from_secs(1);

/// An encoded Pup for a host on an interface. Host 0 is broadcast.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub interface: InterfaceId,
    pub host: u8,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub struct Gateway {
    table: RoutingTable,
    services: MiscServices,
    next_announcement: Time,
    /// No announcement is made before this.
    quiet_until: Time,
    /// Whether the next announcement also asks the neighbours for their routes.
    ask: bool,
    /// When the Error Pups sent so far will have been paid for, at their limited rate.
    errors_paid: Time,
    counters: Counters,
}

impl Gateway {
    /// Sets or replaces the configuration, keeping the learned routes that still make sense.
    pub fn configure(&mut self, now: Time, attachments: Vec<Attachment>, routes: Vec<StaticRoute>) {
        self.ask |= attachments != self.table.attachments;
        self.table.configure(attachments, routes);
        self.refresh(now);
    }

    pub fn set_services(&mut self, services: MiscServices) {
        self.services = services;
    }

    pub fn link_changed(&mut self, now: Time, interface: InterfaceId, up: bool) {
        self.table.set_link(interface, up);
        self.ask |= self.refresh(now);
    }

    pub fn next_deadline(&self) -> Time {
        if self.table.attachments.is_empty() {
            return Time::NEVER;
        }
        self.next_announcement.min(self.table.next_expiry())
    }

    pub fn tick(&mut self, now: Time, out: &mut Vec<Transmit>) {
        if now < self.next_deadline() {
            return;
        }
        self.refresh(now);
        if now < self.next_announcement {
            return;
        }
        self.announce(&self.table.entries(), out);
        if std::mem::take(&mut self.ask) {
            let ask = |on: &Attachment| broadcast(on, &information::request(on.network, on.host));
            out.extend(self.table.live().map(ask));
        }
        (self.quiet_until, self.next_announcement) = (now + ANNOUNCE_GAP, now + ANNOUNCE_INTERVAL);
    }

    /// Withdraws every route, so that hosts turn to another gateway at once.
    pub fn shutdown(&mut self, out: &mut Vec<Transmit>) {
        let mut entries = self.table.entries();
        entries.iter_mut().for_each(|entry| entry.hops = UNREACHABLE);
        self.announce(&entries, out);
    }

    fn refresh(&mut self, now: Time) -> bool {
        let changed = self.table.refresh(now);
        if changed {
            self.next_announcement = self.next_announcement.min(self.quiet_until).max(now);
        }
        changed
    }

    fn announce(&mut self, entries: &[Entry], out: &mut Vec<Transmit>) {
        for on in self.table.live() {
            let source = Port { network: on.network, host: on.host, socket: information::SOCKET };
            for pup in information::responses(0, source, Port { host: 0, ..source }, entries) {
                self.counters.information_sent += 1;
                out.push(broadcast(on, &pup));
            }
        }
    }
}

fn broadcast(on: &Attachment, pup: &Pup) -> Transmit {
    Transmit { interface: on.interface, host: 0, bytes: pup.encode() }
}
