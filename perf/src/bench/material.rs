//! What the router is measured on: the user's choices, and the tables made from them.

use std::cell::OnceCell;
use std::path::PathBuf;

use catenet_dataplane::input::quoted;
use catenet_dataplane::{IpFamily, Simd};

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
    pub routes6: Option<PathBuf>,
    pub churn6: Option<PathBuf>,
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
    /// By family.
    tables: [OnceCell<RouteTable>; 2],
    churns: [OnceCell<Churn>; 2],
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Families {
    Ipv4,
    Ipv6,
    Both,
}

impl Material {
    pub(crate) fn read(inputs: &Inputs) -> Result<Material, BenchError> {
        let cpus = CpuOrder::allowed().with_simd(simd(inputs)?);
        let (seed, next_hops) = (inputs.seed.unwrap_or(USUAL_SEED), next_hops(inputs)?);
        let workers = most_workers(inputs, &cpus)?;
        let table = |path: &Option<PathBuf>, family| match path {
            Some(path) => RouteTable::read(path, family).map(|it| it.with_seed(seed).into()),
            None => Ok(OnceCell::new()),
        };
        let churn = |path: &Option<PathBuf>, family| match path {
            Some(path) => Churn::read(path, family).map(OnceCell::from),
            None => Ok(OnceCell::new()),
        };
        let tables = [table(&inputs.routes, IpFamily::V4)?, table(&inputs.routes6, IpFamily::V6)?];
        let churns = [churn(&inputs.churn, IpFamily::V4)?, churn(&inputs.churn6, IpFamily::V6)?];
        Ok(Material {
            cpus,
            workers,
            seed,
            next_hops,
            capture: inputs.capture.as_deref().map(Capture::read).transpose()?,
            tables,
            churns,
        })
    }

    pub(crate) fn table(&self) -> &RouteTable {
        self.table_of(IpFamily::V4)
    }

    pub(crate) fn table_of(&self, family: IpFamily) -> &RouteTable {
        self.tables[family as usize].get_or_init(|| match family {
            IpFamily::V4 => RouteTable::internet(self.seed),
            IpFamily::V6 => RouteTable::internet6(self.seed),
        })
    }

    /// The tables of some families, as one, over many next hops.
    pub(crate) fn peering(&self, families: Families, layout: Layout) -> (Peering, RouteTable) {
        let peering = Peering { layout, next_hops: self.next_hops, seed: self.seed };
        let table = match families {
            Families::Ipv4 => self.table(),
            Families::Ipv6 => self.table_of(IpFamily::V6),
            Families::Both => &self.table().and(self.table_of(IpFamily::V6)),
        };
        (peering, table.over(peering))
    }

    pub(crate) fn churn(&self, family: IpFamily) -> &Churn {
        self.churns[family as usize].get_or_init(|| Churn::synthetic(self.table_of(family)))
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
