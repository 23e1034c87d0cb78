//! Every benchmark, by name.

use std::fmt;

use catenet_dataplane::IpFamily::{V4, V6};
use serde::Serialize;

use super::Families::{Both, Ipv4, Ipv6};
use super::drivers::DpdkCase;
use super::fib::Addresses::{UnderRoutes, Uniform};
use super::peering::PeeringCase;
use super::pipeline::Case;
use super::stages::Stage;
use super::watch::Watch;
use super::{
    Bench, BenchError, Halt, Inputs, Measured, drivers, fib6, microbenchmarks, most_workers, routes,
};
use crate::result::{Microbenchmark, Scenario};
use crate::testbed::{CpuOrder, Layout};

type MicrobenchmarkFn = fn(&Bench<'_>) -> Result<Microbenchmark, String>;
type DriverFn = fn(&Bench<'_>) -> Result<Scenario, Halt>;

enum Work {
    Pipeline(Case),
    Peering(PeeringCase),
    /// `catenet run` in a process of its own, on a real driver.
    Driver(DriverFn),
    Dpdk(DpdkCase),
    Microbenchmark(MicrobenchmarkFn),
}

pub(super) struct Benchmark {
    pub(super) name: String,
    pub(super) description: String,
    work: Work,
}

const SCENARIOS: [(&str, &str, Case); 10] = [
    ("one-route", "64-byte frames to 256 addresses under one route", Case::OneRoute),
    ("full-table", "64-byte frames to addresses all over the table", Case::FullTable),
    ("host-routes", "64-byte frames to addresses among two million /32s", Case::HostRoutes),
    ("imix", "frames of 64, 594 and 1518 bytes on the full table", Case::Imix),
    ("large-frames", "1500-byte packets on the full table", Case::LargeFrames),
    ("fragmentation", "1500-byte packets leaving by an MTU of 576", Case::Fragmentation),
    ("exceptions", "the ordinary packets' rate when a tenth are exceptions", Case::Exceptions),
    ("churn", "the full table while it takes 50,000 updates a second", Case::Churn),
    ("churn-million", "the full table while it takes a million updates a second", Case::HeavyChurn),
    ("ipv6-churn", "the IPv6 table while it takes all the updates that it can", Case::Ipv6Churn),
];

const PEERING: [(&str, &str, PeeringCase); 10] = [
    (
        "peering",
        "the full table over many next hops, on the ring NIC",
        PeeringCase::Table(Ipv4, Layout::Plain),
    ),
    (
        "vlan",
        "peering with every frame tagged, on 32 VLANs",
        PeeringCase::Table(Ipv4, Layout::Tagged),
    ),
    (
        "ecmp",
        "peering with four equal paths for every route",
        PeeringCase::Table(Ipv4, Layout::Multipath),
    ),
    ("ecmp-weights", "ecmp with weights of 1 to 4", PeeringCase::Table(Ipv4, Layout::Weighted)),
    ("ecmp-ports", "ecmp with ports in the hash", PeeringCase::Table(Ipv4, Layout::HashedByPorts)),
    ("ipv6", "peering on the IPv6 table", PeeringCase::Table(Ipv6, Layout::Plain)),
    (
        "dual",
        "peering on both tables, two frames in five IPv6",
        PeeringCase::Table(Both, Layout::Plain),
    ),
    ("bgp-learned", "peering, its routes learned after 1000 ARP neighbours", PeeringCase::Learned),
    (
        "trace-filter",
        "peering under a trace that matches nothing",
        PeeringCase::Watched(Watch::Trace),
    ),
    (
        "capture-filter",
        "peering under a capture that matches nothing",
        PeeringCase::Watched(Watch::Capture),
    ),
];

const DPDK: [(&str, &str, DpdkCase); 11] = [
    ("dpdk-one-route", "one-route on DPDK ports, beside l3fwd's lpm", DpdkCase::OneRoute),
    ("dpdk-full-table", "full-table on DPDK ports, beside l3fwd's fib", DpdkCase::FullTable),
    ("dpdk-peering", "peering on DPDK ports, beside l3fwd", DpdkCase::Peering(Ipv4, Layout::Plain)),
    ("dpdk-peering-dram", "dpdk-peering with frames in no cache", DpdkCase::PeeringFromDram),
    ("dpdk-peering-bonds", "dpdk-peering over two LACP bonds", DpdkCase::PeeringOverBonds),
    ("dpdk-vlan", "vlan on DPDK ports, beside l3fwd", DpdkCase::Peering(Ipv4, Layout::Tagged)),
    ("dpdk-ecmp", "ecmp on DPDK ports, beside l3fwd", DpdkCase::Peering(Ipv4, Layout::Multipath)),
    (
        "dpdk-ecmp-weights",
        "ecmp-weights on DPDK ports, beside l3fwd",
        DpdkCase::Peering(Ipv4, Layout::Weighted),
    ),
    (
        "dpdk-ecmp-ports",
        "ecmp-ports on DPDK ports, beside l3fwd",
        DpdkCase::Peering(Ipv4, Layout::HashedByPorts),
    ),
    ("dpdk-ipv6", "ipv6 on DPDK ports, beside l3fwd", DpdkCase::Peering(Ipv6, Layout::Plain)),
    ("dpdk-dual", "dual on DPDK ports, beside l3fwd", DpdkCase::Peering(Both, Layout::Plain)),
];

const DRIVERS: [(&str, &str, DriverFn); 2] = [
    ("veth-af-packet", "af_packet on veth pairs, beside Linux", |b| drivers::veth(b, "af_packet")),
    ("veth-af-xdp", "af_xdp on veth pairs, beside Linux", |b| drivers::veth(b, "af_xdp")),
];

const MICROBENCHMARKS: [(&str, &str, MicrobenchmarkFn); 14] = [
    ("validate", "the stage that checks headers", |bench| Stage::Validate.measure(bench)),
    ("lookup", "the stage that finds next hops, in cache", |bench| Stage::Lookup.measure(bench)),
    ("rewrite", "the stage that sorts by exit and rewrites", |bench| Stage::Rewrite.measure(bench)),
    ("fib-random", "batch lookup of uniformly random addresses", |b| Uniform.over_three(b)),
    ("fib-routed", "batch lookup of addresses under random routes", |b| UnderRoutes.over_three(b)),
    ("fib-random-peering", "fib-random over many next hops", |b| Uniform.over_many(b)),
    ("fib-routed-peering", "fib-routed over many next hops", |b| UnderRoutes.over_many(b)),
    ("checksum", "the Internet checksum of 1500 bytes", microbenchmarks::checksum),
    ("fragment", "cutting 1500 bytes to an MTU of 576", microbenchmarks::fragment),
    ("route-updates", "announcements and withdrawals into the full table", |b| {
        routes::updates(b, V4)
    }),
    ("table-load", "`catenet run` from its start to forwarding on the table", |b| {
        routes::load(b, V4)
    }),
    ("ipv6-fib-routed", "batch lookup of IPv6 addresses under random routes", fib6::routed),
    ("ipv6-route-updates", "route-updates on the IPv6 table", |b| routes::updates(b, V6)),
    ("ipv6-table-load", "table-load of the IPv6 table", |b| routes::load(b, V6)),
];

pub(super) fn all(inputs: &Inputs) -> Result<Vec<Benchmark>, BenchError> {
    let named = |name: &str, description: &str, work| Benchmark {
        name: name.to_owned(),
        description: description.to_owned(),
        work,
    };
    let mut all =
        Vec::from(SCENARIOS.map(|(name, text, case)| named(name, text, Work::Pipeline(case))));
    all.extend(PEERING.map(|(name, text, case)| named(name, text, Work::Peering(case))));
    if inputs.capture.is_some() {
        all.push(named(
            "capture",
            "the capture's packets on a loop",
            Work::Pipeline(Case::Capture),
        ));
    }
    let most = most_workers(inputs, &CpuOrder::allowed())?;
    for count in (2..=most).filter(|count| count.is_power_of_two() || *count == most) {
        let work = Work::Pipeline(Case::Workers(count));
        all.push(named(
            &format!("workers-{count}"),
            &format!("full-table on {count} workers"),
            work,
        ));
    }
    all.extend(DPDK.map(|(name, text, case)| named(name, text, Work::Dpdk(case))));
    all.extend(DRIVERS.map(|(name, text, work)| named(name, text, Work::Driver(work))));
    all.extend(
        MICROBENCHMARKS.map(|(name, text, work)| named(name, text, Work::Microbenchmark(work))),
    );
    Ok(all)
}

impl Benchmark {
    /// Whether a short run leaves it out unless it is named.
    pub(super) fn is_slow(&self) -> bool {
        matches!(
            self.work,
            Work::Driver(_)
                | Work::Dpdk(_)
                | Work::Pipeline(Case::HeavyChurn | Case::Ipv6Churn)
                | Work::Peering(PeeringCase::Table(Both, _))
                | Work::Peering(PeeringCase::Table(_, Layout::Weighted | Layout::HashedByPorts))
                | Work::Peering(PeeringCase::Learned | PeeringCase::Watched(_))
        )
    }

    pub(super) fn measure(&self, bench: &Bench<'_>) -> Result<Measured, Halt> {
        let (name, description) = (self.name.clone(), self.description.clone());
        let scenario = match self.work {
            Work::Pipeline(case) => case.measure(bench)?,
            Work::Peering(case) => case.measure(bench)?,
            Work::Dpdk(case) => case.measure(bench)?,
            Work::Driver(measure) => measure(bench)?,
            Work::Microbenchmark(measure) => {
                return Ok(Measured::Microbenchmark(Microbenchmark {
                    name,
                    description,
                    ..measure(bench)?
                }));
            }
        };
        Ok(Measured::Scenario(Scenario { name, description, ..scenario }))
    }
}

#[derive(Serialize)]
pub struct Listing(Vec<Entry>);

#[derive(Serialize)]
struct Entry {
    name: String,
    description: String,
}

/// The benchmarks that there are for these inputs on this machine.
pub fn list(inputs: &Inputs) -> Result<Listing, BenchError> {
    let entry = |Benchmark { name, description, .. }| Entry { name, description };
    Ok(Listing(all(inputs)?.into_iter().map(entry).collect()))
}

impl fmt::Display for Listing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|entry| writeln!(out, "{:20}{}", entry.name, entry.description))
    }
}
