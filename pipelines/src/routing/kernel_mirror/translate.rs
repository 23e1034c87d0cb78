//! Turns Linux's routes into ours.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use catenet_control::rib::{NextHopSet, Path, Route};
use catenet_dataplane::port::kernel::HOST_TAP_ROUTE_PROTOCOL;
use catenet_dataplane::{InterfaceId, IpFamily, IpPrefix};
use netlink_packet_core::Parseable;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteMetric, RouteNextHopFlags,
    RouteType, RouteVia,
};

use super::omissions::{Omission, Omissions};
use crate::config::kernel::Kernel;
use crate::config::next_hop::is_never_forwarded;
use crate::config::{Config, Driver};

/// Linux's own routes to its subnets, and those that lead its traffic into our taps.
const NOT_MIRRORED: [u8; 2] = [libc::RTPROT_KERNEL, HOST_TAP_ROUTE_PROTOCOL];

/// All that the mirror needs of a configuration.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct MirrorConfig {
    pub(super) kernel: Kernel,
    /// Host taps, and the devices of the ports that Linux can see, by name.
    devices: HashMap<Vec<u8>, InterfaceId>,
    subnets: Vec<IpPrefix>,
    with_ipv6: BTreeSet<InterfaceId>,
}

impl MirrorConfig {
    pub(super) fn of(config: &Config) -> Option<MirrorConfig> {
        let ports = config.ports.iter().zip(&config.interfaces);
        let ports = ports.filter(|(port, _)| port.driver != Driver::Dpdk);
        let devices = ports.map(|(port, interface)| (&port.device, interface.aggregate()));
        let taps = config.interfaces.iter().map(|interface| (&interface.host_tap, interface.id));
        let named = devices.chain(taps).filter_map(|(name, id)| Some((name.clone()?.into(), id)));
        let own = config.interfaces.iter().flat_map(|interface| interface.routed_addresses());
        let subnets = own.map(|own| own.subnet()).collect();
        let with_ipv6 =
            config.interfaces.iter().filter(|it| it.has_ipv6()).map(|it| it.id).collect();
        Some(MirrorConfig { kernel: config.kernel?, devices: named.collect(), subnets, with_ipv6 })
    }

    /// Those that are mirrored.
    pub(super) fn families(&self) -> &'static [IpFamily] {
        if self.with_ipv6.is_empty() { &[IpFamily::V4] } else { &IpFamily::ALL }
    }
}

/// A route of the mirrored table.
pub(super) struct KernelRoute {
    pub(super) prefix: IpPrefix,
    pub(super) metric: u32,
    /// `None` if we cannot forward as it says.
    pub(super) route: Option<Route>,
}

pub(super) struct Translator {
    pub(super) settings: MirrorConfig,
    by_index: HashMap<u32, InterfaceId>,
    omissions: Omissions,
}

impl Translator {
    pub(super) fn new(settings: MirrorConfig) -> Translator {
        Translator { settings, by_index: HashMap::new(), omissions: Omissions::default() }
    }

    pub(super) fn set_devices(&mut self, devices: &[(u32, Vec<u8>)]) {
        let ours = devices.iter().map(|(index, name)| (index, self.settings.devices.get(name)));
        self.by_index = ours.filter_map(|(index, id)| Some((*index, *id?))).collect();
    }

