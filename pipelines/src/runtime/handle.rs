//! The view of a running router from any other thread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use catenet_dataplane::port::{DeviceDrops, LinkSpeed};
use catenet_dataplane::{InterfaceId, PortId, Time};
use parking_lot::{Mutex, RwLock};

use super::links::Links;
use super::placement::Cpus;
use super::pools::PortPool;
use super::queues::{AttachedPort, QueueStatus};
use super::remote::Remote;
use super::slow_thread::{RingUse, SlowCore};
use crate::fast::counters::CoreCounters;
use crate::fast::observe::Observer;
use crate::fast::punt::Class;
use crate::fast::{MemberStates, Worker};
use crate::routing::Routing;
use crate::routing::{bgp, kernel_mirror};
use crate::slow::{Answer, EgpStatus, NeighborStatus, Output, Probe, SlowPath, Stats};
use crate::{Config, Counts};

#[derive(Clone)]
pub struct Handle(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) config: RwLock<Arc<Config>>,
    pub(super) routing: Arc<Mutex<Routing>>,
    pub(super) cpus: Cpus,
    pub(super) workers: Vec<Remote<Worker>>,
    pub(super) slow: Remote<SlowCore>,
    /// The workers', then the slow core's.
    pub(super) counters: Vec<Arc<CoreCounters>>,
    pub(super) ring_use: RingUse,
    pub(super) members: Arc<MemberStates>,
    /// Emptied when the router stops, which closes the devices.
    pub(super) ports: RwLock<BTreeMap<PortId, AttachedPort>>,
    /// The workers keep it even when no port uses it.
    pub(super) first_pool: PortPool,
    /// Taken before `ports` and `routing`, and held while the configuration is replaced.
    pub(super) links: Mutex<Links>,
    /// Of removed interfaces, which something may still name.
    pub(super) retiring: Mutex<BTreeSet<InterfaceId>>,
    pub(super) bgp: bgp::Service,
    /// Also held for the whole of a reload, so that two never mix. None once stopped.
    pub(super) mirror: Mutex<Option<kernel_mirror::Service>>,
}

pub struct CoreStatus {
    pub cpu: usize,
    pub is_slow: bool,
    pub counts: Counts,
    /// Bytes waiting in a worker's punt rings, each of [`crate::fast::punt::RING_BYTES`].
    pub punt_rings: Vec<(Class, usize)>,
}

pub struct PortStatus {
    pub description: String,
    pub receivers: usize,
    pub link_up: bool,
    pub speed: Option<LinkSpeed>,
    pub drops: DeviceDrops,
    pub rx_queues: Vec<QueueStatus>,
    pub tx_queues: Vec<QueueStatus>,
}

pub struct PoolStatus {
    /// Unique, and fit for a metric's label.
    pub name: String,
    /// The kind of pages, if the pool is ours and not DPDK's.
    pub pages: Option<String>,
    pub capacity: usize,
    pub available: usize,
}

impl Handle {
    /// The configuration in force, with the devices' MAC addresses filled in.
    pub fn config(&self) -> Arc<Config> {
        self.0.config.read().clone()
    }

    pub fn routing(&self) -> &Arc<Mutex<Routing>> {
        &self.0.routing
    }

    /// The sum over all cores.
    pub fn counts(&self) -> Counts {
        self.0.counters.iter().map(|core| core.read()).sum()
    }

    /// The workers, then the slow core.
    pub fn cores(&self) -> Vec<CoreStatus> {
        let Shared { cpus, counters, ring_use, .. } = &*self.0;
        let cores = counters.iter().enumerate().map(|(index, counters)| {
            let used = ring_use.get(index).into_iter().flatten().map(|bytes| bytes.load(Relaxed));
            CoreStatus {
                cpu: cpus.workers.get(index).copied().unwrap_or(cpus.slow),
                is_slow: index == cpus.workers.len(),
                counts: counters.read(),
                punt_rings: Class::ALL.into_iter().zip(used).collect(),
            }
        });
        cores.collect()
    }

