//! A host tap: a Linux tap with an interface's addresses, through which local programs use
//! the router as their way out.

mod arp_guard;
mod frames;
mod routes;
mod settings;
mod survey;

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

pub use arp_guard::ArpGuard;
pub use frames::HostTapIo;
use routes::Routes;
pub use routes::{HOST_TAP_GATEWAY, HOST_TAP_ROUTE_PROTOCOL};
pub use survey::{Survey, TapAddress};

use super::failure;
use super::netdev::{self, Netdev};
use super::netlink::{ACK, Message, Netlink};
use super::tun::{Tun, open_failure};
use crate::port::OpenError;
use crate::{InterfaceAddress6, IpFamily, IpInterfaceAddress, MacAddr, is_link_local};

const PUT: i32 = ACK | libc::NLM_F_CREATE | libc::NLM_F_REPLACE;

pub struct HostTap {
    name: String,
    index: u32,
    tun: Arc<Tun>,
    netlink: Netlink,
    routes: Routes,
    configured: Vec<IpInterfaceAddress>,
    /// All that it had when last seen, whoever added them.
    present: Vec<TapAddress>,
    mac: Option<MacAddr>,
    /// Linux could not be told to ignore them.
    hides_advertisements: bool,
}

impl HostTap {
    /// Makes the device, which stays down until it is configured.
    pub fn create(name: &str) -> Result<HostTap, OpenError> {
        let tun =
            Tun::open(name, libc::IFF_TUN_EXCL).map_err(|error| open_failure(name, &error))?;
        HostTap::prepare(name, tun).map_err(|error| failure(format_args!("set up {name}"), &error))
    }

    fn prepare(name: &str, tun: Tun) -> io::Result<HostTap> {
        let mut netlink = Netlink::open(libc::NETLINK_ROUTE)?;
        let index = Netdev::named(&mut netlink, name)?.index;
        settings::prepare_ipv4(&mut netlink, index)?;
        settings::make_no_link_local_address(&mut netlink, index);
        routes::remove_orphaned_rules(&mut netlink)?;
        Ok(HostTap {
            name: name.to_owned(),
            index,
            tun: Arc::new(tun),
            netlink,
            routes: Routes::new(index),
            configured: Vec::new(),
            present: Vec::new(),
            mac: None,
            hides_advertisements: false,
        })
    }

    /// Applies what differs, so that connections on unchanged addresses survive. Addresses that
    /// others have added stay.
    pub fn configure(
        &mut self,
        mac: MacAddr,
        mtu: u16,
        addresses: &[IpInterfaceAddress],
    ) -> Result<(), OpenError> {
        let done = self.set_link(mac, mtu).and_then(|()| self.set_addresses(addresses));
        done.map_err(|error| failure(format_args!("configure {}", self.name), &error))
    }

    fn set_link(&mut self, mac: MacAddr, mtu: u16) -> io::Result<()> {
        let mut change = netdev::change(self.index, libc::IFF_UP, true);
        if self.mac != Some(mac) {
            change = change.with(libc::IFLA_ADDRESS, mac.0);
        }
        self.netlink.ask(change.with(libc::IFLA_MTU, u32::from(mtu).to_ne_bytes()))?;
        self.mac = Some(mac);
        Ok(())
    }

    fn set_addresses(&mut self, wanted: &[IpInterfaceAddress]) -> io::Result<()> {
        if !self.has_ipv6() && wanted.iter().any(|own| own.family() == IpFamily::V6) {
            self.start_ipv6()?;
        }
        for old in self.configured.extract_if(.., |old| !wanted.contains(old)).collect::<Vec<_>>() {
            // It may have been removed by hand.
            drop(self.netlink.ask(self.address(libc::RTM_DELADDR, ACK, old)));
            self.present.retain(|it| *it != TapAddress::from(old));
        }
        self.configured = wanted.to_vec();
        for &new in wanted {
            self.put_address(new)?;
            self.present.extend(Some(new.into()).filter(|new| !self.present.contains(new)));
        }
        self.set_routes(true)
    }

    fn set_routes(&mut self, is_enabled: bool) -> io::Result<()> {
        let (mut usable, has_ipv6) = (self.present.clone(), self.has_ipv6());
        usable.retain(|it| has_ipv6 || it.own.family() == IpFamily::V4);
        self.routes.set(&mut self.netlink, &usable, is_enabled)
    }

    fn has_ipv6(&self) -> bool {
        self.configured.iter().any(|own| own.family() == IpFamily::V6)
    }

    /// Any host could otherwise give Linux, and so the router, addresses and a default route.
    fn start_ipv6(&mut self) -> io::Result<()> {
        // Linux forgets this while the MTU is too low for IPv6.
        settings::make_no_link_local_address(&mut self.netlink, self.index);
        let deaf = settings::set_ipv6(&self.name, "accept_ra", "0");
        self.hides_advertisements = deaf.is_err();
        settings::set_ipv6(&self.name, "disable_ipv6", "0")?;
        if let Err(error) = deaf {
            log::warn!("{} is given no router advertisements, since catenet {error}", self.name);
        }
        drop(settings::set_ipv6(&self.name, "ignore_routes_with_linkdown", "1"));
        Ok(())
    }

