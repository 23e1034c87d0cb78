//! The soak: a long run in which everything that can go wrong around the router does, in turn.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use catenet_dataplane::IpFamily;
use catenet_pipelines::PacketCounts;
use indicatif::HumanCount;
use serde::Serialize;

use crate::bench::{BenchError, Inputs, Material, UPDATES_A_SECOND};
use crate::progress::Progress;
use crate::testbed::machine::resident_mib;
use crate::testbed::topology::{self, EXIT_MTU};
use crate::testbed::{
    self, Changes, Costs, CpuOrder, Mix, Model, Offer, Player, Setup, Testbed, Traffic,
};

/// It never refuses a frame or loses its link, so here no loss at all is excused.
const SOUND_EXIT: u8 = 1;
const CONGESTED_EXIT: u8 = 2;
const FLAPPING_EXIT: u8 = 3;

const CALM: Mix = Mix::with_exceptions(testbed::IMIX, 0.001);
const FLOOD: Mix =
    Mix { packets_per_arp: Some(4096), ..Mix::with_exceptions(testbed::SMALLEST, 0.9) };
const SPELL: Duration = Duration::from_millis(100);
/// The first round is the warm-up against which the others' memory is judged.
const FEWEST_ROUNDS: usize = 2;
/// The rings between a worker and the slow core, whose pages count only once they have been used.
const RINGS_MIB: f64 = 14.0;
/// After this many rounds the rings have been used, and memory must stay within a narrow band.
const SETTLED_ROUNDS: usize = 10;
/// The FIB takes 2 MiB at a time, and takes more while a worker that lost its CPU delays reuse.
const SETTLED_MIB: f64 = 6.0;

#[derive(Serialize)]
pub struct Report {
    /// False if it was interrupted.
    complete: bool,
    seconds: f64,
    workers: usize,
    /// Each has an exception flood, two reloads, a full ring, an empty pool and a link flap.
    rounds: usize,
    route_updates: u64,
    #[serde(flatten)]
    packets: PacketCounts,
    verified: u64,
    arp_requests: u64,
    arp_replies: u64,
    /// Resident memory after each round.
    memory_mib: Vec<f64>,
}

/// Runs until at least `packets` have been received, or `stop` is set. A fault is an error.
pub fn run(inputs: &Inputs, packets: u64, stop: &AtomicBool) -> Result<Report, BenchError> {
    soak(&Material::read(inputs)?, packets, stop).map_err(BenchError::Failed)
}

fn soak(material: &Material, packets: u64, stop: &AtomicBool) -> Result<Report, String> {
    let (table, churn, start) = (material.table(), material.churn(IpFamily::V4), Instant::now());
    let model =
        Model::new(table, Changes { churned: churn.prefixes(), flapping: Some(FLAPPING_EXIT) });
    let streams = [CALM, FLOOD].map(|mix| Traffic::new(table, &model, mix));
    let setup = Setup {
        workers: material.workers,
        exit_mtu: EXIT_MTU + 100,
        bursts_per_check: 1,
        ..Setup::USUAL
    };
    let testbed = Testbed::start(&material.cpus, setup, "", streams.into())?;
    testbed.learn(table)?;
    let mut player = Player::new(churn, testbed.handle.routing());
    // The table reaches its full size here, so that growth later is a leak.
    player.apply(churn.len())?;
    let faults = Faults { testbed: &testbed, cpus: &material.cpus, setup };
    let memory = with_churn(&mut player, || faults.rounds(packets, stop))?;
    player.verify(table)?;
    let (route_updates, audit) = (player.applied, testbed.finish());
    audit.check()?;
    check_flat(&memory, setup.workers)?;
    Ok(Report {
        complete: audit.sent >= packets,
        seconds: start.elapsed().as_secs_f64(),
        workers: setup.workers,
        rounds: memory.len(),
        route_updates,
        verified: audit.seen().checked_in_full,
        arp_requests: audit.owed.arp_replies,
        arp_replies: audit.arp_replies,
        packets: audit.counts.packets,
        memory_mib: memory,
    })
}

fn check_flat(memory: &[f64], workers: usize) -> Result<(), String> {
    for (from, allowed) in [(0, RINGS_MIB), (SETTLED_ROUNDS, SETTLED_MIB)] {
        let [first, later @ ..] = memory.get(from..).unwrap_or_default() else { break };
        if let Some(high) = later.iter().find(|mib| **mib > first + allowed * workers as f64) {
            return Err(format!(
                "memory grew from {first:.1} MiB in round {} to {high:.1}",
                from + 1
            ));
        }
    }
    Ok(())
}

fn with_churn<T>(
    player: &mut Player<'_>,
    work: impl FnOnce() -> Result<T, String>,
) -> Result<T, String> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let churning = scope.spawn(|| {
            while !done.load(Relaxed) {
                player.play(UPDATES_A_SECOND, SPELL)?;
            }
            Ok(())
        });
        let outcome = work();
        done.store(true, Relaxed);
        churning.join().expect("the updates do not panic").and(outcome)
    })
}

/// Each fault is held until packets have met it, so that none is missed on a slow machine.
struct Faults<'a> {
    testbed: &'a Testbed,
    cpus: &'a CpuOrder,
    setup: Setup,
}

