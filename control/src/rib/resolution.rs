//! What a next-hop set comes to: neighbours with their shares of the flows, or a verdict.

use std::net::IpAddr;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::fib::MAX_PATHS;

const MAX_WEIGHT: u64 = u16::MAX as u64;

/// A neighbour on a link, or with no address whichever host the packet is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub address: Option<IpAddr>,
    pub interface: InterfaceId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Resolution {
    Unresolved,
    Blackhole,
    Unreachable,
    Local,
    /// Sorted, distinct and not empty. The weights are 1 unless they differ.
    Forward(Vec<(NextHop, u16)>),
}

impl Resolution {
    pub(super) fn is_usable(&self) -> bool {
        *self != Resolution::Unresolved
    }

    pub(super) fn weighted(&self) -> &[(NextHop, u16)] {
        match self {
            Resolution::Forward(next_hops) => next_hops,
            _ => &[],
        }
    }

    pub(super) fn next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.weighted().iter().map(|(to, _)| *to)
    }

    /// The links on which this delivers straight to the destination.
    pub(super) fn links(&self) -> impl Iterator<Item = InterfaceId> {
        self.next_hops().take_while(|to| to.address.is_none()).map(|to| to.interface)
    }

    /// Joins a route's paths, each with its weight. Those that forward hide those that discard.
    ///
    /// Where no weight is given at any level, all the neighbours are equal. Otherwise each path
    /// divides its own share among its neighbours.
    pub(super) fn join(paths: Vec<(Resolution, u16)>) -> Resolution {
        let forwarding = || paths.iter().filter(|(path, _)| !path.weighted().is_empty());
        let total = |path: &Resolution| path.weighted().iter().map(|it| u64::from(it.1)).sum();
        if forwarding().count() < 2 {
            let mut all = paths.into_iter().map(|(path, _)| path).filter(Resolution::is_usable);
            let first = all.next().unwrap_or(Resolution::Unresolved);
            return all.find(|path| !path.weighted().is_empty()).unwrap_or(first);
        }
        let is_plain = |(path, weight): &(Resolution, u16)| {
            *weight == 1 && path.weighted().iter().all(|(_, weight)| *weight == 1)
        };
        if paths.iter().all(is_plain) {
            let mut all: Vec<_> = paths.iter().flat_map(|(path, _)| path.next_hops()).collect();
            all.sort_unstable();
            all.dedup();
            return Resolution::of(all.into_iter().map(|to| (to, 1)).collect());
        }
        let scale = forwarding().fold(1, |scale, (path, _)| lcm(scale, total(path)).min(1 << 24));
        let shares = forwarding().flat_map(|(path, weight)| {
            let (share, total): (u64, u64) = (u64::from(*weight) * scale, total(path));
            path.weighted().iter().map(move |&(to, part)| (to, share * u64::from(part) / total))
        });
        Resolution::of(shares.collect())
    }

    /// How the route that `gateway` falls under gets a packet to it.
    pub(super) fn reaching(self, gateway: IpAddr) -> Resolution {
        let named = |to: NextHop| NextHop { address: to.address.or(Some(gateway)), ..to };
        match self {
            Resolution::Local => Resolution::Unresolved,
            Resolution::Forward(all) => {
                Resolution::of(all.into_iter().map(|(to, part)| (named(to), part.into())).collect())
            }
            other => other,
        }
    }

    pub(super) fn without(self, is_gone: impl Fn(NextHop) -> bool) -> Resolution {
        let Resolution::Forward(all) = self else { return self };
        let left = all.into_iter().filter(|(to, _)| !is_gone(*to));
        Resolution::of(left.map(|(to, weight)| (to, weight.into())).collect())
    }

    fn of(mut shares: Vec<(NextHop, u64)>) -> Resolution {
        shares.sort_unstable();
        shares.dedup_by(|again, first| {
            first.1 += if again.0 == first.0 { again.1 } else { 0 };
            again.0 == first.0
        });
        shares.truncate(MAX_PATHS);
        let Some(most) = shares.iter().map(|(_, share)| *share).max() else {
            return Resolution::Unresolved;
        };
        let equal = shares.iter().all(|(_, share)| *share == most);
        let unit = if equal { most } else { most.div_ceil(MAX_WEIGHT) }.max(1);
        let weighted = shares.into_iter().map(|(to, share)| (to, (share / unit).max(1) as u16));
        Resolution::Forward(weighted.collect())
    }
}

fn lcm(a: u64, b: u64) -> u64 {
    let (mut divisor, mut rest) = (a, b);
    while rest > 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    a / divisor * b
}
