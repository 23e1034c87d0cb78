//! The real router between synthetic ports, for the demo, the benchmarks and the soak.

mod audit;
mod capture;
mod churn;
mod cpu_share;
mod dual;
mod frame;
mod internet6;
mod learn;
pub(crate) mod machine;
mod model;
mod peering;
mod ring;
mod sink;
mod source;
mod table;
#[cfg(test)]
mod tests;
pub(crate) mod topology;
mod traffic;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::{Duration, Instant};

use catenet_dataplane::buffer::Pool;
use catenet_dataplane::port::{Port, Receiver, Transmitter};
use catenet_dataplane::ticks;
use catenet_dataplane::wire::ethernet;
use catenet_pipelines::runtime::{Handle, Router};
use catenet_pipelines::{Config, Counts, STAGES};

pub(crate) use audit::Audit;
pub(crate) use capture::Capture;
pub(crate) use churn::{Churn, Player, install};
pub(crate) use cpu_share::CpuShare;
pub(crate) use frame::{Shape, TAG_LEN, tag_len};
pub(crate) use machine::CpuOrder;
pub(crate) use model::{Changes, Model, Verdict};
pub(crate) use peering::{Layout, MOST_NEXT_HOPS, MOST_PATHS, Peering};
pub(crate) use ring::RING_LEN;
pub(crate) use sink::{Link, is_routers_own};
pub(crate) use source::Offer;
pub(crate) use table::{RouteTable, USUAL_SEED, exit};
pub(crate) use traffic::{IMIX, LARGEST, Mix, SMALLEST, Traffic, flow_count};

use crate::result::Stage;
use crate::statistics::median;
use cpu_share::WorkerClocks;
use sink::Sink;
use source::{Silence, Source, Supply};
use topology::{ENTRY, ENTRY_MTU, EXIT_MTU, PORTS};

const BUFFERS_PER_CORE: usize = 4 * Pool::CACHED;
/// A router that takes this long over anything has hung.
const PATIENCE: Duration = Duration::from_secs(30);
/// For sleeping workers to notice a new offer.
const SETTLING: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Nic {
    /// One port receives. Its frames are in the first-level cache, and buffers come straight back.
    Ideal,
    /// All ports receive, for one worker; see [`ring`].
    Ring,
}

#[derive(Clone, Copy)]
pub(crate) struct Setup {
    pub(crate) nic: Nic,
    pub(crate) peering: Option<Peering>,
    /// Whether the links have IPv6 too.
    pub(crate) ipv6: bool,
    pub(crate) workers: usize,
    pub(crate) exit_mtu: usize,
    pub(crate) bursts_per_check: u32,
}

impl Setup {
    /// The interval is a prime, so that checks fall on every part of the traffic.
    pub(crate) const USUAL: Setup = Setup {
        nic: Nic::Ideal,
        peering: None,
        ipv6: false,
        workers: 1,
        exit_mtu: EXIT_MTU,
        bursts_per_check: 61,
    };

    /// With the next hops that the table's routes name.
    pub(crate) fn for_table(table: &RouteTable) -> Setup {
        Setup { peering: table.peering(), ipv6: table.has_ipv6(), ..Setup::USUAL }
    }

    /// A configuration whose ports open no device. `more` holds further sections.
    pub(crate) fn config_text(self, cpus: &CpuOrder, more: &str) -> String {
        let device = |port| format!("driver = 'pcap'\nmtu = {}", self.mtu(port));
        format!(
            "{}{}{more}",
            cpus.section(self.workers),
            topology::network_sections(self.peering, self.ipv6, device)
        )
    }

    pub(crate) fn config(self, cpus: &CpuOrder, more: &str) -> Result<Config, String> {
        Config::parse(&self.config_text(cpus, more), Path::new("synthetic")).map_err(text)
    }

    /// The receive queues that have traffic.
    fn queues(self) -> usize {
        if self.nic == Nic::Ring { PORTS.len() } else { self.workers }
    }

    fn mtu(self, port: u8) -> usize {
        if port == ENTRY { ENTRY_MTU } else { self.exit_mtu }
    }
}

pub(crate) fn text(cause: impl ToString) -> String {
    cause.to_string()
}

/// Polls until `holds`, and says whether it did in time.
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !holds() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        sleep(Duration::from_millis(1));
    }
    true
}

pub(crate) struct Testbed {
    router: Router,
    pub(crate) handle: Handle,
    pub(crate) pool: Pool,
    /// By port.
    pub(crate) links: Vec<Arc<Link>>,
    supply: Arc<Supply>,
    setup: Setup,
    clocks: WorkerClocks,
}

/// What some spells of traffic took.
#[derive(Default)]
pub(crate) struct Costs {
    /// The cycles a packet in each of [`STAGES`], for each spell.
    spells: Vec<[f64; STAGES.len()]>,
    pub(crate) cpu: CpuShare,
}