    pub(super) fn translate(&mut self, body: &[u8]) -> Option<KernelRoute> {
        let parsed = RouteMessage::parse(body);
        let RouteMessage { header, attributes, .. } =
            parsed.inspect_err(|error| log::warn!("cannot read a kernel route: {error}")).ok()?;
        let family = match header.address_family {
            AddressFamily::Inet => IpFamily::V4,
            AddressFamily::Inet6 => IpFamily::V6,
            _ => return None,
        };
        let (mut table, mut address) = (u32::from(header.table), family.default_prefix().address());
        let (mut metric, mut has_mtu, mut hops) = (0, false, Vec::new());
        for attribute in &attributes {
            match attribute {
                RouteAttribute::Table(wide) => table = *wide,
                RouteAttribute::Destination(network) => address = ip_address(network)?,
                RouteAttribute::Priority(priority) => metric = *priority,
                RouteAttribute::Oif(index) => hops.push((*index, &attributes, 1)),
                RouteAttribute::MultiPath(all) => {
                    let live =
                        all.iter().filter(|hop| !hop.flags.contains(RouteNextHopFlags::Dead));
                    // Linux sends the weight less one.
                    hops.extend(live.map(|hop| {
                        (hop.interface_index, &hop.attributes, u16::from(hop.hops) + 1)
                    }));
                }
                RouteAttribute::Metrics(all) => {
                    has_mtu = all.iter().any(|metric| matches!(metric, RouteMetric::Mtu(_)));
                }
                _ => {}
            }
        }
        let is_cached = header.flags.contains(RouteFlags::Cloned);
        let is_linuxs_own = NOT_MIRRORED.contains(&header.protocol.into());
        if table != self.settings.kernel.table || is_cached || is_linuxs_own {
            return None;
        }
        let prefix = IpPrefix::covering(address, header.destination_prefix_length);
        if is_never_forwarded(prefix) {
            return None;
        }
        if header.tos != 0 || header.source_prefix_length != 0 {
            let why = if header.tos != 0 { Omission::Tos } else { Omission::Source };
            self.omissions.note(why, prefix);
            return None;
        }
        let next_hop_set = match header.kind {
            RouteType::Unicast => self.next_hop_set(prefix, &hops),
            RouteType::BlackHole => Some(NextHopSet::Blackhole),
            RouteType::Unreachable | RouteType::Prohibit => Some(NextHopSet::Unreachable),
            _ => {
                self.omissions.note(Omission::Kind, prefix);
                None
            }
        };
        if has_mtu && next_hop_set.is_some() {
            self.omissions.note(Omission::Mtu, prefix);
        }
        let preference = self.settings.kernel.preference;
        let route = next_hop_set.map(|next_hop_set| Route { next_hop_set, preference, metric });
        Some(KernelRoute { prefix, metric, route })
    }

    /// Each hop is a device, attributes and a weight.
    fn next_hop_set(
        &mut self,
        prefix: IpPrefix,
        hops: &[(u32, &Vec<RouteAttribute>, u16)],
    ) -> Option<NextHopSet> {
        if hops.is_empty() {
            self.omissions.note(Omission::NextHopObject, prefix);
        }
        let paths = hops.iter().filter_map(|&(device, attributes, weight)| {
            let path = self.path(prefix.family(), device, attributes);
            Some((path.inspect_err(|why| self.omissions.note(*why, prefix)).ok()?, weight))
        });
        Some(NextHopSet::weighted(paths)).filter(|set| !set.paths().is_empty())
    }

    fn path(
        &self,
        family: IpFamily,
        device: u32,
        attributes: &[RouteAttribute],
    ) -> Result<Path, Omission> {
        let mut gateway = None;
        for attribute in attributes {
            match attribute {
                RouteAttribute::Gateway(address) => gateway = ip_address(address),
                RouteAttribute::Via(RouteVia::Inet6(address)) => gateway = Some((*address).into()),
                RouteAttribute::Via(_) => return Err(Omission::NoPort),
                RouteAttribute::Encap(_) => return Err(Omission::Encapsulation),
                _ => {}
            }
        }
        let is_attached =
            |gateway| self.settings.subnets.iter().any(|subnet| subnet.contains(gateway));
        let link = self.by_index.get(&device).copied();
        let is_ipv6 = gateway.map_or(family, IpFamily::of) == IpFamily::V6;
        if is_ipv6 && link.is_some_and(|link| !self.settings.with_ipv6.contains(&link)) {
            return Err(Omission::Ipv6Off);
        }
        // Linux may reach the same subnet by a device of its own.
        let path =
            Path::of(gateway, link).filter(|_| link.is_some() || gateway.is_some_and(is_attached));
        path.ok_or(Omission::NoPort)
    }
}

fn ip_address(address: &RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(address) => Some((*address).into()),
        RouteAddress::Inet6(address) => Some((*address).into()),
        _ => None,
    }
}
