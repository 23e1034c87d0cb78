//! What a route says, and who said it.

use std::net::IpAddr;

use catenet_dataplane::fib::MAX_PATHS;
use catenet_dataplane::{InterfaceId, IpPrefix, Prefix, Prefix6};
use smallvec::SmallVec;

pub const INTERNAL_BGP_PREFERENCE: u8 = 200;

/// Among routes of equal preference and metric, the earlier source wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Source {
    /// The router's own addresses, and its subnets' broadcast and anycast ones.
    Local,
    Connected,
    /// A static route given to the running router, which a reload leaves alone.
    Command,
    Static,
    File,
    Kernel,
    Bgp,
    Egp,
}

impl Source {
    pub const ALL: [Source; 8] = {
        use Source::*;
        [Local, Connected, Command, Static, File, Kernel, Bgp, Egp]
    };

    pub fn name(self) -> &'static str {
        match self {
            Source::Local => "local",
            Source::Connected => "connected",
            Source::Command | Source::Static => "static",
            Source::File => "file",
            Source::Kernel => "kernel",
            Source::Bgp => "bgp",
            Source::Egp => "egp",
        }
    }

    pub fn default_preference(self) -> u8 {
        match self {
            Source::Local | Source::Connected => 0,
            Source::Command | Source::Static => 1,
            Source::File => 5,
            Source::Kernel => 10,
            Source::Bgp => 20,
            Source::Egp => 140,
        }
    }
}

/// One of a route's equal-cost ways out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Path {
    /// Through a gateway, which is on an attached subnet or is reached by another route.
    Via(IpAddr),
    /// Through a gateway that is on this link whatever its address, as a link-local one is.
    ViaOn(IpAddr, InterfaceId),
    /// Straight to the destination, which is on this link.
    OnLink(InterfaceId),
}

impl Path {
    pub fn of(gateway: Option<IpAddr>, link: Option<InterfaceId>) -> Option<Path> {
        match (gateway, link) {
            (Some(gateway), Some(link)) => Some(Path::ViaOn(gateway, link)),
            _ => gateway.map(Path::Via).or(link.map(Path::OnLink)),
        }
    }

    pub fn gateway(self) -> Option<IpAddr> {
        match self {
            Path::Via(gateway) | Path::ViaOn(gateway, _) => Some(gateway),
            Path::OnLink(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Paths {
    /// Sorted and distinct, so that equal sets compare equal.
    paths: SmallVec<[Path; 2]>,
    /// One for each path, unless they are all the same.
    weights: Option<Box<[u16]>>,
    tracked: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum NextHopSet {
    Blackhole,
    Unreachable,
    Local,
    Paths(Paths),
}

impl NextHopSet {
    /// Keeps the first [`MAX_PATHS`] in sorted order.
    pub fn over(paths: impl IntoIterator<Item = Path>) -> NextHopSet {
        let mut paths: SmallVec<[Path; 2]> = paths.into_iter().collect();
        paths.sort_unstable();
        paths.dedup();
        paths.truncate(MAX_PATHS);
        NextHopSet::Paths(Paths { paths, weights: None, tracked: false })
    }

    /// Shares the flows in proportion to the weights. A path that is given twice has their sum.
    pub fn weighted(paths: impl IntoIterator<Item = (Path, u16)>) -> NextHopSet {
        let mut all: SmallVec<[(Path, u16); 2]> = paths.into_iter().collect();
        all.sort_unstable();
        all.dedup_by(|again, first| {
            let same = again.0 == first.0;
            first.1 = first.1.saturating_add(if same { again.1 } else { 0 });
            same
        });
        all.truncate(MAX_PATHS);
        let differ = all.iter().any(|(_, weight)| *weight != all[0].1);
        let weights = differ.then(|| all.iter().map(|(_, weight)| *weight.max(&1)).collect());
        let paths = all.iter().map(|(path, _)| *path).collect();
        NextHopSet::Paths(Paths { paths, weights, tracked: false })
    }

    /// A tracked set does without a gateway that is silent, even if that leaves it no path.
    pub fn tracking(mut self, tracked: bool) -> NextHopSet {
        if let NextHopSet::Paths(paths) = &mut self {
            paths.tracked = tracked;
        }
        self
    }

    pub fn is_tracked(&self) -> bool {
        matches!(self, NextHopSet::Paths(Paths { tracked: true, .. }))
    }

    pub fn via(gateways: impl IntoIterator<Item = impl Into<IpAddr>>) -> NextHopSet {
        NextHopSet::over(gateways.into_iter().map(|gateway| Path::Via(gateway.into())))
    }

    pub fn on_link(interface: InterfaceId) -> NextHopSet {
        NextHopSet::over([Path::OnLink(interface)])
    }

    pub fn paths(&self) -> &[Path] {
        match self {
            NextHopSet::Paths(paths) => &paths.paths,
            _ => &[],
        }
    }

    /// The weights are 1 unless they differ.
    pub fn weighted_paths(&self) -> impl Iterator<Item = (Path, u16)> {
        let weights = match self {
            NextHopSet::Paths(paths) => paths.weights.as_deref().unwrap_or_default(),
            _ => &[],
        };
        self.paths().iter().copied().zip(weights.iter().copied().chain(std::iter::repeat(1)))
    }
}

/// All of a route but its prefix. The lowest preference wins, then the lowest metric.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub next_hop_set: NextHopSet,
    pub preference: u8,
    pub metric: u32,
}

impl Route {
    pub fn new(source: Source, next_hop_set: NextHopSet) -> Route {
        Route { next_hop_set, preference: source.default_preference(), metric: 0 }
    }
}

/// A source's whole table, in which many prefixes share one [`Route`].
#[derive(Clone, Debug, Default)]
pub struct RouteSet {
    pub(super) routes: Vec<Route>,
    /// Each with an index into `routes`.
    pub(super) v4: Vec<(Prefix, u32)>,
    pub(super) v6: Vec<(Prefix6, u32)>,
}

impl RouteSet {
    /// Makes a route ready for [`RouteSet::push_shared`].
    pub fn share(&mut self, route: Route) -> u32 {
        self.routes.push(route);
        self.routes.len() as u32 - 1
    }

    /// Of a prefix's routes with equal preference and metric, the first pushed wins.
    #[inline]
    pub fn push_shared(&mut self, prefix: impl Into<IpPrefix>, shared: u32) {
        assert!((shared as usize) < self.routes.len());
        match prefix.into() {
            IpPrefix::V4(prefix) => self.v4.push((prefix, shared)),
            IpPrefix::V6(prefix) => self.v6.push((prefix, shared)),
        }
    }

    pub fn push(&mut self, prefix: impl Into<IpPrefix>, route: Route) {
        let shared = self.share(route);
        self.push_shared(prefix, shared);
    }

    pub fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn sort(&mut self) {
        fn sort<P: Copy + Ord>(prefixes: &mut [(P, u32)]) {
            if !prefixes.is_sorted_by_key(|(prefix, _)| *prefix) {
                prefixes.sort_by_key(|(prefix, _)| *prefix);
            }
        }
        sort(&mut self.v4);
        sort(&mut self.v6);
    }
}
