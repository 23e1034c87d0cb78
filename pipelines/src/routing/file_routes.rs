//! What the route files of a configuration come to on its interfaces.

use catenet_control::rib::{MAX_ROUTES, NextHopSet, Path, RibError, Route, RouteSet, Source};
use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::input::{InputError, quoted};
use catenet_dataplane::{FamilyPrefix, IpFamily, is_link_local};

use super::RoutingError;
use super::configured::{next_hop_set, through};
use super::lost_gateways::DoubtfulGateways;
use super::route_file::{self, Action, Gateway, Ipv6, Kind, RouteFile};
use crate::config::{self, Config, Interface, Via};

pub(super) fn file_routes(
    config: &Config,
    gateways: &mut DoubtfulGateways,
) -> Result<RouteSet, RoutingError> {
    let mut loader = Loader { config, gateways, set: RouteSet::default() };
    let ipv6 = if config.has_ipv6() { Ipv6::Read } else { Ipv6::Skip };
    for listed in &config.route_files.files {
        let file = route_file::load(&config.resolve(&listed.path), ipv6)?;
        if loader.set.len() + file.routes().len() + file.routes6().len() > MAX_ROUTES {
            let (path, limit) = (listed.path.display(), RibError::TooManyRoutes(MAX_ROUTES));
            return Err(RoutingError::Refused(format!("{path}: too many routes: {limit}")));
        }
        loader.add(listed, &file, file.routes())?;
        loader.add(listed, &file, file.routes6())?;
    }
    Ok(loader.set)
}

struct Loader<'a> {
    config: &'a Config,
    gateways: &'a mut DoubtfulGateways,
    set: RouteSet,
}

impl Loader<'_> {
    fn add<P: FamilyPrefix>(
        &mut self,
        listed: &config::RouteFile,
        file: &RouteFile,
        routes: &[route_file::Route<P>],
    ) -> Result<(), InputError> {
        let via = listed.via_for(P::FAMILY);
        let lacks_gateway = via.is_empty() && !listed.via.is_empty();
        let (mut shared, mut left_out) = (vec![None; file.targets().len()], 0);
        for route in routes {
            let index = match &mut shared[route.target as usize] {
                Some(index) => *index,
                None if lacks_gateway && file.target(route).kind == Kind::Forward => {
                    left_out += 1;
                    continue;
                }
                unknown => {
                    let index = self.share(file.target(route), P::FAMILY, &via);
                    *unknown.insert(index.map_err(|cause| file.error(routes, route.target, cause))?)
                }
            };
            self.set.push_shared(route.prefix, index);
        }
        if left_out > 0 {
            let path = listed.path.display();
            log::warn!("{path}: its `via` has no IPv6 gateway; IPv6 routes left out: {left_out}");
        }
        Ok(())
    }

    fn share(&mut self, given: &Action, family: IpFamily, via: &[Via]) -> Result<u32, String> {
        let target = target(self.config, given, family, via)?;
        self.gateways.note(self.config, &target);
        Ok(self.set.share(Route { metric: given.metric, ..Route::new(Source::File, target) }))
    }
}

fn target(
    config: &Config,
    given: &Action,
    family: IpFamily,
    via: &[Via],
) -> Result<NextHopSet, String> {
    match given.kind {
        Kind::Blackhole => Ok(NextHopSet::Blackhole),
        Kind::Unreachable => Ok(NextHopSet::Unreachable),
        Kind::Forward if !via.is_empty() => Ok(through(config, via)),
        Kind::Forward if given.hops.is_empty() => Err(String::from(
            "this route has no next hop; add `via ADDRESS`, or list the file as { path = ..., via = ... }",
        )),
        Kind::Forward if given.hops.len() > MAX_PATHS => {
            Err(format!("a route has at most {MAX_PATHS} next hops"))
        }
        Kind::Forward => {
            let weight = |hop: &Gateway| hop.weight.map(|it| it.try_into().unwrap_or(u16::MAX));
            let paths = given.hops.iter().map(|hop| Ok((path(config, family, hop)?, weight(hop))));
            paths.collect::<Result<_, String>>().map(next_hop_set)
        }
    }
}

fn path(config: &Config, family: IpFamily, hop: &Gateway) -> Result<Path, String> {
    let device = hop.device.as_deref();
    let named = device.and_then(|device| interface_for_device(config, device));
    if let Some(device) = device.filter(|_| named.is_none() && hop.via.is_none_or(is_link_local)) {
        return Err(format!("no port is named {}", quoted(device)));
    }
    // A dump from another machine names that machine's devices, so the subnet comes first.
    let link = named.filter(|_| hop.via.is_none_or(|via| config.attached(via).is_none()));
    config.check_next_hop(family, hop.via, link)?;
    Path::of(hop.via, link.map(|link| link.id))
        .ok_or_else(|| "a next hop needs an address or a port".into())
}

/// By its own name, else its host tap's, else its device's.
fn interface_for_device<'a>(config: &'a Config, name: &str) -> Option<&'a Interface> {
    let by_tap = || config.interfaces.iter().find(|link| link.host_tap.as_deref() == Some(name));
    let by_device = || {
        let port = config.ports.iter().position(|port| port.device.as_deref() == Some(name))?;
        config.interfaces.get(port)
    };
    let found = config.interface_named(name).or_else(by_tap).or_else(by_device);
    found
        .filter(|interface| !interface.is_loopback())
        .map(|interface| config.interface(interface.aggregate()))
}
