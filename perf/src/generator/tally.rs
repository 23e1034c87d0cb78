//! The receiving side of a trial: what came back, in what order, and how late.

use catenet_dataplane::buffer::{BURST, Packet};
use hdrhistogram::Histogram;

use super::sequence::{Arrival, Sequence};
use super::stamp::Stamp;
use crate::result::Latency;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrivals {
    /// Test frames, each counted once.
    pub(crate) received: u64,
    pub(crate) reordered: u64,
    pub(crate) duplicates: u64,
    /// Frames that are not of this trial, or are damaged.
    pub(crate) other: u64,
}

pub(super) struct Tally {
    pub(super) arrivals: Arrivals,
    /// `None` while a receiver on its own has heard nothing.
    trial: Option<u16>,
    sequence: Sequence,
    /// The frames that were missed by beginning to listen late.
    skipped: u64,
    ages: Ages,
}

impl Tally {
    /// Without a `trial` it follows the first one that it hears.
    pub(super) fn new(trial: Option<u16>) -> Tally {
        let (sequence, ages) = (Sequence::new(), Ages::new());
        Tally { arrivals: Arrivals::default(), trial, sequence, skipped: 0, ages }
    }

    /// How many frames the numbers show to have been sent.
    pub(super) fn implied(&self) -> u64 {
        (self.sequence.expected() - self.skipped).max(self.arrivals.received)
    }

    /// Counts packets that were received at `now`; those that are no test frames go to `other`.
    pub(super) fn count(&mut self, mut packets: &[Packet], now: u64, mut other: impl FnMut(&[u8])) {
        loop {
            let Some((odd, rest)) = packets[self.count_in_order(packets, now)..].split_first()
            else {
                return;
            };
            match Stamp::read(odd.frame()) {
                Some(stamp) => self.count_out_of_order(stamp, now),
                None => {
                    self.arrivals.other += 1;
                    other(odd.frame());
                }
            }
            packets = rest;
        }
    }

    /// Takes packets for as long as each is the one expected, and says how many.
    fn count_in_order(&mut self, packets: &[Packet], now: u64) -> usize {
        let Some(trial) = self.trial else { return 0 };
        let (first, mut ages, mut taken) = (self.sequence.expected(), [0; BURST], 0);
        for (age, packet) in ages.iter_mut().zip(packets) {
            match Stamp::read(packet.frame()) {
                Some(stamp) if stamp.trial() == trial && stamp.sequence() == first + taken => {
                    *age = stamp.age(now);
                    taken += 1;
                }
                _ => break,
            }
        }
        for alike in ages[..taken as usize].chunk_by(u64::eq) {
            self.ages.0[Ages::bucket(alike[0])] += alike.len() as u64;
        }
        self.sequence.advance(taken);
        self.arrivals.received += taken;
        taken as usize
    }

    fn count_out_of_order(&mut self, stamp: Stamp, now: u64) {
        if self.trial.is_none() {
            (self.trial, self.skipped) = (Some(stamp.trial()), stamp.sequence());
        }
        if self.trial != Some(stamp.trial()) {
            self.arrivals.other += 1;
            return;
        }
        match self.sequence.accept(stamp.sequence()) {
            Arrival::Duplicate => self.arrivals.duplicates += 1,
            Arrival::TooLate => self.arrivals.other += 1,
            first => {
                self.arrivals.received += 1;
                self.arrivals.reordered += u64::from(first == Arrival::Reordered);
                self.ages.0[Ages::bucket(stamp.age(now))] += 1;
            }
        }
    }

    pub(super) fn latency(&self) -> Histogram<u64> {
        let mut histogram = Latency::empty_histogram();
        for (bucket, &count) in self.ages.0.iter().enumerate().filter(|(_, count)| **count > 0) {
            histogram.saturating_record_n(Ages::nanos(bucket), count);
        }
        histogram
    }
}

/// Counts of nanoseconds in the same buckets as the histogram's, 128 to each doubling. The top
/// bits of a float name such a bucket, at a fraction of the cost of recording each frame there.
struct Ages(Box<[u64; Ages::BUCKETS]>);

impl Ages {
    const BUCKETS: usize = 64 << 7;
    const SHIFT: u32 = f64::MANTISSA_DIGITS - 1 - 7;
    const FIRST: u64 = 1f64.to_bits() >> Ages::SHIFT;

    fn new() -> Ages {
        Ages(Box::new([0; Ages::BUCKETS]))
    }

    #[inline]
    fn bucket(nanos: u64) -> usize {
        let bits = (nanos.max(1) as i64 as f64).to_bits() >> Ages::SHIFT;
        (bits - Ages::FIRST) as usize % Ages::BUCKETS
    }

    fn nanos(bucket: usize) -> u64 {
        f64::from_bits((bucket as u64 + Ages::FIRST) << Ages::SHIFT) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_age_lands_in_the_histograms_own_bucket() {
        let histogram = Latency::empty_histogram();
        for nanos in (1..2000).chain((0..3000).map(|step| 1.01f64.powi(step) as u64)) {
            assert_eq!(Ages::nanos(Ages::bucket(nanos)), histogram.lowest_equivalent(nanos));
        }
    }
}
