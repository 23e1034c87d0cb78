//! Whole tables: the first load in one pass, and later ones as a difference.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Bound;

use catenet_dataplane::fib::GroupId;
use catenet_dataplane::{FamilyPrefix, IpFamily, IpPrefix};

use super::next_hop_sets::Key;
use super::table::{Candidate, Prefixes, Table};
use super::{MAX_NEXT_HOP_SETS, Rib, RibError, Route, RouteSet, Source};

const PREFIXES_PER_STEP: usize = 256;

/// The routes of a set that will share a next-hop set.
struct Class {
    key: Key,
    users: usize,
    slot: usize,
}

impl RouteSet {
    /// Each route has two slots, as its long and its short prefixes take different groups.
    fn slot(&self, prefix: impl FamilyPrefix, route: u32) -> usize {
        let next_hop_set = &self.routes[route as usize].next_hop_set;
        route as usize * 2 + usize::from(Key::gains_by_fast_group(prefix.into(), next_hop_set))
    }

    /// Counts each slot's prefixes, and keeps one of them.
    fn count_uses<P: FamilyPrefix>(&self, prefixes: &[(P, u32)], uses: &mut [(usize, IpPrefix)]) {
        for &(prefix, route) in prefixes {
            let used = &mut uses[self.slot(prefix, route)];
            *used = (used.0 + 1, prefix.into());
        }
    }

    fn classes(&self, source: Source) -> Vec<Class> {
        let mut uses = vec![(0, IpFamily::V4.default_prefix()); self.routes.len() * 2];
        self.count_uses(&self.v4, &mut uses);
        self.count_uses(&self.v6, &mut uses);
        let used = uses.into_iter().enumerate().filter(|(_, (users, _))| *users > 0);
        used.map(|(slot, (users, example))| Class {
            key: Key::new(source, example, &self.routes[slot / 2].next_hop_set),
            users,
            slot,
        })
        .collect()
    }

    /// Each of `prefixes` with the candidate of its slot.
    fn with_candidates<P: FamilyPrefix>(
        &self,
        prefixes: &[(P, u32)],
        candidates: &[Option<Candidate>],
    ) -> impl Iterator<Item = (P, Candidate)> {
        prefixes
            .iter()
            .filter_map(|&(prefix, route)| Some((prefix, candidates[self.slot(prefix, route)]?)))
    }
}

/// How many routes came, went, and were replaced by another for the same prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Changes {
    pub added: usize,
    pub removed: usize,
    pub changed: usize,
}

impl std::ops::AddAssign for Changes {
    fn add_assign(&mut self, more: Changes) {
        self.added += more.added;
        self.removed += more.removed;
        self.changed += more.changed;
    }
}

/// A source's new table on its way into the RIB.
pub struct Replacement {
    source: Source,
    set: RouteSet,
    classes: Vec<Class>,
    progress: Progress,
}

struct Progress {
    /// The family under way, and how many of its prefixes are in.
    family: IpFamily,
    done: usize,
    cursor: Bound<IpPrefix>,
    changes: Changes,
}

impl Progress {
    fn starting(family: IpFamily, changes: Changes) -> Progress {
        Progress { family, done: 0, cursor: Bound::Included(family.default_prefix()), changes }
    }
}

impl Replacement {
    pub fn new(source: Source, mut set: RouteSet) -> Replacement {
        set.sort();
        let progress = Progress::starting(IpFamily::V4, Changes::default());
        Replacement { source, classes: set.classes(source), set, progress }
    }

    /// What [`Rib::replace_some`] has done so far.
    pub fn changes(&self) -> Changes {
        self.progress.changes
    }

    pub fn source(&self) -> Source {
        self.source
    }
}

impl Rib {
    /// Builds the RIB and the FIB in one pass. There must be no routes yet.
    pub fn load(&mut self, tables: Vec<Replacement>) -> Result<(), RibError> {
        assert_eq!(self.table.total(), 0);
        self.check_room(&tables)?;
        let mut v4 = Vec::with_capacity(tables.iter().map(|table| table.set.v4.len()).sum());
        let mut v6 = Vec::with_capacity(tables.iter().map(|table| table.set.v6.len()).sum());
        for Replacement { source, set, mut classes, .. } in tables {
            // The fast groups go to whoever asks first.
            classes.sort_by_key(|class| Reverse(class.users));
            let mut candidates = vec![None; set.routes.len() * 2];
            for Class { key, users, slot } in classes {
                let Route { preference, metric, .. } = set.routes[slot / 2];
                let next_hop_set = self.acquire(key, users)?;
                candidates[slot] = Some(Candidate { next_hop_set, metric, preference, source });
            }
            v4.extend(set.with_candidates(&set.v4, &candidates));
            v6.extend(set.with_candidates(&set.v6, &candidates));
        }
        self.table = Prefixes { v4: Table::of(v4), v6: Table::of(v6) };
        self.next_hop_sets.disturb_all();
        while let Some(id) = self.next_hop_sets.next_stale() {
            self.refresh(id);
        }
        self.fib.extend(self.chosen(&self.table.v4));
        self.fib.extend(self.chosen(&self.table.v6));
        Ok(())
    }

