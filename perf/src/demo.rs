//! `catenet demo`: a few seconds of mixed traffic on full-size tables, and what came of it.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use catenet_dataplane::{DropReason, IpFamily};
use catenet_pipelines::PacketCounts;
use indicatif::HumanCount;
use serde::Serialize;

use crate::bench::{BenchError, Families, Inputs, LATENCY_LOAD, Material};
use crate::progress::Progress;
use crate::result::{Latency, Machine, Stage, WIRE_OVERHEAD};
use crate::statistics::{median, relative_spread};
use crate::testbed::machine::{self, MIB};
use crate::testbed::{
    self, Changes, Costs, Layout, Mix, Model, Offer, RouteTable, Setup, Testbed, Traffic,
};

const MIX: Mix = Mix::with_exceptions(testbed::IMIX, 0.001);
const SAMPLE: Duration = Duration::from_millis(100);

/// The routes, flows, rates and cycles are those of IPv4, but for what is under `ipv6`.
#[derive(Serialize)]
pub struct Report {
    machine: Machine,
    worker_cpu: usize,
    slow_cpu: usize,
    /// How much of the time the worker had its CPU, if the kernel tells.
    cpu_share: Option<f64>,
    routes: usize,
    next_hops: u16,
    load_seconds: f64,
    lookup_mib: f64,
    flows: usize,
    /// The mean, with the check sequence.
    frame_bytes: f64,
    mpps: f64,
    /// The standard deviation of the rate, as a share of it.
    spread: Option<f64>,
    gbits: f64,
    cycles_per_packet: f64,
    stages: Vec<Stage>,
    latency: Option<Latency>,
    ipv6: Option<Ipv6Report>,
    #[serde(flatten)]
    packets: PacketCounts,
    /// Frames that had to leave by a certain port, and did.
    verified: u64,
    verified_in_full: u64,
}

#[derive(Serialize)]
struct Ipv6Report {
    routes: usize,
    flows: usize,
    mpps: f64,
    gbits: f64,
    cycles_per_packet: f64,
}

/// Forwards at full speed for `time`, or until `stop` is set, and then times packets at half speed.
/// A third of the time is IPv6's, unless the user has given only IPv4 routes.
pub fn run(inputs: &Inputs, time: Duration, stop: &AtomicBool) -> Result<Report, BenchError> {
    let steps = time.div_duration_f64(SAMPLE).ceil() as usize;
    let progress = Progress::new(steps + 1);
    progress.stage(0, "making the table and the traffic");
    let has_ipv6 = inputs.routes.is_none() || inputs.routes6.is_some();
    let families = if has_ipv6 { Families::Both } else { Families::Ipv4 };
    forward(&Material::read(inputs)?, families, steps, &progress, stop).map_err(BenchError::Failed)
}

fn forward(
    material: &Material,
    families: Families,
    steps: usize,
    progress: &Progress,
    stop: &AtomicBool,
) -> Result<Report, String> {
    let ((peering, table), cpus) = (material.peering(families, Layout::ExitsOnly), &material.cpus);
    let model = Model::new(&table, Changes::default());
    let table6 = table.has_ipv6().then(|| material.table_of(IpFamily::V6));
    let mut streams = vec![Traffic::new(material.table(), &model, MIX)];
    streams.extend(table6.map(|table| Traffic::dual(table, &model, MIX.lengths)));
    let sizes = Vec::from_iter(streams.iter().map(|it| (it.len(), it.mean_frame_bytes())));
    let (flows, frame_bytes) = sizes[0];
    let (routes, start) = (table.section()?, Instant::now());
    let testbed = Testbed::start(cpus, Setup::for_table(&table), &routes, streams)?;
    let load_seconds = start.elapsed().as_secs_f64();
    let lookup_mib = testbed.handle.routing().lock().sizes().fib_bytes as f64 / MIB;
    let (full, mut costs) = (testbed.full_load(), Costs::default());
    let steps4 = if table6.is_some() { steps - steps / 3 } else { steps };
    progress.stage(0, "forwarding at full speed");
    let samples = sample(&testbed, full, 0..steps4, &mut costs, progress, stop)?;
    let measure6 = |table: &RouteTable| {
        let (offer, (flows, frame_bytes)) = (Offer { stream: 1, ..full }, sizes[1]);
        progress.stage(steps4, "forwarding IPv6 at full speed");
        let samples = sample(&testbed, offer, steps4..steps, &mut Costs::default(), progress, stop);
        samples.map(|samples| median(&samples)).map(|mpps| Ipv6Report {
            routes: table.prefixes().len(),
            flows,
            mpps,
            gbits: mpps * frame_bytes * 8.0 / 1e3,
            cycles_per_packet: testbed::cycles_per_packet(mpps, 1),
        })
    };
    let ipv6 = table6.map(measure6).transpose()?;
    progress.stage(steps, "timing packets at half speed");
    let paced = Offer { paced_mpps: Some(median(&samples) * LATENCY_LOAD), ..full };
    testbed.rate(paced, &mut Costs::default(), SAMPLE * samples.len().min(10) as u32)?;
    let audit = testbed.finish();
    audit.check().and(audit.check_arp())?;
    audit.check_next_hops(peering, &model)?;
    costs.cpu.warn_if_shared("the worker");
    let (mpps, seen) = (median(&samples), audit.seen());
    Ok(Report {
        machine: machine::machine(cpus.simd()),
        worker_cpu: cpus.worker(),
        slow_cpu: cpus.slow(),
        cpu_share: costs.cpu.share(),
        routes: material.table().prefixes().len(),
        next_hops: peering.next_hops,
        load_seconds,
        lookup_mib,
        flows,
        frame_bytes,
        mpps,
        spread: relative_spread(&samples),
        gbits: mpps * frame_bytes * 8.0 / 1e3,
        cycles_per_packet: testbed::cycles_per_packet(mpps, 1),
        stages: costs.stages(),
        latency: Latency::from_histogram(&seen.nanos, mpps * LATENCY_LOAD),
        ipv6,
        packets: audit.counts.packets,
        verified: seen.required,
        verified_in_full: seen.checked_in_full,
    })
}

