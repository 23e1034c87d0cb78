//! Applying a changed configuration to a running router.

use std::sync::Arc;

use catenet_dataplane::Time;

use super::{Handle, StartError, ports};
use crate::Config;
use crate::fast::WorkerConfig;
use crate::routing::{self, kernel_mirror};

/// What a reload did, by the names of the file's sections.
#[derive(Clone, Debug, Default)]
pub struct Reloaded {
    pub changed: Vec<String>,
    /// Sections that differ but keep their old values until the router is started again.
    pub needs_restart: Vec<String>,
}

impl Handle {
    /// Reads the configuration file again, and its route files.
    pub fn reload(&self) -> Result<Reloaded, StartError> {
        self.apply(Config::load(&self.config().path).map_err(StartError::input)?)
    }

    /// Applies the difference to `new`. After an error nothing has changed.
    pub fn apply(&self, mut new: Config) -> Result<Reloaded, StartError> {
        let mut mirror = self.0.mirror.lock();
        let mirror = mirror.as_mut().ok_or_else(|| StartError::system("the router is stopping"))?;
        let old = self.config();
        self.check_ports(&old, &new)?;
        let needs_restart = new.keep_fixed_sections(&old);
        new.interfaces.iter_mut().zip(&old.interfaces).for_each(|(new, old)| new.mac = old.mac);
        let routes = routing::prepare(&new).map_err(StartError::input)?;

        let new = Arc::new(new);
        let outcome = self.reconfigure_host(&old, &new, mirror);
        if let Err(error) =
            outcome.and_then(|()| routing::apply(self.routing(), routes).map_err(StartError::input))
        {
            if let Err(error) = self.reconfigure_host(&new, &old, mirror) {
                log::error!("cannot undo a failed reload: {error}");
            }
            return Err(error);
        }
        *self.0.config.write() = new.clone();
        let macs: Vec<_> = self.0.ports.read().iter().map(|port| port.mac).collect();
        let worker_config = Arc::new(WorkerConfig::live(&new, &macs));
        for worker in &self.0.workers {
            let worker_config = worker_config.clone();
            worker.call(|worker| worker.set_config(worker_config));
        }
        let changed = new.changed_sections(&old);
        self.0.slow.call(|core| core.path.reconfigure(Time::now(), new, &mut core.exits));
        Ok(Reloaded { changed, needs_restart })
    }

    /// Everything else is indexed by the ports and sized for them, so they are all or nothing.
    fn check_ports(&self, old: &Config, new: &Config) -> Result<(), StartError> {
        let too_large = ports::frame_len(new) > self.0.frame_len;
        let change = new
            .fixed_port_change(old)
            .or(too_large.then(|| "an MTU larger than the packet buffers".to_owned()));
        change.map_or(Ok(()), |change| {
            Err(StartError::Input(format!("{change} needs a restart; nothing was changed")))
        })
    }

    /// The steps that the host may refuse. Each can be undone by the same call the other way.
    fn reconfigure_host(
        &self,
        old: &Config,
        new: &Arc<Config>,
        mirror: &mut kernel_mirror::Service,
    ) -> Result<(), StartError> {
        for (index, port) in self.0.ports.read().iter().enumerate() {
            let mtu = ports::device_mtu(new, index);
            if mtu != ports::device_mtu(old, index) {
                let name = &new.ports[index].name;
                port.device
                    .set_mtu(mtu)
                    .map_err(|error| StartError::System(format!("port {name}: {error}")))?;
            }
        }
        let for_taps = new.clone();
        let taps = self.0.slow.call(move |core| core.exits.taps.reconfigure(&for_taps));
        taps.ok_or_else(|| StartError::system("the slow core does not answer"))?
            .map_err(StartError::system)?;
        mirror.reconfigure(new).map_err(StartError::system)?;
        self.0.bgp.reconfigure(new).map_err(StartError::system)
    }
}
