//! A speaker on a virtual clock, with scripted neighbours at 192.0.2.N.

pub(crate) mod dual_stack;

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use catenet_dataplane::{IpPrefix, Time};

use super::wire::{self, Announcement, Dialect, Kind, Notification, Open, Update};
use super::*;

pub(crate) const OWN_AS: u32 = 64500;
pub(crate) const OWN: u8 = 100;
pub(crate) const BOTH: Families = Families { ipv4: true, ipv6: true };
/// Reads whatever we send.
pub(crate) const ANY_DIALECT: Dialect =
    Dialect { four_byte_as: true, external: false, families: BOTH, takes_extended_next_hop: true };

pub(crate) fn host(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, number)
}

pub(crate) fn prefix(text: &str) -> IpPrefix {
    text.parse().unwrap()
}

/// The `number`th /24 of 10.0.0.0/8.
pub(crate) fn nth(number: u32) -> IpPrefix {
    IpPrefix::covering(Ipv4Addr::from_bits((10 << 24) + (number << 8)), 24)
}

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

pub(crate) fn message(kind: Kind, body: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    wire::put_message(&mut bytes, kind, &[body]);
    bytes
}

/// The OPEN of a neighbour with IPv4 alone.
pub(crate) fn open(asn: u32, hold_time: u16, router_id: Ipv4Addr) -> Vec<u8> {
    Open::encode(asn, router_id, &Transport { hold_time, ..neighbor(1, asn).transport })
}

/// UPDATEs of IPv4 routes, whose next hop is among `attributes`.
pub(crate) fn announce(attributes: &[u8], prefixes: &[IpPrefix], each: impl FnMut(&[u8])) {
    Announcement::new(attributes.to_vec(), host(0).into()).write(prefixes, each);
}

/// ORIGIN, AS_PATH and NEXT_HOP, then `more` in hexadecimal.
pub(crate) fn attributes(next_hop: u8, path: &[u32], more: &str) -> Vec<u8> {
    let numbers = path.iter().flat_map(|asn| asn.to_be_bytes());
    let mut segment: Vec<u8> = [2, path.len() as u8].into_iter().chain(numbers).collect();
    if path.is_empty() {
        segment.clear();
    }
    let [high, low] = (segment.len() as u16).to_be_bytes();
    let head = [0x40, 1, 1, 0, 0x40, 3, 4, 192, 0, 2, next_hop, 0x50, 2, high, low];
    [&head[..], &segment, &hex(more)].concat()
}

pub(crate) fn neighbor(number: u8, asn: u32) -> Neighbor {
    let (import, export) = (Filter::all(), Filter::all());
    Neighbor {
        name: NeighborName::of(host(number)),
        passive: true,
        connect_retry: Duration::from_secs(30),
        transport: Transport {
            asn,
            port: 179,
            local_address: None,
            password: None,
            ttl: 1,
            min_ttl: 0,
            hold_time: 90,
            families: Families::IPV4,
            extended_next_hop: false,
            link: None,
        },
        policy: Policy {
            import,
            export,
            max_prefixes: PerFamily::from_fn(|_| 1 << 20),
            ..Policy::default()
        },
    }
}

/// Next hops cost nothing unless they are listed, and only the listed networks are down.
#[derive(Default)]
pub(crate) struct Costs(pub(crate) HashMap<IpAddr, Option<u32>>, pub(crate) Vec<IpPrefix>);

impl Resolver for Costs {
    fn cost(&mut self, next_hop: ScopedAddress) -> Option<u32> {
        self.0.get(&next_hop.address).copied().unwrap_or(Some(0))
    }

    fn is_down(&mut self, network: IpPrefix) -> bool {
        self.1.contains(&network)
    }
}

pub(crate) struct Bench {
    pub(crate) speaker: Speaker,
    pub(crate) settings: Settings,
    pub(crate) now: Time,
    pub(crate) costs: Costs,
    pub(crate) rib: BTreeMap<IpPrefix, Selection>,
    /// How many routes `rib` takes.
    pub(crate) room: usize,
    pub(crate) dialled: Vec<ConnectionId>,
    farewells: HashMap<ConnectionId, Vec<u8>>,
}

impl Bench {
    pub(crate) fn new(neighbors: impl Into<Vec<Neighbor>>) -> Bench {
        let (asn, router_id, neighbors) = (OWN_AS, host(OWN), neighbors.into());
        let mut bench = Bench {
            speaker: Speaker::default(),
            settings: Settings { asn, router_id, neighbors, ..Settings::default() },
            now: Time::ZERO + Duration::from_secs(1_000_000),
            costs: Costs::default(),
            rib: BTreeMap::new(),
            room: usize::MAX,
            dialled: Vec::new(),
            farewells: HashMap::new(),
        };
        bench.change(|_| {});
        bench
    }