/// Takes a rate for each of `steps`, and one at least.
fn sample(
    testbed: &Testbed,
    offer: Offer,
    steps: Range<usize>,
    costs: &mut Costs,
    progress: &Progress,
    stop: &AtomicBool,
) -> Result<Vec<f64>, String> {
    let mut samples = Vec::new();
    testbed.rate(offer, &mut Costs::default(), SAMPLE)?;
    while samples.is_empty() || samples.len() < steps.len() && !stop.load(Relaxed) {
        let mpps = testbed.rate(offer, costs, SAMPLE)?;
        samples.push(mpps);
        progress.update(steps.start + samples.len(), &format!("forwarding {mpps:.1} Mpps"));
    }
    Ok(samples)
}

impl Report {
    fn write_setting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Machine { cpu, simd, page_size, .. } = &self.machine;
        writeln!(
            out,
            "One worker of the real router, between ideal ports in memory; no NIC is involved."
        )?;
        if cfg!(debug_assertions) {
            writeln!(out, "This is a debug build. One made with --release is many times faster.")?;
        }
        writeln!(out, "\nMachine   {cpu}, {simd}, {page_size} pages")?;
        writeln!(
            out,
            "          worker on CPU {}, slow core on CPU {}",
            self.worker_cpu, self.slow_cpu
        )?;
        let (routes, seconds, mib) =
            (HumanCount(self.routes as u64), self.load_seconds, self.lookup_mib);
        let and_ipv6 = self
            .ipv6
            .as_ref()
            .map_or(String::new(), |it| format!(" and {} of IPv6", HumanCount(it.routes as u64)));
        writeln!(
            out,
            "Table     {routes} routes{and_ipv6} over {} next hops, loaded in {seconds:.2} s; lookups use {mib:.0} MiB",
            self.next_hops
        )?;
        let (flows, percent) = (HumanCount(self.flows as u64), MIX.exceptions * 100.0);
        writeln!(
            out,
            "Traffic   {flows} flows of 64, 594 and 1518 bytes; {percent}% are exceptions"
        )
    }

    fn write_speed(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spread = self.spread.map_or(String::new(), |share| format!(" ±{:.0}%", share * 100.0));
        let links = self.mpps * (self.frame_bytes + WIRE_OVERHEAD) * 8.0 / 1e4;
        let (mpps, gbits) = (self.mpps, self.gbits);
        writeln!(
            out,
            "\nRate      {mpps:.1} Mpps{spread}: {gbits:.0} Gbit/s, or {links:.1} links of 10 GbE"
        )?;
        writeln!(
            out,
            "Cycles    {:.1} a packet, with the making and checking of it",
            self.cycles_per_packet
        )?;
        let stages = self.stages.iter().map(|stage| format!("{} {:.1}", stage.name, stage.cycles));
        writeln!(out, "          {}", Vec::from_iter(stages).join(", "))?;
        self.latency.iter().try_for_each(|latency| {
            writeln!(
                out,
                "Latency   at {:.1} Mpps, with any wait for the CPU",
                latency.offered_mpps
            )?;
            writeln!(out, "          {latency}")
        })?;
        self.ipv6.iter().try_for_each(|Ipv6Report { flows, mpps, gbits, cycles_per_packet, .. }| {
            let flows = HumanCount(*flows as u64);
            writeln!(out, "IPv6      {mpps:.1} Mpps: {gbits:.0} Gbit/s, {cycles_per_packet:.1} cycles a packet; {flows} flows")
        })
    }

    fn write_fates(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut row = |label: &str, count: u64, what: &str| {
            writeln!(out, "{label:9}{:>14}  {what}", HumanCount(count).to_string())
        };
        let packets = &self.packets;
        row("Packets", packets.received, "received")?;
        let in_fragments = HumanCount(packets.fragmented);
        row("", packets.forwarded, &format!("forwarded, {in_fragments} of them in fragments"))?;
        row("", packets.local, "for the router itself")?;
        row("", packets.generated, "sent by the router: ICMP, ARP and neighbor discovery")?;
        let mut drops: Vec<_> = packets.dropped.iter().collect();
        drops.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        for (place, (name, count)) in drops.into_iter().enumerate() {
            let reason = DropReason::ALL.iter().find(|reason| reason.name() == name);
            let why = reason.map_or("", |reason| reason.explanation());
            row(if place == 0 { "Dropped" } else { "" }, *count, &format!("{name:20}  {why}"))?;
        }
        row("Verified", self.verified, "left by the port that an independent model predicts")?;
        row("", self.verified_in_full, "had their MAC addresses, TTL and checksum checked too")?;
        // A run that fails its audit has no report.
        writeln!(out, "{:25}none was lost, misrouted or damaged", "")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_setting(out)?;
        self.write_speed(out)?;
        writeln!(out)?;
        self.write_fates(out)?;
        writeln!(
            out,
            "\nNext: `catenet bench --quick` measures more; `scripts/lab` routes between real hosts."
        )
    }
}
