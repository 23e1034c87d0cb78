//! Every peer's Adj-RIB-In and the Loc-RIB, in one map so that a decision costs one lookup.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::net::Ipv4Addr;

use catenet_dataplane::Prefix;
use smallvec::SmallVec;

use super::decision;
use super::next_hops::{NextHops, Resolver};
use super::route::Path;

/// At most one from each peer, and the best first.
type Paths = SmallVec<[Path; 1]>;

/// What BGP now wants in the RIB for a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selection {
    pub prefix: Prefix,
    /// Empty if it wants nothing.
    pub next_hops: SmallVec<[Ipv4Addr; 4]>,
    pub internal: bool,
}

#[derive(Default)]
pub(super) struct LocRib {
    prefixes: BTreeMap<Prefix, Paths>,
    pub(super) chooser: Chooser,
}

#[derive(Default)]
pub(super) struct Chooser {
    pub(super) max_paths: usize,
    pub(super) next_hops: NextHops,
    /// For the RIB.
    pub(super) selections: Vec<Selection>,
    /// For the peers: each prefix's new best path.
    pub(super) offers: Vec<(Prefix, Option<Path>)>,
}

impl LocRib {
    pub(super) fn len(&self) -> usize {
        self.prefixes.len()
    }

    pub(super) fn get(&self, prefix: Prefix) -> &[Path] {
        self.prefixes.get(&prefix).map_or(&[], |paths| paths)
    }

    pub(super) fn starting_at(&self, first: Prefix) -> impl Iterator<Item = (Prefix, &[Path])> {
        self.prefixes.range(first..).map(|(prefix, paths)| (*prefix, &paths[..]))
    }

    /// Returns the path from the same peer that `path` replaces.
    pub(super) fn insert(
        &mut self,
        prefix: Prefix,
        path: Path,
        rib: &mut dyn Resolver,
    ) -> Option<Path> {
        let paths = self.prefixes.entry(prefix).or_default();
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
        prefix: Prefix,
        peer: Option<Ipv4Addr>,
        rib: &mut dyn Resolver,
    ) -> Option<Path> {
        let Entry::Occupied(mut entry) = self.prefixes.entry(prefix) else { return None };
        let paths = entry.get_mut();
        let old = paths.remove(paths.iter().position(|path| path.route.peer() == peer)?);
        self.chooser.decide(prefix, paths, old.selected, rib);
        if paths.is_empty() {
            entry.remove();
        }
        Some(old)
    }

    /// Lets `review` change or drop each path of `count` prefixes, and decides again. Returns the
    /// prefix to go on from. With `offer_all`, unchanged best paths are offered again too.
    pub(super) fn revisit(
        &mut self,
        (first, count): (Prefix, usize),
        offer_all: bool,
        rib: &mut dyn Resolver,
        mut review: impl FnMut(Prefix, &mut Path) -> bool,
    ) -> Option<Prefix> {
        let mut emptied = Vec::new();
        let mut rest = self.prefixes.range_mut(first..);
        for (&prefix, paths) in rest.by_ref().take(count) {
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
        let next = rest.next().map(|(prefix, _)| *prefix);
        for prefix in emptied {
            self.prefixes.remove(&prefix);
        }
        next
    }
}

impl Chooser {
    /// `disturbed` says that a selected path has changed or gone. True if the outcome is new.
    fn decide(
        &mut self,
        prefix: Prefix,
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
            let learned = chosen.iter().map(|place| &paths[*place].route);
            let learned = learned.filter(|route| route.from.is_some());
            let internal = learned.clone().any(|route| route.is_internal());
            let next_hops = learned.map(|route| route.attributes.next_hop).collect();
            self.selections.push(Selection { prefix, next_hops, internal });
            if best != 0 {
                paths.swap(0, best);
            }
            self.offer(prefix, paths);
        }
        changed
    }

    fn offer(&mut self, prefix: Prefix, paths: &[Path]) {
        self.offers.push((prefix, paths.first().filter(|best| best.selected).cloned()));
    }
}
