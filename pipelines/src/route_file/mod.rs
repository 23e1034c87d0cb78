//! Route files: prefix lists, `ip route` output, CSV and MRT table dumps.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use catenet_dataplane::Prefix;
use catenet_dataplane::input::{InputError, Place};

/// The IPv4 routes of one file.
#[derive(Debug)]
pub struct RouteFile {
    path: PathBuf,
    routes: Vec<Route>,
    targets: Vec<Target>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub prefix: Prefix,
    /// An index into [`RouteFile::targets`].
    pub target: u32,
    /// The line, or in an MRT dump the record's offset.
    position: u32,
}

/// All that a file says of a route besides its prefix. Many routes share one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Target {
    pub kind: Kind,
    /// Sorted and distinct. Empty for a bare prefix, and unless `kind` is `Forward`.
    pub hops: Vec<NextHop>,
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Kind {
    #[default]
    Forward,
    Blackhole,
    Unreachable,
}

/// Has a gateway, a device or both.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct NextHop {
    pub via: Option<Ipv4Addr>,
    pub device: Option<String>,
}

/// Reads a route file of any form, and logs one notice if it skips entries.
pub fn load(path: &Path) -> Result<RouteFile, InputError> {
    Err(InputError::new(path, Place::Whole, "route files are not read yet"))
}

impl RouteFile {
    /// In order of prefix, then of metric. No two have the same prefix and metric.
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    pub fn targets(&self) -> &[Target] {
        &self.targets
    }

    pub fn target(&self, route: &Route) -> &Target {
        &self.targets[route.target as usize]
    }

    /// An error at the first place where the file uses `targets()[target]`.
    pub fn error(&self, target: usize, cause: impl std::fmt::Display) -> InputError {
        let users = self.routes.iter().filter(|route| route.target as usize == target);
        let line = users.map(|route| route.position.into()).min();
        InputError::new(&self.path, line.map_or(Place::Whole, Place::Line), cause)
    }
}
