//! The network around the router under test: four ports with a neighbour each. On the ideal NIC,
//! traffic enters by port 0 and leaves by the others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use catenet_dataplane::{IpFamily, IpPrefix, MacAddr, Prefix6};

use super::Peering;

pub(crate) const PORTS: Range<u8> = 0..4;
pub(crate) const ENTRY: u8 = 0;
pub(crate) const EXITS: Range<u8> = 1..4;

pub(crate) const EXIT_MTU: usize = 1500;
/// Above the exits', so that a packet can arrive that is too big to leave.
pub(crate) const ENTRY_MTU: usize = 2000;

/// How the addresses on the router's own links begin.
pub(crate) const LINKS: [u8; 2] = [198, 18];
/// The source of the traffic, a host behind the entry's neighbour.
pub(crate) const SENDER: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
/// Only a default route would lead here.
pub(crate) const NOWHERE: Ipv4Addr = Ipv4Addr::new(198, 19, 255, 1);

/// Holds the IPv6 links and senders (RFC 3849).
const OWN6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0);
/// The sources of IPv6 traffic are in this /96.
pub(super) const SENDERS6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, 0);

/// Each port has a /64.
pub(super) fn host6(port: u8, number: u16) -> Ipv6Addr {
    Ipv6Addr::from_bits(OWN6.to_bits() | u128::from(port) << 80 | u128::from(number))
}

pub(crate) fn neighbor_in(family: IpFamily, port: u8) -> IpAddr {
    match family {
        IpFamily::V4 => neighbor(port).into(),
        IpFamily::V6 => host6(port, 2).into(),
    }
}

pub(crate) fn host(port: u8, number: u8) -> Ipv4Addr {
    Ipv4Addr::new(LINKS[0], LINKS[1], port, number)
}

pub(crate) fn router(port: u8) -> Ipv4Addr {
    host(port, 1)
}

pub(crate) fn neighbor(port: u8) -> Ipv4Addr {
    host(port, 2)
}

pub(crate) fn router_mac(port: u8) -> MacAddr {
    MacAddr([2, 0, 0, 0, 0, port + 1])
}

pub(crate) fn neighbor_mac(port: u8) -> MacAddr {
    MacAddr([2, 0, 0, 0, 1, port])
}

/// Whether all of `prefix` is martian or ours: in the benchmarking range (RFC 2544) or in [`OWN6`].
pub(crate) fn is_reserved(prefix: impl Into<IpPrefix>) -> bool {
    let prefix = match prefix.into() {
        IpPrefix::V4(prefix) => prefix,
        IpPrefix::V6(prefix) => {
            let [own, zeroes] = [(OWN6, 32), (Ipv6Addr::UNSPECIFIED, 8)]
                .map(|(first, length)| Prefix6::covering(first, length));
            let all = [own, zeroes, Prefix6::LINK_LOCAL, Prefix6::MULTICAST];
            return all.iter().any(|reserved| reserved.subtree().contains(&prefix));
        }
    };
    match prefix.address().octets() {
        [0 | 127, ..] => prefix.length() >= 8,
        [224..=255, ..] => true,
        [198, 18 | 19, ..] => prefix.length() >= 15,
        _ => false,
    }
}

/// The sections of a configuration that describe this network. `device` gives a port's driver keys.
pub(crate) fn port_sections(ports: Range<u8>, device: impl Fn(u8) -> String) -> String {
    sections(ports, |port| format!("address = '{}/24'\n{}", router(port), device(port)))
}

/// The same for all the ports, with a peering's links and next hops if there is one, and with IPv6
/// beside IPv4 if that is wanted.
pub(crate) fn network_sections(
    peering: Option<Peering>,
    ipv6: bool,
    device: impl Fn(u8) -> String,
) -> String {
    let keys = |port| {
        let addresses = [
            Some(format!("{}/24", router(port))),
            peering.map(|_| Peering::own_address(port)),
            ipv6.then(|| format!("{}/64", host6(port, 1))),
        ];
        let vlans = peering.map_or(String::new(), |peering| peering.vlan_sections(port));
        format!(
            "address = {:?}\n{}\n{vlans}",
            Vec::from_iter(addresses.iter().flatten()),
            device(port)
        )
    };
    let neighbors6 =
        PORTS.filter(|_| ipv6).map(|port| neighbor_section(host6(port, 2), neighbor_mac(port)));
    let next_hops = peering.map(|peering| peering.next_hop_sections(ipv6));
    sections(PORTS, keys) + &neighbors6.chain(next_hops).collect::<String>()
}

pub(super) fn neighbor_section(address: impl Into<IpAddr>, mac: MacAddr) -> String {
    format!("[[neighbor]]\naddress = '{}'\nmac = '{mac}'\n", address.into())
}

/// `keys` gives all of a port's but its name and MAC address.
pub(super) fn sections(ports: Range<u8>, keys: impl Fn(u8) -> String) -> String {
    let sections = ports.map(|port| {
        let (mac, neighbor) =
            (router_mac(port), neighbor_section(neighbor(port), neighbor_mac(port)));
        format!("[[port]]\nname = 'p{port}'\nmac = '{mac}'\n{}\n{neighbor}", keys(port))
    });
    let way_back = format!("[[route]]\nprefix = '{SENDER}/32'\nvia = '{}'\n", neighbor(ENTRY));
    sections.chain([way_back]).collect()
}