impl Testbed {
    /// The router stands idle until one of the `streams` is offered. `routes` is the section of its
    /// configuration that names its table, if it starts with one.
    pub(crate) fn start(
        cpus: &CpuOrder,
        setup: Setup,
        routes: &str,
        streams: Vec<Traffic>,
    ) -> Result<Testbed, String> {
        let in_rings = if setup.nic == Nic::Ring { 2 * RING_LEN * PORTS.len() } else { 0 };
        let buffers = BUFFERS_PER_CORE * (setup.workers + 1) + in_rings;
        let pool = Pool::new(buffers, ethernet::HEADER_LEN + ENTRY_MTU, None).map_err(text)?;
        let supply = Arc::new(Supply::new(streams, setup.queues()));
        let link = |port| Link::of(setup.peering, port, setup.mtu(port), setup.bursts_per_check);
        let links: Vec<_> = PORTS.map(link).collect();
        let ports = PORTS.zip(&links).map(|(port, link)| {
            let receiver = |queue| -> Box<dyn Receiver> {
                if setup.nic == Nic::Ring {
                    Box::new(Source::with_ring(supply.clone(), port))
                } else if port == ENTRY {
                    Box::new(Source::new(supply.clone(), queue))
                } else {
                    Box::new(Silence)
                }
            };
            let transmitter =
                |_| -> Box<dyn Transmitter> { Box::new(Sink::new(link.clone(), setup)) };
            Port {
                mac: None,
                receivers: (0..setup.workers).map(receiver).collect(),
                transmitters: (0..setup.workers).map(transmitter).collect(),
                device: link.clone(),
                description: "synthetic".to_owned(),
                ..Port::default()
            }
        });
        let router = Router::start_on(setup.config(cpus, routes)?, pool.clone(), ports.collect());
        let router = router.map_err(text)?;
        Ok(Testbed {
            handle: router.handle(),
            router,
            pool,
            links,
            supply,
            setup,
            clocks: WorkerClocks::find(),
        })
    }

    /// Gives the running router a table as a BGP peer would, so that a [`Player`] can change it.
    pub(crate) fn learn(&self, table: &RouteTable) -> Result<(), String> {
        install(table, self.handle.routing())
    }

    /// Every worker gets the first stream, as fast as it takes it.
    pub(crate) fn full_load(&self) -> Offer {
        Offer { stream: 0, queues: self.setup.queues(), paced_mpps: None }
    }

    pub(crate) fn offer(&self, offer: Offer) {
        self.links.iter().for_each(|link| link.timing.store(offer.paced_mpps.is_some(), Relaxed));
        self.supply.offer(offer);
    }

    /// Stops the traffic, and sends the entry some packets that it is not to forward.
    pub(crate) fn send(&self, packets: impl IntoIterator<Item = Shape>) {
        self.offer(Offer::default());
        self.supply.send(packets);
    }

    pub(crate) fn sent(&self) -> u64 {
        self.supply.sent()
    }

    /// The Mpps that the router takes of `offer` while this thread does `meanwhile`.
    pub(crate) fn rate_during(
        &self,
        offer: Offer,
        costs: &mut Costs,
        meanwhile: impl FnOnce() -> Result<(), String>,
    ) -> Result<f64, String> {
        self.offer(offer);
        sleep(SETTLING);
        let ran = self.clocks.seconds();
        let (before, sent, start) = (self.handle.counts(), self.sent(), Instant::now());
        meanwhile()?;
        if !eventually(|| self.sent() > sent) {
            return Err("the router has stopped taking packets".to_owned());
        }
        let mpps = (self.sent() - sent) as f64 / start.elapsed().as_secs_f64() / 1e6;
        if let (Some(before), Some(after), None) = (ran, self.clocks.seconds(), offer.paced_mpps) {
            let busy = offer.queues.min(self.setup.workers) as f64;
            costs.cpu +=
                CpuShare { got: after - before, wanted: start.elapsed().as_secs_f64() * busy };
        }
        // A worker that is kept from its CPU may not have finished a timed burst yet.
        eventually(|| self.handle.counts().timed_packets > before.timed_packets);
        costs.add(&before, &self.handle.counts());
        Ok(mpps)
    }

    pub(crate) fn rate(
        &self,
        offer: Offer,
        costs: &mut Costs,
        time: Duration,
    ) -> Result<f64, String> {
        self.rate_during(offer, costs, || {
            sleep(time);
            Ok(())
        })
    }

    pub(crate) fn arp_replies(&self) -> u64 {
        self.links[usize::from(ENTRY)].arp_replies.load(Relaxed)
    }

    pub(crate) fn finish(self) -> Audit {
        self.offer(Offer::default());
        let Testbed { router, handle, pool, links, supply, setup, .. } = self;
        drop(handle);
        let counts = router.stop();
        Audit {
            sent: supply.sent(),
            owed: supply.owed(setup.exit_mtu),
            counts,
            seen: links.iter().map(|link| link.seen.lock().clone()).collect(),
            arp_replies: links[usize::from(ENTRY)].arp_replies.load(Relaxed),
            leaked_buffers: pool.capacity() - pool.available(),
        }
    }
}

impl Costs {
    fn add(&mut self, before: &Counts, after: &Counts) {
        let packets = after.timed_packets - before.timed_packets;
        let ticks = |stage: usize| after.stage_ticks[stage] - before.stage_ticks[stage];
        if packets > 0 {
            self.spells.push(std::array::from_fn(|stage| ticks(stage) as f64 / packets as f64));
        }
    }

    /// Medians, as a worker that loses its CPU in one timed burst spoils the whole spell.
    pub(crate) fn stages(&self) -> Vec<Stage> {
        let stage = |(index, name): (usize, &str)| Stage {
            name: name.to_owned(),
            cycles: median(&Vec::from_iter(self.spells.iter().map(|spell| spell[index]))),
        };
        STAGES.into_iter().enumerate().filter(|_| !self.spells.is_empty()).map(stage).collect()
    }
}

/// What one of `workers` spends on a packet when together they take `mpps`.
pub(crate) fn cycles_per_packet(mpps: f64, workers: usize) -> f64 {
    ticks::per_second() * workers as f64 / (mpps * 1e6)
}
