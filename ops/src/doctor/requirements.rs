//! What a configuration would ask of the machine.

use catenet_dataplane::port::kernel::netdev_of;
use catenet_dataplane::port::pci_address;

use super::machine::{CpuList, Machine};
use super::report::shell_word;
use catenet_pipelines::config::{Config, Driver, Port};
use catenet_pipelines::runtime::{Cpus, Topology, frame_len};

/// What a buffer takes beside its frame: descriptor, headroom and alignment.
const BUFFER_OVERHEAD: usize = 384;
const XDP_BUFFER: usize = 4096;

pub(super) struct Requirements<'a> {
    pub(super) config: Option<&'a Config>,
    pub(super) workers: CpuList,
    pub(super) slow: usize,
    pub(super) ports: Vec<RequiredPort<'a>>,
}

pub(super) struct RequiredPort<'a> {
    pub(super) settings: &'a Port,
    pub(super) device: Device<'a>,
    pub(super) node: Option<u32>,
    /// The CPUs that may poll it.
    pub(super) pollers: CpuList,
    /// An estimate for its share of the pool.
    pub(super) buffer_bytes: usize,
}

pub(super) enum Device<'a> {
    /// A NIC for DPDK, by its full address.
    Pci(String),
    /// An interface that Linux must already have.
    Linux(&'a str),
    Virtual,
}

impl<'a> Requirements<'a> {
    pub(super) fn new(machine: &Machine, config: Option<&'a Config>) -> Requirements<'a> {
        let topology = Topology::read(&machine.path("/sys"));
        let cpus = Cpus::choose(config, machine.allowed_cpus(), topology);
        let required = |config: &'a Config| {
            config.ports.iter().map(|port| RequiredPort::new(config, port, &cpus)).collect()
        };
        let ports = config.map(required).unwrap_or_default();
        Requirements { config, ports, workers: cpus.workers.into_iter().collect(), slow: cpus.slow }
    }

    pub(super) fn uses(&self, driver: Driver) -> bool {
        self.ports.iter().any(|port| port.settings.driver == driver)
    }

    pub(super) fn pci_addresses(&self) -> impl Iterator<Item = &str> {
        self.ports.iter().filter_map(|port| match &port.device {
            Device::Pci(address) => Some(address.as_str()),
            _ => None,
        })
    }

    pub(super) fn has_host_taps(&self) -> bool {
        self.config.is_some_and(|config| config.interfaces.iter().any(|i| i.host_tap.is_some()))
    }

    /// The configuration's path, for a command.
    pub(super) fn file(&self) -> String {
        self.config.map_or("FILE".into(), |config| shell_word(&config.path.to_string_lossy()))
    }

    /// The remedy for what only a change to the configuration mends.
    pub(super) fn edit(&self, change: &str) -> String {
        format!("editor {}  # {change}", self.file())
    }
}

impl<'a> RequiredPort<'a> {
    fn new(config: &Config, settings: &'a Port, cpus: &Cpus) -> RequiredPort<'a> {
        let name = settings.device.as_deref().unwrap_or_default();
        let device = match settings.driver {
            Driver::AfPacket | Driver::AfXdp => Device::Linux(name),
            Driver::Dpdk => {
                let virtual_device = || netdev_of(name).map_or(Device::Virtual, Device::Linux);
                pci_address(name).map_or_else(virtual_device, Device::Pci)
            }
            Driver::Tap | Driver::Pcap | Driver::Udp => Device::Virtual,
        };
        let (node, pollers) =
            (cpus.topology.node_of_port(settings), cpus.pollers(config, settings));
        let least = if settings.driver == Driver::AfXdp { XDP_BUFFER } else { 0 };
        let buffers =
            (settings.queues.unwrap_or(pollers.len()) + cpus.workers.len()) * settings.ring;
        let buffer_bytes = buffers * (frame_len(config) + BUFFER_OVERHEAD).max(least);
        let pollers = pollers.into_iter().map(|worker| cpus.workers[worker]).collect();
        RequiredPort { settings, device, node, pollers, buffer_bytes }
    }

    pub(super) fn is_pci(&self) -> bool {
        matches!(self.device, Device::Pci(_))
    }
}
