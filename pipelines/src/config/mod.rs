//! The configuration file: its sections, and reading it with errors that point at the line.

mod addresses;
mod advertise;
mod appliance;
pub(crate) mod bgp;
pub(crate) mod bmp;
mod bond;
mod diagnostic;
mod difference;
mod document;
mod ecmp;
pub(crate) mod egp;
mod gateway;
mod identity;
mod interface;
pub(crate) mod ip;
pub(crate) mod kernel;
mod linux_addresses;
mod nd;
mod neighbor;
mod netdev;
pub(crate) mod next_hop;
pub(crate) mod ops;
mod port;
pub(crate) mod pup;
mod route;
mod slips;
#[cfg(test)]
mod tests;
mod warnings;
mod written;

use std::path::{Path, PathBuf};

use catenet_dataplane::{InterfaceId, PortId, input};
use serde::Deserialize;

pub(crate) use advertise::Advertised;
pub(crate) use appliance::{Buffers, Cores, Dpdk, Idle, MAX_WORKERS, Punt};
pub use bond::Bond;
pub use diagnostic::ConfigError;
pub(crate) use diagnostic::Problem;
pub(crate) use document::one_or_many;
pub(crate) use interface::INTERFACE_IDS;
pub use interface::{Interface, InterfaceKind};
pub(crate) use linux_addresses::LinuxAddresses;
pub(crate) use netdev::Netdev;
pub use next_hop::{Destination, parse_gateway};
pub use ops::{LogFormat, LogLevel};
pub(crate) use port::PORT_IDS;
pub use port::{Driver, LinkLayer, Port};
pub(crate) use route::{Route, RouteFile, RouteFiles, RouteKind, Via};
pub use warnings::Warning;

/// The version of the file format, which a file may state as `version = 1`.
const VERSION: u32 = 1;
const MAX_FILE_BYTES: usize = 64 << 20;

/// A configuration that has passed every check that needs no device.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    version: Option<u32>,
    pub cores: Cores,
    pub(crate) buffers: Buffers,
    pub(crate) punt: Punt,
    pub dpdk: Dpdk,
    pub control: ops::Control,
    pub metrics: Option<ops::Metrics>,
    pub log: ops::Log,
    pub(crate) ip: ip::Ip,
    pub(crate) icmp: ip::Icmp,
    pub(crate) arp: ip::Arp,
    pub(crate) nd: nd::Nd,
    pub(crate) reassembly: ip::Reassembly,
    #[serde(rename = "port")]
    pub ports: Vec<Port>,
    #[serde(rename = "bond")]
    bonds: Vec<Bond>,
    #[serde(rename = "loopback")]
    loopbacks: Vec<interface::Loopback>,
    #[serde(rename = "neighbor")]
    pub(crate) neighbors: Vec<neighbor::Neighbor>,
    #[serde(rename = "route")]
    pub(crate) routes: Vec<Route>,
    #[serde(rename = "routes")]
    pub(crate) route_files: RouteFiles,
    pub(crate) ecmp: ecmp::Ecmp,
    pub(crate) kernel: Option<kernel::Kernel>,
    pub(crate) egp: Option<egp::Egp>,
    pub bgp: Option<bgp::Bgp>,
    pub(crate) bmp: bmp::Bmp,
    pub(crate) pup: Option<pup::Pup>,

    /// In the file's order: those of `ports`, then the bonds, the VLANs and the loopbacks. After a
    /// reload a position here is no [`InterfaceId`].
    #[serde(skip)]
    pub interfaces: Vec<Interface>,
    /// Each interface's position, by its id.
    #[serde(skip)]
    positions: Vec<Option<usize>>,
    /// Stands for the router as a whole: the first loopback address, or else the first of all. A
    /// reload keeps it for as long as the router has it.
    #[serde(skip)]
    primary_address: Option<std::net::Ipv4Addr>,
    #[serde(skip)]
    adopted: linux_addresses::Adopted,
    /// By name, the addresses that bonds took from their members before a reload.
    #[serde(skip)]
    running_bond_macs: std::collections::BTreeMap<String, catenet_dataplane::MacAddr>,
    /// The file that this was read from.
    #[serde(skip)]
    pub path: PathBuf,
}

