//! `[bgp]`.

mod neighbor;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use catenet_control::bgp::Settings;
use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{IpFamily, IpPrefix, is_link_local};
use neighbor::Neighbor;
use serde::{Deserialize, Deserializer};

use super::{Config, Problem, one_or_many};

const PORT: u16 = 179;
const AS_TRANS: u32 = 23456;
const MAX_NEIGHBORS: usize = 512;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bgp {
    asn: u32,
    router_id: Option<Ipv4Addr>,
    #[serde(default, deserialize_with = "given")]
    listen: Option<Vec<SocketAddr>>,
    #[serde(default, deserialize_with = "one_or_many")]
    networks: Vec<IpPrefix>,
    max_paths: Option<usize>,
    #[serde(default, rename = "neighbor")]
    neighbors: Vec<Neighbor>,
}

/// Tells an empty list from none.
fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Option<Vec<T>>, D::Error> {
    one_or_many(from).map(Some)
}

impl Bgp {
    pub(super) fn check(&self, config: &Config) -> Result<(), Problem> {
        check_asn(self.asn, "bgp.asn")?;
        let message = "BGP needs a `router_id` other than 0.0.0.0, or a port with an IPv4 address";
        Problem::unless(!self.router_id(config).is_unspecified(), "bgp.router_id", message)?;
        let in_range = self.max_paths.is_none_or(|paths| (1..=MAX_PATHS).contains(&paths));
        Problem::unless(in_range, "bgp.max_paths", format!("use from 1 to {MAX_PATHS} paths"))?;
        let listen = self.listen();
        for (index, address) in listen.iter().enumerate() {
            let key = format!("bgp.listen.{index}");
            Problem::unless(address.port() != 0, &key, "the port cannot be 0")?;
            Problem::unless(!listen[..index].contains(address), &key, "this is given twice")?;
            let message = "link-local neighbours are heard on `[::]`; write that";
            Problem::unless(!is_link_local(address.ip()), &key, message)?;
        }
        let message = format!("BGP has at most {MAX_NEIGHBORS} neighbours");
        Problem::unless(self.neighbors.len() <= MAX_NEIGHBORS, "bgp.neighbor", message)?;
        for (index, neighbor) in self.neighbors.iter().enumerate() {
            let key = |name: &str| format!("bgp.neighbor.{index}.{name}");
            self.neighbors[..index]
                .iter()
                .try_for_each(|other| neighbor.check_beside(other, key))?;
            let family = IpFamily::of(neighbor.address);
            let is_heard = listen.iter().any(|at| IpFamily::of(at.ip()) == family);
            let lack = if listen.is_empty() {
                "is empty".into()
            } else {
                format!("has no {family} address")
            };
            let message = format!("`listen` {lack}, so nobody would connect");
            Problem::unless(is_heard || !neighbor.passive, key("passive"), message)?;
            neighbor.check_addresses(config, key)?;
            neighbor.check_transport(key)?;
            neighbor.check_policy(self.asn, key)?;
            neighbor.check_families(config, key)?;
        }
        Ok(())
    }

    /// By default, on every address of IPv4, and of IPv6 if a neighbour has that.
    pub fn listen(&self) -> Vec<SocketAddr> {
        self.listen.clone().unwrap_or_else(|| {
            let has_ipv6 = self.neighbors.iter().any(|neighbor| neighbor.address.is_ipv6());
            let ipv6 = has_ipv6.then_some(IpAddr::V6(Ipv6Addr::UNSPECIFIED));
            let all = [Ipv4Addr::UNSPECIFIED.into()].into_iter().chain(ipv6);
            all.map(|address| SocketAddr::new(address, PORT)).collect()
        })
    }

    fn router_id(&self, config: &Config) -> Ipv4Addr {
        self.router_id.or(config.primary_address).unwrap_or(Ipv4Addr::UNSPECIFIED)
    }

    pub(crate) fn settings(&self, config: &Config) -> Settings {
        Settings {
            asn: self.asn,
            router_id: self.router_id(config),
            networks: self.networks.clone(),
            max_paths: self.max_paths.unwrap_or(1),
            neighbors: self
                .neighbors
                .iter()
                .map(|neighbor| neighbor.settings(self.asn, config))
                .collect(),
        }
    }
}

/// RFC 7607 and RFC 6793 9.
fn check_asn(asn: u32, key: &str) -> Result<(), Problem> {
    Problem::unless(asn != 0 && asn != AS_TRANS, key, format!("AS {asn} is reserved"))
}
