//! Opening the configured ports, each with a pool on its own NUMA node.

use std::collections::BTreeMap;

use catenet_dataplane::buffer::Pool;
use catenet_dataplane::capture::LinkType;
use catenet_dataplane::port::kernel::{af_packet, af_xdp, guard_netdev, netdev_of, tap, udp};
use catenet_dataplane::port::{OpenError, Port, Request, pcap};
use catenet_dataplane::wire::{ethernet, experimental};
use catenet_dataplane::{InterfaceId, MacAddr, PortId};

use super::StartError;
use super::placement::Cpus;
use super::pools::{PoolNeed, PoolShare};
use super::queues::Pollers;
use crate::config::{self, Config, Driver, LinkLayer};
use crate::fast::BACKLOG;

const ETHERNET_MTU: u16 = 1500;

/// An open port that no worker has yet.
pub(super) struct OpenedPort {
    pub(super) id: PortId,
    pub(super) untagged: InterfaceId,
    /// Its address on an Ethernet: the configured one, the device's, or a made-up one.
    pub(super) mac: MacAddr,
    pub(super) port: Port,
    pub(super) share: PoolShare,
    pub(super) pollers: Pollers,
}

impl OpenedPort {
    /// `index` is the port's position in the configuration.
    pub(super) fn new(
        config: &Config,
        cpus: &Cpus,
        index: usize,
        port: Port,
        share: PoolShare,
    ) -> OpenedPort {
        let (settings, interface) = (&config.ports[index], &config.interfaces[index]);
        let mac = settings.mac.or(port.mac).unwrap_or(interface.mac);
        let pollers = Pollers::new(config, cpus, settings, port.receivers.len());
        OpenedPort { id: settings.id, untagged: interface.id, mac, port, share, pollers }
    }
}

/// Gives the interfaces on Ethernet ports and on bonds the addresses that `device_mac` knows.
pub(super) fn adopt_macs(config: &mut Config, device_mac: impl Fn(PortId) -> Option<MacAddr>) {
    let on_ethernet = config.port_interfaces().filter(|(port, _)| port.link == LinkLayer::Ethernet);
    let mut macs: BTreeMap<_, _> =
        on_ethernet.filter_map(|(port, it)| Some((it.id, device_mac(port.id)?))).collect();
    let bonds = config.bond_interfaces();
    macs.extend(bonds.filter_map(|(bond, it)| Some((it.id, config.bond_mac(bond, &device_mac)?))));
    for interface in &mut config.interfaces {
        interface.mac = macs.get(&interface.untagged()).copied().unwrap_or(interface.mac);
    }
}

/// The room that a buffer needs for any frame of this configuration, in any encapsulation.
pub fn frame_len(config: &Config) -> usize {
    let of_devices = config.ports.iter().flat_map(|port| &port.netdev).map(|netdev| netdev.mtu);
    frame_len_for(config.interfaces.iter().map(|it| it.mtu).chain(of_devices).fold(0, u16::max))
}

pub(super) fn frame_len_for(mtu: u16) -> usize {
    // No buffer is smaller than 2048 bytes anyway, and a reload may use it all.
    (usize::from(mtu) + ethernet::HEADER_LEN + experimental::MAX_GROWTH).max(2048)
}

/// The MTU that a port's device must carry.
pub(super) fn device_mtu(config: &Config, port: usize) -> u16 {
    let mtu = config.interfaces[port].mtu;
    let on_ethernet = config.ports[port].framing() == Some(experimental::Framing::Beef);
    if on_ethernet { mtu.min(ETHERNET_MTU) } else { mtu }
}

/// Opens only the named Ethernet ports, with one queue each way, for sending and receiving without
/// a router. Each port's `mac` is the address that it receives on.
pub fn open_ports(config: &Config, names: &[&str]) -> Result<(Pool, Vec<Port>), StartError> {
    let position = |name: &&str| {
        let plain = |port: &config::Port| port.name == *name && port.link == LinkLayer::Ethernet;
        config.ports.iter().position(plain).ok_or_else(|| {
            StartError::Input(match config.interface_named(name) {
                Some(_) => format!("{name:?} is not a plain Ethernet port"),
                None => format!("{} has no port {name:?}", config.path.display()),
            })
        })
    };
    let chosen = names.iter().map(position).collect::<Result<Vec<_>, _>>()?;
    let cpus = &Cpus::of(config);
    let opener = Opener { config, chosen: &chosen, cpus, workers: 1, by_node: false, running: &[] };
    let opened = opener.open()?;
    let first = opened.first().ok_or_else(|| StartError::input("no port is named"))?;
    let pool = first.share.pool.buffers.clone();
    Ok((pool, opened.into_iter().map(|it| Port { mac: Some(it.mac), ..it.port }).collect()))
}

pub(super) struct Opener<'a> {
    pub(super) config: &'a Config,
    /// Positions in the configuration.
    pub(super) chosen: &'a [usize],
    pub(super) cpus: &'a Cpus,
    pub(super) workers: usize,
    /// For a router, each NUMA node gets a pool and each port its control queues.
    pub(super) by_node: bool,
    /// The claims on a running router's pools. Empty at start.
    pub(super) running: &'a [PoolShare],
}

