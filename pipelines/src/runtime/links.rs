//! Following the ports' links: a link that goes down takes its routes with it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use catenet_dataplane::InterfaceId;
use crossbeam_channel::{RecvTimeoutError, Sender};

use super::Handle;
use super::host_taps::HostTaps;
use super::receive_filters::ReceiveFilters;
use crate::{Config, Interface};

const INTERVAL: Duration = Duration::from_millis(100);
/// A bond has another way for the traffic, so its members are watched more closely.
const BOND_INTERVAL: Duration = Duration::from_millis(10);

pub(super) fn watch(router: Handle) -> io::Result<Watcher> {
    let mut due = Instant::now();
    Watcher::start("links", move || {
        let config = router.config();
        if due <= Instant::now() || has_bond_news(&router, &config) {
            due = Instant::now() + INTERVAL;
            poll(&router);
        }
        config.bond_interfaces().next().map_or(INTERVAL, |_| BOND_INTERVAL)
    })
}

/// An ordinary thread that polls until this is dropped.
pub(super) struct Watcher(Option<(Sender<()>, JoinHandle<()>)>);

impl Watcher {
    /// `poll` gives the time until its next call.
    pub(super) fn start(
        name: &str,
        mut poll: impl FnMut() -> Duration + Send + 'static,
    ) -> io::Result<Watcher> {
        let (stop, stopped) = crossbeam_channel::bounded(0);
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            while stopped.recv_timeout(poll()) == Err(RecvTimeoutError::Timeout) {}
        })?;
        Ok(Watcher(Some((stop, thread))))
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            super::join(thread);
        }
    }
}

/// The host taps, and what the RIB and the slow core have been told of each interface's link.
#[derive(Default)]
pub(super) struct Links {
    pub(super) taps: HostTaps,
    told: BTreeMap<InterfaceId, bool>,
    pub(super) filters: ReceiveFilters,
}

impl Links {
    /// Follows a reload, after which an id may be another interface's.
    pub(super) fn retain(&mut self, config: &Config) {
        self.taps.retain(config);
        self.told.retain(|id, _| config.find_interface(*id).is_some());
    }
}

fn has_bond_news(router: &Handle, config: &Config) -> bool {
    let links = router.0.links.lock();
    let bonds = config.bond_interfaces().map(|(_, interface)| interface.id);
    let told_up = bonds.filter(|id| links.told.get(id) == Some(&true));
    !router.bonds_up(config).eq(told_up) || router.has_member_carrier_changed(config)
}

/// Acts on every link whose state has changed, or is not yet known.
pub(super) fn poll(router: &Handle) {
    let mut links = router.0.links.lock();
    let config = router.config();
    links.filters.update(router, &config);
    let (mut ports_up, mut speeds) = (BTreeSet::new(), Vec::new());
    for (settings, interface) in config.port_interfaces() {
        let ports = router.0.ports.read();
        let Some(port) = ports.get(&settings.id) else { continue };
        let up = port.in_service && port.device.link_up();
        port.link_up.store(up, Relaxed);
        ports_up.extend(up.then_some(interface.id));
        if up && links.told.get(&interface.id) != Some(&true) {
            speeds.push((settings.id, port.device.link_speed().map(|speed| speed.megabits)));
        }
        match (links.told.get(&interface.id), up) {
            (None | Some(true), false) => log::warn!("port {}: link is down", settings.name),
            (Some(false), true) => log::info!("port {}: link is up", settings.name),
            _ => {}
        }
    }
    if !speeds.is_empty() {
        router.on_slow_core(|slow, _, _| {
            speeds.into_iter().for_each(|(port, megabits)| slow.set_link_speed(port, megabits));
        });
    }
    // The slow core hears of the members first, since their bonds' links follow from them.
    let members = config.interfaces().iter().filter(|it| it.member_of.is_some());
    tell(router, &mut links, members, &ports_up);
    ports_up.extend(router.bonds_up(&config));
    for (bond, interface) in config.bond_interfaces() {
        match (links.told.get(&interface.id), ports_up.contains(&interface.id)) {
            (Some(true), false) => log::warn!("bond {}: link is down", bond.name),
            (None | Some(false), true) => log::info!("bond {}: link is up", bond.name),
            _ => {}
        }
    }
    tell(router, &mut links, config.interfaces().iter(), &ports_up);
}

/// Passes on what has changed. `ports_up` are the untagged interfaces whose links are up.
fn tell<'a>(
    router: &Handle,
    links: &mut Links,
    interfaces: impl Iterator<Item = &'a Interface>,
    ports_up: &BTreeSet<InterfaceId>,
) {
    let mut changes = Vec::new();
    for interface in interfaces {
        let up = interface.is_loopback() || ports_up.contains(&interface.untagged());
        links.taps.set_link(interface, up);
        if links.told.insert(interface.id, up) != Some(up) {
            router.routing().lock().set_link(interface.id, up);
            changes.push((interface.id, up));
        }
    }
    if !changes.is_empty() {
        router.on_slow_core(|slow, now, out| {
            changes.into_iter().for_each(|(id, up)| slow.link_changed(now, id, up, out));
        });
    }
}
