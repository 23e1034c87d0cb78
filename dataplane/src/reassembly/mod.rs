//! Reassembly (RFC 791 3.2, RFC 1122 3.3.2, RFC 8200 4.5) within a time and a memory limit.
//!
//! Every fragment given to it comes back exactly once: in a whole datagram, or as a discard.

mod datagram;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use datagram::Pieces;
pub use datagram::{Fragment, Whole};

use crate::wire::ipv4::Datagram;
use crate::wire::{ethernet, ipv6};
use crate::{DropReason, InterfaceId, Time};

/// What the indexes spend on a datagram, most of it the first node of its own map.
const DATAGRAM_OVERHEAD: usize = 1024;
/// A source that holds over this fraction of the memory is flooding it.
const FLOOD_SHARE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    source: IpAddr,
    destination: IpAddr,
    /// Of IPv4 only.
    protocol: u8,
    id: u32,
    /// For IPv6 addresses that mean other nodes on another link.
    zone: Option<InterfaceId>,
}

/// When a datagram began, with a serial number to order those of one instant.
type Age = (Time, u64);

struct Partial {
    age: Age,
    pieces: Pieces,
}

#[derive(Default)]
struct Share {
    memory: usize,
    by_age: BTreeMap<Age, Key>,
}

impl Share {
    fn oldest(&self) -> Option<(Age, Key)> {
        self.by_age.first_key_value().map(|(age, key)| (*age, *key))
    }
}

#[derive(Default)]
pub struct Reassembler {
    timeout: Duration,
    memory_limit: usize,
    partials: BTreeMap<Key, Partial>,
    all: Share,
    sources: BTreeMap<IpAddr, Share>,
    sources_by_memory: BTreeSet<(usize, IpAddr)>,
    serial: u64,
    discards: Vec<(Fragment, DropReason)>,
}

impl Reassembler {
    pub fn new(timeout: Duration, memory_limit: usize) -> Reassembler {
        Reassembler { timeout, memory_limit, ..Reassembler::default() }
    }

    /// The new limits hold for what is already here too.
    pub fn set_limits(&mut self, timeout: Duration, memory_limit: usize) {
        (self.timeout, self.memory_limit) = (timeout, memory_limit);
        self.evict();
    }

    /// Copies a fragment, and gives its datagram if that is now complete.
    pub fn insert(
        &mut self,
        now: Time,
        interface: InterfaceId,
        link: ethernet::Header,
        datagram: Datagram<'_>,
    ) -> Option<Whole> {
        let (source, destination) = (datagram.source().into(), datagram.destination().into());
        let (protocol, id) = (datagram.protocol(), datagram.id().into());
        let key = Key { source, destination, protocol, id, zone: None };
        self.add(now, key, Fragment::new(interface, link, datagram))
    }

    /// As [`Reassembler::insert`]. Panics unless `header` is a Fragment header of `datagram`.
    pub fn insert6(
        &mut self,
        now: Time,
        interface: InterfaceId,
        link: ethernet::Header,
        datagram: ipv6::Datagram<'_>,
        header: ipv6::ExtensionHeader<'_>,
    ) -> Option<Whole> {
        let fields = header.fragment().expect("a Fragment header");
        let addresses = [datagram.source(), datagram.destination()];
        let is_scoped = addresses.iter().any(|it| it.is_unicast_link_local() || it.is_multicast());
        let ([source, destination], zone) =
            (addresses.map(IpAddr::V6), is_scoped.then_some(interface));
        let key = Key { source, destination, protocol: 0, id: fields.id, zone };
        self.add(now, key, Fragment::new6(interface, link, datagram, header, fields))
    }

