//! The view of a running router from any other thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use catenet_dataplane::buffer::Pool;
use catenet_dataplane::port::{Device, DeviceDrops};
use catenet_dataplane::{MacAddr, Time};
use parking_lot::{Mutex, RwLock};

use super::cpus::Cpus;
use super::remote::Remote;
use super::slow_thread::{RingUse, SlowCore};
use crate::counters::CoreCounters;
use crate::fast::Worker;
use crate::observe::Observer;
use crate::punt::Class;
use crate::routing::Routing;
use crate::slow::{Output, SlowPath};
use crate::{Config, Counts, bgp, kernel_mirror};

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
    /// Emptied when the router stops, which closes the devices.
    pub(super) ports: RwLock<Vec<OpenPort>>,
    pub(super) pools: Vec<Pool>,
    /// What the buffers were sized for.
    pub(super) frame_len: usize,
    pub(super) bgp: bgp::Service,
    /// Also held for the whole of a reload, so that two never mix. None once stopped.
    pub(super) mirror: Mutex<Option<kernel_mirror::Service>>,
}

pub(super) struct OpenPort {
    pub(super) device: Arc<dyn Device>,
    pub(super) mac: MacAddr,
    pub(super) description: String,
    pub(super) receivers: usize,
    pub(super) link_up: AtomicBool,
}

pub(crate) struct CoreStatus {
    pub(crate) cpu: usize,
    pub(crate) is_slow: bool,
    pub(crate) counts: Counts,
    /// Bytes waiting in a worker's punt rings, each of [`crate::punt::RING_BYTES`].
    pub(crate) punt_rings: Vec<(Class, usize)>,
}

pub(crate) struct PortStatus {
    pub(crate) description: String,
    pub(crate) receivers: usize,
    pub(crate) link_up: bool,
    pub(crate) drops: DeviceDrops,
}

pub(crate) struct PoolStatus {
    /// Unique, and fit for a metric's label.
    pub(crate) name: String,
    /// The kind of pages, if the pool is ours and not DPDK's.
    pub(crate) pages: Option<String>,
    pub(crate) capacity: usize,
    pub(crate) available: usize,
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
    pub(crate) fn cores(&self) -> Vec<CoreStatus> {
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

    /// In the configuration's order.
    pub(crate) fn ports(&self) -> Vec<PortStatus> {
        let status = |port: &OpenPort| PortStatus {
            description: port.description.clone(),
            receivers: port.receivers,
            link_up: port.link_up.load(Relaxed),
            drops: port.device.drops(),
        };
        self.0.ports.read().iter().map(status).collect()
    }

    pub(crate) fn pools(&self) -> Vec<PoolStatus> {
        let own = self.0.pools.iter().enumerate().map(|(index, pool)| PoolStatus {
            name: format!("pool{index}"),
            pages: Some(pool.page_kind().to_string()),
            capacity: pool.capacity(),
            available: pool.available(),
        });
        let ports = self.0.ports.read();
        let of_devices = ports.iter().filter_map(|port| port.device.buffers());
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

    pub(crate) fn bgp(&self) -> &bgp::Service {
        &self.0.bgp
    }

    /// Runs `work`, which must be brief, on the slow core. None if the router has stopped.
    pub(crate) fn on_slow_core<R: Send + 'static>(
        &self,
        work: impl FnOnce(&mut SlowPath, Time, &mut dyn Output) -> R + Send + 'static,
    ) -> Option<R> {
        self.0.slow.call(|core| work(&mut core.path, Time::now(), &mut core.exits))
    }

    /// Replaces every core's observer, and returns once the old ones are dropped. `make` is given
    /// the core's position in [`Handle::cores`], and whether it is the slow one.
    pub(crate) fn observe(&self, mut make: impl FnMut(usize, bool) -> Option<Box<dyn Observer>>) {
        let observer = make(self.0.workers.len(), true);
        self.0.slow.call(|core| core.path.set_observer(observer));
        for (index, worker) in self.0.workers.iter().enumerate() {
            let observer = make(index, false);
            worker.call(|worker| worker.set_observer(observer));
        }
    }
}
