//! A running router: its pinned threads, and their starting and stopping.

mod bonds;
mod cpus;
mod doorbell;
mod handle;
mod host_taps;
mod links;
mod linux_addresses;
mod netdevs;
mod placement;
mod pools;
mod port_change;
pub(crate) mod ports;
mod queues;
mod quiescence;
mod receive_filters;
mod reload;
mod remote;
mod slow_thread;
mod start;
mod topology;
mod worker_thread;

use std::fmt::Display;
use std::thread::JoinHandle;

use catenet_dataplane::buffer::Pool;
use catenet_dataplane::port::Port;

pub use cpus::{allowed_cpus, on_cpu, pin_to_worker};
pub use handle::Handle;
pub use handle::{CoreStatus, PoolStatus, PortStatus};
pub use placement::Cpus;
pub use ports::{frame_len, open_ports};
pub use queues::QueueStatus;
pub use reload::Reloaded;
pub use topology::{Topology, parse_cpus};

use crate::routing::{RibThread, Routing};
use crate::{Config, Counts};
use links::Watcher;
use pools::{PoolShare, PortPool};
use ports::{OpenedPort, Opener};
use remote::Order;

/// Why a configuration could not be put into effect.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The configuration, or a file that it names, is wrong.
    #[error("{0}")]
    Input(String),
    /// The machine did not give what the configuration asks for.
    #[error("{0}")]
    System(String),
}

impl StartError {
    fn input(cause: impl Display) -> StartError {
        StartError::Input(cause.to_string())
    }

    fn system(cause: impl Display) -> StartError {
        StartError::System(cause.to_string())
    }
}

/// Forwards until it is stopped or dropped. Meanwhile the thread that started it, and all that this
/// thread starts, keep off the workers' CPUs.
pub struct Router {
    handle: Handle,
    workers: Vec<JoinHandle<()>>,
    slow: Option<JoinHandle<()>>,
    watchers: Option<([Watcher; 3], RibThread)>,
    _reservation: cpus::Reservation,
}

impl Router {
    pub fn start(mut config: Config) -> Result<Router, StartError> {
        netdevs::adopt(&mut config, None);
        Router::start_with(config, |config, cpus| {
            let workers = cpus.workers.len();
            let chosen: Vec<_> = (0..config.ports.len()).collect();
            Opener { config, chosen: &chosen, cpus, workers, by_node: true, running: &[] }.open()
        })
    }

    /// Runs on the caller's own ports, one for each that is configured, whatever driver that names.
    /// The pool's buffers must hold a frame of the largest MTU.
    pub fn start_on(config: Config, pool: Pool, ports: Vec<Port>) -> Result<Router, StartError> {
        if ports.len() != config.ports.len()
            || ports.iter().any(|port| port.transmitters.is_empty())
        {
            return Err(StartError::input(
                "each configured port needs one open port with a transmit queue",
            ));
        }
        let frame_len = frame_len(&config);
        let pool = PortPool { buffers: pool, number: 0, frame_len, node: None, paged: false };
        // How many buffers the caller's ports hold is not known, so no later port shares them.
        let share = PoolShare { in_rings: pool.buffers.capacity(), pool, frame_len };
        Router::start_with(config, |config, cpus| {
            let opened = |(index, port)| OpenedPort::new(config, cpus, index, port, share.clone());
            Ok(ports.into_iter().enumerate().map(opened).collect())
        })
    }

    fn start_with(
        config: Config,
        open: impl FnOnce(&Config, &Cpus) -> Result<Vec<OpenedPort>, StartError>,
    ) -> Result<Router, StartError> {
        let cpus = Cpus::of(&config);
        let _reservation = cpus.reserve()?;
        // A bad route file is found before any device is touched.
        let routing = Routing::on_nodes(&config, &cpus.fib_nodes()).map_err(StartError::input)?;
        let ports = open(&config, &cpus)?;
        let start::Assembly { handle, workers, slow } =
            start::assemble(config, routing, cpus.clone(), &ports)?;

        let mut router =
            Router { handle, workers: Vec::new(), slow: None, watchers: None, _reservation };
        let no_thread = |error| {
            StartError::System(format!("cannot start a thread: {error}; raise the limit on tasks"))
        };
        for (index, (worker, cpu)) in workers.into_iter().zip(cpus.workers).enumerate() {
            let thread = remote::spawn_pinned(format!("worker{index}"), cpu, || worker.run());
            router.workers.push(thread.map_err(no_thread)?);
        }
        ports.into_iter().for_each(|port| router.handle.attach(port));
        // Only now, since it may send at once, and the workers must have the ports by then.
        router.slow = Some(
            remote::spawn_pinned("slow".to_owned(), cpus.slow, || slow.run()).map_err(no_thread)?,
        );
        let rib_thread = RibThread::start(router.handle.routing().clone()).map_err(no_thread)?;
        let addresses = linux_addresses::watch(router.handle()).map_err(no_thread)?;
        router.handle.put_ports_in_service();
        let links = links::watch(router.handle()).map_err(no_thread)?;
        let netdevs = netdevs::watch(router.handle()).map_err(no_thread)?;
        router.watchers = Some(([addresses, links, netdevs], rib_thread));
        Ok(router)
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Logs the ports and cores, and last of all that the router is forwarding.
    pub fn announce(&self) {
        let (config, Cpus { workers, slow, .. }) = (self.handle.config(), &self.handle.0.cpus);
        let ports = self.handle.ports();
        for (settings, interface) in config.port_interfaces() {
            let Some(port) = ports.get(&settings.id) else { continue };
            log::info!(
                "port {}: {}, {}, MTU {}",
                interface.name,
                port.description,
                interface.mac,
                interface.mtu
            );
        }
        let (routes, simd) =
            (self.handle.routing().lock().sizes().fib_prefixes, config.cores.simd());
        log::info!(
            "forwarding with {routes} routes: {simd} workers on CPUs {workers:?}, slow core on CPU {slow}"
        );
    }

    /// Says goodbye to the peers, lets every packet end, closes the ports and gives the totals.
    pub fn stop(self) -> Counts {
        let handle = self.handle();
        drop(self);
        handle.counts()
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        let shared = &self.handle.0;
        shared.mirror.lock().take();
        // BGP's last words may go through a host tap, and so through both kinds of core.
        shared.bgp.stop();
        // EGP repeats its cease until it is acknowledged, for a second at most.
        while self.slow.is_some()
            && self.handle.on_slow_core(|slow, now, out| slow.cease_egp(now, out)) == Some(true)
        {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        self.watchers.take();
        let ports: Vec<_> = shared.ports.read().keys().copied().collect();
        ports.into_iter().for_each(|port| self.handle.stop_receiving(port));
        shared.slow.send(Order::Stop);
        self.slow.take().into_iter().for_each(join);
        shared.workers.iter().for_each(|worker| worker.send(Order::Stop));
        self.workers.drain(..).for_each(join);
        shared.ports.write().clear();
        *shared.links.lock() = Default::default();
    }
}

/// Passes on a thread's panic, which only a build that unwinds can live to see.
fn join(thread: JoinHandle<()>) {
    if let Err(panic) = thread.join()
        && !std::thread::panicking()
    {
        std::panic::resume_unwind(panic);
    }
}
