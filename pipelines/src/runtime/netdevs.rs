//! Following the ports' Linux devices: their MTUs, addresses and names, and their replacements.
//! A device that has been reset is opened again in the same way.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use catenet_dataplane::port::NetdevState;
use catenet_dataplane::port::kernel::{af_xdp, netdev_state, tap};
use catenet_dataplane::{DropReason, MacAddr, PortId};

use super::links::{self, Watcher};
use super::port_change::PortChange;
use super::{Handle, StartError, ports};
use crate::config::{Config, Driver, Netdev, Port};
use crate::fast::WorkerConfig;

const INTERVAL: Duration = Duration::from_millis(100);
/// Between attempts on a device that could not be opened. It doubles with each.
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

/// Gives the ports of a file what they take from their devices.
pub(super) fn adopt(config: &mut Config, running: Option<&Config>) {
    for index in 0..config.ports.len() {
        let port = &config.ports[index];
        let was = running.and_then(|running| running.find_port(port.id));
        let was = was.filter(|was| (was.driver, &was.device) == (port.driver, &port.device));
        let known = was.and_then(|was| was.netdev.clone());
        let found = look_up(port, known.as_ref()).map(|state| {
            let netdev = carried(port, &state);
            if known.as_ref() != Some(&netdev) {
                warn_if_too_wide(port, &state, &netdev);
            }
            netdev
        });
        // A reload is not refused for what Linux did to a port that it leaves alone.
        let may_lower = was.is_some_and(|was| was.mtu == port.mtu);
        if let Some(netdev) = found.or(known) {
            config.adopt_netdev(index, netdev, may_lower);
        }
    }
    config.warn_if_too_narrow_for_ipv6();
}

/// The device that the port would open: the one of its name, or else the renamed one that it knew.
fn look_up(port: &Port, known: Option<&Netdev>) -> Option<NetdevState> {
    let named = match port.driver {
        Driver::AfPacket | Driver::AfXdp => netdev_state,
        Driver::Tap => tap::persistent_state,
        _ => return None,
    };
    named(port.device.as_ref()?).or_else(|| named(&known?.name))
}

fn carried(port: &Port, state: &NetdevState) -> Netdev {
    let is_jumbo_xdp = port.driver == Driver::AfXdp && state.mtu > af_xdp::SINGLE_BUFFER_MTU.into();
    let limit = is_jumbo_xdp.then(af_xdp::mtu_limit).flatten();
    Netdev::new(state.name.clone(), limit.map_or(state.mtu, u32::from))
}

fn warn_if_too_wide(port: &Port, NetdevState { name, mtu, .. }: &NetdevState, netdev: &Netdev) {
    if *mtu > netdev.mtu.into() {
        let (port, driver, most) = (&port.name, port.driver.name(), netdev.mtu);
        log::warn!(
            "port {port}: {name} has MTU {mtu}, but {driver} receives only {most} here, and longer \
             packets are lost; give every station on the link an MTU of {most} at most"
        );
    }
}

pub(super) fn watch(router: Handle) -> io::Result<Watcher> {
    let mut follower =
        Follower { router, failures: BTreeMap::new(), oversize: 0, next_warning: Instant::now() };
    Watcher::start("netdevs", move || {
        follower.follow_ports();
        follower.warn_of_oversize();
        INTERVAL
    })
}

struct Follower {
    router: Handle,
    failures: BTreeMap<PortId, Failure>,
    /// Frames too long for a buffer that the log has told of.
    oversize: u64,
    next_warning: Instant,
}

struct Failure {
    message: String,
    delay: Duration,
    retry_at: Instant,
}

impl Follower {
    fn follow_ports(&mut self) {
        let config = self.router.config();
        self.failures.retain(|id, _| config.find_port(*id).is_some());
        for port in &config.ports {
            if self.failures.get(&port.id).is_some_and(|it| Instant::now() < it.retry_at) {
                continue;
            }
            let earlier = self.failures.remove(&port.id);
            let followed = match port.driver {
                Driver::Dpdk => self.router.recover_from_reset(port.id),
                _ => Ok(()),
            };
            let Err(error) = followed.and_then(|()| self.router.follow_netdev(port.id)) else {
                continue;
            };
            let message = error.to_string();
            if earlier.as_ref().is_none_or(|earlier| earlier.message != message) {
                log::error!("{message}; the router will keep trying");
            }
            let delay = earlier.map_or(FIRST_RETRY, |it| (2 * it.delay).min(LONGEST_RETRY));
            let retry_at = Instant::now() + delay;
            self.failures.insert(port.id, Failure { message, delay, retry_at });
        }
    }

