//! The ARP table, and the packets that wait on it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use catenet_dataplane::{InterfaceId, MacAddr, Time};
use serde::{Deserialize, Serialize};

use super::output::NextHop;
use crate::Config;

/// A datagram that is ready but for its link header.
pub(super) struct Waiting {
    pub(super) datagram: Vec<u8>,
    pub(super) sender: Sender,
}

/// Who is told if a waiting datagram cannot leave.
pub(super) enum Sender {
    /// With the frame as received, to be quoted, and the number of frames that it stands for.
    Transit {
        interface: InterfaceId,
        frame: Vec<u8>,
        frames: u64,
    },
    /// Linux, through this interface's host tap.
    Host(InterfaceId),
    Ping,
    Router,
}

impl Waiting {
    pub(super) fn memory(&self) -> usize {
        let received = match &self.sender {
            Sender::Transit { frame, .. } => frame.len(),
            _ => 0,
        };
        size_of::<Waiting>() + self.datagram.len() + received
    }
}

#[derive(Default)]
pub(super) struct Entry {
    pub(super) mac: Option<MacAddr>,
    /// When the neighbour was last heard.
    pub(super) heard: Time,
    /// Requests sent since then.
    pub(super) requests: usize,
    pub(super) due: Time,
    /// The router asked for it; it did not only overhear a request.
    pub(super) wanted: bool,
    pub(super) queue: Queue,
}

#[derive(Default)]
pub(super) struct Queue {
    packets: VecDeque<Waiting>,
    memory: usize,
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.packets.len()
    }

    pub(super) fn push(&mut self, packet: Waiting) {
        self.memory += packet.memory();
        self.packets.push_back(packet);
    }

    /// Makes room, keeping both the first packet and the latest (RFC 1122 2.3.2.2) if it can.
    pub(super) fn shed(&mut self) -> Option<Waiting> {
        let packet = self.packets.remove(usize::from(self.packets.len() > 2))?;
        self.memory -= packet.memory();
        Some(packet)
    }

    pub(super) fn into_packets(self) -> impl Iterator<Item = Waiting> {
        self.packets.into_iter()
    }
}

/// Entries are taken out to be changed and put back, which keeps the indexes true.
#[derive(Default)]
pub(super) struct Neighbors {
    statics: BTreeMap<NextHop, MacAddr>,
    entries: BTreeMap<NextHop, Entry>,
    by_deadline: BTreeSet<(Time, NextHop)>,
    /// The resolved entries, the most dispensable first.
    by_worth: BTreeSet<(bool, Time, NextHop)>,
    /// How many entries of each interface are not resolved.
    pending: BTreeMap<InterfaceId, usize>,
    queue_memory: usize,
    /// The next hops of routes, each with the time before which it is not asked for unprovoked.
    pub(super) gateways: BTreeMap<NextHop, Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NeighborStatus {
    pub address: Ipv4Addr,
    pub mac: Option<MacAddr>,
    pub port: String,
    /// `static`, `reachable`, `probing`, `incomplete` or `failed`.
    pub state: String,
    /// Since it was last heard.
    pub age_seconds: Option<u64>,
    pub queued: usize,
}

impl Neighbors {
    pub(super) fn new(config: &Config) -> Neighbors {
        let mut neighbors = Neighbors::default();
        neighbors.set_statics(config);
        neighbors
    }

    pub(super) fn set_statics(&mut self, config: &Config) {
        let attached = config.neighbors.iter().filter_map(|neighbor| {
            let interface = config.attached(neighbor.address)?.id;
            Some((NextHop { interface, address: neighbor.address }, neighbor.mac))
        });
        self.statics = attached.collect();
    }

    pub(super) fn static_mac(&self, hop: NextHop) -> Option<MacAddr> {
        self.statics.get(&hop).copied()
    }

    pub(super) fn mac(&self, hop: NextHop) -> Option<MacAddr> {
        self.static_mac(hop).or_else(|| self.entries.get(&hop)?.mac)
    }

    pub(super) fn contains(&self, hop: NextHop) -> bool {
        self.entries.contains_key(&hop)
    }

    pub(super) fn hops(&self) -> impl Iterator<Item = NextHop> {
        self.entries.keys().copied()
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn pending(&self, interface: InterfaceId) -> usize {
        self.pending.get(&interface).copied().unwrap_or(0)
    }

    pub(super) fn queue_memory(&self) -> usize {
        self.queue_memory
    }

    pub(super) fn take(&mut self, hop: NextHop) -> Option<Entry> {
        let entry = self.entries.remove(&hop)?;
        self.by_deadline.remove(&(entry.due, hop));
        if entry.mac.is_some() {
            self.by_worth.remove(&(entry.wanted, entry.heard, hop));
        } else {
            *self.pending.entry(hop.interface).or_default() -= 1;
        }
        self.queue_memory -= entry.queue.memory;
        Some(entry)
    }

    pub(super) fn put(&mut self, hop: NextHop, entry: Entry) {
        self.by_deadline.insert((entry.due, hop));
        if entry.mac.is_some() {
            self.by_worth.insert((entry.wanted, entry.heard, hop));
        } else {
            *self.pending.entry(hop.interface).or_default() += 1;
        }
        self.queue_memory += entry.queue.memory;
        self.entries.insert(hop, entry);
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.by_deadline.first().map_or(Time::NEVER, |(due, _)| *due)
    }

    pub(super) fn first_due(&self, now: Time) -> Option<NextHop> {
        self.by_deadline.first().filter(|(due, _)| *due <= now).map(|(_, hop)| *hop)
    }

    /// The entry to give up when the table is full. It is never a gateway.
    pub(super) fn most_dispensable(&self) -> Option<NextHop> {
        self.by_worth.iter().map(|(_, _, hop)| *hop).find(|hop| !self.gateways.contains_key(hop))
    }

    pub(super) fn status(&self, config: &Config, now: Time) -> Vec<NeighborStatus> {
        let asked = self.gateways.iter().filter(|(_, retry)| **retry > Time::ZERO);
        let known = self.statics.keys().chain(self.entries.keys());
        let hops: BTreeSet<&NextHop> = known.chain(asked.map(|(hop, _)| hop)).collect();
        let describe = |hop: &NextHop| {
            let entry = self.entries.get(hop);
            let resolved = entry.filter(|entry| entry.mac.is_some());
            let state = match (entry, resolved) {
                _ if self.statics.contains_key(hop) => "static",
                (_, Some(Entry { requests: 0, .. })) => "reachable",
                (_, Some(_)) => "probing",
                (Some(_), None) => "incomplete",
                (None, None) => "failed",
            };
            NeighborStatus {
                address: hop.address,
                mac: self.mac(*hop),
                port: config.interface(hop.interface).name.clone(),
                state: state.to_owned(),
                age_seconds: resolved.map(|entry| (now - entry.heard).as_secs()),
                queued: entry.map_or(0, |entry| entry.queue.len()),
            }
        };
        hops.into_iter().map(describe).collect()
    }
}
