//! Route files: prefix lists, `ip route` output, CSV and MRT table dumps.

mod builder;
mod columns;
mod fields;
mod hashes;
mod mrt;
mod spelling;
#[cfg(test)]
mod tests;
mod text;
mod words;

use std::fmt::Display;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use catenet_dataplane::input::{self, Input, InputError, Place};
use catenet_dataplane::{FamilyPrefix, IpPrefix, Prefix, Prefix6};
use serde::Serialize;

/// The routes of one file.
#[derive(Debug)]
pub struct RouteFile {
    path: PathBuf,
    routes: Vec<Route>,
    routes6: Vec<Route<Prefix6>>,
    targets: Vec<Action>,
    has_lines: bool,
    notices: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route<P = Prefix> {
    pub prefix: P,
    /// An index into [`RouteFile::targets`].
    pub target: u32,
    /// The line, or in an MRT dump the count of routes before it.
    position: u32,
}

impl<P: Copy> Route<P> {
    fn with_prefix<Q>(&self, prefix: Q) -> Route<Q> {
        Route { prefix, target: self.target, position: self.position }
    }
}

/// What to do with a file's IPv6 entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ipv6 {
    #[default]
    Read,
    /// Count them, and find no fault with them.
    Skip,
}

/// All that a file says of a route besides its prefix. Many routes share one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Action {
    pub kind: Kind,
    /// Sorted and distinct. Empty for a bare prefix, and unless `kind` is `Forward`.
    #[serde(rename = "next_hops")]
    pub hops: Vec<Gateway>,
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// In JSON it has the name that `show routes` gives it.
    #[default]
    #[serde(rename = "unicast")]
    Forward,
    Blackhole,
    Unreachable,
}

/// Has a gateway, a device or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub struct Gateway {
    pub via: Option<IpAddr>,
    pub device: Option<String>,
    /// Only among next hops whose weights differ, where none means 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<u32>,
}

/// Reads a route file of any form, and logs what it had to leave out.
pub fn load(path: &Path, ipv6: Ipv6) -> Result<RouteFile, InputError> {
    let file = read(input::open(path)?, ipv6)?;
    for notice in &file.notices {
        log::warn!("{}", InputError::new(path, Place::Whole, notice));
    }
    Ok(file)
}

fn read(mut input: Input, ipv6: Ipv6) -> Result<RouteFile, InputError> {
    match input.peek(mrt::HEADER).map(mrt::recognise) {
        Ok(true) => mrt::read(input, ipv6),
        Ok(false) => text::read(input, ipv6),
        Err(cause) => Err(InputError::new(input.path(), Place::Whole, cause)),
    }
}

impl RouteFile {
    /// IPv4's, in order of prefix, then of metric. No two have the same prefix and metric.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    /// IPv6's, in the same order.
    pub fn routes6(&self) -> &[Route<Prefix6>] {
        &self.routes6
    }

    pub fn targets(&self) -> &[Action] {
        &self.targets
    }

    pub fn target<P>(&self, route: &Route<P>) -> &Action {
        &self.targets[route.target as usize]
    }

    /// Of the routes that hold `address`, the one with the longest prefix and the lowest metric.
    pub fn lookup(&self, address: impl Into<IpAddr>) -> Option<Route<IpPrefix>> {
        match address.into() {
            IpAddr::V4(address) => longest_match(&self.routes, address),
            IpAddr::V6(address) => longest_match(&self.routes6, address),
        }
    }

    /// An error at the first of `routes` that has `targets()[target]`.
    pub fn error<P>(&self, routes: &[Route<P>], target: u32, cause: impl Display) -> InputError {
        let users = routes.iter().filter(|route| route.target == target);
        let line = users.map(|route| route.position.into()).min().filter(|_| self.has_lines);
        InputError::new(&self.path, line.map_or(Place::Whole, Place::Line), cause)
    }
}

fn longest_match<P: FamilyPrefix>(
    mut routes: &[Route<P>],
    address: P::Address,
) -> Option<Route<IpPrefix>> {
    let mut longest = P::host(address);
    loop {
        routes = &routes[..routes.partition_point(|route| route.prefix <= longest)];
        let nearest = routes.last()?.prefix;
        if nearest.contains(address) {
            let best = routes.iter().rev().take_while(|route| route.prefix == nearest).last()?;
            return Some(best.with_prefix(nearest.into()));
        }
        // Any earlier prefix that holds the address holds `nearest` too.
        longest = P::covering(address, P::common_length(nearest.address(), address));
    }
}
