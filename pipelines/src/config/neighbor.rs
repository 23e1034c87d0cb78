//! `[[neighbor]]`: link addresses that nothing heard can change, and the link that each is on.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use catenet_dataplane::{InterfaceId, IpFamily, IpPrefix, MacAddr, is_link_local};
use serde::Deserialize;

use super::route::link_named;
use super::{Config, Problem};

/// Each takes one of the FIB's groups, which routes and learned neighbours need too.
const MAX_NEIGHBORS: usize = 32_768;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Neighbor {
    #[serde(deserialize_with = "super::next_hop::address")]
    pub(crate) address: IpAddr,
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
        let named = link_named(config, port.as_deref(), &format!("neighbor.{index}"))?;
        let key = format!("neighbor.{index}.address");
        let link = named.or_else(|| config.interface_named(links.find(*address)?));
        let checked = config.check_next_hop(IpFamily::of(*address), Some(*address), link);
        checked.map_err(|cause| Problem::at(&key, cause))?;
        let port = link.map(|link| &link.name[..]).ok_or_else(|| {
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
    gateways: HashMap<IpAddr, BTreeSet<&'a str>>,
    prefixes: HashMap<IpPrefix, BTreeSet<&'a str>>,
    /// By family, those whose addresses are all hosts', so that any neighbour is outside them.
    without_subnet: [BTreeSet<&'a str>; 2],
}

impl<'a> Links<'a> {
    fn of(config: &'a Config) -> Links<'a> {
        let without_subnet = IpFamily::ALL.map(|family| {
            let lone = config.interfaces.iter().filter(|it| {
                let subnets = it.routed_addresses().map(|own| own.subnet());
                let mut subnets = subnets.filter(|subnet| subnet.family() == family).peekable();
                !it.is_loopback() && subnets.peek().is_some() && subnets.all(IpPrefix::is_host)
            });
            lone.map(|it| it.name.as_str()).collect()
        });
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
    fn find(&self, address: IpAddr) -> Option<&'a str> {
        if let Some(interface) = self.config.attached(address) {
            return Some(&interface.name);
        }
        let family = IpFamily::of(address);
        let covering = (0..=family.bits()).rev().map(|length| IpPrefix::covering(address, length));
        let by_route = covering.filter_map(|prefix| self.prefixes.get(&prefix));
        let by_address = by_route
            .chain([&self.without_subnet[family as usize]])
            .filter(|_| !is_link_local(address));
        let mut clues = self.gateways.get(&address).into_iter().chain(by_address);
        clues.find(|ports| !ports.is_empty()).filter(|ports| ports.len() == 1)?.first().copied()
    }
}
