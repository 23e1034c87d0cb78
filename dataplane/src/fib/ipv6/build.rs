//! From runs of addresses to the nodes that hold them, and back.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use super::entry::{Entry, KEY_SIGN, Kind, NEAR_DEPTH, RUNS, SPAN_ENTRIES, key, span_bounds};
use super::nodes::Nodes;
use super::{GroupId, LINE, ROOT_BITS, Words};

/// With more lines than this below it, a 4-bit table saves too little for its extra step.
const MOST_NARROW_CHILDREN: usize = 6;

/// The addresses from `start` up to the next run's. Neighbouring runs have different groups.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(Rust, packed(4))]
pub(super) struct Run {
    pub(super) start: u128,
    pub(super) group: GroupId,
}

/// Adds a run that starts no earlier than the last, whose place it takes if both start together.
pub(super) fn push(runs: &mut Vec<Run>, start: u128, group: GroupId) {
    runs.pop_if(|last| { last.start } == start);
    if runs.last().is_none_or(|last| last.group != group) {
        runs.push(Run { start, group });
    }
}

/// The addresses that an entry stands for: those that share `depth` bits with `first`.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub(super) first: u128,
    pub(super) depth: u32,
}

impl Scope {
    pub(super) const ALL: Scope = Scope { first: 0, depth: 0 };

    /// The smallest of whole nibbles that holds both addresses.
    pub(super) fn around(first: u128, last: u128) -> Scope {
        let depth = (first ^ last).leading_zeros() / 4 * 4;
        Scope { first: first & !u128::MAX.unbounded_shr(depth), depth }
    }

    pub(super) fn last(self) -> u128 {
        self.first | u128::MAX.unbounded_shr(self.depth)
    }

    /// One of the parts that the next `width` bits tell apart.
    pub(super) fn part(self, width: u32, index: usize) -> Scope {
        let depth = self.depth + width;
        Scope { first: self.first | (index as u128) << (128 - depth), depth }
    }

    pub(super) fn index_of(self, width: u32, address: u128) -> usize {
        (key(address, self.depth) >> (32 - width)) as usize
    }

    /// Each part with its runs. Here and below, the first run may start before its scope.
    pub(super) fn parts(
        self,
        width: u32,
        mut runs: &[Run],
    ) -> impl Iterator<Item = (Scope, &[Run])> {
        (0..1 << width).map(move |index| {
            let part = self.part(width, index);
            let ended = runs[1..].iter().take_while(|next| { next.start } <= part.first).count();
            let later = runs[ended + 1..].iter().take_while(|run| { run.start } <= part.last());
            let own = &runs[ended..=ended + later.count()];
            runs = &runs[ended + own.len() - 1..];
            (part, own)
        })
    }

    /// Whether an 8-bit table can start here.
    pub(super) fn can_be_wide(self) -> bool {
        self.depth < NEAR_DEPTH && self.depth.is_multiple_of(8)
    }
}

/// The depth of the keys with which one line of ranges can hold the runs.
fn ranges_depth(scope: Scope, runs: &[Run]) -> Option<u32> {
    let fits = |depth: &u32| runs[1..].iter().all(|run| run.start.trailing_zeros() >= 96 - depth);
    let depths = [ROOT_BITS, (scope.depth / 8 * 8).min(96)];
    depths.into_iter().filter(|_| runs.len() <= RUNS).find(fits)
}

/// Whether a 4-bit table would have only a few nodes below it, and none below those.
fn is_narrow_enough(scope: Scope, runs: &[Run]) -> bool {
    let mut nodes = scope.parts(4, runs).filter(|(_, runs)| runs.len() > 1);
    let is_leaf = |(part, runs): (_, &[Run])| runs.len() <= 3 || ranges_depth(part, runs).is_some();
    nodes.by_ref().take(MOST_NARROW_CHILDREN).all(is_leaf) && nodes.next().is_none()
}

