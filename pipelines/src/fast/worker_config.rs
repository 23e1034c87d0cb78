//! What a worker needs of the configuration, in the form in which it uses it.

use std::collections::BTreeSet;
use std::net::Ipv6Addr;
use std::sync::Arc;

use catenet_dataplane::stages::{Exits, OwnAddresses, OwnAddresses6};
use catenet_dataplane::wire::experimental::{self, Framing, Station};
use catenet_dataplane::wire::flow::FlowHash;
use catenet_dataplane::{InterfaceId, MacAddr, PortId};
use rustc_hash::FxHashSet;

use super::bond::{self, Bond};
use super::classify6::LinkScope;
use crate::config::{Config, Punt};

pub(crate) struct WorkerConfig {
    /// Indexed by [`InterfaceId`].
    links: Vec<Option<Interface>>,
    pub(super) exits: Exits,
    /// Indexed by [`PortId`]; empty unless some port is a 3 Mbit one.
    experimental: Vec<bool>,
    pub(super) own: OwnAddresses,
    /// But for the link-local ones, which are each interface's.
    pub(super) own6: FxHashSet<Ipv6Addr>,
    /// None if no interface has IPv6.
    pub(super) own_digests6: Option<OwnAddresses6>,
    pub(super) has_ipv6_everywhere: bool,
    pub(super) flow_hash: FlowHash,
    pub(super) redirects: bool,
    pub(super) hears_network_zero: bool,
    pub(super) rates: Punt,
}

#[derive(Clone)]
pub(super) struct Interface {
    pub(super) id: InterfaceId,
    /// The index of its [`PortId`], or the [`bond::port_number`] of its bond.
    pub(super) port: usize,
    /// Of a bond and of its VLANs.
    pub(super) bond: Option<Arc<Bond>>,
    /// A member validates frames as its bond does, so it has that one's `mac` and `vlans`.
    pub(super) member_of: Option<InterfaceId>,
    pub(super) mac: MacAddr,
    /// Sorted.
    virtual_macs: Box<[MacAddr]>,
    pub(super) mtu: usize,
    pub(super) encap: Encap,
    /// A port's sub-interfaces by VLAN ID; empty if it has none.
    pub(super) vlans: Box<[Option<InterfaceId>]>,
    /// None where IPv6 is off.
    pub(super) ipv6: Option<LinkScope>,
    pub(super) reassemble: bool,
    pub(super) trailers: bool,
    pub(super) pup: bool,
    pub(super) has_host_tap: bool,
    /// It or one of its VLANs has a host tap and no address, so a DHCP client may be at work.
    pub(super) awaits_lease: bool,
}

/// How an interface's frames differ on the wire from plain Ethernet II.
#[derive(Clone, Copy)]
pub(super) enum Encap {
    None,
    Vlan(u16),
    Experimental(Station),
}

impl WorkerConfig {
    /// `device_mac` gives the addresses of the ports' devices, which carry 3 Mbit frames in their own.
    pub(crate) fn live(config: &Config, device_mac: impl Fn(PortId) -> MacAddr) -> WorkerConfig {
        WorkerConfig::new(config, |port, framing, host| Station {
            framing,
            host,
            mac: device_mac(port),
            any_host: false,
        })
    }

    /// For captures, which hold 3 Mbit frames bare whatever carried them.
    pub(crate) fn replayed(config: &Config, any_host: bool) -> WorkerConfig {
        WorkerConfig::new(config, |_, _, host| Station {
            framing: Framing::Raw,
            host,
            mac: MacAddr::ZERO,
            any_host,
        })
    }

    /// With the interfaces of `coming` too, so that routes to both are served while they change.
    pub(crate) fn with_interfaces_of(mut self, coming: &WorkerConfig) -> WorkerConfig {
        self.links.resize(self.links.len().max(coming.links.len()), None);
        for (link, new) in self.links.iter_mut().zip(&coming.links) {
            *link = link.take().or_else(|| new.clone());
        }
        self.with_stage_tables()
    }

    fn with_stage_tables(mut self) -> WorkerConfig {
        self.exits = Exits::default();
        for link in self.links.iter().flatten() {
            let vlan = if let Encap::Vlan(id) = link.encap { Some(id) } else { None };
            self.exits.add(link.id, PortId(link.port as u16), link.mac, vlan, link.mtu as u16);
            if let Encap::Experimental(_) = link.encap {
                self.experimental.resize(self.experimental.len().max(link.port + 1), false);
                self.experimental[link.port] = true;
            }
        }
        let has_ipv6 = || self.links.iter().flatten().map(|link| link.ipv6.is_some());
        self.has_ipv6_everywhere = has_ipv6().all(|on| on);
        self.own_digests6 =
            has_ipv6().any(|on| on).then(|| OwnAddresses6::new(self.own6.iter().copied()));
        self
    }

