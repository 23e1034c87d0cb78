//! A router with many neighbours: which next hops a route has, and where each of them is.

use std::f64::consts::LN_2;
use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::{IpFamily, IpPrefix, MacAddr};
use fastrand::Rng;

use super::table::key;
use super::topology::{self, ENTRY, EXITS, PORTS};

/// The subnets hold this many, and the ARP neighbours besides.
pub(crate) const MOST_NEXT_HOPS: u16 = 8000;
pub(crate) const MOST_PATHS: usize = 4;
const VLANS_PER_PORT: u16 = 8;
const FIRST_VLAN: u16 = 10;
const NEXT_HOP_MAC: [u8; 4] = [2, 0, 0, 1];
/// A prime above any count of next hops, so that multiplying by it permutes them.
const SCATTER: u32 = 8191;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// One path for each route, by any port.
    Plain,
    /// As `Plain`, with each next hop on a VLAN.
    Tagged,
    /// As `Plain`, with four equal paths.
    Multipath,
    /// As `Multipath`, with weights of 1 to 4.
    Weighted,
    /// As `Multipath`, with the TCP and UDP ports in the hash.
    HashedByPorts,
    /// As `Plain`, with no next hop on the port that the ideal NIC receives by.
    ExitsOnly,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Peering {
    pub(crate) layout: Layout,
    pub(crate) next_hops: u16,
    pub(crate) seed: u64,
}

/// Next hops are numbered from zero, and dealt to the ports and then to each port's VLANs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NextHop(pub(crate) u16);

impl NextHop {
    pub(crate) fn mac(self) -> MacAddr {
        let ([a, b, c, d], [e, f]) = (NEXT_HOP_MAC, self.0.to_be_bytes());
        MacAddr([a, b, c, d, e, f])
    }
}

impl Peering {
    pub(crate) fn all(self) -> impl Iterator<Item = NextHop> {
        (0..self.next_hops).map(NextHop)
    }

    /// A route's next hops: a hash, so that neighbouring routes tell nothing of each other.
    pub(crate) fn paths(self, prefix: IpPrefix) -> impl Iterator<Item = NextHop> {
        let (salt, count) = (Rng::with_seed(self.seed).u64(..), u32::from(self.next_hops));
        let rank = zipf(count, &mut Rng::with_seed(key(prefix) ^ salt));
        self.paths_from(NextHop(((rank * SCATTER + u32::from(salt as u16)) % count) as u16))
    }

    /// The next hops of every route whose first is `first`.
    pub(crate) fn paths_from(self, first: NextHop) -> impl Iterator<Item = NextHop> {
        // Odd, to reach every port, and short enough never to come round.
        let step = (self.next_hops / MOST_PATHS as u16).saturating_sub(1) | 1;
        (0..self.path_count() as u16)
            .map(move |path| NextHop((first.0 + path * step) % self.next_hops))
    }

    pub(crate) fn first_path(self, prefix: IpPrefix) -> NextHop {
        self.paths(prefix).next().expect("a route has a path")
    }

    pub(crate) fn path_count(self) -> usize {
        match self.layout {
            Layout::Multipath | Layout::Weighted | Layout::HashedByPorts => {
                MOST_PATHS.min(self.next_hops.into())
            }
            Layout::Plain | Layout::Tagged | Layout::ExitsOnly => 1,
        }
    }

    /// Of a route's paths in turn, where they differ.
    pub(super) fn weight(self, path: usize) -> Option<usize> {
        (self.layout == Layout::Weighted).then_some(path + 1)
    }

    /// Its port, and its place among the next hops there.
    fn place(self, hop: NextHop) -> (u8, u16) {
        let ports = if self.layout == Layout::ExitsOnly { EXITS } else { PORTS };
        let count = ports.len() as u16;
        (ports.start + (hop.0 % count) as u8, hop.0 / count)
    }

    pub(crate) fn port(self, hop: NextHop) -> u8 {
        self.place(hop).0
    }

    pub(crate) fn vlan(self, hop: NextHop) -> Option<u16> {
        (self.layout == Layout::Tagged).then(|| FIRST_VLAN + self.place(hop).1 % VLANS_PER_PORT)
    }

