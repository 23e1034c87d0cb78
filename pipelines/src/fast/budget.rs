//! One worker's part of a punt class's rate.
//!
//! Each worker earns an equal share. What it has no room for goes to a spare that all draw on, so
//! one worker can have the whole rate and all together have no more.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use catenet_dataplane::Time;

use super::talkers::RANKS;

const SECOND: u64 = 1_000_000_000;

#[derive(Clone, Copy, Default)]
pub(super) struct Budget {
    /// By rank. A packet is charged to its own rank and those below, which may run into debt. So a
    /// flood gets what the quiet leave, and cannot take what they need.
    tokens: [i64; RANKS],
    /// Earned in a second.
    share: i64,
    /// The most that it holds.
    depth: i64,
    spare_depth: i64,
}

impl Budget {
    pub(super) fn full(rate: u32, worker: usize, workers: usize) -> Budget {
        let mut budget = Budget { tokens: [i64::MAX; RANKS], ..Budget::default() };
        budget.set_rate(rate, worker, workers);
        budget
    }

    pub(super) fn set_rate(&mut self, rate: u32, worker: usize, workers: usize) {
        let (rate, worker, workers) = (i64::from(rate), worker as i64, workers as i64);
        self.share = (rate + worker) / workers;
        self.depth = self.share.max(rate.min(1));
        self.spare_depth = rate - rate / workers;
        self.tokens = self.tokens.map(|tokens| tokens.clamp(-self.depth, self.depth));
    }

    #[inline(always)]
    pub(super) fn allows(&self, rank: usize) -> bool {
        self.tokens[rank] > 0
    }

    #[inline]
    pub(super) fn spend(&mut self, rank: usize) {
        for (other, tokens) in self.tokens.iter_mut().enumerate() {
            *tokens -= i64::from(other <= rank);
        }
    }

    pub(super) fn refill(&mut self, since: Time, now: Time, spare: &AtomicI64) {
        // Whole tokens since the epoch, so that no fraction is lost between two calls.
        let issued = |time: Time| {
            let (seconds, nanos) = (time.as_nanos() / SECOND, time.as_nanos() % SECOND);
            i128::from(seconds) * i128::from(self.share)
                + i128::from(nanos * self.share as u64 / SECOND)
        };
        let earned = (issued(now) - issued(since)).clamp(0, i64::MAX as i128 / 2) as i64;
        let surplus = earned - (self.depth - self.tokens[0]);
        // While there is no flood the spare is full, and is only read.
        let traded = spare.fetch_update(Relaxed, Relaxed, |held| {
            let left = (held.min(self.spare_depth) + surplus).clamp(0, self.spare_depth);
            (left != held).then_some(left)
        });
        let drawn = traded.map_or(0, |held| (-surplus).clamp(0, held.min(self.spare_depth)));
        self.tokens = self.tokens.map(|tokens| (tokens + earned + drawn).min(self.depth));
    }
}
