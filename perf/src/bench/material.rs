//! What the router is measured on: the user's choices, and the tables made from them.

use std::cell::OnceCell;
use std::path::PathBuf;

use catenet_dataplane::Simd;
use catenet_dataplane::input::quoted;

use super::BenchError;
use crate::testbed::{
    Capture, Churn, CpuOrder, Layout, MOST_NEXT_HOPS, Peering, RouteTable, USUAL_SEED,
};

pub(super) const USUAL_NEXT_HOPS: u16 = 600;

/// What the router is measured on, where it is not made up.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub routes: Option<PathBuf>,
    pub capture: Option<PathBuf>,
    pub churn: Option<PathBuf>,
    /// The most workers to use.
    pub workers: Option<usize>,
    pub next_hops: Option<usize>,
    /// For all that is made up.
    pub seed: Option<u64>,
    /// The name of the workers' instruction set.
    pub simd: Option<String>,
}

/// [`Inputs`], read and checked. What is made up instead is made when it is first needed.
pub(crate) struct Material {
    pub(crate) cpus: CpuOrder,
    pub(crate) workers: usize,
    pub(super) seed: u64,
    pub(super) next_hops: u16,
    pub(super) capture: Option<Capture>,
    table: OnceCell<RouteTable>,
    churn: OnceCell<Churn>,
}

impl Material {
    pub(crate) fn read(inputs: &Inputs) -> Result<Material, BenchError> {
        let cpus = CpuOrder::allowed().with_simd(simd(inputs)?);
        let (seed, next_hops) = (inputs.seed.unwrap_or(USUAL_SEED), next_hops(inputs)?);
        let workers = most_workers(inputs, &cpus)?;
        let table = inputs.routes.as_deref().map(RouteTable::read).transpose()?;
        let churn = inputs.churn.as_deref().map(Churn::read).transpose()?;
        Ok(Material {
            cpus,
            workers,
            seed,
            next_hops,
            capture: inputs.capture.as_deref().map(Capture::read).transpose()?,
            table: table.map(|table| OnceCell::from(table.with_seed(seed))).unwrap_or_default(),
            churn: churn.map(OnceCell::from).unwrap_or_default(),
        })
    }

    pub(crate) fn table(&self) -> &RouteTable {
        self.table.get_or_init(|| RouteTable::internet(self.seed))
    }

    /// The table over many next hops.
    pub(crate) fn peering(&self, layout: Layout) -> (Peering, RouteTable) {
        let peering = Peering { layout, next_hops: self.next_hops, seed: self.seed };
        (peering, self.table().over(peering))
    }

    pub(crate) fn churn(&self) -> &Churn {
        self.churn.get_or_init(|| Churn::synthetic(self.table()))
    }
}

fn next_hops(inputs: &Inputs) -> Result<u16, BenchError> {
    match inputs.next_hops.map(u16::try_from) {
        None => Ok(USUAL_NEXT_HOPS),
        Some(Ok(count @ 1..=MOST_NEXT_HOPS)) => Ok(count),
        Some(_) => Err(BenchError::Usage(format!("--next-hops is from 1 to {MOST_NEXT_HOPS}"))),
    }
}

fn simd(inputs: &Inputs) -> Result<Simd, BenchError> {
    let (Some(name), all) = (&inputs.simd, Simd::available()) else { return Ok(Simd::best()) };
    all.iter().copied().find(|simd| simd.name() == name).ok_or_else(|| {
        let names = Vec::from_iter(all.iter().map(|simd| simd.name())).join(", ");
        BenchError::Usage(format!("--simd cannot be {}; this CPU can run {names}", quoted(name)))
    })
}

/// By default the slow core keeps a CPU to itself, unless that would leave nothing to scale to.
pub(super) fn most_workers(inputs: &Inputs, cpus: &CpuOrder) -> Result<usize, BenchError> {
    const MOST: usize = 128;
    let most = cpus.count().min(MOST);
    match inputs.workers {
        None => Ok((cpus.count() - 1).max(2).min(most)),
        Some(workers) if (1..=most).contains(&workers) => Ok(workers),
        Some(_) => {
            Err(BenchError::Usage(format!("--workers is from 1 to {most} on the CPUs allowed")))
        }
    }
}
