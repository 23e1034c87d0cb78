//! `catenet show routes` and `catenet route`.

use std::io::Write;
use std::net::Ipv4Addr;
use std::time::Duration;

use catenet_control::rib::{self, Source};
use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{Prefix, printable};

use super::control::{Error, Reply, RouteAction};
use super::text::{counted, listed};
use catenet_pipelines::routing::{NextHopView, RouteView};
use catenet_pipelines::runtime::Handle;

/// Prefixes read under one hold of the routing lock.
const PAGE: usize = 256;

/// Writes a page at a time, and never while it holds the lock.
pub(super) fn list(
    handle: &Handle,
    within: Option<Prefix>,
    source: Option<&str>,
    all: bool,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let source = source.map(known_source).transpose()?;
    let (mut after, mut count) = (None, 0);
    match reply.json {
        true => write!(reply, "[")?,
        false => writeln!(reply, "{:18}  {:9}  PREF  METRIC  NEXT HOP", "PREFIX", "SOURCE")?,
    }
    loop {
        let page = handle.routing().lock().list(within.unwrap_or(Prefix::DEFAULT), after, PAGE);
        let Some(last) = page.last() else { break };
        after = Some(last.prefix);
        for rivals in page.chunk_by(|a, b| a.prefix == b.prefix) {
            let wanted = |(position, route): &(usize, &RouteView)| match source {
                Some(source) => route.source == source,
                None => all || *position == best(rivals),
            };
            for (_, route) in rivals.iter().enumerate().filter(wanted) {
                write_row(reply, route, count == 0)?;
                count += 1;
            }
        }
        if !reply.pause(Duration::ZERO)? {
            return Err(Error::Failed("the listing was cut short".into()));
        }
    }
    let end = if reply.json { "\n]".into() } else { counted(count, "route") };
    Ok(writeln!(reply, "{end}")?)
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

fn write_row(reply: &mut Reply<'_>, route: &RouteView, first: bool) -> Result<(), Error> {
    let RouteView { prefix, source, preference, metric, .. } = route;
    let row = match reply.json {
        true => [if first { "\n" } else { ",\n" }, &serde_json::to_string(route)?].concat(),
        false => {
            let (prefix, way) = (prefix.to_string(), way(route));
            format!("{prefix:18}  {source:9}  {preference:4}  {metric:6}  {way}\n")
        }
    };
    Ok(reply.write_all(row.as_bytes())?)
}

/// Where a route leads, and why not if it is not in use.
fn way(route: &RouteView) -> String {
    let hop = |NextHopView { address, port, .. }: &NextHopView| match address {
        Some(address) => format!("via {address} on {port}"),
        None => format!("on {port}"),
    };
    let resolves = |gateway| route.next_hops.iter().any(|hop| hop.address == Some(gateway));
    let direct = route.via.iter().copied().all(resolves);
    let way = match (&route.next_hops[..], listed(route.next_hops.iter().map(hop))) {
        ([], _) if route.via.is_empty() => route.kind.clone(),
        ([], _) => format!("via {}", listed(&route.via)),
        (_, hops) if direct => hops,
        (_, hops) => format!("{hops}, for {}", listed(&route.via)),
    };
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
pub(super) fn chosen(handle: &Handle, address: Ipv4Addr) -> Option<RouteView> {
    let rivals = handle.routing().lock().get(address);
    rivals.get(best(&rivals)).cloned()
}

pub(super) fn get(handle: &Handle, address: Ipv4Addr, reply: &mut Reply<'_>) -> Result<(), Error> {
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
    prefix: Prefix,
    target: RouteAction,
    metric: u32,
    reply: &mut Reply<'_>,
) -> Result<(), Error> {
    let target = match target {
        RouteAction::Via(hops) if !(1..=MAX_PATHS).contains(&hops.len()) => {
            return Err(Error::Input(format!("a route has 1 to {MAX_PATHS} next hops")));
        }
        RouteAction::Via(hops) => rib::NextHopSet::via(hops),
        RouteAction::Blackhole => rib::NextHopSet::Blackhole,
        RouteAction::Unreachable => rib::NextHopSet::Unreachable,
    };
    let rivals = {
        let mut routing = handle.routing().lock();
        let added = routing.add_static(prefix, target, metric);
        added.map_err(|cause| Error::Input(cause.to_string()))?;
        routing.list(prefix, None, 1)
    };
    let added = rivals.iter().find(|route| route.temporary);
    let added = added.ok_or_else(|| Error::Failed(format!("{prefix} was not added")))?;
    log::info!("route added: {}", describe(added));
    reply.report(added, |route| format!("added {}", describe(route)))
}

pub(super) fn delete(handle: &Handle, prefix: Prefix, reply: &mut Reply<'_>) -> Result<(), Error> {
    let removed = handle.routing().lock().remove_static(prefix);
    removed.map_err(|cause| Error::Failed(cause.to_string()))?;
    log::info!("route deleted: {prefix}");
    reply.report(&serde_json::json!({"deleted": prefix}), |_| format!("deleted {prefix}"))
}
