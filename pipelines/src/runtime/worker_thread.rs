//! A worker's thread: polls while there is traffic, and backs off when there is none.

use std::sync::Arc;
use std::time::Duration;

use catenet_dataplane::Time;
use crossbeam_channel::Receiver;

use super::doorbell::{Doorbell, Sleeper};
use super::remote::{self, Order};
use crate::config::Idle;
use crate::fast::{MAX_RX_QUEUES, Worker};

/// Busy polls between two readings of the clock.
const POLLS: usize = 16;
const HOUSEKEEPING: Duration = Duration::from_millis(1);
/// A gap in the traffic up to this long is polled through.
const SPIN: Duration = Duration::from_micros(50);
/// The longest sleep while some queue cannot wake the worker.
const LONGEST_NAP: Duration = Duration::from_millis(1);
/// The longest sleep of all, so that the watchdog still sees polls.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

pub(super) struct WorkerThread {
    pub(super) worker: Box<Worker>,
    pub(super) orders: Receiver<Order<Worker>>,
    pub(super) bell: Arc<Doorbell>,
    pub(super) slow_bell: Arc<Doorbell>,
    pub(super) idle: Idle,
}

impl WorkerThread {
    pub(super) fn run(mut self) {
        let mut sleeper = Sleeper::with_room(self.bell.clone(), 2 * MAX_RX_QUEUES);
        let mut all_can_wake = self.watch_queues(&mut sleeper);
        let (mut last_work, mut next_housekeeping) = (Time::now(), Time::ZERO);
        loop {
            let worked = self.polls();
            let now = Time::now();
            if now >= next_housekeeping {
                next_housekeeping = now + HOUSEKEEPING;
                self.worker.housekeeping(now);
                if !self.orders.is_empty() {
                    if !remote::obey(&self.orders, &mut self.worker) {
                        break;
                    }
                    all_can_wake = self.watch_queues(&mut sleeper);
                }
            }
            if worked {
                last_work = now;
            } else if self.idle == Idle::Sleep && now - last_work > SPIN {
                // A nap grows with the quiet before it, so a short lull adds little delay.
                let nap = ((now - last_work) / 8).min(LONGEST_NAP);
                self.worker.offline();
                let may_sleep = all_can_wake && !self.worker.has_backlog();
                sleeper.sleep(if may_sleep { LONGEST_SLEEP } else { nap }, || {
                    self.worker.has_injected() || !self.orders.is_empty()
                });
                if !self.orders.is_empty() {
                    next_housekeeping = Time::ZERO;
                }
            }
        }
        self.worker.finish();
    }

    /// Gives whether every receive queue can wake the worker.
    fn watch_queues(&self, sleeper: &mut Sleeper) -> bool {
        sleeper.watch(self.worker.readable().flatten());
        self.worker.readable().all(|device| device.is_some())
    }

    #[inline(never)]
    fn polls(&mut self) -> bool {
        let mut left = POLLS;
        while left > 0 {
            match self.worker.poll(left) {
                0 => return left < POLLS,
                rounds => left -= rounds,
            }
            if self.worker.take_punted() {
                self.slow_bell.ring();
            }
        }
        true
    }
}
