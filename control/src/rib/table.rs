//! Every prefix's routes, best first, in 24 bytes for an IPv4 prefix that has one and 36 for IPv6.

use std::collections::{BTreeMap, btree_map};
use std::net::IpAddr;
use std::ops::{Bound, Deref};

use catenet_dataplane::{FamilyPrefix, IpFamily, IpPrefix, Prefix, Prefix6};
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

/// The prefixes of both families, IPv4's first.
#[derive(Default)]
pub(super) struct Prefixes {
    pub(super) v4: Table<Prefix>,
    pub(super) v6: Table<Prefix6>,
}

impl Prefixes {
    /// Makes the ranked `routes` all that `source` has for `prefix`; `None` if they already were.
    pub(super) fn set(
        &mut self,
        prefix: IpPrefix,
        source: Source,
        routes: &[Candidate],
    ) -> Option<Change> {
        match prefix {
            IpPrefix::V4(prefix) => self.v4.set(prefix, source, routes),
            IpPrefix::V6(prefix) => self.v6.set(prefix, source, routes),
        }
    }

    pub(super) fn get(&self, prefix: IpPrefix) -> &[Candidate] {
        match prefix {
            IpPrefix::V4(prefix) => self.v4.get(prefix),
            IpPrefix::V6(prefix) => self.v6.get(prefix),
        }
    }

    pub(super) fn from(
        &self,
        start: Bound<IpPrefix>,
    ) -> impl Iterator<Item = (IpPrefix, &[Candidate])> {
        let v4 = start_in(start).map(|start| self.v4.from(start));
        both(v4, Some(self.v6.from(start_in(start).unwrap_or(Bound::Unbounded))))
    }

    /// The prefixes that hold `address`, longest first.
    pub(super) fn covering(
        &self,
        address: IpAddr,
    ) -> impl Iterator<Item = (IpPrefix, &[Candidate])> {
        both(
            Prefix::address_of(address).map(|address| self.v4.covering(address)),
            Prefix6::address_of(address).map(|address| self.v6.covering(address)),
        )
    }

    pub(super) fn count_in(&self, family: IpFamily, source: Source) -> usize {
        match family {
            IpFamily::V4 => self.v4.counts[source as usize],
            IpFamily::V6 => self.v6.counts[source as usize],
        }
    }

    pub(super) fn count(&self, source: Source) -> usize {
        self.v4.counts[source as usize] + self.v6.counts[source as usize]
    }

    pub(super) fn total(&self) -> usize {
        self.v4.counts.iter().chain(&self.v6.counts).sum()
    }
}

/// `None` if `start` is of the other family.
fn start_in<P: FamilyPrefix>(start: Bound<IpPrefix>) -> Option<Bound<P>> {
    match start {
        Bound::Included(prefix) => P::of(prefix).map(Bound::Included),
        Bound::Excluded(prefix) => P::of(prefix).map(Bound::Excluded),
        Bound::Unbounded => Some(Bound::Unbounded),
    }
}

fn both<T>(
    mut v4: Option<impl Iterator<Item = (Prefix, T)>>,
    mut v6: Option<impl Iterator<Item = (Prefix6, T)>>,
) -> impl Iterator<Item = (IpPrefix, T)> {
    std::iter::from_fn(move || match v4.as_mut().and_then(Iterator::next) {
        Some((prefix, routes)) => Some((prefix.into(), routes)),
        None => {
            v4 = None;
            v6.as_mut()?.next().map(|(prefix, routes)| (prefix.into(), routes))
        }
    })
}

/// The prefixes of one family.
pub(super) struct Table<P> {
    prefixes: BTreeMap<P, Candidates>,
    counts: [usize; Source::ALL.len()],
}

impl<P> Default for Table<P> {
    fn default() -> Table<P> {
        Table { prefixes: BTreeMap::new(), counts: [0; Source::ALL.len()] }
    }
}

impl<P: FamilyPrefix> Table<P> {
    /// A source's routes to one prefix keep their order.
    pub(super) fn of(mut routes: Vec<(P, Candidate)>) -> Table<P> {
        routes.sort_by_key(|(prefix, _)| *prefix);
        let routes = routes.into_iter();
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
        Table { prefixes: grouped.collect(), counts }
    }

    fn set(&mut self, prefix: P, source: Source, routes: &[Candidate]) -> Option<Change> {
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

    fn get(&self, prefix: P) -> &[Candidate] {
        self.prefixes.get(&prefix).map_or(&[], |routes| routes)
    }

    pub(super) fn from(&self, start: Bound<P>) -> impl Iterator<Item = (P, &[Candidate])> {
        self.prefixes.range((start, Bound::Unbounded)).map(|(prefix, routes)| (*prefix, &**routes))
    }

    fn covering(&self, address: P::Address) -> impl Iterator<Item = (P, &[Candidate])> {
        let mut longest = Some(P::BITS);
        std::iter::from_fn(move || {
            loop {
                let bound = P::covering(address, longest?);
                let (prefix, routes) = self.prefixes.range(..=bound).next_back()?;
                if prefix.contains(address) {
                    longest = prefix.length().checked_sub(1);
                    return Some((*prefix, &**routes));
                }
                // A prefix that holds the address sorts earlier, and so holds this one too.
                longest = Some(P::common_length(prefix.address(), address));
            }
        })
    }
}