    fn chosen<P: FamilyPrefix>(&self, table: &Table<P>) -> Vec<(P, GroupId)> {
        let all = table.from(Bound::Unbounded);
        all.filter_map(|(prefix, routes)| Some((prefix, self.best(routes)?.group))).collect()
    }

    /// Whether these tables fit once they have replaced their sources' present ones.
    pub fn check_room(&self, tables: &[Replacement]) -> Result<(), RibError> {
        let leaving: usize = tables.iter().map(|table| self.table.count(table.source)).sum();
        let coming: usize = tables.iter().map(|table| table.set.len()).sum();
        if self.table.total() - leaving + coming > self.max_routes {
            return Err(RibError::TooManyRoutes(self.max_routes));
        }
        let keys = tables.iter().flat_map(|table| &table.classes).map(|class| &class.key);
        let new: HashSet<&Key> =
            keys.filter(|key| self.next_hop_sets.find(key).is_none()).collect();
        if self.next_hop_sets.len() + new.len() > MAX_NEXT_HOP_SETS {
            return Err(RibError::TooManyNextHops);
        }
        Ok(())
    }

    /// Brings the next few prefixes into line with the new table, touching only those that differ,
    /// and says whether any remain. [`Rib::check_room`] comes first.
    pub fn replace_some(&mut self, new: &mut Replacement) -> Result<bool, RibError> {
        let Replacement { source, set, progress, .. } = new;
        if progress.family == IpFamily::V4 {
            if self.replace_step(*source, &set.routes, &set.v4, progress)? {
                return Ok(true);
            }
            *progress = Progress::starting(IpFamily::V6, progress.changes);
        }
        self.replace_step(*source, &set.routes, &set.v6, progress)
    }

    fn replace_step<P: FamilyPrefix>(
        &mut self,
        source: Source,
        shared: &[Route],
        prefixes: &[(P, u32)],
        progress: &mut Progress,
    ) -> Result<bool, RibError> {
        let coming = &prefixes[progress.done..];
        let present = self.table.from(progress.cursor).take(PREFIXES_PER_STEP + 1);
        let present: Vec<(P, bool)> = present
            .map_while(|(prefix, routes)| {
                Some((P::of(prefix)?, routes.iter().any(|route| route.source == source)))
            })
            .collect();
        let has_any = self.table.count_in(P::FAMILY, source) > 0;
        let ends = [
            present.get(PREFIXES_PER_STEP).filter(|_| has_any).map(|next| next.0),
            coming.get(PREFIXES_PER_STEP).map(|next| next.0),
        ];
        let last = ends.into_iter().flatten().min();
        let in_step = |prefix: P| last.is_none_or(|last| prefix <= last);
        let coming = &coming[..coming.partition_point(|(prefix, _)| in_step(*prefix))];
        for routes in coming.chunk_by(|a, b| a.0 == b.0) {
            let given = routes.iter().map(|(_, route)| &shared[*route as usize]);
            let before = self.count(source);
            if self.store(source, routes[0].0.into(), given)? {
                let after = self.count(source);
                progress.changes.added += after.saturating_sub(before);
                progress.changes.removed += before.saturating_sub(after);
                progress.changes.changed += usize::from(after == before);
            }
        }
        let before = self.count(source);
        for (prefix, _) in present.into_iter().filter(|(prefix, ours)| *ours && in_step(*prefix)) {
            if coming.binary_search_by_key(&prefix, |(prefix, _)| *prefix).is_err() {
                self.withdraw(source, prefix);
            }
        }
        progress.changes.removed += before - self.count(source);
        progress.done += coming.len();
        progress.cursor = last.map_or(progress.cursor, |last| Bound::Excluded(last.into()));
        Ok(last.is_some())
    }
}
