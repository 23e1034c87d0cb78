//! `[[bond]]`: several ports that carry one interface's frames.

use catenet_control::bond::{Lacp, Mode};
use catenet_dataplane::input::units::Span;
use catenet_dataplane::stages::MAX_BOND_MEMBERS;
use catenet_dataplane::wire::flow::FlowHash;
use catenet_dataplane::{InterfaceId, IpInterfaceAddress, MacAddr, PortId};
use serde::Deserialize;

use super::advertise::{self, Advertise};
use super::ecmp::Hashed;
use super::interface::{MAX_MTU, checked_mtu};
use super::port::Vlan;
use super::{Config, Interface, LinkLayer, Port, Problem, one_or_many};

/// Sets a bond's hash apart from ECMP's, whose choice would otherwise decide the member too.
const SEED_OFFSET: u32 = 0x6a09_e667;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bond {
    pub name: String,
    #[serde(deserialize_with = "one_or_many")]
    pub(super) members: Vec<String>,
    #[serde(default)]
    mode: BondMode,

    lacp: Option<Activity>,
    lacp_rate: Option<Rate>,
    min_links: Option<usize>,
    system_priority: Option<u16>,
    hash: Option<Hashed>,

    primary: Option<String>,
    up_delay: Option<Span>,

    #[serde(default, rename = "address", deserialize_with = "one_or_many")]
    pub(super) addresses: Vec<IpInterfaceAddress>,
    #[serde(default)]
    pub(super) ipv6: bool,
    #[serde(default, deserialize_with = "advertise::switch_or_table")]
    pub(super) advertise: Option<Advertise>,
    pub(super) mac: Option<MacAddr>,
    pub(super) mtu: Option<u32>,
    pub(super) host_tap: Option<String>,
    #[serde(default)]
    pub(super) reassemble: bool,
    #[serde(default)]
    pub(super) proxy_arp: bool,
    #[serde(default, rename = "vlan")]
    pub(super) vlans: Vec<Vlan>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum BondMode {
    #[default]
    #[serde(alias = "802.3ad")]
    Lacp,
    ActiveBackup,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Activity {
    Active,
    Passive,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Rate {
    Slow,
    Fast,
}

impl Bond {
    pub fn mode_name(&self) -> &'static str {
        match self.mode {
            BondMode::Lacp => "lacp",
            BondMode::ActiveBackup => "active-backup",
        }
    }

    /// With fewer active members its link is down.
    pub fn min_links(&self) -> usize {
        self.min_links.unwrap_or(1)
    }

    pub(crate) fn preferred_member(&self) -> &str {
        self.primary.as_ref().unwrap_or(&self.members[0])
    }

    fn check(&self, key: &str, earlier: &[Bond], ports: &[Port]) -> Result<(), Problem> {
        let require = |holds, field: &str, message: &str| {
            Problem::unless(holds, format_args!("{key}.{field}"), message)
        };
        let count = self.members.len();
        let range = format!("a bond has 1 to {MAX_BOND_MEMBERS} members");
        require((1..=MAX_BOND_MEMBERS).contains(&count), "members", &range)?;
        for (position, name) in self.members.iter().enumerate() {
            let field = format!("members.{position}");
            require(!self.members[..position].contains(name), &field, "this port is listed twice")?;
            if let Some(other) = earlier.iter().find(|other| other.members.contains(name)) {
                require(
                    false,
                    &field,
                    &format!("this port is already a member of {:?}", other.name),
                )?;
            }
            match ports.iter().position(|port| port.name == *name) {
                Some(index) => self.check_member(&ports[index], index)?,
                None => require(false, &field, &format!("there is no [[port]] named {name:?}"))?,
            }
        }
        let of_one_mode = [
            ("lacp", self.lacp.is_some(), BondMode::Lacp),
            ("lacp_rate", self.lacp_rate.is_some(), BondMode::Lacp),
            ("min_links", self.min_links.is_some(), BondMode::Lacp),
            ("system_priority", self.system_priority.is_some(), BondMode::Lacp),
            ("hash", self.hash.is_some(), BondMode::Lacp),
            ("primary", self.primary.is_some(), BondMode::ActiveBackup),
            ("up_delay", self.up_delay.is_some(), BondMode::ActiveBackup),
        ];
        let no_use = format!("mode = {:?} has no use for this key", self.mode_name());
        for (field, given, mode) in of_one_mode {
            require(!given || mode == self.mode, field, &no_use)?;
        }
        let range = format!("use 1 to {count}, the number of members");
        require((1..=count).contains(&self.min_links()), "min_links", &range)?;
        let is_member = self.primary.as_ref().is_none_or(|name| self.members.contains(name));
        require(is_member, "primary", "the primary must be one of `members`")?;
        let unicast = self.mac.is_none_or(|mac| !mac.is_group() && mac != MacAddr::ZERO);
        require(unicast, "mac", "a bond's MAC address cannot be zero, multicast or broadcast")
    }

    fn check_member(&self, port: &Port, index: usize) -> Result<(), Problem> {
        let refuse = |given: bool, field: &str, remedy: &str| {
            let message = format!("this port is a member of bond {:?}; {remedy}", self.name);
            Problem::unless(!given, format_args!("port.{index}.{field}"), message)
        };
        let of_the_bond = [
            ("address", !port.addresses.is_empty()),
            ("ipv6", port.ipv6),
            ("advertise", port.advertise.is_some()),
            ("host_tap", port.host_tap.is_some()),
            ("vlan", !port.vlans.is_empty()),
            ("reassemble", port.reassemble),
            ("proxy_arp", port.proxy_arp),
            ("mtu", port.mtu.is_some() && port.mtu != self.mtu),
        ];
        for (field, given) in of_the_bond {
            refuse(given, field, "move this key to the bond")?;
        }
        refuse(port.link != LinkLayer::Ethernet, "link", "only Ethernet is aggregated")?;
        refuse(port.pup.is_some(), "pup", "a bond carries no Pup")?;
        refuse(port.trailers, "trailers", "a bond takes no trailers")
    }
}

/// Also gives the members their bonds' `mtu`, as if it were their own.
pub(super) fn complete(bonds: &[Bond], ports: &mut [Port]) -> Result<(), Problem> {
    for (index, bond) in bonds.iter().enumerate() {
        let key = format!("bond.{index}");
        bond.check(&key, &bonds[..index], ports)?;
        bond.mtu.map(|mtu| checked_mtu(mtu, MAX_MTU, &key)).transpose()?;
        let members = ports.iter_mut().filter(|port| bond.members.contains(&port.name));
        members.for_each(|port| port.mtu = bond.mtu);
    }
    Ok(())
}

impl Config {
    /// Each bond with its own, untagged interface.
    pub fn bond_interfaces(&self) -> impl Iterator<Item = (&Bond, &Interface)> {
        self.bonds.iter().zip(&self.interfaces[self.ports.len()..])
    }

    /// In the order of the bond's list, each with the interface that its LACPDUs use.
    pub fn members_of<'a>(
        &'a self,
        bond: &'a Bond,
    ) -> impl Iterator<Item = (&'a Port, &'a Interface)> {
        bond.members
            .iter()
            .filter_map(|name| self.port_interfaces().find(|(port, _)| port.name == *name))
    }

    pub(crate) fn bond_mode(&self, bond: &Bond, interface: &Interface) -> Mode {
        match bond.mode {
            BondMode::Lacp => Mode::Lacp(Lacp {
                system_priority: bond.system_priority.unwrap_or(0x8000),
                system: interface.mac,
                // Two bonds may be given one address, and must still not be taken for one.
                key: interface.id.0 + 1,
                active: bond.lacp != Some(Activity::Passive),
                fast: bond.lacp_rate == Some(Rate::Fast),
                min_links: bond.min_links(),
            }),
            BondMode::ActiveBackup => {
                let primary =
                    self.ports.iter().find(|port| Some(&port.name) == bond.primary.as_ref());
                let up_delay = bond.up_delay.unwrap_or_default().0;
                Mode::ActiveBackup { primary: primary.map(|port| port.id), up_delay }
            }
        }
    }

    pub(crate) fn bond_hash(&self, bond: &Bond) -> FlowHash {
        let seed = self.ecmp.flow_hash().seed.wrapping_add(SEED_OFFSET);
        FlowHash { seed, ports: bond.hash == Some(Hashed::Ports) }
    }

    /// A bond carries what its narrowest member does.
    pub(super) fn fit_bond_mtu(&mut self, id: InterfaceId) {
        let Some((bond, _)) = self.bond_interfaces().find(|(_, it)| it.id == id) else { return };
        let mtu = self.members_of(bond).map(|(_, member)| member.mtu).fold(u16::MAX, u16::min);
        let vlans = bond.vlans.clone();
        for interface in self.interfaces.iter_mut().filter(|it| it.untagged() == id) {
            let own = vlans
                .iter()
                .find(|vlan| Some(vlan.id) == interface.vlan())
                .and_then(|vlan| vlan.mtu);
            interface.mtu = own.map_or(mtu, |own| mtu.min(own as u16));
        }
    }

    /// Notes for [`Config::bond_mac`] the addresses that the bonds took from their members.
    pub(crate) fn keep_bond_macs_of(&mut self, running: &Config) {
        let earlier =
            |id| running.bond_interfaces().find(|(old, it)| it.id == id && old.mac.is_none());
        let macs = self
            .bond_interfaces()
            .filter_map(|(bond, it)| Some((bond.name.clone(), earlier(it.id)?.1.mac)));
        self.running_bond_macs = macs.collect();
    }

    /// The configured address, or else the first member's. A running bond keeps the one that it
    /// has, since a change would take all its links down, unless a port outside it now has that.
    pub(crate) fn bond_mac(
        &self,
        bond: &Bond,
        mac_of: impl Fn(PortId) -> Option<MacAddr>,
    ) -> Option<MacAddr> {
        let mut outside = self.ports.iter().filter(|port| !bond.members.contains(&port.name));
        let kept = self.running_bond_macs.get(&bond.name).copied();
        let kept = kept.filter(|mac| outside.all(|port| mac_of(port.id) != Some(*mac)));
        bond.mac.or(kept).or_else(|| mac_of(self.members_of(bond).next()?.0.id))
    }
}
