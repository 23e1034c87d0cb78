//! `[[neighbor]]`, `[[route]]` and `[routes]`: what is known before any protocol speaks.

use std::collections::HashSet;
use std::fmt;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{MacAddr, Prefix, is_martian};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::{Config, Problem, one_or_many};

/// Each takes one of the FIB's groups, which routes and learned neighbours need too.
const MAX_NEIGHBORS: usize = 32_768;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Neighbor {
    /// On an attached subnet: see [`Config::attached`].
    pub(crate) address: Ipv4Addr,
    pub(crate) mac: MacAddr,
}

/// Has exactly one of `via`, `port` and `kind`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub(crate) prefix: Prefix,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(crate) via: Vec<Ipv4Addr>,
    /// The interface on whose link the prefix's hosts are.
    pub(crate) port: Option<String>,
    pub(crate) kind: Option<RouteKind>,
    pub(crate) preference: Option<u8>,
    #[serde(default)]
    pub(crate) metric: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RouteKind {
    Blackhole,
    Unreachable,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RouteFiles {
    #[serde(deserialize_with = "one_or_many")]
    pub(crate) files: Vec<RouteFile>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub(crate) struct RouteFile {
    /// As written: see [`Config::resolve`].
    pub(crate) path: PathBuf,
    /// If not empty, the next hops of the file's routes.
    #[serde(default, deserialize_with = "one_or_many")]
    pub(crate) via: Vec<Ipv4Addr>,
}

impl<'de> Deserialize<'de> for RouteFile {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<RouteFile, D::Error> {
        struct PathOrTable;

        impl<'de> Visitor<'de> for PathOrTable {
            type Value = RouteFile;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a path, or a table with `path` and `via`")
            }

            fn visit_str<E: de::Error>(self, path: &str) -> Result<RouteFile, E> {
                Ok(RouteFile { path: path.into(), via: Vec::new() })
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<RouteFile, A::Error> {
                RouteFile::deserialize(MapAccessDeserializer::new(table))
            }
        }

        from.deserialize_any(PathOrTable)
    }
}

pub(super) fn check(config: &Config) -> Result<(), Problem> {
    let too_many = format!("a router has at most {MAX_NEIGHBORS} static neighbours");
    let key = format!("neighbor.{MAX_NEIGHBORS}");
    Problem::unless(config.neighbors.len() <= MAX_NEIGHBORS, key, too_many)?;
    let mut neighbors = HashSet::new();
    for (index, Neighbor { address, mac }) in config.neighbors.iter().enumerate() {
        let key = format!("neighbor.{index}.address");
        check_next_hop(config, *address, &key)?;
        let detached = format!("{address} is on no port's subnet");
        Problem::unless(config.attached(*address).is_some(), &key, detached)?;
        Problem::unless(neighbors.insert(address), &key, "this neighbour is given twice")?;
        let message = "a neighbour's MAC address cannot be multicast or broadcast";
        Problem::unless(!mac.is_group(), format!("neighbor.{index}.mac"), message)?;
    }
    let mut routes = HashSet::new();
    for (index, route) in config.routes.iter().enumerate() {
        let key = format!("route.{index}");
        let ways = [!route.via.is_empty(), route.port.is_some(), route.kind.is_some()];
        let one_way = ways.into_iter().filter(|given| *given).count() == 1;
        Problem::unless(one_way, &key, "a route needs exactly one of `via`, `port` and `kind`")?;
        check_via(config, &route.via, &key)?;
        if let Some(name) =
            route.port.as_ref().filter(|name| config.interface_named(name).is_none())
        {
            return Err(Problem::at(format!("{key}.port"), format!("there is no port {name:?}")));
        }
        let by = route.port.as_ref().and_then(|name| config.interface_named(name));
        Problem::unless(
            by.is_none_or(|interface| !interface.is_loopback()),
            format!("{key}.port"),
            "nothing leaves by a loopback; to discard, use kind = \"blackhole\"",
        )?;
        if let Some(bond) = by.and_then(|interface| interface.member_of) {
            let message =
                format!("this is a member of a bond; name {:?}", config.interface(bond).name);
            return Err(Problem::at(format!("{key}.port"), message));
        }
        let twice = "this prefix is given twice; list its next hops in one `via`, or give one route a `metric`";
        let first = routes.insert((route.prefix, route.preference, route.metric));
        Problem::unless(first, format!("{key}.prefix"), twice)?;
    }
    let mut files = config.route_files.files.iter().enumerate();
    files.try_for_each(|(index, file)| {
        check_via(config, &file.via, &format!("routes.files.{index}"))
    })
}

fn check_via(config: &Config, via: &[Ipv4Addr], key: &str) -> Result<(), Problem> {
    let key = format!("{key}.via");
    Problem::unless(via.len() <= MAX_PATHS, &key, format!("at most {MAX_PATHS} next hops"))?;
    via.iter().try_for_each(|address| check_next_hop(config, *address, &key))
}

fn check_next_hop(config: &Config, address: Ipv4Addr, key: &str) -> Result<(), Problem> {
    Problem::unless(!is_martian(address), key, format!("{address} cannot be a host's address"))?;
    Problem::unless(!config.is_own(address), key, format!("{address} is this router's own address"))
}
