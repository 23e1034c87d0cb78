//! The IP interfaces that the ports, the bonds, their VLANs and `[[loopback]]` make.

use std::collections::HashSet;

use catenet_dataplane::fragment::MIN_MTU;
use catenet_dataplane::wire::experimental;
use catenet_dataplane::{
    InterfaceAddress, InterfaceAddress6, InterfaceId, IpInterfaceAddress, MacAddr, PortId,
};
use serde::Deserialize;

use super::addresses::Claims;
use super::advertise::Advertise;
use super::port::{LinkLayer, Port, Vlan};
use super::{Bond, Problem, one_or_many};

const MAX_INTERFACES: usize = 4096;
/// During a reload the interfaces that go and those that come all have ids.
pub(crate) const INTERFACE_IDS: usize = 2 * MAX_INTERFACES;
pub(super) const MAX_MTU: u32 = 9216;
/// Linux's limit on an interface's name.
const MAX_TAP_NAME: usize = 15;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Interface {
    pub id: InterfaceId,
    pub name: String,
    /// IPv4's. [`Interface::ip_addresses`] gives those of both families.
    pub addresses: Vec<InterfaceAddress>,
    /// Those that were given. [`Interface::all_addresses6`] adds the one made of the MAC address.
    pub addresses6: Vec<InterfaceAddress6>,
    /// IPv6 is on even without `addresses6`.
    pub(super) ipv6: bool,
    pub(super) advertise: Option<Advertise>,
    /// The configured address; else the device's once it is open, and a made-up one until then.
    pub mac: MacAddr,
    /// Others that it receives on, such as those of virtual routers.
    pub(crate) virtual_macs: Vec<MacAddr>,
    pub mtu: u16,
    pub kind: InterfaceKind,
    /// The bond, of a port that is a member of one. Such an interface carries only LACP.
    pub member_of: Option<InterfaceId>,
    pub(crate) link: LinkLayer,
    pub host_tap: Option<String>,
    pub(crate) reassemble: bool,
    pub(crate) proxy_arp: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum InterfaceKind {
    /// A port's untagged frames.
    Port(PortId),
    /// The untagged frames of all its members.
    Bond,
    /// The frames of `parent` that bear an 802.1Q tag.
    Vlan { parent: InterfaceId, tag: u16 },
    /// Addresses on no link. It is always up, and no frame arrives on it or leaves by it.
    Loopback,
}

impl Interface {
    pub fn vlan(&self) -> Option<u16> {
        match self.kind {
            InterfaceKind::Vlan { tag, .. } => Some(tag),
            _ => None,
        }
    }

    /// A VLAN's parent, or else the interface itself.
    pub fn untagged(&self) -> InterfaceId {
        match self.kind {
            InterfaceKind::Vlan { parent, .. } => parent,
            _ => self.id,
        }
    }

    /// The interface that takes this one's traffic: a member's bond, or else itself.
    pub fn aggregate(&self) -> InterfaceId {
        self.member_of.unwrap_or(self.id)
    }

    pub fn is_loopback(&self) -> bool {
        self.kind == InterfaceKind::Loopback
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Loopback {
    name: String,
    #[serde(default, rename = "address", deserialize_with = "one_or_many")]
    addresses: Vec<IpInterfaceAddress>,
    host_tap: Option<String>,
}

/// For a port whose device has no address of its own.
pub(super) fn made_up_mac(port: PortId) -> MacAddr {
    let [high, low] = (port.0 + 1).to_be_bytes();
    MacAddr([2, 0, 0, 0, high, low])
}

pub(super) fn derive(
    ports: &[Port],
    bonds: &[Bond],
    loopbacks: &[Loopback],
) -> Result<Vec<Interface>, Problem> {
    let mut list = List::default();
    for (index, port) in ports.iter().enumerate() {
        let key = format!("port.{index}");
        list.add(of_port(port, &key)?, &port.addresses, &key)?;
    }
    for (index, bond) in bonds.iter().enumerate() {
        let key = format!("bond.{index}");
        let first = list.interfaces.iter().find(|port| port.name == bond.members[0]);
        list.add(of_bond(bond, first.expect("the members were checked")), &bond.addresses, &key)?;
        let id = list.interfaces[ports.len() + index].id;
        for member in list.interfaces.iter_mut().filter(|port| bond.members.contains(&port.name)) {
            member.member_of = Some(id);
        }
    }
    let of_ports = ports.iter().enumerate().map(|(at, port)| (format!("port.{at}"), &port.vlans));
    let of_bonds = bonds.iter().enumerate().map(|(at, bond)| (format!("bond.{at}"), &bond.vlans));
    for (index, (parent_key, vlans)) in of_ports.chain(of_bonds).enumerate() {
        for (position, vlan) in vlans.iter().enumerate() {
            let key = format!("{parent_key}.vlan.{position}");
            let unused = vlans[..position].iter().all(|other| other.id != vlan.id);
            Problem::unless(unused, format!("{key}.id"), "the port has this VLAN twice")?;
            list.add(of_vlan(&list.interfaces[index], vlan, &key)?, &vlan.addresses, &key)?;
        }
    }
    for (index, loopback) in loopbacks.iter().enumerate() {
        list.add(of_loopback(loopback), &loopback.addresses, &format!("loopback.{index}"))?;
    }
    Ok(list.interfaces)
}

fn of_loopback(loopback: &Loopback) -> Interface {
    let bare = bare_loopback(&loopback.name, Vec::new());
    Interface { host_tap: loopback.host_tap.clone(), ..bare }
}

pub(super) fn bare_loopback(name: &str, addresses: Vec<InterfaceAddress>) -> Interface {
    Interface {
        id: InterfaceId::default(),
        name: name.to_owned(),
        addresses,
        addresses6: Vec::new(),
        ipv6: false,
        advertise: None,
        // Only its host tap ever shows these two.
        mac: MacAddr([2, 0, 0, 0, 0, 0]),
        mtu: 1500,
        kind: InterfaceKind::Loopback,
        member_of: None,
        link: LinkLayer::Ethernet,
        host_tap: None,
        reassemble: false,
        proxy_arp: false,
        virtual_macs: Vec::new(),
    }
}

fn of_port(port: &Port, key: &str) -> Result<Interface, Problem> {
    let (mac, usual_mtu, most) = match port.link {
        LinkLayer::Ethernet => (port.mac.unwrap_or(made_up_mac(port.id)), 1500, MAX_MTU),
        LinkLayer::ExperimentalEthernet => {
            // RFC 895: the host number is the low byte of the IP address.
            let low_byte =
                port.addresses.iter().find_map(|own| Some(own.v4()?.address.octets()[3]));
            let host = port.pup.as_ref().map(|pup| pup.host).or(low_byte).ok_or_else(|| {
                Problem::at(key, "this link needs `pup` or an `address` to give it a host number")
            })?;
            (experimental::host_mac(host), experimental::MTU as u32, experimental::MTU as u32)
        }
    };
    Ok(Interface {
        id: InterfaceId::default(),
        name: port.name.clone(),
        addresses: Vec::new(),
        addresses6: Vec::new(),
        ipv6: port.ipv6,
        advertise: port.advertise.clone(),
        mac,
        mtu: checked_mtu(port.mtu.unwrap_or(usual_mtu), most, key)?,
        kind: InterfaceKind::Port(port.id),
        member_of: None,
        link: port.link,
        host_tap: port.host_tap.clone(),
        reassemble: port.reassemble,
        proxy_arp: port.proxy_arp,
        virtual_macs: Vec::new(),
    })
}

fn of_bond(bond: &Bond, first_member: &Interface) -> Interface {
    Interface {
        name: bond.name.clone(),
        ipv6: bond.ipv6,
        advertise: bond.advertise.clone(),
        mac: bond.mac.unwrap_or(first_member.mac),
        kind: InterfaceKind::Bond,
        host_tap: bond.host_tap.clone(),
        reassemble: bond.reassemble,
        proxy_arp: bond.proxy_arp,
        ..first_member.clone()
    }
}

fn of_vlan(parent: &Interface, vlan: &Vlan, key: &str) -> Result<Interface, Problem> {
    Problem::unless(
        (1..=4094).contains(&vlan.id),
        format!("{key}.id"),
        "VLANs run from 1 to 4094",
    )?;
    Ok(Interface {
        name: vlan.name.clone().unwrap_or_else(|| format!("{}.{}", parent.name, vlan.id)),
        ipv6: vlan.ipv6,
        advertise: vlan.advertise.clone(),
        mtu: checked_mtu(vlan.mtu.unwrap_or(parent.mtu.into()), parent.mtu.into(), key)?,
        kind: InterfaceKind::Vlan { parent: parent.id, tag: vlan.id },
        host_tap: vlan.host_tap.clone(),
        proxy_arp: vlan.proxy_arp,
        ..parent.clone()
    })
}

pub(super) fn checked_mtu(mtu: u32, most: u32, key: &str) -> Result<u16, Problem> {
    let message = format!("the MTU must be from {MIN_MTU} to {most} here");
    Problem::unless((MIN_MTU as u32..=most).contains(&mtu), format!("{key}.mtu"), message)?;
    Ok(mtu as u16)
}

/// Names become file names, metric labels and Linux interface names.
fn is_plain_name(name: &str, longest: usize) -> bool {
    let plain = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    name.len() <= longest && name.starts_with(char::is_alphanumeric) && name.chars().all(plain)
}

#[derive(Default)]
struct List {
    interfaces: Vec<Interface>,
    names: HashSet<String>,
    taps: HashSet<String>,
    claims: Claims,
}

impl List {
    /// `addresses` take the place of any that `interface` has from its parent.
    fn add(
        &mut self,
        mut interface: Interface,
        addresses: &[IpInterfaceAddress],
        key: &str,
    ) -> Result<(), Problem> {
        let too_many =
            format!("a router has at most {MAX_INTERFACES} ports and VLANs, loopbacks included");
        Problem::unless(self.interfaces.len() < MAX_INTERFACES, key, too_many)?;
        let rule = |longest| {
            format!(
                "use up to {longest} letters, digits, '-', '_' and '.', starting with a letter or digit"
            )
        };
        let name_key = format!("{key}.name");
        Problem::unless(is_plain_name(&interface.name, 64), &name_key, rule(64))?;
        let used_twice = format!("the name {:?} is used twice", interface.name);
        Problem::unless(self.names.insert(interface.name.clone()), &name_key, used_twice)?;
        if let Some(tap) = &interface.host_tap {
            let tap_key = format!("{key}.host_tap");
            Problem::unless(is_plain_name(tap, MAX_TAP_NAME), &tap_key, rule(MAX_TAP_NAME))?;
            Problem::unless(self.taps.insert(tap.clone()), &tap_key, "this tap is used twice")?;
        }
        self.claims.assign(&mut interface, addresses, key)?;
        let advertise_key = format!("{key}.advertise");
        interface.advertise.iter().try_for_each(|it| it.check(&interface, &advertise_key))?;
        interface.id = InterfaceId(self.interfaces.len() as u16);
        self.interfaces.push(interface);
        Ok(())
    }
}
