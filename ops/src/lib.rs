//! Operating a router: logs, the control socket and its client, metrics, `doctor`, and the BMP and
//! Pup tools.

mod acceptor;
mod bgp_neighbor;
pub mod bmp_station;
mod clear;
mod control;
mod control_server;
pub mod doctor;
#[cfg(fuzzing)]
pub mod fuzzing;
mod health;
pub mod logging;
mod metrics;
mod notify;
mod ping;
mod port_details;
pub mod pup_workstation;
mod reload;
mod route;
mod show;
mod snapshot;
mod text;
pub mod top;
mod watch;

use std::sync::Arc;

use catenet_dataplane::Time;
use socket2::Socket;

pub use control::{Capture, Client, Error, Ping, Request, RouteAction, Watch};

use acceptor::Acceptor;
use catenet_pipelines::Config;
use catenet_pipelines::runtime::Handle;
use control::socket::{self, SocketFile};

/// Taken before the ports are opened, so that a second start of one router touches no device.
pub struct ControlSocket(Option<(Socket, SocketFile)>);

impl ControlSocket {
    /// Only a socket that the configuration names is worth refusing to start for.
    pub fn bind(config: &Config) -> Result<ControlSocket, String> {
        let unavailable = |cause: &_| {
            log::warn!("running without a control socket: {cause}; name one in [control] socket");
        };
        Ok(ControlSocket(match &config.control.socket {
            Some(path) => Some(socket::bind_named(&config.resolve(path))?),
            None => socket::bind_usual().inspect_err(unavailable).ok(),
        }))
    }
}

/// Serves a router's operators until it is dropped, which should be before the router stops.
pub struct Services {
    daemon: Arc<Daemon>,
    _acceptors: Vec<Acceptor>,
    _monitor: health::Monitor,
    _socket_file: Option<SocketFile>,
}

/// What all answers draw on.
struct Daemon {
    handle: Handle,
    started: Time,
    cleared: clear::Cleared,
    health: health::Health,
    reloads: reload::Reloads,
    watches: watch::Watches,
}

impl Services {
    /// Tells systemd that the router is ready.
    pub fn start(handle: Handle, control: ControlSocket) -> Result<Services, String> {
        let no_thread = |cause| format!("cannot start a thread: {cause}; raise the limit on tasks");
        let config = handle.config();
        let daemon = Arc::new(Daemon {
            handle,
            started: Time::now(),
            cleared: Default::default(),
            health: Default::default(),
            reloads: Default::default(),
            watches: Default::default(),
        });
        let mut acceptors = Vec::new();
        // Only now, because the address may be a host tap's.
        if let Some(section) = &config.metrics {
            let (listener, address) = metrics::bind(section.listen)?;
            acceptors
                .push(Acceptor::start(listener, metrics::Http(daemon.clone())).map_err(no_thread)?);
            log::info!("metrics at http://{address}/metrics");
        }
        let (listener, _socket_file) = control.0.unzip();
        if let Some((listener, file)) = listener.zip(_socket_file.as_ref()) {
            acceptors.push(
                Acceptor::start(listener, control_server::Server(daemon.clone()))
                    .map_err(no_thread)?,
            );
            log::info!("control socket at {}", file.path.display());
        }
        let _monitor = health::Monitor::start(daemon.clone()).map_err(no_thread)?;
        notify::ready("forwarding");
        Ok(Services { daemon, _acceptors: acceptors, _monitor, _socket_file })
    }

    /// Applies the configuration file again, and logs what came of it.
    pub fn reload(&self) {
        let _logged = reload::run(&self.daemon);
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        notify::stopping();
    }
}

fn answered<R>(answer: Option<R>) -> Result<R, Error> {
    answer.ok_or_else(|| Error::Failed("the slow core does not answer".into()))
}