    #[inline]
    pub(super) fn is_experimental(&self, port: usize) -> bool {
        self.experimental.get(port) == Some(&true)
    }

    /// None for a loopback, and for an id that is not in use.
    #[inline]
    pub(super) fn link(&self, id: InterfaceId) -> Option<&Interface> {
        self.links.get(id.index())?.as_ref()
    }

    #[inline]
    pub(super) fn arrival_link(&self, id: InterfaceId) -> &Interface {
        self.link(id).expect("a port is polled only while it is configured")
    }

    fn new(config: &Config, station: impl Fn(PortId, Framing, u8) -> Station) -> WorkerConfig {
        let mut links = vec![None; config.interface_id_limit()];
        let bonds = Vec::from_iter(config.bond_interfaces().map(|(bond, interface)| {
            let members = config.members_of(bond).map(|(port, _)| port.id).collect();
            Arc::new(Bond { id: interface.id, members, hash: config.bond_hash(bond) })
        }));
        for interface in &config.interfaces {
            let Some(port) = config.ports_of(interface).next() else { continue };
            let bond = bonds.iter().find(|bond| bond.id == interface.untagged());
            let host = experimental::mac_host(interface.mac);
            let awaits_lease = interface.host_tap.is_some() && interface.addresses.is_empty();
            links[interface.id.index()] = Some(Interface {
                id: interface.id,
                port: bond.map_or(port.id.index(), |bond| bond::port_number(bond.id)),
                bond: bond.cloned(),
                member_of: interface.member_of,
                mac: interface.mac,
                virtual_macs: BTreeSet::from_iter(interface.virtual_macs.clone())
                    .into_iter()
                    .collect(),
                mtu: interface.mtu.into(),
                encap: match (interface.vlan(), port.framing()) {
                    (Some(id), _) => Encap::Vlan(id),
                    (_, Some(framing)) => Encap::Experimental(station(port.id, framing, host)),
                    _ => Encap::None,
                },
                vlans: Box::default(),
                ipv6: LinkScope::of(interface),
                reassemble: interface.reassemble,
                trailers: port.trailers,
                pup: port.pup.is_some() && interface.vlan().is_none(),
                has_host_tap: interface.host_tap.is_some(),
                awaits_lease,
            });
            if let Some(tag) = interface.vlan()
                && let Some(Interface { vlans, awaits_lease: on_port, .. }) =
                    &mut links[interface.untagged().index()]
            {
                *on_port |= awaits_lease;
                if vlans.is_empty() {
                    *vlans = vec![None; 1 << 12].into();
                }
                vlans[usize::from(tag)] = Some(interface.id);
            }
        }
        for member in &config.interfaces {
            if let Some(bond) = member.member_of.and_then(|id| links[id.index()].clone())
                && let Some(link) = &mut links[member.id.index()]
            {
                (link.mac, link.vlans) = (bond.mac, bond.vlans);
            }
        }
        let addresses = config.interfaces.iter().flat_map(|interface| &interface.addresses);
        let own: Vec<_> = addresses
            .flat_map(|own| {
                [Some(own.address), own.broadcast(), own.broadcast().map(|_| own.subnet.address())]
            })
            .flatten()
            .collect();
        let own6 = config.interfaces.iter().flat_map(|it| &it.addresses6).map(|own| own.address);
        WorkerConfig {
            links,
            own6: own6.filter(|own| !own.is_unicast_link_local()).collect(),
            own_digests6: None,
            has_ipv6_everywhere: false,
            exits: Exits::default(),
            experimental: Vec::new(),
            own: OwnAddresses::new(&own),
            flow_hash: config.ecmp.flow_hash(),
            redirects: config.icmp.redirects,
            hears_network_zero: config.hears_network_zero(),
            rates: config.punt.clone(),
        }
        .with_stage_tables()
    }
}

impl Interface {
    #[inline]
    pub(super) fn has_virtual_mac(&self, mac: MacAddr) -> bool {
        self.virtual_macs.binary_search(&mac).is_ok()
    }
}
