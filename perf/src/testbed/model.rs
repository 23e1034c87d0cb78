//! Where each packet should go, worked out with none of the router's code.

use std::net::IpAddr;

use catenet_dataplane::IpPrefix;

use super::table::{RouteTable, exit, second_exit};
use super::topology::PORTS;

/// The exits that a packet may take, and whether it must arrive. It travels in the low byte of the
/// IP identification, which every fragment keeps, or of IPv6's flow label, so a port can judge a frame
/// by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Verdict(pub(super) u8);

impl Verdict {
    /// The packet must not be forwarded.
    pub(crate) const DROP: Verdict = Verdict(0);
    const REQUIRED: u8 = 0x80;

    /// The bits stay clear of the 4 that an ARP packet has in the same place.
    fn bit(port: u8) -> u8 {
        0x08 << port
    }

    pub(crate) fn must_take(port: u8) -> Verdict {
        Verdict(Verdict::REQUIRED | Verdict::bit(port))
    }

    fn must_take_one_of(ports: impl Iterator<Item = u8>) -> Verdict {
        Verdict(ports.fold(0, |bits, port| bits | Verdict::must_take(port).0))
    }

    /// The same exits for a packet that the router may also drop.
    pub(crate) fn optional(self) -> Verdict {
        Verdict(self.0 & !Verdict::REQUIRED)
    }

    #[inline]
    pub(crate) fn allows(self, port: u8) -> bool {
        self.0 & Verdict::bit(port) != 0
    }

    #[inline]
    pub(crate) fn is_required(self) -> bool {
        self.0 & Verdict::REQUIRED != 0
    }

    pub(crate) fn required_exit(self) -> Option<u8> {
        PORTS.into_iter().find(|port| self == Verdict::must_take(*port))
    }
}

/// What happens to the table while traffic flows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Changes<'a> {
    /// Sorted prefixes that come, go and move between their two exits.
    pub(crate) churned: &'a [IpPrefix],
    /// A port whose link comes and goes.
    pub(crate) flapping: Option<u8>,
}

struct Route {
    prefix: IpPrefix,
    /// The longest route that encloses this one.
    parent: Option<u32>,
    verdict: Verdict,
}

/// Longest-prefix match by binary search in the sorted routes, then up through the enclosing ones.
pub(crate) struct Model {
    routes: Vec<Route>,
    /// How many routes begin before each /16 of IPv4, and then of IPv6.
    before: Vec<usize>,
}

impl Model {
    pub(crate) fn new(table: &RouteTable, changes: Changes<'_>) -> Model {
        let all = RouteTable::of([table.prefixes(), changes.churned].concat());
        let mut model = Model { routes: Vec::new(), before: Vec::new() };
        let mut churned = changes.churned.iter().peekable();
        for &prefix in all.prefixes() {
            model.before.resize(block(prefix.address()) + 1, model.routes.len());
            let parent = model.enclosing(model.routes.len(), prefix.address());
            let mut verdict = table.peering().map_or(Verdict::must_take(exit(prefix)), |peering| {
                Verdict::must_take_one_of(peering.paths(prefix).map(|hop| peering.port(hop)))
            });
            let churns = churned.next_if_eq(&&prefix).is_some();
            if churns || changes.flapping == Some(exit(prefix)) {
                let moved = if churns { Verdict::bit(second_exit(prefix)) } else { 0 };
                verdict = Verdict(verdict.0 | moved | model.verdict_of(parent).0).optional();
            }
            model.routes.push(Route { prefix, parent, verdict });
        }
        model.before.resize((2 << 16) + 1, model.routes.len());
        model
    }

    pub(crate) fn verdict(&self, address: impl Into<IpAddr>) -> Verdict {
        self.verdict_of(self.longest_match(address.into()))
    }

    pub(crate) fn route(&self, address: impl Into<IpAddr>) -> Option<IpPrefix> {
        self.longest_match(address.into()).map(|index| self.routes[index as usize].prefix)
    }

    fn longest_match(&self, address: IpAddr) -> Option<u32> {
        let (start, end) = (self.before[block(address)], self.before[block(address) + 1]);
        let within = self.routes[start..end].partition_point(|r| r.prefix.address() <= address);
        self.enclosing(start + within, address)
    }

    fn verdict_of(&self, route: Option<u32>) -> Verdict {
        route.map_or(Verdict::DROP, |index| self.routes[index as usize].verdict)
    }

    /// The longest of the first `count` routes that holds `address`; none begins after it.
    fn enclosing(&self, count: usize, address: IpAddr) -> Option<u32> {
        let route = |index: &u32| &self.routes[*index as usize];
        std::iter::successors((count as u32).checked_sub(1), |index| route(index).parent)
            .find(|index| route(index).prefix.contains(address))
    }
}

fn block(address: IpAddr) -> usize {
    match address {
        IpAddr::V4(address) => address.to_bits() as usize >> 16,
        IpAddr::V6(address) => 1 << 16 | usize::from(address.segments()[0]),
    }
}
