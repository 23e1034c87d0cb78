//! Turns nested prefixes into the disjoint runs of addresses that the tables store.

use std::collections::BTreeMap;

use super::GroupId;
use crate::{FamilyPrefix, Prefix};

/// Calls `emit(start, end, group)` for runs that tile `scope` in order; `end` is exclusive.
/// `routes` are the sorted routes within `scope`, and `outer` serves what they leave uncovered.
pub(super) fn runs(
    scope: Prefix,
    outer: GroupId,
    routes: impl Iterator<Item = (Prefix, GroupId)>,
    mut emit: impl FnMut(u64, u64, GroupId),
) {
    let bounds = |prefix: Prefix| {
        (u64::from(prefix.address().to_bits()), u64::from(prefix.last().to_bits()) + 1)
    };
    let (mut done, scope_end) = bounds(scope);
    // The prefixes around the current address: one of each length at most, and `outer`.
    let mut open = [(scope_end, outer); 34];
    let mut depth = 0;
    let closing = ((scope_end, scope_end), outer);
    for ((start, end), group) in
        routes.map(|(prefix, group)| (bounds(prefix), group)).chain([closing])
    {
        loop {
            let (open_end, open_group) = open[depth];
            let stop = open_end.min(start);
            if done < stop {
                emit(done, stop, open_group);
                done = stop;
            }
            if open_end > start || depth == 0 {
                break;
            }
            depth -= 1;
        }
        depth += 1;
        open[depth] = (end, group);
    }
}

/// The group of the longest route that holds all of `scope`.
pub(super) fn enclosing<P: FamilyPrefix>(routes: &BTreeMap<P, GroupId>, scope: P) -> GroupId {
    // An enclosing route sorts before `scope`, and so also holds the route just before it:
    // each miss rules out all lengths beyond the bits that the two share.
    let mut bound = scope;
    while let Some((before, group)) = routes.range(..=bound).next_back() {
        let shared = P::common_length(before.address(), scope.address());
        if before.length() <= shared {
            return *group;
        }
        bound = P::covering(scope.address(), shared);
    }
    GroupId::NONE
}
