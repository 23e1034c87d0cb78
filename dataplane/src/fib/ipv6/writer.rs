//! The IPv6 routes, and which addresses a change to one of them concerns.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::GroupId;
use super::build::{Run, push};
use super::nodes::Nodes;
use super::update::Assignment;
use crate::Prefix6;
use crate::fib::{Tables, expand};

pub(in crate::fib) struct Writer {
    replicas: Arc<[Arc<Tables>]>,
    routes: BTreeMap<Prefix6, GroupId>,
    /// Made for the first route.
    nodes: Option<Nodes>,
}

impl Writer {
    pub(in crate::fib) fn new(replicas: Arc<[Arc<Tables>]>) -> Writer {
        Writer { replicas, routes: BTreeMap::new(), nodes: None }
    }

    pub(in crate::fib) fn insert(&mut self, prefix: Prefix6, group: GroupId) {
        let nodes = self.nodes.get_or_insert_with(|| Nodes::new(self.replicas.clone()));
        // One search of the map finds both the route and those within it.
        let mut from = self.routes.range_mut(prefix..).peekable();
        let old = from.next_if(|(first, _)| **first == prefix);
        let old = old.map(|(_, old)| std::mem::replace(old, group));
        if old != Some(group) {
            assign_uncovered(nodes, prefix, from.map(|(later, _)| *later), group);
        }
        if old.is_none() {
            self.routes.insert(prefix, group);
        }
    }

    pub(in crate::fib) fn remove(&mut self, prefix: Prefix6) {
        if let (Some(_), Some(nodes)) = (self.routes.remove(&prefix), &mut self.nodes) {
            let later = self.routes.range(prefix..).map(|(later, _)| *later);
            assign_uncovered(nodes, prefix, later, expand::enclosing(&self.routes, prefix));
            nodes.shrink(prefix.address().to_bits());
        }
    }

    /// Adds routes by building the whole trie again.
    pub(in crate::fib) fn rebuild_with(&mut self, mut added: BTreeMap<Prefix6, GroupId>) {
        self.routes.append(&mut added);
        let nodes = self.nodes.get_or_insert_with(|| Nodes::new(self.replicas.clone()));
        nodes.replace_all(&runs(&self.routes));
    }

    pub(in crate::fib) fn retired(&self) -> usize {
        self.nodes.as_ref().map_or(0, Nodes::retired)
    }

    pub(in crate::fib) fn reclaim(&mut self) {
        self.nodes.iter_mut().for_each(Nodes::reclaim);
    }

    pub(in crate::fib) fn route_count(&self) -> usize {
        self.routes.len()
    }

    pub(in crate::fib) fn bytes(&self) -> usize {
        self.nodes.as_ref().map_or(0, Nodes::bytes)
    }
}

/// Gives `group` to the addresses of `prefix` that none of the routes after it holds.
fn assign_uncovered(
    nodes: &mut Nodes,
    prefix: Prefix6,
    later: impl Iterator<Item = Prefix6>,
    group: GroupId,
) {
    let (mut first, last) = (prefix.address().to_bits(), prefix.last().to_bits());
    for inner in later.take_while(|later| prefix.contains(later.address())) {
        if let Some(gap @ 1..) = inner.address().to_bits().checked_sub(first) {
            nodes.assign(Assignment { first, last: first + (gap - 1), group });
        }
        if inner.last() == prefix.last() {
            return;
        }
        first = first.max(inner.last().to_bits() + 1);
    }
    nodes.assign(Assignment { first, last, group });
}

fn runs(routes: &BTreeMap<Prefix6, GroupId>) -> Vec<Run> {
    let mut runs = vec![Run { start: 0, group: GroupId::NONE }];
    // The last address and the group of each prefix around the current address.
    let mut open = vec![(u128::MAX, GroupId::NONE)];
    let close_before = |address, open: &mut Vec<(u128, GroupId)>, runs: &mut Vec<Run>| {
        while let Some((last, _)) = open.pop_if(|(last, _)| *last < address) {
            push(runs, last + 1, open[open.len() - 1].1);
        }
    };
    for (prefix, &group) in routes {
        close_before(prefix.address().to_bits(), &mut open, &mut runs);
        push(&mut runs, prefix.address().to_bits(), group);
        open.push((prefix.last().to_bits(), group));
    }
    close_before(u128::MAX, &mut open, &mut runs);
    runs
}
