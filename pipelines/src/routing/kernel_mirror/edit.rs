//! What one of Linux's messages means for a prefix's routes.

use catenet_control::rib::{NextHopSet, Route};
use netlink_packet_core::{NLM_F_APPEND, NLM_F_EXCL, NLM_F_REPLACE};

use super::translate::KernelRoute;

/// Does to a prefix's routes what Linux did to its own: an addition with these flags, or with
/// `None` a deletion. Linux can keep several routes with one metric, and uses the first.
pub(super) fn edit(routes: &mut Vec<Route>, given: KernelRoute, flags: Option<u16>) {
    let has = |flag| flags.is_some_and(|flags| flags & flag != 0);
    let first = routes.iter().position(|route| route.metric == given.metric);
    if let Some(first) = first.filter(|_| has(NLM_F_REPLACE)) {
        routes.remove(first);
    }
    routes.retain(|route| {
        Some(route) != given.route.as_ref() && !(has(NLM_F_EXCL) && route.metric == given.metric)
    });
    if let Some(route) = given.route.filter(|_| flags.is_some()) {
        routes.insert(if has(NLM_F_APPEND) { routes.len() } else { 0 }, route);
    }
}

/// [`edit`] for an IPv6 prefix with at most one route for each metric. Says whether it could tell
/// what Linux now has.
///
/// IPv6 keeps each path as a route, and joins those of one metric. An addition tells of the whole
/// route that results, and a deletion only of the paths that went.
pub(super) fn edit_ipv6(routes: &mut Vec<Route>, given: KernelRoute, flags: Option<u16>) -> bool {
    let Some(at) = routes.iter().position(|route| route.metric == given.metric) else {
        routes.extend(given.route.filter(|_| flags.is_some()));
        return true;
    };
    let old = routes.remove(at);
    let old_paths = old.next_hop_set.paths();
    let paths = given.route.as_ref().map_or(&[][..], |route| route.next_hop_set.paths());
    match flags {
        Some(flags) => {
            let has_grown = (1..paths.len()).contains(&old_paths.len())
                && old_paths.iter().all(|path| paths.contains(path));
            routes.extend(given.route);
            has_grown || flags & (NLM_F_REPLACE | NLM_F_EXCL) != 0
        }
        None if given.route.as_ref() == Some(&old) => true,
        None => {
            let is_part = !paths.is_empty() && paths.iter().all(|path| old_paths.contains(path));
            let left = old.next_hop_set.weighted_paths().filter(|(path, _)| !paths.contains(path));
            let next_hop_set = NextHopSet::weighted(left);
            routes.extend(
                (!next_hop_set.paths().is_empty()).then_some(Route { next_hop_set, ..old }),
            );
            is_part
        }
    }
}

#[cfg(test)]
mod tests {
    use catenet_control::rib::{Path, Source};
    use netlink_packet_core::NLM_F_CREATE;

    use super::*;

    /// Each path is a host and its weight.
    fn route(paths: &[(u128, u16)]) -> Option<Route> {
        let via = |host| Path::Via(std::net::Ipv6Addr::from_bits(host).into());
        let set = NextHopSet::weighted(paths.iter().map(|(host, weight)| (via(*host), *weight)));
        (!paths.is_empty()).then(|| Route::new(Source::Kernel, set))
    }

    /// The live test cannot tell following from reading the whole table again, which is slow.
    #[test]
    fn ordinary_ipv6_changes_are_followed_without_reading_the_table() {
        let mut routes = Vec::new();
        let mut take = |paths: &[(u128, u16)], flags| {
            let given = KernelRoute {
                prefix: "3fff::/20".parse().unwrap(),
                metric: 0,
                route: route(paths),
            };
            edit_ipv6(&mut routes, given, flags).then(|| routes.first().cloned())
        };
        let (two, three) = ([(2, 1), (3, 5)], [(2, 1), (3, 5), (4, 2)]);
        assert_eq!(take(&two, Some(NLM_F_CREATE)), Some(route(&two)));
        assert_eq!(take(&three, Some(NLM_F_APPEND)), Some(route(&three)));
        assert_eq!(take(&[(2, 1)], None), Some(route(&three[1..])), "the weights hold");
        assert_eq!(take(&two, Some(NLM_F_REPLACE)), Some(route(&two)));
        assert_eq!(take(&two, None), Some(None));
        take(&two, Some(NLM_F_CREATE));
        assert_eq!(take(&[(9, 1)], Some(NLM_F_APPEND)), None, "one that Linux did not join");
    }
}
