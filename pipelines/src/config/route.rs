//! `[[route]]` and `[routes]`: the routes that are known before any protocol speaks.

use std::collections::HashSet;
use std::fmt;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::path::PathBuf;

use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{IpFamily, IpPrefix, Prefix};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::next_hop::{Destination, check_destination, parse_gateway};
use super::{Config, Interface, Problem, one_or_many};

/// Has `kind`, or else `via`, `port` or both.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    #[serde(rename = "prefix")]
    destination: Destination,
    /// What `destination` comes to, once the configuration is complete.
    #[serde(skip, default = "unsettled")]
    pub(crate) prefix: IpPrefix,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(crate) via: Vec<Via>,
    /// The interface on whose link the gateways are, or without any the prefix's hosts.
    pub(crate) port: Option<String>,
    pub(crate) kind: Option<RouteKind>,
    pub(crate) track: Option<Track>,
    pub(crate) preference: Option<u8>,
    #[serde(default)]
    pub(crate) metric: u32,
}

fn unsettled() -> IpPrefix {
    Prefix::DEFAULT.into()
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RouteKind {
    Blackhole,
    Unreachable,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Track {
    #[serde(alias = "neighbour")]
    Neighbor,
}

/// A gateway.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub(crate) struct Via {
    #[serde(deserialize_with = "super::next_hop::address")]
    pub(crate) address: IpAddr,
    /// It is on this interface's link, whatever the subnets. A route's `port` is copied here.
    pub(crate) port: Option<String>,
    pub(crate) weight: Option<u16>,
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
    /// If not empty, the next hops of the file's routes: see [`RouteFile::via_for`].
    #[serde(default, deserialize_with = "one_or_many")]
    pub(crate) via: Vec<Via>,
}

impl RouteFile {
    /// The gateways of that family. Without any, IPv4 routes take IPv6's (RFC 8950).
    pub(crate) fn via_for(&self, family: IpFamily) -> Vec<Via> {
        let own = self.via.iter().filter(|via| IpFamily::of(via.address) == family);
        let own: Vec<Via> = own.cloned().collect();
        if own.is_empty() && family == IpFamily::V4 { self.via.clone() } else { own }
    }
}

/// A table that may be written as just its first value.
pub(super) trait Shorthand: Sized {
    const EXPECTED: &str;
    fn from_text(text: &str) -> Result<Self, String>;
    fn from_table<'de, D: Deserializer<'de>>(table: D) -> Result<Self, D::Error>;
}

pub(super) struct TextOrTable<T>(pub(super) PhantomData<T>);

impl<'de, T: Shorthand> Visitor<'de> for TextOrTable<T> {
    type Value = T;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(T::EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::from_text(text).map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<T, A::Error> {
        T::from_table(MapAccessDeserializer::new(table))
    }
}

impl Shorthand for RouteFile {
    const EXPECTED: &str = "a path, or a table with `path` and `via`";

    fn from_text(path: &str) -> Result<RouteFile, String> {
        Ok(RouteFile { path: path.into(), via: Vec::new() })
    }

    fn from_table<'de, D: Deserializer<'de>>(table: D) -> Result<RouteFile, D::Error> {
        RouteFile::deserialize(table)
    }
}

impl Shorthand for Via {
    const EXPECTED: &str = "an address, or a table with `address` and `weight` or `port`";

    fn from_text(address: &str) -> Result<Via, String> {
        let (address, zone) = parse_gateway(address).map_err(|cause| cause.to_string())?;
        Ok(Via { address, port: zone.map(str::to_owned), weight: None })
    }

    fn from_table<'de, D: Deserializer<'de>>(table: D) -> Result<Via, D::Error> {
        Via::deserialize(table)
    }
}

impl<'de> Deserialize<'de> for RouteFile {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<RouteFile, D::Error> {
        from.deserialize_any(TextOrTable(PhantomData))
    }
}

impl<'de> Deserialize<'de> for Via {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Via, D::Error> {
        from.deserialize_any(TextOrTable(PhantomData))
    }
}

impl Config {
    /// Those of `[[route]]` and `[routes]`.
    pub(crate) fn gateways(&self) -> impl Iterator<Item = &Via> {
        let of_files = self.route_files.files.iter().flat_map(|file| &file.via);
        self.routes.iter().flat_map(|route| &route.via).chain(of_files)
    }
}

pub(super) fn complete(config: &mut Config) -> Result<(), Problem> {
    for (index, route) in config.routes.iter_mut().enumerate() {
        let prefix = route.destination.prefix(route.via.iter().map(|via| via.address));
        route.prefix =
            prefix.map_err(|cause| Problem::at(format!("route.{index}.prefix"), cause))?;
    }
    check(config)?;
    for Route { via, port, .. } in &mut config.routes {
        via.iter_mut().for_each(|via| via.port = via.port.take().or_else(|| port.clone()));
    }
    Ok(())
}

fn check(config: &Config) -> Result<(), Problem> {
    let mut routes = HashSet::new();
    for (index, route) in config.routes.iter().enumerate() {
        let key = format!("route.{index}");
        let forwards = !route.via.is_empty() || route.port.is_some();
        let one_way = "a route needs exactly one of `kind` and a way out: `via`, `port` or both";
        Problem::unless(forwards != route.kind.is_some(), &key, one_way)?;
        let (family, link) =
            (route.prefix.family(), link_named(config, route.port.as_deref(), &key)?);
        check_via(config, family, &route.via, link, &key)?;
        if route.via.is_empty() {
            let checked = config.check_next_hop(family, None, link);
            checked.map_err(|cause| Problem::at(format!("{key}.port"), cause))?;
        }
        if forwards {
            check_destination(route.prefix)
                .map_err(|cause| Problem::at(format!("{key}.prefix"), cause))?;
        }
        let trackable = route.track.is_none() || !route.via.is_empty();
        Problem::unless(
            trackable,
            format!("{key}.track"),
            "only a gateway can be tracked; add `via`",
        )?;
        let twice = "this prefix is given twice; list its next hops in one `via`, or give one route a `metric`";
        let first = routes.insert((route.prefix, route.preference, route.metric));
        Problem::unless(first, format!("{key}.prefix"), twice)?;
    }
    let mut files = config.route_files.files.iter().enumerate();
    files.try_for_each(|(index, file)| {
        check_via(config, IpFamily::V4, &file.via, None, &format!("routes.files.{index}"))
    })
}

/// `link` is that of the gateways that name none.
fn check_via(
    config: &Config,
    family: IpFamily,
    via: &[Via],
    link: Option<&Interface>,
    key: &str,
) -> Result<(), Problem> {
    let key = format!("{key}.via");
    Problem::unless(via.len() <= MAX_PATHS, &key, format!("at most {MAX_PATHS} next hops"))?;
    via.iter().enumerate().try_for_each(|(index, Via { address, port, weight })| {
        let key = format!("{key}.{index}");
        let link = link_named(config, port.as_deref(), &key)?.or(link);
        config
            .check_next_hop(family, Some(*address), link)
            .map_err(|cause| Problem::at(&key, cause))?;
        Problem::unless(*weight != Some(0), format!("{key}.weight"), "use a weight from 1 to 65535")
    })
}

/// The interface that the `port` of the table at `key` names.
pub(super) fn link_named<'a>(
    config: &'a Config,
    name: Option<&str>,
    key: &str,
) -> Result<Option<&'a Interface>, Problem> {
    let Some(name) = name else { return Ok(None) };
    let cause = match config.interface_named(name) {
        None => format!("there is no port {name:?}"),
        Some(interface) if interface.is_loopback() => {
            "nothing leaves by a loopback; to discard, use kind = \"blackhole\"".into()
        }
        Some(interface) => match interface.member_of {
            Some(bond) => {
                format!("this is a member of a bond; name {:?}", config.interface(bond).name)
            }
            None => return Ok(Some(interface)),
        },
    };
    Err(Problem::at(format!("{key}.port"), cause))
}
