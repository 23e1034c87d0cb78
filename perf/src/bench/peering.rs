//! The scenarios of a real router's work: many next hops, and every port receiving on a ring NIC.

use std::time::Duration;

use super::pipeline::{LATENCY_LOAD, add_audit};
use super::sampling::Contender;
use super::watch::{Watch, Watcher};
use super::{Bench, Families, Length, figure};
use crate::result::{Rates, Scenario};
use crate::statistics::median;
use crate::testbed::{
    self, Audit, Changes, Costs, Layout, Model, Nic, Offer, Peering, RouteTable, Setup, Testbed,
    Traffic,
};

const ARP_NEIGHBORS: u16 = 1000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PeeringCase {
    Table(Families, Layout),
    /// The routes come one at a time, after [`ARP_NEIGHBORS`].
    Learned,
    Watched(Watch),
}

/// What the routers of one case have in common.
struct Network<'a, 'b> {
    bench: &'a Bench<'b>,
    peering: Peering,
    table: RouteTable,
    model: Model,
    traffic: Traffic,
}

impl Network<'_, '_> {
    /// `sections` are added to its configuration.
    fn start(&self, sections: &str) -> Result<Testbed, String> {
        let setup = Setup { nic: Nic::Ring, ..Setup::for_table(&self.table) };
        Testbed::start(&self.bench.material.cpus, setup, sections, vec![self.traffic.clone()])
    }

    /// Stops a router that has done all that it should. Gives the next hops that were seen in use.
    fn finish(&self, testbed: Testbed) -> Result<(Audit, usize), String> {
        let audit = testbed.finish();
        audit.check()?;
        let used = audit.check_next_hops(self.peering, &self.model)?;
        Ok((audit, used))
    }
}

impl PeeringCase {
    pub(super) fn measure(self, bench: &Bench<'_>) -> Result<Scenario, String> {
        let (peering, table) = match self {
            PeeringCase::Table(families, layout) => bench.material.peering(families, layout),
            _ => bench.material.peering(Families::Ipv4, Layout::Plain),
        };
        let model = Model::new(&table, Changes::default());
        let traffic = Traffic::peering(&table, &model, peering);
        let network = Network { bench, peering, table, model, traffic };
        let (mut scenario, (audit, used)) = match self {
            PeeringCase::Table(..) => from_file(&network)?,
            PeeringCase::Learned => learned(&network)?,
            PeeringCase::Watched(watch) => watched(&network, watch)?,
        };
        scenario.frame_bytes = network.traffic.mean_frame_bytes();
        add_audit(&mut scenario, &audit)?;
        let of_all = format!("of {}", peering.next_hops);
        scenario.figures.push(figure("next hops seen in use", used as f64, &of_all));
        Ok(scenario)
    }
}

type Outcome = Result<(Scenario, (Audit, usize)), String>;

fn from_file(network: &Network<'_, '_>) -> Outcome {
    let testbed = network.start(&network.table.section()?)?;
    let rate = |offer, costs: &mut Costs, time| testbed.rate(offer, costs, time);
    let scenario = sample(network.bench, testbed.full_load(), rate, None)?;
    Ok((scenario, network.finish(testbed)?))
}

/// Both routers run throughout, and the one without traffic sleeps.
fn learned(network: &Network<'_, '_>) -> Outcome {
    let compared = network.bench.options.length != Length::Brief;
    let other = compared.then(|| network.start(&network.table.section()?)).transpose()?;
    let testbed = network.start("")?;
    testbed.learn_neighbors(ARP_NEIGHBORS)?;
    testbed.learn_routes(&network.table, network.peering)?;
    let spell = |testbed: &Testbed, offer, costs: &mut Costs, time| {
        testbed.rate(offer, costs, time).inspect(|_| testbed.offer(Offer::default()))
    };
    let baseline = other.as_ref().map(|other| {
        Contender::new("from a file", move |time| {
            spell(other, other.full_load(), &mut Costs::default(), time)
        })
    });
    let rate = |offer, costs: &mut Costs, time| spell(&testbed, offer, costs, time);
    let scenario = sample(network.bench, testbed.full_load(), rate, baseline)?;
    // In the reverse order of their start, as each gives this thread back the CPUs that it had.
    let audit = network.finish(testbed);
    other.map(|other| network.finish(other)).transpose()?;
    Ok((scenario, audit?))
}

fn watched(network: &Network<'_, '_>, watch: Watch) -> Outcome {
    let (bench, watcher) = (network.bench, Watcher::new(watch, network.bench.stop)?);
    let testbed = network.start(&(network.table.section()? + &watcher.section()))?;
    let (services, full) = (Watcher::serve(&testbed)?, testbed.full_load());
    let baseline = (bench.options.length != Length::Brief).then(|| {
        Contender::new(&format!("no {}", watch.command()), |time| {
            testbed.rate(full, &mut Costs::default(), time)
        })
    });
    let rate = |offer, costs: &mut Costs, time| {
        watcher.during(&testbed, || testbed.rate(offer, costs, time))
    };
    let scenario = sample(bench, full, rate, baseline)?;
    drop(services);
    Ok((scenario, network.finish(testbed)?))
}

/// Takes `rate` at full load in turn with the baseline, and then times packets.
fn sample(
    bench: &Bench<'_>,
    full: Offer,
    rate: impl Fn(Offer, &mut Costs, Duration) -> Result<f64, String>,
    baseline: Option<Contender<'_>>,
) -> Result<Scenario, String> {
    let (length, mut costs) = (bench.options.length, Costs::default());
    let ours = Contender::new("catenet", |time| rate(full, &mut costs, time));
    let contenders = [Some(ours), baseline].into_iter().flatten().collect();
    let mut competitors = bench.interleave(length.schedule(), contenders)?;
    let Rates { samples, .. } = competitors.remove(0);
    let mpps = median(&samples);
    bench.note(costs.cpu);
    if let Some(time) = length.latency_time() {
        let paced = Offer { paced_mpps: Some(mpps * LATENCY_LOAD), ..full };
        rate(paced, &mut Costs::default(), time)?;
    }
    Ok(Scenario {
        workers: 1,
        cycles_per_packet: Some(testbed::cycles_per_packet(mpps, 1)),
        stages: costs.stages(),
        samples,
        competitors,
        ..Scenario::default()
    })
}
