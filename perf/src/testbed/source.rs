//! The receive queues of the synthetic ports: endless, and never empty unless told to be.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use catenet_dataplane::buffer::{BURST, Burst, Cache};
use catenet_dataplane::port::Receiver;
use catenet_dataplane::ticks;
use parking_lot::Mutex;

use super::frame::{self, Shape};
use super::ring::RxRing;
use super::traffic::{Owed, Traffic};

/// A testbed can switch between this many kinds of traffic.
const STREAMS: usize = 2;
/// Timing every packet would add noticeably to the time that is being measured.
const PACKETS_PER_STAMP: u64 = 7;

/// What the router is to receive.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Offer {
    /// Which of the testbed's kinds of traffic.
    pub(crate) stream: usize,
    /// How many receive queues get any. On the ideal NIC each has a worker, and on the ring NIC
    /// each is a port's.
    pub(crate) queues: usize,
    /// Over all queues. Paced packets are timed; others come as fast as they are taken.
    pub(crate) paced_mpps: Option<f64>,
}

/// The traffic, and the state that the queues share with the thread that steers them.
pub(super) struct Supply {
    streams: Vec<Traffic>,
    stream: AtomicUsize,
    queues: AtomicUsize,
    /// The bits of an `f64`: the ticks between one queue's packets, or zero for no pacing.
    interval: AtomicU64,
    sent: Vec<Sent>,
    singles: Mutex<Singles>,
}

/// Packets for the entry that are sent once, while nothing is offered. None is to be forwarded.
#[derive(Default)]
struct Singles {
    waiting: Vec<Shape>,
    sent: u64,
    arp_requests: u64,
}

/// One queue's packets of each stream, on cache lines of their own.
#[derive(Default)]
#[repr(align(128))]
struct Sent([AtomicU64; STREAMS]);

impl Supply {
    pub(super) fn new(streams: Vec<Traffic>, queues: usize) -> Supply {
        assert!((1..=STREAMS).contains(&streams.len()));
        let sent = (0..queues).map(|_| Sent::default()).collect();
        Supply {
            streams,
            stream: 0.into(),
            queues: 0.into(),
            interval: 0.into(),
            sent,
            singles: Mutex::default(),
        }
    }

    pub(super) fn offer(&self, offer: Offer) {
        let interval = |mpps: f64| ticks::per_second() * offer.queues as f64 / (mpps * 1e6);
        self.interval.store(offer.paced_mpps.map_or(0.0, interval).to_bits(), Relaxed);
        self.stream.store(offer.stream, Relaxed);
        self.queues.store(offer.queues, Relaxed);
    }

    pub(super) fn send(&self, packets: impl IntoIterator<Item = Shape>) {
        self.singles.lock().waiting.extend(packets);
    }

    #[cold]
    fn take_singles(&self, burst: &mut Burst, cache: &mut Cache) {
        let Singles { waiting, sent, arp_requests } = &mut *self.singles.lock();
        cache.fill_burst(burst, waiting, |shape, packet| _ = shape.write(packet));
        *sent += burst.len() as u64;
        *arp_requests += waiting.drain(..burst.len()).filter(Shape::is_arp).count() as u64;
    }

    pub(super) fn sent(&self) -> u64 {
        let counts = self.sent.iter().flat_map(|queue| &queue.0).map(|count| count.load(Relaxed));
        counts.sum::<u64>() + self.singles.lock().sent
    }

    pub(super) fn owed(&self, mtu: usize) -> Owed {
        let mut owed = Owed { arp_replies: self.singles.lock().arp_requests, ..Owed::default() };
        for (queue, sent) in self.sent.iter().enumerate() {
            for (traffic, count) in self.streams.iter().zip(&sent.0) {
                traffic.add_owed(self.first(queue, traffic), count.load(Relaxed), mtu, &mut owed);
            }
        }
        owed
    }

    /// The queues begin far apart, so that one does not warm the cache for another.
    fn first(&self, queue: usize, traffic: &Traffic) -> usize {
        traffic.len() * queue / self.sent.len()
    }
}

pub(super) struct Source {
    supply: Arc<Supply>,
    queue: usize,
    next: [usize; STREAMS],
    pace: Pace,
    /// With the length of its frames.
    ring: Option<(RxRing, usize)>,
}

#[derive(Default)]
struct Pace {
    interval: u64,
    start: u64,
    sent: u64,
}

impl Source {
    pub(super) fn new(supply: Arc<Supply>, queue: usize) -> Source {
        let first = |stream| supply.streams.get(stream).map_or(0, |t| supply.first(queue, t));
        Source {
            next: std::array::from_fn(first),
            supply,
            queue,
            pace: Pace::default(),
            ring: None,
        }
    }

    /// One port of the ring NIC. It cannot switch streams, and their frames have one length.
    pub(super) fn with_ring(supply: Arc<Supply>, port: u8) -> Source {
        assert_eq!(supply.streams.len(), 1);
        let frame_len = supply.streams[0].packets().next().map_or(0, |(shape, _)| shape.len);
        Source { ring: Some((RxRing::new(port), frame_len)), ..Source::new(supply, port.into()) }
    }
}

impl Receiver for Source {
    fn receive(&mut self, burst: &mut Burst, cache: &mut Cache) {
        if self.queue >= self.supply.queues.load(Relaxed) {
            self.pace.interval = 0;
            if self.queue == 0 {
                self.supply.take_singles(burst, cache);
            }
            return;
        }
        let (stream, interval) =
            (self.supply.stream.load(Relaxed), self.supply.interval.load(Relaxed));
        if interval != self.pace.interval {
            self.pace = Pace { interval, start: ticks::now(), sent: 0 };
        }
        let count = if interval == 0 { BURST } else { self.pace.due() };
        let (traffic, next) = (&self.supply.streams[stream], &mut self.next[stream]);
        match &mut self.ring {
            None => traffic.fill(next, count, burst, cache),
            Some((ring, frame_len)) => {
                ring.refill(traffic, next, cache);
                ring.take(count, *frame_len, burst);
            }
        }
        if interval != 0 {
            self.pace.stamp(burst);
        }
        let sent = &self.supply.sent[self.queue].0[stream];
        sent.store(sent.load(Relaxed) + burst.len() as u64, Relaxed);
    }
}

impl Pace {
    fn due(&self) -> usize {
        let elapsed = ticks::now().saturating_sub(self.start);
        ((elapsed as f64 / f64::from_bits(self.interval)) as u64).saturating_sub(self.sent) as usize
    }

    /// A packet's time runs from when it was due, so a worker that stalls is charged for the queue
    /// that builds up.
    fn stamp(&mut self, burst: &mut Burst) {
        let end = self.sent + burst.len() as u64;
        let first = self.sent.next_multiple_of(PACKETS_PER_STAMP);
        for number in (first..end).step_by(PACKETS_PER_STAMP as usize) {
            let due = self.start + ((number + 1) as f64 * f64::from_bits(self.interval)) as u64;
            frame::stamp(burst[(number - self.sent) as usize].frame_mut(), due);
        }
        self.sent = end;
    }
}

/// An exit's receive queue. It is polled all the same, as a real port's would be.
pub(super) struct Silence;

impl Receiver for Silence {
    fn receive(&mut self, _: &mut Burst, _: &mut Cache) {}
}
