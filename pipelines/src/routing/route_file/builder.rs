//! Gathers routes within the limits, then sorts them and settles repeated prefixes.

use std::collections::HashMap;
use std::path::Path;

use catenet_dataplane::input::{InputError, Place};
use catenet_dataplane::{FamilyPrefix, IpPrefix, Prefix6};

use super::{Action, Route, RouteFile};

/// Routes in a file, counting repeats and those that are skipped.
const MAX_ROUTES: usize = 1 << 24;
/// Next hops in all of a file's distinct targets. A target without any counts as one.
const MAX_HOPS: usize = 1 << 18;

/// Why an entry that is well formed gives no route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Skip {
    Ipv6,
    /// Local, link-local, broadcast, multicast or in a policy table.
    NotMainUnicast,
}

#[derive(Default)]
pub(super) struct Builder {
    routes: Vec<Route>,
    routes6: Vec<Route<Prefix6>>,
    /// The route pushed last.
    last: Option<Route<IpPrefix>>,
    targets: Vec<Action>,
    numbers: HashMap<Action, u32>,
    hops: usize,
    skipped: [usize; 2],
    notices: Vec<String>,
}

impl Builder {
    pub(super) fn intern(&mut self, target: &Action) -> Result<u32, String> {
        let last = self.last.map(|route| route.target);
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
    pub(super) fn push(&mut self, route: Route<IpPrefix>) -> Result<(), String> {
        fn push<P>(routes: &mut Vec<Route<P>>, route: Route<P>) -> Result<(), String> {
            if routes.try_reserve(1).is_err() {
                return Err(format!("out of memory after {} routes", routes.len()));
            }
            routes.push(route);
            Ok(())
        }
        self.admit()?;
        self.last = Some(route);
        match route.prefix {
            IpPrefix::V4(prefix) => push(&mut self.routes, route.with_prefix(prefix)),
            IpPrefix::V6(prefix) => push(&mut self.routes6, route.with_prefix(prefix)),
        }
    }

    /// Takes back the route pushed last.
    pub(super) fn pop(&mut self) -> Option<(IpPrefix, u32, Action)> {
        let route = self.last.take()?;
        match route.prefix {
            IpPrefix::V4(_) => _ = self.routes.pop(),
            IpPrefix::V6(_) => _ = self.routes6.pop(),
        }
        Some((route.prefix, route.position, self.targets[route.target as usize].clone()))
    }

    pub(super) fn skip(&mut self, why: Skip) -> Result<(), String> {
        self.admit()?;
        self.skipped[why as usize] += 1;
        Ok(())
    }

    pub(super) fn entries(&self) -> usize {
        self.routes.len() + self.routes6.len() + self.skipped[0] + self.skipped[1]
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

    pub(super) fn finish(mut self, path: &Path, has_lines: bool) -> Result<RouteFile, InputError> {
        settle(&mut self.routes, &self.targets, path, has_lines)?;
        settle(&mut self.routes6, &self.targets, path, has_lines)?;
        self.drop_unused_targets();
        if self.entries() == 0 {
            self.notice("the file holds no routes".into());
        }
        self.notices.extend(skipped_notice(self.skipped));
        let Builder { routes, routes6, targets, notices, .. } = self;
        Ok(RouteFile { path: path.to_owned(), routes, routes6, targets, has_lines, notices })
    }

    fn drop_unused_targets(&mut self) {
        let mut numbers = vec![None; self.targets.len()];
        let mut used = Vec::new();
        let of_ipv6 = self.routes6.iter_mut().map(|route| &mut route.target);
        for target in self.routes.iter_mut().map(|route| &mut route.target).chain(of_ipv6) {
            let old = *target as usize;
            *target = *numbers[old].get_or_insert_with(|| {
                used.push(std::mem::take(&mut self.targets[old]));
                used.len() as u32 - 1
            });
        }
        self.targets = used;
    }
}

/// Two lines that disagree are an error. An MRT dump has no lines, and its first record wins.
fn settle<P: FamilyPrefix>(
    routes: &mut Vec<Route<P>>,
    targets: &[Action],
    path: &Path,
    has_lines: bool,
) -> Result<(), InputError> {
    routes.sort_unstable_by_key(|route| route.prefix);
    let metric = |route: &Route<P>| targets[route.target as usize].metric;
    let rivals = |a: &Route<P>, b: &Route<P>| a.prefix == b.prefix && metric(a) == metric(b);
    for same_prefix in routes.chunk_by_mut(|a, b| a.prefix == b.prefix) {
        same_prefix.sort_unstable_by_key(|route| (metric(route), route.position));
    }
    let conflicts = routes.array_windows();
    let conflicts = conflicts.filter(|[a, b]| has_lines && rivals(a, b) && a.target != b.target);
    if let Some([first, second]) = conflicts.min_by_key(|[_, second]| second.position) {
        let cause = format!(
            "{} conflicts with line {}, which routes it differently; remove one, give one a \
                 `metric`, or list both next hops on one line",
            second.prefix, first.position
        );
        return Err(InputError::new(path, Place::Line(second.position.into()), cause));
    }
    routes.dedup_by(|later, first| rivals(later, first));
    routes.shrink_to_fit();
    Ok(())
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
        let route = Route { prefix: "default".parse().unwrap(), target: 0, position: 1 };
        assert_eq!(builder.push(route), Ok(()));
        assert_eq!(builder.push(route), Err("over the limit of 16777216 routes".into()));
        assert!(builder.skip(Skip::Ipv6).is_err());
    }
}
