//! The k-of-n judgement of whether a neighbour is alive (RFC 888 4, RFC 904 4.3).

use super::{Mode, Thresholds};

/// A bit for each Hello interval, the current one lowest, set if the neighbour showed life in it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    bits: u32,
    rule: Thresholds,
}

impl Window {
    pub(super) fn new(rule: Thresholds, mode: Mode) -> Window {
        // A passive gateway hears a verdict that the other side has already filtered.
        let passive = Thresholds { k: 1, j: 1, ..rule };
        Window { bits: 0, rule: if mode == Mode::Passive { passive } else { rule } }
    }

    pub(super) fn mark(&mut self) {
        self.bits |= 1;
    }

    pub(super) fn shift(&mut self) {
        self.bits <<= 1;
    }

    pub(super) fn fill(&mut self) {
        self.bits = u32::MAX;
    }

    pub(super) fn clear(&mut self) {
        self.bits = 0;
    }

    pub(super) fn says_up(self) -> bool {
        self.count(self.rule.m) >= self.rule.j
    }

    pub(super) fn says_down(self) -> bool {
        self.count(self.rule.n) < self.rule.k
    }

    fn count(self, intervals: u8) -> u8 {
        (self.bits & !u32::MAX.unbounded_shl(intervals.into())).count_ones() as u8
    }
}
