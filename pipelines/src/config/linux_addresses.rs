//! The addresses that Linux's programs add and remove, which the router has beside its file's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

use catenet_dataplane::port::kernel::TapAddress;
use catenet_dataplane::{
    InterfaceAddress6, InterfaceId, IpFamily, IpInterfaceAddress, IpPrefix, MacAddr, is_link_local,
};

use super::addresses::{MAX_ADDRESSES, check_host};
use super::interface;
use super::{Config, INTERFACE_IDS, Interface};

/// The loopback that holds the addresses of Linux's `lo`. No file can give this name.
const LINUX_LOOPBACK: &str = "lo@linux";

/// How Linux differs from the file.
#[derive(Default)]
pub(crate) struct LinuxAddresses {
    /// These two are by the name of the host tap.
    pub(crate) added: BTreeMap<String, Vec<TapAddress>>,
    pub(crate) removed: BTreeMap<String, Vec<IpInterfaceAddress>>,
    pub(crate) loopback: BTreeSet<IpAddr>,
}

/// What [`Config::adopt_addresses`] keeps beside the interfaces.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Adopted {
    /// The file's addresses of each interface with a host tap.
    configured: BTreeMap<InterfaceId, Vec<IpInterfaceAddress>>,
    virtual_macs: BTreeMap<(InterfaceId, IpAddr), MacAddr>,
}

impl Interface {
    pub(crate) fn is_linux_loopback(&self) -> bool {
        self.name == LINUX_LOOPBACK
    }

    /// All but the one that is made of the MAC address.
    fn given_addresses(&self) -> Vec<IpInterfaceAddress> {
        let ipv6 = self.addresses6.iter().copied().map(IpInterfaceAddress::V6);
        self.addresses.iter().copied().map(IpInterfaceAddress::V4).chain(ipv6).collect()
    }

    fn push_address(&mut self, own: IpInterfaceAddress) {
        self.addresses.extend(own.v4());
        self.addresses6.extend(own.v6());
    }

    fn is_full(&self, family: IpFamily) -> bool {
        let count =
            if family == IpFamily::V4 { self.addresses.len() } else { self.addresses6.len() };
        count >= MAX_ADDRESSES
    }
}

impl Config {
    /// What the file gives an interface's host tap. Linux needs a link-local address to find its
    /// gateway with, so even a loopback's tap has one.
    pub(crate) fn tap_addresses(&self, of: &Interface) -> Vec<IpInterfaceAddress> {
        let configured = self.adopted.configured.get(&of.id);
        let mut all = configured.cloned().unwrap_or_else(|| of.given_addresses());
        let made = InterfaceAddress6::link_local(of.mac);
        if of.has_ipv6() && all.iter().all(|own| own.address() != made.address) {
            all.push(made.into());
        }
        all
    }

