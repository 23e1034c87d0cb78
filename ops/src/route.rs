//! `catenet show routes` and `catenet route`.

use std::io::Write;
use std::net::IpAddr;
use std::time::Duration;

use catenet_control::rib::{self, Source};
use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{IpFamily, IpPrefix, is_routable6, printable};

use super::control::{Error, Reply, RouteAction};
use super::text::{counted, listed};
use catenet_pipelines::routing::{GivenPath, NextHopView, RouteView};
use catenet_pipelines::runtime::Handle;

/// Prefixes read under one hold of the routing lock.
const PAGE: usize = 256;
const PREFIX_WIDTH: usize = 18;
/// Enough for any /64. A longer prefix pushes the rest of its row along.
const PREFIX_WIDTH6: usize = 24;

/// Writes a page at a time, and never while it holds the lock.
pub(super) fn list(
    handle: &Handle,
    within: Option<IpPrefix>,
    covering: Option<IpAddr>,
    source: Option<&str>,
    all: bool,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let source = source.map(known_source).transpose()?;
    let (mut after, mut count) = (None, 0);
    let scope = within.or(covering.map(IpPrefix::host));
    let has_ipv6 =
        scope.map_or_else(|| handle.config().has_ipv6(), |it| it.family() == IpFamily::V6);
    let width = if has_ipv6 { PREFIX_WIDTH6 } else { PREFIX_WIDTH };
    match reply.json {
        true => write!(reply, "[")?,
        false => writeln!(reply, "{:width$}  {:9}  PREF  METRIC  NEXT HOP", "PREFIX", "SOURCE")?,
    }
    loop {
        let page = match covering {
            None => page(handle, within, after),
            Some(address) if after.is_none() => down_to_match(handle, address, source),
            Some(_) => break,
        };
        let Some(last) = page.last() else { break };
        after = Some(last.prefix);
        for rivals in page.chunk_by(|a, b| a.prefix == b.prefix) {
            let wanted = |(position, route): &(usize, &RouteView)| match source {
                Some(source) => route.source == source,
                None => all || *position == best(rivals),
            };
            for (_, route) in rivals.iter().enumerate().filter(wanted) {
                write_row(reply, route, width, count == 0)?;
                count += 1;
            }
        }
        if !reply.pause(Duration::ZERO)? {
            return Err(Error::Failed("the listing was cut short".into()));
        }
    }
    let end = if reply.json { "\n]".into() } else { counted(count, "route") };
    writeln!(reply, "{end}")?;
    if let Some(within) = within.filter(|_| count == 0 && source.is_none() && !reply.json) {
        let routes = handle.routing().lock().covering(within.address());
        if let Some(wider) = routes.iter().find(|route| route.selected) {
            reply.note(&format!("{within} falls under {}", describe(wider)))?;
        }
    }
    Ok(())
}

/// Without `within`, IPv6's pages follow IPv4's.
fn page(handle: &Handle, within: Option<IpPrefix>, after: Option<IpPrefix>) -> Vec<RouteView> {
    let routing = handle.routing().lock();
    let scopes = IpFamily::ALL.map(IpFamily::default_prefix);
    let scopes = if within.is_some() { within.as_slice() } else { &scopes };
    let mut pages = scopes.iter().map(|scope| routing.list(*scope, after, PAGE));
    pages.find(|page| !page.is_empty()).unwrap_or_default()
}

/// The routes of the longest prefix that forwards `address`, or that has a route from `source`,
/// after those of any longer ones that are inactive.
fn down_to_match(handle: &Handle, address: IpAddr, source: Option<&str>) -> Vec<RouteView> {
    let mut routes = handle.routing().lock().covering(address);
    let found = routes.iter().find(|route| source.map_or(route.selected, |it| route.source == it));
    let shortest = found.map_or(0, |route| route.prefix.length());
    routes.retain(|route| route.prefix.length() >= shortest);
    routes
}

fn known_source(name: &str) -> Result<&'static str, Error> {
    let mut names = Source::ALL.map(Source::name).to_vec();
    names.dedup();
    let known = names.iter().find(|known| known.eq_ignore_ascii_case(name)).copied();
    known.ok_or_else(|| {
        Error::Input(format!("\"{}\" is not one of {}", printable(name), listed(names)))
    })
}

/// Of one prefix's routes, the one that forwards, or else the one that would.
fn best(rivals: &[RouteView]) -> usize {
    rivals.iter().position(|route| route.selected).unwrap_or(0)
}

fn write_row(
    reply: &mut Reply<'_>,
    route: &RouteView,
    width: usize,
    first: bool,
) -> Result<(), Error> {
    let RouteView { prefix, source, preference, metric, .. } = route;
    let row = match reply.json {
        true => [if first { "\n" } else { ",\n" }, &serde_json::to_string(route)?].concat(),
        false => {
            let (prefix, way) = (prefix.to_string(), way(route));
            format!("{prefix:width$}  {source:9}  {preference:4}  {metric:6}  {way}\n")
        }
    };
    Ok(reply.write_all(row.as_bytes())?)
}