impl Nodes {
    pub(super) fn build(&mut self, scope: Scope, runs: &[Run]) -> Entry {
        let [below, second, ..] = *runs else { return runs[0].group.into() };
        let above = runs[runs.len() - 1];
        if let Some(depth) = ranges_depth(scope, runs) {
            return self.add_ranges(depth, runs);
        }
        if runs.len() <= 3 {
            let last = if runs.len() == 3 { above.start - 1 } else { scope.last() };
            return self.add_span([second.start, last], below, second.group.into(), above);
        }
        if runs.len() > RUNS && scope.can_be_wide() && self.has_room_for_wide_tables() {
            return if is_narrow_enough(scope, runs) {
                self.add_table::<16>(scope, runs)
            } else {
                self.add_table::<256>(scope, runs)
            };
        }
        let inner = Scope::around(second.start, above.start - 1);
        if inner.depth == scope.depth {
            return self.add_table::<16>(scope, runs);
        }
        let from = usize::from({ second.start } == inner.first);
        let to = runs.len() - usize::from({ above.start } > inner.last());
        let within = self.build(inner, &runs[from..to]);
        self.add_span([inner.first, inner.last()], below, within, above)
    }

    fn add_ranges(&mut self, depth: u32, runs: &[Run]) -> Entry {
        let mut line = [u32::MAX ^ KEY_SIGN; LINE];
        for (last, next) in line.iter_mut().zip(&runs[1..]) {
            *last = (key(next.start, depth) - 1) ^ KEY_SIGN;
        }
        line[RUNS..].iter_mut().zip(runs).for_each(|(word, run)| *word = run.group.0);
        self.add(Kind::Ranges { depth }, &line[..RUNS + runs.len()])
    }

    fn add_span(&mut self, bounds: [u128; 2], below: Run, within: Entry, above: Run) -> Entry {
        let mut line = [0; SPAN_ENTRIES + 3];
        for (at, word) in line[..SPAN_ENTRIES].iter_mut().enumerate() {
            *word = key(bounds[at / 4], at as u32 % 4 * 32);
        }
        line[SPAN_ENTRIES..].copy_from_slice(&[below.group.0, within.0, above.group.0]);
        self.add(Kind::Span, &line)
    }

    fn add_table<const ENTRIES: usize>(&mut self, scope: Scope, runs: &[Run]) -> Entry {
        let (mut entries, width) = ([0; ENTRIES], ENTRIES.ilog2());
        for (entry, (part, runs)) in entries.iter_mut().zip(scope.parts(width, runs)) {
            *entry = self.build(part, runs).0;
        }
        self.add(Kind::Table { depth: scope.depth, width }, &entries)
    }
}

impl Words<'_> {
    /// Adds the runs of `entry`, and breaks off when there are more than `most`.
    pub(super) fn read(
        self,
        entry: Entry,
        scope: Scope,
        runs: &mut Vec<Run>,
        most: usize,
    ) -> ControlFlow<()> {
        let child = |index| self.entry(entry.offset() + index);
        match entry.kind() {
            Kind::Group(group) => push(runs, scope.first, group),
            Kind::Ranges { depth } => {
                push(runs, scope.first, GroupId(child(RUNS).0));
                let shared = scope.first & !(u128::MAX >> depth);
                let lasts = self.line(entry)[..RUNS].iter().map(|it| it.load(Relaxed) ^ KEY_SIGN);
                for (at, key) in lasts.map_while(|last| last.checked_add(1)).enumerate() {
                    let start = shared | u128::from(key) << (96 - depth);
                    push(runs, start, GroupId(child(RUNS + at + 1).0));
                }
            }
            Kind::Span => {
                let [first, last] = span_bounds(self.line(entry));
                push(runs, scope.first, GroupId(child(SPAN_ENTRIES).0));
                match child(SPAN_ENTRIES + 1) {
                    node if node.is_node() => {
                        self.read(node, Scope::around(first, last), runs, most)?
                    }
                    group => push(runs, first, GroupId(group.0)),
                }
                if last < scope.last() {
                    push(runs, last + 1, GroupId(child(SPAN_ENTRIES + 2).0));
                }
            }
            Kind::Table { width, .. } => {
                for index in (0..1 << width).filter(|at| *at == 0 || child(*at) != child(at - 1)) {
                    self.read(child(index), scope.part(width, index), runs, most)?;
                }
            }
        }
        if runs.len() > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
