//! The stages of the fast path, each timed alone on every instruction set.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use catenet_dataplane::buffer::{BURST, Burst, Cache};
use catenet_dataplane::fib::FibReader;
use catenet_dataplane::stages::{Batch, Exits, OwnAddresses};
use catenet_dataplane::{InterfaceId, PortId, Prefix, Simd, ticks};

use super::Bench;
use super::microbenchmarks::{cache, microbenchmark};
use super::routes::routing_with;
use super::sampling::Contender;
use crate::result::Microbenchmark;
use crate::statistics::median;
use crate::testbed::topology::{self, ENTRY, EXIT_MTU, PORTS};
use crate::testbed::{Changes, Link, Mix, Model, RouteTable, SMALLEST, Traffic};

/// Few enough for the table and the traffic to stay in the cache.
const ROUTES: u32 = 256;

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Validate,
    Lookup,
    Rewrite,
}

impl Stage {
    pub(super) fn measure(self, bench: &Bench<'_>) -> Result<Microbenchmark, String> {
        let prefix = |index: u32| Prefix::covering(Ipv4Addr::from(10 << 24 | index << 8), 24);
        let table = RouteTable::of((0..ROUTES).map(prefix));
        let traffic =
            Traffic::new(&table, &Model::new(&table, Changes::default()), Mix::plain(SMALLEST));
        let fib = routing_with(bench, &table, &table.section()?)?.fib();
        let mut variants = Vec::new();
        for simd in Simd::available() {
            let mut stages = Stages {
                traffic: &traffic,
                next: 0,
                cache: cache()?,
                fib: fib.reader(),
                own: OwnAddresses::new(&Vec::from_iter(PORTS.map(topology::router))),
                exits: exits(),
                batch: Batch::new(simd),
                outputs: Default::default(),
            };
            stages.verify().map_err(|fault| format!("the {simd} stages are wrong: {fault}"))?;
            variants.push(Contender::new(simd.name(), move |time| Ok(stages.rate(self, time))));
        }
        microbenchmark(bench, "packets", variants, None)
    }
}

pub(super) fn exits() -> Exits {
    let mut exits = Exits::default();
    for port in PORTS {
        let (interface, mac) = (InterfaceId(port.into()), topology::router_mac(port));
        exits.add(interface, PortId(port.into()), mac, None, EXIT_MTU as u16);
    }
    exits
}

struct Stages<'a> {
    traffic: &'a Traffic,
    next: usize,
    cache: Cache,
    fib: FibReader,
    own: OwnAddresses,
    exits: Exits,
    batch: Batch,
    outputs: [Burst; PORTS.end as usize],
}

impl Stages<'_> {
    /// Takes a burst into `outputs`. Gives the ticks of each stage, less those of reading the clock.
    fn turn(&mut self) -> [f64; 3] {
        self.outputs.iter_mut().for_each(|output| self.cache.free_all(output));
        self.traffic.fill(&mut self.next, BURST, self.batch.input(), &mut self.cache);
        let fib = self.fib.view();
        let (idle, start) = (ticks::now(), ticks::now());
        let exceptions = self.batch.validate(topology::router_mac(ENTRY), false, &self.own);
        self.batch.prefetch_routes(fib);
        let validated = ticks::now();
        let no_egress = self.batch.lookup(self.batch.live(), fib, &self.exits, Default::default());
        let looked_up = ticks::now();
        while exceptions | no_egress == 0
            && let Some((exit, packets)) = self.batch.next_exit()
        {
            let packets = packets ^ self.batch.retag(packets, exit);
            self.batch.rewrite(packets, exit, &self.exits, &mut self.outputs[exit.port().index()]);
        }
        let times = [start, validated, looked_up, ticks::now()];
        std::array::from_fn(|stage| {
            (times[stage + 1] - times[stage]) as f64 - (start - idle) as f64
        })
    }

    fn verify(&mut self) -> Result<(), &'static str> {
        for _ in 0..self.traffic.len() / BURST {
            self.turn();
            if self.batch.live() != 0 {
                return Err("an ordinary packet was not forwarded");
            }
            for (port, output) in PORTS.zip(&self.outputs) {
                let link = Link::new(port, EXIT_MTU, 1);
                output
                    .iter()
                    .find_map(|packet| link.fault_in(packet.frame()))
                    .map_or(Ok(()), Err)?;
            }
        }
        Ok(())
    }

    /// The median over runs of bursts, as an interrupt costs more than thousands of them.
    fn rate(&mut self, stage: Stage, time: Duration) -> f64 {
        const TURNS: usize = 64;
        let (start, mut runs) = (Instant::now(), Vec::new());
        while runs.is_empty() || start.elapsed() < time {
            runs.push((0..TURNS).map(|_| self.turn()[stage as usize]).sum());
        }
        (TURNS * BURST) as f64 / median(&runs).max(1.0) * ticks::per_second() / 1e6
    }
}
