//! Opening the configured ports, each with a pool on its own NUMA node.

use std::collections::BTreeMap;
use std::fs;

use catenet_dataplane::MacAddr;
use catenet_dataplane::buffer::{BURST, Pool};
use catenet_dataplane::capture::LinkType;
use catenet_dataplane::port::kernel::{af_packet, af_xdp, guard_netdev, netdev_of, tap, udp};
use catenet_dataplane::port::{OpenError, Port, Request, pcap};
use catenet_dataplane::wire::{ethernet, experimental};

use super::StartError;
use super::cpus::Cpus;
use crate::config::{self, Config, Driver, LinkLayer};

const ETHERNET_MTU: u16 = 1500;

pub(crate) struct OpenPorts {
    pub(crate) pools: Vec<Pool>,
    /// Each with the position of its pool.
    pub(crate) ports: Vec<(Port, usize)>,
}

/// The room that a buffer needs for any frame of this configuration, in any encapsulation.
pub fn frame_len(config: &Config) -> usize {
    let mtus = config.interfaces.iter().map(|interface| interface.mtu);
    let needed =
        usize::from(mtus.fold(0, u16::max)) + ethernet::HEADER_LEN + experimental::MAX_GROWTH;
    // No buffer is smaller than this anyway, and a reload may use it all.
    needed.max(2048)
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
    let position = |name: &&str| match config.interface_named(name) {
        Some(found)
            if found.id.index() < config.ports.len() && found.link == LinkLayer::Ethernet =>
        {
            Ok(found.id.index())
        }
        Some(_) => Err(StartError::Input(format!("{name:?} is not a plain Ethernet port"))),
        None => Err(StartError::Input(format!("{} has no port {name:?}", config.path.display()))),
    };
    let chosen = names.iter().map(position).collect::<Result<Vec<_>, _>>()?;
    let opener = Opener { config, chosen: &chosen, workers: 1, by_node: false };
    let OpenPorts { mut pools, ports } = opener.open()?;
    let ports = ports.into_iter().zip(chosen);
    let ports = ports
        .map(|((port, _), index)| Port { mac: Some(mac_in_use(config, index, &port)), ..port });
    let pool = pools.pop().ok_or_else(|| StartError::Input("no port is named".to_owned()))?;
    Ok((pool, ports.collect()))
}

/// The address that a port has on an Ethernet: the configured one, the device's, or a made-up one.
pub(super) fn mac_in_use(config: &Config, index: usize, port: &Port) -> MacAddr {
    config.ports[index].mac.or(port.mac).unwrap_or(config.interfaces[index].mac)
}

pub(crate) struct Opener<'a> {
    pub(crate) config: &'a Config,
    /// Positions in the configuration.
    pub(crate) chosen: &'a [usize],
    pub(crate) workers: usize,
    /// Whether each NUMA node gets a pool, or all ports share one.
    pub(crate) by_node: bool,
}

impl Opener<'_> {
    pub(crate) fn open(&self) -> Result<OpenPorts, StartError> {
        let mut nodes: BTreeMap<Option<u32>, Vec<usize>> = BTreeMap::new();
        for &index in self.chosen {
            let node = numa_node(&self.config.ports[index]).filter(|_| self.by_node);
            nodes.entry(node).or_default().push(index);
        }
        let pools = nodes
            .iter()
            .map(|(node, ports)| self.pool(*node, ports))
            .collect::<Result<Vec<_>, _>>()?;
        let pool_of = |index| nodes.values().position(|ports| ports.contains(&index)).unwrap_or(0);
        let request = |index| self.request(index, &pools[pool_of(index)]);

        let on_dpdk =
            self.chosen.iter().filter(|index| self.config.ports[**index].driver == Driver::Dpdk);
        let mut dpdk =
            self.open_dpdk(&on_dpdk.map(|index| request(*index)).collect::<Vec<_>>())?.into_iter();
        let ports = self.chosen.iter().map(|&index| {
            let settings = &self.config.ports[index];
            let port = self.open_one(settings, request(index), &mut dpdk);
            Ok((
                port.map_err(|error| {
                    StartError::System(format!("port {}: {error}", settings.name))
                })?,
                pool_of(index),
            ))
        });
        Ok(OpenPorts { ports: ports.collect::<Result<_, _>>()?, pools })
    }

    fn receivers(&self, port: &config::Port) -> usize {
        port.queues.filter(|_| self.by_node).unwrap_or(self.workers)
    }

    fn pool(&self, node: Option<u32>, ports: &[usize]) -> Result<Pool, StartError> {
        let ports = || ports.iter().map(|index| &self.config.ports[*index]);
        let own_rings = ports().filter(|port| port.driver != Driver::Dpdk);
        let in_rings: usize =
            own_rings.map(|port| (self.receivers(port) + self.workers) * port.ring).sum();
        let in_workers = self.workers * (2 * Pool::CACHED + BURST * self.config.ports.len());
        let count = self.config.buffers.count.unwrap_or(in_rings + in_workers + 2048);
        let make =
            if ports().any(|port| port.driver == Driver::AfXdp) { Pool::paged } else { Pool::new };
        let pool = make(count, frame_len(self.config), node).map_err(|error| {
            StartError::System(format!(
                "cannot map {count} packet buffers: {error}; free memory, or lower `buffers.count`"
            ))
        })?;
        let place = node.map(|node| format!(", NUMA node {node}")).unwrap_or_default();
        log::info!("packet pool: {count} buffers on {}{place}", pool.page_kind());
        Ok(pool)
    }

    fn request<'a>(&'a self, index: usize, pool: &'a Pool) -> Request<'a> {
        let port = &self.config.ports[index];
        Request {
            device: port.device.as_deref().unwrap_or_default(),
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
            (Driver::AfXdp, _) => af_xdp::open(request),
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
        let main_cpu = Cpus::of(self.config).slow;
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
        )
        .map_err(StartError::system)
    }
}

/// Of a kernel interface's NIC. DPDK places its own pools.
fn numa_node(port: &config::Port) -> Option<u32> {
    let device =
        port.device.as_ref().filter(|_| matches!(port.driver, Driver::AfXdp | Driver::AfPacket))?;
    fs::read_to_string(format!("/sys/class/net/{device}/device/numa_node"))
        .ok()?
        .trim()
        .parse()
        .ok()
}