impl Faults<'_> {
    /// Gives the resident memory after each round.
    fn rounds(&self, packets: u64, stop: &AtomicBool) -> Result<Vec<f64>, String> {
        let (progress, mut memory, mut shown) = (Progress::new(100), Vec::new(), None);
        let more = |rounds| rounds < FEWEST_ROUNDS || self.testbed.sent() < packets;
        while memory.is_empty() || more(memory.len()) && !stop.load(Relaxed) {
            self.round()?;
            memory.push(resident_mib());
            let percent = (self.testbed.sent() as f64 / packets as f64 * 100.0).min(100.0) as usize;
            let state =
                format!("{} packets, {:.1} MiB", HumanCount(self.testbed.sent()), resident_mib());
            if shown.replace(percent / 10) == Some(percent / 10) {
                progress.update(percent, &state);
            } else {
                progress.stage(percent, &state);
            }
        }
        Ok(memory)
    }

    fn round(&self) -> Result<(), String> {
        self.forward()?;
        self.flood()?;
        self.reload()?;
        self.fill_ring()?;
        self.empty_pool()?;
        self.flap()
    }

    fn forward(&self) -> Result<(), String> {
        self.testbed.rate(self.testbed.full_load(), &mut Costs::default(), SPELL).map(drop)
    }

    fn flood(&self) -> Result<(), String> {
        let flood = Offer { stream: 1, ..self.testbed.full_load() };
        self.testbed.rate(flood, &mut Costs::default(), SPELL)?;
        let replies = self.testbed.arp_replies();
        expect("an ARP reply during a flood", || self.testbed.arp_replies() > replies)?;
        self.forward()
    }

    /// To a lower MTU, another route, another neighbour and another budget, and back.
    fn reload(&self) -> Result<(), String> {
        let (gateway, mac) = (topology::host(SOUND_EXIT, 3), topology::neighbor_mac(9));
        let more = format!(
            "[[route]]\nprefix = '198.19.1.0/24'\nvia = '{gateway}'\n\
             [[neighbor]]\naddress = '{gateway}'\nmac = '{mac}'\n[punt]\nerror = 1000\n"
        );
        for (exit_mtu, more) in [(EXIT_MTU, more.as_str()), (self.setup.exit_mtu, "")] {
            let config = Setup { exit_mtu, ..self.setup }.config(self.cpus, more)?;
            self.testbed
                .handle
                .apply(config)
                .map_err(|cause| format!("a reload failed: {cause}"))?;
            self.forward()?;
        }
        Ok(())
    }

    fn fill_ring(&self) -> Result<(), String> {
        let ring_full = &self.testbed.links[usize::from(CONGESTED_EXIT)].ring_full;
        ring_full.store(true, Relaxed);
        self.forward()?;
        ring_full.store(false, Relaxed);
        Ok(())
    }

    fn empty_pool(&self) -> Result<(), String> {
        self.testbed.links.iter().for_each(|link| link.hoarding.store(true, Relaxed));
        expect("the pool to run out", || self.testbed.pool.available() == 0)?;
        std::thread::sleep(SPELL / 10);
        self.testbed.links.iter().for_each(|link| link.hoarding.store(false, Relaxed));
        expect("buffers to return", || self.testbed.pool.available() > 0)?;
        self.forward()
    }

    fn flap(&self) -> Result<(), String> {
        let fib = self.testbed.handle.routing().lock().fib().reader();
        let way = || fib.route(topology::neighbor(FLAPPING_EXIT), 0);
        let usual = way();
        for down in [true, false] {
            self.testbed.links[usize::from(FLAPPING_EXIT)].down.store(down, Relaxed);
            expect("the routes to follow a link", || (way() != usual) == down)?;
            self.forward()?;
        }
        Ok(())
    }
}

fn expect(what: &str, holds: impl FnMut() -> bool) -> Result<(), String> {
    if testbed::eventually(holds) { Ok(()) } else { Err(format!("gave up waiting for {what}")) }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report { seconds, workers, rounds, packets, .. } = self;
        let ending = if self.complete { "passed" } else { "was interrupted, with no fault so far" };
        writeln!(
            out,
            "The soak {ending}: {rounds} rounds of faults in {seconds:.0} s; workers: {workers}."
        )?;
        let mut row =
            |count: u64, what: &str| writeln!(out, "{:>15}  {what}", HumanCount(count).to_string());
        row(packets.received, "packets received, each of them accounted for")?;
        row(self.verified, "frames checked in full; none was misrouted or damaged")?;
        packets
            .dropped
            .iter()
            .try_for_each(|(name, count)| row(*count, &format!("dropped: {name}")))?;
        row(
            self.arp_replies,
            &format!("ARP replies to {} requests", HumanCount(self.arp_requests)),
        )?;
        row(self.route_updates, "route updates")?;
        let [first, middle, last] = [0, rounds / 2, rounds - 1].map(|round| self.memory_mib[round]);
        writeln!(
            out,
            "No buffer leaked. Memory: {first:.1} MiB at first, {middle:.1} halfway, {last:.1} at the end."
        )
    }
}

#[test]
fn memory_may_settle_but_not_creep() {
    let rounds = |mib: fn(f64) -> f64| Vec::from_iter((0..30).map(f64::from).map(mib));
    assert_eq!(check_flat(&rounds(|round| 200.0 + round.min(8.0)), 1), Ok(()));
    assert!(check_flat(&rounds(|round| 200.0 + round / 2.5), 1).is_err());
    assert!(check_flat(&[200.0, 220.0], 1).is_err());
}
