//! The decision process (RFC 4271 9.1.2), with the two tie-breaks of RFC 4456 9.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::ScopedAddress;
use super::route::{Path, Route};
use super::wire::code;

/// Places in `paths`.
pub(super) type Chosen = SmallVec<[usize; 4]>;

/// The best path, then those that tie with it up to the identifier and have other next hops.
/// `cost` is the interior cost of a next hop, or none if it cannot be reached.
pub(super) fn choose(
    paths: &[Path],
    max_paths: usize,
    mut cost: impl FnMut(ScopedAddress) -> Option<u32>,
) -> Chosen {
    if let Some(own) = paths.iter().position(|path| path.route.from.is_none()) {
        return Chosen::from_slice(&[own]);
    }
    let attributes = |place: usize| &paths[place].route.attributes;
    let gateway = |place: usize| paths[place].route.gateway();
    let mut left: Chosen = (0..paths.len()).collect();
    left.retain(|place| paths[*place].accepted && cost(gateway(*place)).is_some());
    if left.len() < 2 {
        return left;
    }
    keep_least(&mut left, |place| {
        let attributes = attributes(place);
        (Reverse(paths[place].preference), attributes.as_path.length(), attributes.origin)
    });

    // MEDs compare only between routes from the same AS, so this step is no total order.
    let med = |place: usize| (attributes(place).as_path.neighbor(), attributes(place).med);
    let rivals: SmallVec<[_; 4]> = left.iter().map(|place| med(*place)).collect();
    left.retain(|place| {
        let (asn, own) = med(*place);
        !rivals.iter().any(|(from, rival)| *from == asn && rival.unwrap_or(0) < own.unwrap_or(0))
    });

    keep_least(&mut left, |place| (paths[place].route.is_internal(), cost(gateway(place))));
    left.sort_by_key(|place| tie_break(&paths[*place].route));

    let mut chosen = Chosen::new();
    for place in left {
        let next_hop = gateway(place);
        let repeats = chosen.iter().any(|earlier| gateway(*earlier) == next_hop);
        if chosen.len() < max_paths && !repeats {
            chosen.push(place);
        }
    }
    chosen
}

fn keep_least<K: Ord>(left: &mut Chosen, mut key: impl FnMut(usize) -> K) {
    if let Some(least) = left.iter().map(|place| key(*place)).min() {
        left.retain(|place| key(*place) == least);
    }
}

fn tie_break(route: &Route) -> impl Ord + use<> {
    let originator = route.attributes.words(code::ORIGINATOR_ID).next();
    let router_id = originator.or(route.from.as_ref().map(|from| from.router_id.to_bits()));
    (router_id, route.attributes.words(code::CLUSTER_LIST).count(), route.peer())
}
