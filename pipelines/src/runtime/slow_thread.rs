//! The slow core's thread: feeds the slow path from the punt rings, the host taps and the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use catenet_dataplane::{InterfaceId, Time, ticks};
use crossbeam_channel::Receiver;

use super::doorbell::{Doorbell, Sleeper};
use super::host_taps::TapIo;
use super::remote::{self, Order};
use crate::config::Idle;
use crate::fast::counters::CoreCounters;
use crate::fast::inject::Injector;
use crate::fast::punt::{Class, Inbox};
use crate::slow::{Output, SlowPath};

/// The slow path is ticked at least this often.
const TICK: Duration = Duration::from_millis(100);
/// For this long after a frame the core naps and looks again by itself. Waking it would cost a
/// worker a system call, as much as forwarding several hundred packets.
const ALERT: Duration = Duration::from_millis(20);
const NAP: Duration = Duration::from_micros(200);

/// Bytes waiting in each worker's punt rings, by class.
pub(super) type RingUse = Arc<[[AtomicUsize; Class::ALL.len()]]>;

/// Where the slow path's frames go.
pub(super) struct Exits {
    pub(super) injector: Injector,
    pub(super) has_injected: bool,
    pub(super) taps: TapIo,
}

impl Output for Exits {
    fn send(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.has_injected = true;
        self.injector.originate(interface, frame)
    }

    fn forward(&mut self, interface: InterfaceId, frame: &[u8], received: u64) -> bool {
        self.has_injected = true;
        self.injector.forward(interface, frame, received)
    }

    fn to_host(&mut self, interface: InterfaceId, frame: &[u8]) -> bool {
        self.taps.send(interface, frame)
    }
}

pub(super) struct SlowCore {
    pub(super) path: SlowPath,
    pub(super) exits: Exits,
    pub(super) inbox: Inbox,
}

pub(super) struct SlowThread {
    pub(super) core: SlowCore,
    pub(super) orders: Receiver<Order<SlowCore>>,
    pub(super) bell: Arc<Doorbell>,
    /// Of the worker that sends the injected frames.
    pub(super) sender_bell: Arc<Doorbell>,
    pub(super) counters: Arc<CoreCounters>,
    pub(super) ring_use: RingUse,
    pub(super) idle: Idle,
}

impl SlowThread {
    pub(super) fn run(mut self) {
        let mut sleeper = Sleeper::new(self.bell.clone(), self.core.exits.taps.readable());
        let (mut last_punt, mut next_tick) = (Time::ZERO, Time::ZERO);
        let mut from_hosts = Vec::new();
        loop {
            let (now, start) = (Time::now(), ticks::now());
            let punted = self.core.serve_punts(now);
            let hosted = self.core.serve_hosts(now, &mut from_hosts);
            if now >= next_tick.min(self.core.path.next_deadline()) {
                next_tick = now + TICK;
                self.tick(now);
            }
            if !self.orders.is_empty() {
                if !remote::obey(&self.orders, &mut self.core) {
                    break;
                }
                // A reload may have changed the taps.
                sleeper = Sleeper::new(self.bell.clone(), self.core.exits.taps.readable());
            }
            if std::mem::take(&mut self.core.exits.has_injected) {
                self.sender_bell.ring();
            }
            last_punt = if punted { now } else { last_punt };
            if punted || hosted {
                self.counters.busy_ticks.add(ticks::now().saturating_sub(start));
            } else if self.idle == Idle::Sleep {
                let until_due = next_tick.min(self.core.path.next_deadline()) - now;
                if now - last_punt < ALERT {
                    sleeper.nap(until_due.min(NAP));
                } else {
                    sleeper.sleep(until_due, || {
                        !self.core.inbox.is_empty() || !self.orders.is_empty()
                    });
                }
            }
        }
        while self.core.serve_punts(Time::now()) {}
        self.core.path.shutdown(Time::now(), &mut self.core.exits);
    }

    fn tick(&mut self, now: Time) {
        self.core.path.tick(now, &mut self.core.exits);
        self.counters.polls.add(1);
        for (worker, gauges) in self.ring_use.iter().enumerate() {
            let used = self.core.inbox.used_bytes(worker);
            gauges.iter().zip(used).for_each(|(gauge, bytes)| gauge.store(bytes, Relaxed));
        }
    }
}

impl SlowCore {
    fn serve_punts(&mut self, now: Time) -> bool {
        let SlowCore { path, exits, inbox } = self;
        inbox.serve(|class, interface, frame| path.receive(now, class, interface, frame, exits))
    }

    /// The frames are gathered first, because answering one may write to the taps.
    fn serve_hosts(&mut self, now: Time, frames: &mut Vec<(InterfaceId, Vec<u8>)>) -> bool {
        self.exits.taps.receive(|interface, frame| frames.push((interface, frame.to_vec())));
        let any = !frames.is_empty();
        for (interface, frame) in frames.drain(..) {
            self.path.receive_from_host(now, interface, &frame, &mut self.exits);
        }
        any
    }
}
