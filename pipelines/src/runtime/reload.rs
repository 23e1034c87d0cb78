//! Applying a changed configuration to a running router.

use std::collections::BTreeMap;
use std::sync::Arc;

use catenet_control::rib::Changes;
use catenet_dataplane::{InterfaceId, Time};

use super::port_change::PortChange;
use super::ports::adopt_macs;
use super::{Handle, StartError};
use crate::Config;
use crate::fast::WorkerConfig;
use crate::routing::{self, Prepared, kernel_mirror};

/// What a reload did, by the names of the file's sections.
#[derive(Clone, Debug, Default)]
pub struct Reloaded {
    pub changed: Vec<String>,
    /// Sections that differ but keep their old values until the router is started again.
    pub needs_restart: Vec<String>,
    /// Those of `[[route]]` and of the route files.
    pub routes: Changes,
}

impl Handle {
    /// Reads the configuration file again, and its route files.
    pub fn reload(&self) -> Result<Reloaded, StartError> {
        self.apply(Config::load(&self.config().path).map_err(StartError::input)?)
    }

    /// Applies the difference to `new`. After an error nothing has changed.
    pub fn apply(&self, mut new: Config) -> Result<Reloaded, StartError> {
        new.log_warnings();
        let mut mirror = self.0.mirror.lock();
        let mirror = mirror.as_mut().ok_or_else(|| StartError::system("the router is stopping"))?;
        let (old, mut retiring) = (self.config(), self.0.retiring.lock());
        let needs_restart = new.keep_fixed_sections(&old);
        if let Some(cpu) = new.ports.iter().find_map(|port| new.stray_worker(port)) {
            return Err(StartError::Input(format!(
                "a port names CPU {cpu}, which has no worker until [cores] takes effect; restart the router"
            )));
        }
        self.free_ids(&mut retiring);
        new.keep_ids_of(&old, &retiring).map_err(StartError::System)?;
        self.0.links.lock().taps.keep_addresses(&mut new, &old, &retiring);
        let routes = routing::prepare(&new).map_err(StartError::input)?;

        super::netdevs::adopt(&mut new, Some(&old));
        let mut ports = PortChange::new(self, &old);
        let routes = match self.try_apply(&old, &mut new, routes, &mut ports, mirror) {
            Ok(changes) => changes,
            Err(error) => {
                retiring.extend(only_in(&new, &old));
                return Err(self.undo(&old, ports, mirror, error));
            }
        };
        retiring.extend(only_in(&old, &new));
        self.cease_advertising(
            only_in(&old, &new).filter(|id| old.advertised(old.interface(*id)).is_some()).collect(),
        );
        let (changed, macs, new) = (new.changed_sections(&old), ports.macs(), Arc::new(new));
        ports.commit(&new);
        self.configure_workers(WorkerConfig::live(&new, |port| macs[&port]));
        self.publish(new);
        self.put_ports_in_service();
        Ok(Reloaded { changed, needs_restart, routes })
    }

    /// The steps that can fail. Those that disturb a port come as late as they can.
    fn try_apply(
        &self,
        old: &Config,
        new: &mut Config,
        routes: Prepared,
        ports: &mut PortChange<'_>,
        mirror: &mut kernel_mirror::Service,
    ) -> Result<Changes, StartError> {
        ports.open_free(new)?;
        let (mut provisional, macs) = (new.clone(), ports.macs());
        adopt_macs(&mut provisional, |port| macs.get(&port).copied());
        self.reconfigure_services(&provisional, mirror)?;

        ports.open_rest(new)?;
        let macs = ports.macs();
        adopt_macs(new, |port| macs.get(&port).copied());
        if new.interfaces != provisional.interfaces {
            self.0.links.lock().taps.configure(new).map_err(StartError::system)?;
        }

        ports.attach_added();
        let [going, coming] = [old, new].map(|it| WorkerConfig::live(it, |port| macs[&port]));
        self.configure_workers(going.with_interfaces_of(&coming));
        routing::apply(self.routing(), routes).map_err(StartError::input)
    }

    /// Gives `error`, with whatever could not be put back.
    fn undo(
        &self,
        old: &Config,
        ports: PortChange<'_>,
        mirror: &mut kernel_mirror::Service,
        error: StartError,
    ) -> StartError {
        let macs: BTreeMap<_, _> =
            self.0.ports.read().iter().map(|(id, it)| (*id, it.mac)).collect();
        self.configure_workers(WorkerConfig::live(old, |port| macs[&port]));
        self.0.links.lock().retain(old);
        match ports.undo().and(self.reconfigure_services(old, mirror)) {
            Ok(()) => error,
            Err(also) => StartError::System(format!("{error}; and undoing it failed: {also}")),
        }
    }

    /// Each step can be undone by the same call with the old configuration.
    fn reconfigure_services(
        &self,
        config: &Config,
        mirror: &mut kernel_mirror::Service,
    ) -> Result<(), StartError> {
        self.0.links.lock().taps.configure(config).map_err(StartError::system)?;
        mirror.reconfigure(config).map_err(StartError::system)?;
        self.0.bgp.reconfigure(config).map_err(StartError::system)
    }

    pub(super) fn configure_workers(&self, config: WorkerConfig) {
        let config = Arc::new(config);
        for worker in &self.0.workers {
            let config = config.clone();
            worker.call(|worker| worker.set_config(config));
        }
    }

    /// Makes `new` the configuration of the slow core and of all who ask.
    pub(super) fn publish(&self, new: Arc<Config>) {
        let mut links = self.0.links.lock();
        let (taps, config) = (links.taps.io(&new), new.clone());
        // The old handles come back, so that it is this thread that closes a tap.
        self.0.slow.call(|core| {
            let old = std::mem::replace(&mut core.exits.taps, taps);
            core.path.reconfigure(Time::now(), config, &mut core.exits);
            old
        });
        links.retain(&new);
        self.0.counters.iter().for_each(|it| it.set_interface_id_limit(new.interface_id_limit()));
        let old = std::mem::replace(&mut *self.0.config.write(), new.clone());
        // A new MAC address, or Linux, may have changed an address that BGP gives as next hop.
        let addresses = |of: &Config| {
            Vec::from_iter(of.interfaces.iter().flat_map(crate::Interface::all_addresses6))
        };
        if addresses(&old) != addresses(&new)
            && let Err(error) = self.0.bgp.reconfigure(&new)
        {
            log::warn!("{error}");
        }
        self.steer_control();
    }
}

pub(super) fn only_in<'a>(one: &'a Config, other: &'a Config) -> impl Iterator<Item = InterfaceId> {
    one.interfaces.iter().map(|it| it.id).filter(|id| other.find_interface(*id).is_none())
}
