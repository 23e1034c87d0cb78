//! Counters: each core writes only its own, and the reader sums them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use catenet_dataplane::{DropReason, InterfaceId};
use serde::{Deserialize, Serialize};

use super::punt::Class;

/// Burst sizes are counted up to 1, 2, 4 and so on to 64.
pub(crate) const BURST_BUCKETS: usize = 7;
/// Times are counted in quarters of a power of two: see [`latency_bound`].
pub(crate) const LATENCY_BUCKETS: usize = 128;

/// The parts of a worker's poll, in order.
pub const STAGES: [&str; 6] =
    ["receive", "validate", "lookup", "rewrite", "exceptions", "transmit"];

/// Written by one thread, so adding needs no locked instruction.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// A line to itself, so that no two cores write to one.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct InterfaceCounters {
    pub(crate) rx_packets: Counter,
    pub(crate) rx_bytes: Counter,
    pub(crate) tx_packets: Counter,
    pub(crate) tx_bytes: Counter,
    pub(crate) tx_refused: Counter,
}

#[repr(align(128))]
pub(crate) struct CoreCounters {
    pub(crate) received: Counter,
    pub(crate) forwarded: Counter,
    pub(crate) local: Counter,
    pub(crate) generated: Counter,
    pub(crate) fragmented: Counter,
    pub(crate) polls: Counter,
    pub(crate) busy_ticks: Counter,
    pub(crate) timed_packets: Counter,
    pub(crate) stage_ticks: [Counter; STAGES.len()],
    pub(crate) bursts: [Counter; BURST_BUCKETS],
    /// Indexed by [`InterfaceId`].
    pub(crate) interfaces: Box<[InterfaceCounters]>,
    /// How many of them are worth reading.
    interfaces_used: AtomicUsize,
    pub(crate) punted: [Counter; Class::ALL.len()],
    dropped: [Counter; DropReason::ALL.len()],
    latency: [Counter; LATENCY_BUCKETS],
}

fn zeroes<const N: usize>() -> [Counter; N] {
    std::array::from_fn(|_| Counter::default())
}

impl CoreCounters {
    pub(crate) fn new(interfaces: usize) -> CoreCounters {
        let [received, forwarded, local, generated, fragmented, polls, busy_ticks, timed_packets] =
            zeroes();
        CoreCounters {
            received,
            forwarded,
            local,
            generated,
            fragmented,
            polls,
            busy_ticks,
            timed_packets,
            stage_ticks: zeroes(),
            bursts: zeroes(),
            interfaces: (0..interfaces).map(|_| InterfaceCounters::default()).collect(),
            interfaces_used: interfaces.into(),
            punted: zeroes(),
            dropped: zeroes(),
            latency: zeroes(),
        }
    }

    pub(crate) fn set_interface_id_limit(&self, limit: usize) {
        self.interfaces_used.store(limit, Relaxed);
    }

    /// For any thread, once the core has let go of the id. The core's totals stay.
    pub(crate) fn clear_interface(&self, id: InterfaceId) {
        let InterfaceCounters { rx_packets, rx_bytes, tx_packets, tx_bytes, tx_refused } =
            &self.interfaces[id.index()];
        for counter in [rx_packets, rx_bytes, tx_packets, tx_bytes, tx_refused] {
            counter.0.store(0, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn dropped(&self, reason: DropReason) -> &Counter {
        &self.dropped[reason as usize]
    }

    #[inline]
    pub(crate) fn record_burst(&self, on: InterfaceId, packets: usize, bytes: u32) {
        self.received.add(packets as u64);
        self.interfaces[on.index()].arrived(packets as u64, bytes.into());
        self.bursts[(2 * packets - 1).ilog2() as usize].add(1);
    }

    pub(crate) fn record_latency(&self, ticks: u64, packets: u64) {
        let doublings = (ticks | 4).ilog2() - 2;
        let bucket = (doublings * 4) as usize + (ticks >> doublings) as usize;
        self.latency[bucket.min(LATENCY_BUCKETS - 1)].add(packets);
    }

    pub(crate) fn read(&self) -> Counts {
        let values = |counters: &[Counter]| counters.iter().map(Counter::get).collect();
        let named = |(name, counter): (&str, &Counter)| (name.to_owned(), counter.get());
        let drops = DropReason::ALL.iter().map(|reason| reason.name()).zip(&self.dropped);
        Counts {
            packets: PacketCounts {
                forwarded: self.forwarded.get(),
                local: self.local.get(),
                dropped: drops.map(named).filter(|(_, count)| *count > 0).collect(),
                generated: self.generated.get(),
                fragmented: self.fragmented.get(),
                received: self.received.get(),
            },
            interfaces: self.interfaces[..self.interfaces_used.load(Relaxed)]
                .iter()
                .map(InterfaceCounters::read)
                .collect(),
            punted: Class::ALL.map(Class::name).into_iter().zip(&self.punted).map(named).collect(),
            polls: self.polls.get(),
            busy_ticks: self.busy_ticks.get(),
            timed_packets: self.timed_packets.get(),
            stage_ticks: values(&self.stage_ticks),
            bursts: values(&self.bursts),
            latency: values(&self.latency),
        }
    }
}

impl InterfaceCounters {
    #[inline]
    pub(crate) fn arrived(&self, packets: u64, bytes: u64) {
        self.rx_packets.add(packets);
        self.rx_bytes.add(bytes);
    }

    #[inline]
    pub(crate) fn sent(&self, packets: u64, bytes: u64) {
        self.tx_packets.add(packets);
        self.tx_bytes.add(bytes);
    }

    pub(crate) fn read(&self) -> Traffic {
        Traffic {
            rx_packets: self.rx_packets.get(),
            rx_bytes: self.rx_bytes.get(),
            tx_packets: self.tx_packets.get(),
            tx_bytes: self.tx_bytes.get(),
            tx_refused: self.tx_refused.get(),
        }
    }
}

/// The times that a latency bucket counts are below this many ticks.
pub fn latency_bound(bucket: usize) -> u64 {
    let doublings = (bucket / 4).saturating_sub(1);
    ((bucket - doublings * 4 + 1) as u64) << doublings
}

/// How packets ended. Once none is in flight, `received` = `forwarded` + `local` + `dropped`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PacketCounts {
    pub received: u64,
    pub forwarded: u64,
    pub local: u64,
    /// By the name of the reason; reasons that have not occurred are left out.
    pub dropped: BTreeMap<String, u64>,
    /// Packets that the router itself sent.
    pub generated: u64,
    /// Of the forwarded packets, those that left in fragments.
    pub fragmented: u64,
}

impl PacketCounts {
    pub fn total_dropped(&self) -> u64 {
        self.dropped.values().sum()
    }
}

impl fmt::Display for PacketCounts {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "received  {:>12}", self.received)?;
        writeln!(out, "forwarded {:>12}", self.forwarded)?;
        writeln!(out, "local     {:>12}", self.local)?;
        writeln!(out, "dropped   {:>12}", self.total_dropped())?;
        for reason in DropReason::ALL {
            if let Some(count) = self.dropped.get(reason.name()) {
                writeln!(out, "{count:>22}  {reason}: {}", reason.explanation())?;
            }
        }
        writeln!(out, "generated {:>12}", self.generated)
    }
}

