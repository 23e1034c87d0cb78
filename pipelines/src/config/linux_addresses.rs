//! The addresses that Linux's programs add and remove, which the router has beside its file's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr};

use catenet_dataplane::port::kernel::TapAddress;
use catenet_dataplane::{InterfaceAddress, InterfaceId, MacAddr, Prefix, is_martian};

use super::addresses::MAX_ADDRESSES;
use super::interface;
use super::{Config, INTERFACE_IDS, Interface};

/// The loopback that holds the addresses of Linux's `lo`. No file can give this name.
const LINUX_LOOPBACK: &str = "lo@linux";

/// How Linux differs from the file.
#[derive(Default)]
pub(crate) struct LinuxAddresses {
    /// These two are by the name of the host tap.
    pub(crate) added: BTreeMap<String, Vec<TapAddress>>,
    pub(crate) removed: BTreeMap<String, Vec<InterfaceAddress>>,
    pub(crate) loopback: BTreeSet<Ipv4Addr>,
}

/// What [`Config::adopt_addresses`] keeps beside the interfaces.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Adopted {
    /// The file's addresses of each interface with a host tap.
    configured: BTreeMap<InterfaceId, Vec<InterfaceAddress>>,
    virtual_macs: BTreeMap<(InterfaceId, IpAddr), MacAddr>,
}

impl Interface {
    pub(crate) fn is_linux_loopback(&self) -> bool {
        self.name == LINUX_LOOPBACK
    }
}

impl Config {
    /// An interface's addresses as the file gives them.
    pub(crate) fn configured_addresses<'a>(&'a self, of: &'a Interface) -> &'a [InterfaceAddress] {
        self.adopted.configured.get(&of.id).unwrap_or(&of.addresses)
    }

    /// The MAC address that neighbours are given for one of the router's addresses.
    pub(crate) fn mac_for(&self, on: &Interface, own: impl Into<IpAddr>) -> MacAddr {
        self.adopted.virtual_macs.get(&(on.id, own.into())).copied().unwrap_or(on.mac)
    }

    /// Makes the addresses the file's as `linux` changes them, whatever was adopted before. An id
    /// that this needs is neither in `running` nor `retiring`. Gives what it could not follow.
    pub(crate) fn adopt_addresses(
        &mut self,
        linux: &LinuxAddresses,
        running: &Config,
        retiring: &BTreeSet<InterfaceId>,
    ) -> BTreeSet<String> {
        self.return_to_file(linux);
        let mut complaints = BTreeSet::new();
        let mut holders: HashMap<Prefix, usize> = HashMap::new();
        for (position, interface) in self.interfaces.iter().enumerate() {
            holders.extend(interface.addresses.iter().map(|own| (own.subnet, position)));
        }
        for position in 0..self.interfaces.len() {
            let Some(tap) = self.interfaces[position].host_tap.clone() else { continue };
            for &TapAddress { mut own, virtual_mac } in linux.added.get(&tap).into_iter().flatten()
            {
                let mut complain = |text: &str| complaints.insert(format!("{own} on {tap} {text}"));
                if is_martian(own.address) {
                    complain("is ignored: it cannot be a host's address");
                    continue;
                }
                if self.interfaces[position].addresses.len() >= MAX_ADDRESSES {
                    complaints.insert(too_many(&tap));
                    continue;
                }
                let holder = *holders.entry(own.subnet).or_insert(position);
                // Unnumbered links share one /32.
                if holder != position && own.subnet != Prefix::host(own.address) {
                    let name = &self.interfaces[holder].name;
                    complain(&format!("is taken without its subnet, which is attached to {name}"));
                    own.subnet = Prefix::host(own.address);
                }
                self.add_address(position, own, virtual_mac);
            }
        }
        complaints.extend(self.adopt_loopback(&linux.loopback, running, retiring).err());
        complaints
    }

    /// Less what Linux has removed.
    fn return_to_file(&mut self, linux: &LinuxAddresses) {
        if let Some(loopback) = self.interfaces.pop_if(|last| last.is_linux_loopback()) {
            self.positions[loopback.id.index()] = None;
        }
        self.adopted.virtual_macs.clear();
        for interface in &mut self.interfaces {
            let Some(tap) = &interface.host_tap else { continue };
            let configured = self.adopted.configured.entry(interface.id);
            interface.addresses = configured.or_insert_with(|| interface.addresses.clone()).clone();
            let removed = linux.removed.get(tap);
            interface.addresses.retain(|own| !removed.is_some_and(|all| all.contains(own)));
            interface.virtual_macs.clear();
        }
    }

