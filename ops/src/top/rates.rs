//! What happened between two snapshots. Every rate is per second.

use std::collections::HashMap;

use serde::Serialize;

use crate::snapshot::{Core, Overview, Pool, Port, Session, Snapshot};
use catenet_pipelines::fast::punt::RING_BYTES;
use catenet_pipelines::latency_bound;
use catenet_pipelines::{Counts, PacketCounts};

#[derive(Serialize)]
pub struct Rates {
    pub(super) seconds: f64,
    pub(super) uptime_seconds: u64,
    pub(super) fault: Option<String>,
    pub(super) fib_prefixes: usize,
    pub(super) fib_ipv6_prefixes: usize,
    pub(super) received_pps: f64,
    pub(super) forwarded_pps: f64,
    pub(super) local_pps: f64,
    pub(super) dropped_pps: f64,
    pub(super) generated_pps: f64,
    pub(super) ports: Vec<PortRates>,
    pub(super) cores: Vec<CoreRates>,
    pub(super) drops: Vec<DropRate>,
    pub(super) pools: Vec<Pool>,
    pub(super) rings: Vec<RingRate>,
    pub(super) sessions: Vec<Session>,
}

#[derive(Serialize)]
pub(super) struct PortRates {
    pub(super) name: String,
    pub(super) up: bool,
    pub(super) rx_pps: f64,
    pub(super) rx_bps: f64,
    pub(super) tx_pps: f64,
    pub(super) tx_bps: f64,
    /// Lost in the device, on the way in.
    pub(super) rx_lost_pps: f64,
    pub(super) tx_lost_pps: f64,
}

#[derive(Serialize)]
pub(super) struct CoreRates {
    pub(super) name: String,
    pub(super) cpu: usize,
    /// The share of its time spent on packets, from 0 to 1.
    pub(super) load: f64,
    pub(super) pps: f64,
    pub(super) cycles_per_packet: Option<f64>,
    pub(super) mean_burst: Option<f64>,
    /// Bursts of up to 1, 2, 4 and so on to 64 packets.
    pub(super) bursts: Vec<u64>,
    pub(super) latency_p50_us: Option<f64>,
    pub(super) latency_p99_us: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct DropRate {
    pub(super) reason: String,
    pub(super) pps: f64,
    pub(super) total: u64,
}

#[derive(Serialize)]
pub(super) struct RingRate {
    pub(super) class: String,
    pub(super) pps: f64,
    pub(super) total: u64,
    /// Of the fullest worker's ring, from 0 to 1.
    pub(super) used: f64,
}

/// Two readings of something, and the seconds between them.
struct Change<'a, T>(&'a T, &'a T, f64);

impl<'a, T> Change<'a, T> {
    fn of(&self, counter: impl Fn(&T) -> u64) -> u64 {
        counter(self.1).saturating_sub(counter(self.0))
    }

    fn rate(&self, counter: impl Fn(&T) -> u64) -> f64 {
        self.of(counter) as f64 / self.2
    }

    fn part<P>(&self, part: impl Fn(&'a T) -> &'a P) -> Change<'a, P> {
        Change(part(self.0), part(self.1), self.2)
    }

    fn each<P: 'a>(&self, list: fn(&T) -> &[P]) -> impl Iterator<Item = Change<'a, P>> {
        list(self.0).iter().zip(list(self.1)).map(|(before, after)| Change(before, after, self.2))
    }

