//! Putting a router together from its open ports.

use std::io;
use std::sync::Arc;

use catenet_dataplane::{PortId, Time};
use parking_lot::{Mutex, RwLock};

use super::StartError;
use super::handle::{Handle, Shared};
use super::links::Links;
use super::placement::Cpus;
use super::ports::{self, OpenedPort};
use super::remote::Remote;
use super::slow_thread::{Exits, SlowCore, SlowThread};
use super::worker_thread::WorkerThread;
use crate::config::{Config, INTERFACE_IDS};
use crate::fast::counters::CoreCounters;
use crate::fast::punt::Inbox;
use crate::fast::{Congestion, Parts, Worker, WorkerConfig, inject};
use crate::routing::Routing;
use crate::routing::{bgp, kernel_mirror};
use crate::slow::SlowPath;

/// A router whose threads have yet to start, and whose ports have yet to be attached.
pub(super) struct Assembly {
    pub(super) handle: Handle,
    pub(super) workers: Vec<WorkerThread>,
    pub(super) slow: SlowThread,
}

pub(super) fn assemble(
    mut config: Config,
    routing: Routing,
    cpus: Cpus,
    ports: &[OpenedPort],
) -> Result<Assembly, StartError> {
    let device_mac = |id: PortId| ports[id.index()].mac;
    ports::adopt_macs(&mut config, |id| Some(device_mac(id)));
    let config = Arc::new(config);
    let worker_config = Arc::new(WorkerConfig::live(&config, device_mac));
    let first_pool = ports[0].share.pool.clone();
    let (fib, routing) = (routing.fib(), Arc::new(Mutex::new(routing)));
    let mut links = Links::default();
    links.taps.configure(&config).map_err(StartError::system)?;
    let taps = links.taps.io(&config);
    let new_counters = || {
        let counters = CoreCounters::new(INTERFACE_IDS);
        counters.set_interface_id_limit(config.interface_id_limit());
        Arc::new(counters)
    };
    let threads = |error: io::Error| {
        StartError::System(format!("cannot make a core's doorbell: {error}; raise `ulimit -n`"))
    };

    let slow_counters = new_counters();
    let rib = routing.lock().client();
    let path = SlowPath::new(config.clone(), rib, slow_counters.clone(), Time::now());
    let members = path.member_states();
    let (slow_remote, slow_orders) = Remote::new().map_err(threads)?;
    let (injector, injected) = inject::channel(slow_counters.clone());
    let (mut injected, congestion) = (Some(injected), Arc::new(Congestion::default()));
    let (inbox, punters) = Inbox::new(&config.punt, cpus.workers.len());
    let (mut remotes, mut workers, mut counters) = (Vec::new(), Vec::new(), Vec::new());
    for (cpu, punter) in cpus.workers.iter().zip(punters) {
        let parts = Parts {
            pool: &first_pool.buffers,
            punter,
            congestion: congestion.clone(),
            injected: injected.take(),
            counters: new_counters(),
            members: members.clone(),
        };
        counters.push(parts.counters.clone());
        let fib = fib.reader_on(cpus.topology.node_of_cpu(*cpu));
        let worker = Worker::new(parts, worker_config.clone(), fib, config.cores.simd());
        let (remote, orders) = Remote::new().map_err(threads)?;
        let (bell, slow_bell) = (remote.bell.clone(), slow_remote.bell.clone());
        workers.push(WorkerThread { worker, orders, bell, slow_bell, idle: config.cores.idle });
        remotes.push(remote);
    }

    counters.push(slow_counters.clone());
    let slow = SlowThread {
        core: SlowCore { path, exits: Exits { injector, has_injected: false, taps }, inbox },
        orders: slow_orders,
        bell: slow_remote.bell.clone(),
        sender_bell: remotes[0].bell.clone(),
        counters: slow_counters,
        ring_use: workers.iter().map(|_| Default::default()).collect(),
        // Polling on a worker's CPU would halve that worker.
        idle: if cpus.workers.contains(&cpus.slow) {
            Default::default()
        } else {
            config.cores.idle
        },
    };
    let shared = Shared {
        bgp: bgp::Service::start(&config, routing.clone()).map_err(StartError::system)?,
        mirror: Mutex::new(Some(
            kernel_mirror::Service::start(&config, routing.clone()).map_err(StartError::system)?,
        )),
        config: RwLock::new(config),
        routing,
        cpus,
        workers: remotes,
        slow: slow_remote,
        counters,
        ring_use: slow.ring_use.clone(),
        members,
        ports: RwLock::default(),
        first_pool,
        links: Mutex::new(links),
        retiring: Mutex::default(),
    };
    Ok(Assembly { handle: Handle(Arc::new(shared)), workers, slow })
}
