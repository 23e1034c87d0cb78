//! Every prefix's routes, best first, in 24 bytes for a prefix that has one.

use std::collections::{BTreeMap, btree_map};
use std::net::Ipv4Addr;
use std::ops::{Bound, Deref};

use catenet_dataplane::Prefix;
use smallvec::SmallVec;

use super::Source;
use super::next_hop_sets::NextHopSetId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Candidate {
    pub(super) next_hop_set: NextHopSetId,
    pub(super) metric: u32,
    pub(super) preference: u8,
    pub(super) source: Source,
}

pub(super) type Few = SmallVec<[Candidate; 4]>;

/// Stable, so that a source's own order breaks its ties.
pub(super) fn rank(candidates: &mut [Candidate]) {
    candidates.sort_by_key(|route| (route.preference, route.metric, route.source));
}

enum Candidates {
    One(Candidate),
    /// Boxed twice for a thin pointer, which fits beside the niche of `One`.
    Many(Box<Box<[Candidate]>>),
}

impl Candidates {
    fn of(ranked: &[Candidate]) -> Candidates {
        match ranked {
            [only] => Candidates::One(*only),
            _ => Candidates::Many(Box::new(ranked.into())),
        }
    }
}

impl Deref for Candidates {
    type Target = [Candidate];

    fn deref(&self) -> &[Candidate] {
        match self {
            Candidates::One(only) => std::slice::from_ref(only),
            Candidates::Many(all) => all,
        }
    }
}

/// What [`Prefixes::set`] did to a prefix.
pub(super) struct Change {
    pub(super) removed: Few,
    pub(super) now: Few,
}

#[derive(Default)]
pub(super) struct Prefixes {
    prefixes: BTreeMap<Prefix, Candidates>,
    counts: [usize; Source::ALL.len()],
}

impl Prefixes {
    /// `routes` are sorted by prefix.
    pub(super) fn from_sorted(routes: impl Iterator<Item = (Prefix, Candidate)>) -> Prefixes {
        let mut counts = [0; Source::ALL.len()];
        let mut routes = routes.inspect(|(_, route)| counts[route.source as usize] += 1).peekable();
        let grouped = std::iter::from_fn(|| {
            let (prefix, first) = routes.next()?;
            let mut all = Few::from_slice(&[first]);
            while let Some((_, other)) = routes.next_if(|(next, _)| *next == prefix) {
                all.push(other);
            }
            rank(&mut all);
            Some((prefix, Candidates::of(&all)))
        });
        Prefixes { prefixes: grouped.collect(), counts }
    }

    /// Makes the ranked `routes` all that `source` has for `prefix`; `None` if they already were.
    pub(super) fn set(
        &mut self,
        prefix: Prefix,
        source: Source,
        routes: &[Candidate],
    ) -> Option<Change> {
        let mut change = Change { removed: Few::new(), now: Few::from_slice(routes) };
        match self.prefixes.entry(prefix) {
            btree_map::Entry::Vacant(_) if routes.is_empty() => return None,
            btree_map::Entry::Vacant(place) => drop(place.insert(Candidates::of(routes))),
            btree_map::Entry::Occupied(mut place) => {
                for old in place.get().iter() {
                    if old.source == source { &mut change.removed } else { &mut change.now }
                        .push(*old);
                }
                if change.removed[..] == *routes {
                    return None;
                }
                rank(&mut change.now);
                if change.now.is_empty() {
                    place.remove();
                } else {
                    place.insert(Candidates::of(&change.now));
                }
            }
        }
        self.counts[source as usize] += routes.len();
        self.counts[source as usize] -= change.removed.len();
        Some(change)
    }

    pub(super) fn get(&self, prefix: Prefix) -> &[Candidate] {
        self.prefixes.get(&prefix).map_or(&[], |routes| routes)
    }

    pub(super) fn from(
        &self,
        start: Bound<Prefix>,
    ) -> impl Iterator<Item = (Prefix, &[Candidate])> {
        self.prefixes.range((start, Bound::Unbounded)).map(|(prefix, routes)| (*prefix, &**routes))
    }

    /// The prefixes that hold `address`, longest first.
    pub(super) fn covering(
        &self,
        address: Ipv4Addr,
    ) -> impl Iterator<Item = (Prefix, &[Candidate])> {
        let mut longest = Some(32);
        std::iter::from_fn(move || {
            loop {
                let bound = Prefix::covering(address, longest?);
                let (prefix, routes) = self.prefixes.range(..=bound).next_back()?;
                if prefix.contains(address) {
                    longest = prefix.length().checked_sub(1);
                    return Some((*prefix, &**routes));
                }
                // A prefix that holds the address sorts earlier, and so holds this one too.
                let differing = prefix.address().to_bits() ^ address.to_bits();
                longest = Some(differing.leading_zeros() as u8);
            }
        })
    }

    pub(super) fn count(&self, source: Source) -> usize {
        self.counts[source as usize]
    }

    pub(super) fn total(&self) -> usize {
        self.counts.iter().sum()
    }
}