/// Frames on one interface. A port's figures include its VLANs'.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    /// Frames that the device did not take, the router's own among them.
    pub tx_refused: u64,
}

/// One core's counters at one moment, or the sum of several. Ticks are those of
/// [`catenet_dataplane::ticks`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    #[serde(rename = "fates")]
    pub packets: PacketCounts,
    /// Indexed by [`InterfaceId`].
    pub interfaces: Vec<Traffic>,
    /// Packets passed to the slow core, by class.
    pub punted: BTreeMap<String, u64>,
    /// Rises for as long as the core is alive, idle or not.
    #[serde(rename = "turns")]
    pub polls: u64,
    /// Spent on packets and not on empty polls; a worker's is estimated from its timed bursts.
    pub busy_ticks: u64,
    /// The packets of the sample of bursts that were timed.
    pub timed_packets: u64,
    /// What those bursts spent in each of [`STAGES`].
    pub stage_ticks: Vec<u64>,
    pub bursts: Vec<u64>,
    /// The timed packets, by the time from the start of their receive call to the end of their
    /// transmit call.
    pub latency: Vec<u64>,
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Counts>>(cores: I) -> Counts {
        cores.reduce(Counts::merge).unwrap_or_default()
    }
}

impl Counts {
    fn merge(mut self, other: Counts) -> Counts {
        let each =
            |sums: &mut [u64], more: Vec<u64>| sums.iter_mut().zip(more).for_each(|(a, b)| *a += b);
        let by_name = |sums: &mut BTreeMap<String, u64>, more: BTreeMap<String, u64>| {
            more.into_iter().for_each(|(name, count)| *sums.entry(name).or_default() += count);
        };
        self.packets.received += other.packets.received;
        self.packets.forwarded += other.packets.forwarded;
        self.packets.local += other.packets.local;
        self.packets.generated += other.packets.generated;
        self.packets.fragmented += other.packets.fragmented;
        by_name(&mut self.packets.dropped, other.packets.dropped);
        by_name(&mut self.punted, other.punted);
        for (sum, more) in self.interfaces.iter_mut().zip(other.interfaces) {
            sum.rx_packets += more.rx_packets;
            sum.rx_bytes += more.rx_bytes;
            sum.tx_packets += more.tx_packets;
            sum.tx_bytes += more.tx_bytes;
            sum.tx_refused += more.tx_refused;
        }
        self.polls += other.polls;
        self.busy_ticks += other.busy_ticks;
        self.timed_packets += other.timed_packets;
        each(&mut self.stage_ticks, other.stage_ticks);
        each(&mut self.bursts, other.bursts);
        each(&mut self.latency, other.latency);
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_latency_falls_between_the_bounds_of_its_bucket() {
        for ticks in (1..300).chain([1000, 123_456, 1 << 30]) {
            let core = CoreCounters::new(0);
            core.record_latency(ticks, 1);
            let bucket = core.read().latency.iter().position(|count| *count == 1).unwrap();
            assert!((latency_bound(bucket - 1)..latency_bound(bucket)).contains(&ticks), "{ticks}");
        }
    }
}
