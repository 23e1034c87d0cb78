//! What a reload does to the ports, in steps that can be undone until the last.
//!
//! A new device is opened before the old one is closed wherever both can be open at once, so that
//! a slip in the file disturbs nothing.

use std::collections::BTreeMap;

use catenet_dataplane::port::kernel::netdev_of;
use catenet_dataplane::{MacAddr, PortId};

use super::pools::PoolShare;
use super::ports::{self, OpenedPort, Opener};
use super::{Handle, StartError, links};
use crate::config::{Config, Driver, Port};

pub(super) struct PortChange<'a> {
    router: &'a Handle,
    old: &'a Config,
    /// Ports of `old` that are removed or reopened, and are still open.
    closing: Vec<PortId>,
    /// Ports of `old` that were closed early, to make way.
    displaced: Vec<PortId>,
    /// Positions in the new configuration of the ports that have yet to be opened.
    waiting: Vec<usize>,
    opened: Vec<OpenedPort>,
    /// New ports that the workers already have.
    added: Vec<PortId>,
    /// Positions in `old` of the ports whose devices were given another MTU.
    resized: Vec<usize>,
}

impl<'a> PortChange<'a> {
    pub(super) fn new(router: &'a Handle, old: &'a Config) -> PortChange<'a> {
        PortChange {
            router,
            old,
            closing: old.ports.iter().map(|port| port.id).collect(),
            displaced: Vec::new(),
            waiting: Vec::new(),
            opened: Vec::new(),
            added: Vec::new(),
            resized: Vec::new(),
        }
    }

    /// Does what disturbs no port: sets MTUs, and opens the devices that are free.
    pub(super) fn open_free(&mut self, new: &Config) -> Result<(), StartError> {
        for (index, port) in new.ports.iter().enumerate() {
            if self.keep_open(new, index)? {
                self.closing.retain(|id| *id != port.id);
            } else {
                self.waiting.push(index);
            }
        }
        let is_free = |index: &usize| self.in_the_way(&new.ports[*index]).next().is_none();
        let (free, blocked): (Vec<_>, _) = self.waiting.iter().copied().partition(is_free);
        self.waiting = blocked;
        self.opened = self.open(new, &free)?;
        Ok(())
    }

    /// Gives whether the port can go on with the device that it has.
    fn keep_open(&mut self, new: &Config, index: usize) -> Result<bool, StartError> {
        let (port, interface) = (&new.ports[index], &new.interfaces[index]);
        let Some(was) = self.old.ports.iter().position(|old| old.id == port.id) else {
            return Ok(false);
        };
        let renumbered = port.framing().is_some() && interface.mac != self.old.interfaces[was].mac;
        let attached = &self.router.0.ports.read()[&port.id];
        let longest = port.netdev.as_ref().map_or(0, |netdev| netdev.mtu).max(interface.mtu);
        let has_its_netdev = attached.device.follow_netdev().is_none_or(|now| {
            now.reopen.is_none() && port.netdev.as_ref().is_none_or(|it| it.name == now.name)
        });
        let fits = has_its_netdev && ports::frame_len_for(longest) <= attached.share.frame_len;
        if !port.opens_like(&self.old.ports[was]) || renumbered || !fits || !attached.in_service {
            return Ok(false);
        }
        let mtu = ports::device_mtu(new, index);
        if mtu != ports::device_mtu(self.old, was) {
            match attached.device.set_mtu(mtu) {
                Ok(()) => self.resized.push(was),
                // Many of DPDK's drivers take an MTU only while they are stopped.
                Err(_) if port.driver == Driver::Dpdk => return Ok(false),
                Err(error) => {
                    return Err(StartError::System(format!("port {}: {error}", port.name)));
                }
            }
        }
        Ok(true)
    }

    fn in_the_way(&self, new: &Port) -> impl Iterator<Item = PortId> {
        let wanted = exclusive_names(new);
        let closing = self.old.ports.iter().filter(|old| self.closing.contains(&old.id));
        closing
            .filter(move |old| exclusive_names(old).iter().any(|name| wanted.contains(name)))
            .map(|old| old.id)
    }

    /// Closes the ports that hold what the other new ones need, and opens those.
    pub(super) fn open_rest(&mut self, new: &Config) -> Result<(), StartError> {
        let waiting = std::mem::take(&mut self.waiting);
        for index in &waiting {
            for id in self.in_the_way(&new.ports[*index]).collect::<Vec<_>>() {
                self.router.close(id);
                self.closing.retain(|other| *other != id);
                self.displaced.push(id);
            }
        }
        links::poll(self.router);
        self.opened.extend(self.open(new, &waiting)?);
        Ok(())
    }

    pub(super) fn open(
        &self,
        config: &Config,
        chosen: &[usize],
    ) -> Result<Vec<OpenedPort>, StartError> {
        let shared = &self.router.0;
        let mut running: Vec<_> = shared.ports.read().values().map(|it| it.share.clone()).collect();
        running.extend(self.opened.iter().map(|port| port.share.clone()));
        running.push(PoolShare { pool: shared.first_pool.clone(), in_rings: 0, frame_len: 0 });
        let (cpus, workers) = (&shared.cpus, shared.workers.len());
        Opener { config, chosen, cpus, workers, by_node: true, running: &running }.open()
    }

    /// The devices' addresses, as far as they are known yet.
    pub(super) fn macs(&self) -> BTreeMap<PortId, MacAddr> {
        let attached = self.router.0.ports.read();
        let opened = self.opened.iter().map(|port| (port.id, port.mac));
        attached.iter().map(|(id, port)| (*id, port.mac)).chain(opened).collect()
    }

    /// Lets the workers send by the ports that are new, before any route leads there.
    pub(super) fn attach_added(&mut self) {
        for port in self.opened.extract_if(.., |port| self.old.find_port(port.id).is_none()) {
            self.added.push(port.id);
            self.router.attach(port);
        }
    }

    /// Closes the old devices and attaches the reopened ports, which are not yet in service.
    pub(super) fn commit(self, new: &Config) {
        self.closing.iter().for_each(|id| self.router.close(*id));
        // What was learned through an old device does not hold for the new one.
        if !self.opened.is_empty() {
            links::poll(self.router);
        }
        self.opened.into_iter().for_each(|port| self.router.attach(port));
        self.router.forget_ports_not_in(new);
    }

    /// The workers must have the old configuration again. Gives the first port that is lost.
    pub(super) fn undo(mut self) -> Result<(), StartError> {
        self.opened.clear();
        self.added.iter().for_each(|id| self.router.close(*id));
        self.router.forget_ports_not_in(self.old);
        let mut outcome = Ok(());
        for (index, port) in self.old.ports.iter().enumerate() {
            if self.displaced.contains(&port.id) {
                let attach = |port| self.router.attach(port);
                let reopened = self.open(self.old, &[index]);
                outcome = outcome.and(reopened.map(|ports| ports.into_iter().for_each(attach)));
            } else if self.resized.contains(&index) {
                let device = self.router.0.ports.read()[&port.id].device.clone();
                let resized = device.set_mtu(ports::device_mtu(self.old, index));
                outcome = outcome.and(resized.map_err(StartError::system));
            }
        }
        self.router.put_ports_in_service();
        outcome
    }
}

impl Handle {
    fn forget_ports_not_in(&self, config: &Config) {
        self.0.ports.write().retain(|id, _| config.find_port(*id).is_some());
    }
}

/// Names for what only one open port can have: its device, the Linux device beneath that, its UDP
/// port and the file that it writes.
fn exclusive_names(port: &Port) -> Vec<String> {
    let device = port.device.as_deref().filter(|_| port.driver != Driver::Pcap);
    let name = device.and_then(|device| device.split(',').next());
    let names = [
        name.map(|name| name.trim().trim_start_matches("0000:").to_lowercase()),
        port.netdev.as_ref().map(|netdev| netdev.name.to_lowercase()),
        device.and_then(netdev_of).map(str::to_lowercase),
        port.listen.map(|address| format!("udp {}", address.port())),
        port.write.as_ref().map(|path| format!("file {}", path.display())),
    ];
    names.into_iter().flatten().collect()
}
