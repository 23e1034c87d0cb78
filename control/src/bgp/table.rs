//! Every peer's Adj-RIB-In and the Loc-RIB, in one map so that a decision costs one lookup.

use std::collections::BTreeSet;
use std::ops::Bound;

use catenet_dataplane::IpPrefix;
use smallvec::SmallVec;

use super::family::PrefixMap;
use super::next_hops::{NextHops, Resolver};
use super::route::Path;
use super::{ScopedAddress, decision};

/// How many refused prefixes are offered to the RIB again at a time.
const RETRY_BATCH: usize = 1024;

/// At most one from each peer, and the best first.
type Paths = SmallVec<[Path; 1]>;

/// What BGP now wants in the RIB for a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selection {
    pub prefix: IpPrefix,
    /// Empty if it wants nothing.
    pub next_hops: SmallVec<[ScopedAddress; 2]>,
    pub internal: bool,
}

#[derive(Default)]
pub(super) struct LocRib {
    prefixes: PrefixMap<Paths>,
    pub(super) chooser: Chooser,
    last_retried: Option<IpPrefix>,
}

#[derive(Default)]
pub(super) struct Chooser {
    pub(super) max_paths: usize,
    pub(super) next_hops: NextHops,
    /// For the RIB.
    pub(super) selections: Vec<Selection>,
    /// For the peers: each prefix's new best path.
    pub(super) offers: Vec<(IpPrefix, Option<Path>)>,
    /// The RIB had no room for their selection, so no peer is offered it (RFC 4271 9.1.3).
    pub(super) refused: BTreeSet<IpPrefix>,
}

impl LocRib {
    pub(super) fn len(&self) -> usize {
        self.prefixes.len()
    }

    pub(super) fn get(&self, prefix: IpPrefix) -> &[Path] {
        self.prefixes.get(prefix).map_or(&[], |paths| paths)
    }

    pub(super) fn starting_at(&self, first: IpPrefix) -> impl Iterator<Item = (IpPrefix, &[Path])> {
        self.prefixes.starting_at(first).map(|(prefix, paths)| (prefix, &paths[..]))
    }

    /// Returns the path from the same peer that `path` replaces.
    pub(super) fn insert(
        &mut self,
        prefix: IpPrefix,
        path: Path,
        rib: &mut dyn Resolver,
    ) -> Option<Path> {
        let paths = self.prefixes.or_default(prefix);
        let old = match paths.iter_mut().find(|old| old.route.peer() == path.route.peer()) {
            Some(old) if old.same_as(&path) && old.accepted == path.accepted => return Some(path),
            Some(old) => Some(std::mem::replace(old, path)),
            None => {
                paths.push(path);
                None
            }
        };
        self.chooser.decide(prefix, paths, old.as_ref().is_some_and(|old| old.selected), rib);
        old
    }

    pub(super) fn remove(
        &mut self,
        prefix: IpPrefix,
        peer: Option<ScopedAddress>,
        rib: &mut dyn Resolver,
    ) -> Option<Path> {
        let mut removed = None;
        self.prefixes.retain_one(prefix, |paths| {
            if let Some(place) = paths.iter().position(|path| path.route.peer() == peer) {
                let old = removed.insert(paths.remove(place));
                self.chooser.decide(prefix, paths, old.selected, rib);
            }
            !paths.is_empty()
        });
        removed
    }

    pub(super) fn mark_refused(&mut self, prefix: IpPrefix) {
        let best = self.get(prefix).first();
        if best.is_some_and(|best| best.selected && best.route.from.is_some()) {
            self.chooser.refused.insert(prefix);
            self.chooser.offers.push((prefix, None));
        }
    }

    /// Selects the next few refused prefixes anew, in case the RIB now has room.
    pub(super) fn retry_refused(&mut self, rib: &mut dyn Resolver) {
        let after = self.last_retried.map_or(Bound::Unbounded, Bound::Excluded);
        let next = self.chooser.refused.range((after, Bound::Unbounded));
        let batch: Vec<IpPrefix> = next.take(RETRY_BATCH).copied().collect();
        self.last_retried = batch.get(RETRY_BATCH - 1).copied();
        for prefix in batch {
            self.prefixes.retain_one(prefix, |paths| {
                self.chooser.decide(prefix, paths, true, rib);
                true
            });
        }
    }

    /// Lets `review` change or drop each path of `count` prefixes, and decides again. Returns the
    /// prefix to go on from. With `offer_all`, unchanged best paths are offered again too.
    pub(super) fn revisit(
        &mut self,
        (first, count): (IpPrefix, usize),
        offer_all: bool,
        rib: &mut dyn Resolver,
        mut review: impl FnMut(IpPrefix, &mut Path) -> bool,
    ) -> Option<IpPrefix> {
        let mut emptied = Vec::new();
        let mut rest = self.prefixes.starting_at_mut(first);
        for (prefix, paths) in rest.by_ref().take(count) {
            let mut disturbed = false;
            paths.retain(|path| {
                let preference = path.preference;
                let keep = review(prefix, path);
                disturbed |= path.selected && (!keep || path.preference != preference);
                keep
            });
            if !self.chooser.decide(prefix, paths, disturbed, rib) && offer_all {
                self.chooser.offer(prefix, paths);
            }
            if paths.is_empty() {
                emptied.push(prefix);
            }
        }
        let next = rest.next().map(|(prefix, _)| prefix);
        drop(rest);
        for prefix in emptied {
            self.prefixes.retain_one(prefix, |_| false);
        }
        next
    }
}

impl Chooser {
    /// `disturbed` says that a selected path has changed or gone. True if the outcome is new.
    fn decide(
        &mut self,
        prefix: IpPrefix,
        paths: &mut [Path],
        disturbed: bool,
        rib: &mut dyn Resolver,
    ) -> bool {
        let chosen = decision::choose(paths, self.max_paths, |hop| self.next_hops.cost(hop, rib));
        let best = chosen.first().copied().unwrap_or(0);
        let mut changed = disturbed || best != 0;
        for (place, path) in paths.iter_mut().enumerate() {
            let selected = chosen.contains(&place);
            changed |= std::mem::replace(&mut path.selected, selected) != selected;
        }
        if changed {
            self.refused.remove(&prefix);
            let learned = chosen.iter().map(|place| &paths[*place].route);
            let learned = learned.filter(|route| route.from.is_some());
            let internal = learned.clone().any(|route| route.is_internal());
            let next_hops = learned.map(|route| route.gateway()).collect();
            self.selections.push(Selection { prefix, next_hops, internal });
            if best != 0 {
                paths.swap(0, best);
            }
            self.offer(prefix, paths);
        }
        changed
    }

    fn offer(&mut self, prefix: IpPrefix, paths: &[Path]) {
        let best = paths.first().filter(|best| best.selected && !self.refused.contains(&prefix));
        self.offers.push((prefix, best.cloned()));
    }
}
