//! The scenarios: traffic through the whole router, between synthetic ports.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use catenet_dataplane::{IpFamily, Prefix};

use super::sampling::Contender;
use super::{Bench, Length, figure};
use crate::result::{Latency, Rates, Scenario};
use crate::statistics::median;
use crate::testbed::machine::resident_mib;
use crate::testbed::{
    self, Audit, Changes, Costs, Mix, Model, Offer, Player, RouteTable, Setup, Testbed, Traffic,
};

pub(super) const SMALL_MTU: usize = 576;
pub(crate) const UPDATES_A_SECOND: f64 = 50_000.0;
const HEAVY_UPDATES_A_SECOND: f64 = 1_000_000.0;
/// Latency is measured at this share of the highest rate.
pub(crate) const LATENCY_LOAD: f64 = 0.5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Case {
    OneRoute,
    FullTable,
    HostRoutes,
    Imix,
    LargeFrames,
    Fragmentation,
    Exceptions,
    Churn,
    HeavyChurn,
    /// The updates come as fast as the table takes them.
    Ipv6Churn,
    Capture,
    Workers(usize),
}

impl Case {
    /// The family whose table takes updates.
    fn churned(self) -> Option<IpFamily> {
        match self {
            Case::Churn | Case::HeavyChurn => Some(IpFamily::V4),
            Case::Ipv6Churn => Some(IpFamily::V6),
            _ => None,
        }
    }

    fn setup(self) -> Setup {
        match self {
            Case::Fragmentation => Setup { exit_mtu: SMALL_MTU, ..Setup::USUAL },
            Case::Workers(workers) => Setup { workers, ..Setup::USUAL },
            Case::Ipv6Churn => Setup { ipv6: true, ..Setup::USUAL },
            _ => Setup::USUAL,
        }
    }

    fn table<'a>(self, bench: &'a Bench<'_>) -> Cow<'a, RouteTable> {
        match self {
            Case::OneRoute | Case::Fragmentation => Cow::Owned(RouteTable::one_route()),
            Case::HostRoutes => Cow::Owned(RouteTable::hosts(bench.material.seed)),
            // A made-up table need not cover the capture's addresses.
            Case::Capture if bench.options.inputs.routes.is_none() => {
                let prefixes = bench.material.table().prefixes().iter().copied();
                Cow::Owned(RouteTable::of(prefixes.chain([Prefix::DEFAULT.into()])))
            }
            Case::Ipv6Churn => Cow::Borrowed(bench.material.table_of(IpFamily::V6)),
            _ => Cow::Borrowed(bench.material.table()),
        }
    }

    /// The traffic that is measured, then any other that it is compared with.
    fn streams(self, bench: &Bench<'_>, table: &RouteTable) -> Vec<Traffic> {
        let churned = self.churned().map_or(&[][..], |it| bench.material.churn(it).prefixes());
        let model = Model::new(table, Changes { churned, flapping: None });
        let small = Mix::plain(testbed::SMALLEST);
        let mixes = match self {
            Case::Capture => {
                return bench.material.capture.iter().map(|c| c.traffic(&model)).collect();
            }
            Case::Ipv6Churn => return vec![Traffic::dual(table, &model, testbed::SMALLEST)],
            Case::Imix => vec![Mix::plain(testbed::IMIX)],
            Case::LargeFrames | Case::Fragmentation => vec![Mix::plain(testbed::LARGEST)],
            Case::Exceptions => {
                vec![Mix { oversize: false, ..Mix::with_exceptions(testbed::SMALLEST, 0.1) }, small]
            }
            _ => vec![small],
        };
        mixes.into_iter().map(|mix| Traffic::new(table, &model, mix)).collect()
    }

    /// The same router without what this case adds.
    fn baseline(self, full: Offer) -> Option<(&'static str, Offer)> {
        match self {
            Case::Exceptions => Some(("no exceptions", Offer { stream: 1, ..full })),
            Case::Churn | Case::HeavyChurn | Case::Ipv6Churn => Some(("no churn", full)),
            Case::Workers(_) => Some(("one worker", Offer { queues: 1, ..full })),
            _ => None,
        }
    }