    fn put_address(&mut self, own: IpInterfaceAddress) -> io::Result<()> {
        let mut message = self.address(libc::RTM_NEWADDR, PUT, own);
        let is_made =
            self.mac.map(InterfaceAddress6::link_local).is_some_and(|it| own == it.into());
        let is_given = |other: &IpInterfaceAddress| is_link_local(other.address()) && *other != own;
        if is_made && self.configured.iter().any(is_given) {
            // Deprecated and valid for ever: programs speak from the given one, as the router does.
            message = message
                .with(libc::IFA_CACHEINFO, [0, u32::MAX, 0, 0].map(u32::to_ne_bytes).concat());
        }
        self.netlink.ask(message).map(drop)
    }

    fn address(&self, kind: u16, flags: i32, own: IpInterfaceAddress) -> Message {
        // The router checks its own addresses for duplicates.
        let checks = if own.family() == IpFamily::V6 { libc::IFA_F_NODAD as u8 } else { 0 };
        let head = [family_number(own.family()), own.subnet().length(), checks, 0];
        let message = Message::new(kind, flags, [head, self.index.to_ne_bytes()].as_flattened())
            .with(libc::IFA_LOCAL, octets(own.address()))
            .with(libc::IFA_ADDRESS, octets(own.address()));
        let broadcast = own.v4().and_then(|own| own.broadcast());
        broadcast
            .iter()
            .fold(message, |message, last| message.with(libc::IFA_BROADCAST, last.octets()))
    }

    /// Takes note of the addresses that the tap now has, and puts back what it cannot work without.
    /// A tap that was moved to another namespace is left as it was last seen.
    pub fn follow(&mut self, survey: &Survey) -> io::Result<()> {
        let Some(netdev) = survey.netdev(self.index) else { return Ok(()) };
        self.present = survey.addresses_of_tap(self.index);
        let restored = self.restore_ipv6(netdev.is_enabled());
        if let Some(mac) = self.mac.filter(|mac| netdev.mac != Some(*mac)) {
            let name = &self.name;
            log::warn!(
                "{name} is given back its port's MAC address {mac}; to change it, set `mac`"
            );
            self.netlink
                .ask(netdev::change(self.index, 0, false).with(libc::IFLA_ADDRESS, mac.0))?;
        }
        restored.and(self.set_routes(netdev.is_enabled()))
    }

    /// Linux takes all IPv6 addresses from a device that goes down, if only for a moment. The loss
    /// of a link-local one tells that from the removal of an address, and the router keeps them all.
    fn restore_ipv6(&mut self, is_enabled: bool) -> io::Result<()> {
        let ipv6 = self.configured.iter().copied().filter(|own| own.family() == IpFamily::V6);
        let lost = Vec::from_iter(ipv6.filter(|own| !self.present.contains(&(*own).into())));
        if !lost.iter().any(|own| is_link_local(own.address())) {
            return Ok(());
        }
        self.present.extend(lost.iter().copied().map(TapAddress::from));
        if !is_enabled {
            return Ok(());
        }
        settings::set_ipv6(&self.name, "disable_ipv6", "0")?;
        lost.into_iter().try_for_each(|own| self.put_address(own))
    }

    /// Has Linux tell its programs once more of the configured addresses that the tap still has.
    pub fn repeat_addresses(&mut self) -> io::Result<()> {
        let mut kept = self.configured.clone();
        kept.retain(|own| self.present.contains(&(*own).into()));
        kept.into_iter().try_for_each(|own| self.put_address(own))
    }

    pub fn configured(&self) -> &[IpInterfaceAddress] {
        &self.configured
    }

    /// With those of its macvlans, as of the last call to `configure` or `follow`.
    pub fn addresses(&self) -> &[TapAddress] {
        &self.present
    }

    pub fn is_deleted(&self) -> bool {
        self.tun.flags().is_err()
    }

    /// Shows Linux's programs whether the real link is up.
    pub fn set_carrier(&self, up: bool) {
        if let Err(error) = self.tun.set_carrier(up) {
            log::warn!("cannot set the carrier of {}: {error}", self.name);
        }
    }

    pub fn io(&self) -> HostTapIo {
        HostTapIo { tun: self.tun.clone(), hides_advertisements: self.hides_advertisements }
    }
}

fn family_number(family: IpFamily) -> u8 {
    (if family == IpFamily::V4 { libc::AF_INET } else { libc::AF_INET6 }) as u8
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

impl Drop for HostTap {
    fn drop(&mut self) {
        self.present.clear();
        drop(self.set_addresses(&[]));
    }
}