    fn add_address(&mut self, position: usize, own: InterfaceAddress, mac: Option<MacAddr>) {
        let interface = &mut self.interfaces[position];
        if !interface.addresses.contains(&own) {
            interface.addresses.push(own);
        }
        if let Some(mac) = mac.filter(|mac| *mac != interface.mac) {
            self.adopted.virtual_macs.insert((interface.id, own.address.into()), mac);
            if !interface.virtual_macs.contains(&mac) {
                interface.virtual_macs.push(mac);
            }
        }
    }

    /// Without a host tap, nothing for these addresses could reach Linux.
    fn adopt_loopback(
        &mut self,
        addresses: &BTreeSet<Ipv4Addr>,
        running: &Config,
        retiring: &BTreeSet<InterfaceId>,
    ) -> Result<(), String> {
        let new = addresses.iter().filter(|it| !is_martian(**it) && !self.is_own(**it));
        let mut new =
            new.map(|&address| InterfaceAddress { address, subnet: Prefix::host(address) });
        let addresses: Vec<_> = new.by_ref().take(MAX_ADDRESSES).collect();
        let has_more = new.next().is_some();
        if addresses.is_empty() || self.adopted.configured.is_empty() {
            return Ok(());
        }
        let unused = (0..INTERFACE_IDS as u16)
            .map(InterfaceId)
            .filter(|id| running.find_interface(*id).is_none() && !retiring.contains(id));
        let earlier = running.interface_named(LINUX_LOOPBACK).map(|it| it.id);
        let id = earlier.into_iter().chain(unused).find(|id| self.find_interface(*id).is_none());
        let id = id.ok_or("the addresses of lo are ignored: there are too many interfaces")?;
        self.positions.resize(self.positions.len().max(id.index() + 1), None);
        self.positions[id.index()] = Some(self.interfaces.len());
        self.interfaces
            .push(Interface { id, ..interface::bare_loopback(LINUX_LOOPBACK, addresses) });
        if has_more { Err(too_many("lo")) } else { Ok(()) }
    }
}

fn too_many(device: &str) -> String {
    format!("{device} has more than {MAX_ADDRESSES} addresses, and the rest are ignored")
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "
        [[port]]\nname = 'lan'\ndriver = 'pcap'\naddress = '192.0.2.1/24'\nhost_tap = 'lan-host'
        [[port]]\nname = 'wan'\ndriver = 'pcap'\naddress = '198.51.100.1/24'\n";

    fn adopt(running: &Config, added: &[String], loopback: &[&str]) -> (Config, Vec<String>) {
        let added = added.iter().map(|own| own.parse::<InterfaceAddress>().unwrap().into());
        let linux = LinuxAddresses {
            added: [("lan-host".to_owned(), added.collect())].into(),
            loopback: loopback.iter().map(|address| address.parse().unwrap()).collect(),
            ..Default::default()
        };
        let mut new = running.clone();
        let complaints = new.adopt_addresses(&linux, running, &[InterfaceId(2)].into());
        (new, complaints.into_iter().collect())
    }

    fn addresses(config: &Config, id: u16) -> Vec<String> {
        config.interface(InterfaceId(id)).addresses.iter().map(ToString::to_string).collect()
    }

    #[test]
    fn what_cannot_be_followed_is_named_and_the_rest_is_adopted() {
        let file = Config::parse(FILE, "".as_ref()).unwrap();
        let added = ["10.0.0.1/8", "198.51.100.9/24", "240.0.0.1/8"].map(String::from);
        let (new, complaints) = adopt(&file, &added, &["203.0.113.1", "192.0.2.1", "127.0.0.2"]);
        assert_eq!(addresses(&new, 0), ["192.0.2.1/24", "10.0.0.1/8", "198.51.100.9/32"]);
        assert_eq!(addresses(&new, 3), ["203.0.113.1/32"]);
        assert_eq!(
            complaints,
            [
                "198.51.100.9/24 on lan-host is taken without its subnet, which is attached to wan",
                "240.0.0.1/8 on lan-host is ignored: it cannot be a host's address",
            ]
        );
        assert_eq!(new.configured_addresses(&new.interfaces[0]), file.interfaces[0].addresses);
        assert_eq!(adopt(&new, &[], &[]).0.interfaces, file.interfaces);
    }

    #[test]
    fn linux_cannot_give_an_interface_more_addresses_than_a_file_can() {
        let many: Vec<_> = (0..2000).map(|n| format!("10.0.{}.{}/32", n / 256, n % 256)).collect();
        let (new, complaints) = adopt(&Config::parse(FILE, "".as_ref()).unwrap(), &many, &[]);
        assert_eq!((addresses(&new, 0).len(), complaints), (1024, vec![too_many("lan-host")]));
    }

    #[test]
    fn a_router_without_host_taps_leaves_lo_alone() {
        let file = Config::parse(&FILE.replace("host_tap", "#"), "".as_ref()).unwrap();
        assert_eq!(adopt(&file, &[], &["203.0.113.1"]).0, file);
    }
}
