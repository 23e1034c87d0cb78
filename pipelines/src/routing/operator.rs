//! The routes that an operator gives to, or takes from, the running router.

use std::net::IpAddr;

use catenet_control::rib::{NextHopSet, Path, Route, Source};
use catenet_dataplane::input::quoted;
use catenet_dataplane::{IpFamily, IpPrefix};
use serde::{Deserialize, Serialize};

use super::configured::next_hop_set;
use super::{Routing, RoutingError};
use crate::config::next_hop::{check_destination, check_path};

/// A path as an operator gives it, with a gateway, a port or both.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GivenPath {
    pub via: Option<IpAddr>,
    pub port: Option<String>,
    pub weight: Option<u16>,
}

impl Routing {
    pub fn next_hop_set(&self, given: &[GivenPath]) -> Result<NextHopSet, RoutingError> {
        let link = |name: &str| {
            self.interfaces.link_named(name).ok_or(format!("no port is named {}", quoted(name)))
        };
        let path = |given: &GivenPath| {
            let path = Path::of(given.via, given.port.as_deref().map(link).transpose()?);
            if given.weight == Some(0) {
                return Err("use a weight from 1 to 65535".to_owned());
            }
            path.ok_or("a next hop needs an address or a port".to_owned())
        };
        let paths = given.iter().map(|given| Ok((path(given)?, given.weight)));
        paths.collect::<Result<_, String>>().map(next_hop_set).map_err(RoutingError::Refused)
    }

    /// Adds a route that lasts through reloads, in place of any such with this prefix and metric.
    pub fn add_static(
        &mut self,
        prefix: impl Into<IpPrefix>,
        next_hop_set: NextHopSet,
        metric: u32,
    ) -> Result<(), RoutingError> {
        let prefix = prefix.into();
        let checked =
            next_hop_set.paths().iter().try_for_each(|path| self.check_path(prefix, *path));
        checked.map_err(RoutingError::Refused)?;
        let mut routes = self.routes_of(Source::Command, prefix);
        routes.retain(|other| other.metric != metric);
        routes.push(Route { metric, ..Route::new(Source::Command, next_hop_set) });
        Ok(self.set(Source::Command, prefix, &routes)?)
    }

    fn check_path(&self, prefix: IpPrefix, path: Path) -> Result<(), String> {
        let link = match path {
            Path::Via(_) => None,
            Path::ViaOn(_, id) | Path::OnLink(id) => self
                .interfaces
                .name(id)
                .map(|name| (name, self.interfaces.with_ipv6.contains_key(&id))),
        };
        check_destination(prefix)?;
        check_path(prefix.family(), path.gateway(), link)?;
        if let Path::ViaOn(gateway, id) = path
            && self.interfaces.with_ipv6.get(&id).is_some_and(|own| own.contains(&gateway))
        {
            return Err(format!("{gateway} is this router's own address"));
        }
        let is_local =
            |to: &IpAddr| !self.rib.routes_of(Source::Local, IpPrefix::host(*to)).is_empty();
        path.gateway().filter(is_local).map_or(Ok(()), |gateway| {
            let other = if gateway.is_ipv4() { "a broadcast" } else { "its subnet's anycast one" };
            Err(format!("{gateway} is this router's own address, or {other}"))
        })
    }

    /// Removes the routes that were added for `prefix`, or else the configured ones until a reload:
    /// all of them, or those with this metric.
    pub fn remove_static(
        &mut self,
        prefix: impl Into<IpPrefix>,
        metric: Option<u32>,
    ) -> Result<(), RoutingError> {
        let (prefix, mut has_others) = (prefix.into(), false);
        for source in [Source::Command, Source::Static] {
            let routes = self.routes_of(source, prefix).into_iter();
            let (going, staying): (Vec<_>, Vec<_>) =
                routes.partition(|route| metric.is_none_or(|metric| route.metric == metric));
            if !going.is_empty() {
                return Ok(self.set(source, prefix, &staying)?);
            }
            has_others |= !staying.is_empty();
        }
        if let Some(metric) = metric.filter(|_| has_others) {
            let cause = format!("{prefix} has no static route with metric {metric}");
            return Err(RoutingError::Refused(cause));
        }
        let mut holders = Source::ALL.into_iter();
        let holder = holders.find(|source| !self.rib.routes_of(*source, prefix).is_empty());
        Err(RoutingError::Refused(match holder.map(Source::name) {
            Some(name) => format!("{prefix} has no static route; its source is {name}"),
            None if prefix == IpFamily::V4.default_prefix()
                && !self.entries(IpFamily::V6.default_prefix()).is_empty() =>
            {
                format!("there is no route for {prefix}, which is IPv4's default; IPv6's is ::/0")
            }
            None => format!("there is no route for {prefix}"),
        }))
    }
}
