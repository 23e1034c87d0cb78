//! `[[port]]`: a device, its driver and its link.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use catenet_dataplane::port::FlowControl;
use catenet_dataplane::wire::experimental::Framing;
use catenet_dataplane::{IpInterfaceAddress, MacAddr, PortId};
use serde::Deserialize;

use super::advertise::{self, Advertise};
use super::{Netdev, Problem, one_or_many, pup};

const MAX_PORTS: usize = 256;
/// During a reload the ports that go and those that come all have ids.
pub(crate) const PORT_IDS: usize = 2 * MAX_PORTS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Driver {
    Dpdk,
    AfXdp,
    AfPacket,
    Tap,
    Pcap,
    Udp,
}

impl Driver {
    pub fn name(self) -> &'static str {
        match self {
            Driver::Dpdk => "dpdk",
            Driver::AfXdp => "af_xdp",
            Driver::AfPacket => "af_packet",
            Driver::Tap => "tap",
            Driver::Pcap => "pcap",
            Driver::Udp => "udp",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LinkLayer {
    #[default]
    Ethernet,
    ExperimentalEthernet,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Port {
    #[serde(skip)]
    pub id: PortId,
    pub name: String,
    pub driver: Driver,
    pub device: Option<String>,
    #[serde(skip)]
    pub(crate) netdev: Option<Netdev>,
    #[serde(default, rename = "address", deserialize_with = "one_or_many")]
    pub(crate) addresses: Vec<IpInterfaceAddress>,
    /// IPv6 with no address but the link-local one.
    #[serde(default)]
    pub(crate) ipv6: bool,
    #[serde(default, deserialize_with = "advertise::switch_or_table")]
    pub(super) advertise: Option<Advertise>,
    pub(crate) mac: Option<MacAddr>,
    /// Without it the NIC keeps the setting that it has.
    pub(crate) flow_control: Option<FlowControl>,
    pub(crate) mtu: Option<u32>,
    pub(crate) host_tap: Option<String>,
    /// Reassemble the transit traffic that arrives here.
    #[serde(default)]
    pub(crate) reassemble: bool,
    #[serde(default)]
    pub(crate) proxy_arp: bool,
    /// Receive queues; by default one for each worker that polls the port.
    pub queues: Option<usize>,
    /// The CPUs of the workers that the receive queues go to in turn.
    pub(crate) workers: Option<Vec<usize>>,
    #[serde(default = "default_ring")]
    pub ring: usize,
    /// Whether the workers run the NIC's driver, in place of its interrupts.
    #[serde(default)]
    pub busy_poll: bool,
    #[serde(default, rename = "vlan")]
    pub(crate) vlans: Vec<Vlan>,

    /// The `pcap` driver's files.
    pub(crate) read: Option<PathBuf>,
    pub(crate) write: Option<PathBuf>,
    /// The `udp` driver's two ends.
    pub listen: Option<SocketAddr>,
    pub(crate) peer: Option<SocketAddr>,

    #[serde(default)]
    pub(crate) link: LinkLayer,
    framing: Option<Framing>,
    #[serde(default)]
    pub(crate) trailers: bool,
    pub pup: Option<pup::PortAddress>,
}

fn default_ring() -> usize {
    1024
}

/// An 802.1Q sub-interface.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Vlan {
    pub(crate) id: u16,
    pub(crate) name: Option<String>,
    #[serde(default, rename = "address", deserialize_with = "one_or_many")]
    pub(crate) addresses: Vec<IpInterfaceAddress>,
    /// IPv6 with no address but the link-local one.
    #[serde(default)]
    pub(crate) ipv6: bool,
    #[serde(default, deserialize_with = "advertise::switch_or_table")]
    pub(super) advertise: Option<Advertise>,
    pub(crate) mtu: Option<u32>,
    pub(crate) host_tap: Option<String>,
    #[serde(default)]
    pub(crate) proxy_arp: bool,
}

impl Port {
    /// How Experimental Ethernet frames are carried, on a port of that link.
    pub fn framing(&self) -> Option<Framing> {
        let usual = match self.driver {
            Driver::Udp => Framing::Counted,
            Driver::Pcap => Framing::Raw,
            _ => Framing::Beef,
        };
        (self.link == LinkLayer::ExperimentalEthernet).then(|| self.framing.unwrap_or(usual))
    }

    /// What a `pcap` port reads, as written.
    pub(crate) fn capture(&self) -> Option<&Path> {
        let device = self.device.as_deref().filter(|_| self.driver == Driver::Pcap);
        self.read.as_deref().or(device.map(Path::new))
    }

    fn check(&self, index: usize) -> Result<(), Problem> {
        let require = |holds, key: &str, message: &str| {
            Problem::unless(holds, format_args!("port.{index}.{key}"), message)
        };
        let (udp, pcap) = (self.driver == Driver::Udp, self.driver == Driver::Pcap);
        let needs_device = format!("the {} driver needs a `device`", self.driver.name());
        let has_device = self.device.as_ref().is_some_and(|device| !device.is_empty());
        require(has_device || udp || pcap, "device", &needs_device)?;
        for (key, given) in [("listen", self.listen.is_some()), ("peer", self.peer.is_some())] {
            require(given || !udp, key, "the udp driver needs `listen` and `peer`")?;
            require(udp || !given, key, "only the udp driver takes this key")?;
        }
        for (key, given) in [("read", self.read.is_some()), ("write", self.write.is_some())] {
            require(pcap || !given, key, "only the pcap driver takes this key")?;
        }
        let xdp = self.driver == Driver::AfXdp;
        require(xdp || !self.busy_poll, "busy_poll", "only the af_xdp driver takes this key")?;
        let has_nic = matches!(self.driver, Driver::Dpdk | Driver::AfXdp | Driver::AfPacket);
        let no_nic = "only the dpdk, af_xdp and af_packet drivers have a NIC that can pause";
        require(has_nic || self.flow_control.is_none(), "flow_control", no_nic)?;
        let twice = "`device` and `read` both name the capture to read; keep one";
        require(!has_device || self.read.is_none(), "read", twice)?;
        let unicast = self.mac.is_none_or(|mac| !mac.is_group() && mac != MacAddr::ZERO);
        require(unicast, "mac", "a port's MAC address cannot be zero, multicast or broadcast")?;
        require(
            self.queues.is_none_or(|n| (1..=128).contains(&n)),
            "queues",
            "use 1 to 128 queues",
        )?;
        let ring = self.ring.is_power_of_two() && (64..=32_768).contains(&self.ring);
        require(ring, "ring", "a ring's length is a power of two from 64 to 32768")?;
        let ethernet = self.link == LinkLayer::Ethernet;
        require(
            !ethernet || self.framing.is_none(),
            "framing",
            "needs link = \"experimental-ethernet\"",
        )?;
        require(ethernet || !self.proxy_arp, "proxy_arp", "only Ethernet has ARP")?;
        require(ethernet || self.vlans.is_empty(), "vlan", "only Ethernet has VLANs")
    }
}

pub(super) fn check(ports: &[Port]) -> Result<(), Problem> {
    Problem::unless(!ports.is_empty(), "port", "there is no [[port]]; at least one is needed")?;
    let too_many = format!("a router has at most {MAX_PORTS} ports");
    Problem::unless(ports.len() <= MAX_PORTS, format!("port.{MAX_PORTS}"), too_many)?;
    for (index, port) in ports.iter().enumerate() {
        port.check(index)?;
        let same_device = |other: &&Port| port.device.is_some() && other.device == port.device;
        if port.driver != Driver::Pcap
            && let Some(other) = ports[..index].iter().find(same_device)
        {
            let message = format!("port {:?} already uses this device", other.name);
            return Err(Problem::at(format!("port.{index}.device"), message));
        }
    }
    Ok(())
}
