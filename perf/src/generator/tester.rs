//! The open ports of a test, polled by one thread.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use catenet_dataplane::MacAddr;
use catenet_dataplane::buffer::{Burst, Cache};
use catenet_dataplane::port::Port;

use super::tally::Tally;
use super::trial::Gauge;

/// How often, in nanoseconds, a port that only sends is polled for ARP.
const HOUSEKEEPING: u64 = 1_000_000;

/// Receiving gets more turns than sending, so that we do not lose frames ourselves.
const BURSTS_A_TURN: usize = 4;

/// Tests replace it to run on simulated time.
pub(crate) trait Clock {
    /// Nanoseconds from any start.
    fn now(&mut self) -> u64;
    /// Rests for well under a millisecond.
    fn nap(&mut self);
}

impl Clock for Instant {
    fn now(&mut self) -> u64 {
        self.elapsed().as_nanos() as u64
    }

    fn nap(&mut self) {
        std::thread::sleep(Duration::from_micros(200));
    }
}

/// One port, as a host on its link.
pub(crate) struct End {
    pub(crate) name: String,
    pub(crate) port: Port,
    pub(crate) mac: MacAddr,
    pub(crate) mtu: u16,
    pub(crate) addresses: Vec<Ipv4Addr>,
    /// The device under test, if it is a router, and its MAC address once that is known.
    pub(crate) gateway: Option<Ipv4Addr>,
    pub(crate) gateway_mac: Option<MacAddr>,
}

pub(crate) struct Tester {
    /// One or two. The first sends and the last receives, if any does.
    pub(super) ends: Vec<End>,
    receives: bool,
    arrivals: Burst,
    pub(super) cache: Cache,
    pub(super) clock: Box<dyn Clock>,
    pub(super) gauge: Arc<Gauge>,
    stop: Arc<AtomicBool>,
    trial: u16,
    next_housekeeping: u64,
}

impl Tester {
    pub(crate) fn new(
        ends: Vec<End>,
        receives: bool,
        cache: Cache,
        clock: Box<dyn Clock>,
        stop: Arc<AtomicBool>,
    ) -> Tester {
        Tester {
            ends,
            receives,
            arrivals: Burst::default(),
            cache,
            clock,
            gauge: Arc::default(),
            stop,
            // Frames that an earlier run left in a queue must not count.
            trial: fastrand::u16(..),
            next_housekeeping: 0,
        }
    }

    pub(super) fn receives(&self) -> bool {
        self.receives
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub(super) fn next_trial(&mut self) -> u16 {
        self.trial = self.trial.wrapping_add(1);
        self.trial
    }

    /// Gives how many the port took; the rest stay in `burst`.
    pub(super) fn transmit(&mut self, burst: &mut Burst) -> usize {
        let (transmitter, offered) = (&mut self.ends[0].port.transmitters[0], burst.len());
        transmitter.transmit(burst, &mut self.cache);
        if burst.len() == offered {
            transmitter.tidy(&mut self.cache);
        }
        offered - burst.len()
    }

    /// Counts test frames and answers ARP. True if anything came.
    pub(super) fn receive(&mut self, tally: &mut Tally, now: u64) -> bool {
        let counted = self.ends.len() - 1;
        if now >= self.next_housekeeping {
            self.next_housekeeping = now + HOUSEKEEPING;
            for index in 0..self.ends.len() {
                self.ends[index].port.transmitters[0].tidy(&mut self.cache);
                if index != counted || !self.receives {
                    self.poll(index, None);
                }
            }
            self.gauge.received.store(tally.arrivals.received, Ordering::Relaxed);
        }
        self.receives && self.poll(counted, Some(tally))
    }

    fn poll(&mut self, index: usize, mut tally: Option<&mut Tally>) -> bool {
        let Tester { ends, arrivals, cache, clock, .. } = self;
        let (end, mut heard) = (&mut ends[index], false);
        for queue in 0..end.port.receivers.len() {
            for _ in 0..BURSTS_A_TURN {
                end.port.receivers[queue].receive(arrivals, cache);
                if arrivals.is_empty() {
                    break;
                }
                let mut other = |frame: &[u8]| end.hear_arp(frame, cache);
                match &mut tally {
                    Some(tally) => tally.count(arrivals, clock.now(), other),
                    None => arrivals.iter().for_each(|packet| other(packet.frame())),
                }
                let more = arrivals.is_full();
                cache.free_all(arrivals);
                heard = true;
                if !more {
                    break;
                }
            }
        }
        heard
    }

    /// Frames that were lost in the tester's own NICs or kernel, ever.
    pub(super) fn own_drops(&self) -> u64 {
        let [first, last] = [0, self.ends.len() - 1].map(|at| self.ends[at].port.device.drops());
        first.tx_errors + if self.receives { last.rx_missed + last.rx_no_buffer } else { 0 }
    }
}