    fn histogram(&self, buckets: fn(&T) -> &[u64]) -> Vec<u64> {
        self.each(buckets).map(|bucket| bucket.of(|count| *count)).collect()
    }
}

impl Rates {
    pub(super) fn between(earlier: &Overview, latest: &Overview) -> Rates {
        let (before, after) = (&earlier.counters, &latest.counters);
        let seconds = (after.uptime_seconds - before.uptime_seconds).max(1e-3);
        let (change, totals) =
            (Change(before, after, seconds), [before, after].map(Snapshot::total));
        let total = Change(&totals[0], &totals[1], seconds);
        // Ports come, go and move. One that is new has no rates yet.
        let by_name: HashMap<_, _> = before.ports.iter().map(|port| (&port.name, port)).collect();
        let ports = after
            .ports
            .iter()
            .map(|now| Change(*by_name.get(&now.name).unwrap_or(&now), now, seconds));
        let packets = total.part(|counts| &counts.packets);
        Rates {
            seconds,
            uptime_seconds: after.uptime_seconds as u64,
            fault: after.fault.clone(),
            fib_prefixes: latest.fib_prefixes,
            fib_ipv6_prefixes: latest.fib_ipv6_prefixes,
            received_pps: packets.rate(|packets| packets.received),
            forwarded_pps: packets.rate(|packets| packets.forwarded),
            local_pps: packets.rate(|packets| packets.local),
            dropped_pps: packets.rate(PacketCounts::total_dropped),
            generated_pps: packets.rate(|packets| packets.generated),
            ports: ports.map(port).collect(),
            cores: change
                .each(|all| &all.cores)
                .map(|each| core(each, after.ticks_per_second))
                .collect(),
            drops: drops(&packets),
            pools: after.pools.clone(),
            rings: rings(&total, &after.cores),
            sessions: latest.sessions.clone(),
        }
    }
}

fn port(port: Change<'_, Port>) -> PortRates {
    let traffic = port.part(|port| &port.traffic);
    PortRates {
        name: port.1.name.clone(),
        up: port.1.up,
        rx_pps: traffic.rate(|traffic| traffic.rx_packets),
        rx_bps: traffic.rate(|traffic| traffic.rx_bytes) * 8.0,
        tx_pps: traffic.rate(|traffic| traffic.tx_packets),
        tx_bps: traffic.rate(|traffic| traffic.tx_bytes) * 8.0,
        rx_lost_pps: port.rate(Port::rx_lost),
        tx_lost_pps: port.rate(Port::tx_lost),
    }
}

fn core(core: Change<'_, Core>, ticks_per_second: f64) -> CoreRates {
    let counts = core.part(|core| &core.counts);
    let ratio = |amount: u64, over: u64| (over > 0).then(|| amount as f64 / over as f64);
    let ended = |Counts { packets, .. }: &Counts| {
        packets.forwarded + packets.local + packets.total_dropped()
    };
    // The slow core receives nothing from a port.
    let packets = counts.of(|counts| counts.packets.received).max(counts.of(ended));
    let (bursts, latency) = (counts.histogram(|c| &c.bursts), counts.histogram(|c| &c.latency));
    let micros =
        |share| quantile(&latency, share).map(|ticks| ticks as f64 * 1e6 / ticks_per_second);
    let timed_ticks = counts.of(|counts| counts.stage_ticks.iter().sum());
    CoreRates {
        name: core.1.name.clone(),
        cpu: core.1.cpu,
        load: (counts.rate(|counts| counts.busy_ticks) / ticks_per_second).min(1.0),
        pps: packets as f64 / core.2,
        cycles_per_packet: ratio(timed_ticks, counts.of(|counts| counts.timed_packets)),
        mean_burst: ratio(packets, bursts.iter().sum()),
        latency_p50_us: micros(0.5),
        latency_p99_us: micros(0.99),
        bursts,
    }
}

/// The ticks under which `share` of the packets stayed.
fn quantile(latency: &[u64], share: f64) -> Option<u64> {
    let wanted = (latency.iter().sum::<u64>() as f64 * share).max(1.0);
    let mut below = 0;
    let reaches = |count: &u64| {
        below += count;
        below as f64 >= wanted
    };
    latency.iter().position(reaches).map(latency_bound)
}

fn drops(packets: &Change<'_, PacketCounts>) -> Vec<DropRate> {
    let rate = |(reason, &total): (&String, &u64)| {
        let pps = packets.rate(|packets| packets.dropped.get(reason).copied().unwrap_or(0));
        DropRate { reason: reason.clone(), pps, total }
    };
    let mut drops: Vec<_> = packets.1.dropped.iter().map(rate).collect();
    drops.sort_by(|a, b| b.pps.total_cmp(&a.pps).then(b.total.cmp(&a.total)));
    drops
}

fn rings(counts: &Change<'_, Counts>, cores: &[Core]) -> Vec<RingRate> {
    let rate = |(class, &total): (&String, &u64)| {
        let fullest = cores.iter().filter_map(|core| core.ring_bytes.get(class)).max();
        RingRate {
            class: class.clone(),
            pps: counts.rate(|counts| counts.punted.get(class).copied().unwrap_or(0)),
            total,
            used: fullest.map_or(0.0, |bytes| *bytes as f64 / RING_BYTES as f64),
        }
    };
    counts.1.punted.iter().map(rate).collect()
}
