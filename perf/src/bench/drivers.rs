//! `catenet run` on real drivers, in turn with another router on the same ports.

use catenet_pipelines::runtime::on_cpu;

use super::sampling::{Contender, Schedule};
use super::{Bench, Halt, figure};
use crate::competitors::{NullPorts, Veths, Workload};
use crate::result::{Rates, Scenario};
use crate::statistics::median;
use crate::testbed::{self, Changes, Model, RouteTable, text};

const FRAME_BYTES: f64 = 64.0;

pub(super) fn dpdk_one_route(bench: &Bench<'_>) -> Result<Scenario, Halt> {
    dpdk(bench, RouteTable::one_route, 256, "lpm")
}

/// l3fwd's `lpm` would take minutes to load this table, and is then slower than its `fib`.
pub(super) fn dpdk_full_table(bench: &Bench<'_>) -> Result<Scenario, Halt> {
    dpdk(bench, || bench.material.table().clone(), 1 << 20, "fib")
}

fn dpdk(
    bench: &Bench<'_>,
    table: impl FnOnce() -> RouteTable,
    flows: usize,
    lookup: &str,
) -> Result<Scenario, Halt> {
    let tools = bench.toolchain().map_err(Halt::Unavailable)?;
    let ports =
        &NullPorts::new(tools, &bench.material.cpus, bench.stop).map_err(Halt::Unavailable)?;
    let table = table();
    let addresses = table.shuffled_destinations(flows);
    let model = Model::new(&table, Changes::default());
    let work = &Workload::write(&table, &model, &addresses).map_err(text)?;
    let competitor = format!("l3fwd-{lookup}");
    let routers = [
        ("catenet", Some(ports.catenet(work)?)),
        (&competitor, bench.competitor(&competitor, || ports.l3fwd(tools, lookup))),
    ];
    let contenders = routers.into_iter().filter_map(|(name, command)| {
        let mut command = command?;
        Some(Contender::new(name, move |time| ports.rate(name, &mut command, work, time)))
    });
    let mut scenario =
        compare(bench, bench.options.length.process_schedule(), contenders.collect())?;
    scenario.cycles_per_packet = Some(testbed::cycles_per_packet(median(&scenario.samples), 1));
    Ok(scenario)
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
