//! Putting a router together from its open ports.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use catenet_dataplane::Time;
use parking_lot::{Mutex, RwLock};

use super::cpus::Cpus;
use super::handle::{Handle, OpenPort, Shared};
use super::host_taps::HostTaps;
use super::ports::{self, OpenPorts};
use super::remote::Remote;
use super::slow_thread::{Exits, SlowCore, SlowThread};
use super::worker_thread::WorkerThread;
use super::{StartError, queues};
use crate::config::{Config, LinkLayer};
use crate::fast::counters::CoreCounters;
use crate::fast::punt::Inbox;
use crate::fast::ring;
use crate::fast::{Parts, Worker, WorkerConfig};
use crate::routing::Routing;
use crate::routing::{bgp, kernel_mirror};
use crate::slow::SlowPath;

/// From the slow core to the first worker.
pub(crate) const INJECT_RING_BYTES: usize = 4 << 20;

/// A router whose threads have yet to start.
pub(super) struct Assembly {
    pub(super) handle: Handle,
    pub(super) workers: Vec<WorkerThread>,
    pub(super) slow: SlowThread,
}

pub(super) fn assemble(
    mut config: Config,
    routing: Routing,
    cpus: Cpus,
    open: OpenPorts,
) -> Result<Assembly, StartError> {
    let ports = adopt_ports(&mut config, &open);
    let config = Arc::new(config);
    let worker_config = Arc::new(WorkerConfig::live(
        &config,
        &ports.iter().map(|port| port.mac).collect::<Vec<_>>(),
    ));
    let (fib, routing) = (routing.fib(), Arc::new(Mutex::new(routing)));
    let taps = HostTaps::open(&config).map_err(StartError::system)?;
    let new_counters = || Arc::new(CoreCounters::new(config.interfaces.len()));
    let threads = |error: io::Error| {
        StartError::System(format!("cannot make a core's doorbell: {error}; raise `ulimit -n`"))
    };

    let (slow_remote, slow_orders) = Remote::new().map_err(threads)?;
    let (injector, injected) = ring::ring(INJECT_RING_BYTES);
    let (mut injected, mut inbox) = (Some(injected), Inbox::default());
    let (mut remotes, mut workers, mut counters) = (Vec::new(), Vec::new(), Vec::new());
    for assignment in queues::assign(open.ports, cpus.workers.len()) {
        let parts = Parts {
            rx_queues: assignment.rx_queues,
            tx_queues: assignment.tx_queues,
            pools: &open.pools,
            punter: inbox.connect(&config.punt),
            injected: injected.take(),
            counters: new_counters(),
        };
        counters.push(parts.counters.clone());
        let worker = Worker::new(parts, worker_config.clone(), &fib, config.cores.simd());
        let (remote, orders) = Remote::new().map_err(threads)?;
        let (bell, slow_bell) = (remote.bell.clone(), slow_remote.bell.clone());
        workers.push(WorkerThread { worker, orders, bell, slow_bell, idle: config.cores.idle });
        remotes.push(remote);
    }

    let slow_counters = new_counters();
    counters.push(slow_counters.clone());
    let rib = routing.lock().client();
    let path = SlowPath::new(config.clone(), rib, slow_counters.clone(), Time::now());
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
        frame_len: ports::frame_len(&config),
        config: RwLock::new(config),
        routing,
        cpus,
        workers: remotes,
        slow: slow_remote,
        counters,
        ring_use: slow.ring_use.clone(),
        ports: RwLock::new(ports),
        pools: open.pools,
    };
    Ok(Assembly { handle: Handle(Arc::new(shared)), workers, slow })
}

/// Gives the interfaces their devices' addresses.
fn adopt_ports(config: &mut Config, open: &OpenPorts) -> Vec<OpenPort> {
    let ports = open.ports.iter().enumerate().map(|(index, (port, _))| OpenPort {
        device: port.device.clone(),
        mac: ports::mac_in_use(config, index, port),
        description: port.description.clone(),
        receivers: port.receivers.len(),
        link_up: AtomicBool::new(false),
    });
    let ports: Vec<_> = ports.collect();
    for interface in
        config.interfaces.iter_mut().filter(|interface| interface.link == LinkLayer::Ethernet)
    {
        interface.mac = ports.get(interface.untagged().index()).map_or(interface.mac, |it| it.mac);
    }
    ports
}
