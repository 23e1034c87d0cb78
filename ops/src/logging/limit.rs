//! A budget for each place that logs, so that a flood of one message hides no other.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::line::Line;

/// A file and line of the source.
type Site = (&'static str, u32);

/// The lines allowed at once, and the time that earns one more. Faults are what peers can provoke;
/// the rest has room for a line about every port or session.
fn allowance(level: log::Level) -> (u32, Duration) {
    match level {
        log::Level::Error | log::Level::Warn => (10, Duration::from_secs(1)),
        _ => (256, Duration::from_millis(100)),
    }
}

#[derive(Default)]
pub(super) struct Limiter(HashMap<Site, Budget>);

struct Budget {
    /// When all that has been spent is earned back.
    restored: Instant,
    /// The latest line that was refused, which counts the ones before it.
    held: Option<Line>,
}

impl Budget {
    fn spend(&mut self, level: log::Level, now: Instant) -> bool {
        let (burst, interval) = allowance(level);
        let affordable = self.restored.saturating_duration_since(now) <= interval * (burst - 1);
        if affordable {
            self.restored = self.restored.max(now) + interval;
        }
        affordable
    }
}

impl Limiter {
    /// Gives the line back if it may be shown now.
    pub(super) fn admit(&mut self, site: Site, mut line: Line, now: Instant) -> Option<Line> {
        let budget = self.0.entry(site).or_insert(Budget { restored: now, held: None });
        line.suppressed = budget.held.take().map_or(0, |held| held.suppressed + 1);
        if budget.spend(line.level, now) {
            return Some(line);
        }
        budget.held = Some(line);
        None
    }

    /// The last line of each flood that has ended by `now`; without a time, of every flood.
    pub(super) fn summaries(&mut self, now: Option<Instant>) -> Vec<Line> {
        let release = |budget: &mut Budget| {
            let level = budget.held.as_ref()?.level;
            now.is_none_or(|now| budget.spend(level, now)).then(|| budget.held.take())?
        };
        self.0.values_mut().filter_map(release).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warning(number: u32) -> Line {
        Line { level: log::Level::Warn, message: number.to_string(), suppressed: 0 }
    }

    #[test]
    fn a_flood_is_cut_and_accounted_for_and_hides_no_other_message() {
        let (mut limiter, start) = (Limiter::default(), Instant::now());
        let shown = (0..1000).filter_map(|n| limiter.admit(("a", 1), warning(n), start));
        assert_eq!(shown.count(), 10);
        assert!(limiter.admit(("a", 2), warning(0), start).is_some());
        assert!(limiter.summaries(Some(start)).is_empty());

        let [last] = &limiter.summaries(Some(start + Duration::from_secs(1)))[..] else { panic!() };
        assert_eq!((last.message.as_str(), last.suppressed), ("999", 989));
        assert!(limiter.summaries(None).is_empty());
    }
}
