//! Route files: prefix lists, `ip route` output, CSV and MRT table dumps.

mod builder;
mod columns;
mod fields;
mod hashes;
mod mrt;
#[cfg(test)]
mod tests;
mod text;
mod words;

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use catenet_dataplane::Prefix;
use catenet_dataplane::input::{self, Input, InputError, Place};
use serde::Serialize;

/// The IPv4 routes of one file.
#[derive(Debug)]
pub struct RouteFile {
    path: PathBuf,
    routes: Vec<Route>,
    targets: Vec<Action>,
    has_lines: bool,
    notices: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub prefix: Prefix,
    /// An index into [`RouteFile::targets`].
    pub target: u32,
    /// The line, or in an MRT dump the count of routes before it.
    position: u32,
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
    pub via: Option<Ipv4Addr>,
    pub device: Option<String>,
    /// Only among next hops whose weights differ, where none means 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<u32>,
}

/// Reads a route file of any form, and logs what it had to leave out.
pub fn load(path: &Path) -> Result<RouteFile, InputError> {
    let file = read(input::open(path)?)?;
    for notice in &file.notices {
        log::warn!("{}", InputError::new(path, Place::Whole, notice));
    }
    Ok(file)
}

fn read(mut input: Input) -> Result<RouteFile, InputError> {
    match input.peek(mrt::HEADER).map(mrt::recognise) {
        Ok(true) => mrt::read(input),
        Ok(false) => text::read(input),
        Err(cause) => Err(InputError::new(input.path(), Place::Whole, cause)),
    }
}

impl RouteFile {
    /// In order of prefix, then of metric. No two have the same prefix and metric.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    pub fn targets(&self) -> &[Action] {
        &self.targets
    }

    pub fn target(&self, route: &Route) -> &Action {
        &self.targets[route.target as usize]
    }

    /// Of the routes that hold `address`, the one with the longest prefix and the lowest metric.
    pub fn lookup(&self, address: Ipv4Addr) -> Option<&Route> {
        let (mut routes, mut longest) = (self.routes(), Prefix::host(address));
        loop {
            routes = &routes[..routes.partition_point(|route| route.prefix <= longest)];
            let nearest = routes.last()?.prefix;
            if nearest.contains(address) {
                return routes.iter().rev().take_while(|route| route.prefix == nearest).last();
            }
            // Any earlier prefix that holds the address holds `nearest` too.
            let shared = (nearest.address().to_bits() ^ address.to_bits()).leading_zeros();
            longest = Prefix::covering(address, shared as u8);
        }
    }

    /// An error at the first place where the file uses `targets()[target]`.
    pub fn error(&self, target: usize, cause: impl Display) -> InputError {
        let users = self.routes.iter().filter(|route| route.target as usize == target);
        let line = users.map(|route| route.position.into()).min().filter(|_| self.has_lines);
        InputError::new(&self.path, line.map_or(Place::Whole, Place::Line), cause)
    }
}