    /// Their senders get no ICMP error, so to them it looks like a dead path.
    fn warn_of_oversize(&mut self) {
        let cores = self.router.0.counters.iter();
        let total: u64 = cores.map(|core| core.dropped(DropReason::Oversize).get()).sum();
        if total > self.oversize && Instant::now() >= self.next_warning {
            log::warn!(
                "{} frames were dropped as `larger-than-buffer`; raise the `mtu` of their port to \
                 that of the other stations on its link",
                total - self.oversize
            );
            (self.oversize, self.next_warning) = (total, Instant::now() + BETWEEN_WARNINGS);
        }
    }
}

impl Handle {
    /// Changes the running configuration as a reload would, but reads no file and touches no
    /// other port. After an error the port may be closed.
    fn follow_netdev(&self, id: PortId) -> Result<(), StartError> {
        // A reload under way is given its turn.
        let Some(_reloading) = self.0.mirror.try_lock().filter(|it| it.is_some()) else {
            return Ok(());
        };
        let old = self.config();
        let Some(index) = old.ports.iter().position(|port| port.id == id) else { return Ok(()) };
        let port = &old.ports[index];
        let (device, is_open, old_mac, room) = {
            let attached = &self.0.ports.read()[&id];
            (attached.device.clone(), attached.in_service, attached.mac, attached.share.frame_len)
        };
        let state = match is_open {
            true => device.follow_netdev(),
            false => look_up(port, port.netdev.as_ref()),
        };
        drop(device);
        let Some(state) = state else { return Ok(()) };
        let (netdev, mac) = (carried(port, &state), port.mac.or(state.mac).unwrap_or(old_mac));
        let reopen = !is_open || state.reopen.is_some() || ports::frame_len_for(netdev.mtu) > room;
        if !reopen && mac == old_mac && port.netdev.as_ref() == Some(&netdev) {
            return Ok(());
        }
        if let Some(reason) = &state.reopen {
            log::info!("port {}: {} {reason}, so the port is opened again", port.name, state.name);
        }
        let mut new = Config::clone(&old);
        new.adopt_netdev(index, netdev.clone(), true);
        new.keep_bond_macs_of(&old);
        if reopen {
            self.reopen(&new, index)?;
        } else if let Some(attached) = self.0.ports.write().get_mut(&id) {
            attached.mac = mac;
        }
        let new = self.follow_devices(new);
        log_change(&new, index, &state.name, self.0.ports.read()[&id].mac);
        warn_if_too_wide(port, &state, &netdev);
        Ok(())
    }

    fn recover_from_reset(&self, id: PortId) -> Result<(), StartError> {
        let Some(_reloading) = self.0.mirror.try_lock().filter(|it| it.is_some()) else {
            return Ok(());
        };
        let config = self.config();
        let Some(index) = config.ports.iter().position(|port| port.id == id) else { return Ok(()) };
        let name = &config.ports[index].name;
        let open =
            self.0.ports.read().get(&id).filter(|it| it.in_service).map(|it| it.device.clone());
        match open.map(|device| device.was_reset()) {
            Some(false) => return Ok(()),
            Some(true) => log::warn!("port {name}: its device was reset or removed"),
            // An earlier attempt failed.
            None => {}
        }
        let failure = |error| StartError::System(format!("port {name}: {error}"));
        self.reopen(&config, index).map_err(failure)?;
        // The host of a virtual function resets it to change its address.
        let mut new = Config::clone(&config);
        new.keep_bond_macs_of(&config);
        self.follow_devices(new);
        log::info!("port {name} has recovered");
        Ok(())
    }

    fn reopen(&self, config: &Config, index: usize) -> Result<(), StartError> {
        self.close(config.ports[index].id);
        links::poll(self);
        let opened = PortChange::new(self, &self.config()).open(config, &[index])?;
        opened.into_iter().for_each(|port| self.attach(port));
        Ok(())
    }

    /// Puts `new` into effect, with the addresses that the devices have now.
    fn follow_devices(&self, mut new: Config) -> Arc<Config> {
        let macs = PortChange::new(self, &self.config()).macs();
        ports::adopt_macs(&mut new, |port| macs.get(&port).copied());
        if let Err(error) = self.0.links.lock().taps.configure(&new) {
            log::warn!("{error}");
        }
        self.configure_workers(WorkerConfig::live(&new, |port| macs[&port]));
        let new = Arc::new(new);
        self.publish(new.clone());
        self.put_ports_in_service();
        new
    }
}

fn log_change(config: &Config, index: usize, device: &str, mac: MacAddr) {
    let (Port { name, mtu: configured, .. }, mtu) =
        (&config.ports[index], config.interfaces[index].mtu);
    log::info!("port {name} follows its device: {device}, {mac}, MTU {mtu}");
    if let Some(configured) = configured.filter(|configured| *configured > mtu.into()) {
        log::warn!("port {name} has `mtu = {configured}`, but {device} now carries only {mtu}");
    }
    config.warn_if_too_narrow_for_ipv6();
}
