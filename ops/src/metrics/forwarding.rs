//! The metrics of packets, ports, cores and buffers.

use catenet_dataplane::DropReason;

use super::exposition::{Exposition, Metric};
use crate::snapshot::{Core, Pool, Port, Snapshot};
use catenet_pipelines::STAGES;
use catenet_pipelines::fast::punt::RING_BYTES;
use catenet_pipelines::latency_bound;

/// In seconds. They are the same on every machine, so that routers' histograms can be summed.
const LATENCY_BOUNDS: [f64; 15] = [
    2.5e-7, 5e-7, 1e-6, 2.5e-6, 5e-6, 1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3,
    1e-2,
];

#[rustfmt::skip]
const CORE: &[Metric<Core>] = &[
    ("packets_received_total", "Packets taken from ports.", |core| core.counts.packets.received),
    ("packets_forwarded_total", "Packets forwarded.", |core| core.counts.packets.forwarded),
    ("packets_local_total", "Packets delivered to the router itself.", |core| core.counts.packets.local),
    ("packets_generated_total", "Packets that the router itself sent.", |core| core.counts.packets.generated),
    ("packets_fragmented_total", "Forwarded packets that left in fragments.", |core| core.counts.packets.fragmented),
    ("core_turns_total", "Passes of the core's loop, idle or not.", |core| core.counts.polls),
];

#[rustfmt::skip]
const PORT: &[Metric<Port>] = &[
    ("port_up", "Whether the link is up.", |port| port.up.into()),
    ("port_mtu_bytes", "The MTU.", |port| port.mtu.into()),
    ("port_rx_packets_total", "Frames received. A port's include its VLANs'.", |port| port.traffic.rx_packets),
    ("port_rx_bytes_total", "Bytes of the frames received.", |port| port.traffic.rx_bytes),
    ("port_tx_packets_total", "Frames sent. A port's include its VLANs'.", |port| port.traffic.tx_packets),
    ("port_tx_bytes_total", "Bytes of the frames sent.", |port| port.traffic.tx_bytes),
    ("port_tx_refused_total", "Frames that the device did not take.", |port| port.traffic.tx_refused),
    ("port_tx_errors_total", "Frames that the device took and failed to send.", |port| port.device_drops.tx_errors),
    ("port_rx_missed_total", "Frames that the device lost to a full receive ring.", |port| port.device_drops.rx_missed),
    ("port_rx_errors_total", "Damaged frames that the device discarded.", |port| port.device_drops.rx_errors),
    ("port_rx_no_buffer_total", "Times that the device found no free buffer.", |port| port.device_drops.rx_no_buffer),
];

const POOL: &[Metric<Pool>] = &[
    ("pool_buffers", "Packet buffers in the pool.", |pool| pool.capacity as u64),
    ("pool_free_buffers", "Buffers in no ring, cache or packet.", |pool| pool.free as u64),
];

pub(super) fn write(out: &mut Exposition, snapshot: &Snapshot) {
    out.each(&snapshot.cores, ("core", |core| core.name.clone()), CORE);
    out.each(&snapshot.ports, ("port", |port| port.name.clone()), PORT);
    out.each(&snapshot.pools, ("pool", |pool| pool.name.clone()), POOL);
    exceptions(out, snapshot);
    times(out, snapshot);
    histograms(out, snapshot);
}

fn exceptions(out: &mut Exposition, snapshot: &Snapshot) {
    let total = snapshot.total();
    // Zeroes are given too, or `rate` would miss the first drops of each reason.
    let mut dropped = out.family("packets_dropped_total", "Packets dropped, by reason.");
    for reason in DropReason::ALL.iter().map(|reason| reason.name()) {
        dropped.sample(&[("reason", reason)], total.packets.dropped.get(reason).unwrap_or(&0));
    }
    let mut punted =
        out.family("packets_punted_total", "Packets passed to the slow core, by class.");
    total.punted.iter().for_each(|(class, count)| punted.sample(&[("class", class)], count));
    let mut rings =
        out.family("punt_ring_used_ratio", "How full a worker's ring to the slow core is.");
    for core in &snapshot.cores {
        for (class, bytes) in &core.ring_bytes {
            rings.sample(
                &[("core", &core.name), ("class", class)],
                *bytes as f64 / RING_BYTES as f64,
            );
        }
    }
}

fn times(out: &mut Exposition, snapshot: &Snapshot) {
    let seconds = |ticks: u64| ticks as f64 / snapshot.ticks_per_second;
    let mut busy =
        out.family("core_busy_seconds_total", "Time spent on packets, and not on polling.");
    for core in &snapshot.cores {
        busy.sample(&[("core", &core.name)], seconds(core.counts.busy_ticks));
    }
    let total = snapshot.total();
    out.single(
        "packets_timed_total",
        "Packets in the sample of bursts that is timed.",
        total.timed_packets,
    );
    let mut stages =
        out.family("stage_seconds_total", "Time that the timed bursts spent in each stage.");
    for (stage, ticks) in STAGES.iter().zip(total.stage_ticks) {
        stages.sample(&[("stage", stage)], seconds(ticks));
    }
}

fn histograms(out: &mut Exposition, snapshot: &Snapshot) {
    let workers = || snapshot.cores.iter().filter(|core| !core.slow);
    let mut bursts = out.histogram("burst_packets", "Packets in each burst that was not empty.");
    for Core { name, counts, .. } in workers() {
        let buckets =
            counts.bursts.iter().zip(0..).map(|(count, power)| (2f64.powi(power), *count));
        bursts.buckets(("core", name), buckets, 0, counts.packets.received as f64);
    }
    let help = "From the start of receive to the end of transmit, for the timed packets.";
    let mut latency = out.histogram("latency_seconds", help);
    for Core { name, counts, .. } in workers() {
        let (mut counted, mut sum) = ([0; LATENCY_BOUNDS.len() + 1], 0.0);
        for (bucket, count) in counts.latency.iter().enumerate() {
            let middle = (latency_bound(bucket.saturating_sub(1)) + latency_bound(bucket)) / 2;
            let seconds = middle as f64 / snapshot.ticks_per_second;
            counted[LATENCY_BOUNDS.partition_point(|bound| *bound < seconds)] += count;
            sum += seconds * *count as f64;
        }
        let [within @ .., beyond] = counted;
        latency.buckets(("core", name), LATENCY_BOUNDS.into_iter().zip(within), beyond, sum);
    }
}