/// Where a route leads, and why not if it is not in use.
fn way(route: &RouteView) -> String {
    let is_weighted =
        route.next_hops.len() > 1 && route.next_hops.iter().any(|hop| hop.weight != 1);
    let hop = |NextHopView { address, port, weight, .. }: &NextHopView| {
        let via = address.map(|address| format!("via {address} ")).unwrap_or_default();
        let weight = if is_weighted { format!(" weight {weight}") } else { String::new() };
        format!("{via}on {port}{weight}")
    };
    let resolves = |gateway| route.next_hops.iter().any(|hop| hop.address == Some(gateway));
    let direct = route.via.iter().copied().all(resolves);
    let way = match (&route.next_hops[..], listed(route.next_hops.iter().map(hop))) {
        ([], _) if route.via.is_empty() => route.kind.clone(),
        ([], _) => format!("via {}", listed(&route.via)),
        (_, hops) if direct => hops,
        (_, hops) => format!("{hops}, for {}", listed(&route.via)),
    };
    let way = if route.tracked { way + ", tracked" } else { way };
    match (route.selected, route.usable) {
        (true, _) => way,
        (false, true) => way + " [standby]",
        (false, false) => way + " [inactive: no next hop can be reached]",
    }
}

/// A route on one line.
pub(super) fn describe(route: &RouteView) -> String {
    format!("{} {} ({})", route.prefix, way(route), route.source)
}

/// The route that forwards packets to `address`.
pub(super) fn chosen(handle: &Handle, address: impl Into<IpAddr>) -> Option<RouteView> {
    let rivals = handle.routing().lock().get(address);
    rivals.get(best(&rivals)).cloned()
}

pub(super) fn get(handle: &Handle, address: IpAddr, reply: &mut Reply<'_>) -> Result<(), Error> {
    if matches!(address, IpAddr::V6(address) if !is_routable6(address)) {
        let cause = "link-local, multicast, loopback and unspecified addresses are never forwarded";
        return Err(Error::Failed(format!("no route to {address}: {cause}")));
    }
    let route =
        chosen(handle, address).ok_or_else(|| Error::Failed(format!("no route to {address}")))?;
    reply.report(&route, |route| {
        let neighbor = |hop: &NextHopView| {
            let mac = hop.mac.map_or("not resolved yet".into(), |mac| format!("at {mac}"));
            Some(format!("\n  {} is {mac}", hop.address?))
        };
        let neighbors: String = route.next_hops.iter().filter_map(neighbor).collect();
        format!("{address}: {}{neighbors}", describe(route))
    })
}

pub(super) fn add(
    handle: &Handle,
    prefix: IpPrefix,
    target: RouteAction,
    metric: u32,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let target = next_hop_set(handle, target)?;
    let is_it =
        |route: &RouteView| (route.prefix, route.temporary, route.metric) == (prefix, true, metric);
    let (replaced, added) = {
        let mut routing = handle.routing().lock();
        let replaced = routing.list(prefix, None, 1).into_iter().find(is_it);
        let added = routing.add_static(prefix, target, metric);
        added.map_err(|cause| Error::Input(cause.to_string()))?;
        (replaced, routing.list(prefix, None, 1).into_iter().find(is_it))
    };
    let added = added.ok_or_else(|| Error::Failed(format!("{prefix} was not added")))?;
    log::info!("route added: {}", describe(&added));
    if let Some(old) = replaced.filter(|old| *old != added) {
        reply.note(&format!(
            "this replaces {}; to keep both, give one another --metric",
            describe(&old)
        ))?;
    }
    reply.report(&added, |route| format!("added {}", describe(route)))
}

fn next_hop_set(handle: &Handle, action: RouteAction) -> Result<rib::NextHopSet, Error> {
    let (paths, tracked) = match action {
        RouteAction::Blackhole => return Ok(rib::NextHopSet::Blackhole),
        RouteAction::Unreachable => return Ok(rib::NextHopSet::Unreachable),
        RouteAction::Paths { paths, tracked } => (paths, tracked),
        RouteAction::Via(gateways) => {
            let path = |via| GivenPath { via: Some(via), ..GivenPath::default() };
            (gateways.into_iter().map(path).collect(), false)
        }
    };
    if !(1..=MAX_PATHS).contains(&paths.len()) {
        return Err(Error::Input(format!("a route has 1 to {MAX_PATHS} next hops")));
    }
    if tracked && paths.iter().all(|path| path.via.is_none()) {
        return Err(Error::Input("only a gateway can be tracked; add `via ADDRESS`".into()));
    }
    let set = handle.routing().lock().next_hop_set(&paths);
    set.map(|set| set.tracking(tracked)).map_err(|cause| Error::Input(cause.to_string()))
}

pub(super) fn delete(
    handle: &Handle,
    prefix: IpPrefix,
    metric: Option<u32>,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let left = {
        let mut routing = handle.routing().lock();
        routing.remove_static(prefix, metric).map_err(|cause| Error::Failed(cause.to_string()))?;
        routing.list(prefix, None, 1)
    };
    log::info!("route deleted: {prefix}");
    if let Some(next) = left.get(best(&left)).filter(|route| route.prefix == prefix) {
        reply.note(&format!("there remains {}", describe(next)))?;
    }
    reply.report(&serde_json::json!({"deleted": prefix}), |_| format!("deleted {prefix}"))
}
