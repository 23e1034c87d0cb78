//! The lookup that forwards, alone on the full table, beside `rte_fib`.

use std::hint::black_box;
use std::net::Ipv4Addr;

use catenet_dataplane::fib::FibView;
use catenet_dataplane::stages::Batch;
use catenet_dataplane::{Prefix, Simd};
use catenet_pipelines::routing::Routing;

use super::microbenchmarks::{STEP, microbenchmark, routine};
use super::sampling::Contender;
use super::{Bench, Families};
use crate::competitors::{Routine, Workload};
use crate::result::Microbenchmark;
use crate::testbed::topology::is_reserved;
use crate::testbed::{Changes, Layout, Model, RouteTable, Setup, text};

const ADDRESSES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub(super) enum Addresses {
    Uniform,
    UnderRoutes,
}

impl Addresses {
    pub(super) fn over_three(self, bench: &Bench<'_>) -> Result<Microbenchmark, String> {
        fib(bench, bench.material.table(), self)
    }

    pub(super) fn over_many(self, bench: &Bench<'_>) -> Result<Microbenchmark, String> {
        fib(bench, &bench.material.peering(Families::Ipv4, Layout::Plain).1, self)
    }

    fn make(self, table: &RouteTable) -> Vec<Ipv4Addr> {
        match self {
            Addresses::UnderRoutes => table.shuffled_destinations(ADDRESSES),
            Addresses::Uniform => {
                let mut random = table.random(4);
                let any = std::iter::repeat_with(|| Ipv4Addr::from(random.u32(..)));
                any.filter(|address| !is_reserved(Prefix::host(*address))).take(ADDRESSES).collect()
            }
        }
    }
}

fn fib(
    bench: &Bench<'_>,
    table: &RouteTable,
    addresses: Addresses,
) -> Result<Microbenchmark, String> {
    let (addresses, cpus) = (addresses.make(table), &bench.material.cpus);
    let model = Model::new(table, Changes::default());
    let config = Setup::for_table(table).config(cpus, &table.section()?)?;
    let mut reader = Routing::new(&config).map_err(text)?.fib().reader();
    verify_lookups(cpus.simd(), reader.view(), &model, &addresses[..ADDRESSES / 16])?;
    let competitor = routine(bench, "rte_fib_lookup_bulk", |tools, cpu| {
        Routine::lookup(tools, cpu, &Workload::write(table, &model, &addresses).map_err(text)?)
    });
    let (mut steps, exits) = (addresses.chunks(STEP).cycle(), super::stages::exits());
    let mut batches = Box::new([(); 2].map(|()| Batch::new(cpus.simd())));
    // As in a busy worker, one burst's entries are fetched while the one before it is looked up.
    let ours = Contender::repeating("scalar", move || {
        let [incoming, waiting] = &mut *batches;
        let (mut incoming, mut waiting) = (incoming, waiting);
        for burst in steps.next().unwrap_or_default().as_chunks().0 {
            incoming.set_destinations(burst, reader.view());
            black_box(waiting.lookup(u64::MAX, reader.view(), &exits, Default::default()));
            std::mem::swap(&mut incoming, &mut waiting);
        }
        Ok(STEP)
    });
    microbenchmark(bench, "lookups", vec![ours], competitor)
}

fn verify_lookups(
    simd: Simd,
    fib: FibView<'_>,
    model: &Model,
    addresses: &[Ipv4Addr],
) -> Result<(), String> {
    let (mut batch, exits) = (Batch::new(simd), super::stages::exits());
    for burst in addresses.as_chunks().0 {
        batch.set_destinations(burst, fib);
        batch.lookup(u64::MAX, fib, &exits, Default::default());
        for (index, &address) in burst.iter().enumerate() {
            let port = batch.egress(index).interface().map(|port| port.0 as u8);
            if port != model.verdict(address).required_exit() {
                return Err(format!("the lookup of {address} is wrong"));
            }
        }
    }
    Ok(())
}