    pub fn ports(&self) -> BTreeMap<PortId, PortStatus> {
        let status = |port: &AttachedPort| PortStatus {
            description: port.description.clone(),
            receivers: port.pollers.len(),
            link_up: port.link_up.load(Relaxed),
            speed: port.device.link_speed(),
            drops: port.drops(),
            rx_queues: port.rx_queues(),
            tx_queues: port.tx_queues(&self.0.counters),
        };
        self.0.ports.read().iter().map(|(id, port)| (*id, status(port))).collect()
    }

    /// The NIC's own counters, which some devices are slow to give.
    pub fn extended_statistics(&self, port: PortId) -> Vec<(String, u64)> {
        self.0.ports.read().get(&port).map(|it| it.device.extended_statistics()).unwrap_or_default()
    }

    pub fn pools(&self) -> Vec<PoolStatus> {
        let ports = self.0.ports.read();
        let own = ports.values().map(|port| &port.share.pool).chain([&self.0.first_pool]);
        let own = own.map(|PortPool { buffers, number, .. }| PoolStatus {
            name: format!("pool{number}"),
            pages: Some(buffers.page_kind().to_string()),
            capacity: buffers.capacity(),
            available: buffers.available(),
        });
        let of_devices = ports.values().filter_map(|port| port.device.buffers());
        let of_devices = of_devices.map(|pool| PoolStatus {
            name: pool.name,
            pages: None,
            capacity: pool.capacity,
            available: pool.available,
        });
        let mut pools: Vec<_> = own.chain(of_devices).collect();
        pools.sort_by(|a, b| a.name.cmp(&b.name));
        pools.dedup_by(|a, b| a.name == b.name);
        pools
    }

    pub fn bgp(&self) -> &bgp::Service {
        &self.0.bgp
    }

    /// This and the other questions to the slow core give `None` if it has stopped or hangs.
    pub fn neighbors(&self) -> Option<Vec<NeighborStatus>> {
        self.on_slow_core(|slow, now, _| slow.neighbors(now))
    }

    pub fn slow_core_stats(&self) -> Option<Stats> {
        self.on_slow_core(|slow, _, _| slow.stats())
    }

    pub fn egp_status(&self) -> Option<EgpStatus> {
        self.on_slow_core(|slow, now, _| slow.egp_status(now))
    }

    pub fn pup_status(&self) -> Option<catenet_control::pup::Status> {
        self.on_slow_core(|slow, now, _| slow.pup_status(now))
    }

    /// Sends an echo request. What comes of it is collected with [`Handle::ping_answers`].
    pub fn ping(&self, probe: Probe) -> Option<Result<(), String>> {
        self.on_slow_core(move |slow, now, out| slow.ping(now, &probe, out))
    }

    pub fn ping_answers(&self, identifier: u16) -> Option<Vec<Answer>> {
        self.on_slow_core(move |slow, _, _| slow.ping_answers(identifier))
    }

    /// Runs `work`, which must be brief, on the slow core. None if the router has stopped.
    pub(super) fn on_slow_core<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut SlowPath, Time, &mut dyn Output) -> R + Send + 'static,
    ) -> Option<R> {
        self.0.slow.call(|core| work(&mut core.path, Time::now(), &mut core.exits))
    }

    /// Replaces every core's observer, and returns once the old ones are dropped. `make` is given
    /// the core's position in [`Handle::cores`], and whether it is the slow one.
    pub fn observe(&self, mut make: impl FnMut(usize, bool) -> Option<Box<dyn Observer>>) {
        let observer = make(self.0.workers.len(), true);
        self.0.slow.call(|core| core.path.set_observer(observer));
        for (index, worker) in self.0.workers.iter().enumerate() {
            let observer = make(index, false);
            worker.call(|worker| worker.set_observer(observer));
        }
    }
}
