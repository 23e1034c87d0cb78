//! The part of a trace or capture that runs on the cores. It copies what it is asked for into a
//! ring, and when the ring is full it counts the loss and lets the packet go on.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use catenet_dataplane::stages::Batch;
use catenet_dataplane::{DropReason, InterfaceId, Time};
use parking_lot::Mutex;

use super::scope::Scope;
use catenet_pipelines::fast::observe::Step;
use catenet_pipelines::fast::ring;

const EVENTS: usize = 1 << 15;
const FRAME_BYTES: usize = 4 << 20;
/// Packets that one worker follows at once: several bursts' worth.
const MAX_FOLLOWED: usize = 256;
/// More than a worker has for any packet.
const MAX_STEPS: usize = 8;

#[derive(Clone, Copy)]
pub(super) enum Interest {
    Frames { inbound: bool, outbound: bool },
    Drops,
    Traces,
}

/// What the probes of one trace or capture have in common.
pub(super) struct WatchSettings {
    /// Replaced after a reload. The cores are handed their own reference, and take no lock.
    pub(super) scope: Mutex<Arc<Scope>>,
    pub(super) interest: Interest,
    pub(super) snap_len: usize,
    /// The packets still wanted.
    pub(super) wanted: AtomicU64,
    pub(super) lost: AtomicU64,
}

impl WatchSettings {
    pub(super) fn scope(&self) -> Arc<Scope> {
        self.scope.lock().clone()
    }

    /// Takes one of the wanted packets, unless none is left.
    pub(super) fn claim(&self) -> bool {
        self.wanted.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) step: Step,
    pub(super) time: Time,
    /// Which of a worker's followed packets this is.
    pub(super) trace: u64,
    pub(super) frame_len: usize,
}

pub(super) struct Probe {
    settings: Arc<WatchSettings>,
    slow: bool,
    events: rtrb::Producer<Event>,
    frames: ring::Producer,
    followed: Vec<Followed>,
    traces: u64,
    /// The slow core is working on a frame that is in scope.
    inside: bool,
}

struct Followed {
    packet: usize,
    trace: u64,
    sent: bool,
}

/// The reading end of a probe.
pub(super) struct ProbeReader {
    events: rtrb::Consumer<Event>,
    frames: ring::Consumer,
}

impl ProbeReader {
    /// What is there now, and no more, however fast the core refills the ring.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = (Event, Vec<u8>)> {
        let waiting = self.events.slots();
        (0..waiting).map_while(|_| Some((self.events.pop().ok()?, self.frames.pop()?.1.to_vec())))
    }
}

impl Probe {
    pub(super) fn new(settings: Arc<WatchSettings>, slow: bool) -> (Probe, ProbeReader) {
        let (events, event_end) = rtrb::RingBuffer::new(EVENTS);
        let (frames, frame_end) = ring::ring(FRAME_BYTES);
        let followed = Vec::with_capacity(MAX_FOLLOWED);
        let probe = Probe { settings, slow, events, frames, followed, traces: 0, inside: false };
        (probe, ProbeReader { events: event_end, frames: frame_end })
    }

    pub(super) fn select(&mut self, scope: &Scope, burst: &mut Batch) -> u64 {
        // Their buffers may be back, as packets that this probe is not shown.
        self.followed.retain(|each| !each.sent);
        let is_idle = matches!(self.settings.interest, Interest::Drops)
            || self.settings.wanted.load(Relaxed) == 0;
        if is_idle { 0 } else { scope.select(burst) }
    }

    pub(super) fn see(&mut self, scope: &Scope, step: Step, packet: usize, frame: &[u8]) {
        let interesting = match (self.settings.interest, step) {
            (Interest::Traces, _) if self.slow => return self.follow_slow(scope, step, frame),
            (Interest::Traces, _) => return self.follow(scope, step, packet, frame),
            (Interest::Frames { inbound, .. }, Step::Received(_)) => inbound,
            (Interest::Frames { outbound, .. }, Step::Sent(_)) => outbound,
            (Interest::Drops, Step::Dropped(..)) => true,
            _ => false,
        };
        if interesting && self.is_wanted(scope, step, frame) {
            self.record(step, 0, frame);
        }
    }

    fn is_wanted(&self, scope: &Scope, step: Step, frame: &[u8]) -> bool {
        self.settings.wanted.load(Relaxed) > 0 && scope.holds(step, frame)
    }

    fn follow(&mut self, scope: &Scope, step: Step, packet: usize, frame: &[u8]) {
        if let Step::Received(_) = step {
            self.followed.retain(|each| !each.sent && each.packet != packet);
            self.begin_trace(scope, step, packet, frame);
        }
        let Some(at) = self.followed.iter().position(|each| each.packet == packet) else { return };
        let Followed { trace, sent, .. } = self.followed[at];
        // Unless the driver refuses it, a sent packet's buffer is somebody else's.
        if !sent || matches!(step, Step::Dropped(_, DropReason::TxFull)) {
            self.record(step, trace, frame);
        }
        match step {
            Step::Sent(_) if !sent => self.followed[at].sent = true,
            Step::Sent(_) | Step::Punted(..) | Step::Dropped(..) => {
                _ = self.followed.swap_remove(at)
            }
            _ => {}
        }
    }

    fn begin_trace(&mut self, scope: &Scope, step: Step, packet: usize, frame: &[u8]) {
        let has_room = |probe: &Probe| {
            probe.followed.len() < MAX_FOLLOWED && probe.events.slots() > MAX_FOLLOWED * MAX_STEPS
        };
        if !self.is_wanted(scope, step, frame) {
        } else if !has_room(self) {
            self.settings.lost.fetch_add(1, Relaxed);
        } else if self.settings.claim() {
            self.traces += 1;
            self.followed.push(Followed { packet, trace: self.traces, sent: false });
        }
    }

    /// The slow core cannot tell which frames a worker followed, so it gives all that might be.
    fn follow_slow(&mut self, scope: &Scope, step: Step, frame: &[u8]) {
        let relevant = match step {
            Step::Taken(_) => {
                self.inside = scope.holds(step, frame);
                self.inside
            }
            Step::Done => std::mem::take(&mut self.inside),
            Step::Sent(_) => false,
            // A held packet leaves or dies in the course of something else.
            _ => self.inside || scope.matches(step, frame),
        };
        if relevant {
            self.record(step, 0, frame);
        }
    }

    fn record(&mut self, step: Step, trace: u64, frame: &[u8]) {
        let kept = &frame[..frame.len().min(self.settings.snap_len)];
        if !self.events.is_full() && self.frames.push(InterfaceId::default(), kept) {
            let event = Event { step, time: Time::now(), trace, frame_len: frame.len() };
            let _ = self.events.push(event);
        } else {
            self.settings.lost.fetch_add(1, Relaxed);
        }
    }
}
