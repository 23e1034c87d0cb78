//! Gathers routes within the limits, then sorts them and settles repeated prefixes.

use std::collections::HashMap;
use std::path::Path;

use catenet_dataplane::Prefix;
use catenet_dataplane::input::{InputError, Place};

use super::{Action, Route, RouteFile};

/// Routes in a file, counting repeats and those that are skipped.
const MAX_ROUTES: usize = 1 << 24;
/// Next hops in all of a file's distinct targets. A target without any counts as one.
const MAX_HOPS: usize = 1 << 18;

/// Why an entry that is well formed gives no route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Skip {
    Ipv6,
    /// Local, broadcast, multicast or in a policy table.
    NotMainUnicast,
}

#[derive(Default)]
pub(super) struct Builder {
    routes: Vec<Route>,
    targets: Vec<Action>,
    numbers: HashMap<Action, u32>,
    hops: usize,
    skipped: [usize; 2],
    notices: Vec<String>,
}

impl Builder {
    pub(super) fn intern(&mut self, target: &Action) -> Result<u32, String> {
        let last = self.routes.last().map(|route| route.target);
        let same = last.filter(|&last| self.targets[last as usize] == *target);
        if let Some(number) = same.or_else(|| self.numbers.get(target).copied()) {
            return Ok(number);
        }
        self.hops += target.hops.len().max(1);
        if self.hops > MAX_HOPS {
            return Err(format!("over the limit of {MAX_HOPS} distinct next hops and metrics"));
        }
        let number = self.targets.len() as u32;
        self.targets.push(target.clone());
        self.numbers.insert(target.clone(), number);
        Ok(number)
    }

    #[inline]
    pub(super) fn push(&mut self, route: Route) -> Result<(), String> {
        self.admit()?;
        if self.routes.try_reserve(1).is_err() {
            return Err(format!("out of memory after {} routes", self.routes.len()));
        }
        self.routes.push(route);
        Ok(())
    }

    /// Takes back the route pushed last.
    pub(super) fn pop(&mut self) -> Option<(Prefix, u32, Action)> {
        let route = self.routes.pop()?;
        Some((route.prefix, route.position, self.targets[route.target as usize].clone()))
    }

    pub(super) fn skip(&mut self, why: Skip) -> Result<(), String> {
        self.admit()?;
        self.skipped[why as usize] += 1;
        Ok(())
    }

    pub(super) fn entries(&self) -> usize {
        self.routes.len() + self.skipped[0] + self.skipped[1]
    }

    #[inline]
    fn admit(&self) -> Result<(), String> {
        if self.entries() >= MAX_ROUTES {
            return Err(format!("over the limit of {MAX_ROUTES} routes"));
        }
        Ok(())
    }

    pub(super) fn notice(&mut self, notice: String) {
        self.notices.push(notice);
    }

    /// Two lines that disagree are an error. An MRT dump has no lines, and its first record wins.
    pub(super) fn finish(mut self, path: &Path, has_lines: bool) -> Result<RouteFile, InputError> {
        self.routes.sort_unstable_by_key(|route| route.prefix);
        let metric = |route: &Route| self.targets[route.target as usize].metric;
        let rivals = |a: &Route, b: &Route| a.prefix == b.prefix && metric(a) == metric(b);
        for same_prefix in self.routes.chunk_by_mut(|a, b| a.prefix == b.prefix) {
            same_prefix.sort_unstable_by_key(|route| (metric(route), route.position));
        }
        let conflicts = self.routes.array_windows();
        let conflicts =
            conflicts.filter(|[a, b]| has_lines && rivals(a, b) && a.target != b.target);
        if let Some([first, second]) = conflicts.min_by_key(|[_, second]| second.position) {
            let cause = format!(
                "{} conflicts with line {}, which routes it differently; remove one, give one a \
                 `metric`, or list both next hops on one line",
                second.prefix, first.position
            );
            return Err(InputError::new(path, Place::Line(second.position.into()), cause));
        }
        self.routes.dedup_by(|later, first| rivals(later, first));
        self.routes.shrink_to_fit();
        self.drop_unused_targets();
        if self.entries() == 0 {
            self.notice("the file holds no routes".into());
        }
        self.notices.extend(skipped_notice(self.skipped));
        let Builder { routes, targets, notices, .. } = self;
        Ok(RouteFile { path: path.to_owned(), routes, targets, has_lines, notices })
    }

    fn drop_unused_targets(&mut self) {
        let mut numbers = vec![None; self.targets.len()];
        let mut used = Vec::new();
        for route in &mut self.routes {
            let old = route.target as usize;
            route.target = *numbers[old].get_or_insert_with(|| {
                used.push(std::mem::take(&mut self.targets[old]));
                used.len() as u32 - 1
            });
        }
        self.targets = used;
    }
}

fn skipped_notice(skipped: [usize; 2]) -> Option<String> {
    let kinds = ["IPv6", "local, broadcast, multicast or policy-table"];
    let counts = skipped.into_iter().zip(kinds).filter(|(count, _)| *count > 0);
    let parts = counts.map(|(count, kind)| {
        format!("{count} {kind} entr{}", if count == 1 { "y" } else { "ies" })
    });
    let parts: Vec<String> = parts.collect();
    (!parts.is_empty()).then(|| format!("skipped {}", parts.join(" and ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipped_entries_count_towards_the_limit_of_routes() {
        let mut builder = Builder { skipped: [MAX_ROUTES - 1, 0], ..Builder::default() };
        let route = Route { prefix: Prefix::DEFAULT, target: 0, position: 1 };
        assert_eq!(builder.push(route), Ok(()));
        assert_eq!(builder.push(route), Err("over the limit of 16777216 routes".into()));
        assert!(builder.skip(Skip::Ipv6).is_err());
    }
}