    pub(super) fn measure(self, bench: &Bench<'_>) -> Result<Scenario, String> {
        let (table, setup) = (self.table(bench), self.setup());
        let streams = self.streams(bench, &table);
        let counted = if self == Case::Exceptions { streams[0].required_share() } else { 1.0 };
        let frame_bytes = match self {
            Case::Exceptions => streams[1].mean_frame_bytes(),
            _ => streams[0].mean_frame_bytes(),
        };
        let churn = self.churned().map(|family| bench.material.churn(family));
        let routes = if churn.is_some() { String::new() } else { table.section()? };
        let testbed = Testbed::start(&bench.material.cpus, setup, &routes, streams)?;
        churn.map_or(Ok(()), |_| testbed.learn(&table))?;
        let player = churn.map(|churn| Player::new(churn, testbed.handle.routing()));
        let mut trial = Trial {
            case: self,
            testbed: &testbed,
            player,
            costs: Costs::default(),
            time: Duration::ZERO,
        };
        let scenario = trial.run(bench)?;
        trial.player.map_or(Ok(()), |player| player.verify(&table))?;
        let mut scenario = Scenario { workers: setup.workers, frame_bytes, ..scenario };
        add_audit(&mut scenario, &testbed.finish())?;
        scenario.samples.iter_mut().for_each(|rate| *rate *= counted);
        Ok(scenario)
    }
}

/// A case under way.
struct Trial<'a> {
    case: Case,
    testbed: &'a Testbed,
    player: Option<Player<'a>>,
    costs: Costs,
    time: Duration,
}

impl Trial<'_> {
    fn rate(&mut self, offer: Offer, time: Duration) -> Result<f64, String> {
        let Some(player) = &mut self.player else {
            return self.testbed.rate(offer, &mut self.costs, time);
        };
        self.testbed.rate_during(offer, &mut self.costs, || {
            let start = Instant::now();
            match self.case {
                Case::Ipv6Churn => player.rush(time)?,
                Case::HeavyChurn => player.play(HEAVY_UPDATES_A_SECOND, time)?,
                _ => player.play(UPDATES_A_SECOND, time)?,
            }
            self.time += start.elapsed();
            Ok(())
        })
    }

    fn run(&mut self, bench: &Bench<'_>) -> Result<Scenario, String> {
        let (case, testbed, length, full) =
            (self.case, self.testbed, bench.options.length, self.testbed.full_load());
        let mut memory = Vec::new();
        let mut contenders = vec![Contender::new("catenet", |time| {
            let rate = self.rate(full, time);
            memory.push(resident_mib());
            rate
        })];
        if let Some((name, offer)) = case.baseline(full).filter(|_| length != Length::Brief) {
            contenders.push(Contender::new(name, move |time| {
                testbed.rate(offer, &mut Costs::default(), time)
            }));
        }
        let mut competitors = bench.interleave(length.schedule(), contenders)?;
        let Rates { samples, .. } = competitors.remove(0);
        let mpps = median(&samples);
        bench.note(self.costs.cpu);
        let mut scenario = Scenario {
            cycles_per_packet: Some(testbed::cycles_per_packet(mpps, full.queues)),
            stages: self.costs.stages(),
            samples,
            competitors,
            ..Scenario::default()
        };
        if let Some(player) = &self.player {
            let rate = player.applied as f64 / self.time.as_secs_f64();
            scenario.figures.push(figure("updates applied", rate.round(), "a second"));
        }
        if let [first, .., last] = &memory[..]
            && (case == Case::Exceptions || self.player.is_some())
        {
            scenario.figures.push(figure("memory growth", last - first, "MiB"));
        }
        if let Some(time) = length.latency_time() {
            self.rate(Offer { paced_mpps: Some(mpps * LATENCY_LOAD), ..full }, time)?;
        }
        Ok(scenario)
    }
}

pub(super) fn add_audit(scenario: &mut Scenario, audit: &Audit) -> Result<(), String> {
    audit.check()?;
    audit.check_arp()?;
    let offered = median(&scenario.samples) * LATENCY_LOAD;
    scenario.latency = Latency::from_histogram(&audit.seen().nanos, offered);
    if audit.arp_replies > 0 {
        let asked = format!("of {}", audit.owed.arp_replies);
        scenario.figures.push(figure("ARP requests answered", audit.arp_replies as f64, &asked));
    }
    Ok(())
}