impl Config {
    pub fn load(path: &Path) -> Result<Config, ConfigError> {
        Config::parse(&input::read_text(path, MAX_FILE_BYTES as _).map_err(ConfigError::new)?, path)
    }

    /// `path` names the text in errors, and anchors its relative paths.
    pub fn parse(text: &str, path: &Path) -> Result<Config, ConfigError> {
        let document = document::Document::parse(text, path)?;
        let mut config: Config = document.deserialize()?;
        config.path = path.to_owned();
        config.complete().map_err(|problem| document.locate(problem))?;
        Ok(config)
    }

    fn complete(&mut self) -> Result<(), Problem> {
        if let Some(version) = self.version.filter(|version| *version != VERSION) {
            let message = format!("this catenet reads version {VERSION}, not version {version}");
            return Err(Problem::at("version", message));
        }
        port::check(&self.ports)?;
        self.ports.iter_mut().zip(0..).for_each(|(port, id)| port.id = PortId(id));
        bond::complete(&self.bonds, &mut self.ports)?;
        self.interfaces = interface::derive(&self.ports, &self.bonds, &self.loopbacks)?;
        self.positions = (0..self.interfaces.len()).map(Some).collect();
        let loopbacks = self.interfaces.iter().filter(|interface| interface.is_loopback());
        let mut addresses = loopbacks.chain(&self.interfaces).flat_map(|it| &it.addresses);
        self.primary_address = addresses.next().map(|own| own.address);
        appliance::check(self)?;
        route::complete(self)?;
        neighbor::complete(self)?;
        written::check(self)?;
        self.control.check(self)?;
        self.metrics.iter().try_for_each(|section| section.check(self))?;
        self.ip.check(self)?;
        self.icmp.check(self)?;
        self.arp.check(self)?;
        self.nd.check()?;
        self.reassembly.check(self)?;
        self.kernel.iter().try_for_each(|section| section.check(self))?;
        self.egp.iter().try_for_each(|section| section.check(self))?;
        self.bgp.iter().try_for_each(|section| section.check(self))?;
        self.bmp.check(self)?;
        pup::check(self)
    }

    /// A path as written in the file, made relative to the file.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    pub fn interfaces(&self) -> &[Interface] {
        &self.interfaces
    }

    /// Panics unless the id is of this configuration.
    pub fn interface(&self, id: InterfaceId) -> &Interface {
        self.find_interface(id).expect("the interface is of this configuration")
    }

    /// For an id that a reload may have removed, or not yet added.
    pub fn find_interface(&self, id: InterfaceId) -> Option<&Interface> {
        self.interfaces.get((*self.positions.get(id.index())?)?)
    }

    /// One more than the highest id: the length of a table indexed by [`InterfaceId`].
    pub fn interface_id_limit(&self) -> usize {
        self.positions.len()
    }

    pub fn find_port(&self, id: PortId) -> Option<&Port> {
        self.ports.iter().find(|port| port.id == id)
    }

    /// Each port with its own, untagged interface.
    pub fn port_interfaces(&self) -> impl Iterator<Item = (&Port, &Interface)> {
        self.ports.iter().zip(&self.interfaces)
    }

    /// The ports that carry an interface's frames. A loopback has none.
    pub fn ports_of(&self, interface: &Interface) -> impl Iterator<Item = &Port> + use<'_> {
        let untagged = interface.untagged();
        let carrying = self
            .port_interfaces()
            .filter(move |(_, it)| it.id == untagged || it.member_of == Some(untagged));
        carrying.map(|(port, _)| port)
    }

    pub fn interface_named(&self, name: &str) -> Option<&Interface> {
        self.interfaces.iter().find(|interface| interface.name == name)
    }
}
