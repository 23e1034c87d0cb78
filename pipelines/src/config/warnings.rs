//! What is well formed but cannot work, or cannot work as it seems to.

use std::fmt;
use std::net::IpAddr;

use catenet_dataplane::InterfaceId;
use catenet_dataplane::port::pci_address;

use super::{Config, Driver, Interface, LinkLayer, Port};

/// Loading does not refuse these, since `replay` opens no device and no socket.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Warning {
    pub cause: String,
    /// The change to the file that mends it.
    pub remedy: String,
    /// No machine could start this router.
    pub is_fatal: bool,
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}; {}", self.cause, self.remedy)
    }
}

impl Config {
    pub fn warnings(&self) -> Vec<Warning> {
        let devices = self.ports.iter().filter_map(|port| self.wrong_device(port));
        let peers = self.tcp_peers().filter_map(|(role, address, link)| {
            let link = link
                .and_then(|id| self.find_interface(id))
                .or_else(|| self.attached(address))
                .or_else(|| self.link_of_neighbor(address))?;
            needs_tap(link, format!("{role} {address} is behind {}", link.name))
        });
        let own = self.tcp_addresses().filter_map(|(role, address)| {
            let owner = self.interfaces.iter().find(|on| on.has_address(address))?;
            needs_tap(owner, format!("{role} {address} belongs to {}", owner.name))
        });
        devices.chain(peers).chain(own).chain(self.idle_tracking()).collect()
    }

    /// `check`, `run` and `reload` call this; the routes have warnings of their own.
    pub fn log_warnings(&self) {
        self.warnings().iter().for_each(|warning| log::warn!("{warning}"));
    }

    fn wrong_device(&self, port: &Port) -> Option<Warning> {
        let device = port.device.as_deref()?;
        let (name, is_pci) = (device.split(',').next()?, pci_address(device).is_some());
        let is_tap = self.interfaces.iter().any(|it| it.host_tap.as_deref() == Some(device));
        let (fault, remedy) = match port.driver {
            // Each of DPDK's virtual drivers has an underscore in its name.
            Driver::Dpdk if !is_pci && !name.contains(['_', ':', '=']) => (
                "is neither a PCI address nor a virtual device of DPDK",
                "give the NIC's PCI address, which `ethtool -i` shows as bus-info, or use the driver af_xdp or af_packet",
            ),
            Driver::AfPacket | Driver::AfXdp | Driver::Tap if is_pci => (
                "is a PCI address, which only the dpdk driver takes",
                "give the name that `ip link` shows",
            ),
            Driver::AfPacket | Driver::AfXdp | Driver::Tap if is_tap => (
                "is also the name of a host tap, which catenet makes by itself",
                "give `host_tap` a name that no device has",
            ),
            _ => return None,
        };
        let cause = format!("port {}: the device {device:?} {fault}", port.name);
        Some(Warning { cause, remedy: remedy.into(), is_fatal: true })
    }

    /// Those that the router reaches by Linux's TCP.
    fn tcp_peers(&self) -> impl Iterator<Item = (&str, IpAddr, Option<InterfaceId>)> {
        let neighbors = self.bgp.iter().flat_map(|bgp| bgp.settings(self).neighbors);
        let stations = self.bmp.stations().into_iter();
        let neighbors =
            neighbors.map(|it| ("the BGP neighbour", it.name.address, it.transport.link));
        neighbors.chain(stations.map(|(at, _)| ("the BMP station", at.ip(), None)))
    }

    /// Those that the router binds in Linux.
    fn tcp_addresses(&self) -> impl Iterator<Item = (&str, IpAddr)> {
        let neighbors = self.bgp.iter().flat_map(|bgp| bgp.settings(self).neighbors);
        let local = neighbors.filter_map(|neighbor| neighbor.transport.local_address);
        let listen = self.bgp.iter().flat_map(|bgp| bgp.listen()).map(|at| at.ip());
        let bgp: std::collections::BTreeSet<_> = local.chain(listen).collect();
        let metrics = self.metrics.iter().map(|metrics| metrics.listen.ip());
        let bgp = bgp.into_iter().map(|address| ("BGP's address", address));
        bgp.chain(metrics.map(|address| ("the metrics' address", address)))
    }

    fn idle_tracking(&self) -> impl Iterator<Item = Warning> {
        let tracked = self.routes.iter().filter(|route| route.track.is_some());
        tracked.flat_map(|route| &route.via).filter_map(|via| {
            let link = self.link_of(via)?;
            let mut fixed = self.static_neighbors().map(|(on, it)| (on, it.address));
            let (why, remedy) = match link.link {
                LinkLayer::ExperimentalEthernet => ("its link has no ARP", "remove `track`"),
                LinkLayer::Ethernet => {
                    fixed.find(|it| *it == (link.id, via.address)).map(|_| {
                        ("a [[neighbor]] is never asked", "remove the [[neighbor]] or `track`")
                    })?
                }
            };
            let cause = format!("the gateway {} cannot be tracked, since {why}", via.address);
            Some(Warning { cause, remedy: remedy.into(), is_fatal: false })
        })
    }
}

fn needs_tap(interface: &Interface, subject: String) -> Option<Warning> {
    interface.host_tap.is_none().then(|| Warning {
        cause: format!("{subject}, which has no host tap for Linux's TCP to use"),
        remedy: format!("give {} a `host_tap`", interface.name),
        is_fatal: false,
    })
}
