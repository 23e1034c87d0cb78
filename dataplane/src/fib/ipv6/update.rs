//! Changes to the trie, which knows addresses and groups but no prefixes. Each address goes from its
//! old group to its new one in a single store.

use super::build::{Run, Scope, push};
use super::entry::{Entry, Kind, RUNS, SPAN_ENTRIES, span_bounds};
use super::nodes::Nodes;
use super::{GroupId, ROOT, ROOT_BITS};

/// The addresses from `first` to `last` are to find `group`.
#[derive(Clone, Copy)]
pub(super) struct Assignment {
    pub(super) first: u128,
    pub(super) last: u128,
    pub(super) group: GroupId,
}

impl Assignment {
    fn covers(self, first: u128, last: u128) -> bool {
        self.first <= first && last <= self.last
    }

    fn meets(self, first: u128, last: u128) -> bool {
        self.first <= last && first <= self.last
    }

    fn apply(self, scope: Scope, old: &[Run]) -> Vec<Run> {
        let mut new = Vec::with_capacity(old.len() + 2);
        new.extend(old.iter().take_while(|run| { run.start } < self.first));
        push(&mut new, self.first.max(scope.first), self.group);
        if self.last < scope.last() {
            let begun = old.partition_point(|run| { run.start } <= self.last + 1);
            push(&mut new, self.last + 1, old[begun - 1].group);
            new.extend(&old[begun..]);
        }
        new
    }
}

impl Nodes {
    /// `runs` cover all addresses.
    pub(super) fn replace_all(&mut self, runs: &[Run]) {
        for (index, (scope, runs)) in Scope::ALL.parts(ROOT_BITS, runs).enumerate() {
            self.change(ROOT + index, |nodes, old| nodes.replace(old, scope, runs));
        }
    }

    pub(super) fn assign(&mut self, assignment: Assignment) {
        self.assign_in_table(ROOT, ROOT_BITS, Scope::ALL, assignment);
    }

    /// Says whether any of the entries concerned now has two levels of nodes below it.
    fn assign_in_table(&mut self, offset: usize, width: u32, scope: Scope, to: Assignment) -> bool {
        let index_of = |address| scope.index_of(width, address);
        let mut is_deep = false;
        for index in index_of(to.first.max(scope.first))..=index_of(to.last.min(scope.last())) {
            self.change(offset + index, |nodes, old| {
                let new = nodes.assign_in(old, scope.part(width, index), to);
                is_deep |= nodes.has_children(new);
                new
            });
        }
        is_deep
    }

    fn assign_in(&mut self, entry: Entry, scope: Scope, to: Assignment) -> Entry {
        if to.covers(scope.first, scope.last()) {
            self.retire(entry);
            return to.group.into();
        }
        match entry.kind() {
            Kind::Table { width, .. } => {
                let is_deep = self.assign_in_table(entry.offset(), width, scope, to);
                if is_deep && width < 8 && scope.can_be_wide() && self.has_room_for_wide_tables() {
                    return self.replace(entry, scope, &self.runs(entry, scope));
                }
                entry
            }
            Kind::Span if self.assign_in_span(entry, scope, to) => entry,
            _ => {
                let old = self.runs(entry, scope);
                let new = to.apply(scope, &old);
                if new == old { entry } else { self.replace(entry, scope, &new) }
            }
        }
    }

    /// Gives false, having done nothing, if the span must be built again.
    fn assign_in_span(&mut self, span: Entry, scope: Scope, to: Assignment) -> bool {
        let [first, last] = span_bounds(self.words().line(span));
        let below = (scope.first < first).then(|| (0, scope.first, first - 1));
        let above = (last < scope.last()).then(|| (2, last + 1, scope.last()));
        let sides = [below, above].into_iter().flatten().filter(|side| to.meets(side.1, side.2));
        if !self.has_children(span) || !sides.clone().all(|side| to.covers(side.1, side.2)) {
            return false;
        }
        let entries = span.offset() + SPAN_ENTRIES;
        sides.for_each(|(index, ..)| self.change(entries + index, |_, _| to.group.into()));
        if to.meets(first, last) {
            let inner = Scope::around(first, last);
            self.change(entries + 1, |nodes, old| nodes.assign_in(old, inner, to));
        }
        true
    }

    /// Builds again the nodes on the way to `address` that have few runs left.
    pub(super) fn shrink(&mut self, address: u128) {
        let index = Scope::ALL.index_of(ROOT_BITS, address);
        self.shrink_at(ROOT + index, Scope::ALL.part(ROOT_BITS, index), address);
    }

    /// Says whether the entry at `offset` has few runs.
    fn shrink_at(&mut self, offset: usize, scope: Scope, address: u128) -> bool {
        let entry = self.words().entry(offset);
        let child_has_few = match entry.kind() {
            Kind::Group(_) | Kind::Ranges { .. } => return true,
            Kind::Table { width, .. } => {
                let index = scope.index_of(width, address);
                self.shrink_at(entry.offset() + index, scope.part(width, index), address)
            }
            Kind::Span => {
                let [first, last] = span_bounds(self.words().line(entry));
                let (within, inner) =
                    (entry.offset() + SPAN_ENTRIES + 1, Scope::around(first, last));
                !(first..=last).contains(&address) || self.shrink_at(within, inner, address)
            }
        };
        let mut runs = Vec::new();
        let has_few =
            child_has_few && self.words().read(entry, scope, &mut runs, RUNS - 1).is_continue();
        if has_few {
            self.change(offset, |nodes, old| nodes.replace(old, scope, &runs));
        }
        has_few
    }

    fn has_children(&self, entry: Entry) -> bool {
        match entry.kind() {
            Kind::Group(_) | Kind::Ranges { .. } => false,
            Kind::Span => self.words().entry(entry.offset() + SPAN_ENTRIES + 1).is_node(),
            Kind::Table { .. } => true,
        }
    }

    fn runs(&self, entry: Entry, scope: Scope) -> Vec<Run> {
        let mut runs = Vec::with_capacity(RUNS);
        _ = self.words().read(entry, scope, &mut runs, usize::MAX);
        runs
    }

    fn replace(&mut self, old: Entry, scope: Scope, runs: &[Run]) -> Entry {
        self.retire(old);
        self.build(scope, runs)
    }
}
