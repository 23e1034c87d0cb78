//! `catenet run` on real drivers, in turn with another router on the same ports.

use catenet_pipelines::runtime::on_cpu;

use super::sampling::{Contender, Schedule};
use super::{Bench, Families, Halt, figure};
use crate::competitors::{NullPorts, Veths, Workload};
use crate::result::{Rates, Scenario};
use crate::statistics::median;
use crate::testbed::{self, Changes, Layout, Model, Nic, RouteTable, text};

const FRAME_BYTES: f64 = 64.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DpdkCase {
    OneRoute,
    FullTable,
    Peering(Families, Layout),
    /// The ring NIC writes its frames past the caches.
    PeeringFromDram,
    PeeringOverBonds,
}

impl DpdkCase {
    fn layout(self) -> Option<Layout> {
        match self {
            DpdkCase::OneRoute | DpdkCase::FullTable => None,
            DpdkCase::Peering(_, layout) => Some(layout),
            DpdkCase::PeeringFromDram | DpdkCase::PeeringOverBonds => Some(Layout::Plain),
        }
    }

    fn table(self, bench: &Bench<'_>) -> RouteTable {
        let families =
            if let DpdkCase::Peering(families, _) = self { families } else { Families::Ipv4 };
        match self.layout() {
            Some(layout) => bench.material.peering(families, layout).1,
            None if self == DpdkCase::OneRoute => RouteTable::one_route(),
            None => bench.material.table().clone(),
        }
    }

    fn workload(self, table: &RouteTable) -> std::io::Result<Workload> {
        let model = Model::new(table, Changes::default());
        let flows = if self == DpdkCase::OneRoute { 256 } else { 1 << 20 };
        match table.peering() {
            Some(peering) => Workload::write_ring(table, &model, peering),
            None => Workload::write(table, &model, &table.shuffled_destinations(flows)),
        }
    }

    /// Each way to run l3fwd: its name, its kind of table, and whether it uses AVX-512. Its `lpm`
    /// would take minutes to load a full table, and is then slower than its `fib`.
    fn l3fwds(self) -> &'static [(&'static str, &'static str, bool)] {
        match self {
            DpdkCase::PeeringOverBonds => &[],
            DpdkCase::OneRoute => &[("l3fwd-lpm", "lpm", false)],
            _ if has_avx512() => &[("l3fwd-fib", "fib", false), ("l3fwd-fib-avx512", "fib", true)],
            _ => &[("l3fwd-fib", "fib", false)],
        }
    }

    pub(super) fn measure(self, bench: &Bench<'_>) -> Result<Scenario, Halt> {
        let nic = if self.layout().is_some() { Nic::Ring } else { Nic::Ideal };
        let tools = bench.toolchain().map_err(Halt::Unavailable)?;
        let ports = NullPorts::new(tools, nic, &bench.material.cpus, bench.stop);
        let ports = &ports.map_err(Halt::Unavailable)?;
        if self == DpdkCase::PeeringFromDram && !cfg!(target_arch = "x86_64") {
            return Err(Halt::Unavailable("it needs x86-64".to_owned()));
        }
        let table = self.table(bench);
        let work = &self.workload(&table).map_err(text)?;
        let plain = ports.catenet(work, table.peering())?;
        let ours = match table.peering().filter(|_| self == DpdkCase::PeeringOverBonds) {
            Some(peering) => {
                vec![("catenet", ports.catenet_on_bonds(work, peering)?), ("no bonds", plain)]
            }
            None => vec![("catenet", plain)],
        };
        let theirs = self.l3fwds().iter().filter_map(|&(name, lookup, avx512)| {
            Some((name, bench.competitor(name, || ports.l3fwd(tools, work, lookup, avx512))?))
        });
        let contenders = ours.into_iter().chain(theirs).map(|(name, mut command)| {
            if self == DpdkCase::PeeringFromDram {
                NullPorts::deliver_to_dram(&mut command);
            }
            Contender::new(name, move |time| {
                let (mpps, cpu) = ports.rate(name, &mut command, work, time)?;
                bench.note(cpu);
                Ok(mpps)
            })
        });
        let mut scenario =
            compare(bench, bench.options.length.process_schedule(), contenders.collect())?;
        scenario.cycles_per_packet = Some(testbed::cycles_per_packet(median(&scenario.samples), 1));
        // An IPv6 frame is as much longer as a tagged one.
        if self.layout() == Some(Layout::Tagged) || table.has_ipv6() {
            scenario.frame_bytes += testbed::TAG_LEN as f64;
        }
        // Histories of `dpdk-full-table` know `l3fwd-fib` as the one without AVX-512.
        if nic == Nic::Ring && self != DpdkCase::PeeringOverBonds {
            keep_best_competitor(&mut scenario);
        }
        Ok(scenario)
    }
}

/// As DPDK's `fib` needs it, which is less than catenet asks for.
fn has_avx512() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx512dq");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// The best median counts, under one name whichever it was. Each one's rate becomes a figure.
fn keep_best_competitor(scenario: &mut Scenario) {
    let all = std::mem::take(&mut scenario.competitors);
    scenario.figures.extend(all.iter().map(|it| figure(&it.name, median(&it.samples), "Mpps")));
    let best = all.into_iter().max_by(|a, b| median(&a.samples).total_cmp(&median(&b.samples)));
    scenario.competitors.extend(best.map(|best| Rates { name: "l3fwd-best".to_owned(), ..best }));
}

pub(super) fn veth(bench: &Bench<'_>, driver: &str) -> Result<Scenario, Halt> {
    let cpus = &bench.material.cpus;
    let mut ours = Veths::through_catenet(driver, cpus, bench.stop).map_err(Halt::Unavailable)?;
    let mut offered = Vec::new();
    let mut contenders = vec![Contender::new("catenet", |time| {
        let flow = ours.flood(time)?;
        offered.push(flow.offered_mpps);
        Ok(flow.delivered_mpps)
    })];
    for (name, cpu) in [("linux", Some(cpus.worker())), ("linux on the sender's CPU", None)] {
        if let Some(mut linux) = bench.competitor(name, || Veths::through_linux(cpu)) {
            contenders
                .push(Contender::new(name, move |time| Ok(linux.flood(time)?.delivered_mpps)));
        }
    }
    let schedule = bench.options.length.schedule();
    let mut scenario = on_cpu(cpus.slow(), || compare(bench, schedule, contenders))?;
    scenario.figures.push(figure("the sender's own limit", median(&offered), "Mpps"));
    Ok(scenario)
}

/// The first contender is catenet.
fn compare(
    bench: &Bench<'_>,
    schedule: Schedule,
    contenders: Vec<Contender<'_>>,
) -> Result<Scenario, String> {
    let mut competitors = bench.interleave(schedule, contenders)?;
    let Rates { samples, .. } = competitors.remove(0);
    Ok(Scenario {
        workers: 1,
        frame_bytes: FRAME_BYTES,
        samples,
        competitors,
        ..Scenario::default()
    })
}
