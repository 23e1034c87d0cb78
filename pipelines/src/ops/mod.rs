//! Operating a running router: logs, the control socket and its client, metrics, and systemd.

mod acceptor;
mod control;
#[cfg(fuzzing)]
pub mod fuzzing;
mod health;
pub mod logging;
mod metrics;
mod notify;
mod ping;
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

pub use control::{Capture, Client, Error, Ping, Request, Target, Watch};

use crate::Config;
use crate::runtime::Handle;
use crate::slow::{Output, SlowPath};
use acceptor::Acceptor;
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
    station: Arc<Station>,
    _acceptors: Vec<Acceptor>,
    _monitor: health::Monitor,
    _socket_file: Option<SocketFile>,
}

/// What all answers draw on.
struct Station {
    handle: Handle,
    started: Time,
    health: health::Health,
    reloads: reload::Reloads,
    watches: watch::Watches,
}

impl Services {
    /// Tells systemd that the router is ready.
    pub fn start(handle: Handle, control: ControlSocket) -> Result<Services, String> {
        let no_thread = |cause| format!("cannot start a thread: {cause}; raise the limit on tasks");
        let config = handle.config();
        let station = Arc::new(Station {
            handle,
            started: Time::now(),
            health: Default::default(),
            reloads: Default::default(),
            watches: Default::default(),
        });
        let mut acceptors = Vec::new();
        // Only now, because the address may be a host tap's.
        if let Some(section) = &config.metrics {
            let (listener, address) = metrics::bind(section.listen)?;
            acceptors.push(
                Acceptor::start(listener, metrics::Http(station.clone())).map_err(no_thread)?,
            );
            log::info!("metrics at http://{address}/metrics");
        }
        let (listener, _socket_file) = control.0.unzip();
        if let Some((listener, file)) = listener.zip(_socket_file.as_ref()) {
            acceptors.push(
                Acceptor::start(listener, control::Server(station.clone())).map_err(no_thread)?,
            );
            log::info!("control socket at {}", file.path.display());
        }
        let _monitor = health::Monitor::start(station.clone()).map_err(no_thread)?;
        notify::ready("forwarding");
        Ok(Services { station, _acceptors: acceptors, _monitor, _socket_file })
    }

    /// Applies the configuration file again, and logs what came of it.
    pub fn reload(&self) {
        let _logged = reload::run(&self.station);
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        notify::stopping();
    }
}

fn on_slow_core<R: Send + 'static>(
    handle: &Handle,
    work: impl FnOnce(&mut SlowPath, Time, &mut dyn Output) -> R + Send + 'static,
) -> Result<R, Error> {
    handle.on_slow_core(work).ok_or_else(|| Error::Failed("the slow core does not answer".into()))
}