    /// The same on every port.
    pub(super) fn vlans(self) -> std::ops::Range<u16> {
        FIRST_VLAN..FIRST_VLAN + if self.layout == Layout::Tagged { VLANS_PER_PORT } else { 0 }
    }

    pub(crate) fn address(self, hop: NextHop) -> Ipv4Addr {
        let (port, place) = self.place(hop);
        match self.vlan(hop) {
            Some(vlan) => on_vlan(port, vlan, 2 + place / VLANS_PER_PORT),
            None => on_lan(port, 2 + place),
        }
    }

    /// Its IPv6 address is on its port's untagged link.
    pub(crate) fn address_in(self, family: IpFamily, hop: NextHop) -> IpAddr {
        let (port, place) = self.place(hop);
        match family {
            IpFamily::V4 => self.address(hop).into(),
            IpFamily::V6 => topology::host6(port, 0x100 + place).into(),
        }
    }

    pub(crate) fn with_mac(self, mac: MacAddr) -> Option<NextHop> {
        let number = u16::from_be_bytes(*mac.0.strip_prefix(&NEXT_HOP_MAC)?.first_chunk()?);
        (number < self.next_hops).then_some(NextHop(number))
    }

    /// The router's address among a port's untagged next hops.
    pub(super) fn own_address(port: u8) -> String {
        format!("{}/20", on_lan(port, 1))
    }

    pub(super) fn vlan_sections(self, port: u8) -> String {
        let section =
            |id| format!("[[port.vlan]]\nid = {id}\naddress = '{}/22'\n", on_vlan(port, id, 1));
        self.vlans().map(section).collect()
    }

    /// The network without VLANs, with each pair of ports in a bond that has the subnets of both.
    pub(crate) fn bonded_sections(self, device: impl Fn(u8) -> String) -> String {
        let bonds = PORTS.step_by(2).map(|first| {
            let members = [first, first + 1];
            let own = |port| [format!("{}/24", topology::router(port)), Peering::own_address(port)];
            let (names, addresses) =
                (members.map(|port| format!("p{port}")), members.map(own).concat());
            format!("[[bond]]\nname = 'b{first}'\nmembers = {names:?}\naddress = {addresses:?}\n")
        });
        topology::sections(PORTS, device)
            + &bonds.collect::<String>()
            + &self.next_hop_sections(false)
    }

    pub(super) fn next_hop_sections(self, ipv6: bool) -> String {
        let families = [Some(IpFamily::V4), ipv6.then_some(IpFamily::V6)].into_iter().flatten();
        let neighbors = families.flat_map(|family| {
            self.all()
                .map(move |hop| topology::neighbor_section(self.address_in(family, hop), hop.mac()))
        });
        let hash =
            (self.layout == Layout::HashedByPorts).then(|| "[ecmp]\nhash = 'ports'\n".to_owned());
        neighbors.chain(hash).collect()
    }
}

/// A host beside the entry's next hops that no route leads to, and the router's address there.
pub(super) fn bystander(number: u16) -> (Ipv4Addr, MacAddr, Ipv4Addr) {
    let [high, low] = number.to_be_bytes();
    (on_lan(ENTRY, 4094 - number), MacAddr([2, 0, 0, 2, high, low]), on_lan(ENTRY, 1))
}

/// Each port has a /20 in 198.18.64.0/18.
fn on_lan(port: u8, host: u16) -> Ipv4Addr {
    (topology::host(64 + 16 * port, 0).to_bits() + u32::from(host)).into()
}

/// Each VLAN has a /22 in 198.18.128.0/17.
fn on_vlan(port: u8, vlan: u16, host: u16) -> Ipv4Addr {
    let subnet = port * VLANS_PER_PORT as u8 + (vlan - FIRST_VLAN) as u8;
    (topology::host(128 + 4 * subnet, 0).to_bits() + u32::from(host)).into()
}

/// A rank from 1 to `count`, as likely as its reciprocal. A log-uniform draw comes close, with
/// ln(1 + 1/rank), and rejection makes up the difference.
fn zipf(count: u32, random: &mut Rng) -> u32 {
    loop {
        let rank = f64::from(count + 1).powf(random.f64()).floor().min(count.into());
        if random.f64() * rank * rank.recip().ln_1p() <= LN_2 {
            return rank as u32;
        }
    }
}