    /// Whether the router has the address only because Linux has.
    pub(crate) fn is_from_linux(&self, on: &Interface, own: IpAddr) -> bool {
        let is_in = |file: &Vec<IpInterfaceAddress>| file.iter().any(|it| it.address() == own);
        self.adopted.configured.get(&on.id).is_some_and(|file| !is_in(file))
            && own != InterfaceAddress6::link_local(on.mac).address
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
        let mut holders: HashMap<IpPrefix, usize> = HashMap::new();
        for (position, interface) in self.interfaces.iter().enumerate() {
            holders.extend(interface.routed_addresses().map(|own| (own.subnet(), position)));
        }
        for position in 0..self.interfaces.len() {
            let Some(tap) = self.interfaces[position].host_tap.clone() else { continue };
            for &TapAddress { mut own, virtual_mac } in linux.added.get(&tap).into_iter().flatten()
            {
                let mut complain = |text: &str| complaints.insert(format!("{own} on {tap} {text}"));
                let (address, on) = (own.address(), &self.interfaces[position]);
                // Linux makes link-local addresses unasked, and keepalived lends the tap's own to a macvlan.
                let is_idle = on.link_local().is_none() || on.has_address(address);
                if is_link_local(address) && is_idle {
                    continue;
                }
                if check_host(address).is_err() {
                    complain("is ignored: it cannot be a host's address");
                    continue;
                }
                if address.is_ipv6() && !on.has_ipv6() {
                    complain(&format!("is ignored: {} has no IPv6 in the file", on.name));
                    continue;
                }
                if on.is_full(own.family()) {
                    complaints.insert(too_many(&tap));
                    continue;
                }
                let holder = *holders.entry(own.subnet()).or_insert(position);
                // Unnumbered links share one /32, and all links the link-local subnet.
                let is_shared = own.subnet() == IpPrefix::host(address) || is_link_local(address);
                if holder != position && !is_shared {
                    let name = &self.interfaces[holder].name;
                    complain(&format!("is taken without its subnet, which is attached to {name}"));
                    own = IpInterfaceAddress::new(address, own.family().bits());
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
            let configured = configured.or_insert_with(|| interface.given_addresses());
            let (removed, had_ipv6) = (linux.removed.get(tap), interface.has_ipv6());
            (interface.addresses, interface.addresses6) = (Vec::new(), Vec::new());
            let kept =
                configured.iter().filter(|own| !removed.is_some_and(|all| all.contains(own)));
            kept.for_each(|own| interface.push_address(*own));
            // The link-local address stays when the last of the others goes.
            interface.ipv6 |= had_ipv6 && interface.addresses6.is_empty();
            interface.virtual_macs.clear();
        }
    }

    fn add_address(&mut self, position: usize, own: IpInterfaceAddress, mac: Option<MacAddr>) {
        let interface = &mut self.interfaces[position];
        if !interface.ip_addresses().any(|had| had == own) {
            interface.push_address(own);
        }
        if let Some(mac) = mac.filter(|mac| *mac != interface.mac) {
            self.adopted.virtual_macs.insert((interface.id, own.address()), mac);
            if !interface.virtual_macs.contains(&mac) {
                interface.virtual_macs.push(mac);
            }
        }
    }

    /// Without a host tap, nothing for these addresses could reach Linux.
    fn adopt_loopback(
        &mut self,
        addresses: &BTreeSet<IpAddr>,
        running: &Config,
        retiring: &BTreeSet<InterfaceId>,
    ) -> Result<(), String> {
        let (mut loopback, mut has_more) =
            (interface::bare_loopback(LINUX_LOOPBACK, Vec::new()), false);
        let has_ipv6 = self.has_ipv6();
        let is_routed =
            |it: IpAddr| check_host(it).is_ok() && (it.is_ipv4() || has_ipv6 && !is_link_local(it));
        for &address in addresses.iter().filter(|it| is_routed(**it) && !self.is_own(**it)) {
            let own = IpInterfaceAddress::new(address, IpFamily::of(address).bits());
            if loopback.is_full(own.family()) {
                has_more = true;
            } else {
                loopback.push_address(own);
            }
        }
        if loopback.ip_addresses().next().is_none() || self.adopted.configured.is_empty() {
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
        self.interfaces.push(Interface { id, ..loopback });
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
        let added = added.iter().map(|own| own.parse::<IpInterfaceAddress>().unwrap().into());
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
        config.interface(InterfaceId(id)).ip_addresses().map(|own| own.to_string()).collect()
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
        assert_eq!(new.tap_addresses(&new.interfaces[0]), file.interfaces[0].given_addresses());
        assert_eq!(adopt(&new, &[], &[]).0.interfaces, file.interfaces);
    }

    #[test]
    fn linux_cannot_give_an_interface_more_addresses_than_a_file_can() {
        let many: Vec<_> = (0..2000).map(|n| format!("10.0.{}.{}/32", n / 256, n % 256)).collect();
        let (new, complaints) = adopt(&Config::parse(FILE, "".as_ref()).unwrap(), &many, &[]);
        assert_eq!((addresses(&new, 0).len(), complaints), (1024, vec![too_many("lan-host")]));
    }

    #[test]
    fn ipv6_is_adopted_only_where_the_file_has_it() {
        let added = ["2001:db8:7::1/64", "fe80::9/64", "fe80::ff:fe00:1/64"].map(String::from);
        let file = Config::parse(FILE, "".as_ref()).unwrap();
        let (new, complaints) = adopt(&file, &added, &["2001:db8::1"]);
        assert_eq!(new.interfaces, file.interfaces);
        assert_eq!(
            complaints,
            ["2001:db8:7::1/64 on lan-host is ignored: lan has no IPv6 in the file"]
        );

        let file =
            Config::parse(&FILE.replace("192.0.2.1/24", "2001:db8:1::1/64"), "".as_ref()).unwrap();
        let (new, complaints) = adopt(&file, &added, &["2001:db8::1", "fe80::5"]);
        assert_eq!(addresses(&new, 0), [&["2001:db8:1::1/64".to_owned()], &added[..]].concat());
        assert_eq!((addresses(&new, 3), complaints), (vec!["2001:db8::1/128".to_owned()], vec![]));
        let lan = &new.interfaces[0];
        let from_linux = lan.ip_addresses().map(|own| new.is_from_linux(lan, own.address()));
        assert_eq!(Vec::from_iter(from_linux), [false, true, true, false]);

        let removed = [("lan-host".to_owned(), file.interfaces[0].given_addresses())].into();
        let mut bare = file.clone();
        bare.adopt_addresses(&LinuxAddresses { removed, ..Default::default() }, &file, &[].into());
        assert_eq!(addresses(&bare, 0), added[2..]);
    }

    #[test]
    fn a_router_without_host_taps_leaves_lo_alone() {
        let file = Config::parse(&FILE.replace("host_tap", "#"), "".as_ref()).unwrap();
        assert_eq!(adopt(&file, &[], &["203.0.113.1"]).0, file);
    }
}