impl Opener<'_> {
    pub(super) fn open(&self) -> Result<Vec<OpenedPort>, StartError> {
        let shares = self.share_pools()?;
        let request = |index| self.request(index, &shares);
        let on_dpdk =
            self.chosen.iter().filter(|index| self.config.ports[**index].driver == Driver::Dpdk);
        let mut dpdk =
            self.open_dpdk(&on_dpdk.map(|index| request(*index)).collect::<Vec<_>>())?.into_iter();
        let ports = self.chosen.iter().map(|&index| {
            let settings = &self.config.ports[index];
            let port = self
                .open_one(settings, request(index), &mut dpdk)
                .map_err(|error| StartError::System(format!("port {}: {error}", settings.name)))?;
            Ok(OpenedPort::new(self.config, self.cpus, index, port, shares[&index].clone()))
        });
        ports.collect()
    }

    fn receivers(&self, port: &config::Port) -> usize {
        let pollers = || self.cpus.pollers(self.config, port).len();
        if self.by_node { port.queues.unwrap_or_else(pollers) } else { self.workers }
    }

    /// By position in the configuration.
    fn share_pools(&self) -> Result<BTreeMap<usize, PoolShare>, StartError> {
        let ports = &self.config.ports;
        let in_device = |index: &usize| match &ports[*index] {
            port if port.driver == Driver::Dpdk => 0,
            port if port.driver == Driver::AfXdp => {
                af_xdp::receive_buffers(device_name(port), self.receivers(port), port.ring)
                    + self.workers * port.ring
            }
            port => (self.receivers(port) + self.workers) * port.ring,
        };
        let in_rings = |index: &usize| in_device(index) + BACKLOG;
        let mut nodes: BTreeMap<Option<u32>, Vec<usize>> = BTreeMap::new();
        for &index in self.chosen {
            // DPDK places its own pools.
            let is_placed = self.by_node && ports[index].driver != Driver::Dpdk;
            let node = self.cpus.topology.node_of_port(&ports[index]).filter(|_| is_placed);
            nodes.entry(node).or_default().push(index);
        }
        let mut shares = BTreeMap::new();
        for (node, members) in nodes {
            let need = PoolNeed {
                node,
                paged: members.iter().any(|index| ports[*index].driver == Driver::AfXdp),
                in_rings: members.iter().map(in_rings).sum(),
                workers: self.workers,
            };
            let claimed: Vec<_> = self.running.iter().chain(shares.values()).cloned().collect();
            let (pool, frame_len) = (need.meet(self.config, &claimed)?, frame_len(self.config));
            for index in members {
                let share = PoolShare { pool: pool.clone(), in_rings: in_rings(&index), frame_len };
                shares.insert(index, share);
            }
        }
        Ok(shares)
    }

    fn request<'a>(&'a self, index: usize, shares: &'a BTreeMap<usize, PoolShare>) -> Request<'a> {
        let (port, pool) = (&self.config.ports[index], &shares[&index].pool.buffers);
        let sharing =
            self.running.iter().chain(shares.values()).filter(|it| it.pool.buffers == *pool);
        let is_tight = port.driver == Driver::AfXdp
            && sharing.map(|share| share.in_rings).sum::<usize>() > pool.capacity();
        if self.by_node && is_tight {
            log::info!("port {}: `buffers.count` leaves no buffers for control rings", port.name);
        }
        Request {
            device: device_name(port),
            mac: if port.driver == Driver::Pcap {
                Some(self.config.interfaces[index].mac)
            } else {
                port.mac
            },
            mtu: device_mtu(self.config, index),
            receivers: self.receivers(port),
            transmitters: self.workers,
            ring_len: port.ring,
            pool,
            control_queues: self.by_node && !is_tight,
        }
    }

    fn open_one(
        &self,
        port: &config::Port,
        request: Request<'_>,
        dpdk: &mut impl Iterator<Item = Port>,
    ) -> Result<Port, OpenError> {
        match (port.driver, port.listen.zip(port.peer)) {
            (Driver::Dpdk, _) => {
                guard_netdev(request, dpdk.next().expect("DPDK opens a port for each request"))
            }
            (Driver::AfXdp, _) => af_xdp::open_with(request, port.busy_poll),
            (Driver::AfPacket, _) => af_packet::open(request),
            (Driver::Tap, _) => tap::open(request),
            (Driver::Udp, ends) => {
                let (listen, peer) = ends.expect("the configuration was checked");
                udp::open(request, listen, peer)
            }
            (Driver::Pcap, _) => {
                let [read, write] = [port.capture(), port.write.as_deref()]
                    .map(|path| Some(self.config.resolve(path?)));
                let raw = port.framing() == Some(experimental::Framing::Raw);
                let link = if raw { LinkType::ExperimentalEthernet } else { LinkType::Ethernet };
                pcap::open(request, read.as_deref(), write.as_deref(), link)
            }
        }
    }

    fn open_dpdk(&self, requests: &[Request<'_>]) -> Result<Vec<Port>, StartError> {
        if requests.is_empty() {
            return Ok(Vec::new());
        }
        let main_cpu = self.cpus.slow;
        // DPDK would change a Linux device's address for good; `guard_netdev` admits it instead.
        let for_dpdk = requests.iter().map(|request| Request {
            mac: request.mac.filter(|_| netdev_of(request.device).is_none()),
            ..*request
        });
        catenet_dataplane::port::open_dpdk(
            &for_dpdk.collect::<Vec<_>>(),
            frame_len(self.config),
            main_cpu,
            &self.config.dpdk.eal,
            !self.running.is_empty(),
        )
        .map_err(|error| match error.is_of_input() {
            true => StartError::input(error),
            false => StartError::system(error),
        })
    }
}

/// A Linux device may have been renamed since the file was read.
fn device_name(port: &config::Port) -> &str {
    let renamed = port.netdev.as_ref().map(|netdev| &netdev.name);
    renamed.or(port.device.as_ref()).map_or("", String::as_str)
}