    /// With a session to each of `peers`, given as host number and AS.
    pub(crate) fn with<const N: usize>(peers: [(u8, u32); N]) -> (Bench, [ConnectionId; N]) {
        let mut bench = Bench::new(peers.map(|(number, asn)| neighbor(number, asn)));
        let ids = peers.map(|(number, asn)| bench.establish(number, asn));
        (bench, ids)
    }

    pub(crate) fn change(&mut self, edit: impl FnOnce(&mut Settings)) {
        edit(&mut self.settings);
        self.speaker.configure(self.now, self.settings.clone(), &mut self.costs);
        self.wait(0);
    }

    /// Runs every deadline in the next `seconds`.
    pub(crate) fn wait(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while self.speaker.next_deadline() <= until {
            self.now = self.now.max(self.speaker.next_deadline());
            self.speaker.tick(self.now, &mut self.costs);
        }
        self.now = until;
        for selection in self.speaker.take_selections() {
            self.rib.remove(&selection.prefix);
            match (selection.next_hops.is_empty(), self.rib.len() < self.room) {
                (true, _) => {}
                (false, true) => drop(self.rib.insert(selection.prefix, selection)),
                (false, false) => self.speaker.not_installed([selection.prefix]),
            }
        }
        for action in self.speaker.take_actions() {
            match action {
                Action::Connect { id, .. } => self.dialled.push(id),
                Action::Close { id, farewell } => drop(self.farewells.insert(id, farewell)),
            }
        }
    }

    pub(crate) fn accept(&mut self, number: u8) -> Option<ConnectionId> {
        let ends = [(OWN, 179), (number, 40000)].map(|(n, port)| SocketAddr::from((host(n), port)));
        self.speaker.accept(self.now, ends[0], ends[1], None).map(|(id, _)| id)
    }

    pub(crate) fn establish(&mut self, number: u8, asn: u32) -> ConnectionId {
        let id = self.accept(number).unwrap();
        self.send(id, &open(asn, 90, host(number)));
        self.send(id, &message(Kind::Keepalive, &[]));
        assert_eq!(self.status(number).state, State::Established);
        id
    }

    pub(crate) fn send(&mut self, id: ConnectionId, bytes: &[u8]) {
        self.speaker.receive(self.now, id, bytes, &mut self.costs);
        self.wait(0);
    }

    pub(crate) fn announce(&mut self, id: ConnectionId, attributes: &[u8], prefixes: &[IpPrefix]) {
        announce(attributes, prefixes, |update| self.send(id, update));
    }

    pub(crate) fn withdraw(&mut self, id: ConnectionId, prefixes: &[IpPrefix]) {
        wire::withdraw(prefixes, |update| self.send(id, update));
    }

    pub(crate) fn hang_up(&mut self, id: ConnectionId) {
        self.speaker.closed(self.now, id, None);
        self.wait(0);
    }

    /// Everything that is ready for the connection, as message types and bodies.
    pub(crate) fn heard(&mut self, id: ConnectionId) -> Vec<(Kind, Vec<u8>)> {
        let mut bytes = Vec::new();
        loop {
            let before = bytes.len();
            self.speaker.transmit(id, &mut bytes);
            if bytes.len() == before {
                return split(&bytes);
            }
        }
    }

    pub(crate) fn updates(&mut self, id: ConnectionId) -> Vec<Update> {
        let updates = self.heard(id).into_iter().filter(|(kind, _)| *kind == Kind::Update);
        updates.map(|(_, body)| Update::decode(&body, ANY_DIALECT).unwrap()).collect()
    }

    /// The body of the last message on a connection that we closed.
    pub(crate) fn last_words(&self, id: ConnectionId) -> Vec<u8> {
        split(&self.farewells[&id]).pop().unwrap().1
    }

    /// The code and subcode with which we closed the connection.
    pub(crate) fn notified(&self, id: ConnectionId) -> Option<(u8, u8)> {
        let (kind, body) = split(self.farewells.get(&id)?).pop()?;
        let notification = Notification::decode(&body);
        (kind == Kind::Notification).then_some((notification.code, notification.subcode))
    }

    pub(crate) fn status(&self, number: u8) -> NeighborStatus {
        self.speaker
            .neighbors(self.now)
            .into_iter()
            .find(|n| n.address == NeighborName::of(host(number)))
            .unwrap()
    }

    /// The host numbers of the next hops in the RIB.
    pub(crate) fn via(&self, prefix: IpPrefix) -> Vec<u8> {
        let hops = self.rib.get(&prefix).into_iter().flat_map(|selection| &selection.next_hops);
        let number = |hop: &ScopedAddress| match hop.address {
            IpAddr::V4(address) => address.octets()[3],
            IpAddr::V6(address) => address.octets()[15],
        };
        hops.map(number).collect()
    }
}

fn split(mut bytes: &[u8]) -> Vec<(Kind, Vec<u8>)> {
    let mut messages = Vec::new();
    while let Some((kind, message)) = wire::first_message(bytes).unwrap() {
        messages.push((kind, message[wire::HEADER_LEN..].to_vec()));
        bytes = &bytes[message.len()..];
    }
    assert!(bytes.is_empty());
    messages
}