    fn add(&mut self, now: Time, key: Key, fragment: Fragment) -> Option<Whole> {
        if !fragment.is_well_formed() {
            self.discards.push((fragment, DropReason::BadFragment));
            return None;
        }
        if let Some(reason) = self.partials.get(&key).and_then(|p| p.pieces.objection(&fragment)) {
            if reason != DropReason::ReassemblyDuplicate {
                self.abandon(key, reason);
            }
            self.discards.push((fragment, reason));
            return None;
        }
        self.serial += 1;
        let fresh = Partial { age: (now, self.serial), pieces: Pieces::default() };
        let mut partial = self.take(key).unwrap_or(fresh);
        partial.pieces.add(fragment);
        if !partial.pieces.is_complete() {
            self.put(key, partial);
            self.evict();
            return None;
        }
        let whole = partial.pieces.join();
        if whole.is_none() {
            self.discard(partial.pieces, DropReason::BadFragment);
        }
        whole
    }

    pub fn next_deadline(&self) -> Time {
        self.all.oldest().map_or(Time::NEVER, |((began, _), _)| began + self.timeout)
    }

    /// Gives up the oldest datagram if its time has run out, and says whether it had.
    pub fn expire_one(&mut self, now: Time) -> bool {
        let due = self.all.oldest().filter(|_| self.next_deadline() <= now);
        due.map(|(_, key)| self.abandon(key, DropReason::ReassemblyTimeout)).is_some()
    }

    pub fn clear(&mut self, reason: DropReason) {
        while let Some((_, key)) = self.all.oldest() {
            self.abandon(key, reason);
        }
    }

    /// Gives up each datagram that has a fragment from one of `interfaces`.
    pub fn clear_from(&mut self, interfaces: &[InterfaceId], reason: DropReason) {
        let is_hit = |fragment: &Fragment| interfaces.contains(&fragment.interface());
        let hit = self.partials.iter().filter(|(_, it)| it.pieces.fragments().any(is_hit));
        let keys: Vec<Key> = hit.map(|(key, _)| *key).collect();
        keys.into_iter().for_each(|key| self.abandon(key, reason));
    }

    /// The fragments given up since the last call. To be called after every change.
    pub fn take_discards(&mut self) -> Vec<(Fragment, DropReason)> {
        std::mem::take(&mut self.discards)
    }

    pub fn memory(&self) -> usize {
        self.all.memory
    }

    /// A flooding source loses its own datagrams. A flood spread over many sources is met oldest
    /// first, or any real datagram would be the largest and could never complete.
    fn evict(&mut self) {
        while self.all.memory > self.memory_limit {
            let heaviest = self.sources_by_memory.last();
            let flooder = heaviest.filter(|(memory, _)| *memory > self.memory_limit / FLOOD_SHARE);
            let share = flooder.and_then(|(_, source)| self.sources.get(source));
            let Some((_, key)) = share.unwrap_or(&self.all).oldest() else { return };
            self.abandon(key, DropReason::ReassemblyEvicted);
        }
    }

    fn abandon(&mut self, key: Key, reason: DropReason) {
        if let Some(partial) = self.take(key) {
            self.discard(partial.pieces, reason);
        }
    }

    fn discard(&mut self, pieces: Pieces, reason: DropReason) {
        self.discards.extend(pieces.into_fragments().map(|fragment| (fragment, reason)));
    }

    fn take(&mut self, key: Key) -> Option<Partial> {
        let partial = self.partials.remove(&key)?;
        self.account(key.source, |share| {
            share.memory -= DATAGRAM_OVERHEAD + partial.pieces.memory();
            share.by_age.remove(&partial.age);
        });
        Some(partial)
    }

    fn put(&mut self, key: Key, partial: Partial) {
        self.account(key.source, |share| {
            share.memory += DATAGRAM_OVERHEAD + partial.pieces.memory();
            share.by_age.insert(partial.age, key);
        });
        self.partials.insert(key, partial);
    }

    /// Makes one change to the total and to a source's share.
    fn account(&mut self, source: IpAddr, change: impl Fn(&mut Share)) {
        change(&mut self.all);
        let share = self.sources.entry(source).or_default();
        self.sources_by_memory.remove(&(share.memory, source));
        change(share);
        if share.by_age.is_empty() {
            self.sources.remove(&source);
        } else {
            self.sources_by_memory.insert((share.memory, source));
        }
    }
}
