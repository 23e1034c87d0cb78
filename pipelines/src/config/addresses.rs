//! The router's own addresses, of both families: which may be given, and where each is.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv6Addr};

use catenet_dataplane::{
    InterfaceAddress6, IpInterfaceAddress, IpPrefix, is_link_local, is_martian_ip,
};

use super::{Config, Interface, LinkLayer, Problem};

/// Of each family, on one interface.
pub(super) const MAX_ADDRESSES: usize = 1024;
/// RFC 8200 5.
const MIN_IPV6_MTU: u16 = 1280;

impl Interface {
    /// Without it, IPv6 is an EtherType like any other that the router does not know.
    pub fn has_ipv6(&self) -> bool {
        self.ipv6 || !self.addresses6.is_empty()
    }

    /// Those that were given, and then the link-local one that EUI-64 makes of the MAC address.
    pub fn all_addresses6(&self) -> impl Iterator<Item = InterfaceAddress6> + Clone + use<'_> {
        let made = InterfaceAddress6::link_local(self.mac);
        let is_given = self.addresses6.iter().any(|own| own.address == made.address);
        let has_it = self.has_ipv6() && !self.is_loopback() && !is_given;
        self.addresses6.iter().copied().chain(has_it.then_some(made))
    }

    /// The link-local address that the router speaks from: a given one, else that of EUI-64.
    pub fn link_local(&self) -> Option<Ipv6Addr> {
        self.all_addresses6().map(|own| own.address).find(Ipv6Addr::is_unicast_link_local)
    }

    /// IPv4's, and then [`Interface::all_addresses6`].
    pub fn ip_addresses(&self) -> impl Iterator<Item = IpInterfaceAddress> + Clone + use<'_> {
        let v4 = self.addresses.iter().copied().map(IpInterfaceAddress::V4);
        v4.chain(self.all_addresses6().map(IpInterfaceAddress::V6))
    }

    /// All but the link-local ones, which every link has and no route leads to.
    pub fn routed_addresses(&self) -> impl Iterator<Item = IpInterfaceAddress> + Clone + use<'_> {
        self.ip_addresses().filter(|own| !is_link_local(own.address()))
    }

    pub fn has_address(&self, address: impl Into<IpAddr>) -> bool {
        match address.into() {
            IpAddr::V4(address) => self.addresses.iter().any(|own| own.address == address),
            IpAddr::V6(address) => self.all_addresses6().any(|own| own.address == address),
        }
    }
}

impl Config {
    pub fn has_ipv6(&self) -> bool {
        self.interfaces.iter().any(Interface::has_ipv6)
    }

    /// A file that asks for such an MTU is refused, but a device may bring one.
    pub(crate) fn warn_if_too_narrow_for_ipv6(&self) {
        let narrow = self.interfaces.iter().filter(|it| it.has_ipv6() && it.mtu < MIN_IPV6_MTU);
        for Interface { name, mtu, .. } in narrow {
            log::warn!(
                "{name} has the MTU {mtu} from its device, and IPv6 needs {MIN_IPV6_MTU}; raise the device's"
            );
        }
    }

    /// The interface with the longest subnet that holds `address`. A loopback has no neighbours,
    /// and a link-local address does not tell its link.
    pub(crate) fn attached(&self, address: impl Into<IpAddr>) -> Option<&Interface> {
        let address = address.into();
        let links = self.interfaces.iter().filter(|it| !it.is_loopback());
        let subnets = links.flat_map(|on| on.routed_addresses().map(move |own| (own.subnet(), on)));
        let holding =
            subnets.filter(|(subnet, _)| subnet.contains(address) && !is_link_local(address));
        holding.max_by_key(|(subnet, _)| subnet.length()).map(|(_, interface)| interface)
    }

    /// On any interface. Another link's neighbour may have the same link-local address.
    pub fn is_own(&self, address: impl Into<IpAddr>) -> bool {
        let address = address.into();
        self.interfaces.iter().any(|interface| interface.has_address(address))
    }
}

/// Refuses what can be neither the router's address nor a neighbour's.
pub(crate) fn check_host(address: IpAddr) -> Result<(), String> {
    match address.to_canonical() {
        plain if plain != address => Err(format!("{address} is IPv4-mapped; write {plain}")),
        _ if is_martian_ip(address) => Err(format!("{address} cannot be a host's address")),
        _ => Ok(()),
    }
}

/// The addresses and subnets that the interfaces so far have taken.
#[derive(Default)]
pub(super) struct Claims {
    /// A link-local one is taken only on its own interface.
    addresses: HashSet<(IpAddr, Option<String>)>,
    subnets: HashMap<IpPrefix, String>,
}

impl Claims {
    /// Gives `interface` the addresses of the table at `key`.
    pub(super) fn assign(
        &mut self,
        interface: &mut Interface,
        addresses: &[IpInterfaceAddress],
        key: &str,
    ) -> Result<(), Problem> {
        (interface.addresses, interface.addresses6) = (Vec::new(), Vec::new());
        for (index, &own) in addresses.iter().enumerate() {
            interface.addresses.extend(own.v4());
            interface.addresses6.extend(own.v6());
            let claimed = self.claim(own, interface);
            claimed.map_err(|message| Problem::at(format!("{key}.address.{index}"), message))?;
        }
        if interface.has_ipv6() {
            let is_ethernet = interface.link == LinkLayer::Ethernet;
            Problem::unless(is_ethernet, format!("{key}.link"), "only Ethernet carries IPv6")?;
            let too_small =
                format!("IPv6 needs an MTU of at least {MIN_IPV6_MTU}, not {}", interface.mtu);
            Problem::unless(interface.mtu >= MIN_IPV6_MTU, format!("{key}.mtu"), too_small)?;
        }
        Ok(())
    }

    fn claim(&mut self, own: IpInterfaceAddress, on: &Interface) -> Result<(), String> {
        let (address, subnet) = (own.address(), own.subnet());
        if on.addresses.len().max(on.addresses6.len()) > MAX_ADDRESSES {
            return Err(format!("an interface has at most {MAX_ADDRESSES} addresses of a family"));
        }
        check_host(address)?;
        match own {
            IpInterfaceAddress::V4(own)
                if own
                    .broadcast()
                    .is_some_and(|last| [own.subnet.address(), last].contains(&own.address)) =>
            {
                return Err(format!("{address} is the network or broadcast address of {subnet}"));
            }
            IpInterfaceAddress::V6(own) if own.anycast() == Some(own.address) => {
                return Err(format!(
                    "{address} is the anycast address of all routers in {subnet}; only a /127 or a /128 has none"
                ));
            }
            _ => {}
        }
        if !self.addresses.insert((address, is_link_local(address).then(|| on.name.clone()))) {
            return Err(format!("{address} is used twice"));
        }
        if is_link_local(address) {
            let no_link = || format!("{address} is link-local, and a loopback has no link");
            return if on.is_loopback() { Err(no_link()) } else { Ok(()) };
        }
        let holder = self.subnets.entry(subnet).or_insert_with(|| on.name.clone());
        if *holder == on.name {
            Ok(())
        } else {
            Err(format!("{subnet} is already attached to {holder:?}"))
        }
    }
}
