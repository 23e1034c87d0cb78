//! `[[neighbor]]`: link addresses that ARP cannot change, and the link that each is on.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::Ipv4Addr;

use catenet_dataplane::{InterfaceId, MacAddr, Prefix};
use serde::Deserialize;

use super::route::{check_next_hop, check_port};
use super::{Config, Problem};

/// Each takes one of the FIB's groups, which routes and learned neighbours need too.
const MAX_NEIGHBORS: usize = 32_768;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Neighbor {
    pub(crate) address: Ipv4Addr,
    pub(crate) mac: MacAddr,
    /// Once the configuration is complete, every neighbour has one.
    port: Option<String>,
}

impl Config {
    pub(crate) fn static_neighbors(&self) -> impl Iterator<Item = (InterfaceId, &Neighbor)> {
        let ids: HashMap<_, _> = self.interfaces.iter().map(|it| (&it.name, it.id)).collect();
        self.neighbors.iter().filter_map(move |it| Some((*ids.get(it.port.as_ref()?)?, it)))
    }
}

pub(super) fn complete(config: &mut Config) -> Result<(), Problem> {
    let too_many = format!("a router has at most {MAX_NEIGHBORS} static neighbours");
    let key = format!("neighbor.{MAX_NEIGHBORS}");
    Problem::unless(config.neighbors.len() <= MAX_NEIGHBORS, key, too_many)?;
    let (links, mut seen, mut ports) = (Links::of(config), HashSet::new(), Vec::new());
    for (index, Neighbor { address, mac, port }) in config.neighbors.iter().enumerate() {
        check_port(config, port.as_deref(), &format!("neighbor.{index}"))?;
        let key = format!("neighbor.{index}.address");
        check_next_hop(config, *address, &key)?;
        let port = port.as_deref().or_else(|| links.find(*address)).ok_or_else(|| {
            Problem::at(
                &key,
                format!("{address} is on no port's subnet; name its link with `port`"),
            )
        })?;
        Problem::unless(seen.insert((address, port)), &key, "this neighbour is given twice")?;
        let message = "a neighbour's MAC address cannot be multicast or broadcast";
        Problem::unless(!mac.is_group(), format!("neighbor.{index}.mac"), message)?;
        ports.push(port.to_owned());
    }
    config.neighbors.iter_mut().zip(ports).for_each(|(it, port)| it.port = Some(port));
    Ok(())
}

/// What the rest of a configuration says of where an address is.
struct Links<'a> {
    config: &'a Config,
    /// The ports on which routes put gateways, and those on which they put whole prefixes.
    gateways: HashMap<Ipv4Addr, BTreeSet<&'a str>>,
    prefixes: HashMap<Prefix, BTreeSet<&'a str>>,
    /// Those whose addresses are all /32, so that any neighbour is outside them.
    without_subnet: BTreeSet<&'a str>,
}

impl<'a> Links<'a> {
    fn of(config: &'a Config) -> Links<'a> {
        let numbered =
            config.interfaces.iter().filter(|it| !it.is_loopback() && !it.addresses.is_empty());
        let lone = numbered.filter(|it| it.addresses.iter().all(|own| own.subnet.length() == 32));
        let without_subnet = lone.map(|it| it.name.as_str()).collect();
        let mut links =
            Links { config, gateways: HashMap::new(), prefixes: HashMap::new(), without_subnet };
        for via in config.gateways() {
            links.gateways.entry(via.address).or_default().extend(via.port.as_deref());
        }
        for route in config.routes.iter().filter(|route| route.via.is_empty()) {
            links.prefixes.entry(route.prefix).or_default().extend(route.port.as_deref());
        }
        links
    }

    /// None if nothing tells, or several links fit equally.
    fn find(&self, address: Ipv4Addr) -> Option<&'a str> {
        if let Some(interface) = self.config.attached(address) {
            return Some(&interface.name);
        }
        let covering = (0..=32).rev().map(|length| Prefix::covering(address, length));
        let by_route = covering.filter_map(|prefix| self.prefixes.get(&prefix));
        let mut clues =
            self.gateways.get(&address).into_iter().chain(by_route).chain([&self.without_subnet]);
        clues.find(|ports| !ports.is_empty()).filter(|ports| ports.len() == 1)?.first().copied()
    }
}
