//! The IPv6 lookup that forwards, alone on the full table, beside `rte_fib6`.

use std::hint::black_box;
use std::net::Ipv6Addr;

use catenet_dataplane::Simd;
use catenet_dataplane::buffer::BURST;
use catenet_dataplane::fib::{FibView, Lookup6};
use catenet_pipelines::routing::Routing;

use super::microbenchmarks::{STEP, microbenchmark, routine};
use super::sampling::Contender;
use super::{Bench, Families};
use crate::competitors::{Routine, Workload};
use crate::result::Microbenchmark;
use crate::testbed::{Changes, Layout, Model, Setup, flow_count, text};

/// A burst's destinations as a worker has them: their high halves, and their low ones.
type Halves = ([u64; BURST], [u64; BURST]);

fn halves(burst: &[Ipv6Addr; BURST]) -> Halves {
    [64, 0].map(|shift| burst.map(|address| (address.to_bits() >> shift) as u64)).into()
}

pub(super) fn routed(bench: &Bench<'_>) -> Result<Microbenchmark, String> {
    let (cpus, (_, table)) =
        (&bench.material.cpus, bench.material.peering(Families::Ipv6, Layout::Plain));
    let (mut random, model) = (table.random(5), Model::new(&table, Changes::default()));
    let mut addresses = table.destinations6(flow_count(&table).next_multiple_of(STEP), &mut random);
    random.shuffle(&mut addresses);
    let config = Setup::for_table(&table).config(cpus, &table.section()?)?;
    let mut reader = Routing::new(&config).map_err(text)?.fib().reader();
    verify_lookups(cpus.simd(), reader.view(), &model, &addresses[..addresses.len() / 16])?;
    let competitor = routine(bench, "rte_fib6_lookup_bulk", |tools, cpu| {
        Routine::lookup6(tools, cpu, &Workload::write6(&table, &model, &addresses).map_err(text)?)
    });
    let (highs, lows): (Vec<_>, Vec<_>) = addresses.as_chunks().0.iter().map(halves).unzip();
    let (mut next, mut held) = (highs.iter().zip(&lows).cycle(), (&highs[0], &lows[0]));
    let mut lookups = Box::new([(); 2].map(|()| Lookup6::new(cpus.simd())));
    // As in a busy worker, one burst's lines are fetched while the one before it is looked up.
    let ours = Contender::repeating(cpus.simd().name(), move || {
        let [incoming, waiting] = &mut *lookups;
        let (mut incoming, mut waiting) = (incoming, waiting);
        for burst in next.by_ref().take(STEP / BURST) {
            incoming.prefetch(reader.view(), burst.0, u64::MAX);
            black_box(&waiting.groups(reader.view(), held.0, held.1, u64::MAX));
            std::mem::swap(&mut incoming, &mut waiting);
            held = burst;
        }
        Ok(STEP)
    });
    microbenchmark(bench, "lookups", vec![ours], competitor)
}

fn verify_lookups(
    simd: Simd,
    fib: FibView<'_>,
    model: &Model,
    addresses: &[Ipv6Addr],
) -> Result<(), String> {
    let mut lookup = Lookup6::new(simd);
    for burst in addresses.as_chunks().0 {
        let (high, low) = halves(burst);
        lookup.prefetch(fib, &high, u64::MAX);
        for (&address, group) in burst.iter().zip(lookup.groups(fib, &high, &low, u64::MAX)) {
            let port = fib.egress(address).interface().map(|port| port.0 as u8);
            if group != fib.group6(address) || port != model.verdict(address).required_exit() {
                return Err(format!("the lookup of {address} is wrong"));
            }
        }
    }
    Ok(())
}
